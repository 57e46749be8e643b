"""Forecast paths from an estimate, and the checking of `given`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.progress import track
from copar_bayes.data.alignment import rows_of_steps
from copar_bayes.data.series import SeriesData
from copar_bayes.forecasting.improbable import warn_of_pins
from copar_bayes.forecasting.origin import Origin, as_history, check_support, origin
from copar_bayes.forecasting.scenarios import conditional_noise
from copar_bayes.inference.estimate import Estimate

_BATCH_CELLS = 400_000


class Simulated(NamedTuple):
    values: np.ndarray  # by (path, step, series)
    index: pd.Index
    history: SeriesData
    pins: np.ndarray  # by (step, series), NaN where free
    effective: float
    differenced: tuple[Hashable, ...] = ()  # the series that are levels, of which the model describes the changes


def by_step(table: Any, data: SeriesData, future: pd.Index, name: str, *, repeat: bool = False) -> np.ndarray:
    """A DataFrame, or a dict of numbers or sequences by column, as (step, series) with NaN for what it leaves out.

    Labelled rows are matched to `future`. A single number stands for every step if `repeat`, or else for the first.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame() if table.name in data.columns else table.to_dict()
    if not isinstance(table, pd.DataFrame | Mapping):
        example = {data.columns[0]: [1.0, 2.0]}
        raise TypeError(
            f"{name} must be a DataFrame or a dict by column, such as {example}, not {type(table).__name__}."
        )
    result, seen = np.full((len(future), len(data.columns)), np.nan), set()
    labels = rows = None
    for column, cells in table.items():
        j = data.position(column)
        try:
            cells = cells.to_pandas() if isinstance(cells, xr.DataArray) else cells
            own = pd.Series(cells if isinstance(cells, pd.Series | Mapping) else np.atleast_1d(cells))
            values = own.astype("Float64").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold numbers, but column {column!r} does not.") from None
        if j in seen:
            raise ValueError(f"{name} has the column {column!r} twice. Keep one.")
        if np.isinf(values).any():
            raise ValueError(f"{name} is infinite in column {column!r}. Use NaN to leave a cell out.")
        if labels is None or not labels.equals(own.index):  # a table's columns share one warning
            labels, rows = own.index, rows_of_steps(own.index, future, name)
        result[:, j] = values[0] if repeat and is_number(cells) else np.r_[values, np.nan][rows]
        seen.add(j)
    return result


def is_number(cells: Any) -> bool:
    """Whether a series was given one number, and not one for each step."""
    return np.ndim(cells) == 0 and not isinstance(cells, Mapping)


def _pins(given: Any, start: Origin, training: SeriesData) -> np.ndarray:
    cells = by_step({} if given is None else given, start.history, start.index, "given")
    if not np.isnan(cells).all():
        pins = SeriesData(cells, start.history.columns, start.index)
        check_support(pins, start.process)
        warn_of_pins(start.process, start.evenly, pins, start.lead, training)
    return cells


def warn_if_few(effective: float, count: int, remedy: str) -> None:
    if effective < min(500, count / 4):
        errors.warn(
            f"The {count:,} paths are worth only {effective:.0f} independent ones, because the model finds the given "
            f"values very unlikely. {remedy}",
            errors.ConvergenceWarning,
        )


def warn_if_wild(values: np.ndarray, columns: Sequence[Any]) -> None:
    """Warn if a few paths, by (path, step, series), decide a mean. A pinned cell has no spread, and does not count."""
    first, third = np.quantile(values, [0.25, 0.75], axis=0)
    wild = (third > first) & (values.std(axis=0) > 10 * (third - first))
    if len(values) >= 100 and wild.any():
        errors.warn(
            f"A few extreme paths decide the mean of {columns[int(wild.any(axis=0).argmax())]!r}, which a heavy-tailed "
            "margin may not even have, above all with GARCH. Use the median and the interval."
        )


def simulate(
    estimate: Estimate,
    horizon: int,
    count: int,
    rng: np.random.Generator,
    *,
    given: Any = None,
    history: Any = None,
    exog: Any = None,
    dates: Any = None,
    progressbar: bool = False,
) -> Simulated:
    """`count` posterior predictive paths."""
    horizon, count = errors.check_count("horizon", horizon), errors.check_count("draws", count)
    limits.check_forecast_size(count, horizon, len(estimate.problem.margins))
    past, available = as_history(history, estimate), len(estimate.draws)
    draws = np.sort(rng.choice(available, min(max(count, 200), available), replace=False))
    start = origin(estimate, past, horizon, draws, exog=exog, dates=dates)
    limits.check_forecast_size(count, len(start.lead) + horizon, len(past.columns))
    future = _pins(given, start, estimate.problem.spec.data)
    pins = np.vstack([start.lead, future])
    draw, noise, effective = conditional_noise(start, pins, count, rng)
    warn_if_few(effective, count, "Raise draws, or pin fewer or milder values.")
    values, batch = np.empty((count, *future.shape)), max(_BATCH_CELLS // pins.size, 256)
    with track("Simulating", count, progressbar) as step:
        for first in range(0, count, batch):
            part = slice(first, first + batch)
            values[part] = start.simulate(draw[part], noise[part], pins).values[:, len(start.lead) :]
            step(len(draw[part]))
    if not np.isfinite(values).all():
        raise ValueError("Some paths are not finite. Check that the history and given values are in the data's units.")
    differenced = tuple(name for name, one in zip(past.columns, start.process.filters, strict=True) if one.difference)
    return Simulated(values, start.index, past, future, effective, differenced)
