"""Publishers' layouts. Each holds the same series, so each must give the frame of the plain table."""

import re

import numpy as np
import pandas as pd
import pytest

from copar_bayes.errors import collected_warnings
from tests.io.files import delimited, read

VALUES = np.random.default_rng(11).normal(size=(14, 4)).round(2) + 0.005
CELLS = [[f"{value:.3f}" for value in row] for row in VALUES]
NAMES = ["north", "east", "south", "west"]
JOINED = ["bid_X", "bid_Y", "ask_X", "ask_Y"]
MONTHS = pd.date_range("1990-01-01", periods=14, freq="MS")
YEARS = pd.date_range("1990-01-01", periods=14, freq="YS")
ISO = list(MONTHS.strftime("%Y-%m-%d"))
SPELLINGS = {
    **{form: (MONTHS, list(MONTHS.strftime(form))) for form in ("%Y-%m-%d", "%Y%m", "%YM%m", "%b %Y", "%Y%m%d")},
    "years": (YEARS, list(YEARS.strftime("%Y"))),
}
TOTALS = [["1990", "1.5", "2.5", "3.5", "4.5"], ["1991", "5.5", "6.5", "7.5", "8.5"]]


def body(times):
    return [[time, *row] for time, row in zip(times, CELLS, strict=True)]


def plain(times=ISO):
    return [["date", *NAMES], *body(times)]


def across(times, labels=lambda name: [name], heads=("Region",)):
    return [[*heads, *times], *([*labels(name), *cells] for name, *cells in zip(NAMES, *CELLS, strict=True))]


def long(times, row=lambda name, time, cell: [name, time, cell], head=("id", "date", "y")):
    return [list(head)] + [row(name, time, CELLS[t][j]) for j, name in enumerate(NAMES) for t, time in enumerate(times)]


def read_aloud(folder, rows, **options):
    """The frame, and the text of its warnings."""
    with collected_warnings() as said:
        frame = read(folder, rows if isinstance(rows, bytes) else delimited(rows), **options)
    return frame, "\n".join(map(str, said))


def assert_same(frame, names=NAMES, dates=MONTHS):
    assert list(frame) == names and list(frame.index) == list(dates)
    np.testing.assert_allclose(frame, VALUES, atol=1e-12)


