"""The integer table that tells the compiled routines which kernels and parameters a model has.

It has one row per series, then one per pair copula other than independence, in visiting order.
Since the structure is data, one compiled routine serves every model. -1 marks an absent part.
"""

from __future__ import annotations

import numpy as np

from copar_bayes._kernels.jit import inner

# Every row: the slots of three kernels, and where its parameters lie in the parameter vector.
VALUES, DERIVATIVES, INVERSE, FIRST, COUNT, OUTPUTS = range(6)
# A series: where its constants, its regression coefficients and its GARCH parameters start, and two more kernels.
CONSTANTS, LOCATION, SCALE, GARCH, TO_SCORE, TO_LOGIT = range(6, 12)
# Its filter: whether it takes logs and differences, and where the parameters of each moving state start.
LOG, DIFFERENCE, MOVING_LEVEL, MOVING_SEASON, MOVING_SCALE = range(12, 17)
# The rows in a season, the first rows that are only conditioned on, and the slots of the kernels that a filter needs.
PERIOD, SKIP, YARDSTICK, QUANTILE = range(17, 21)
# A pair: its key, and the signs of its rotation.
SOURCE, TARGET, LAG, SIGN_A, SIGN_B = range(6, 11)
WIDTH = 21

# A series' constants: the point about which regressors stretch it, the least scale that its ties allow, the value
# from which a simulation starts, and then those of its margin.
PIVOT, FLOOR, FIRST_VALUE, OWN = range(4)


@inner
def largest(table: np.ndarray, column: int) -> int:
    result = 0
    for row in range(len(table)):
        result = max(result, table[row, column])
    return result


@inner
def next_variance(score: float, variance: float, alpha: float, beta: float) -> float:
    """GARCH(1, 1) with a long-run variance of one."""
    return 1.0 - alpha - beta + alpha * score * score + beta * variance


@inner
def volatility_term(score: float, variance: float) -> float:
    """What the log density gains when a one-step normal score has this variance in place of one."""
    return 0.5 * (score * score * (1.0 - 1.0 / variance) - np.log(variance))
