"""Long tables, which have a row for each series and time: which columns name the series, and where each value goes.

The same rules serve files and DataFrames.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import MAX_FILE_CELLS, check_limit
from copar_bayes.data.names import joined_name, listing, names_id, names_part_of_time
from copar_bayes.errors import DataWarning, warn

UNIQUE_ID = "unique_id"  # statsforecast's name for the id, which unlike "id" or "state" is never that of a series
_LEAST_SHARE = 0.05  # an id column must tell apart this share of the rows; a column of remarks tells a few by accident
_MOST_SERIES = 0.75  # a column with more distinct values per row than this numbers the records, and is no id
_LEAST_FILL = 0.5  # a column of numbers is an id only if the wide table would be at least this full


class Column(NamedTuple):
    """A column of a long table, and whether it holds text rather than numbers."""

    name: str
    cells: np.ndarray
    is_text: bool


class LongTable(NamedTuple):
    """A table that may be long.

    `times` numbers each row's time from 0, and `columns` holds all but the time, by position. For messages, `place`
    and `date` give the place of a row and its time.
    """

    times: np.ndarray
    columns: Mapping[int, Column]
    place: Callable[[int], str]
    date: Callable[[int], str]


class Series(NamedTuple):
    """Where a series' values lie: their column, and the row for each time, or -1 where there is none."""

    name: Hashable
    column: int
    rows: np.ndarray


def group_numbers(columns: Iterable[np.ndarray]) -> np.ndarray:
    """For each row, the number of its combination of cells, counted from 0 in order of appearance."""
    groups = np.int64(0)
    for cells in columns:
        codes, levels = pd.factorize(cells, use_na_sentinel=False)
        groups = pd.factorize(groups * len(levels) + codes)[0]
    return np.asarray(groups)


def id_columns(table: LongTable, known: Sequence[int] = ()) -> list[int]:
    """The columns that tell apart the rows of one time, beginning with any `known` ones. A wide table has none."""
    ids = list(known)
    while count_repeats(table, ids):
        others = [position for position in table.columns if position not in ids]
        ranked = sorted((rank, position) for position in others if (rank := _rank_as_id(table, ids, position)))
        if not ranked:
            break
        best, *rivals = [position for rank, position in ranked if rank == ranked[0][0]]
        for rival in rivals if not count_repeats(table, [*ids, best]) else ():
            if not np.array_equal(_groups(table, [*ids, best]), _groups(table, [*ids, rival])):
                raise ValueError(
                    f"The dates repeat, and the columns {table.columns[best].name!r} and {table.columns[rival].name!r} "
                    "could each tell the series apart. Remove the one that does not."
                )
        ids.append(best)
    return _without_redundant(table, ids)


def count_repeats(table: LongTable, ids: Sequence[int]) -> int:
    """How many rows have the time and the ids of an earlier one."""
    keys = group_numbers([table.times, *(table.columns[position].cells for position in ids)])
    return len(keys) - int(keys.max()) - 1


def unstack(table: LongTable, ids: Sequence[int], values: Sequence[int] | None = None) -> list[Series]:
    """A series for each id and each column of `values`, in order of appearance, with a warning that says so."""
    groups = _groups(table, ids)
    names = [_series_name(table, ids, int(row)) for row in np.unique(groups, return_index=True)[1]]
    _check_distinct(table, groups, names)
    values = values or _value_columns(table, ids, groups)
    length = int(table.times.max()) + 1
    check_limit("cells", length * len(names) * len(values), MAX_FILE_CELLS, "Keep only the series that you need")
    rows = np.full((len(names), length), -1)
    rows[groups, table.times] = np.arange(len(groups))
    _check_spellings(table, names, rows)

    def listed(positions: Iterable[int]) -> str:
        return listing(table.columns[position].name for position in positions)

    unused = listed(position for position in table.columns if position not in (*ids, *values))
    absent = int((rows < 0).sum())
    warn(
        f"The table is long, so it was reshaped into {length:,} rows of {len(names) * len(values):,} series, named by "
        f"{listed(ids)}, with values from {listed(values)}."
        + (f" Left out: {unused}." if unused else "")
        + (f" Where a series has no row for a time ({absent:,} in all), its value is missing." if absent else "")
        + (f" {became_series([table.columns[position].name for position in values])}" if len(values) > 1 else ""),
        DataWarning,
    )
    series = []
    for column in values:
        for name, own_rows in zip(names, rows, strict=True):
            if len(values) > 1:
                name = joined_name(table.columns[column].name, name if len(names) > 1 else "")
            series.append(Series(name, column, own_rows))
    return series


