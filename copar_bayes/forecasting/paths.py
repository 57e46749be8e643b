"""Forecast paths from an estimate, and the checking of `given`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.progress import track
from copar_bayes.data.series import SeriesData
from copar_bayes.data.times import describe_row, is_dated, like
from copar_bayes.forecasting.origin import Origin, as_history, check_support, origin
from copar_bayes.forecasting.scenarios import conditional_noise
from copar_bayes.inference.estimate import Estimate

_BATCH_CELLS = 400_000
_FARTHEST_PIN = 10  # distance from a series' data, in multiples of their range, beyond which its units are in doubt


class Simulated(NamedTuple):
    values: np.ndarray  # by (path, step, series)
    index: pd.Index
    history: SeriesData
    pins: np.ndarray  # by (step, series), NaN where free
    effective: float


def by_step(table: Any, data: SeriesData, steps: int, name: str, *, repeat: bool = False) -> np.ndarray:
    """A DataFrame, or a dict of numbers or sequences by column, as (step, series) with NaN for what it leaves out.

    A single number stands for every step if `repeat`, and otherwise for the first.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame() if table.name in data.columns else table.to_dict()
    if not isinstance(table, pd.DataFrame | Mapping):
        example = {data.columns[0]: [1.0, 2.0]}
        raise TypeError(
            f"{name} must be a DataFrame or a dict by column, such as {example}, not {type(table).__name__}."
        )
    result, seen = np.full((steps, len(data.columns)), np.nan), set()
    for column, cells in table.items():
        j = data.position(column)
        try:
            values = pd.Series(np.atleast_1d(cells)).astype("Float64").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold numbers, but column {column!r} does not.") from None
        if j in seen:
            raise ValueError(f"{name} has the column {column!r} twice. Keep one.")
        if len(values) > steps:
            raise ValueError(
                f"{name} has {len(values)} rows for a horizon of {steps}. Shorten it or raise the horizon."
            )
        if np.isinf(values).any():
            raise ValueError(f"{name} is infinite in column {column!r}. Use NaN to leave a cell out.")
        result[: steps if repeat and np.ndim(cells) == 0 else len(values), j] = values
        seen.add(j)
    return result


def _pins(given: Any, start: Origin) -> np.ndarray:
    pins = by_step({} if given is None else given, start.history, len(start.index), "given")
    check_support(SeriesData(pins, start.history.columns, start.index), start.vine)
    if isinstance(given, pd.DataFrame | pd.Series) and is_dated(given.index) and is_dated(start.index):
        differs = like(given.index, start.index, "given") != start.index[: len(given)]
        if differs.any():
            row = int(differs.argmax())
            errors.warn(
                f"given is read by position, so its row for {describe_row(given.index, row)} pins "
                f"{describe_row(start.index, row)}. To pin a later step, put rows of NaN before it.",
                errors.DataWarning,
            )
    return pins


def _warn_if_far(pins: np.ndarray, history: SeriesData, training: SeriesData) -> None:
    """Heavy tails give any pin some density, so the paths' weights need not show a mistake in its units."""
    known = np.vstack([training.values, history.values])
    low = np.nanmin(known, axis=0)
    high = np.nanmax(known, axis=0)
    far = np.maximum(low - pins, pins - high) > _FARTHEST_PIN * (high - low)
    if far.any():
        step, j = np.argwhere(far)[0]
        errors.warn(
            f"given pins {history.columns[j]!r} at {pins[step, j]:.4g}, far outside its data, which run from "
            f"{low[j]:.4g} to {high[j]:.4g}. Give it in the data's own units.",
            errors.DataWarning,
        )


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
    future = _pins(given, start)
    if given is not None:
        _warn_if_far(future, past, estimate.problem.spec.data)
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
    return Simulated(values, start.index, past, future, effective)
