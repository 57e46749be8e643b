"""Tables with times across the columns: a row for each series, or a grid such as years down and months across."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

from copar_bayes.data.names import joined_name, listing, named_unit, names_id, names_part_of_time
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.headings import column_name
from copar_bayes.io.tables.layout import SUMMARY, Table, check_widths, warn_if_summary
from copar_bayes.io.tables.parts import PER_YEAR, coded_unit, read_code, with_joined_times
from copar_bayes.io.tables.sections import warn_of_other_tables
from copar_bayes.io.tables.values import as_text, is_missing, is_number, is_time, is_word, is_year

# The 1960 in "1960 [YR1960]", "X1960" or "1960*", and so on.
_DRESSED_TIME = re.compile(r"(?is)^(?:(?:x|y|yr|f)(?=\d{4}$))?(.*?) ?(?:\[.*\]|\(.*\)|\*+)?\Z")
_SEARCHED_ROWS = 100


class _Across(NamedTuple):
    header: Row
    times: dict[int, str]  # the time, or a part of it, that heads each column of values
    unit: str  # in a grid, the part of the year that one axis counts. The other has the years
    down: list[int]  # in a grid, the column with the rest of the time
    labels: list[int]


def transposed(rows: list[Row], delimiter: str, line: int | None, wanted: Sequence[str | int]) -> Table | None:
    """The table with its times running down, and a warning, if a `line` of times stands above labelled rows."""
    if not (across := _find_across(rows, line)):
        return None
    header, times, unit, down, labels = across
    if down and wanted and all(one in header.cells or isinstance(one, int) for one in wanted):
        return None  # the user chose among the file's own columns
    rows, notes, others = _series_and_notes([row for row in rows if row.line > header.line], across)
    if rows[2:] and not SUMMARY.match(rows[-2].first) and rows[-1].first not in wanted and warn_if_summary(rows[-1]):
        rows.pop()
    if down and (delimiter != " " or not any(header.cells[max(times) + 1 :])):  # the last year may be unfinished
        rows[-1] = rows[-1]._replace(cells=rows[-1].cells + [""] * (len(header.cells) - len(rows[-1].cells)))
    check_widths(rows, header.cells, delimiter)
    naming = _naming_columns(rows, labels, down)
    series = list(dict.fromkeys(row.key(naming) for row in rows))
    places = {row.key(down + naming): row for row in rows}
    heads, absent = Row(header.line, [times.get(column, "") for column in range(len(header.cells))]), Row(0, [])
    years_across = is_year(heads.first)
    body = []
    for (key, row), column in product({row.key(down): row for row in rows}.items(), times):
        time = [(heads, column), *((row, one) for one in down)][:: 1 if years_across else -1]
        body.append(Row.gathered(time + [(places.get(key + name, absent), column) for name in series]))
    if unit in ("month", "quarter"):
        _check_calendar_order(list(dict.fromkeys(row.text(1) for row in body)), unit)
    unused = listing(name for i, name in enumerate(header.cells) if name != "" and i not in (*times, *naming, *down))
    warn(
        f"The times on line {header.line} run across the columns, so the table was transposed into {len(body):,} rows "
        f"of {len(series):,} series{f', named by {listing(header.key(naming))}' * bool(naming)}."
        + (f" Left out: {unused}." if unused else "")
        + (f" Notes or summaries were left out, from line {notes[0].line}, {notes[0].first!r:.60}." if notes else ""),
        DataWarning,
    )
    warn_of_other_tables(others, rows)
    names = [joined_name(*map(column_name, key)) or "value" for key in series]
    part = header.text(down[0]) if down and years_across and named_unit(header.text(down[0])) == unit else unit
    return with_joined_times(Table(["year", part, *names], body, []), 0) if down else Table(["date", *names], body, [0])


def _find_across(rows: list[Row], header: int | None) -> _Across | None:
    numbered = 0  # rows of numbers so far. Up to two may precede a grid, as a station's coordinates do
    for position, row in enumerate(rows):
        if header is not None and row.line != header:
            continue
        numbers = [as_text(cell) for cell in row.cells if is_number(cell)]
        counted = numbers == [str(number + 1) for number in range(len(numbers))]
        unit = coded_unit(row.cells, {4: "quarter", 12: "month"}.get(len(numbers), "") if counted else "")
        if unit and read_code(row.cell(0), unit) and any(is_year(one.cell(0)) for one in rows[position : position + 3]):
            row = Row(row.line, ["", *row.cells])  # in a space-separated file, an empty corner cell is lost
        times = {i: row.text(i) for i, cell in enumerate(row.cells) if read_code(cell, unit)} if unit else _times(row)
        # If the row above has a distinct name for each of these columns, they hold values that only look like years.
        if times and not (header is None and position and len(set(rows[position - 1].key(times)) - {""}) == len(times)):
            sample = [one for one in rows[position + 1 : position + _SEARCHED_ROWS] if _has_values(one, times)]
            if (across := _with_labels(row, times, unit, sample)) and (across.down or not (unit or numbered)):
                return across
        elif position > _SEARCHED_ROWS or (numbered := numbered + (len(numbers) > 1)) > 2:
            break
    return None


def _times(row: Row) -> dict[int, str]:
    """A row's times by column, if it could head a table: it has no other numbers, and its years are in order."""
    texts = {column: _DRESSED_TIME.sub(r"\1", as_text(cell)[:100]) for column, cell in enumerate(row.cells)}
    times = {column: text for column, text in texts.items() if is_time(text)}
    if len(times) < 2 or any(is_number(text) for column, text in texts.items() if column not in times):
        return {}
    numbers = [int(text) for text in times.values() if text.isdecimal()]
    mixed = len({len(text) for text in times.values()}) > 1  # months among years are refused later, by name
    return times if mixed or numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True)) else {}


