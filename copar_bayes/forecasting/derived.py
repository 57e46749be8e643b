"""Forecasts of functions of the series, found path by path from the history and the path together."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes.data.alignment import label_kind
from copar_bayes.data.periods import whole_periods
from copar_bayes.data.series import SeriesData
from copar_bayes.data.times import STEP, describe_row, is_dated, joined, like, wall_clock
from copar_bayes.forecasting.origin import RECENT_CELLS
from copar_bayes.forecasting.paths import Simulated, series_coordinate

Function: TypeAlias = Callable[[xr.DataArray], xr.DataArray | xr.Dataset | Mapping[Hashable, xr.DataArray]]

_DIMS = "sample", "time", "series"
_BATCH_CELLS = 4_000_000


def _continues(paths: Simulated) -> bool:
    """Whether the labels of the steps go on from those of the history."""
    return paths.index.name != STEP and label_kind(paths.index) == label_kind(paths.history.index) != "text"


def _times(paths: Simulated) -> pd.Index:
    """The labels of the history and the steps, or else numbers, of which the first step's is 1."""
    if _continues(paths):
        return joined(paths.history.index, paths.index).rename("time")
    return pd.RangeIndex(1 - len(paths.history), 1 + len(paths.index), name="time")


def _with_history(paths: Simulated, part: slice) -> np.ndarray:
    future, rows = paths.values[part], len(paths.history)
    whole = np.concatenate([np.broadcast_to(paths.history.values, (len(future), rows, future.shape[2])), future], 1)
    if paths.recent is not None:
        last = whole[:, rows - paths.recent.shape[1] : rows]
        np.copyto(last, paths.recent[part], where=np.isnan(last))
    return whole


def _checked(result: Any, count: int) -> xr.DataArray:
    """What a user's function returned for `count` paths, by (sample, time, series)."""
    if isinstance(result, Mapping) and result and all(isinstance(one, xr.DataArray) for one in result.values()):
        own = [one.drop_vars("series", errors="ignore") for one in result.values()]
        if not any("series" in one.dims for one in own):
            result = xr.concat(own, series_coordinate(result), join="outer")
    if not (
        isinstance(result, xr.DataArray)
        and set(result.dims) <= set(_DIMS)
        and result.sizes.get("sample") == count
        and "time" in result.indexes
    ):
        found = (
            f"one with the sizes {dict(result.sizes)}" if isinstance(result, xr.DataArray) else type(result).__name__
        )
        raise TypeError(
            f"The function must return a DataArray that keeps every sample and has a time, or a dict by name of such "
            f'without a series, as in lambda x: {{"total": x.sum("series", skipna=False)}}. It returned {found}.'
        )
    if "series" not in result.coords:
        result = result.assign_coords(series="derived" if result.name is None else result.name)
    return (result if "series" in result.dims else result.expand_dims("series")).transpose(*_DIMS)


def _first_step(labels: pd.Index, first: pd.Index, varies: np.ndarray) -> int:
    """Where the forecast begins among the rows of a result, given the `first` step's label as an index.

    A resampled row may cover that step though its label is earlier. It then `varies` between the paths.
    """
    if is_dated(labels) != is_dated(first) or not (len(labels) and labels.is_monotonic_increasing and labels.is_unique):
        raise ValueError("The function must return rows that are labelled by time, as those that it gets, in order.")
    start = (like(first, labels, "the forecast") if is_dated(labels) else first)[0]
    row = int(labels.searchsorted(start))
    return row - int(row > 0 and start not in labels and varies[row - 1])


