"""Files that hold several tables, one below another."""

from __future__ import annotations

from itertools import dropwhile, pairwise
from typing import NamedTuple

from copar_bayes.data.dates import period_of
from copar_bayes.data.names import listing, names_time
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.cells import Row
from copar_bayes.io.tables.values import is_missing, is_number, is_text_date, is_time, is_word

_LEAST_ROWS = 3  # a table with fewer rows is taken for metadata about the export


class _Section(NamedTuple):
    heading: list[Row]  # a table's titles and names
    line: int  # that of the names, or else 0
    body: list[Row]  # the rows from there to the next table


def _find_sections(rows: list[Row]) -> list[_Section]:
    """The tables in a file. A further one begins where a line of names, set apart or repeated, comes after data."""
    valued = [position for position in range(len(rows)) if _holds_values(rows, position)]
    # A row with a single number or date is a detail such as "Rows,120".
    valued = list(dropwhile(lambda i: sum(is_number(one) or is_text_date(one) for one in rows[i].cells) < 2, valued))
    starts = [(0, first) for first in valued[:1]]
    for before, after in pairwise(valued):
        if after > before + 1 and (top := _heading_start(rows, before, after, valued[0])) is not None:
            starts.append((top, after))
    return [
        _Section(rows[top:start], (_names_of(rows[start], rows[top:start]) or Row(0, [])).line, rows[start:end])
        for (top, start), (end, _) in pairwise([*starts, (len(rows), 0)])
    ]


def one_table(rows: list[Row], header: int | None) -> list[Row]:
    """The rows of the table at the line `header`, or else of the first with dates, and a warning about the others."""
    if len(sections := _find_sections(rows)) < 2:
        return rows
    if header:
        chosen = max((i for i, one in enumerate(sections) if i == 0 or one.heading[0].line <= header), default=0)
    else:
        chosen = min(range(len(sections)), key=lambda i: _rank(sections[i]))
    heading, _, body = sections[chosen]
    later = sections[chosen + 1 :]
    if later and _continues(later[0], heading, body):
        warn(f"The column names are repeated, first on line {later[0].line}. The repeats were left out.", DataWarning)
    while later and _continues(later[0], heading, body):
        body = body + later.pop(0).body
    tables = [one for one in sections[: 0 if header else chosen] + later if one.line or len(one.body) >= _LEAST_ROWS]
    warn_of_other_tables([one.line or one.body[0].line for one in tables], body)
    return heading + body


def warn_of_other_tables(lines: list[int], read: list[Row]) -> None:
    """Name the tables that were left out, by the `lines` of their names."""
    if lines:
        others = "A second table, at line {}, was" if len(lines) == 1 else "Other tables, at lines {}, were"
        kept = f"only lines {read[0].line} to {read[-1].line} were read"
        remedy = f"To read another table, give the line of its names, as in header={lines[0]}."
        warn(f"{others.format(listing(lines))} left out: {kept}. {remedy}", DataWarning)


def _holds_values(rows: list[Row], position: int) -> bool:
    """Whether a row holds numbers, and they are not names such as maturities."""
    row = rows[position]
    if not any(map(is_number, reversed(row.cells))):
        return False
    if row.cells[0] != "":
        return not names_time(row.cells[0])
    above_a_time = position + 1 < len(rows) and is_time(rows[position + 1].cells[0])
    return not (above_a_time and (position == 0 or not any(map(is_number, rows[position - 1].cells))))


def _names_of(record: Row, rows: list[Row]) -> Row | None:
    """The row that has a name for each number in `record`, if one of `rows` does."""
    columns = [column for column, cell in enumerate(record.cells) if column > 0 and is_number(cell)]
    found = [row for row in rows if columns and not any(is_missing(row.cell(column)) for column in columns)]
    found = [row for row in found if not any(map(is_text_date, row.cells)) and not is_number(row.cells[0])]
    return max(found, key=lambda row: (any(map(names_time, row.cells)), row.cells[0] == ""), default=None)


def _heading_start(rows: list[Row], before: int, after: int, first: int) -> int | None:
    """Where a table's titles begin between two rows of values, if they do. The first table's data begin at `first`."""
    top = before + 1
    while top < after and rows[top].line == rows[top - 1].line + 1 and any(map(is_time, rows[top].cells)):
        top += 1  # a dated row with no values still belongs to the table above
    if (names := _names_of(rows[after], rows[top:after])) is None:
        return None
    set_apart = names.line > rows[top - 1].line + 1 and (names.cells[0] == "" or is_word(names.cells[0]))
    return top if set_apart or any(names.cells == row.cells for row in rows[:first]) else None


def _rank(section: _Section) -> tuple[bool, bool, bool]:
    """A key that sorts first the tables with dates, and then those with years or other digits for dates."""
    cells = section.body[len(section.body) // 2 if len(section.body) > _LEAST_ROWS else 0].cells
    return len(section.body) < _LEAST_ROWS, not any(map(is_text_date, cells)), not any(map(is_time, cells[:2]))


def _continues(section: _Section, heading: list[Row], body: list[Row]) -> bool:
    """Whether a table is a further page of the one above: the same heading, and new times of the same kind."""
    column = next((column for column, cell in enumerate(body[0].cells) if is_time(cell)), None)
    if column is None or any(all(row.cells != known.cells for known in heading) for row in section.heading):
        return False
    old, new = ({row.key(range(column + 1)) for row in rows} for rows in (body, section.body))
    return old.isdisjoint(new) and period_of(section.body[0].text(column)) == period_of(body[0].text(column))
