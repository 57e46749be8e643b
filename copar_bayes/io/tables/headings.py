"""The rows above a table's data: which of them name the columns, and which hold codes or units."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from copar_bayes.data.names import joined_name, names_time
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.values import Cell, as_text, is_missing, is_number, is_text_date, is_word

HEADER_REMEDY = "Give the line that holds the column names as header=, or header=0 if there is none."
_MOST_HEADER_ROWS = 4
_DETAIL = re.compile(r"(units?|measure|scale|multiplier|decimals|currency|frequency|source|einheit)\b", re.IGNORECASE)


class Kinds(NamedTuple):
    """What a table's columns mostly hold."""

    dates: list[int]
    numbers: list[int]
    sparse: list[int]  # the columns that are mostly missing values
    years_first: bool  # whether the first holds years, or other digits that spell dates

    @property
    def named(self) -> list[int]:
        """The columns that must have a name. The first may be an index, which often has none."""
        return [column for column in self.numbers if column > 0] or self.numbers

    def label(self, row: Row) -> Cell:
        """What a row holds in the place of a date, or else its first cell."""
        return row.cell(self.dates[0] if self.dates else 0)


def column_name(cell: Cell) -> str:
    """A column's name on one line, without the apostrophe that keeps it from being a formula."""
    return re.sub(r"^'(?=[-+=@])", "", " ".join(as_text(cell).strip("\ufeff").splitlines()))


def find_names(above: list[Row], kinds: Kinds, wanted: Sequence[str | int]) -> Row:
    """The column names, from the rows `above` the data. `wanted` holds the columns that the user asked for."""
    choices = _likeliest_names(above, kinds)
    if joined := joined_names(above, choices, kinds, wanted):
        return joined
    if not choices:
        cause = f"No line above the data names all of their columns; line {above[-1].line} is the nearest"
        raise ValueError(f'{cause}. If numbers hold commas, quote them or pass decimal=",". {HEADER_REMEDY}')
    if len(choices) > 1:
        raise ValueError(f"Lines {choices[0].line} and {choices[1].line} could each name the columns. {HEADER_REMEDY}")
    return choices[0]


def joined_names(above: list[Row], choices: list[Row], kinds: Kinds, wanted: Sequence[str | int]) -> Row | None:
    """The names from a header of several rows, if none of the `choices` of a single row will serve."""
    if len(choices) == 1 and wanted:
        names = [column_name(cell) for cell in choices[0].cells]
        picked = [choices[0].cell(one) if isinstance(one, int) else one for one in wanted]
        if len(set(picked)) == len(picked) and all(isinstance(one, int) or names.count(one) == 1 for one in wanted):
            return None
    rows = _header_rows(above, choices, kinds) if above else []
    return _joined(rows, above, kinds) if rows else None


def code_row_label(row: Row, names: Row, kinds: Kinds) -> Cell | None:
    """The word, such as "Transform:", that a row above the first date has in the place of one, or else None."""
    timed = [column for column in kinds.numbers if names_time(names.cell(column)) or column == 0 and not names.cell(0)]
    labels = [row.cell(column) for column in kinds.dates or timed]
    return labels[0] if labels and is_word(labels[0]) and not names_time(labels[0]) else None


def _likeliest_names(above: list[Row], kinds: Kinds) -> list[Row]:
    """The rows that are most likely to be a one-row header. Each preference in turn narrows them down."""
    full = [row for row in above if all(row.key(kinds.named))]
    worded = [row for row in full if not any(is_number(row.cell(column)) for column in kinds.named)]
    # Names may be numbers, such as maturities, unless the row starts like data with a mistyped date.
    choices = worded or [row for row in full if not re.match(r"\d", as_text(kinds.label(row)))]
    last_gap = max((row.line for before, row in pairwise(above) if row.line > before.line + 1), default=0)
    preferences: list[Callable[[Row], bool]] = [
        lambda row: not any(map(is_text_date, row.cells)),
        lambda row: not all(map(is_missing, row.cells)),
        lambda row: any(map(names_time, row.cells)),
        lambda row: _are_distinct([row], kinds.named),
        lambda row: row.line >= last_gap,
        lambda row: not _DETAIL.match(as_text(kinds.label(row))),
        lambda row: all(row.key(kinds.dates)),
        lambda row: any(as_text(cell).casefold() == "date" for cell in row.cells),  # a row of units may say "day"
    ]
    unlabelled = [row for row in choices if kinds.label(row) == "" and row.line >= last_gap]
    for prefer in preferences:
        choices = [row for row in choices if prefer(row)] or choices
    # Names above an unnamed column of dates may be followed by details, each with its label in that column.
    detailed = unlabelled and is_word(kinds.label(above[-1])) and not any(names_time(kinds.label(row)) for row in above)
    return unlabelled[:1] if detailed and len(choices) > 1 and _are_distinct(unlabelled[:1], kinds.named) else choices


def _header_rows(above: list[Row], choices: list[Row], kinds: Kinds) -> list[Row]:
    """The fewest adjacent rows that name the columns together, where no row does alone."""
    series = kinds.numbers + [column for column in kinds.sparse if any(row.cell(column) != "" for row in choices)]
    series = [column for column in series if not any(names_time(row.cell(column)) for row in above)]
    rows = [row for row in above if is_word(kinds.label(row)) or not any(map(is_number, row.cells))]
    rows = [row for row in rows if any(row.key(kinds.named))]
    # Below a header of several rows, pandas writes the name of the index on a line of its own.
    index_named = names_time(kinds.label(above[-1])) and above[-1] not in rows
    if any(_are_distinct([row], series) for row in choices) and not (len(choices) > 1 and index_named):
        return []
    runs = (rows[top : top + n] for n in range(2, _MOST_HEADER_ROWS + 1) for top in range(len(rows) - n + 1))
    chosen = (run for run in runs if not choices or any(row in choices for row in run))
    return next((run for run in chosen if _are_distinct(run, series)), [])


def _joined(rows: list[Row], above: list[Row], kinds: Kinds) -> Row:
    """One row of names from several, with a warning."""
    names: list[Cell] = []
    for column in range(max(len(row.cells) for row in rows)):
        timed = [row.cell(column) for row in above if row.line >= rows[0].line and names_time(row.cell(column))]
        dated = column in kinds.dates or column == 0 and kinds.years_first
        unnamed = dated or not any(row.text(column) for row in rows)
        names.append(timed[0] if timed else "" if unnamed else joined_name(*_parts(rows, column)))
    lines, example = f"Lines {rows[0].line} to {rows[-1].line}", names[kinds.named[0]]
    warn(f"{lines} name the columns together, so their names were joined, as in {example!r}.", DataWarning)
    return Row(rows[-1].line, names)


def _are_distinct(rows: list[Row], columns: list[int]) -> bool:
    return len({_parts(rows, column) for column in columns}) == len(columns)


def _parts(rows: list[Row], column: int) -> tuple[str, ...]:
    """A column's name in each row. In an upper row, a name also spans the empty cells to its right."""
    upper = [next((row.cell(one) for one in range(column, -1, -1) if row.cell(one) != ""), "") for row in rows[:-1]]
    return tuple(map(column_name, [*upper, rows[-1].cell(column)]))
