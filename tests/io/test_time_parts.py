"""Times spread over several columns or both axes, comment lines, and details around the names."""

import calendar
import re

import numpy as np
import pandas as pd
import pytest

from copar_bayes.errors import DataWarning, collected_warnings
from tests.io.files import delimited, read

MONTHS = pd.date_range("1998-01-01", periods=36, freq="MS")
QUARTERS = pd.date_range("1998-01-01", periods=12, freq="QS")
HALVES = pd.date_range("1998-01-01", periods=6, freq="6MS")
YEARS = pd.date_range("1998-01-01", periods=6, freq="YS")
DAYS = pd.date_range("1999-12-20", periods=80)
HOURS = pd.date_range("1999-12-31", periods=60, freq="h")
MINUTES = pd.date_range("1999-12-31 20:00", periods=30, freq="20min")
MONDAYS = pd.date_range("2004-11-01", periods=20, freq="7D")  # 2004 has an ISO week 53
SUNDAYS = pd.date_range("2008-11-02", periods=20, freq="7D")  # 2008 has an epidemiological one
LATE = pd.Timedelta(days=150)
NAMES = list(calendar.month_abbr)[1:]


def value(row, series=0):
    return f"{row * 7 % 23 + 100 * series + 0.25}"


def epi_week(sunday):
    wednesday = sunday + pd.Timedelta(days=3)
    return f"{wednesday.year},{(wednesday.day_of_year + 6) // 7}"


def columns(head, dates, spell, ids=None):
    """A line for each date, with the time as `spell` gives it: a format or a function."""
    times = [(day.strftime(spell) if isinstance(spell, str) else spell(day)).split(",") for day in dates]
    labels = [[name] for name in ids] if ids else [[]]
    rows = [[*label, *time, value(i, j)] for j, label in enumerate(labels) for i, time in enumerate(times)]
    return [head.split(","), *rows] if head else rows


def grid(heads=NAMES, corner="Year", series=0):
    n = len(heads)
    return [[corner, *heads], *([str(1998 + y), *(value(n * y + i, series) for i in range(n))] for y in range(3))]


def turned(rows, corner="Month"):
    return [[corner, *(row[0] for row in rows[1:])], *map(list, list(zip(*rows, strict=True))[1:])]


def with_ids(make):
    return [["site", *make(0)[0]], *([name, *row] for j, name in enumerate("AB") for row in make(j)[1:])]


def with_means(rows, code):
    return [one for row in rows for one in [row, [*row[:2], code, "9.5"]][: 1 + (row[2] in ("M12", "Q04", "S02"))]]


def quarter(form):
    return lambda day: f"{day.year},{form.format(day.quarter)}"


