"""The work of a backtest, cut into tasks: one fit, and the forecasts from the origins until the next."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.backtesting.predictive import simulated_forecasts
from copar_bayes.data.times import is_dated
from copar_bayes.forecasting.origin import Origin, origin
from copar_bayes.inference import diagnostics, methods
from copar_bayes.inference.selection import select
from copar_bayes.specification.options import check_data
from copar_bayes.specification.specification import Specification

# From the number of the first row to forecast, and a generator, to the array that `predictive` describes.
Predict = Callable[[int, np.random.Generator], np.ndarray]


@dataclass(frozen=True, eq=False)
class Plan:
    """What every model of a backtest shares. `spec` holds all the rows."""

    spec: Specification
    start: int
    horizon: int
    window: int | None
    refit_every: int
    draws: int
    prob: float
    seed: int

    @property
    def blocks(self) -> list[range]:
        """The first rows forecast, grouped by the fit that they use."""
        rows = range(self.start, len(self.spec.data))
        return [rows[first : first + self.refit_every] for first in range(0, len(rows), self.refit_every)]

    def before(self, row: int) -> slice:
        """The rows of a fit whose first forecast is of this row."""
        return slice(0 if self.window is None else row - self.window, row)

    def actual(self, row: int) -> np.ndarray:
        return self.spec.data.values[row : row + self.horizon]

    def generator(self, row: int, purpose: int) -> np.random.Generator:
        """One that depends neither on the other origins nor on where the task runs."""
        return np.random.default_rng([self.seed, row, purpose])


class Forecaster(Protocol):
    """A model that a backtest can score. It pickles."""

    def settled(self, plan: Plan) -> Forecaster:
        """The same model with its families chosen on the rows before the start."""

    def fit(self, plan: Plan, training: slice) -> Predict:
        """Fit these rows. The result is called for consecutive rows, from the first one after them."""


@dataclass(frozen=True, eq=False)
class Copar:
    spec: Specification
    method: str
    options: Mapping[str, Any]

    def settled(self, plan: Plan) -> Copar:
        fixed = select(self.spec.rows(plan.before(plan.start))).fixed
        return dataclasses.replace(self, spec=fixed.replace(data=self.spec.data, regressors=self.spec.regressors))

    def fit(self, plan: Plan, training: slice) -> Predict:
        spec, data, exog = self.spec.rows(training), self.spec.data, self.spec.regressors.exog
        check_data(spec)
        rng = plan.generator(training.stop, 0)
        estimate = methods.estimate(select(spec), self.method, random_seed=rng, **self.options)
        if self.method == "nuts" and (failure := diagnostics.convergence_failure(estimate)):
            errors.warn(failure, errors.ConvergenceWarning)
        draws = estimate.spaced(plan.draws)
        end = min(training.stop + plan.refit_every + plan.horizon - 1, len(data))
        ready: dict[int, Origin] = {}

        def afresh(row: int) -> Origin:
            stop = min(end, row + limits.MAX_HORIZON)
            history = spec.data if row == training.stop else data.rows(slice(training.start, row))
            known = None if exog is None else exog.iloc[row if history is spec.data else training.start : stop]
            dates = data.index[row:stop] if is_dated(data.index) else None
            return origin(estimate, history, stop - row, draws, exog=known, dates=dates)

        def predict(row: int, rng: np.random.Generator) -> np.ndarray:
            # Taking in one row costs far less than reading the whole history again with every draw.
            last, new, actual = ready.pop(row - 1, None), data.values[row - 1 : row], plan.actual(row)
            if last is None or len(last.lead) or len(last.index) <= len(actual) or np.isnan(new).any():
                ready[row] = afresh(row)
            else:
                every = np.arange(len(draws))
                ready[row] = last.after(every, last.simulate(every, np.zeros((len(draws), *new.shape)), new))
            return simulated_forecasts(ready[row], actual, plan.draws, plan.prob, rng)

        return predict


def describe_error(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def run_block(forecaster: Forecaster, plan: Plan, rows: range) -> list[np.ndarray | str]:
    """The forecasts from each origin of one fit, or what went wrong there."""
    predict = forecaster.fit(plan, plan.before(rows[0]))
    results: list[np.ndarray | str] = []
    for row in rows:
        try:
            results.append(predict(row, plan.generator(row, 1)))
        except Exception as error:
            results.append(describe_error(error))
    return results
