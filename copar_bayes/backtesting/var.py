"""The baseline "var", and the least squares that the other autoregressions share."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from copar_bayes.backtesting.normal import Normal, accumulated
from copar_bayes.backtesting.refits import Plan
from copar_bayes.backtesting.sample import Baseline, Sample

_LONGEST_ORDER = 8
_ROWS_PER_COEFFICIENT = 3  # an order with fewer rows than this for each coefficient is not tried


def design(y: np.ndarray, x: np.ndarray, order: int) -> np.ndarray:
    """For each row from `order` on: a one, its regressors, then the rows before it, the latest first."""
    lags = [y[order - lag : len(y) - lag] for lag in range(1, order + 1)]
    return np.column_stack([np.ones(len(y) - order), x[order:], *lags])


def least_squares(y: np.ndarray, x: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of `design` and the residuals, each with one column per series."""
    columns = design(y, x, order)
    # A regressor that varies only within the first lags cannot be told from the intercept, and gets no effect.
    used = np.r_[True, np.ptp(columns[:, 1:], axis=0) > 0]
    coefficients = np.zeros((len(used), y.shape[1]))
    coefficients[used] = np.linalg.lstsq(columns[:, used], y[order:], rcond=None)[0]
    return coefficients, y[order:] - columns @ coefficients


def order_by_aic(sample: Sample) -> int:
    """The order of the VAR with the lowest AIC. All orders are fitted to the same rows."""
    y = sample.standardised()
    x = sample.past_regressors()
    rows, series = y.shape
    longest = int(np.clip((rows // _ROWS_PER_COEFFICIENT - 1 - x.shape[1]) // series, 1, _LONGEST_ORDER))

    def aic(order: int) -> float:
        coefficients, residuals = least_squares(y[longest - order :], x[longest - order :], order)
        return len(residuals) * np.linalg.slogdet(residuals.T @ residuals)[1] + 2 * coefficients.size

    return min(range(longest + 1), key=aic)


@dataclass(frozen=True, eq=False)
class Var:
    """A VAR with an intercept, by least squares. Its normal forecasts take the estimates as true."""

    order: int | None  # None to choose it

    def settled(self, plan: Plan, training: slice) -> Var:
        return Var(order_by_aic(Sample(plan, training))) if self.order is None else self

    def fit(self, plan: Plan, training: slice) -> Baseline:
        from statsmodels.tsa.vector_ar.var_model import ma_rep

        sample = Sample(plan, training)
        order = order_by_aic(sample) if self.order is None else self.order
        series = len(plan.spec.margins)
        x = sample.past_regressors()
        coefficients, residuals = least_squares(sample.standardised(), x, order)
        fixed, lagged = np.split(coefficients, [1 + x.shape[1]])
        responses = ma_rep(lagged.reshape(order, series, series).transpose(0, 2, 1), plan.horizon - 1)
        covariance = residuals.T @ residuals / (len(residuals) - len(coefficients))
        # By (lag, series, shock): the effect on the levels of independent shocks with a variance of one.
        responses = sample.scale[:, None] * responses @ np.linalg.cholesky(covariance)
        responses = sample.cumulated(responses.swapaxes(1, 2)).swapaxes(1, 2)
        covariances = np.cumsum(responses @ responses.swapaxes(1, 2), axis=0)

        def forecast(sample: Sample, steps: int) -> Normal:
            recent = sample.standardised()[::-1][:order].ravel()
            means = fixed[0] + sample.future_regressors(steps) @ fixed[1:]
            for mean in means:
                mean += recent @ lagged
                recent = np.r_[mean, recent][: order * series]
            levels = sample.future_levels(sample.centre + sample.scale * means)
            return Normal(levels, covariances[:steps], sample.logged, functools.partial(accumulated, responses))

        return Baseline(sample, forecast)
