"""A margin's log density and cdf in some consecutive rows of one series, and their adjoint."""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inlined, inner, reads, routine, writes
from copar_bayes._kernels.kernel import run
from copar_bayes._kernels.rows import add_vjp, put
from copar_bayes._kernels.table import COUNT, DERIVATIVES, OUTPUTS, Span, add_to_parameters, load_parameters
from copar_bayes.marginal.layout import CONSTANTS, COUNTED, LOWER, PLACE, POSITIONS, UPPER

PLACING_ROWS = 14  # the workspace of a kernel that places coarse cells: its 4 inputs, 2 outputs and 8 derivatives


@routine(types.void, reads(2), types.int64, types.int64, writes(2, types.int64))
def number_gaps(values: np.ndarray, size: int, skip: int, gaps: np.ndarray) -> None:
    """Set each empty cell's place in theta, which ends with them by series and time, and -1 for the other cells.

    With `skip`, the places before a series' first value move on by a row: see `Process.unscored`. The first entry is
    then -1 less the row of that value.
    """
    for j in range(len(gaps) - 1, -1, -1):
        for t in range(gaps.shape[1] - 1, -1, -1):
            size -= 1 if np.isnan(values[j, t]) else 0
            gaps[j, t] = size if np.isnan(values[j, t]) else -1
        first = 0
        while skip and first < gaps.shape[1] - 1 and np.isnan(values[j, first]):
            first += 1
            gaps[j, first], gaps[j, 0] = size + first - 1, -1 - first


@inlined
def side_of(value: float, lower: float, upper: float) -> float:
    """-1 on the floor, 1 on the ceiling, 2 past either, and otherwise 0."""
    margin = 4e-15 * abs(value)  # the limits of a logarithm lie just inside its bounds
    if value < lower - margin or value > upper + margin:
        return 2.0
    return -1.0 if value <= lower else 1.0 if value >= upper else 0.0


@inner
def _place(row: np.ndarray, gradient: bool, constants: np.ndarray, span: Span, rows: tuple) -> None:
    """Turn a margin's `taped` outputs into those of coarse cells, and likewise its derivatives.

    The derivative of the logit in the position follows the others.
    """
    values, taped, work = rows
    n, inputs, placed = span.n, 1 + row[COUNT], work[4:]
    lower, upper = constants[row[CONSTANTS] + LOWER], constants[row[CONSTANTS] + UPPER]
    for t in range(n):
        work[0, t], work[1, t], work[2, t] = taped[0, t], taped[1, t], side_of(values[t], lower, upper)
    put(work[3], span.data[row[POSITIONS], span.time :], 1.0, n)
    run(row[PLACE], n, work, 4, placed, constants)
    for output in range(2):
        put(taped[output], placed[output], 1.0, n)
    if gradient:
        for k in range(inputs):
            d_logp, d_logit = taped[2 + k], taped[2 + inputs + k]
            for t in range(n):
                a, b = d_logp[t], d_logit[t]
                d_logp[t], d_logit[t] = placed[2, t] * a + placed[3, t] * b, placed[6, t] * a + placed[7, t] * b
        put(taped[2 + 2 * inputs], placed[9], 1.0, n)


@inner
def observe(row: np.ndarray, slot: int, constants: np.ndarray, span: Span, series: int, rows: tuple) -> None:
    """Fill in the log densities and the logits. An empty cell has its logit in theta, and adds no density."""
    gaps, values, inputs, taped, logp, logits, work = rows
    gradient = slot == row[DERIVATIVES]
    z = span.data[series, span.time :]
    for t in range(span.n):
        inputs[0, t] = z[t] if gaps[t] < 0 else 1.0
    load_parameters(row, span, 0, inputs[1:])
    for t in range(span.n * row[COUNTED]):  # z is a factor on the mean
        work[0, t], work[1, t] = inputs[1, t], inputs[0, t]
        inputs[1, t] *= inputs[0, t]
        inputs[0, t] = values[t] if gaps[t] < 0 else 1.0
    run(slot, span.n, inputs, 1 + row[COUNT], taped, constants[row[CONSTANTS] :])
    for output in range(2 * row[COUNTED] * gradient):
        d_z, d_mean = taped[2 + output * (1 + row[COUNT])], taped[3 + output * (1 + row[COUNT])]
        for t in range(span.n):
            d_z[t], d_mean[t] = d_mean[t] * work[0, t], d_mean[t] * work[1, t]
    if row[PLACE] >= 0:
        _place(row, gradient, constants, span, (values, taped, work))
    for t in range(span.n):
        logp[t] = taped[0, t] if gaps[t] < 0 else 0.0
        # Outside the support the density is already zero, and an infinite logit would turn that into NaN.
        known = taped[1, t] if row[OUTPUTS] == 2 and taped[0, t] > -np.inf else 0.0
        logits[t] = known if gaps[t] < 0 else span.theta[gaps[t]]


@inner
def observe_back(
    row: np.ndarray, span: Span, series: int, gaps: np.ndarray, taped: np.ndarray, adjoints: np.ndarray
) -> None:
    """Carry the `adjoints` of the log densities and of the logits back to the parameters and the data."""
    inputs = 1 + row[COUNT]
    for t in range(span.n):
        if gaps[t] >= 0:
            span.d_theta[gaps[t]] += adjoints[1, t]
            adjoints[0, t] = adjoints[1, t] = 0.0
            for output in range(row[OUTPUTS] * (1 + inputs)):
                taped[output, t] = 0.0
        elif row[PLACE] >= 0:
            span.d_data[row[POSITIONS], span.time + t] += adjoints[1, t] * taped[2 + 2 * inputs, t]
    add_to_parameters(row, span, 0, 1, taped, adjoints[: row[OUTPUTS]])
    add_vjp(span.d_data[series, span.time :], 1.0, taped, adjoints[: row[OUTPUTS]], inputs, 0, span.n)
