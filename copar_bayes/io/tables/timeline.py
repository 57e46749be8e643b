"""Which columns of a table tell the time, and the index that they make."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from copar_bayes.data.dates import is_date, parse_dates
from copar_bayes.data.ordering import check_repeated_hour
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.layout import Table, names_time
from copar_bayes.io.tables.values import as_text, is_number, to_number

_REMEDY = "Write dates like 2024-01-31, or name another column with date_column= (False for none)."
_COUNTERS = ("", "t", "period", "day", "week", "month", "quarter")  # names under which 2001 may be a mere count
_SERIAL_ORIGIN = "1899-12-30"  # a spreadsheet's day 0


def find_time_column(table: Table, names: list[str]) -> int | None:
    """The column that holds dates or, failing that, the one whose name or place says that it tells the time."""
    if len(table.date_columns) > 1:
        found = [names[column] or column for column in table.date_columns]
        raise ValueError(f"The columns {found} all hold dates. Choose one, as in date_column={found[0]!r}.")
    if table.date_columns:
        return table.date_columns[0]
    timed = [column for column, name in enumerate(names) if names_time(name)]
    if timed:
        return next((column for column in timed if names[column].casefold() == "year"), timed[0])
    first = [as_text(row.cell(0)) for row in table.body[:100]]
    if table.names is not None:
        return 0 if not names[0] and is_number(first[0]) else None
    dated = all(is_date(text, numeric=True) for text in first) and first == sorted(set(first))
    return 0 if dated and len(names) > 1 else None


def read_index(body: list[Row], names: list[str], column: int, dayfirst: bool | None) -> tuple[pd.Index, list[int]]:
    """The index told by `column`, and all the columns that went into it."""
    texts = [as_text(row.cell(column)) for row in body]
    if "" in texts:
        raise ValueError(f"Line {body[texts.index('')].line} has values but no date. Fill it in, or remove the line.")
    texts, used = _with_finer_columns(texts, body, names, column)
    index = _from_numbers(texts, names[column].casefold()) if len(used) == 1 else None
    if index is None:
        index = parse_dates(
            texts,
            lambda row: f"line {body[row].line}",
            dayfirst=dayfirst,
            remedy=_REMEDY,
            order_remedy="Pass dayfirst=True or dayfirst=False to say which comes first.",
        )
    if not index.is_unique:
        again = int(index.duplicated().argmax())
        before = int((index == index[again]).argmax())
        where = f", on lines {body[before].line} and {body[again].line}"
        check_repeated_hour(index, f"pandas.read_csv(path, index_col={column}, parse_dates=True)", where)
        raise ValueError(
            f"The date {texts[again]!r} is repeated{where}. Each row must be one time: remove the repeats or, if "
            "several series are stacked, add a column named id."
        )
    return index.rename("date" if len(used) > 1 else names[column] or None), used


def _with_finer_columns(
    texts: list[str], body: list[Row], names: list[str], column: int
) -> tuple[list[str], list[int]]:
    """Join a year to its quarter, or month and day, and a date to its time of day, where each has a column."""
    places = {name.casefold(): place for place, name in enumerate(names)}
    joins = []
    if names[column].casefold() == "year":
        if "month" in places:
            joins = [("month", "-")] + [("day", "-")] * ("day" in places)
        elif "quarter" in places:
            joins = [("quarter", "Q")]
    if "time" in places and re.match(r"\d\d?:\d\d", as_text(body[0].cell(places["time"]))):
        joins += [("time", " ")] * (places["time"] != column)
    for name, joint in joins:
        finer = [as_text(row.cell(places[name])).lstrip("Qq") for row in body]
        texts = [text + joint + part for text, part in zip(texts, finer, strict=True)]
    return texts, [column] + [places[name] for name, _ in joins]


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