def became_series(names: Sequence[Hashable]) -> str:
    """What a warning says of several columns of values, of which the user may have meant some as covariates."""
    return (
        f"The columns {listing(names)} all became series to be forecast, unless this table is the covariates. To keep "
        f"only one, drop the others, or read a file with columns={['y' if 'y' in names else names[0]]}. To use the "
        "others as covariates, pass them in a table of their own as exog=."
    )


def evident_id(table: LongTable) -> list[int]:
    """Where no time repeats, the column that plainly names the series all the same, or none."""
    for position, (name, cells, is_text) in table.columns.items():
        if names_id(name) and (is_text or name == UNIQUE_ID):
            count = int(group_numbers([cells]).max()) + 1
            if count == 1 or name == UNIQUE_ID and count <= _MOST_SERIES * len(cells):
                return [position]
    return []


def _groups(table: LongTable, positions: Sequence[int]) -> np.ndarray:
    return group_numbers(table.columns[position].cells for position in positions)


def _without_redundant(table: LongTable, ids: Sequence[int]) -> list[int]:
    """The id columns less those that the rest imply, such as a country beside its towns."""
    kept = sorted(ids)
    for position in sorted(ids, reverse=True):
        rest = [other for other in kept if other != position]
        if rest and np.array_equal(_groups(table, rest), _groups(table, kept)):
            kept = rest
    return kept


def _rank_as_id(table: LongTable, ids: list[int], position: int) -> tuple[bool, bool, int, int] | None:
    """A key that sorts the likeliest further id column first, or None if this column cannot be one.

    A column named like an id goes before one of text, and that before one of numbers. Then come those that leave the
    fewest rows repeated, with the fewest series.
    """
    name, _, is_text = table.columns[position]
    rows = len(table.times)
    length = int(table.times.max()) + 1
    count = int(_groups(table, [*ids, position]).max()) + 1
    if names_part_of_time(name) or length > 1 and count > _MOST_SERIES * rows:
        return None
    left = count_repeats(table, [*ids, position])
    told_apart = count_repeats(table, ids) - left
    evident = length == 1 or names_id(name) and not ids
    if told_apart < (1 if evident else max(2, _LEAST_SHARE * rows)):
        return None
    if not (is_text or names_id(name)) and (left or length < 3 or rows < _LEAST_FILL * count * length):
        return None
    return not names_id(name), not is_text, left, count


def _series_name(table: LongTable, ids: Sequence[int], row: int) -> Hashable:
    parts = [table.columns[position].cells[row] for position in ids]
    parts = [part.item() if isinstance(part, np.number) else part for part in parts]
    parts = [int(part) if isinstance(part, float) and part.is_integer() else part for part in parts]
    parts = [part for part in parts if not pd.isna(part) and part != ""]
    if not parts:
        raise ValueError(
            f"Column {table.columns[ids[0]].name!r} names the series, but is empty at {table.place(row)}. Fill it in."
        )
    return parts[0] if len(ids) == 1 and isinstance(parts[0], int) else joined_name(*parts)


def _check_distinct(table: LongTable, groups: np.ndarray, names: list[Hashable]) -> None:
    keys = group_numbers([table.times, groups])
    for again in np.flatnonzero(pd.Index(keys).duplicated())[:1]:
        before = int((keys == keys[again]).argmax())
        date = table.date(again)
        clocks = " If the clocks changed then, give each time its offset from UTC." if ":" in date else ""
        raise ValueError(
            f"The date {date} is repeated in the series {names[groups[again]]!r}, at {table.place(before)} and "
            f"{table.place(again)}. Keep one row for each series and time.{clocks}"
        )


def _check_spellings(table: LongTable, names: list[Hashable], rows: np.ndarray) -> None:
    """Refuse two ids that look like one: alike but for case or punctuation, and never present at the same time."""
    seen: dict[str, int] = {}
    for position, name in enumerate(names):
        letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(name)).casefold()))
        first = seen.setdefault(letters, position)
        if first != position and not ((rows[first] >= 0) & (rows[position] >= 0)).any():
            raise ValueError(
                f"The ids {names[first]!r} ({table.place(rows[first].max())}) and {name!r} "
                f"({table.place(rows[position].max())}) look like one series. Spell it one way, or name them apart."
            )


def _value_columns(table: LongTable, ids: Sequence[int], groups: np.ndarray) -> list[int]:
    """The columns of numbers, less those that only describe a series, such as its latitude."""
    numeric = [
        position
        for position, column in table.columns.items()
        if position not in ids and not column.is_text and not names_part_of_time(column.name)
    ]
    if not numeric:
        raise ValueError("The table is long, but has no column of numbers beside its ids and dates. Add the values.")
    varying = [one for one in numeric if group_numbers([groups, table.columns[one].cells]).max() > groups.max()]
    return varying or numeric