Y, VALUE, AB = ["y"], ["value"], ["A", "B"]
SUMMARIES = ["J-D", "DJF", "Q1", "Total"]
CODED = "series_id,year,period,value"
# By layout: its rows, the dates, the series' names, and what a warning must say, or None if there must be none.
LAYOUTS = {
    "month": (columns("yr,mo,y", MONTHS, "%Y,%m"), MONTHS, Y, None),
    "month's name": (columns("Month,Year,y", MONTHS, "%B,%Y"), MONTHS, Y, None),
    "month's name, in any column": (columns("Year,when,y", MONTHS, "%Y,%b"), MONTHS, Y, None),
    "year on its first row only": (
        columns("Year,Month,y", MONTHS, lambda day: f"{day.year if day.month == 1 else ''},{day:%b}"),
        MONTHS,
        Y,
        None,
    ),
    "floats": (columns("year,month,y", MONTHS, "%Y.0,%m.0"), MONTHS, Y, None),
    "quarter": (columns("Year,Qtr,y", QUARTERS, quarter("{}")), QUARTERS, Y, None),
    "quarter's code": (columns("Year,Period,y", QUARTERS, quarter("{}Q")), QUARTERS, Y, None),
    "numbered periods": (columns("Year,Period,y", QUARTERS, quarter("{}")), QUARTERS, Y, "'year', 'quarter'"),
    "day": (columns("YYYY,MM,DD,y", DAYS, "%Y,%m,%d"), DAYS, Y, None),
    "day of year": (columns("YEAR,DOY,y", DAYS, "%Y,%j"), DAYS, Y, None),
    "day without a month": (columns("year,day,y", DAYS, "%Y,%j"), DAYS, Y, None),
    "hour": (columns("year,month,day,hour,y", HOURS, "%Y,%m,%d,%H"), HOURS, Y, None),
    "minute": (columns("year,month,day,hour,minute,y", HOURS, "%Y,%m,%d,%H,%M"), HOURS, Y, None),
    "two letters for each part": (columns("#YY,MM,DD,hh,mm,y", MINUTES, "%Y,%m,%d,%H,%M"), MINUTES, Y, None),
    "date and hour ending": (
        columns("date,Hour Ending,y", HOURS, lambda time: f"{time:%Y-%m-%d},{time.hour + 1}"),
        HOURS + pd.Timedelta(hours=1),
        Y,
        None,
    ),
    "ISO weeks": (columns("year,week,y", MONDAYS, "%G,%V"), MONDAYS, Y, "ISO weeks"),
    "epidemiological weeks": (columns("year,week,y", SUNDAYS, epi_week), SUNDAYS, Y, "epidemiological weeks"),
    "weeks told by name": (columns("MMWR Year,MMWR Week,y", SUNDAYS[:5], epi_week), SUNDAYS[:5], Y, None),
    "weeks, long": (columns("id,year,week,y", MONDAYS, "%G,W%V", AB), MONDAYS, AB, "ISO weeks"),
    "coded months": (with_means(columns(CODED, MONTHS, "%Y,M%m", AB), "M13"), MONTHS, AB, "'M13' were left out"),
    "coded quarters": (with_means(columns(CODED, QUARTERS, quarter("Q0{}"), AB), "Q05"), QUARTERS, AB, "'Q05'"),
    "coded halves": (
        with_means(columns(CODED, HALVES, lambda day: f"{day.year},S0{1 + day.month // 7}", AB), "S03"),
        HALVES,
        AB,
        "'S03'",
    ),
    "coded years": (columns(CODED, YEARS, "%Y,A01", AB), YEARS, AB, "is long"),
    "unnamed months": (columns("", MONTHS, "%Y,%m"), MONTHS, [0], "'year', 'month'"),
    "unnamed hours": (columns("", HOURS, "%Y,%m,%d,%H"), HOURS, [0], "'month', 'day', 'hour'"),
    "unnamed hours in one year": (columns("", HOURS[24:] + LATE, "%Y,%m,%d,%H"), HOURS[24:] + LATE, [0], "'hour'"),
    "unnamed days of the year": (columns("", DAYS, "%Y,%j"), DAYS, [0], "'yearday'"),
    "comments": (
        [["#", "Tide", "at", "noon"], ["#"], ["#", "in", "the", "year", "1998"]]
        + columns("", MONTHS, lambda day: f"{day.year},{day.month},{day.year + day.month / 13:.3f}"),
        MONTHS,
        [0],
        "Column 2 was left out",
    ),
    "names in a comment": ([["% Made in 1998"], *columns("%year,month,y", MONTHS, "%Y,%m")], MONTHS, Y, None),
    "comments among the rows": (
        [one for row in columns("date,y", MONTHS, "%Y-%m") for one in (row, ["#1997-01", "3.5"])],
        MONTHS,
        Y,
        None,
    ),
    "grid": ([["Pond"], *grid()], MONTHS, VALUE, "36 rows of 1 series"),
    "grid of numbered months": (grid([str(month) for month in range(1, 13)]), MONTHS, VALUE, "36 rows"),
    "grid of floats": ([grid()[0], *([f"{year}.0", *row] for year, *row in grid()[1:])], MONTHS, VALUE, "36 rows"),
    "grid with no corner": (grid(corner=""), MONTHS, VALUE, "36 rows"),
    "grid of quarters": (grid(["Q1", "Q2", "Q3", "Q4"]), QUARTERS, VALUE, "12 rows"),
    "grid of numbered quarters": (grid(["1", "2", "3", "4"]), QUARTERS, VALUE, "12 rows"),
    "grid with summaries": (
        [grid()[0] + SUMMARIES, *(row + ["9.5"] * 4 for row in grid()[1:]), ["Mean", *["9.5"] * 16]],
        MONTHS,
        VALUE,
        "Left out: 'J-D', 'DJF', 'Q1', 'Total'.*line 5, 'Mean'",
    ),
    "grid in pages": ([[*row, row[0]] for row in [*grid()[:3], grid()[0], grid()[3]]], MONTHS, VALUE, "36 rows"),
    "grid below a place": ([["Place", "51.5", "3.25"], *grid()], MONTHS, VALUE, "36 rows"),
    "grid with ids": (with_ids(lambda j: grid(series=j)), MONTHS, AB, "named by 'site'"),
    "months down": ([*turned(grid()), ["Annual", "1.5", "2.5", "3.5"]], MONTHS, VALUE, "'Annual'"),
    "numbered months down": (turned(grid([str(month) for month in range(1, 13)])), MONTHS, VALUE, "36 rows"),
    "quarters down": (turned(grid(["Q1", "Q2", "Q3", "Q4"]), "Quarter"), QUARTERS, VALUE, "12 rows"),
    "months down with ids": (with_ids(lambda j: turned(grid(series=j))), MONTHS, AB, "named by 'site'"),
}
FORMS = {
    "commas": delimited,
    "semicolons and decimal commas": lambda rows: delimited(rows, ";", "\r\n").replace(".", ",").encode("utf-8-sig"),
    "tabs in UTF-16": lambda rows: delimited(rows, "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: delimited(rows).encode("utf-16-be"),
    "spaces": lambda rows: delimited(rows, " "),
    "workbook": lambda rows: [[float(one) if re.fullmatch(r"[\d.]+", one) else one for one in row] for row in rows],
}


def read_aloud(folder, content, **options):
    with collected_warnings() as said:
        frame = read(folder, content, **options)
    return frame, "\n".join(map(str, said))


def expected(dates, names):
    return pd.DataFrame({name: [float(value(i, j)) for i in range(len(dates))] for j, name in enumerate(names)}, dates)


def assert_same(frame, wanted):
    assert list(frame) == list(wanted) and list(frame.index) == list(wanted.index)
    np.testing.assert_array_equal(frame, wanted)


@pytest.mark.parametrize(
    ("layout", "form"),
    [(one, form) for one in LAYOUTS for form in FORMS if (one, form) != ("year on its first row only", "spaces")],
)
def test_each_layout_in_each_form(tmp_path, layout, form):
    rows, dates, names, warning = LAYOUTS[layout]
    frame, said = read_aloud(tmp_path, FORMS[form](rows))
    assert_same(frame, expected(dates, names))
    assert re.search(warning, said) if warning else not said


@pytest.mark.parametrize("rest", [["***"] * 3, [""] * 3, []])
def test_a_grids_last_year_may_be_unfinished(tmp_path, rest):
    rows, wanted = grid(), expected(MONTHS, VALUE)
    rows[-1][-3:] = rest
    wanted.iloc[-3:] = np.nan
    assert_same(read_aloud(tmp_path, delimited(rows))[0], wanted)


def test_a_grid_of_weeks_has_a_week_53_in_some_years_only(tmp_path):
    rows = [["week", "2004", "2005"], *([str(i + 1), value(i), value(53 + i) * (i < 52)] for i in range(53))]
    frame, _ = read_aloud(tmp_path, delimited(rows))
    assert_same(frame, expected(pd.date_range("2003-12-29", periods=105, freq="7D"), VALUE))


def test_the_lack_of_a_week_53_tells_the_kind_of_week(tmp_path):
    sundays = pd.date_range("2004-11-07", periods=20, freq="7D") + pd.Timedelta(weeks=261)  # 2009 has an ISO week 53
    frame, said = read_aloud(tmp_path, delimited(columns("year,week,y", sundays, epi_week)))
    assert list(frame.index) == list(sundays) and "epi_week" in said


@pytest.mark.parametrize("options", [{"columns": ["Jan", "Jul"]}, {"date_column": "Year"}])
def test_a_grid_can_be_read_as_it_stands(tmp_path, options):
    frame, _ = read_aloud(tmp_path, delimited(grid()), **options)
    assert list(frame.index) == list(YEARS[:3]) and frame["Jul"].iloc[1] == float(value(18))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (grid(NAMES[6:] + NAMES[:6]), "'Jul'.*fiscal year"),
        (turned(grid(NAMES[3:] + NAMES[:3])), "'Apr'.*fiscal year"),
        (grid([name.replace("May", "Mai") for name in NAMES]), "some absent.*English"),
        ([["Year", "Day", *NAMES], *(["1998", day, *["1.5"] * 12] for day in "123")], "'1998' is repeated"),
        ([*grid(), grid()[1]], "Lines 2 and 5"),
        ([*columns("year,month,y", MONTHS, "%Y,%m"), ["2001", "13", "1.5"]], "Line 38 has '13'.*no month"),
        ([*columns("year,week,y", MONDAYS, "%G,%V"), ["2005", "53", "1.5"]], "Line 22 has '53'.*no week"),
        ([*columns("year,doy,y", DAYS, "%Y,%j"), ["1999", "366", "1.5"]], "Line 82 has '366'"),
        ([*columns("year,period,y", MONTHS, "%Y,M%m"), ["2001", "S01", "1.5"]], "'S01'.*one kind of period"),
        (columns("year,month,y", YEARS, "%Y,M13"), "'M13', which is no month"),
        ([*columns("date,hour,y", HOURS, "%Y-%m-%d,%H"), ["2000-01-03", "", "1.5"]], "line 62"),
        (columns("year,month,y", MONTHS, "%y,%m"), "four digits"),
        ([["date", "y"], ["########", "0.5"], *columns("", MONTHS, "%Y-%m")], "[Ll]ine 2"),
    ],
)
def test_refusals_name_the_cause(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        read_aloud(tmp_path, delimited(rows))


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("year,M1,M2,M3,M4\n2001,1,2,3,4\n2002,5,6,7,8\n", ["M1", "M2", "M3", "M4"]),
        ("year,Q1,Q2,Q3,Q4,Q5\n2001,1,2,3,4,5\n2002,5,6,7,8,9\n", ["Q1", "Q2", "Q3", "Q4", "Q5"]),
        ("year,doy,mm\n2001,95,3\n2002,102,7\n", ["doy", "mm"]),
        ("site,year,doy\na,2001,95\na,2002,102\nb,2001,90\nb,2002,99\n", ["a", "b"]),
        ("date,hour,min\n2001-01-01,5,3\n2001-01-02,6,7\n", ["hour", "min"]),
        ("# of visits,y\n1,0.5\n2,1.5\n", ["# of visits", "y"]),
        ("Measure,2001,2002\n% of GDP,1.5,2\nlevel,3.5,4\n", ["% of GDP", "level"]),
        ("a,b\n#N/A,0.5\n2,1.5\n", ["a", "b"]),
        ('# the "north gauge\n# one, two; three\ndate a b\n2001-01 1 2\n2001-02 3 4\n', ["a", "b"]),
        ("# year a b\n2001 1 2\n2002 3 4\n", ["a", "b"]),
        ("# Tides, free to copy\n2001-01,0.5\n2001-02,1.5\n", [0]),
        ("a\n0.5\n# moved\n1.5\n", ["a"]),
    ],
)
def test_lookalikes_keep_their_two_rows_and_their_series(tmp_path, content, names):
    frame, _ = read_aloud(tmp_path, content)
    assert list(frame) == names and len(frame) == 2


