"""The rows of integers that tell compiled routines which kernel to run, and on which parameters.

A model's structure is such data, so one compiled routine serves every model. -1 marks an absent part.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import Formula, run
from copar_bayes._kernels.rows import add_vjp, fill, put, summed_vjp

# The slots of three kernels, the number of outputs, and where the parameters lie in the parameter vector.
VALUES, DERIVATIVES, INVERSE, OUTPUTS, FIRST, COUNT = range(6)
# A bit mask of the parameters that vary over time, and the index in the data of the first of them.
VARYING, FIRST_VARYING = range(6, 8)
OWN = 8  # the columns from here on differ between kinds of row
WIDTH = 20


def empty_table(rows: int) -> np.ndarray:
    table = np.full((rows, WIDTH), -1)
    table[:, VARYING] = 0
    return table


def fill_row(row: np.ndarray, place: slice, formula: Formula, inverse: Formula, columns: Collection[int]) -> None:
    """Store the parameters' place, and the slots of the kernels in these `columns`. No other kernel is compiled."""
    row[[OUTPUTS, FIRST, COUNT]] = formula.values.outputs, place.start, place.stop - place.start
    kernels = {VALUES: formula.values, DERIVATIVES: formula.derivatives, INVERSE: inverse.values}
    for column in columns:
        row[column] = kernels[column].slot


@inner
def largest(table: np.ndarray, column: int) -> int:
    result = 0
    for row in range(len(table)):
        result = max(result, table[row, column])
    return result


class Span(NamedTuple):
    """`n` consecutive rows from `time` on, with the parameters and the data, and the gradients in both."""

    time: int
    n: int
    theta: np.ndarray
    data: np.ndarray  # by (series or parameter, time)
    d_theta: np.ndarray
    d_data: np.ndarray


@inner
def load_parameters(row: np.ndarray, span: Span, lag: int, inputs: np.ndarray) -> None:
    """Put a kernel's parameters into `inputs`, for the rows of a span after the first `lag`."""
    varying = row[FIRST_VARYING]
    for p in range(row[COUNT]):
        if row[VARYING] >> p & 1:
            put(inputs[p], span.data[varying, span.time + lag :], 1.0, span.n - lag)
            varying += 1
        else:
            fill(inputs[p], span.theta[row[FIRST] + p], span.n - lag)


@inner
def add_to_parameters(
    row: np.ndarray, span: Span, lag: int, given: int, taped: np.ndarray, adjoints: np.ndarray
) -> None:
    """The adjoint of `load_parameters`, for a kernel that takes `given` other inputs first."""
    inputs, varying = given + row[COUNT], row[FIRST_VARYING]
    for p in range(row[COUNT]):
        if row[VARYING] >> p & 1:
            add_vjp(span.d_data[varying, span.time + lag :], 1.0, taped, adjoints, inputs, given + p, span.n - lag)
            varying += 1
        else:
            span.d_theta[row[FIRST] + p] += summed_vjp(taped, adjoints, inputs, given + p, span.n - lag)


class Batch(NamedTuple):
    """`n` paths in one row, with their parameters and room for a kernel's work. Arrays have the paths last."""

    n: int
    parameters: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray


@inner
def run_on_paths(row: np.ndarray, column: int, given: int, batch: Batch, constants: np.ndarray) -> None:
    """Run one of a row's kernels on the first `given` inputs of a batch, and each path's own parameters."""
    for p in range(row[COUNT]):
        put(batch.inputs[given + p], batch.parameters[row[FIRST] + p], 1.0, batch.n)
    run(row[column], batch.n, batch.inputs, given + row[COUNT], batch.outputs, constants)
