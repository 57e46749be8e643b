"""The row that `--start` names."""

from __future__ import annotations

import re

import pandas as pd

from copar_bayes.data.alignment import is_labelled
from copar_bayes.data.dates import is_date
from copar_bayes.data.times import describe_row, first_row, is_dated
from copar_bayes.io.tables.values import is_time


def start_row(text: str, index: pd.Index) -> int:
    """The position of the first row to forecast, from a date, a label of the file's own, or a row number."""
    text = text.strip()
    if not is_dated(index) and is_labelled(index) and re.fullmatch(r"\d+(\.\d+)?", text):
        if float(text) == index[0]:
            raise ValueError(f"--start {text} is the label of the first row, and leaves no rows to fit. Start later.")
        if index[0] < float(text) <= index[-1]:
            return int((index < float(text)).sum())
    if not re.fullmatch(r"-?\d+", text):
        return first_row(text, index)
    number = int(text)
    if is_dated(index) and is_date(text, numeric=True):
        if number >= len(index):
            return first_row(text, index)
        if is_time(text) or index[0].year <= number <= index[-1].year:
            raise ValueError(
                f"--start {text} could be a date or a row number. For the date, write it like {text[:4]}-01-01. For "
                f"the row, which is {describe_row(index, number)}, count from the end: --start {number - len(index)}."
            )
    return first_row(number, index)
