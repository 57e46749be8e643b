"""The process run one row after another, for many paths at once.

A path's state is a vector, which is zero before the first row. For each series it has the next GARCH variance minus 1,
and the backward logits at lags 1 to k. The rings of `marginal.layout` follow, and then the tracks of each moving pair.
Only the logits that a link reads within the steps asked for are copied for each path.
A free cell inverts the chain of h-functions from its noise, and a pinned cell, whose value is given, runs it forward.
"""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes._kernels.kernel import padded, run
from copar_bayes._kernels.rows import fill, put
from copar_bayes._kernels.table import COUNT, DERIVATIVES, FIRST, INVERSE, VALUES, Batch, largest, run_on_paths
from copar_bayes.marginal.cell import BEGIN, GENERATE, OBSERVE
from copar_bayes.marginal.compiled import Tables, gather_settings, step_paths
from copar_bayes.marginal.layout import CONSTANTS, COUNTED, INITIAL, LOWER, SKIP, UPPER
from copar_bayes.process.coarse_paths import WORK_ROWS, any_coarse, pin_coarse, run_count
from copar_bayes.process.sections import sections
from copar_bayes.vine import moving
from copar_bayes.vine.compiled import FORWARD, INVERT, number_slots, visit_row
from copar_bayes.vine.garch import next_variance, volatility_term

_PATHS = 2048


@inner
def _generate(tables: Tables, j: int, logit: np.ndarray, value: np.ndarray, marginal: tuple) -> None:
    """Find each path's `value` of series j from the logit under its margin, and take the series' step."""
    row, constants = tables[0][j], tables[3]
    batch, column = marginal[1], marginal[2][5]
    if not row[COUNTED]:
        put(batch.inputs[0], logit, 1.0, batch.n)
        run_on_paths(row, INVERSE, 1, batch, constants[row[CONSTANTS] :])
        put(column, batch.outputs[0], 1.0, batch.n)
    step_paths(tables, j, np.int64(GENERATE), *marginal)
    if row[COUNTED]:  # that step has only found the factor on its mean
        run_count(row, INVERSE, logit, column, batch)
        put(column, batch.outputs[0], 1.0, batch.n)
    put(value, column, 1.0, batch.n)
    lower, upper = constants[row[CONSTANTS] + LOWER], constants[row[CONSTANTS] + UPPER]
    if row[COUNTED] or lower > -np.inf or upper < np.inf:  # the states learn only what would be observed
        for i in range(batch.n):
            value[i] = column[i] = np.minimum(np.maximum(column[i], lower), upper)
        step_paths(tables, j, np.int64(OBSERVE), *marginal)