def derive(paths: Simulated, function: Function) -> Simulated:
    """See `Forecast.derive`."""
    if not callable(function):
        raise TypeError(f"derive takes a function of the paths, such as lambda x: x.cumsum('time'), not {function!r}.")
    times, count = _times(paths), len(paths.values)
    coords = {"time": times, "series": series_coordinate(paths.history.columns)}
    batch = max(_BATCH_CELLS // (len(times) * len(paths.history.columns)), 1)
    tails, lows, highs = [], [], []
    for first in range(0, count, batch):
        whole = _with_history(paths, slice(first, first + batch))
        with np.errstate(all="ignore"):  # what is not finite is named below
            result = _checked(function(xr.DataArray(whole, coords, _DIMS)), len(whole))
        values = result.to_numpy().astype(float)
        tails.append(values[:, -(len(paths.index) + RECENT_CELLS // values.shape[2]) :].copy())
        lows.append(values.min(axis=0))
        highs.append(values.max(axis=0))
    low, high, labels = np.min(lows, axis=0), np.max(highs, axis=0), result.indexes["time"]
    known = np.where((low == high) & np.isfinite(low), low, np.nan)
    split = _first_step(labels, times[len(paths.history) :][:1], (low < high).any(axis=1))
    if not 0 < split < len(labels) or len(labels) - split > len(paths.index):
        raise ValueError(
            f"The function returned {split:,} rows of the history and {len(labels) - split:,} of the forecast. It must "
            f"keep some of each, and at most {len(paths.index):,} of the forecast."
        )
    past, future = labels[:split].rename(paths.history.index.name), labels[split:].rename(paths.index.name)
    if not _continues(paths):
        past, future = paths.history.index[past - 1], paths.index[future - 1]
    columns = tuple(result.indexes["series"].tolist())
    recent, values = np.split(np.concatenate(tails), [-len(future)], axis=1)
    _check_finite(values, future, columns, paths.history)
    pins = known[split:] if np.isfinite(paths.pins).any() and count > 1 else np.full(values.shape[1:], np.nan)
    history = SeriesData(known[:split], columns, past)
    unsure = np.flatnonzero((low < high)[split - recent.shape[1] : split].any(axis=1))
    drawn = recent[:, unsure[0] :].copy() if len(unsure) else None
    return Simulated(values.copy(), future, history, pins, paths.effective, share=paths.share, recent=drawn)


def _check_finite(values: np.ndarray, future: pd.Index, columns: tuple[Hashable, ...], history: SeriesData) -> None:
    for step, j in np.argwhere(~np.isfinite(values).all(axis=0))[:1]:
        gaps = " It may read an empty cell of the data, for which these paths have no value: fill that in."
        gaps *= bool(np.isnan(history.values).any())
        raise ValueError(
            f"The derived {columns[j]!r} is not finite at {describe_row(future, step)} in "
            f"{np.sum(~np.isfinite(values[:, step, j])):,} paths. Look for a division by zero, the logarithm of a "
            f"negative value, or a row outside the history and the horizon.{gaps}"
        )


def growth(paths: Simulated, periods: int) -> Simulated:
    """See `Forecast.growth`."""
    periods, history = errors.check_count("periods", periods), paths.history
    if periods > len(history):
        raise ValueError(f"periods={periods} reaches back past the {len(history):,} rows of the history. Use fewer.")
    seen = history.values[len(history) - periods :][: len(paths.index)], paths.values[:, :-periods]
    bases, names = np.vstack([one.reshape(-1, len(history.columns)) for one in seen]), np.array(history.columns, object)
    zero, negative = (bases == 0).any(axis=0), (bases < 0).mean(axis=0) > 0.01
    if zero.all():
        raise ValueError("Every series is at times zero, from which there is no growth rate. Use aggregate first.")
    if zero.any():
        errors.warn(f"{names[zero].tolist()} are left out: they are at times zero, from which there is no growth rate.")
    if (negative & ~zero).any():
        errors.warn(
            f"The growth of {names[negative & ~zero].tolist()} has little meaning, since they are at times negative. "
            "It is for levels: sum any changes first, with derive."
        )
    return derive(paths, lambda x: 100 * (x / x.shift(time=periods) - 1)[..., ~zero])


def aggregate(paths: Simulated, freq: str, how: str) -> Simulated:
    """See `Forecast.aggregate`."""
    errors.check_choice("value of how", how, ("sum", "mean"))
    if not is_dated(times := _times(paths)):
        raise ValueError(
            "aggregate needs dates. Give the data some or, if they have no frequency, forecast with dates=."
        )
    periods, edges = whole_periods(times, freq)
    if not edges[0] < edges[-1] > len(paths.history):
        end = wall_clock(times[-1:])[0].date()
        raise ValueError(f"The horizon ends on {end}, before any period of {freq!r} is finished. Forecast further.")
    if edges[1] > len(paths.history):
        raise ValueError(f"The history holds no whole period of {freq!r}. Use a shorter period, or a longer history.")

    def by_period(x: xr.DataArray) -> xr.DataArray:
        sums = np.add.reduceat(x.to_numpy()[:, : edges[-1]], edges[:-1], axis=1)
        values = sums if how == "sum" else sums / np.diff(edges)[:, None]
        return xr.DataArray(values, {"time": periods.rename("time"), "series": x["series"]}, _DIMS)

    return derive(paths, by_period)


def combine(paths: Simulated, sums: Mapping[Hashable, Mapping[Hashable, float]]) -> Simulated:
    """See `Forecast.combine`."""
    history = paths.history
    given = dict(sums.items()) if isinstance(sums, Mapping | pd.DataFrame) else {}
    if not (given and all(isinstance(own, Mapping | pd.Series) and len(own) for own in given.values())):
        example = {"total": dict.fromkeys(history.columns[:2], 1)}
        raise TypeError(f"combine takes a dict of names to weights by series, such as {example}, not {sums!r}.")
    terms = {name: [(history.position(j), weight) for j, weight in own.items()] for name, own in given.items()}
    for name, own in terms.items():
        if not all(isinstance(weight, numbers.Real) and math.isfinite(weight) for _, weight in own):
            raise ValueError(f"Each weight of {name!r} must be one finite number, unlike some of {given[name]!r}.")
    return derive(paths, lambda x: {name: sum(w * x[..., j] for j, w in own) for name, own in terms.items()})  # type: ignore[misc]
