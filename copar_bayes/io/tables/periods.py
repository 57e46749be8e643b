"""Columns of months, quarters and years, as publishers spell and mix them."""

from __future__ import annotations

import re

import numpy as np

from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.values import Cell, as_text, is_time

_PERIODS = {
    "years": re.compile(r"\d{4}"),
    "quarters": re.compile(r"\d{4}\W?q\d|q\d\W?\d{4}|\dq\W?\d+", re.IGNORECASE),
    "months": re.compile(r"\d{6}|\d{4}\W?m\d\d?|(\d\d?|[a-z]+)\W\d{4}|\d{4}\W(\d\d?|[a-z]+)", re.IGNORECASE),
}
_DAY_AND_MONTH = re.compile(r"(\d\d?)\D(\d\d?)\D(\d{4})")
_ZEROS = str.maketrans("123456789", "0" * 9)
_SAMPLED_ROWS = 200
_LEAST_TIMES = 6  # with fewer, numbers of six or eight digits could all spell dates by chance


def period_of(cell: Cell) -> str:
    """What a cell that holds a time counts in: years, quarters, months or days."""
    text = as_text(cell)
    return next((period for period, spelling in _PERIODS.items() if spelling.fullmatch(text)), "days")


def digit_date_column(body: list[Row]) -> int | None:
    """The first column that holds nothing but dates such as 199901 or 19990131, whatever its name."""
    sample = [row for row in body[:_SAMPLED_ROWS] if len(row.cells) > 1 and row.cells[1:] != [""] * len(row.cells[1:])]
    for column in range(len(sample[0].cells) if sample else 0):
        texts = {as_text(row.cell(column)) for row in sample}
        if len(texts) >= _LEAST_TIMES and all(len(text) >= 6 and text.isdecimal() and is_time(text) for text in texts):
            return column
    return None


def check_one_period(body: list[Row], column: int) -> None:
    """Refuse a column that mixes periods, such as months with their yearly totals."""
    firsts: dict[str, Row] = {}
    forms = set()
    for row in body:
        text = as_text(row.cell(column))
        if (form := text.translate(_ZEROS)) not in forms and is_time(text):
            forms.add(form)
            firsts.setdefault(period_of(text), row)
    # A spreadsheet turns a month that is typed into it into its first day, so those two may be mixed.
    if firsts.keys() == {"months", "days"} and not as_text(firsts["months"].cell(column)).isdecimal():
        return
    if len(firsts) > 1:
        (one, first), (other, second) = list(firsts.items())[:2]
        raise ValueError(
            f"The dates mix {one} and {other}: {as_text(first.cell(column))!r} on line {first.line}, and "
            f"{as_text(second.cell(column))!r} on line {second.line}. Keep only the {one} or only the {other}, with "
            "their values."
        )


def dayfirst_of_months(body: list[Row], column: int) -> bool | None:
    """Whether the day comes first, if over a year of dates such as 2/1/1959 are evenly spaced months one way round."""
    dates = []
    for row in body:
        if not (parts := _DAY_AND_MONTH.fullmatch(as_text(row.cell(column)))):
            return None
        dates.append([int(part) for part in parts.groups()])
    first, second, year = np.array(dates).T
    for dayfirst, day, month in ((True, first, second), (False, second, first)):
        months = np.unique(12 * year + month)
        if (day == 1).all() and 1 < month.max() <= 12 and np.ptp(months) > 12 and np.ptp(np.diff(months)) == 0:
            example = body[int(month.argmax())]
            warn(
                f"Dates such as {example.cell(column)!r} (line {example.line}) were read with the "
                f"{'day' if dayfirst else 'month'} first, since only then are they evenly spaced. Pass "
                f"dayfirst={dayfirst} to avoid this warning.",
                DataWarning,
            )
            return dayfirst
    return None
