"""Find the table among a file's rows: its names, its body, and the titles and notes around it."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from copar_bayes.data.dates import is_date
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.values import Cell, as_text, is_missing, is_number

_SAMPLED_ROWS = 200
_TIME_NAME = re.compile(
    r"(.*[ _])?date([ _].*|time|key)?|time(stamp|[ _]period)?|year|quarter|month|week|day|period|t|ds|yyyymm(dd)?"
    r"|datum|fecha|jahr|année|año"
)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)\b.{0,20}", re.IGNORECASE)
_HEADER_REMEDY = "Give the line that holds the column names as header=, or header=0 if there is none."


class Table(NamedTuple):
    """The rows from the first of the data to the end of the file, and what their columns are."""

    names: list[str] | None
    body: list[Row]
    date_columns: list[int]


def names_time(name: Cell) -> bool:
    """Whether a column's name says that it tells the time. A capital T is more often a temperature."""
    return name != "T" and bool(_TIME_NAME.fullmatch(as_text(name).casefold()))


def find_table(rows: list[Row], header: int | None) -> Table:
    """Split off the column names. `header` is their line, 0 if there are none, or None to look for them."""
    if not rows:
        raise ValueError("The file is empty. Export the table again.")
    below = [row for row in rows if row.line > (header or 0)]
    dates, numbers = _column_kinds(below)
    if not numbers:
        raise ValueError(
            "Found no rows of numbers. The file needs a row for each time and a column for each series, parted by "
            "commas, semicolons or tabs."
        )
    start = next((i for i, row in enumerate(below) if _is_data(row, dates, numbers)), len(below))
    names = None
    if header:
        names = next((row for row in rows if row.line == header), None)
        if names is None:
            raise ValueError(f"Line {header} is empty. {_HEADER_REMEDY}")
    elif header is None:
        names = _find_names(below, start, dates, numbers)
    # A row of units may lie between the names and the data, but a row with a date or a number is never passed over.
    after = [row for row in below if names is None or row.line > names.line]
    first = next((i for i, row in enumerate(after) if _holds_data(row, dates, numbers)), len(after))
    return Table(None if names is None else [_name(cell) for cell in names.cells], after[first:], dates)


def without_footer(body: list[Row], date_column: int | None) -> list[Row]:
    """The body less the notes and totals below it."""
    end = len(body)
    while end > 1:
        line, cells = row = body[end - 1]
        if date_column is not None and is_date(as_text(row.cell(date_column)), numeric=True):
            break
        label = next((cell for cell in cells if cell != ""), "")
        if _SUMMARY.fullmatch(as_text(label)):
            warn(f"Line {line}, {label!r}, was left out as a summary of the rows above it.", DataWarning)
        elif any(map(is_number, cells)) or date_column is None and all(map(is_missing, cells)):
            break
        elif date_column is None:
            warn(f"Line {line}, {label!r:.60}, was left out as a note below the table.", DataWarning)
        end -= 1
    return body[:end]


def _is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and is_date(cell)


def _column_kinds(rows: list[Row]) -> tuple[list[int], list[int]]:
    """The columns that mostly hold dates, and those that mostly hold numbers."""
    sample = [row for row in rows[:: max(1, len(rows) // _SAMPLED_ROWS)] if any(map(is_number, row.cells))]
    dates = Counter(column for row in sample for column, cell in enumerate(row.cells) if _is_date(cell))
    numbers = Counter(column for row in sample for column, cell in enumerate(row.cells) if is_number(cell))
    most = max(numbers.values(), default=0)
    return (
        sorted(column for column, count in dates.items() if 2 * count >= len(sample)),
        sorted(column for column, count in numbers.items() if 2 * count > most),
    )


def _holds_data(row: Row, dates: list[int], numbers: list[int]) -> bool:
    if not dates and all(map(is_missing, row.cells)):
        return True
    return any(_is_date(row.cell(column)) for column in dates) or any(is_number(row.cell(column)) for column in numbers)


def _is_data(row: Row, dates: list[int], numbers: list[int]) -> bool:
    """Whether a row is beyond doubt one of the data."""
    found = sum(is_number(row.cell(column)) for column in numbers)
    if dates:
        return found > 0 and _is_date(row.cell(dates[0]))
    return 2 * found > len(numbers) and found + sum(is_missing(row.cell(column)) for column in numbers) == len(numbers)


def _find_names(rows: list[Row], start: int, dates: list[int], numbers: list[int]) -> Row | None:
    named = [column for column in numbers if column > 0] or numbers  # an index often has no name
    above = [row for row in rows[:start] if not any(_is_date(row.cell(column)) for column in dates)]
    if not above:
        return None if dates else _numbered_names(rows, named)
    full = [row for row in above if all(row.cell(column) != "" for column in named)]
    worded = [row for row in full if not any(is_number(row.cell(column)) for column in named)]
    # Names may be numbers, such as maturities, unless the row starts like data with a mistyped date.
    choices = worded or [row for row in full if not re.match(r"\d", as_text(row.cell(dates[0] if dates else 0)))]
    if not choices:
        raise ValueError(
            f"No line above the data names all of their columns; line {above[-1].line} is the nearest. If numbers "
            f'hold commas, quote them or pass decimal=",". {_HEADER_REMEDY}'
        )
    last_gap = max(
        (row.line for before, row in zip(above, above[1:], strict=False) if row.line > before.line + 1), default=0
    )
    for prefer in (
        lambda row: not any(map(_is_date, row.cells)),
        lambda row: not all(map(is_missing, row.cells)),
        lambda row: any(map(names_time, row.cells)),
        lambda row: len({row.cell(column) for column in named}) == len(named),
        lambda row: row.line >= last_gap,
        lambda row: all(row.cell(column) != "" for column in dates),
        lambda row: any(as_text(cell).casefold() == "date" for cell in row.cells),  # a row of units may say "day"
    ):
        choices = [row for row in choices if prefer(row)] or choices
    if len(choices) > 1:
        raise ValueError(f"Lines {choices[0].line} and {choices[1].line} could each name the columns. {_HEADER_REMEDY}")
    return choices[0]


def _numbered_names(rows: list[Row], named: list[int]) -> Row | None:
    """The first row of an undated file, if it holds the names 0, 1, ... that pandas gives an array's columns."""
    texts = [[as_text(row.cell(column)) for column in named] for row in rows[:_SAMPLED_ROWS]]
    whole = [all(text.lstrip("-").isdecimal() for text in row) for row in texts]
    if not whole[0] or any(whole[1:]):
        return None
    filled = [as_text(cell) for cell in rows[0].cells if cell != ""]
    if filled == [str(number) for number in range(len(filled))] and len(rows[0].cells) > 1:
        return rows[0]
    raise ValueError(f"Line {rows[0].line} could hold either names or the first values. {_HEADER_REMEDY}")


def _name(cell: Cell) -> str:
    """A column's name on one line, without the apostrophe that keeps it from being a formula."""
    return re.sub(r"^'(?=[-+=@])", "", " ".join(as_text(cell).strip("\ufeff").splitlines()))
