"""Find the table among a file's rows: its names, its body, and the titles and notes around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from copar_bayes.data.dates import is_date
from copar_bayes.data.names import names_time as names_time
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.headings import HEADER_REMEDY, Kinds, code_row_label, column_name, find_names, joined_names
from copar_bayes.io.tables.values import Cell, as_text, is_missing, is_number, is_text_date, is_time, is_word

_SAMPLED_ROWS = 200
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean|median|min(imum)?|max(imum)?|count|std|st\.? ?dev)\b.{0,20}",
    re.IGNORECASE,
)


class Table(NamedTuple):
    """The rows from the first of the data to the end of the file, and what their columns are."""

    names: list[str] | None
    body: list[Row]
    date_columns: list[int]


def find_table(rows: list[Row], header: int | None, wanted: Sequence[str | int] = ()) -> Table:
    """Split off the column names. `header` is their line, 0 if there are none, or None to look for them.

    `wanted` holds the columns that the user asked for, if any.
    """
    if not rows:
        raise ValueError("The file is empty. Export the table again.")
    below = [row for row in rows if row.line > (header or 0)]
    kinds = _column_kinds(below)
    if not kinds.numbers:
        raise ValueError(
            "Found no rows of numbers. The file needs a row for each time and a column for each series, parted by "
            "commas, semicolons or tabs."
        )
    start = next((i for i, row in enumerate(below) if _is_data(row, kinds)), len(below))
    above = rows[: len(rows) - len(below) + start]
    above = [row for row in above if not any(is_text_date(row.cell(column)) for column in kinds.dates)]
    names = None
    if header:
        given = next((row for row in rows if row.line == header), None)
        if given is None:
            raise ValueError(f"Line {header} is empty. {HEADER_REMEDY}")
        names = joined_names(above, [given], kinds, wanted) or given
    elif header is None and above:
        names = find_names(above, kinds, wanted)
    elif header is None and not kinds.dates:
        names = _numbered_names(below, kinds.named)
    first = len(below)
    for position, row in enumerate(below):
        if names is not None and row.line <= names.line:
            continue
        if position < start < len(below) and names is not None and (label := code_row_label(row, names, kinds)):
            warn(f"Line {row.line}, {label!r:.60}, has no date. It was left out as codes or units.", DataWarning)
        elif _holds_data(row, kinds):
            first = position
            break
    return Table(None if names is None else [column_name(cell) for cell in names.cells], below[first:], kinds.dates)


def without_footer(body: list[Row], date_column: int | None) -> list[Row]:
    """The body less the notes and totals below it."""
    end = len(body)
    while end > 1:
        row = body[end - 1]
        if date_column is not None and is_date(as_text(row.cell(date_column)), numeric=True):
            break
        if is_summary(row):
            warn_of_summary(row)
        elif not _is_note(body, end - 1, date_column):
            break
        elif date_column is None or any(map(is_number, row.cells)):
            warn(f"Line {row.line}, {row.first!r:.60}, was left out as a note below the table.", DataWarning)
        end -= 1
    return body[:end]


def is_summary(row: Row) -> bool:
    """Whether a row begins with a word such as "Total"."""
    return bool(_SUMMARY.fullmatch(as_text(row.first)))


def warn_of_summary(row: Row) -> None:
    warn(f"Line {row.line}, {row.first!r}, was left out as a summary of the rows above it.", DataWarning)


def check_widths(body: list[Row], names: Sequence[Cell] | None, delimiter: str | None) -> None:
    """Refuse a line of text with a field too many or too few, since its values may stand under the wrong names."""
    if delimiter is None:
        return
    width = max(column for column, cell in enumerate(names) if cell != "") + 1 if names else len(body[0].cells)
    for row in body:
        if any(row.cells[width:]) or 1 < len(row.cells) < width:
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} fields, but the table has {width} columns. Name every column, "
                f"give each line a field for each, and put quotes round values that hold {delimiter!r}."
            )


def _is_note(body: list[Row], position: int, date_column: int | None) -> bool:
    """Whether a row with no date is a note. One with a number must have words too, and follow an empty line."""
    row = body[position]
    has_numbers = any(map(is_number, row.cells))
    if date_column is None:
        return not has_numbers and not all(map(is_missing, row.cells))
    if not has_numbers:
        return True
    nearby = range(position - 1, max(position - _SAMPLED_ROWS, -1), -1)
    last = next((i for i in nearby if is_date(as_text(body[i].cell(date_column)), numeric=True)), None)
    if last is None or row.line - body[last].line == position - last or re.search(r"\d\d", str(row.cell(date_column))):
        return False
    return any(is_word(cell) and not is_word(body[last].cell(column)) for column, cell in enumerate(row.cells))


def _column_kinds(rows: list[Row]) -> Kinds:
    sample = [row for row in rows[:: max(1, len(rows) // _SAMPLED_ROWS)] if any(map(is_number, row.cells))]
    dates = Counter(column for row in sample for column, cell in enumerate(row.cells) if is_text_date(cell))
    numbers = Counter(column for row in sample for column, cell in enumerate(row.cells) if is_number(cell))
    missing = Counter(column for row in sample for column, cell in enumerate(row.cells) if is_missing(cell))
    most = max(numbers.values(), default=0)
    return Kinds(
        dates=sorted(column for column, count in dates.items() if 2 * count >= len(sample)),
        numbers=sorted(column for column, count in numbers.items() if 2 * count > most),
        sparse=sorted(one for one, count in missing.items() if 2 * count >= len(sample) and 2 * numbers[one] <= most),
        years_first=all(is_time(row.cells[0]) or is_word(row.cells[0]) for row in sample) and 2 * numbers[0] > most,
    )


def _holds_data(row: Row, kinds: Kinds) -> bool:
    """Whether a row may be one of the data, and so is never passed over."""
    if not kinds.dates and all(map(is_missing, row.cells)):
        return True
    dated = any(is_text_date(row.cell(column)) for column in kinds.dates)
    return dated or any(is_number(row.cell(column)) for column in kinds.numbers)


def _is_data(row: Row, kinds: Kinds) -> bool:
    """Whether a row is beyond doubt one of the data."""
    cells = [row.cell(column) for column in kinds.numbers]
    found = sum(map(is_number, cells))
    if kinds.dates:
        return found > 0 and is_text_date(kinds.label(row))
    return 2 * found > len(cells) and found + sum(map(is_missing, cells)) == len(cells)


def _numbered_names(rows: list[Row], named: list[int]) -> Row | None:
    """The first row of an undated file, if it holds the names 0, 1, ... that pandas gives an array's columns."""
    texts = [[as_text(row.cell(column)) for column in named] for row in rows[:_SAMPLED_ROWS]]
    whole = [all(text.lstrip("-").isdecimal() for text in row) for row in texts]
    if not whole[0] or any(whole[1:]):
        return None
    filled = [as_text(cell) for cell in rows[0].cells if cell != ""]
    if filled == [str(number) for number in range(len(filled))] and len(rows[0].cells) > 1:
        return rows[0]
    raise ValueError(f"Line {rows[0].line} could hold either names or the first values. {HEADER_REMEDY}")
