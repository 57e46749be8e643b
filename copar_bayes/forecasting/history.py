"""Build a forecast origin from the training data, or from a user's `history`."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.data.alignment import forecast_index, is_labelled, warn_of_other_spacing
from copar_bayes.data.checks import check_positive
from copar_bayes.data.covariates import as_covariates
from copar_bayes.data.placement import placed
from copar_bayes.data.series import SeriesData, as_series, convert
from copar_bayes.data.support import check_values
from copar_bayes.data.times import is_dated
from copar_bayes.forecasting.improbable import LastRows, recent_rows
from copar_bayes.forecasting.origin import RECENT_CELLS, Origin, hidden_start, lead_start
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.process.process import Process
from copar_bayes.specification.checks import check_logarithm

_SETTLING_ROWS = 60


class Start(NamedTuple):
    """A user's forecast, before any path is drawn."""

    problem: Problem
    origin: Origin
    history: SeriesData
    index: pd.Index  # of the future


def as_history(history: Any, estimate: Estimate) -> SeriesData:
    """A user's history with the columns of the fit, by name or, if it has no names, by position."""
    spec = estimate.problem.spec
    if history is None:
        return spec.data
    columns = spec.data.columns
    if isinstance(history, pd.DataFrame):  # other columns may hold anything
        unused = [name for name in history if name not in columns and history[name].dtype.kind in "biuf"]
        history = history.drop(columns=unused) if all(name in history for name in columns) else history
    given = convert(history)
    if (matched := given.matching(columns)) is None:
        raise ValueError(f"history needs the columns {list(columns)} of the fit, but has {list(given.columns)}.")
    data = as_series(matched, allow_missing=spec.impute)
    process = estimate.problem.process
    if process.skip and np.isnan(data.values[0]).any() and not _imputed_rows(data.values, spec.data.values):
        raise ValueError(
            "The model starts from the first row of history, which has an empty cell. Drop the rows before the first "
            "complete one."
        )
    check_support(data, process)
    warn_of_other_spacing(data.index, spec.data.index)
    _warn_if_short(len(data), process, len(spec.data))
    return placed(data, spec.data) if spec.regressors.counts_rows else data


def check_support(data: SeriesData, process: Process) -> None:
    """Raise if a value of a history or a scenario is one that its series cannot take."""
    for j, one in enumerate(process.marginals):
        check_values(data, j, one.bounds, one.family.counted)
        if one.log:
            check_logarithm(data, j, "Give values in the units of the data: the model takes their logarithm itself.")
        elif one.family.positive and not one.differenced:
            check_positive(data, j, one.family.name)


