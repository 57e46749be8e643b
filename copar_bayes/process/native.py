"""From the coordinates in which a process is fitted, such as tau, to its families' native parameters."""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import reads, routine, writes
from copar_bayes._kernels.kernel import run
from copar_bayes._kernels.number import LANES
from copar_bayes._kernels.special import normal
from copar_bayes.process.process import Process
from copar_bayes.vine import garch


def conversion_table(process: Process, size: int) -> np.ndarray:
    """One row for each block of parameters: its kernel, its start, its length, and the sign of its first element.

    Of the `size` coordinates, one in no block is its own parameter. Blocks are sorted by kernel, to share its calls.
    """
    blocks = [(one.to_native, process.slices["margin", j].start, 1) for j, one in enumerate(process.margins)]
    blocks += [(garch.TO_NATIVE, process.slices["garch", j].start, 1) for j in range(len(blocks)) if process.garch]
    blocks += [(one.family.from_tau, process.slices[pair].start, one.direction) for pair, one in process.links.items()]
    blocks += [(normal.to_logit, first, 1) for first in range(process.size, size)]
    rows = [(one.derivatives.slot, first, one.values.inputs, sign) for one, first, sign in blocks if one is not None]
    return np.array(sorted(rows), dtype=np.int64).reshape(-1, 4)


@routine(types.Tuple((writes(1), writes(2))), reads(2, types.int64), reads(1), brief=True)
def to_native(table: np.ndarray, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters, and for each its derivatives in the coordinates of its own block."""
    most = 1
    for block in range(len(table)):
        most = max(most, table[block, 2])
    theta, derivatives = coordinates.copy(), np.zeros((len(coordinates), most))
    inputs, outputs = np.empty((most, LANES)), np.empty((most * (1 + most), LANES))
    for i in range(len(theta)):
        derivatives[i, 0] = 1.0
    start = 0
    while start < len(table):
        slot, count, n = table[start, 0], table[start, 2], 0
        while n < LANES and start + n < len(table) and table[start + n, 0] == slot:
            for i in range(count):
                inputs[i, n] = coordinates[table[start + n, 1] + i]
            inputs[0, n] *= table[start + n, 3]
            n += 1
        run(slot, n, inputs, count, outputs, theta)
        for lane in range(n):
            first, sign = table[start + lane, 1], table[start + lane, 3]
            for i in range(count):
                theta[first + i] = outputs[i, lane]
                for k in range(count):
                    derivatives[first + i, k] = outputs[count + i * count + k, lane]
                derivatives[first + i, 0] *= sign
        start += n
    return theta, derivatives


def jacobian_columns(table: np.ndarray, size: int) -> np.ndarray:
    """The coordinate to which each derivative of `to_native` belongs."""
    firsts = np.arange(size)
    for _, first, count, _ in table:
        firsts[first : first + count] = first
    return np.minimum(firsts[:, None] + np.arange(table[:, 2].max(initial=1)), max(size - 1, 0))
