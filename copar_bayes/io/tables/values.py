"""Numbers from the text that people and spreadsheets write for them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from copar_bayes.data.dates import is_date
from copar_bayes.errors import DataWarning, warn

Label = str | int  # a column's name, or its position
Cell = str | float  # a workbook's numbers arrive as floats, and all else as stripped text

_MISSING = frozenset(
    ["", ".", "..", "...", "…", "-", "--", "–", "—", ":", "?", "na", "n/a", "n.a.", "<na>", "nan", "nd", "null", "none"]
    + ["missing", "#n/a", "#n/a n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"]
    + ["*" * stars for stars in range(3, 9)]
)
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "infinity": math.inf, "∞": math.inf}
_MISSING_CODES = (-99.9, -99.99, -999.0, -999.9, -9999.0, -99999.0)
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r"(?=.*[^\W\d_])(?!.*\d\d).*", re.DOTALL)  # a letter, and no two digits in a row
_TO_ASCII = str.maketrans("−–－＋．，％’\u00a0\u202f\u2009", "---+.,%'   ")
_DRESSED = re.compile(r"(?P<sign>[-+]?) ?(?P<before>[$€£¥]?) ?(?P<digits>.*?) ?(?P<after>[%$€£¥]?)(?P<minus>-?)")
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([, '])\d{3}(\2\d{3})*|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?(e[-+]?\d+)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([. '])\d{3}(\2\d{3})*)(,\d*)?(e[-+]?\d+)?"),
}


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or holds a mark for a missing value."""
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a finite number with either decimal mark. Words such as INF may be names, so they do not."""
    has_digits = not isinstance(cell, str) or any(map(str.isdigit, cell[:40]))
    return has_digits and any(to_number(cell, mark) is not None for mark in _DIGITS)


def is_word_for_number(cell: Cell) -> bool:
    """Whether a cell holds TRUE, FALSE or infinity."""
    return str(cell).casefold().lstrip("+-") in _WORDS


def is_word(cell: Cell) -> bool:
    """Whether a cell holds a word, which cannot be a number, a missing value or a mistyped date."""
    return isinstance(cell, str) and not is_missing(cell) and bool(_WORD.fullmatch(cell)) and not is_number(cell)


def is_text_date(cell: Cell) -> bool:
    """Whether a cell holds a date that is not also a number."""
    return isinstance(cell, str) and is_date(cell)


def is_time(cell: Cell) -> bool:
    """Whether a cell holds a date, or digits that could well be one, such as 1999 or 199901."""
    text = as_text(cell)
    return "1700" <= text[:4] < "2200" and is_date(text, numeric=True) if text.isdecimal() else is_date(text)


def is_year(cell: Cell) -> bool:
    """Whether a cell holds a number that could well be a year, such as 1999 or 1999.0."""
    return bool(re.fullmatch(r"(1[7-9]|2[01])\d\d([.,]0+)?", as_text(cell)))


def as_text(cell: Cell) -> str:
    """A cell as it would be typed."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def to_number(cell: Cell, decimal: str) -> float | None:
    """A cell's value with this decimal mark: NaN if it is missing, and None if it is no number."""
    if not isinstance(cell, str):
        return cell
    if len(cell) > 400:
        return None
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return math.nan
    text = cell.translate(_TO_ASCII).casefold()
    bracketed = text.startswith("(") and text.endswith(")")
    if not (parts := _DRESSED.fullmatch(text[1:-1] if bracketed else text)):
        return None
    digits = parts["digits"].removeprefix("-")
    minuses = bracketed + (parts["sign"] == "-") + bool(parts["minus"]) + (digits != parts["digits"])
    if minuses > 1 or not (digits in _WORDS or _DIGITS[decimal].fullmatch(digits)):
        return None
    plain = re.sub("[ ',]" if decimal == "." else "[ '.]", "", digits).replace(",", ".")
    if digits not in _WORDS and not _PLAIN.fullmatch(plain):
        return None
    value = _WORDS[digits] if digits in _WORDS else float(plain)
    return (-1) ** minuses * (value / 100 if parts["after"] == "%" else value)


def parse_numbers(
    columns: Mapping[Label, Sequence[Cell]], line_of: Callable[[Label, int], int], decimal: str | None, delimiter: str
) -> dict[Label, np.ndarray]:
    """Read columns with the one decimal mark that fits all of them. `line_of` places a row of a column."""

    def describe(name: Label, row: int) -> str:
        return f"{columns[name][row]!r:.60} (line {line_of(name, row)}, column {name!r})"

    readings, failures = {}, {}
    for mark in decimal or ".,":
        reading: dict[Label, np.ndarray] = {}
        for name, cells in columns.items():
            values = [to_number(cell, mark) for cell in cells]
            if None in values:
                failures[mark] = (len(reading), values.index(None), name)
                break
            reading[name] = np.array(values, dtype=np.float64)
        else:
            readings[mark] = reading
            if delimiter in (",", " ") and any("." in str(cell) for cells in columns.values() for cell in cells):
                break  # if commas or spaces separate the fields, a point is a decimal point
    if not readings:
        _, row, name = max(failures.values(), key=lambda failure: failure[:2])
        remedy = "Correct it, empty the cell, or leave the column out with columns=."
        if is_number(columns[name][row]):
            remedy = "Its decimal mark is not that of the other numbers, or of decimal=. Use one mark throughout."
        raise ValueError(f"Cannot read {describe(name, row)} as a number. {remedy}")
    first, last = readings[min(readings)], readings[max(readings)]  # the same, unless both marks fit
    for name, numbers in first.items():
        for unclear in np.flatnonzero((numbers != last[name]) & ~np.isnan(numbers))[:1]:
            both = f"it could be {last[name][unclear]:g} or {numbers[unclear]:g}"
            remedy = 'Name the decimal mark with decimal="." or decimal=",".'
            raise ValueError(f"The number {describe(name, unclear)} is ambiguous: {both}. {remedy}")
        percent = np.array(["%" in cell for cell in map(str, columns[name])])
        typed = np.array([isinstance(cell, str) for cell in columns[name]]) & (np.abs(numbers) > 0)
        for row in np.flatnonzero(typed & ~percent & percent.any())[:1]:
            raise ValueError(f"{describe(name, row)} has no % sign, unlike others in its column. Give all or none one.")
        for code in _MISSING_CODES:
            if (coded := numbers == code).any() and not (numbers[~coded] < code / 2).any():
                found = f"Column {name!r} holds {code:g} on line {line_of(name, int(coded.argmax()))}"
                remedy = f"It was read as a number; if it marks a missing value, use .replace({code:g}, float('nan'))."
                warn(f"{found}, far below its other values. {remedy}", DataWarning)
    return first
