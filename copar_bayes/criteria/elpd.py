"""Estimates of the expected log predictive density, from log-likelihood terms by (draw, time)."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from copar_bayes._utils import compat

_SHORTEST_TAIL = 5
_CONSTANT = 1e-9  # log weights that differ by less are equal, as far as any estimate can tell
_FLOOR = -700.0  # the exponential of anything lower underflows


def log_mean(terms: np.ndarray, log_weights: np.ndarray | None = None) -> np.ndarray:
    """The log of the mean over draws of exp(terms), with normalised log weights if given."""
    return logsumexp(terms + (-math.log(len(terms)) if log_weights is None else log_weights), axis=0)


def standard_error(pointwise: np.ndarray) -> float:
    """The standard error of a sum of terms, taken as independent."""
    with np.errstate(invalid="ignore"):
        return math.sqrt(len(pointwise) * np.var(pointwise))


def reliable_k(draws: int) -> float:
    """The largest Pareto k at which importance sampling with this many draws can be trusted."""
    return min(1 - 1 / math.log10(max(draws, 10)), 0.7)


def smooth(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised Pareto-smoothed log weights and their k: 0 for equal weights, infinite if no tail can be fitted."""
    draws = len(log_weights)
    top = log_weights.max()
    if not np.isfinite(top) or top - log_weights.min() < _CONSTANT:
        return np.full(draws, -math.log(draws)), 0.0 if np.isfinite(top) else math.inf
    shifted = np.maximum(log_weights - top, _FLOOR)
    cutoff = np.sort(shifted)[-1 - int(min(draws / 5, 3 * math.sqrt(draws)))]
    tail = shifted[shifted > cutoff]  # a repeated draw at the cutoff stays out of the tail
    if len(tail) >= _SHORTEST_TAIL and np.quantile(tail, 0.25, method="lower") > tail.min():
        with np.errstate(all="ignore"):  # overflows of negligible terms
            smoothed, k = compat.smooth_tail(shifted, len(tail))
        if math.isfinite(k):
            return smoothed, k
    return shifted - log_mean(shifted) - math.log(draws), math.inf


def loo(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each term's leave-one-out log density, and its Pareto k."""
    elpd, shapes = np.empty((2, terms.shape[1]))
    for time, column in enumerate(terms.T):
        log_weights, shapes[time] = smooth(-column)
        elpd[time] = log_mean(column, log_weights)
    return elpd, shapes


def waic(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each term's log density less its penalty, and that penalty: its variance over draws."""
    penalty = terms.var(axis=0)
    return log_mean(terms) - penalty, penalty


def stacking_weights(pointwise: np.ndarray) -> np.ndarray:
    """The mixture of models with the best log score, from their log densities by (time, model)."""
    pointwise = pointwise[np.isfinite(pointwise.max(axis=1))]  # a row that every model rules out favours none
    densities = np.exp(pointwise - pointwise.max(axis=1, keepdims=True))
    count = pointwise.shape[1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # The penalty on the sum stands in for the constraint: it makes the best positive weights add up to one.
        mixture = densities @ weights + 1e-300
        return len(mixture) * weights.sum() - np.log(mixture).sum(), len(mixture) - (1 / mixture) @ densities

    start = np.full(count, 1 / count)
    bounds = [(1e-12, 1.0)] * count
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-8}).x
    found[found < 1e-10] = 0.0
    return found / found.sum()
