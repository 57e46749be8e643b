"""Long files, with a line for each series and time."""

from __future__ import annotations

import unicodedata

import numpy as np

from copar_bayes.data.long import Column, LongTable, became_series, evident_id, group_numbers, id_columns, unstack
from copar_bayes.data.names import names_id
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.layout import Table
from copar_bayes.io.tables.values import is_missing, is_number, is_word_for_number


def side_by_side(table: Table, values: list[int]) -> Table | None:
    """A long table with a column for each id and each column of `values`. None if the table is not long."""
    names, body, time_columns = table
    repeats = len(set(dates := table.texts(time_columns[0]))) < len(body)
    if not repeats and (values or not any(map(names_id, names))):
        return None
    columns = {}
    for position, name in enumerate(names):
        cells = np.array([unicodedata.normalize("NFC", text) for text in table.texts(position)], dtype=object)
        row_numbers = position == 0 and not name and len(set(cells)) == len(body) and all(map(str.isdecimal, cells))
        if position not in time_columns and (name or any(cells)) and not row_numbers:
            numeric = [is_number(cell) or is_word_for_number(cell) for cell in set(cells) if not is_missing(cell)]
            columns[position] = Column(name, cells, is_text=2 * sum(numeric) <= len(numeric))
    times = group_numbers([np.array(dates, dtype=object)])
    long = LongTable(times, columns, lambda row: f"line {body[row].line}", lambda row: repr(dates[row]))
    if not repeats:  # it is wide as it stands
        numbers = [column.name for column in columns.values() if not column.is_text]
        if (ids := evident_id(long)) and len(numbers) > 1:
            warn(f"The table is long, with the id {names[ids[0]]!r}. {became_series(numbers)}", DataWarning)
        return None
    if not (ids := id_columns(long)):
        return None
    series = unstack(long, ids, [column for column in values if column not in (*ids, *time_columns)])
    rows = []
    for time, first in enumerate(np.unique(times, return_index=True)[1]):
        sources = [(body[first], time_columns[0])]
        sources += [(body[one.rows[time]] if one.rows[time] >= 0 else Row(0, []), one.column) for one in series]
        rows.append(Row.gathered(sources))
    if all(map(str.isdecimal, dates)):  # a time that is a plain count is recognised only if it is in order
        rows.sort(key=lambda row: float(row.cells[0]))
    return Table([names[time_columns[0]], *(str(one.name) for one in series)], rows, [0])
