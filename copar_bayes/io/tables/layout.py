"""Find the table among a file's rows: its names, its body, and the titles and notes around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from copar_bayes.data.dates import is_date
from copar_bayes.data.names import names_time
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.headings import HEADER_REMEDY, Kinds, code_row_label, column_name, find_names, joined_names
from copar_bayes.io.tables.values import Cell, as_text, is_missing, is_number, is_text_date, is_time, is_word

_SAMPLED_ROWS = 200
_STATISTICS = r"totals?|sum|summe|gesamt|average|mean|median|min(imum)?|max(imum)?|count|std|st\.? ?dev"
SUMMARY = re.compile(rf"(grand |sub)?({_STATISTICS})\b.{{0,20}}$", re.IGNORECASE)


class Table(NamedTuple):
    """The rows of data, a name or "" for each column, and the columns that tell the time."""

    names: list[str]
    body: list[Row]
    time_columns: list[int]

    def texts(self, column: int) -> list[str]:
        return [row.text(column) for row in self.body]


def find_table(rows: list[Row], header: int | None, wanted: Sequence[str | int]) -> Table:
    """Split off the column names, on the line `header` if that is known. `wanted` holds any columns asked for."""
    if not rows:
        raise ValueError("The file is empty. Export the table again.")
    below = [row for row in rows if row.line > (header or 0)]
    if not (kinds := _column_kinds(below)).numbers:
        needed = "a row for each time and a column for each series, parted by commas, semicolons or tabs"
        raise ValueError(f"Found no rows of numbers. The file needs {needed}.")
    start = next((i for i, row in enumerate(below) if _is_data(row, kinds)), len(below))
    above = [row for row in rows[: len(rows) - len(below) + start] if not any(map(is_date, row.key(kinds.dates)))]
    names = Row(0, [])
    if header:
        if not (given := [row for row in rows if row.line == header]):
            raise ValueError(f"Line {header} is empty. {HEADER_REMEDY}")
        names = joined_names(above, given, kinds, wanted) or given[0]
    elif header is None and above:
        names = find_names(above, kinds, wanted)
    elif header is None and not kinds.dates:
        names = _numbered_names(below, kinds.named) or names
    for position, row in ((i, row) for i, row in enumerate(below) if row.line > names.line):
        empty = not kinds.dates and all(map(is_missing, row.cells))
        if position < start < len(below) and names.cells and (label := code_row_label(row, names, kinds)):
            warn(f"Line {row.line}, {label!r:.60}, has no date. It was left out as codes or units.", DataWarning)
        elif empty or any(map(is_date, row.key(kinds.dates))) or any(map(is_number, row.key(kinds.numbers))):
            details = [one for one in below[:position] if one.line > names.line > 0]
            return Table(_column_names(names, details, below[position:], kinds), below[position:], kinds.dates)
    raise ValueError("The file has no rows of data below its column names.")


def _column_names(row: Row, details: list[Row], body: list[Row], kinds: Kinds) -> list[str]:
    """The names in `row`, as amended by the rows of `details` between it and the data."""
    names = [column_name(row.cell(column)) for column in range(max(len(one.cells) for one in [row, *body]))]
    for one in details if not kinds.dates else ():
        if names_time(one.first) and sum(map(bool, one.key(kinds.numbers))) == 1:  # the time's name under a corner cell
            return [one.first if one.text(column) == one.first else name for column, name in enumerate(names)]
    if any(any(one.key(kinds.named)) for one in details):
        # If the series have details such as units, a column with neither details nor values is for flags.
        return [name if any(one.text(column) for one in details + body) else "" for column, name in enumerate(names)]
    return names


def without_footer(body: list[Row], time: int | None) -> list[Row]:
    """The body less the notes and totals below it. `time` is the column of dates, if there is one."""
    end = len(body)
    while end > 1 and (time is None or not is_date(body[end - 1].text(time), numeric=True)):
        if not warn_if_summary(row := body[end - 1]):
            if not _is_note(body, end - 1, time):
                break
            if time is None or any(map(is_number, row.cells)):
                warn(f"Line {row.line}, {row.first!r:.60}, was left out as a note below the table.", DataWarning)
        end -= 1
    return body[:end]


def warn_if_summary(row: Row) -> bool:
    """Whether a row begins with a word such as "Total". If so, a warning says that it is left out."""
    if summary := SUMMARY.match(row.first):
        warn(f"Line {row.line}, {row.first!r}, was left out as a summary of the rows above it.", DataWarning)
    return bool(summary)


def check_widths(body: list[Row], names: Sequence[Cell], delimiter: str) -> None:
    """Refuse a line of text with a field too many or too few, since its values may stand under the wrong names."""
    width = max((column + 1 for column, cell in enumerate(names) if cell != ""), default=len(body[0].cells))
    remedy = f"Name every column, give each line a field for each, and put quotes round values that hold {delimiter!r}."
    for row in body if delimiter else ():
        if any(row.cells[width:]) or 1 < len(row.cells) < width:
            raise ValueError(f"Line {row.line} has {len(row.cells)} fields, but there are {width} columns. {remedy}")


def _is_note(body: list[Row], position: int, time: int | None) -> bool:
    """Whether a row with no date is a note. One with a number must have words too, and follow an empty line."""
    row = body[position]
    if not any(map(is_number, row.cells)):
        return time is not None or not all(map(is_missing, row.cells))
    if time is None or re.search(r"\d\d", row.text(time)):
        return False
    nearby = range(position - 1, max(position - _SAMPLED_ROWS, -1), -1)
    last = next((i for i in nearby if is_date(body[i].text(time), numeric=True)), position)
    worded = any(is_word(cell) and not is_word(body[last].cell(column)) for column, cell in enumerate(row.cells))
    return worded and row.line - body[last].line > position - last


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


def _is_data(row: Row, kinds: Kinds) -> bool:
    """Whether a row is beyond doubt one of the data."""
    cells = [row.cell(column) for column in kinds.numbers]
    found = sum(map(is_number, cells))
    if kinds.dates:
        return found > 0 and is_text_date(kinds.label(row))
    return 2 * found > len(cells) and found + sum(map(is_missing, cells)) == len(cells)


def _numbered_names(rows: list[Row], named: list[int]) -> Row | None:
    """The first row of an undated file, if it holds the names 0, 1, ... that pandas gives an array's columns."""
    whole = [all(text.lstrip("-").isdecimal() for text in row.key(named)) for row in rows[:_SAMPLED_ROWS]]
    if not whole[0] or any(whole[1:]):
        return None
    filled = [as_text(cell) for cell in rows[0].cells if cell != ""]
    if filled == [str(number) for number in range(len(filled))] and len(rows[0].cells) > 1:
        return rows[0]
    raise ValueError(f"Line {rows[0].line} could hold either names or the first values. {HEADER_REMEDY}")
