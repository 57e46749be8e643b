"""Where a forecast starts: each parameter draw with its state at the end of a history."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.data.alignment import warn_of_other_spacing
from copar_bayes.data.checks import check_positive
from copar_bayes.data.placement import placed
from copar_bayes.data.regressors import as_covariates
from copar_bayes.data.series import SeriesData, as_series, convert
from copar_bayes.data.times import future_index, is_dated
from copar_bayes.forecasting.improbable import recent_rows, warn_of_last_rows
from copar_bayes.inference.estimate import Estimate
from copar_bayes.specification.checks import check_logarithm
from copar_bayes.process.process import Paths, Process

_SETTLING_ROWS = 60


@dataclass(frozen=True, eq=False)
class Origin:
    """The start of paths that cover `lead` and then `index`.

    `lead` holds the last rows of a history from its first empty cell that the fit did not impute; usually it has
    none. They are simulated with their known cells pinned.
    """

    process: Process
    thetas: np.ndarray  # by (draw, parameter)
    states: np.ndarray  # by draw
    elapsed: int
    history: SeriesData
    lead: np.ndarray
    index: pd.Index
    regressors: np.ndarray  # for the lead and the future

    def simulate(self, draw: np.ndarray, noise: np.ndarray, pins: np.ndarray | None = None) -> Paths:
        """Paths over as many steps as `noise` has, path i from the parameter draw `draw[i]`."""
        regressors = self.regressors[: noise.shape[1]]
        options = {"state": self.states[draw], "elapsed": self.elapsed, "regressors": regressors, "pins": pins}
        return self.process.simulate(self.thetas, draw, noise, **options)  # type: ignore[arg-type]

    def evenly(self, noise: np.ndarray, pins: np.ndarray) -> Paths:
        """The same, from evenly spaced parameter draws."""
        return self.simulate(np.arange(len(noise)) * len(self.thetas) // len(noise), noise, pins)

    def spread(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A parameter draw for each of `count` paths, using all about equally often."""
        return np.resize(rng.permutation(len(self.thetas)), count)

    def after(self, draw: np.ndarray, paths: Paths) -> Origin:
        """The origin at the end of these paths, each of which becomes a draw."""
        steps = paths.values.shape[1]
        ahead = max(steps - len(self.lead), 0)
        return dataclasses.replace(
            self,
            thetas=self.thetas[draw],
            states=paths.state,
            elapsed=self.elapsed + steps,
            lead=self.lead[steps:],
            index=self.index[ahead:],
            regressors=self.regressors[steps:],
        )


def as_history(history: Any, estimate: Estimate) -> SeriesData:
    """A user's history with the columns of the fit, by name or, if it has no names, by position."""
    spec = estimate.problem.spec
    if history is None:
        return spec.data
    columns = spec.data.columns
    if isinstance(history, pd.DataFrame):  # other columns may hold anything
        unused = [name for name in history if name not in columns and history[name].dtype.kind in "biuf"]
        history = history.drop(columns=unused) if all(name in history for name in columns) else history
    data = convert(history)
    if set(columns) <= set(data.columns):
        data = data.select(columns)
    elif data.columns == tuple(range(len(columns))):
        data = SeriesData(data.values, columns, data.index)
    else:
        raise ValueError(f"history needs the columns {list(columns)} of the fit, but has {list(data.columns)}.")
    data = as_series(data, allow_missing=spec.impute)
    process = estimate.problem.process
    if process.skip and np.isnan(data.values[0]).any():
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
    for j, (margin, own_filter) in enumerate(zip(process.margins, process.filters, strict=True)):
        if own_filter.log:
            check_logarithm(data, j, "Give values in the units of the data: the model takes their logarithm itself.")
        elif margin.positive and not own_filter.difference:
            check_positive(data, j, margin.name)