def test_header_takes_the_names_from_a_comment(tmp_path):
    assert read(tmp_path, "# a b\n0.5 1\n1.5 2\n", header=1).to_dict("list") == {"a": [0.5, 1.5], "b": [1, 2]}


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"spaces"}))
@pytest.mark.parametrize("margin", [[], [""]])
def test_the_name_of_the_time_may_stand_under_the_corner(tmp_path, margin, form):
    body = [[str(day.year), value(i), value(i, 1)] for i, day in enumerate(YEARS)]
    rows = [["Cargo"], [], ["PORT", *AB], ["TIME", "", ""], *body]
    assert_same(read(tmp_path, FORMS[form]([margin + row for row in rows])), expected(YEARS, AB))


@pytest.mark.parametrize(("dates", "spelling"), [(MONTHS, "%Y-%m"), (YEARS, "%Y")])
@pytest.mark.parametrize("details", [[["unit", "tonnes"]], [["weighed in", "tonnes"], ["by", "the port"]]])
def test_details_under_the_names_are_not_names(tmp_path, details, dates, spelling):
    rows = [["", "Salt landed"], *details, ["changed", "2002-03-04 10:00:00"], *columns("", dates, spelling)]
    frame, _ = read_aloud(tmp_path, delimited([["", "K7", "K7_FLAGS"], *([*row, ""] for row in rows)]))
    assert_same(frame, expected(dates, ["K7"]))


