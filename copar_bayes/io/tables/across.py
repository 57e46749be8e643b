"""Tables with a row for each series and a column for each time, as the World Bank and Eurostat write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copar_bayes.data.long import group_numbers
from copar_bayes.data.names import joined_name, listing, names_id, names_part_of_time
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.headings import column_name
from copar_bayes.io.tables.layout import Table, check_widths, is_summary, warn_of_summary
from copar_bayes.io.tables.sections import warn_of_other_tables
from copar_bayes.io.tables.values import Cell, as_text, is_missing, is_number, is_time, is_word

_DRESSED_TIME = re.compile(
    r"(?:(?:x|y|yr|f)(?=\d{4}$))?(?P<time>.*?) ?(?:\[.*\]|\(.*\)|\*+)?", re.IGNORECASE | re.DOTALL
)
_SEARCHED_ROWS = 100


class Across(NamedTuple):
    """A table with times across: its line of names, the time in each such column, and the columns of labels."""

    header: Row
    times: dict[int, str]
    labels: list[int]
    below: list[Row]


def find_times_across(rows: list[Row], header: int | None) -> Across | None:
    """The table, if a line of times stands above labelled rows."""
    searched = [(i, row) for i, row in enumerate(rows) if row.line == header] if header is not None else enumerate(rows)
    for position, row in searched:
        times = _times(row)
        if times and not (position and _names_each(rows[position - 1], times) and header is None):
            sample = [one for one in rows[position + 1 : position + _SEARCHED_ROWS] if _has_values(one, times)]
            if labels := _label_columns(row, times, sample):
                return Across(row, times, labels, rows[position + 1 :])
        elif position > _SEARCHED_ROWS or sum(map(is_number, row.cells)) > 1:
            break
    return None


def transposed(across: Across, delimiter: str | None, wanted: Sequence[str | int]) -> Table:
    """The table with its times running down the first column, and a warning. A last total is kept if `wanted`."""
    header, times, labels, below = across
    others = [row.line for row in below if row.cell(labels[0]) == header.cell(labels[0]) and _times(row)]
    rows, notes = _series_and_notes([row for row in below if not others or row.line < others[0]], across)
    if len(rows) > 2 and is_summary(rows[-1]) and not is_summary(rows[-2]) and rows[-1].first not in wanted:
        warn_of_summary(rows.pop())
    check_widths(rows, header.cells, delimiter)
    naming = _naming_columns(rows, labels)
    used = {*times, *naming}
    unused = listing(name for column, name in enumerate(header.cells) if name != "" and column not in used)
    message = (
        f"The times on line {header.line} run across the columns, so the table was transposed into {len(times):,} rows "
        f"of {len(rows):,} series, named by {listing(map(header.cell, naming))}."
    )
    if unused:
        message += f" Left out: {unused}."
    if notes:
        message += f" Lines with no numbers were left out as notes, from line {notes[0].line}."
    warn(message, DataWarning)
    warn_of_other_tables(others, rows)
    names = [joined_name(*(column_name(row.cell(column)) for column in naming)) for row in rows]
    lines = [header.line, *(row.line for row in rows)]
    body = [Row(header.line, [time, *(row.cell(column) for row in rows)], lines) for column, time in times.items()]
    return Table(["date", *names], body, [0])


def _times(row: Row) -> dict[int, str]:
    """A row's times by column, if it could head a table: it has no other numbers, and its years are in order."""
    texts = {column: _bare_time(cell) for column, cell in enumerate(row.cells)}
    times = {column: text for column, text in texts.items() if is_time(text)}
    if len(times) < 2 or any(is_number(text) for column, text in texts.items() if column not in times):
        return {}
    numbers = [int(text) for text in times.values() if text.isdecimal()]
    in_order = numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True))
    mixed = len({len(text) for text in times.values()}) > 1  # months among years are refused later, by name
    return times if in_order or mixed else {}