def _warn_if_short(rows: int, process: Process, training_rows: int) -> None:
    remembered = len(process.margins) * process.order
    settling = max(max(_SETTLING_ROWS, 3 * one.period) if one.states else 0 for one in process.filters)
    if rows < min(settling, training_rows // 2):
        errors.warn(
            f"The moving states start afresh in the first row of history, and its {rows} rows are too few for them to "
            "settle. Pass the whole series.",
            errors.DataWarning,
        )
    elif rows < remembered + process.skip:
        errors.warn(
            f"The model remembers {remembered + process.skip} rows (series x order), and history has {rows}. The forecast "
            "takes the rows before as unknown; pass more of them for a sharper one.",
            errors.DataWarning,
        )


def _imputed_rows(history: SeriesData, training: SeriesData) -> int:
    """How many first rows of the history have their empty cells imputed by the fit."""
    rows = len(training)
    return rows if np.array_equal(history.values[:rows], training.values, equal_nan=True) else 0


def _span(history: SeriesData, imputed: int, memory: int | None) -> tuple[int, int]:
    """The rows that decide the state, ending where an empty cell that still matters begins the lead."""
    stop = len(history)
    for row in reversed(imputed + np.flatnonzero(np.isnan(history.values[imputed:]).any(axis=1))):
        if memory is not None and stop - row > memory:
            break
        stop = int(row)
    return 0 if memory is None else max(stop - memory, 0), stop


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
            past_exog, exog = given.iloc[first : len(history)], given.iloc[len(history) :]
        elif list(given.columns) == list(regressors.exog_names) and given.index.dtype == training.index.dtype:
            past_exog = given.combine_first(regressors.exog)[given.columns]
        else:
            past_exog = given
    ahead = regressors.extend(future, exog, offset=offset + len(history))
    return np.vstack([regressors.extend(past, past_exog, offset=offset + first), ahead]) if len(past) else ahead


def _states(estimate: Estimate, rows: np.ndarray, first: int, thetas: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """The state of each of `thetas` after these rows of a history, which begin at its row `first`."""
    vine, times = estimate.problem.process, estimate.problem.gaps[:, 1]
    cells = np.flatnonzero((times >= first) & (times < first + len(rows))) if np.isnan(rows).any() else np.empty(0, int)
    return process.last_states(rows, thetas[:, np.r_[: process.size, process.size + cells]], regressors[: len(rows)])


def _check_last_rows(estimate: Estimate, history: SeriesData, first: int, stop: int, regressors: np.ndarray) -> None:
    """At the posterior mean. `regressors` begin at row `first`, and the rows before `stop` have no open cell."""
    process, theta, state = estimate.problem.process, estimate.thetas.mean(axis=0), None
    if process.memory is None and (settled := min(stop, len(history) - recent_rows(process.order))) > 0:
        state = _states(estimate, history.values[:settled], 0, theta[None], regressors)
        first, regressors = settled, regressors[settled:]
    warn_of_last_rows(process, theta, history, first, regressors, state, estimate.problem.spec.data)


def check_training_rows(estimate: Estimate) -> None:
    """Warn if the last rows of a fit's own data are wildly improbable under it."""
    spec, process = estimate.problem.spec, estimate.problem.process
    first = 0 if process.memory is None else max(len(spec.data) - process.memory - recent_rows(process.order), 0)
    _check_last_rows(estimate, spec.data, first, len(spec.data), spec.regressors.matrix[first:])


def origin(
    estimate: Estimate, history: SeriesData, horizon: int, draws: np.ndarray, *, exog: Any = None, dates: Any = None
) -> Origin:
    """The origin of the parameter draws numbered `draws`, after a checked history. Warns if its last rows are wild."""
    vine, spec = estimate.problem.process, estimate.problem.spec
    future = future_index(history.index, horizon, dates)
    first, stop = _span(history, _imputed_rows(history, spec.data), process.memory)
    # The check reads further back than the forecast, unless that would ask for more of the user's covariates.
    read = first if spec.regressors.exog_names and history is not spec.data else max(first - recent_rows(process.order), 0)
    regressors = _regressors(estimate, history, read, future, exog)
    _check_last_rows(estimate, history, read, stop, regressors)
    thetas = estimate.thetas[draws]
    states = _states(estimate, history.values[first:stop], first, thetas, regressors[first - read :])
    lead = history.values[stop:]
    return Origin(process, thetas[:, : process.size], states, stop, history, lead, future, regressors[stop - read :])