@pytest.mark.parametrize("years", [range(1998, 2004), range(1950, 2010, 10), np.arange(1998, 1999.5, 0.25)])
def test_years_among_the_series_are_pointed_out(tmp_path, years):
    content = delimited([["vintage", "y"], *([str(year), value(i)] for i, year in enumerate(years))])
    frame, said = read_aloud(tmp_path, content)
    assert list(frame) == ["vintage", "y"] and "'vintage' looks like the years" in said
    assert list(read(tmp_path, content, date_column="vintage")) == list(read(tmp_path, content, columns="y")) == Y


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("name", ["é", "Größe", "año", "€", "µg/m³", "Côte d’Or", "£"])
def test_short_files_keep_their_names(tmp_path, name, encoding):
    frame, said = read_aloud(tmp_path, f"date\t{name}\n2020-01\t£1.5\n".encode(encoding))
    assert frame.to_dict("list") == {name: [1.5]} and bool(said) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_a_short_table_that_is_also_valid_utf_16(tmp_path, encoding):
    assert list(read_aloud(tmp_path, "BMW,é\n1.5,2\n2.5,3\n".encode(encoding))[0]) == ["BMW", "é"]


def test_a_byte_order_mark_overrules_the_encoding(tmp_path):
    assert list(read(tmp_path, "date,é\n2020-01,1.5\n".encode("utf-16"), encoding="cp1250")) == ["é"]


