import datetime as dt

import numpy as np
import pandas as pd
import pytest

from copar_bayes.errors import DataWarning
from tests.io.files import delimited, read

NAMES = ["date", "café", "INF"]
DATES = [dt.datetime(1999, 1, day) for day in range(10, 16)]
VALUES = [[1234.5, -0.25], [987.25, 0.125], [-2500.0, 1.5], [1234567.75, -3.0], [12.0, 0.0], [4000.5, 2.75]]
SWAP = str.maketrans(",.", ".,")


def table(date=lambda day: f"{day:%Y-%m-%d}", number=repr):
    return [NAMES] + [[date(day), *map(number, row)] for day, row in zip(DATES, VALUES, strict=True)]


def text(rows=None, sep=",", end="\n"):
    return delimited(rows or table(), sep, end)


def assert_clean(frame):
    assert list(frame) == NAMES[1:] and list(frame.index) == DATES and frame.to_numpy().tolist() == VALUES


CLEAN, TYPED = table(), table(lambda day: day, float)
DATE_FORMATS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d%b%Y", "%A, %B %d, %Y"]
DATE_FORMATS += ["%Y-%m-%dT00:00:00", "%m/%d/%Y 12:00:00 AM", "%Y年%m月%d日"]
TABLES = {
    "clean": CLEAN,
    **{spelling: table(lambda day, spelling=spelling: day.strftime(spelling)) for spelling in DATE_FORMATS},
    "serial dates": table(lambda day: str((day - dt.datetime(1899, 12, 30)).days)),
    "unix times": table(lambda day: str(int(day.replace(tzinfo=dt.UTC).timestamp()))),
    "exponents": table(number=lambda x: f"{x:.10E}"),
    "thousands commas": table(number=lambda x: f"{x:,}"),
    "thousands apostrophes": table(number=lambda x: f"{x:,}".replace(",", "'")),
    "decimal commas": table(number=lambda x: f"{x}".translate(SWAP)),
    "thousands points": table(number=lambda x: f"{x:,}".translate(SWAP)),
    "thousands spaces": table(number=lambda x: f"{x:,}".replace(",", "\u202f").replace(".", ",")),
    "typographic minus": table(number=lambda x: f"{x}".replace("-", "−")),
    "brackets": table(number=lambda x: f"({-x})" if x < 0 else f"{x}"),
    "trailing minus": table(number=lambda x: f"{-x}-" if x < 0 else f"{x}"),
    "currency": table(number=lambda x: f"${x:,}"),
    "percent": table(number=lambda x: f"{100 * x}%"),
    "title": [["Sales, by day"], [], *CLEAN],
    "dated title": [["January 1999"], *CLEAN],
    "export details": [["Exported", "2024-05-01"], ["Rows", "6"], *CLEAN],
    "group names": [["", "Shop", "Economy"], *CLEAN],
    "units": [NAMES, ["day", "EUR", "%"], *CLEAN[1:]],
    "empty rows": [*CLEAN[:3], [], ["", "", ""], *CLEAN[3:], [], ["", "", ""]],
    "note below": [*CLEAN, [], ["Source: the 1999 ledger"]],
    "empty columns": [["", *row, ""] for row in CLEAN],
    "row numbers": [[str(i or ""), *row] for i, row in enumerate(CLEAN)],
    "dates last": [[*row[1:], row[0]] for row in CLEAN],
    "unnamed dates": [["", *NAMES[1:]], *CLEAN[1:]],
    "padding": [[f" {cell} " for cell in row] for row in CLEAN],
}
FILES = {
    **{encoding: text().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "windows lines": text(end="\r\n"),
    "mac lines": text(end="\r"),
    "spaces": text(sep="  "),
    "bars": text(sep="|"),
    "declared separator": "sep=;\n" + text(sep=";"),
    "code fence": f"```csv\n{text()}```\n",
    "typed workbook": TYPED,
    "half-typed workbook": TYPED[:4] + CLEAN[4:],
    "notes sheet": {"notes": [["Read me"], ["Version", 2]], "data": TYPED},
}


@pytest.mark.parametrize("sep", [",", ";", "\t", None])
@pytest.mark.parametrize("name", TABLES)
def test_tables_give_the_clean_result(tmp_path, name, sep):
    assert_clean(read(tmp_path, text(TABLES[name], sep) if sep else TABLES[name]))


@pytest.mark.parametrize("name", FILES)
def test_files_give_the_clean_result(tmp_path, name):
    assert_clean(read(tmp_path, FILES[name]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().encode("cp1252"), "cp1252.*encoding="),
        (text([NAMES, *CLEAN[:0:-1]]), "newest first"),
        (text([*CLEAN, ["Total", "1", "2"]]), "Line 8, 'Total'"),
        (text([[*row, "note"] for row in CLEAN]), "'note' was left out"),
        (text(table(lambda day: f"{day:%d-%b-%y}")), "1999 to 1999"),
    ],
)
def test_what_was_assumed_is_said(tmp_path, content, message):
    with pytest.warns(DataWarning, match=message):
        assert_clean(read(tmp_path, content))


