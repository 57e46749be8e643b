"""A margin's log density and cdf in some consecutive rows of one series, and their adjoint."""

from __future__ import annotations

import numpy as np

from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import run
from copar_bayes._kernels.rows import add_vjp
from copar_bayes._kernels.table import COUNT, OUTPUTS, Span, add_to_parameters, load_parameters
from copar_bayes.marginal.layout import CONSTANTS


@inner
def number_gaps(values: np.ndarray, size: int, gaps: np.ndarray) -> None:
    """Set each empty cell's place in theta, which ends with them by series and time, and -1 for the other cells."""
    for j in range(len(gaps) - 1, -1, -1):
        for t in range(gaps.shape[1] - 1, -1, -1):
            size -= 1 if np.isnan(values[j, t]) else 0
            gaps[j, t] = size if np.isnan(values[j, t]) else -1


@inner
def observe(row: np.ndarray, slot: int, constants: np.ndarray, span: Span, series: int, rows: tuple) -> None:
    """Fill in the log densities and the logits. An empty cell has its logit in theta, and adds no density."""
    gaps, inputs, taped, logp, logits = rows
    z = span.data[series, span.time :]
    for t in range(span.n):
        inputs[0, t] = z[t] if gaps[t] < 0 else 1.0
    load_parameters(row, span, 0, inputs[1:])
    run(slot, span.n, inputs, 1 + row[COUNT], taped, constants[row[CONSTANTS] :])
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
    add_to_parameters(row, span, 0, 1, taped, adjoints[: row[OUTPUTS]])
    add_vjp(span.d_data[series, span.time :], 1.0, taped, adjoints[: row[OUTPUTS]], inputs, 0, span.n)