@routine(
    types.Tuple((writes(3), writes(3), writes(3), writes(2))),
    *(reads(2, types.int64), reads(1), reads(2), reads(1, types.int64), reads(2), reads(1, types.int64)),
    *(types.int64, reads(2), reads(3), reads(3), types.boolean),
)
def advance(
    table: np.ndarray,
    constants: np.ndarray,
    thetas: np.ndarray,
    draw: np.ndarray,
    state: np.ndarray,
    origin: np.ndarray,
    elapsed: int,
    regressors: np.ndarray,
    pins: np.ndarray,
    noise: np.ndarray,
    carry: bool,
) -> tuple[np.ndarray, ...]:
    """Extend paths by standard normal `noise`, laid out as (path, step, series). Values are after any logarithm.

    Path i has the parameters `thetas[draw[i]]` and starts from `state[origin[i]]` after `elapsed` rows. `pins` has a
    first axis of length 1 or `paths`, and NaN in the free cells, which all paths share. Returns the values, the noise
    that gives them, the log densities of the pinned cells, and the last states, of which there are none unless `carry`.

    A pinned cell that is coarse takes its position from the noise, and returns the score of its middle.
    """
    paths, steps, m = noise.shape
    series, variables, sources, pairs, to_scores = sections(table)
    tables = series, variables, sources, constants
    lags = largest(pairs, moving.LAG) + 1
    rest = state.shape[1] - m * lags  # the rings and the tracks
    first_track = rest - moving.TRACKS * moving.count(pairs)
    for_steps = moving.workspace(1, 0)
    skip = min(series[0, SKIP], 1)
    width = padded(min(paths, _PATHS))
    values, scores, densities = np.empty(noise.shape), np.zeros(noise.shape), np.zeros(noise.shape)
    inputs = np.empty((max(largest(series, COUNT), largest(pairs, COUNT)) + 2, width))
    outputs = np.empty((3, width))
    parameters = np.empty((thetas.shape[1], width))
    slots = np.empty((m, lags), np.int64)
    backward = np.empty((number_slots(pairs, steps, slots), width))
    initial, final = np.empty(len(backward), np.int64), np.empty(len(backward), np.int64)  # a slot's places in a state
    for j in range(m):
        for lag in range(lags):
            if slots[j, lag] >= 0:
                initial[slots[j, lag]], final[slots[j, lag]] = j * lags + lag, j * lags + (lag + steps) % lags
    states = np.empty((width, rest))
    last = np.empty((paths if carry else 0, state.shape[1]))
    settings = np.empty((width, len(sources)))
    places = np.zeros((len(variables) + 1, 2), np.int64)
    variance = np.empty((m, width))
    work, for_coarse = np.empty((8, width)), np.empty((WORK_ROWS, width))
    logit, logp, score, column = work[0], work[1], work[2], work[3]
    value, shock, sides, middle = work[4], work[5], work[6], work[7]

    for start in range(0, paths, _PATHS):
        n = min(_PATHS, paths - start)
        own_origin = origin[start:]
        for i in range(n):
            for p in range(len(parameters)):
                parameters[p, i] = thetas[draw[start + i], p]
            for j in range(m):
                variance[j, i] = 1.0 + state[own_origin[i], j * lags]
            put(states[i], state[own_origin[i], m * lags :], 1.0, rest)
        for slot in range(len(backward)):
            is_logit = initial[slot] % lags > 0
            for i in range(n):
                backward[slot, i] = state[own_origin[i], initial[slot]] if is_logit else 0.0
        batch = Batch(n, parameters, inputs, outputs)
        gather_settings(tables, batch, settings)
        for step in range(steps):
            time = elapsed + step
            marginal = time, batch, (regressors[step], settings, places, states, np.int64(0), column, logp)
            vine = backward, slots, step, logit, logp, states, first_track, for_steps
            for j in range(m):
                row, own = series[j], constants[series[j, CONSTANTS] :]
                free = np.isnan(pins[0, step, j])
                for i in range(n):
                    pin = constants[row[CONSTANTS] + INITIAL] if free else pins[(start + i) % len(pins), step, j]
                    values[start + i, step, j] = column[i] = pin
                fill(logp, 0.0, n)
                if time < skip:
                    step_paths(tables, j, np.int64(BEGIN), *marginal)
                    continue

                for i in range(n):
                    shock[i] = noise[start + i, step, j]
                if free or time < row[SKIP]:
                    for i in range(n):
                        scores[start + i, step, j] = shock[i]
                        inputs[0, i] = score[i] = shock[i] * np.sqrt(variance[j, i])
                    run(to_scores[j, INVERSE], n, inputs, 1, outputs, own)
                    put(logit, outputs[0], 1.0, n)
                    visit_row(pairs, j, time - skip, np.int64(INVERT), batch, vine)
                    if time < row[SKIP]:  # the series has yet to start, and is free only in the vine
                        step_paths(tables, j, np.int64(BEGIN), *marginal)
                    else:
                        _generate(tables, j, logit, value, marginal)
                        for i in range(n):
                            values[start + i, step, j] = value[i]
                else:
                    put(value, column, 1.0, n)
                    step_paths(tables, j, np.int64(OBSERVE), *marginal)
                    if row[COUNTED]:
                        run_count(row, VALUES, value, column, batch)
                    else:
                        put(inputs[0], column, 1.0, n)
                        run_on_paths(row, VALUES, 1, batch, own)
                    if any_coarse(row, constants, value, sides, n):
                        coarse = vine, sides, shock, variance[j], column, middle, for_coarse
                        pin_coarse(row, pairs, j, time - skip, batch, coarse)
                        put(inputs[0], column, 1.0, n)
                    else:
                        for i in range(n):
                            logp[i] += outputs[0, i]
                            logit[i] = outputs[1, i] if logp[i] > -np.inf else 0.0
                        visit_row(pairs, j, time - skip, np.int64(FORWARD), batch, vine)
                        put(inputs[0], logit, 1.0, n)
                        fill(middle, np.nan, n)
                    run(to_scores[j, DERIVATIVES], n, inputs, 1, outputs, own)
                    for i in range(n):
                        score[i] = outputs[0, i]
                        exact = np.isnan(middle[i])
                        scores[start + i, step, j] = score[i] / np.sqrt(variance[j, i]) if exact else middle[i]
                        densities[start + i, step, j] = logp[i] + exact * volatility_term(score[i], variance[j, i])
                garch = to_scores[j, FIRST]
                for i in range(n if garch >= 0 else 0):
                    alpha, beta = parameters[garch, i], parameters[garch + 1, i]
                    variance[j, i] = next_variance(score[i], variance[j, i], alpha, beta)
        for i in range(n if carry else 0):
            before, after = state[own_origin[i]], last[start + i]
            for j in range(m):
                put(after[j * lags + steps :], before[j * lags :], 1.0, lags - steps)
            for slot in range(len(backward)):
                after[final[slot]] = backward[slot, i]
            for j in range(m):
                after[j * lags] = variance[j, i] - 1.0
            put(after[m * lags :], states[i], 1.0, rest)
    return values, scores, densities, last
