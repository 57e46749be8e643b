"""A user's covariates, given for all series or by series, as one table on the rows that need them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from copar_bayes.data.alignment import comparable, is_labelled
from copar_bayes.data.placement import span
from copar_bayes.data.series import SeriesData, convert
from copar_bayes.data.times import STEP, describe_row, is_dated
from copar_bayes.errors import DataWarning, warn

BySeries: TypeAlias = Mapping[Hashable, tuple[Hashable, ...]]
"""The names of each series' covariates."""


def _converted(exog: Any) -> SeriesData:
    """An error speaks of the covariates, and not of the series."""
    try:
        return convert(exog)
    except (ValueError, TypeError) as error:
        text = str(error).replace("Too many series", "Too many covariates").replace("The data", "The covariates")
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"In exog: {text}") from None


def is_by_series(exog: Any) -> bool:
    """Whether covariates are a dict of tables, and not of columns."""
    return isinstance(exog, Mapping) and any(len(getattr(part, "shape", ())) > 1 for part in exog.values())


def _own_name(name: Hashable, series: Hashable) -> str:
    return f"{name}_{series}"


def _joined(exog: Mapping[Any, Any]) -> tuple[SeriesData, BySeries]:
    """The columns of tables by series under every name that they may have, and the names that suit each series.

    A column is `price_north` in the table of `north`. It is also `price`, unless another table has other prices.
    """
    tables = {series: _converted(table).to_frame() for series, table in exog.items()}
    if len({str(table.index.dtype) if is_dated(table.index) else len(table) for table in tables.values()}) > 1:
        raise ValueError("The tables of exog have different kinds or numbers of rows. Give them all the same index.")
    plain: dict[Hashable, pd.Series] = {}
    differing = set()
    for table in tables.values():
        differing |= {name for name, own in table.items() if not plain.setdefault(name, own).equals(own)}
    columns = {_own_name(name, series): own for series, table in tables.items() for name, own in table.items()}
    for series, table in tables.items():
        for name in (name for name in table if _own_name(name, series) in plain):
            raise ValueError(f"In exog, {_own_name(name, series)!r} could mean {name!r} of {series!r}. Rename one.")
    names = {
        series: tuple(_own_name(name, series) if name in differing else name for name in table)
        for series, table in tables.items()
    }
    frame = pd.DataFrame({name: own for name, own in plain.items() if name not in differing} | columns)
    return SeriesData(frame.to_numpy(), tuple(frame.columns), frame.index), names


def as_covariates(exog: Any) -> SeriesData:
    """A user's covariates as numbers in time order."""
    return _joined(exog)[0] if is_by_series(exog) else _converted(exog)


def of_model(exog: Any, data: SeriesData) -> tuple[Any, BySeries | None]:
    """The covariates of a new model and, if they are given by series, which each has."""
    if not is_by_series(exog):
        return exog, None
    table, given = _joined(exog)
    names = {data.columns[data.position(series)]: own for series, own in given.items()}
    return table.select(dict.fromkeys(name for own in names.values() for name in own)), names


def aligned_to(exog: SeriesData, index: pd.Index) -> SeriesData:
    """The covariates on the rows of `index`: by date if both have dates, or else by position."""
    values = exog.values
    if is_dated(index) and is_dated(exog.index):
        have, wanted = comparable(exog.index, index, "exog")
        if not have.is_unique:
            raise ValueError("exog has several rows for one row of the data. Resample it to the data's frequency.")
        found = have.get_indexer(wanted)
        if (found < 0).any():
            raise ValueError(
                f"exog lacks {np.sum(found < 0)} of the dates needed, the first being "
                f"{describe_row(index, int(found.argmin()))}. Give the columns {list(exog.columns)} for {span(index)}."
            )
        values = values[found]
    elif len(exog) != len(index):
        hint = " To match them by date, pass the future dates as dates=." if is_dated(exog.index) else ""
        raise ValueError(
            f"exog has {len(exog)} rows, but is matched by position and must give the columns {list(exog.columns)} "
            f"for exactly {span(index)}.{hint if index.name == STEP else ''}"
        )
    elif not exog.index.equals(index) and index.name != STEP and is_labelled(index) and is_labelled(exog.index):
        warn(
            f"exog is read by position, though it is labelled {span(exog.index)}, and is taken for {span(index)}. "
            "Label it as those rows are, or pass it without labels.",
            DataWarning,
        )
    aligned = SeriesData(values, exog.columns, index)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{aligned.describe_cells(~np.isfinite(values))} in exog. Covariates are not imputed, so fill it in."
        )
    return aligned
