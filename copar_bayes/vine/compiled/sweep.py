"""The log density of COPAR(k) and its gradient, by one sweep forward and one back: `vine.recursion` made fast.

The recursion remembers m k rows, so long series are cut into blocks that overlap by that much. This
is exact, and it keeps the tape of derivatives small, and of one size for any length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes._kernels.kernel import padded, run
from copar_bayes.vine.compiled import layout as at
from copar_bayes.vine.compiled.filtering import filter_adjoint, filter_forward, is_filtered
from copar_bayes.vine.compiled.rows import add, add_vjp, fill, put, summed_vjp

_BLOCK = 1024
# Blocks are shortened so that the tape has at most twice this many numbers, which is under 32 MB. Beyond that size,
# glibc takes the memory from the system anew on every call, and the page faults cost more than the copulas.
# The tape can still be larger: a block is at least eight overlaps long, and with GARCH there is only one.
_TAPE = 1_800_000


class _Block(NamedTuple):
    """Working rows for `n` consecutive times. A name with `d_` holds the derivatives of the weighted log density."""

    n: int
    inputs: np.ndarray  # a kernel's arguments
    adjoints: np.ndarray  # the derivatives in a kernel's outputs
    weight: np.ndarray
    terms: np.ndarray  # by series: the log densities so far
    forward: np.ndarray  # by series: each value's logit, given the sources visited so far
    backward: np.ndarray  # by series: the same for each value in its turn as a source
    d_forward: np.ndarray
    d_backward: np.ndarray  # for the present source only


@inner
def _margin(
    row: np.ndarray,
    constants: np.ndarray,
    y: np.ndarray,
    theta: np.ndarray,
    gaps: np.ndarray,
    slot: int,
    inputs: np.ndarray,
    taped: np.ndarray,
    logp: np.ndarray,
    logits: np.ndarray,
) -> None:
    """One series' log densities and logits. An empty cell takes its logit from theta and adds no density."""
    n = len(y)
    for t in range(n):
        inputs[0, t] = y[t] if gaps[t] < 0 else 1.0
    for p in range(row[at.COUNT]):
        fill(inputs[1 + p], theta[row[at.FIRST] + p], n)
    run(slot, n, inputs, 1 + row[at.COUNT], taped, constants[row[at.CONSTANTS] + at.OWN :])
    for t in range(n):
        logp[t] = taped[0, t] if gaps[t] < 0 else 0.0
        # Outside the support the density is already zero, and an infinite logit would turn that into NaN.
        known = taped[1, t] if row[at.OUTPUTS] == 2 and taped[0, t] > -np.inf else 0.0
        logits[t] = known if gaps[t] < 0 else theta[gaps[t]]


@inner
def _margin_back(
    row: np.ndarray, gaps: np.ndarray, taped: np.ndarray, adjoints: np.ndarray, d_theta: np.ndarray, d_y: np.ndarray
) -> None:
    n = len(gaps)
    inputs = 1 + row[at.COUNT]
    for t in range(n):
        if gaps[t] >= 0:
            d_theta[gaps[t]] += adjoints[1, t]
            adjoints[0, t] = adjoints[1, t] = 0.0
            for output in range(row[at.OUTPUTS] * (1 + inputs)):
                taped[output, t] = 0.0
    for p in range(row[at.COUNT]):
        d_theta[row[at.FIRST] + p] += summed_vjp(taped, adjoints[: row[at.OUTPUTS]], inputs, 1 + p, n)
    add_vjp(d_y, 1.0, taped, adjoints[: row[at.OUTPUTS]], inputs, 0, n)


@inner
def _volatility(
    row: np.ndarray,
    theta: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    logp: np.ndarray,
    variance: np.ndarray,
    d_logits: np.ndarray,
    d_theta: np.ndarray,
) -> None:
    """Add one series' GARCH terms, and start the backward sweep from them if there are weights."""
    n = len(variance) - 1
    first = row[at.GARCH]
    alpha, beta = theta[first], theta[first + 1]
    for t in range(n):
        logp[t] += at.volatility_term(scores[0, t], variance[t])
        variance[t + 1] = at.next_variance(scores[0, t], variance[t], alpha, beta)
    d_next = 0.0
    for t in range(len(weights) - 1, -1, -1):
        score = scores[0, t]
        inverse = 1.0 / variance[t]
        d_theta[first] += d_next * (score * score - 1.0)
        d_theta[first + 1] += d_next * (variance[t] - 1.0)
        d_logits[t] = score * (weights[t] * (1.0 - inverse) + 2.0 * alpha * d_next) * scores[1, t]
        d_next = beta * d_next + 0.5 * weights[t] * inverse * (score * score * inverse - 1.0)


