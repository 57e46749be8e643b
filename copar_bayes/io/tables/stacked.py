"""Long files, with a line for each series and time."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copar_bayes.data.long import Column, LongTable, group_numbers, id_columns, unstack
from copar_bayes.data.names import names_part_of_time
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.layout import Table
from copar_bayes.io.tables.values import as_text, is_missing, is_number, is_word_for_number


class Stacked(NamedTuple):
    """A long file's table, the columns that tell its times, and those that name its series."""

    table: LongTable
    time_columns: list[int]
    ids: list[int]


def find_stacked(body: list[Row], names: list[str], time: int) -> Stacked | None:
    """The long table, if its times repeat and some columns tell the repeats apart."""

    def texts(column: int) -> np.ndarray:
        return np.array([unicodedata.normalize("NFC", as_text(row.cell(column))) for row in body], dtype=object)

    time_columns = [time] + [column for column, name in enumerate(names) if column != time and names_part_of_time(name)]
    times = group_numbers(map(texts, time_columns))
    if times.max() + 1 == len(body):
        return None
    columns = {}
    for position, name in enumerate(names):
        cells = texts(position)
        row_numbers = position == 0 and not name and len(set(cells)) == len(body) and all(map(str.isdecimal, cells))
        if position not in time_columns and (name or any(cells)) and not row_numbers:
            columns[position] = Column(name, cells, _is_text(cells))
    table = LongTable(
        times,
        columns,
        place=lambda row: f"line {body[row].line}",
        date=lambda row: repr(" ".join(as_text(body[row].cell(column)) for column in time_columns)),
    )
    ids = id_columns(table)
    return Stacked(table, time_columns, ids) if ids else None


def side_by_side(stacked: Stacked, body: list[Row], names: list[str], values: Sequence[int] | None) -> Table:
    """The table with its times first, and then a column for each id and each column of `values`."""
    table, time_columns, ids = stacked
    series = unstack(table, ids, values)
    rows = []
    for time, first in enumerate(np.unique(table.times, return_index=True)[1]):
        sources = [(body[first], column) for column in time_columns]
        sources += [(body[one.rows[time]] if one.rows[time] >= 0 else Row(0, []), one.column) for one in series]
        cells = [row.cell(column) for row, column in sources]
        rows.append(Row(body[first].line, cells, [row.line for row, _ in sources]))
    if all(as_text(row.cells[0]).isdecimal() for row in rows):  # a count is known for one only if it is in order
        rows.sort(key=lambda row: float(row.cells[0]))
    wide_names = [names[column] for column in time_columns] + [str(one.name) for one in series]
    return Table(wide_names, rows, list(range(len(time_columns))))


def _is_text(cells: np.ndarray) -> bool:
    """Whether under half of a column's different cells are numbers."""
    different = [cell for cell in set(cells) if not is_missing(cell)]
    return 2 * sum(is_number(cell) or is_word_for_number(cell) for cell in different) <= len(different)
