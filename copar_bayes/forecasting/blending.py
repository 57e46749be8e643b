"""Another forecaster's quantiles on the ranks of simulated paths.

See Schefzik, R., Thorarinsdottir, T. L. and Gneiting, T. (2013). Uncertainty quantification in complex simulation
models using ensemble copula coupling. Statistical Science 28, 616-640.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes.data.times import describe_row
from copar_bayes.forecasting.noise import normal_grid
from copar_bayes.forecasting.paths import Simulated, by_step

# The columns of `Forecast.quantiles`, of Chronos and of statsforecast.
_TIMES, _NAMES = ("time", "timestamp", "ds"), ("series", "target_name", "item_id", "id", "unique_id")
_INTERVAL_END = re.compile(r"(.+)-(lo|hi)-(\d+(?:\.\d+)?)")


def _levels(table: pd.DataFrame) -> dict[float, Hashable]:
    """The column of each probability, in increasing order. A point forecast stands for the median of its intervals."""
    found = {float(name): name for name in table if re.fullmatch(r"0?\.\d+|\de-\d+", str(name)) and float(name) > 0}
    ends = [end for name in table if (end := _INTERVAL_END.fullmatch(str(name)))]
    if len(models := list(dict.fromkeys(end[1] for end in ends))) > 1:
        raise ValueError(f"The table has the intervals of several models, {models}. Keep the columns of one.")
    found |= {0.5 + float(end[3]) / (200 if end[2] == "hi" else -200): end[0] for end in ends}
    found |= {0.5: models[0]} if models and models[0] in table else {}
    if len(found) < 2 or not 0 < min(found) < max(found) < 1:
        raise ValueError(
            "The table needs two or more columns of quantiles, named by their probability, as 0.1 is, or as the ends "
            f"of intervals, as 'AutoETS-lo-80' is. It has {list(table)}."
        )
    return dict(sorted(found.items()))


def _rows(table: pd.DataFrame, paths: Simulated) -> np.ndarray:
    """The table's row for each (step, series)."""
    labels, times = paths.history.labels, [name for name in _TIMES if name in table]
    times = times or [name for name in table if table[name].dtype.kind == "M"]
    named = [table[name].astype(str) for name in (*_NAMES, *table) if name in table and name not in times]
    names = next((own for own in named if own.isin(labels).any()), None)
    if names is None and len(labels) == 1:
        names = pd.Series(labels[0], table.index)
    if names is None or not times:
        raise ValueError(
            f"The table needs a column of times, such as 'time', and one that names the series {list(labels)}. It has "
            f"{list(table)}."
        )
    rows = pd.Series(np.arange(len(table)), pd.MultiIndex.from_arrays([table[times[0]], names]))[
        names.isin(labels).values
    ]
    for time, name in rows.index[rows.index.duplicated()][:1]:
        raise ValueError(f"The table has {name!r} twice at {time}. Keep the rows of one forecast, and of one group.")
    return by_step(rows.unstack(), paths.history, paths.index, "The table")


def _quantiles(table: Any, paths: Simulated) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities, and the checked quantiles by (step, series, probability). A pinned cell needs none."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"with_quantiles takes a pandas DataFrame, like that of quantiles(), not {type(table).__name__}."
        )
    table = table.reset_index(drop=not any(table.index.names))
    columns = _levels(table)
    rows, cells = _rows(table, paths), table[list(columns.values())].apply(pd.to_numeric, errors="coerce")
    values = np.where(np.isnan(rows)[..., None], np.nan, cells.to_numpy(float)[np.nan_to_num(rows).astype(int)])
    faults = {
        "are missing. Give them for every series and step, or shorten the horizon": ~np.isfinite(values),
        "cross. Sort each row of the table, if that is only noise": np.diff(values) < 0,
    }
    for fault, flags in faults.items():
        for step, j in (found := np.argwhere(flags.any(axis=2) & np.isnan(paths.pins)))[:1]:
            cell = f"{paths.history.columns[j]!r} at {describe_row(paths.index, step)}"
            others = f" (the first of {len(found):,} such cells)" * (len(found) > 1)
            raise ValueError(f"The quantiles of {cell}{others} {fault}.")
    return np.array(list(columns)), values


def _stretched(ordered: np.ndarray, levels: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """A cell's sorted draws, moved along straight lines between the levels until they have these quantiles.

    Each tail is stretched as its half of the levels is, and so keeps its shape. Tied draws have no shape to keep, and
    take the normal one.
    """
    from scipy.special import ndtri

    knots = np.quantile(ordered, levels)
    if not (np.diff(knots) > 0).all() or np.mean(np.diff(ordered) == 0) > 0.5 > np.mean(ordered % 1 != 0):
        ordered, knots = normal_grid(len(ordered)), ndtri(levels)
    values = np.interp(ordered, knots, quantiles)
    for end, middle, side in (0, len(levels) // 2, np.minimum), (-1, (len(levels) - 1) // 2, np.maximum):
        values += side(ordered - knots[end], 0) * (quantiles[end] - quantiles[middle]) / (knots[end] - knots[middle])
    return values


def with_quantiles(paths: Simulated, table: Any, weight: float) -> Simulated:
    """See `Forecast.with_quantiles`."""
    if not (isinstance(weight, numbers.Real) and 0 <= float(weight) <= 1):
        raise ValueError(f"weight is the share of the table's quantiles, from 0 to 1, not {weight!r}.")
    levels, quantiles = _quantiles(table, paths)
    values, rng = paths.values.copy(), np.random.default_rng(0)
    for step, j in np.argwhere(np.isnan(paths.pins)):
        own, given = values[:, step, j], quantiles[step, j]
        order = np.lexsort([rng.random(len(own)), own])  # ties in one order would join cells that are unrelated
        lower, upper = (-np.inf, np.inf) if paths.bounds is None else paths.bounds[j]
        theirs = np.clip(_stretched(own[order], levels, given), min(lower, given[0]), max(upper, given[-1]))
        own[order] = weight * theirs + (1 - weight) * own[order]
    return paths._replace(values=values)