@inner
def _lay_out_tape(table: np.ndarray, series: int, starts: np.ndarray) -> int:
    """Fill in the row of the tape at which each kernel's outputs and their derivatives start, and count the rows."""
    rows = 0
    for index in range(len(table)):
        starts[index] = rows
        inputs = (1 if index < series else 2) + table[index, at.COUNT]
        rows += table[index, at.OUTPUTS] * (1 + inputs)
    return rows


@inner
def _pairs(
    table: np.ndarray, theta: np.ndarray, column: int, tape: np.ndarray, starts: np.ndarray, block: _Block
) -> None:
    """Visit the pair copulas in order, by their kernels in this `column` of the table, and tape the outputs."""
    n = block.n
    inputs = block.inputs
    forward, backward = block.forward, block.backward
    for index in range(len(table)):
        row = table[index]
        taped = tape[starts[index] :]
        source, target, lag = row[at.SOURCE], row[at.TARGET], row[at.LAG]
        if index == 0 or table[index - 1, at.SOURCE] != source:
            put(backward[source], forward[source], 1.0, n)
        put(inputs[0], backward[source], float(row[at.SIGN_A]), n - lag)
        put(inputs[1], forward[target, lag:], float(row[at.SIGN_B]), n - lag)
        for p in range(row[at.COUNT]):
            fill(inputs[2 + p], theta[row[at.FIRST] + p], n - lag)
        run(row[column], n - lag, inputs, 2 + row[at.COUNT], taped, theta)
        add(block.terms[target, lag:], taped[0], 1.0, n - lag)
        put(forward[target, lag:], taped[1], float(row[at.SIGN_B]), n - lag)
        if row[at.OUTPUTS] == 3:
            put(backward[source], taped[2], float(row[at.SIGN_A]), n - lag)


@inner
def _pairs_back(table: np.ndarray, tape: np.ndarray, starts: np.ndarray, block: _Block, d_theta: np.ndarray) -> None:
    """Visit the pair copulas in reverse, and carry the derivatives back to the margins' logits."""
    n = block.n
    adjoints = block.adjoints
    d_forward, d_backward = block.d_forward, block.d_backward
    fill(d_backward, 0.0, n)
    for index in range(len(table) - 1, -1, -1):
        row = table[index]
        taped = tape[starts[index] :]
        source = row[at.SOURCE]
        target = row[at.TARGET]
        lag = row[at.LAG]
        inputs = 2 + row[at.COUNT]
        put(adjoints[0], block.weight[lag:], 1.0, n - lag)
        put(adjoints[1], d_forward[target, lag:], float(row[at.SIGN_B]), n - lag)
        if row[at.OUTPUTS] == 3:
            put(adjoints[2], d_backward, float(row[at.SIGN_A]), n - lag)
            fill(d_backward, 0.0, n - lag)
        given = adjoints[: row[at.OUTPUTS]]
        add_vjp(d_backward, float(row[at.SIGN_A]), taped, given, inputs, 0, n - lag)
        fill(d_forward[target, lag:], 0.0, n - lag)
        add_vjp(d_forward[target, lag:], float(row[at.SIGN_B]), taped, given, inputs, 1, n - lag)
        for p in range(row[at.COUNT]):
            d_theta[row[at.FIRST] + p] += summed_vjp(taped, given, inputs, 2 + p, n - lag)
        if index == 0 or table[index - 1, at.SOURCE] != source:
            add(d_forward[source], d_backward, 1.0, n)
            fill(d_backward, 0.0, n)


@inner
def _number_gaps(y: np.ndarray, size: int, gaps: np.ndarray) -> None:
    """For each empty cell its place in a parameter vector of this size, which ends with them by series and time."""
    for j in range(len(y) - 1, -1, -1):
        for t in range(y.shape[1] - 1, -1, -1):
            size -= 1 if np.isnan(y[j, t]) else 0
            gaps[j, t] = size if np.isnan(y[j, t]) else -1


_RESULTS = types.Tuple((writes(2), writes(2), writes(2), writes(2), writes(1), writes(2)))