@pytest.mark.parametrize(
    ("head", "dates", "spell", "count"),
    [
        ("Year,Month," + ",".join(str(day) for day in range(1, 32)), MONTHS, "%Y,%m", 31),
        ("year,month," + ",".join(f"D{day}" for day in range(1, 32)), MONTHS, "%Y,%m", 31),
        ("date," + ",".join(f"{hour:02}:00" for hour in range(24)), DAYS, "%Y-%m-%d", 24),
        ("date," + ",".join(f"HE {hour}" for hour in range(1, 25)), DAYS, "%Y-%m-%d", 24),
        ("Year,I,II,III,IV", YEARS, "%Y", 4),
        ("Year,DJF,MAM,JJA,SON", YEARS, "%Y", 4),
        ("", pd.date_range("1950", periods=20, freq="YS"), "%Y", 12),
    ],
    ids=["days", "coded days", "clock times", "hours ending", "roman quarters", "seasons", "unnamed months"],
)
def test_a_grid_that_may_hold_separate_series_is_read_with_a_warning(tmp_path, head, dates, spell, count):
    rows = [[*day.strftime(spell).split(","), *(value(i, j) for j in range(count))] for i, day in enumerate(dates)]
    with pytest.warns(DataWarning, match=f"The {count} series look like the parts of a year, month or day"):
        frame = read(tmp_path, delimited([head.split(",")] * bool(head) + rows))
    assert frame.shape == (len(dates), count)


def test_split_years_are_years_and_not_months(tmp_path):
    years = pd.date_range("2003", periods=6, freq="YS")
    rows = columns("season,goals", years, lambda day: f"{day.year}-{day.year - 1999:02}")
    assert read(tmp_path, delimited(rows)).index.tolist() == years.tolist()


def test_minutes_that_never_change_belong_to_the_time(tmp_path):
    times = HOURS + pd.Timedelta(minutes=50)
    frame = read(tmp_path, delimited(columns("YYYY,MM,DD,hh,mm,wind", times, "%Y,%m,%d,%H,%M")))
    assert (frame.index.tolist(), frame.columns.tolist()) == (times.tolist(), ["wind"])


def test_a_leap_second_is_the_start_of_the_next_minute(tmp_path):
    frame = read(tmp_path, "time,x\n2016-12-31 23:59:59,1\n2016-12-31 23:59:60,2\n2017-01-01 00:00:01,3\n")
    assert frame.index.tolist() == pd.date_range("2016-12-31 23:59:59", periods=3, freq="s").tolist()