def _warn_if_short(rows: int, process: Process, training_rows: int) -> None:
    remembered = min(process.reach + process.skip, training_rows)
    states = [state for one in process.marginals for state in one.moving.values()]
    settling = max((max(_SETTLING_ROWS, 3 * state.longest_lag) for state in states), default=0)
    settling = max(settling, _SETTLING_ROWS * bool(process.movers))
    if rows < min(settling, training_rows // 2):
        errors.warn(
            f"The moving states start afresh in the first row of history, and its {rows} rows are too few for them to "
            "settle. Pass the whole series.",
            errors.DataWarning,
        )
    elif rows < remembered:
        errors.warn(
            f"The model remembers {process.reach + process.skip} rows, and history has {rows}. The forecast takes "
            "the rows before as unknown; pass more of them for a sharper one.",
            errors.DataWarning,
        )


def _imputed_rows(history: np.ndarray, training: np.ndarray) -> int:
    """How many first rows of the history have their empty cells imputed by the fit."""
    rows = len(training)
    return rows if np.array_equal(history[:rows], training, equal_nan=True) else 0


def _window(process: Process, values: np.ndarray, stop: int, further: int = 0) -> int:
    """The first row needed to compute the state at `stop`, and at the `further` rows before it."""
    first = 0 if process.memory is None else max(stop - process.memory - further, 0)
    while process.skip and first and np.isnan(values[first]).any():  # a difference starts from a known value
        first -= 1
    return first


def _regressors(estimate: Estimate, history: SeriesData, first: int, future: pd.Index, exog: Any) -> np.ndarray:
    """The regressors from row `first` of the history to the end of the future."""
    regressors, training = estimate.problem.spec.regressors, estimate.problem.spec.data
    if history is training:
        return np.vstack([regressors.matrix[first:], regressors.extend(future, exog, offset=len(training))])
    offset, past, past_exog = regressors.offset_of(history.index), history.index[first:], None
    if regressors.exog is not None and exog is not None:
        given = as_covariates(exog).to_frame()
        if not (is_dated(given.index) and is_dated(past)):
            if len(given) != len(history) + len(future):
                raise ValueError(
                    f"With history=, exog must cover it and the forecast: {len(history) + len(future)} rows, "
                    f"not {len(given)}."
                )
            parts = given.iloc[first : len(history)], given.iloc[len(history) :]
            past_exog, exog = (one if is_labelled(given.index) else one.reset_index(drop=True) for one in parts)
        elif set(given.columns) >= set(regressors.exog_names) and given.index.dtype == training.index.dtype:
            past_exog = given.combine_first(regressors.exog)[list(regressors.exog_names)]
        else:
            past_exog = given
    ahead = regressors.extend(future, exog, offset=offset + len(history))
    return np.vstack([regressors.extend(past, past_exog, offset=offset + first), ahead]) if len(past) else ahead


def _origin(
    estimate: Estimate, thetas: np.ndarray, values: np.ndarray, rows: slice, regressors: np.ndarray, lead: np.ndarray
) -> Origin:
    """The origin after some `rows` of a history, whose empty cells the fit imputed. `regressors` begin with them."""
    process, times, read = estimate.problem.process, estimate.problem.gaps[:, 1], values[rows]
    cells = np.flatnonzero((times >= rows.start) & (times < rows.stop)) if np.isnan(read).any() else np.empty(0, int)

    def states(draws: np.ndarray) -> np.ndarray:
        return process.last_states(
            read, thetas[draws][:, np.r_[: process.size, process.size + cells]], regressors[: len(read)]
        )

    columns = estimate.problem.spec.data.columns
    return Origin(process, columns, thetas[:, : process.size], states, len(read), lead, regressors[len(read) :])


def _drawn_origin(estimate: Estimate, values: np.ndarray, rows: slice, regressors: np.ndarray) -> Origin:
    """The same for every draw, with the rest of the history as its lead, and with the last imputed values."""
    first = max(rows.stop - RECENT_CELLS // values.shape[1], 0)
    series, times = estimate.problem.gaps.T
    imputed = times < min(rows.stop, _imputed_rows(values, estimate.problem.spec.data.values))
    estimate = estimate.with_drawn_gaps if imputed.any() else estimate
    origin = _origin(estimate, estimate.thetas, values, rows, regressors, values[rows.stop :])
    if not (cells := imputed & (times >= first)).any():
        return origin
    first = times[cells].min()
    recent = np.tile(values[first : rows.stop], (len(estimate.thetas), 1, 1))
    recent[:, times[cells] - first, series[cells]] = estimate.imputed[:, cells]
    return replace(origin, recent=recent)


def _started(process: Process, values: np.ndarray) -> int:
    """If a series starts late, the rows up to its first value, which only the likelihood's own filter can read."""
    return rows if (rows := int(process.starts(values).max())) > 1 else 0


def training_origin(estimate: Estimate, future: np.ndarray) -> Origin:
    """The origin at the end of the fitted rows, given the regressors of the rows after them."""
    spec = estimate.problem.spec
    values = spec.data.values
    stop = max(hidden_start(estimate.problem.process, values), _started(estimate.problem.process, values))
    first = _window(estimate.problem.process, values, stop)
    regressors = np.vstack([spec.regressors.matrix[first:], future])
    return _drawn_origin(estimate, values, slice(first, stop), regressors)


def _last_rows(estimate: Estimate, values: np.ndarray, first: int, stop: int, regressors: np.ndarray) -> LastRows:
    """The outlier check. `regressors` start at row `first`, and the fit imputed any empty cell before `stop`."""
    process, theta = estimate.problem.process, estimate.thetas.mean(axis=0, keepdims=True)
    settled = max(min(stop, len(values) - recent_rows(process.order)), 0) if process.memory is None else first
    settled = max(settled, _started(process, values))
    return LastRows(process, _origin(estimate, theta, values, slice(first, settled), regressors, values[:0]), settled)


def last_rows_check(estimate: Estimate) -> LastRows:
    """The outlier check of the training data."""
    process, spec = estimate.problem.process, estimate.problem.spec
    first = _window(process, spec.data.values, len(spec.data), recent_rows(process.order))
    return _last_rows(estimate, spec.data.values, first, len(spec.data), spec.regressors.matrix[first:])


def start(estimate: Estimate, horizon: int, history: Any = None, exog: Any = None, dates: Any = None) -> Start:
    """The arguments are those of `Fit.forecast`. It warns if the last rows are wildly improbable."""
    process, spec, past = estimate.problem.process, estimate.problem.spec, as_history(history, estimate)
    exog = None if exog is None else as_covariates(exog)
    future = forecast_index(past.index, horizon, dates, exog and exog.index)
    imputed = _imputed_rows(past.values, spec.data.values)
    stop = max(hidden_start(process, past.values), _started(process, past.values))
    if stop > imputed:
        stop = imputed + lead_start(past.values[imputed:], process.memory, stop - imputed)
    first, read = (_window(process, past.values, stop, further) for further in (0, recent_rows(process.order)))
    regressors = None
    with contextlib.suppress(ValueError):  # the check reads further back than the forecast, if the covariates reach
        regressors = _regressors(estimate, past, read, future, exog)
    if regressors is None:
        read, regressors = first, _regressors(estimate, past, first, future, exog)
    _last_rows(estimate, past.values, read, stop, regressors).warn(past, spec.data)
    origin = _drawn_origin(estimate, past.values, slice(first, stop), regressors[first - read :])
    return Start(estimate.problem, origin, past, future)