@routine(_RESULTS, reads(2, types.int64), reads(1), reads(2), reads(2, types.int64), reads(1), reads(1))
def sweep_vine(
    table: np.ndarray,
    constants: np.ndarray,
    y: np.ndarray,
    gaps: np.ndarray,
    theta: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """What `sweep` returns, for values that follow the margins and copulas as they stand."""
    m, length = y.shape
    series, links = table[:m], table[m:]
    order = at.largest(links, at.LAG)
    gradient = len(weights) > 0
    garch = series[0, at.GARCH] >= 0
    column = at.DERIVATIVES if gradient else at.VALUES
    overlap = m * order
    starts = np.zeros(len(table), dtype=np.int64)
    tape_rows = _lay_out_tape(table, m, starts) if gradient else 3  # values alone can overwrite each other
    shortest = max(min(_BLOCK, _TAPE // tape_rows), 8 * overlap, 1)
    blocks = 1 if garch else max(1, length // shortest)  # GARCH forgets nothing
    step = max(1, (length + blocks - 1) // blocks)
    width = padded(step + overlap + order)
    most = at.largest(table, at.COUNT) + 2
    tape = np.empty((tape_rows, width))
    inputs, adjoints, work = np.empty((most, width)), np.empty((3, width)), np.empty((6, m, width))
    terms, forward, backward, d_forward = work[0], work[1], work[2], work[3]
    weight, d_backward = work[4, 0], work[5, 0]
    logp = np.empty(y.shape)
    logits = np.empty(y.shape)
    state = np.zeros((m, order + 1))
    variance = np.ones((m, length + 1 if garch else 0))
    d_theta = np.zeros(len(theta))
    d_y = np.zeros((m, length if gradient else 0))

    for start in range(0, length, step):
        low, high = max(start - overlap, 0), min(start + step, length)
        n = high - low
        lead = start - low  # rows that the block before has already scored
        block = _Block(n, inputs, adjoints, weight, terms, forward, backward, d_forward, d_backward)
        for j in range(m):
            row = series[j]
            values, empty = y[j, low:high], gaps[j, low:high]
            taped = tape[starts[j] :]
            _margin(row, constants, values, theta, empty, row[column], inputs, taped, terms[j], forward[j])
            fill(d_forward[j], 0.0, n)
            fill(backward[j], 0.0, n)
        _pairs(links, theta, column, tape, starts[m:], block)
        for j in range(m):
            if garch:
                put(inputs[0], forward[j], 1.0, n)
                run(series[j, at.TO_SCORE], n, inputs, 1, adjoints, theta)
                _volatility(series[j], theta, adjoints, weights, terms[j], variance[j], d_forward[j], d_theta)
            put(logp[j, start:], terms[j, lead:], 1.0, high - start)
            put(logits[j, start:], forward[j, lead:], 1.0, high - start)
            for lag in range(1, min(order, n) + 1):
                state[j, lag] = backward[j, n - lag]
        if gradient:
            put(weight, weights[low:], 1.0, n)
            fill(weight, 0.0, lead)
            _pairs_back(links, tape, starts[m:], block, d_theta)
            for j in range(m):
                put(adjoints[0], weight, 1.0, n)
                put(adjoints[1], d_forward[j], 1.0, n)
                _margin_back(series[j], gaps[j, low:high], tape[starts[j] :], adjoints, d_theta, d_y[j, low:])
    for j in range(m):
        state[j, 0] = variance[j, length] if garch else 1.0
    return logp, logits, variance, state, d_theta, d_y


@routine(_RESULTS, reads(2, types.int64), reads(1), reads(2), reads(2), reads(1), reads(1))
def sweep(
    table: np.ndarray,
    constants: np.ndarray,
    y: np.ndarray,
    regressors: np.ndarray,
    theta: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Evaluate the model on y, laid out as (series, time): the filters, then the vine.

    Returns the log densities; the one-step logits before any GARCH scaling, and their variances (one time longer, and
    empty without GARCH), both from the first row that is scored; the state from which `advance` goes on; and the
    gradients in theta and y of the log densities summed with one of `weights` per time. Empty weights skip those.
    """
    m, length = y.shape
    gaps = np.empty(y.shape, dtype=np.int64)
    _number_gaps(y, len(theta), gaps)
    if not is_filtered(table[:m]):
        return sweep_vine(table, constants, y, gaps, theta, weights)
    skip = min(table[0, at.SKIP], length)
    z, logp, tape, states = filter_forward(table, constants, y, gaps, regressors, theta)
    scored = np.empty(z.shape, dtype=np.int64)
    for j in range(m):
        for t in range(length - skip):
            scored[j, t] = gaps[j, skip + t]
    terms, logits, variance, chain, d_theta, d_z = sweep_vine(table, constants, z, scored, theta, weights[skip:])
    state = np.empty((m, chain.shape[1] + states.shape[1]))
    for j in range(m):
        add(logp[j, skip:], terms[j], 1.0, length - skip)
        put(state[j], chain[j], 1.0, chain.shape[1])
        put(state[j, chain.shape[1] :], states[j], 1.0, states.shape[1])
    if not len(weights):
        return logp, logits, variance, state, d_theta, d_z
    d_y = filter_adjoint(table, constants, y, gaps, regressors, theta, weights, tape, d_z, d_theta)
    return logp, logits, variance, state, d_theta, d_y
