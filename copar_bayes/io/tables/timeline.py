"""Which columns of a table tell the time, and the index that they make."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from copar_bayes.data.dates import are_split_years, is_date, parse_dates, period_of
from copar_bayes.data.names import are_parts_of_time, named_unit, names_time
from copar_bayes.data.ordering import check_repeated_hour
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.layout import Table
from copar_bayes.io.tables.values import is_number, is_time, is_year, to_number

_REMEDY = "Write dates like 2024-01-31, or name another column with date_column= (False for none)."
_ORDER_REMEDY = "Pass dayfirst=True or dayfirst=False to say which comes first."
_COUNTERS = ("", "t", "period", "day", "week", "month", "quarter")  # names under which 2001 may be a mere count
_SERIAL_ORIGIN = "1899-12-30"  # a spreadsheet's day 0
_ZEROS = str.maketrans("123456789", "0" * 9)
_LEAST_TIMES = 6  # with fewer, numbers of six or eight digits could all spell dates by chance


def find_time_column(table: Table, wanted: Sequence[str | int]) -> int | None:
    """The column that holds dates or, failing that, the one whose name, place or digits say that it tells the time."""
    names, body, dated = table
    # A date that never changes is that of the download.
    dated = [column for column in dated if len(set(table.texts(column)) - {""}) > 1] or dated
    if len(dated) > 1:
        found = [names[column] or column for column in dated]
        raise ValueError(f"The columns {found} all hold dates. Choose one, as in date_column={found[0]!r}.")
    timed = [column for column, name in enumerate(names) if names_time(name)]
    years = [column for column in timed if names[column].casefold() == "year"]
    if all(named_unit(names[column]) for column in timed):
        years += [one for one, name in enumerate(names) if named_unit(name) == "year" and is_year(body[0].cell(one))]
    if candidates := dated or years or timed:
        return candidates[0]
    first, named = table.texts(0)[:100], any(names)
    in_order = len(names) > 1 and all(is_date(text, numeric=True) for text in first) and first == sorted(set(first))
    if (not names[0] and is_number(first[0])) if named else in_order:
        return 0
    sample = Table(names, [row for row in body[:200] if any(cell != "" for cell in row.cells[1:])], [])
    for column, name in enumerate(names):
        texts = sample.texts(column)
        if not named and all(map(is_year, texts)) and _are_years(np.array([int(one[:4]) for one in texts]), name):
            return column
        if len(set(texts)) >= _LEAST_TIMES and all(len(one) >= 6 and one.isdecimal() and is_time(one) for one in texts):
            return None if column in wanted or name in wanted else column
    return None


def warn_of_times(series: dict[str | int, np.ndarray], table: Table) -> None:
    """Warn of columns that were read as series, but may be a part of the time."""
    for label in (label for label, values in series.items() if _are_years(values, label)):
        remedy = "Date the rows by it with date_column=, or choose the series with columns=."
        warn(f"Column {label!r} looks like the years, but was read as a series. {remedy}", DataWarning)
    grid = are_parts_of_time(series) if any(table.names) else len(series) == 12 and is_year(table.body[0].cell(0))
    if grid and table.time_columns:
        remedy = "If so, join them into one with DataFrame.stack. If not, choose them with columns=."
        warn(f"The {len(series)} series look like the parts of a year, month or day. {remedy}", DataWarning)


def _are_years(numbers: np.ndarray, name: object) -> bool:
    """Whether a column is plainly the years: by its name, or by running on in even or very short steps."""
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < 2 or numbers.min() < 1500 or numbers.max() > 2200:
        return False
    steps = np.diff(numbers if numbers[0] <= numbers[-1] else -numbers)
    runs_on = np.mean((steps >= 0) & (steps <= 1)) > 0.9 or set(steps) in ({5}, {10})
    return named_unit(name) == "year" or len(steps) > 1 and runs_on


def read_index(table: Table, dayfirst: bool | None) -> pd.Index:
    """The index that the first of the table's time columns spells."""
    column = table.time_columns[0]
    texts, lines = table.texts(column), [row.line for row in table.body]
    if "" in texts:
        raise ValueError(f"Line {lines[texts.index('')]} has values but no date. Fill it in, or remove the line.")
    texts = [text[:4] for text in texts] if all(map(is_year, texts)) or are_split_years(texts) else texts
    _check_one_period(texts, lines)
    index = _from_numbers(texts, table.names[column].casefold())
    if index is None:
        dayfirst = _dayfirst_of_months(texts) if dayfirst is None else dayfirst
        index = parse_dates(
            texts, lambda row: f"line {lines[row]}", dayfirst=dayfirst, remedy=_REMEDY, order_remedy=_ORDER_REMEDY
        )
    for again in np.flatnonzero(index.duplicated())[:1]:
        where = f", on lines {lines[(index == index[again]).argmax()]} and {lines[again]}"
        check_repeated_hour(index, f"pandas.read_csv(path, index_col={column}, parse_dates=True)", where)
        raise ValueError(
            f"The date {texts[again]!r} is repeated{where}. Each row must be one time: remove the repeats or, if "
            "several series are stacked, add a column named id. Name any finer column month, week, day or hour."
        )
    return index.rename(table.names[column] or None)