def _has_values(row: Row, times: dict[int, str]) -> bool:
    """Whether a row has more under the times than missing values, or one word such as a unit."""
    cells = [cell for cell in row.key(times) if not is_missing(cell)]
    return bool(cells) and not (len(set(cells)) == 1 < len(cells) and is_word(cells[0]))


def _with_labels(header: Row, times: dict[int, str], unit: str, sample: list[Row]) -> _Across | None:
    """Find the columns that name the series, or complete the time. None if the `sample` of rows has its own times."""
    if not sample or not any(map(is_number, sample[0].key(times))) or any(sample[0].cells[len(header.cells) :]):
        return None
    down, labels = list[int](), list[int]()
    for column, name in enumerate(header.cells):
        cells = [row.text(column) for row in sample if row.cell(column) != ""]
        if column in times or not cells:
            continue
        is_text = 2 * sum(map(is_number, cells)) < len(cells)
        dated = 2 * sum(map(is_time, cells)) > len(cells) and (is_text or not names_id(name))
        own = coded_unit(cells, named_unit(name)) if all(map(is_year, times.values())) else ""
        counts = own in PER_YEAR and all(read_code(cell, own) for cell in cells if cell.isdecimal())
        finer = names_part_of_time(name) and as_text(name).casefold() not in ("time", "year", "period")
        if not down and (counts or unit and is_year(cells[0]) and not names_id(name)):
            down, unit = [column], unit or own
        elif finer or dated and len(set(cells)) == len(cells) and not labels and (is_text or not down):
            return None
        elif not min(times) < column < max(times) and not dated and (is_text or names_id(name)):
            labels.append(column)
    return _Across(header, times, unit, down, labels) if down or labels else None


def _series_and_notes(below: list[Row], across: _Across) -> tuple[list[Row], list[Row], list[int]]:
    """Split the rows under the header into series (perhaps empty), notes, and the header lines of other tables."""
    header, times, unit, down, labels = across
    keys = down + labels
    others = [row.line for row in below if row.cell(keys[0]) == header.cell(keys[0]) and (down or _times(row))]
    valued = {row.line: row for row in below if row.line not in others and any(map(is_number, row.key(times)))}
    if down and len({row.key(keys) for row in valued.values()}) == len(valued):
        others = []  # they are pages of one grid
    below = [row for row in below if not others or row.line < others[0]]
    first, last = min(valued), max(row.line for row in below if row.line in valued)
    needed = [column for column in keys if all(row.cell(column) != "" for row in below if row.line in valued)]
    series, notes = list[Row](), list[Row]()
    for row in below:
        filled = [cell for cell in row.key(times) if cell]
        labelled = all(row.key(needed)) and len(row.cells) > max(times)
        if down:  # "Mean" among years, or "Q1" among months, heads a summary
            time = row.text(down[0])
            is_series = is_year(time) or read_code(time, unit) > 0 or row.line in valued and not is_word(time)
        elif first <= row.line <= last:
            is_series = bool(filled) or labelled
        else:  # a lone label with empty cells may be a note
            adjoins = row.line == (series[-1] if series else header).line + 1 and ":" not in row.first
            is_series = labelled and all(map(is_missing, filled)) and (bool(filled) or len(needed) > 1 or adjoins)
        (series if is_series else notes).append(row)
    return series, notes, others


def _naming_columns(rows: list[Row], labels: list[int], down: list[int]) -> list[int]:
    """The first column of labels that tells apart all the rows of one time, or else as many as it takes."""

    def count(columns: list[int]) -> int:
        return len({row.key(columns + down) for row in rows})

    for alone in [list[int]()] * len(down) + [[column] for column in labels]:  # a grid of one series needs no label
        if count(alone) == len(rows) and all(all(row.key(alone)) for row in rows):
            return alone
    naming: list[int] = []
    for column in labels:
        unnamed = naming and any(not any(row.key(naming)) for row in rows if row.cell(column) != "")
        naming += [column] if unnamed or count([*naming, column]) > count(naming) else []
    lines: dict[tuple[str, ...], int] = {}
    for row in rows:
        if (first := lines.setdefault(row.key(naming + down), row.line)) != row.line:
            raise ValueError(f"Lines {first} and {row.line} have the same labels. Give each series its own, as an id.")
        if naming and not any(row.key(naming)):
            raise ValueError(f"Line {row.line} has no label. Give each series its own.")
    return naming


def _check_calendar_order(codes: list[str], unit: str) -> None:
    """Refuse a grid whose months or quarters are uneven, or run on from one year into the next."""
    numbers = [number for code in codes if (number := read_code(code, unit))]
    if len({b - a for a, b in pairwise(sorted(set(numbers)))}) > 1:
        raise ValueError(f"The {unit}s run {listing(codes)}, with some absent. Give them all, named in English.")
    steps = {b - a for a, b in pairwise(numbers)}
    if len(steps) == 2 and len({step % PER_YEAR[unit] for step in steps}) == 1:
        raise ValueError(f"The {unit}s run {listing(codes)}, as in a fiscal year. Rearrange them by calendar year.")