def _bare_time(cell: Cell) -> str:
    """The 1960 in "1960 [YR1960]", "X1960" or "1960*", and so on."""
    parts = _DRESSED_TIME.fullmatch(as_text(cell)[:100])
    return parts["time"] if parts else ""


def _names_each(row: Row, times: dict[int, str]) -> bool:
    """Whether a row gives each of these columns a name of its own, so that what look like years below are values."""
    names = {row.cell(column) for column in times} - {""}
    return len(names) == len(times)


def _has_values(row: Row, times: dict[int, str]) -> bool:
    """Whether a row has more under the times than missing values, or one word such as a unit."""
    cells = [row.cell(column) for column in times if not is_missing(row.cell(column))]
    return bool(cells) and not (len(set(cells)) == 1 < len(cells) and is_word(cells[0]))


def _label_columns(header: Row, times: dict[int, str], sample: list[Row]) -> list[int]:
    """The columns that can name the series. There are none if the `sample` of rows below has its own times."""
    if not sample or not any(is_number(sample[0].cell(column)) for column in times):
        return []
    if any(cell != "" for cell in sample[0].cells[len(header.cells) :]):
        return []
    labels: list[int] = []
    for column, name in enumerate(header.cells):
        cells = [row.cell(column) for row in sample if row.cell(column) != ""]
        if column in times or not cells:
            continue
        is_text = 2 * sum(map(is_number, cells)) < len(cells)
        dated = 2 * sum(map(is_time, cells)) > len(cells) and (is_text or not names_id(name))
        if dated and len(set(cells)) == len(cells) and not labels:
            return []
        if names_part_of_time(name) and as_text(name).casefold() not in ("time", "year", "period"):
            return []
        if not min(times) < column < max(times) and not dated and (is_text or names_id(name)):
            labels.append(column)
    return labels


def _series_and_notes(rows: list[Row], across: Across) -> tuple[list[Row], list[Row]]:
    """Part the rows of series, which may be empty, from subheadings and notes."""
    valued = [row for row in rows if any(is_number(row.cell(column)) for column in across.times)]
    needed = [column for column in across.labels if all(row.cell(column) != "" for row in valued)]
    series: list[Row] = []
    notes = []
    for row in rows:
        filled = [row.cell(column) for column in across.times if row.cell(column) != ""]
        labelled = all(row.cell(column) != "" for column in needed) and len(row.cells) > max(across.times)
        if valued[0].line <= row.line <= valued[-1].line:
            is_series = bool(filled) or labelled
        else:  # a lone label with empty cells may be a note
            adjoins = row.line == (series[-1] if series else across.header).line + 1 and ":" not in as_text(row.first)
            is_series = labelled and all(map(is_missing, filled)) and (bool(filled) or len(needed) > 1 or adjoins)
        if is_series:
            series.append(row)
        else:
            notes.append(row)
    return series, notes


def _naming_columns(rows: list[Row], labels: list[int]) -> list[int]:
    """The first column of labels that tells all the rows apart, or else as many as it takes."""
    cells = {column: np.array([as_text(row.cell(column)) for row in rows], dtype=object) for column in labels}
    for column in labels:
        if len(set(cells[column]) - {""}) == len(rows):
            return [column]
    naming: list[int] = []
    groups = np.zeros(len(rows), dtype=np.int64)
    for column in labels:
        finer = group_numbers([groups, cells[column]])
        unnamed = any(all(row.cell(one) == "" for one in naming) for row in rows if row.cell(column) != "")
        if finer.max() > groups.max() or naming and unnamed:
            naming.append(column)
            groups = finer
    for position, row in enumerate(rows):
        if groups[position] < position:
            raise ValueError(
                f"Lines {rows[groups[position]].line} and {row.line} have the same labels. Give each series its own."
            )
        if all(row.cell(column) == "" for column in naming):
            raise ValueError(f"Line {row.line} has no label. Give each series its own.")
    return naming