def _check_one_period(texts: list[str], lines: list[int]) -> None:
    """Refuse dates that mix periods, such as months with their yearly totals."""
    shapes: dict[str, int] = {}
    for row, text in enumerate(texts):
        if (shape := text.translate(_ZEROS)) not in shapes and is_time(text):
            shapes[shape] = row
    firsts = {period_of(texts[row]): row for row in reversed(shapes.values())}
    # A spreadsheet turns a month that is typed into it into its first day, so those two may be mixed.
    if len(firsts) > 1 and (firsts.keys() != {"months", "days"} or texts[firsts["months"]].isdecimal()):
        one, other = sorted(firsts, key=firsts.__getitem__)[:2]
        first, second = (f"{texts[firsts[period]]!r} on line {lines[firsts[period]]}" for period in (one, other))
        raise ValueError(f"The dates mix {one} and {other}: {first}, and {second}. Keep only one kind of period.")


def _dayfirst_of_months(texts: list[str]) -> bool | None:
    """Whether the day comes first, if over a year of dates such as 2/1/1959 are evenly spaced months one way round."""
    slashed = pd.Series(texts).str.replace(r"\D", "/", regex=True) if len(texts[0]) <= len("01/01/1959") else [""]
    for unit, spelling in {"day": "%d/%m/%Y", "month": "%m/%d/%Y"}.items():
        dates = pd.DatetimeIndex(pd.to_datetime(slashed, format=spelling, errors="coerce"))
        months = np.unique(12 * dates.year + dates.month)
        if (dates.day == 1).all() and dates.month.max() > 1 and np.ptp(months) > 12 and np.ptp(np.diff(months)) == 0:
            read = f"Dates such as {texts[dates.month.argmax()]!r} were read with the {unit} first"
            remedy = f"Pass dayfirst={unit == 'day'} to avoid this warning."
            warn(f"{read}, since only then are they evenly spaced. {remedy}", DataWarning)
            return unit == "day"
    return None


def _from_numbers(texts: list[str], name: str) -> pd.Index | None:
    """Read serial dates, Unix times or a count. None leaves other texts, such as 199901, to be read as dates."""
    if not is_number(texts[0]) or all(re.fullmatch(r"\d\d\.\d{4}", text) for text in texts):
        return None
    numbers = np.array([to_number(text, "," if "," in text else ".") for text in texts], dtype=np.float64)
    if not np.isfinite(numbers).all():
        return None
    low, high = numbers.min(), numbers.max()
    whole = bool((numbers == np.round(numbers)).all())
    years = name not in _COUNTERS and low >= 1000 and high < 3000
    if whole and (years or any(1700 * scale <= low and high < 2200 * scale for scale in (1, 100, 10_000))):
        return None
    if name not in ("", "t", "period") and low >= 3000 and high < 80_000 and ("dat" in name or low >= 15_000):
        return pd.to_datetime(np.round(numbers * 86_400).astype(np.int64), unit="s", origin=_SERIAL_ORIGIN)
    for unit, scale in (("s", 1), ("ms", 1000)):
        if whole and low >= 1e8 * scale and high < 5e9 * scale:
            return pd.to_datetime(numbers.astype(np.int64), unit=unit)
    steps = np.diff(numbers)
    if high < 2**53 and ((steps > 0).all() or (steps < 0).all() or not name):
        return pd.Index(numbers.astype(np.int64) if whole else numbers)
    return None
