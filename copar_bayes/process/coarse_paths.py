"""A coarse cell in many paths at once, when its value is given.

Its interval goes through the vine end by end. The path's noise then picks its position inside, as in the
simulator of Geweke, Hajivassiliou and Keane. The probability of the interval is that path's weight.
"""

from __future__ import annotations

import numpy as np

from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import run
from copar_bayes._kernels.rows import fill, put
from copar_bayes._kernels.table import COUNT, FIRST, Batch
from copar_bayes.families.margins.coarse import FAR
from copar_bayes.marginal.layout import CONSTANTS, COUNTED, DRAW, LOWER, PLACE, UPPER
from copar_bayes.marginal.observation import side_of
from copar_bayes.vine.compiled import INVERT, PEEK, visit_row

WORK_ROWS = 7


@inner
def run_count(row: np.ndarray, column: int, given: np.ndarray, factors: np.ndarray, batch: Batch) -> None:
    """Run a kernel of a count's margin, with each path's own factor on the mean."""
    n, parameters, inputs, outputs = batch
    put(inputs[0], given, 1.0, n)
    for p in range(row[COUNT]):
        for i in range(n):
            inputs[1 + p, i] = parameters[row[FIRST] + p, i] * (1.0 if p else factors[i])
    run(row[column], n, inputs, 1 + row[COUNT], outputs, given)


@inner
def any_coarse(row: np.ndarray, constants: np.ndarray, values: np.ndarray, sides: np.ndarray, n: int) -> bool:
    """Whether the cell is coarse in any path. If it can be, this fills in the `sides`."""
    found = row[COUNTED] > 0
    for i in range(n if row[PLACE] >= 0 else 0):
        sides[i] = side_of(values[i], constants[row[CONSTANTS] + LOWER], constants[row[CONSTANTS] + UPPER])
        found |= sides[i] != 0.0
    return found


@inner
def pin_coarse(row: np.ndarray, pairs: np.ndarray, target: int, elapsed: int, batch: Batch, rows: tuple) -> None:
    """Condition the vine on a cell whose margin has just left its results in `batch.outputs`.

    The vine's `logp` comes in as the log Jacobian, and goes out as the cell's term. `drawn` gets the one-step logit,
    and `middle` the score of the middle of the interval. In a path where the cell is not coarse, its ends are equal.
    """
    vine, sides, noise, variance, drawn, middle, work = rows
    logit, logp = vine[3], vine[4]
    n, outputs = batch.n, batch.outputs
    placing, ends, density = work[:4], work[4:6], work[6]
    for i in range(n):
        placing[0, i], placing[1, i], placing[2, i] = outputs[0, i], outputs[1, i], sides[i]
    for end in range(2):
        fill(placing[3], FAR if end else -FAR, n)
        run(row[PLACE], n, placing, 4, outputs, sides)
        for i in range(n):
            logit[i] = outputs[1, i] if outputs[0, i] > -np.inf else 0.0
            logp[i] += 0.0 if end else outputs[0, i]
        visit_row(pairs, target, elapsed, np.int64(PEEK), batch, vine)
        put(ends[end], logit, 1.0, n)
        if not end:
            put(density, logp, 1.0, n)
    for i in range(n):
        placing[0, i], placing[1, i] = ends[0, i], ends[1, i]
        placing[2, i], placing[3, i] = noise[i], variance[i] ** 0.5
    run(row[DRAW], n, placing, 4, outputs, sides)
    for i in range(n):
        coarse = (row[COUNTED] > 0 or sides[i] != 0.0) and density[i] > -np.inf
        logp[i] = outputs[0, i] if coarse else density[i]
        logit[i] = drawn[i] = outputs[1, i] if coarse else ends[0, i]
        middle[i] = outputs[2, i] if coarse else np.nan
    visit_row(pairs, target, elapsed, np.int64(INVERT), batch, vine)
