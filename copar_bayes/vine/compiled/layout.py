"""The integer table that tells the compiled routines which kernels and parameters a model has.

It has one row per series, then one per pair copula other than independence, in visiting order.
Since the structure is data, one compiled routine serves every model. -1 marks an absent part.
"""

from __future__ import annotations

import numpy as np

from copar_bayes._kernels.jit import inner

# Every row: the slots of three kernels, and where its parameters lie in the parameter vector.
VALUES, DERIVATIVES, INVERSE, FIRST, COUNT, OUTPUTS = range(6)
# A series: where its constants, its regression coefficients and its GARCH parameters start.
CONSTANTS, LOCATION, SCALE, GARCH, TO_SCORE, TO_LOGIT = range(6, 12)
# A pair: its key, and the signs of its rotation.
SOURCE, TARGET, LAG, SIGN_A, SIGN_B = range(6, 11)
WIDTH = 12


@inner
def largest(table: np.ndarray, column: int) -> int:
    result = 0
    for row in range(len(table)):
        result = max(result, table[row, column])
    return result


@inner
def regression(first: int, theta: np.ndarray, regressors: np.ndarray, time: int) -> float:
    total = 0.0
    if first >= 0:
        for column in range(regressors.shape[1]):
            total += theta[first + column] * regressors[time, column]
    return total


@inner
def standardise(y: float, location: float, log_scale: float, pivot: float) -> float:
    """The value that the margin describes, once the regressors' shift and stretch about `pivot` are undone."""
    return y - location if log_scale == 0.0 else pivot + (y - location - pivot) * np.exp(-log_scale)


@inner
def restore(value: float, location: float, scale: float, pivot: float) -> float:
    """The inverse of `standardise`."""
    return pivot + (value - pivot) * scale + location


@inner
def next_variance(score: float, variance: float, alpha: float, beta: float) -> float:
    """GARCH(1, 1) with a long-run variance of one."""
    return 1.0 - alpha - beta + alpha * score * score + beta * variance


@inner
def volatility_term(score: float, variance: float) -> float:
    """What the log density gains when a one-step normal score has this variance in place of one."""
    return 0.5 * (score * score * (1.0 - 1.0 / variance) - np.log(variance))
