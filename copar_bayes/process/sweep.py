"""The log density and its gradient, by one sweep forward and one back: the filter, the margins, then the vine.

With m series and order k, a row depends on the m k before it. So long series are cut into blocks that overlap by that
much. This is exact, and it keeps the tape of the copulas' derivatives small, and of one size for any length.
"""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes._kernels.kernel import padded, run
from copar_bayes._kernels.rows import add, fill, put
from copar_bayes._kernels.table import COUNT, DERIVATIVES, FIRST, OUTPUTS, VALUES, Span, largest
from copar_bayes.marginal.compiled import run_filter, run_filter_back
from copar_bayes.marginal.layout import SKIP
from copar_bayes.marginal.observation import PLACING_ROWS, number_gaps, observe, observe_back
from copar_bayes.process.sections import sections
from copar_bayes.vine import moving
from copar_bayes.vine.compiled import Block, visit_pairs, visit_pairs_back
from copar_bayes.vine.garch import add_volatility

_BLOCK = 1024
# Blocks are shortened so that the tape has at most twice this many numbers, which is under 32 MB. Beyond that size,
# glibc takes the memory from the system anew on every call, and the page faults cost more than the copulas.
# The tape can still be larger: a block is at least eight overlaps long, and there is only one if the vine
# forgets nothing, as with GARCH or moving dependence.
_TAPE = 1_800_000


@inner
def _lay_out_tape(table: np.ndarray, given: int, rows: int, starts: np.ndarray) -> int:
    """Give each kernel's outputs and their derivatives a start on a tape that has `rows` so far. Returns its length."""
    for index in range(len(table)):
        starts[index] = rows
        rows += table[index, OUTPUTS] * (1 + given + table[index, COUNT])
    return rows


@routine(
    types.Tuple((writes(2), writes(2), writes(2), writes(2), writes(1), writes(1), writes(2))),
    *(reads(2, types.int64), reads(1), reads(2), reads(2), types.int64, reads(1), reads(1)),
)
def sweep(
    table: np.ndarray,
    constants: np.ndarray,
    data: np.ndarray,
    regressors: np.ndarray,
    first: int,
    theta: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Evaluate the model from row `first` on. The filter reads every row. Arrays have time on their last axis.

    `data` has the series after any logarithm, then any held logits, then the parameters that vary by row, and then
    the positions, as logits, of each series that can have coarse cells.

    Returns the log densities; the one-step logits before any GARCH scaling, and their variances (one time longer, and
    empty without GARCH); each moving pair's correlation less its long-run one; the state from which `advance` goes on;
    and the gradients of the sum of weights[t] logp[t] with respect to theta and the data. Empty `weights` skip those.
    """
    series, variables, sources, pairs, scores = sections(table)
    m, length = len(series), data.shape[1]
    gaps = np.empty((m, length), dtype=np.int64)
    number_gaps(data, len(theta), series[0, SKIP], gaps)
    marginals = (series, variables, sources, constants), gaps, regressors, theta
    z, logp, tracks, settings, rings = run_filter(*marginals, data)

    order, movers = largest(pairs, moving.LAG), moving.count(pairs)
    gradient = len(weights) > 0
    garch = scores[0, FIRST] >= 0
    column = DERIVATIVES if gradient else VALUES
    if series[0, column] < 0:
        raise ValueError("The table lacks the kernels for this sweep.")
    overlap = len(scores) * order
    starts = np.zeros(m + len(pairs), dtype=np.int64)
    tape_rows = 3  # without gradients, all kernels share three rows of outputs
    if gradient:
        tape_rows = _lay_out_tape(pairs, 2, _lay_out_tape(series, 2, 0, starts), starts[m:])
    shortest = max(min(_BLOCK, _TAPE // tape_rows), 8 * overlap, 1)
    blocks = 1 if garch or movers else max(1, (length - first) // shortest)
    step = max(1, (length - first + blocks - 1) // blocks)
    width = padded(step + overlap * (blocks > 1) + order + 1)
    tape = np.empty((tape_rows + movers * moving.TRACKS, width))  # as two arrays, glibc would keep neither
    inputs = np.empty((max(largest(series, COUNT), largest(pairs, COUNT)) + 2, width))
    adjoints, work, placing = np.empty((3, width)), np.empty((6, len(scores), width)), np.empty((PLACING_ROWS, width))
    terms, forward, backward, d_forward = work[0], work[1], work[2], work[3]
    weight, d_backward = work[4, 0], work[5, 0]
    logits = np.full((m, length), np.nan)
    variance = np.ones((m, length + 1 if garch else 0))
    followed = tape[tape_rows:].reshape((movers, moving.TRACKS, width))
    for_steps = moving.workspace(width if movers else 0, 1)
    shifts = np.full((movers, length), np.nan)
    state = np.zeros(m * (order + 1) + len(rings) + movers * moving.TRACKS)
    d_theta = np.zeros(len(theta))
    d_data = np.zeros((len(data), length if gradient else 0))

    for start in range(first, length, step):
        low, high = max(start - overlap, first), min(start + step, length)
        n = high - low
        repeated = start - low  # rows that the block before has already scored
        span = Span(low, n, theta, z, d_theta, d_data)
        block = Block(
            span, inputs, adjoints, weight, terms, forward, backward, d_forward, d_backward, followed, for_steps
        )
        for j in range(len(scores)):
            if j < m:
                rows = gaps[j, low:], data[j, low:], inputs, tape[starts[j] :], terms[j], forward[j], placing
                observe(series[j], series[j, column], constants, span, j, rows)
            else:
                put(forward[j], z[j, low:], 1.0, n)
            fill(d_forward[j], 0.0, n)
            fill(backward[j], 0.0, n)
        visit_pairs(pairs, column, tape, starts[m:], block)
        for j in range(m):
            if garch:
                put(inputs[0], forward[j], 1.0, n)
                run(scores[j, DERIVATIVES], n, inputs, 1, adjoints, theta)
                own, d_own = theta[scores[j, FIRST] :], d_theta[scores[j, FIRST] :]
                add_volatility(own, adjoints, weights[low:], terms[j], variance[j, low:], d_forward[j], d_own)
                state[j * (order + 1)] = variance[j, length] - 1.0
            add(logp[j, start:], terms[j, repeated:], 1.0, high - start)
            put(logits[j, start:], forward[j, repeated:], 1.0, high - start)
            for lag in range(1, min(order, n) + 1):
                state[j * (order + 1) + lag] = backward[j, n - lag]
        for k in range(movers):
            put(shifts[k, low:], followed[k, moving.SHIFT], 1.0, n)
            last = state[len(state) - (movers - k) * moving.TRACKS :]
            put(last[moving.SHIFT :], followed[k, moving.SHIFT :, n], 1.0, moving.TRACKS - moving.SHIFT)
        if gradient:
            put(weight, weights[low:], 1.0, n)
            fill(weight, 0.0, repeated)
            visit_pairs_back(pairs, tape, starts[m:], block)
            for j in range(m):
                put(adjoints[0], weight, 1.0, n)
                put(adjoints[1], d_forward[j], 1.0, n)
                observe_back(series[j], span, j, gaps[j, low:], tape[starts[j] :], adjoints)
    put(state[m * (order + 1) :], rings, 1.0, len(rings))
    if gradient and len(tracks):
        run_filter_back(*marginals, weights, (tracks, settings, d_data, d_theta))
    return logp, logits, variance, shifts, state, d_theta, d_data
