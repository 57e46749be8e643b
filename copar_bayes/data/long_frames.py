"""Long DataFrames, with the ids and dates in columns or in the index."""

from __future__ import annotations

import numpy as np
import pandas as pd

from copar_bayes.data.dates import as_dates
from copar_bayes.data.long import (
    UNIQUE_ID,
    Column,
    LongTable,
    became_series,
    count_repeats,
    evident_id,
    id_columns,
    unstack,
)
from copar_bayes.data.names import names_id, names_part_of_time, names_time
from copar_bayes.data.times import describe_row, is_dated
from copar_bayes.errors import DataWarning, warn


def widened(frame: pd.DataFrame) -> pd.DataFrame:
    """A long frame with a column for each series. Any other frame is returned as it is."""
    levels = frame.index.nlevels
    # A field is a level of the index or a column.
    fields = [frame.index.get_level_values(level) for level in range(levels)]
    fields += [pd.Index(column, dtype=float if column.dtype == np.float16 else None) for _, column in frame.items()]
    if frame.empty or not _may_be_long(fields, levels):
        return frame
    found = _time_field(fields, levels)
    if found is None:
        return _as_it_stands(frame)
    time, dates = found
    times, index = dates.factorize(sort=True)
    columns = {
        position: _column(field, in_index=position < levels)
        for position, field in enumerate(fields)
        if position != time and (position > 0 or levels > 1 or _is_text(field) or names_id(field.name))
    }
    table = LongTable(times, columns, "row {}".format, lambda row: describe_row(dates, row).removeprefix("row "))
    ids = _ids(table, [level for level in range(levels) if level != time and time < levels], dated=is_dated(dates))
    if not ids:
        return _as_it_stands(frame)
    series = unstack(table, ids)
    values = [pd.Series(fields[one.column]).reindex(one.rows).set_axis(index) for one in series]
    return pd.concat(values, axis=1).set_axis([one.name for one in series], axis=1).rename_axis(dates.name)


def _as_it_stands(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that is taken as wide, with a warning if it was surely meant to be long."""
    numeric = list(frame.select_dtypes(["number", "bool"]))
    if UNIQUE_ID in (*numeric, *frame.index.names) and len(numeric) > 1:
        warn(
            f"The table has a {UNIQUE_ID!r}, but was not reshaped, which takes a column of times named like 'ds' and "
            f"several rows for each id. {became_series(numeric)}",
            DataWarning,
        )
    return frame


def _may_be_long(fields: list[pd.Index], levels: int) -> bool:
    """A quick test, which spares a wide frame the search for its ids."""
    labels = [field for field in fields if field.dtype.kind in "OUM"]
    repeated = any(field.has_duplicates for field in labels if field.dtype != object or _is_text(field))
    return levels > 1 or repeated or any(names_id(field.name) for field in fields)


def _time_field(fields: list[pd.Index], levels: int) -> tuple[int, pd.Index] | None:
    """The one field that tells the time, with its dates, years or counts."""
    dated = {}
    counted = {}
    for position, field in enumerate(fields):
        if (dates := as_dates(field, "the index" if position < levels else f"column {field.name!r}")) is not None:
            dated[position] = dates
        elif names_time(field.name) and (numbers := pd.to_numeric(field, errors="coerce")).notna().all():
            counted[position] = field if field.dtype.kind == "m" else numbers
    numeric_levels = [level for level in range(levels) if fields[level].dtype.kind in "iuf"]
    if levels > 1 and not counted and len(numeric_levels) == 1:  # beside levels of text, it can only be the time
        counted = {numeric_levels[0]: fields[numeric_levels[0]]}
    varying = {position: dates for position, dates in dated.items() if dates.nunique() > 1}
    candidates = list((varying or dated or counted).items())
    if not candidates or candidates[0][1].hasnans or not all(one.equals(candidates[0][1]) for _, one in candidates):
        return None
    return candidates[0]


def _ids(table: LongTable, beside_time: list[int], *, dated: bool) -> list[int]:
    """The columns of `table` that name the series, or none. `beside_time` holds the other levels of its index."""
    columns = table.columns
    if beside_time:
        parts_of_time = any(names_part_of_time(columns[level].name) for level in beside_time)
        return [] if parts_of_time else id_columns(table, beside_time)
    if not count_repeats(table, []):
        return evident_id(table)
    ids = id_columns(table)
    if dated or any(columns[position].is_text for position in ids):
        return ids
    # All are numbers, so this may be a wide table that has the year or the month as a series.
    return ids if any(names_id(columns[position].name) for position in ids) and not count_repeats(table, ids) else []


def _column(field: pd.Index, *, in_index: bool) -> Column:
    """A level of the index counts as text, since it never holds the values."""
    name = "index" * in_index if field.name is None else str(field.name)
    return Column(name, np.asarray(field), in_index or _is_text(field))


def _is_text(field: pd.Index) -> bool:
    """Whether a field holds labels or dates rather than numbers."""
    if field.dtype.kind in "biufc":
        return False
    kind = pd.api.types.infer_dtype(np.asarray(field.dropna(), dtype=object))
    return kind in ("string", "bytes", "date", "datetime", "period", "time", "empty")