@pytest.mark.parametrize(
    ("labels", "dates"),
    [
        (["1999Q4", "2000-q1", "Q2 2000"], ["1999-10-01", "2000-01-01", "2000-04-01"]),
        (["1999-12", "2000M01", "Feb 2000"], ["1999-12-01", "2000-01-01", "2000-02-01"]),
        (["199912", "200001", "200002"], ["1999-12-01", "2000-01-01", "2000-02-01"]),
        (["1999", "2000", "2001"], ["1999-01-01", "2000-01-01", "2001-01-01"]),
        (["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
        (["2021-10-31 02:00+02:00", "2021-10-31 02:00+01:00"], ["2021-10-31 00:00Z", "2021-10-31 01:00Z"]),
        (["2021-10-31 00:00+02:00", "2021-11-01 00:00+01:00"], ["2021-10-31", "2021-11-01"]),
    ],
)
def test_other_calendars(tmp_path, labels, dates):
    frame = read(tmp_path, "date,x\n" + "".join(f"{label},0.5\n" for label in labels))
    assert list(frame.index) == list(pd.DatetimeIndex(dates))


@pytest.mark.parametrize(
    ("content", "date"),
    [
        ("year,quarter,x\n1999,3,0.5\n1999,4,1.5\n", "1999-10-01"),
        ("Year,Month,x\n1999,Mar,0.5\n1999,Apr,1.5\n", "1999-04-01"),
        ("Date,Time,x\n1999-04-01,09:00,0.5\n1999-04-01,10:00,1.5\n", "1999-04-01 10:00"),
    ],
)
def test_dates_in_several_columns(tmp_path, content, date):
    frame = read(tmp_path, content)
    assert frame.index[1] == pd.Timestamp(date) and frame.to_dict("list") == {"x": [0.5, 1.5]}


@pytest.mark.parametrize("mark", ["", ".", "..", "#N/A", "NA", "n/a", "NaN", "-", "#DIV/0!"])
@pytest.mark.parametrize("line", [1, 3, 6])
def test_dated_rows_with_no_values_are_kept(tmp_path, mark, line):
    rows = table()
    rows[line][1:] = [mark, mark]
    expected = np.array(VALUES)
    expected[line - 1] = np.nan
    np.testing.assert_array_equal(read(tmp_path, text(rows)), expected)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\n0.5,1\n1.5,2\n", {"a": [0.5, 1.5], "b": [1, 2]}),
        ("0.5,1\n1.5,2\n", {0: [0.5, 1.5], 1: [1, 2]}),
        (",0,1\n0,0.5,1\n1,1.5,2\n", {"0": [0.5, 1.5], "1": [1, 2]}),
        ("t,a\n1,0.5\n2,1.5\n", {"a": [0.5, 1.5]}),
        ("date,2,10\n2020-01,0.5,1\n2020-02,1.5,2\n", {"2": [0.5, 1.5], "10": [1, 2]}),
        ("2020-01,0.5\n2020-02,1.5\n", {0: [0.5, 1.5]}),
        ("a\n0.5\n\n1.5\n", {"a": [0.5, np.nan, 1.5]}),
        ("a\nNA\n0.5\n1.5\nNA\n", {"a": [np.nan, 0.5, 1.5, np.nan]}),
    ],
)
def test_tables_without_dates_or_names(tmp_path, content, expected):
    np.testing.assert_equal(read(tmp_path, content).to_dict("list"), expected)


@pytest.mark.parametrize(
    ("content", "message", "options", "last"),
    [
        ("d,x\n01/02/2020,1\n01/03/2020,2\n", r"'01/02/2020' \(line 2\).*dayfirst=", {"dayfirst": True}, 2),
        ("d;x\n2020-01;1,234\n2020-02;2,500\n", r"'1,234' \(line 2, column 'x'\).*decimal=", {"decimal": ","}, 2.5),
        ("d;x\n2020-01;1.234\n2020-02;2.500\n", "ambiguous.*decimal=", {"decimal": ","}, 2500),
        ("x\n1,5\n2,5\n", "decimal=", {"decimal": ","}, 2.5),
        ("a,b,x\n2020-01,2020-02,1\n2020-02,2020-03,2\n", "date_column=", {"date_column": "b", "columns": "x"}, 2),
        ("d,x,y\n2020-01,1,2\n2020-02,2,many\n", r"'many' \(line 3.*columns=", {"columns": ["x"]}, 2),
        ("a,b\nc,x\n0.5,1\n1.5,2\n", "Lines 1 and 2.*header=", {"header": 2}, 2),
        ("d,、x\n2020-01,1\n".encode("shift_jis"), "Line 1.*encoding=", {"encoding": "shift_jis"}, 1),
        ("d,x,x\n2020-01,1,3\n2020-02,2,4\n", r"Duplicate.*columns=\[1\]", {"columns": [1]}, 2),
        ("year\n2001\n2002\n", "date_column=False", {"date_column": False}, 2002),
        ("1,2\n0.5,1.5\n1.5,2.5\n", "either names or the first values.*header=", {"header": 1}, 2.5),
        ({"one": TYPED[:5], "two": TYPED}, "sheet=", {"sheet": "two"}, 2.75),
    ],
)
def test_the_option_that_an_error_names_settles_it(tmp_path, content, message, options, last):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **options).iloc[-1, -1] == last


