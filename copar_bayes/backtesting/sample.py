"""The data as a baseline sees them, with the model's transforms and regressors; and the `Predictive` built on them."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copar_bayes.backtesting.normal import Normal
from copar_bayes.backtesting.refits import Plan
from copar_bayes.data.checks import is_constant
from copar_bayes.data.gaps import interpolated, known_span
from copar_bayes.forecasting.origin import Origin
from copar_bayes.marginal.transform import logs_where, takes_difference, takes_log


class Sample:
    """The rows of one fit, and any that it has read since. Arrays are by (row, series) or (row, regressor).

    They begin once every series has begun. A level is a value after any logarithm, and before any difference. If a
    series is differenced, all lose their first row. A regressor that is constant on the fit's rows has no effect to
    estimate, and is held at zero.
    """

    def __init__(self, plan: Plan, training: slice) -> None:
        spec = plan.spec
        plan.check_support(training)
        latest = max(known_span(column).start for column in spec.data.values[training].T)
        training = slice(training.start + latest, training.stop)
        self.values = spec.data.values[training]
        self.logged = np.array([takes_log(transform) for transform in spec.transforms])
        self.differenced = np.array([takes_difference(transform) for transform in spec.transforms])
        self.terms = spec.rows(training).regressors
        past = self.terms.matrix[-self.rows :]
        self.varying = np.array([not is_constant(column) for column in past.T], bool)
        known = np.vstack([past, plan.regressors_after(training, self.terms)])
        self._regressors = known[:, self.varying] / past[:, self.varying].std(axis=0)
        self.centre = self.transformed().mean(axis=0)
        self.scale = self.transformed().std(axis=0)
        if not (self.scale > 0).all():
            raise ValueError("A series is constant on the rows of this fit.")

    def extend(self, rows: np.ndarray) -> Sample:
        longer = copy.copy(self)
        longer.values = np.vstack([self.values, rows])
        return longer

    @property
    def rows(self) -> int:
        """The number of rows that are left after the transforms."""
        return len(self.values) - int(self.differenced.any())

    def levels(self) -> np.ndarray:
        """The values after any logarithm, with empty cells interpolated."""
        return np.column_stack([interpolated(column) for column in logs_where(self.logged, self.values).T])

    def transformed(self) -> np.ndarray:
        levels = self.levels()
        return levels[1:] - self.differenced * levels[:-1] if self.differenced.any() else levels

    def standardised(self) -> np.ndarray:
        """The transformed values, less their mean on the fit's rows and over their standard deviation there."""
        return (self.transformed() - self.centre) / self.scale

    def past_regressors(self) -> np.ndarray:
        return self._regressors[: self.rows]

    def future_regressors(self, steps: int) -> np.ndarray:
        return self._regressors[self.rows :][:steps]

    def cumulated(self, changes: np.ndarray, axis: int = 0) -> np.ndarray:
        """Transformed values summed along the `axis` of time, in the series that are differenced."""
        return np.where(self.differenced, np.cumsum(changes, axis=axis), changes)

    def future_levels(self, transformed: np.ndarray) -> np.ndarray:
        """The next levels, if the transformed values are these."""
        return self.differenced * self.levels()[-1] + self.cumulated(transformed)


class Baseline(NamedTuple):
    """A fitted baseline, which makes its forecast of some steps from the sample."""

    sample: Sample
    forecast: Callable[[Sample, int], Normal | Origin]

    def extend(self, rows: np.ndarray) -> Baseline:
        return self._replace(sample=self.sample.extend(rows))

    def simulate(self, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.forecast(self.sample, steps).simulate(steps, count, rng)

    def score(self, actual: np.ndarray, count: int, prob: float, rng: np.random.Generator) -> np.ndarray:
        return self.forecast(self.sample, len(actual)).score(actual, count, prob, rng)