# By layout: its rows for given times, the series' names, and what the warning must say.
LAYOUTS = {
    "codes": (
        lambda t: [["date", *NAMES], ["Transform:", "5", "5", "2", "1"], *body(t)],
        NAMES,
        "Line 2, 'Transform:'",
    ),
    "two rows of codes, unnamed dates": (
        lambda t: [["", *NAMES], ["factors", "1", "0", "", "1"], ["tcode", "5", "5", "2", "1"], *body(t)],
        NAMES,
        "Line 2, 'factors'.*Line 3, 'tcode'",
    ),
    "units": (lambda t: [["date", *NAMES], ["Unit", "t", "t", "1000", "%"], *body(t)], NAMES, "Line 2, 'Unit'"),
    "codes, dates last": (
        lambda t: [[*row[1:], row[0]] for row in [["date", *NAMES], ["Code", "1", "2", "3", "4"], *body(t)]],
        NAMES,
        "Line 2, 'Code'",
    ),
    "footnote": (lambda t: [*plain(t), [], ["Notes"], ["1", "Provisional"]], NAMES, "Line 18, '1'"),
    "statistics": (lambda t: [*plain(t), ["Max", "1", "2", "3", "4"]], NAMES, "Line 16, 'Max'"),
    "yearly table below": (
        lambda t: [["Returns, in percent"], [], ["", *NAMES], *body(t), [], ["Annual"], ["", *NAMES], *TOTALS, ["End"]],
        NAMES,
        "second table, at line 20.*lines 4 to 17",
    ),
    "tables of other shapes below": (
        lambda t: [*plain(t), [], ["year", "n"], ["1990", "3"], [], ["Again"], *plain(t)],
        NAMES,
        "Other tables, at lines 17, 21",
    ),
    "details above": (lambda t: [["lat", "lon"], ["52.5", "13.4"], [], *plain(t)], NAMES, "second table, at line 1,"),
    "pages": (lambda t: [*plain(t)[:8], ["date", *NAMES], *plain(t)[8:]], NAMES, "repeated, first on line 9"),
    "three header rows": (
        lambda t: [["Price", "bid", "bid", "ask", "ask"], ["Ticker", *"XYXY"], ["Date", "", "", "", ""], *body(t)],
        JOINED,
        "Lines 1 to 2",
    ),
    "two header rows": (lambda t: [["Date", "bid", "bid", "ask", "ask"], ["", *"XYXY"], *body(t)], JOINED, "joined"),
    "two header rows, unnamed dates": (
        lambda t: [["Price", "bid", "bid", "ask", "ask"], ["Ticker", *"XYXY"], *body(t)],
        JOINED,
        "joined",
    ),
    "merged headers": (
        lambda t: [["Quotes"], ["", "bid", "", "ask", ""], ["date", *"XYXY"], *body(t)],
        JOINED,
        "Lines 2 to 3",
    ),
    "numbers for tickers": (
        lambda t: [["Price", "bid", "bid", "ask", "ask"], ["Ticker", *["7203", "6758"] * 2], ["Date"], *body(t)],
        ["bid_7203", "bid_6758", "ask_7203", "ask_6758"],
        "joined",
    ),
    "across": (across, NAMES, "line 1.*14 rows of 4 series, named by 'Region'"),
    "across, with details": (
        lambda t: [
            ["Updated", "2024-05-17"],
            ["Span", "1990", "2003"],
            [],
            *(
                [*row, ""]
                for row in across(t, lambda name: [name, name[0], "GDP, real"], ["Name", "Code", "Indicator"])
            ),
            [],
            ["Data from a database", *[""] * 16],
        ],
        NAMES,
        "line 4.*Left out: 'Code', 'Indicator'.*line 10",
    ),
    "across, one country": (
        lambda t: across([f"{one} [YR{one}]" for one in t], lambda name: ["Peru", name], ["Country", "Series"]),
        NAMES,
        "named by 'Series'",
    ),
    "across, two labels": (
        lambda t: across(t, lambda name: JOINED[NAMES.index(name)].split("_"), ["side", "ticker"]),
        JOINED,
        "named by 'side', 'ticker'",
    ),
    "across, numbers for ids": (
        lambda t: across(t, lambda name: [str(2001 + NAMES.index(name))], ["id"]),
        ["2001", "2002", "2003", "2004"],
        "named by 'id'",
    ),
    "across, newest first": (lambda t: [[row[0], *row[:0:-1]] for row in across(t, heads=[""])], NAMES, "transposed"),
    "across, labels last": (lambda t: [[*row[1:], row[0]] for row in across(t)], NAMES, "named by 'Region'"),
    "across, with a total": (lambda t: [*across(t), ["Total", *["9.5"] * 14]], NAMES, "Line 6, 'Total'"),
    "across, with units": (lambda t: [across(t)[0], ["", *["EUR"] * 14], *across(t)[1:]], NAMES, "from line 2"),
    "across, twice": (lambda t: [*across(t), [], ["Revised"], *across(t)], NAMES, "second table, at line 8"),
    "long": (long, NAMES, "14 rows of 4 series, named by 'id', with values from 'y'"),
    "long, by date": (
        lambda t: [["value", "where", "date"], *([row[j], NAMES[j], one] for one, *row in body(t) for j in range(4))],
        NAMES,
        "named by 'where'",
    ),
    "long, numbers for ids": (
        lambda t: long(t, lambda name, time, cell: [time, cell, str(NAMES.index(name))], ["date", "y", "plot"]),
        ["0", "1", "2", "3"],
        "named by 'plot'",
    ),
    "long, with details": (
        lambda t: long(
            t,
            lambda name, time, cell: ["EUR", name, name[0], str(len(name)), time, cell, "6", "AE"["-" in cell], ""],
            ["unit", "area", "letter", "height", "date", "y", "scale", "status", "remark"],
        ),
        NAMES,
        "Left out: 'unit', 'letter', 'height', 'scale', 'status', 'remark'",
    ),
    "long, two ids": (
        lambda t: long(t, lambda n, *rest: [*JOINED[NAMES.index(n)].split("_"), *rest], ["side", "what", "date", "y"]),
        JOINED,
        "named by 'side', 'what'",
    ),
    "long, two values": (
        lambda t: [
            ["", "date", "ticker", "bid", "ask"],
            *(
                [str(2 * i + j), one, "XY"[j], row[j], row[j + 2]]
                for i, (one, *row) in enumerate(body(t))
                for j in (0, 1)
            ),
        ],
        JOINED,
        "values from 'bid', 'ask'",
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_plain_table_and_says_what_it_did(tmp_path, layout, spelling):
    make, names, warning = LAYOUTS[layout]
    dates, times = SPELLINGS[spelling]
    frame, said = read_aloud(tmp_path, make(times))
    assert_same(frame, names, dates)
    assert re.search(warning, said, re.DOTALL)


@pytest.mark.parametrize("form", ["semicolons and decimal commas", "tabs in UTF-16", "padded workbook"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_saved_another_way(tmp_path, layout, form):
    make, names, _ = LAYOUTS[layout]
    rows = make(ISO)
    content = {
        "semicolons and decimal commas": delimited(rows, ";", "\r\n").replace(".", ",").encode("utf-8-sig"),
        "tabs in UTF-16": delimited(rows, "\t").encode("utf-16"),
        "padded workbook": [[float(one) if re.fullmatch(r"-?[\d.]+", one) else one for one in row] for row in rows],
    }[form]
    with collected_warnings():
        assert_same(read(tmp_path, content), names)


def test_months_in_digits_need_no_telling_name(tmp_path):
    rows = [["ym", *NAMES], *body(SPELLINGS["%Y%m"][1])]
    assert_same(read(tmp_path, delimited(rows)))
    assert read(tmp_path, delimited(rows), columns=["ym"])["ym"].iloc[0] == 199001


@pytest.mark.parametrize(("form", "dayfirst"), [("%m/%d/%Y", False), ("%d.%m.%Y", True)])
def test_even_months_settle_the_order_of_day_and_month(tmp_path, form, dayfirst):
    rows = plain(MONTHS.strftime(form))
    frame, said = read_aloud(tmp_path, rows)
    assert_same(frame)
    assert f"dayfirst={dayfirst}" in said
    assert_same(read(tmp_path, delimited(rows), dayfirst=dayfirst))
    with pytest.raises(ValueError, match="ambiguous"):
        read(tmp_path, delimited(rows[:13]))


def test_the_line_that_the_warning_names_gives_the_other_table(tmp_path):
    rows = LAYOUTS["yearly table below"][0](SPELLINGS["%Y%m"][1])
    line = int(re.search(r"header=(\d+)", read_aloud(tmp_path, rows)[1])[1])
    frame, said = read_aloud(tmp_path, rows, header=line)
    assert said == "Found more series than rows, 4 to 2. Check that time runs down."
    assert list(frame.index) == list(YEARS[:2]) and frame["west"].tolist() == [4.5, 8.5]


@pytest.mark.parametrize(("layout", "line"), [("three header rows", 1), ("three header rows", 2), ("across", 1)])
def test_naming_the_header_changes_nothing(tmp_path, layout, line):
    make, names, _ = LAYOUTS[layout]
    assert_same(read_aloud(tmp_path, make(ISO), header=line)[0], names)


@pytest.mark.parametrize(
    ("layout", "columns", "names", "positions"),
    [
        ("three header rows", ["ask_Y", "bid_X"], ["ask_Y", "bid_X"], [3, 0]),
        ("across", ["west", 1], ["west", "north"], [3, 0]),
        ("long", ["south"], ["south"], [2]),
        ("long, numbers for ids", [3, 0], ["3", "0"], [3, 0]),
        ("long, two values", ["ask"], ["X", "Y"], [2, 3]),
        ("long, two values", ["ask_Y"], ["ask_Y"], [3]),
    ],
)
def test_columns_chooses_among_reshaped_series(tmp_path, layout, columns, names, positions):
    frame, _ = read_aloud(tmp_path, LAYOUTS[layout][0](ISO), columns=columns)
    assert list(frame) == names
    np.testing.assert_allclose(frame, VALUES[:, positions])


def test_absent_values_stay_missing(tmp_path):
    expected = VALUES.copy()
    expected[:3, 0] = expected[-1, 3] = np.nan
    rows = long(ISO)
    frame, said = read_aloud(tmp_path, [rows[0], *rows[4:-1]])
    np.testing.assert_allclose(frame, expected)
    assert list(frame.index) == list(MONTHS) and "(4 in all)" in said and "sorted" not in said
    rows = across(ISO)
    rows[1][1:4] = ["", "..", ":"]
    rows[4][-1] = ""
    rows.insert(3, ["nowhere", *[""] * 14])
    np.testing.assert_allclose(read_aloud(tmp_path, rows)[0], np.insert(expected, 2, np.nan, axis=1))


def test_a_ticker_with_no_values_still_gets_its_name(tmp_path):
    frame, _ = read_aloud(
        tmp_path, b"Price,bid,bid,ask,ask\nTicker,X,Y,X,Y\nDate,,,,\n2020-01,,1.5,,2\n2020-02,,2.5,,3\n"
    )
    assert list(frame) == JOINED and frame["ask_Y"].tolist() == [2, 3] and frame["ask_X"].isna().all()


def test_a_long_table_may_split_its_dates(tmp_path):
    rows = long(ISO, lambda name, time, cell: [time[:4], time[5:7], name, cell], ["year", "month", "site", "y"])
    assert_same(read_aloud(tmp_path, rows)[0])


def test_a_date_of_download_does_not_date_a_long_table(tmp_path):
    rows = long(ISO, lambda *row: ["2024-05-17", *row], ["retrieved", "id", "date", "y"])
    assert_same(read_aloud(tmp_path, rows)[0])


def changed(rows, line, column, cell):
    rows[line - 1][column] = cell
    return rows


HOURS = ["2021-10-31 00:00", "2021-10-31 01:00", "2021-10-31 02:00", "2021-10-31 02:00", "2021-10-31 03:00"]
MIXED = [["", *NAMES], *body(SPELLINGS["%Y%m"][1]), [], *TOTALS]


@pytest.mark.parametrize(
    ("rows", "message", "mended"),
    [
        (MIXED, "mix months and years: '199001' on line 2, and '1990' on line 17", MIXED[:-2]),
        ([*plain(SPELLINGS["%YM%m"][1]), ["1991Q3", "1", "2", "3", "4"]], "mix months and quarters", plain()),
        ([[*row, "1990" if row[0] == "Region" else "0.5"] for row in across(ISO)], "mix days and years", across(ISO)),
        ([*long(ISO), ["east", ISO[1], "9"]], "'1990-02-01' is repeated.*'east', at line 17 and line 58", long(ISO)),
        (changed(long(ISO), 9, 0, ""), "'id' names the series, but is empty at line 9", long(ISO)),
        (changed(long(ISO), 2, 0, "North."), r"'North.' \(line 2\) and 'north'.*look like one", long(ISO)),
        (changed(long(ISO), 20, 2, "lots"), r"'lots' \(line 20, column 'east'\)", long(ISO)),
        (changed(across(ISO), 3, 5, "lots"), r"'lots' \(line 3, column 'east'\)", across(ISO)),
        (changed(across(ISO), 4, 0, "north"), "Lines 2 and 4 have the same labels", across(ISO)),
        (changed(across(ISO), 4, 0, ""), "Line 4 has no label", across(ISO)),
        ([*across(ISO), ["up", "1.5", "2.5"]], "Line 6 has 3 fields", across(ISO)),
        (
            long(ISO, lambda n, t, c: [n, t, c, "abcd"[(NAMES.index(n) + ISO.index(t)) % 4]], ["a", "date", "y", "b"]),
            "'a' and 'b' could each tell the series apart",
            long(ISO, head=["a", "date", "y"]),
        ),
    ],
)
def test_a_refusal_names_its_cause_and_the_mended_file_is_read(tmp_path, rows, message, mended):
    with pytest.raises(ValueError, match=message):
        read_aloud(tmp_path, rows)
    assert_same(read_aloud(tmp_path, mended)[0])


@pytest.mark.parametrize("extra", [["a", "a", "a", "a", "a"], ["CEST"] * 3 + ["CET"] * 2, ["1", "0", "0", "1", "1"]])
def test_a_repeated_hour_is_not_a_long_table(tmp_path, extra):
    rows = [["time", "load", "zone"], *([hour, f"{i}.5", extra[i]] for i, hour in enumerate(HOURS))]
    with pytest.raises(ValueError, match="lines 4 and 5"):
        read(tmp_path, delimited(rows))


def test_offsets_settle_a_repeated_hour_in_a_long_table(tmp_path):
    def rows(hours):
        return [["id", "time", "y"], *([name, hour, f"{i}.5"] for name in "ab" for i, hour in enumerate(hours))]

    with pytest.raises(ValueError, match="clocks.*offset from UTC"):
        read_aloud(tmp_path, rows(HOURS))
    frame, _ = read_aloud(tmp_path, rows([f"{hour}+0{1 + (i < 3)}:00" for i, hour in enumerate(HOURS)]))
    assert frame["b"].tolist() == [0.5, 1.5, 2.5, 3.5, 4.5] and (np.diff(frame.index) == pd.Timedelta("1h")).all()


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("date,2018,2019\n2020-01,0.5,1\n2020-02,1.5,2\n", ["2018", "2019"]),
        ("year,2018,2019\n2001,0.5,1\n2002,1.5,2\n", ["2018", "2019"]),
        ("day,2018,2019\n1,0.5,1\n2,1.5,2\n", ["2018", "2019"]),
        ("Span,2018,2019\ndate,a,b\n2020-01,0.5,1\n2020-02,1.5,2\n", ["a", "b"]),
        ("Price,bid,ask\nTicker,X,X\nDate,,\n2020-01,0.5,1\n2020-02,1.5,2\n", ["bid", "ask"]),
        ("Price,bid,bid\nTicker,X,Y\nDate,,\n2020-01,0.5,1\n2020-02,1.5,2\n", ["X", "Y"]),
        ("id,date,a,b\nx,2020-01,0.5,1\nx,2020-02,1.5,2\n", ["a", "b"]),
    ],
)
def test_wide_tables_that_resemble_other_layouts_are_not_reshaped(tmp_path, content, names):
    frame, _ = read_aloud(tmp_path, content.encode())
    assert list(frame) == names and frame.to_numpy().tolist() == [[0.5, 1], [1.5, 2]]
