"""The data as a baseline sees them: with the model's transforms and regressors, and with empty cells filled in."""

from __future__ import annotations

import numpy as np

from copar_bayes.backtesting.predictive import logs_where
from copar_bayes.backtesting.refits import Plan
from copar_bayes.data.checks import is_constant
from copar_bayes.data.series import interpolated
from copar_bayes.marginal.transform import takes_difference, takes_log


class Sample:
    """The rows from the start of one fit on. Arrays are by (row, series) or (row, regressor).

    A level is a value after any logarithm, and before any difference. If a series is differenced, all lose their
    first row. A regressor that is constant on the fit's rows has no effect to estimate, and is held at zero.
    """

    def __init__(self, plan: Plan, training: slice) -> None:
        spec = plan.spec
        self.plan = plan
        self.training = training
        self.logged = np.array([takes_log(transform) for transform in spec.transforms])
        self.differenced = np.array([takes_difference(transform) for transform in spec.transforms])
        self.first = training.start + int(self.differenced.any())  # the first row that has all its values
        self.rows = training.stop - self.first

        self.terms = spec.rows(training).regressors
        later = slice(training.stop, training.stop + plan.refit_every + plan.horizon - 1)
        exog = None if spec.regressors.exog is None else spec.regressors.exog.iloc[later]
        future = self.terms.extend(spec.data.index[later], exog, offset=len(self.terms.matrix))
        past = self.terms.matrix[-self.rows :]
        self.varying = np.array([not is_constant(column) for column in past.T], bool)
        self._regressors = np.vstack([past, future])[:, self.varying] / past[:, self.varying].std(axis=0)

        values = self.transformed(training.stop)
        self.centre = values.mean(axis=0)
        self.scale = values.std(axis=0)
        if not (self.scale > 0).all():
            raise ValueError("A series is constant on the rows of this fit.")

    def levels(self, row: int) -> np.ndarray:
        """The levels before this row, with empty cells interpolated among them."""
        self.plan.check_logs(slice(self.training.start, row))
        levels = logs_where(self.logged, self.plan.spec.data.values[self.training.start : row])
        return np.column_stack([interpolated(column) for column in levels.T])

    def transformed(self, row: int) -> np.ndarray:
        """The values before this row, after their transforms."""
        levels = self.levels(row)
        return levels[1:] - self.differenced * levels[:-1] if self.differenced.any() else levels

    def standardised(self, row: int) -> np.ndarray:
        """The same, less their mean on the fit's rows and over their standard deviation there."""
        return (self.transformed(row) - self.centre) / self.scale

    def past_regressors(self, row: int) -> np.ndarray:
        """The regressors on the rows of `transformed`."""
        return self._regressors[: row - self.first]

    def future_regressors(self, row: int) -> np.ndarray:
        """The regressors over the horizon that starts at this row."""
        return self._regressors[row - self.first :][: len(self.plan.actual(row))]

    def future_levels(self, row: int, transformed: np.ndarray) -> np.ndarray:
        """The levels from this row on, if the transformed values are these."""
        return np.where(self.differenced, self.levels(row)[-1] + np.cumsum(transformed, axis=0), transformed)

    def level_covariances(self, responses: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The covariance of the levels at each step, from that of the shocks.

        `responses` is the effect of a shock on the transformed values, by (lag, series, shock).
        """
        responses = np.where(self.differenced[:, None], np.cumsum(responses, axis=0), responses)
        return np.cumsum(responses @ covariance @ responses.transpose(0, 2, 1), axis=0)