GOOD = "d,x\n2020-01,0.5\n2020-02,1500\n"


@pytest.mark.parametrize(
    ("content", "options", "advice", "mended", "new_options"),
    [
        (GOOD, {"columns": ["d", "x"]}, "Leave it out", GOOD, {"columns": ["x"]}),
        (GOOD, {"sheet": 0}, "Leave it out", GOOD, {}),
        (GOOD, {"encoding": "nonesuch"}, '"cp1252"', GOOD, {"encoding": "cp1252"}),
        ("\n" + GOOD, {"header": 1}, "Give the line", "\n" + GOOD, {"header": 2}),
        (GOOD.replace("1500", "1,500.0"), {}, "put quotes", GOOD.replace("1500", '"1,500.0"'), {}),
        (GOOD.replace("1500", "1500%"), {}, "all or none", "d,x\n2020-01,50%\n2020-02,150000%\n", {}),
        ("d;x\n2020-01;0.5\n2020-02;1500,0\n", {}, "one mark", "d;x\n2020-01;0,5\n2020-02;1500,0\n", {}),
        (GOOD.replace("0.5", '"0.5'), {}, "Correct it", GOOD, {}),
        (
            [["d", "", "x"], ["2020-01", 7, 0.5], *[[f"2020-0{i}", "", 1500] for i in (2, 3, 4)]],
            {},
            "columns=",
            None,
            {"columns": "x"},
        ),
        (b"\x1f\x8b", {}, "Save the table as CSV", GOOD, {}),
    ],
)
def test_following_an_errors_advice_gives_the_values(tmp_path, content, options, advice, mended, new_options):
    with pytest.raises(ValueError, match=advice):
        read(tmp_path, content, **options)
    assert read(tmp_path, mended or content, **new_options)["x"].tolist()[:2] == [0.5, 1500]


def test_following_a_warnings_advice_gives_the_values(tmp_path):
    with pytest.warns(DataWarning, match=r"replace\(-999"):
        coded = read(tmp_path, GOOD + "2020-03,-999\n")
    np.testing.assert_array_equal(coded.replace(-999, float("nan"))["x"], [0.5, 1500, np.nan])
    with pytest.warns(DataWarning, match="write NA"):
        read(tmp_path, "a,b\n0.5,1\n\n1.5,2\n")
    np.testing.assert_array_equal(read(tmp_path, "a,b\n0.5,1\nNA,NA\n1.5,2\n")["b"], [1, np.nan, 2])
    assert_clean(read(tmp_path, text([[*row, "note"] for row in CLEAN]), columns=NAMES[1:]))
    assert_clean(read(tmp_path, text().encode("cp1252"), encoding="cp1252"))


@pytest.mark.parametrize("line", [1, 3, 6])
@pytest.mark.parametrize(
    "fault",
    ["1999-13-45,1,2", ",1,2", "1999-02-01,about 1,2", "1999-02-01,1,234.5,2", "1999-02-01,2", "1999-02-01,1²,2"],
)
def test_a_faulty_line_is_named_and_never_dropped(tmp_path, line, fault):
    lines = text().splitlines()
    lines[line] = fault
    with pytest.raises(ValueError, match=f"[Ll]ine {line + 1}"):
        read(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,x\n", {}, "no rows"),
        (text([*CLEAN, CLEAN[2]]), {}, "lines 3 and 8"),
        (text([["date", "x", "x"], *CLEAN[1:]]), {}, "Duplicate column name 'x'"),
        (text().replace("987.25", '"987.25'), {}, "Line 3 opens a quote"),
        ("d,x\n13/01/2020,1\n01/14/2020,2\n", {}, "same order"),
        ("d;x\n2020-01;1.5\n2020-02;2,5\n", {}, "decimal mark"),
        (text(), {"columns": ["cafe"]}, "Did you mean 'café'"),
        (TYPED, {"sheet": "date"}, "Did you mean 'data'"),
        (b"PK\x03\x04 cut short", {}, "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "old .xls"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)
