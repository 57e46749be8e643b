"""The recursion run one time step after another, for many paths at once.

A path's state has one row per series: the GARCH variance of its next score, then its backward logits at lags
1 to k, then its filter's states. A free cell inverts the chain of h-functions from its noise; a pinned cell runs the
chain forward.
"""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes._kernels.kernel import padded, run
from copar_bayes.vine.compiled import layout as at
from copar_bayes.vine.compiled import states as st
from copar_bayes.vine.compiled.filtering import is_filtered
from copar_bayes.vine.compiled.rows import add, fill, put

_PATHS = 2048


@inner
def _call(
    row: np.ndarray,
    column: int,
    given: int,
    parameters: np.ndarray,
    n: int,
    inputs: np.ndarray,
    outputs: np.ndarray,
    constants: np.ndarray,
) -> None:
    """Run one of a row's kernels on `given` input rows and each path's own parameters."""
    for p in range(row[at.COUNT]):
        put(inputs[given + p], parameters[row[at.FIRST] + p], 1.0, n)
    run(row[column], n, inputs, given + row[at.COUNT], outputs, constants)


@inner
def _chain(
    links: np.ndarray,
    target: int,
    elapsed: int,
    invert: bool,
    parameters: np.ndarray,
    n: int,
    inputs: np.ndarray,
    outputs: np.ndarray,
    backward: np.ndarray,
    logit: np.ndarray,
    logp: np.ndarray,
) -> None:
    """Take `logit` from the margin to the one-step transform, or back, and update the backward logits."""
    put(backward[target, 0], logit, 1.0, n)
    for turn in range(len(links)):
        row = links[len(links) - 1 - turn if invert else turn]
        source, lag = row[at.SOURCE], row[at.LAG]
        if row[at.TARGET] != target or lag > elapsed:
            continue
        first, second = float(row[at.SIGN_A]), float(row[at.SIGN_B])
        put(inputs[0], backward[source, lag], first, n)
        put(inputs[1], logit, second, n)
        if invert:
            _call(row, at.INVERSE, 2, parameters, n, inputs, outputs, logp)
            put(inputs[1], outputs[0], 1.0, n)
            put(logit, outputs[0], second, n)
        last_use = target == len(backward) - 1 and lag == backward.shape[1] - 1
        if not invert or (target <= source and not last_use):
            _call(row, at.VALUES, 2, parameters, n, inputs, outputs, logp)
            if target <= source:
                put(backward[source, lag], outputs[2], first, n)
        if not invert:
            add(logp, outputs[0], 1.0, n)
            put(logit, outputs[1], second, n)
        # As a source, the target is conditioned on the earlier series alone: keep its logit from that point.
        if (source >= target) == invert:
            put(backward[target, 0], logit, 1.0, n)


@routine(
    types.UniTuple(writes(3), 4),
    *(reads(2, types.int64), reads(1), reads(2), reads(1, types.int64), reads(3), types.int64),
    *(reads(2), reads(3), reads(3)),
)
def advance(
    table: np.ndarray,
    constants: np.ndarray,
    thetas: np.ndarray,
    draw: np.ndarray,
    state: np.ndarray,
    elapsed: int,
    regressors: np.ndarray,
    pins: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Extend paths by standard normal `noise`, laid out as (path, step, series).

    Path i has the parameters `thetas[draw[i]]` and starts from `state[i]` after `elapsed` rows. `pins` is NaN where
    a cell is free, and has one path or all of them, pinning the same cells. Returns the values, the noise that
    gives them, the log densities of the pinned cells, and the last state.
    """
    paths, steps, m = noise.shape
    series, links = table[:m], table[m:]
    lags = at.largest(links, at.LAG) + 1
    filtered = is_filtered(series)
    skip = series[0, at.SKIP]
    width = padded(min(paths, _PATHS))
    values, scores, densities = np.empty(noise.shape), np.zeros(noise.shape), np.zeros(noise.shape)
    final = state.copy()
    inputs = np.empty((at.largest(table, at.COUNT) + 2, width))
    outputs = np.empty((3, width))
    parameters = np.empty((thetas.shape[1], width))
    backward = np.zeros((m, lags, width))
    settings = np.empty((m, width, st.SETTINGS))
    variance = np.empty((m, width))
    work = np.empty((6, width))
    logit, logp, score, location, log_scale, value = work[0], work[1], work[2], work[3], work[4], work[5]

    for start in range(0, paths, _PATHS):
        n = min(_PATHS, paths - start)
        states = final[start:]
        for i in range(n):
            for p in range(len(parameters)):
                parameters[p, i] = thetas[draw[start + i], p]
            for j in range(m):
                variance[j, i] = states[i, j, 0]
                for lag in range(1, lags):
                    backward[j, lag, i] = states[i, j, lag]
                if elapsed == 0:
                    fill(states[i, j, lags:], 0.0, state.shape[2] - lags)
        for j in range(m if filtered else 0):
            row = series[j]
            if row[at.YARDSTICK] >= 0:
                _call(row, at.YARDSTICK, 0, parameters, n, inputs, outputs, constants)
            for i in range(n):
                pivot = constants[row[at.CONSTANTS] + at.PIVOT]
                st.gather(row, pivot, thetas[draw[start + i]], outputs[:, i], settings[j, i])
        for step in range(steps):
            time = elapsed + step
            for j in range(m):
                row = series[j]
                fixed = constants[row[at.CONSTANTS] :]
                own = fixed[at.OWN :]
                free = np.isnan(pins[0, step, j])
                place = time % row[at.PERIOD]
                for i in range(n):
                    values[start + i, step, j] = pins[(start + i) % len(pins), step, j]
                for i in range(n if filtered else 0):
                    theta, own_state = thetas[draw[start + i]], states[i, j, lags:]
                    location[i] = st.regression(row[at.LOCATION], theta, regressors, step)
                    location[i] = location[i] + st.season(row, own_state, place) + own_state[st.LEVEL]
                    log_scale[i] = st.regression(row[at.SCALE], theta, regressors, step) + own_state[st.LOG_SCALE]
                if time < skip:
                    for i in range(n):
                        if free:
                            values[start + i, step, j] = fixed[at.FIRST_VALUE]
                        first = st.transformed(row, values[start + i, step, j])
                        st.begin(row, settings[j, i], states[i, j, lags:], first, location[i])
                    continue

                if free:
                    for i in range(n):
                        scores[start + i, step, j] = noise[start + i, step, j]
                        inputs[0, i] = score[i] = noise[start + i, step, j] * np.sqrt(variance[j, i])
                    run(row[at.TO_LOGIT], n, inputs, 1, outputs, own)
                    put(logit, outputs[0], 1.0, n)
                else:
                    for i in range(n):
                        inputs[0, i] = values[start + i, step, j]
                        logp[i] = 0.0
                    for i in range(n if filtered else 0):
                        value[i] = st.transformed(row, inputs[0, i])
                        x = value[i] - st.baseline(row, states[i, j, lags:])
                        inputs[0, i] = st.standardise(x, location[i], np.exp(-log_scale[i]), settings[j, i, st.CENTRE])
                        logp[i] = st.log_jacobian(row, value[i], log_scale[i])
                    _call(row, at.VALUES, 1, parameters, n, inputs, outputs, own)
                    for i in range(n):
                        logp[i] += outputs[0, i]
                        logit[i] = outputs[1, i] if logp[i] > -np.inf else 0.0
                _chain(links, j, time - skip, free, parameters, n, inputs, outputs, backward, logit, logp)
                put(inputs[0], logit, 1.0, n)
                if free:
                    _call(row, at.INVERSE, 1, parameters, n, inputs, outputs, own)
                    for i in range(n):
                        values[start + i, step, j] = outputs[0, i]
                else:
                    run(row[at.TO_SCORE], n, inputs, 1, outputs, own)
                    for i in range(n):
                        score[i] = outputs[0, i]
                        scores[start + i, step, j] = score[i] / np.sqrt(variance[j, i])
                        densities[start + i, step, j] = logp[i] + at.volatility_term(score[i], variance[j, i])

                for i in range(n if filtered else 0):
                    own_state, own_settings = states[i, j, lags:], settings[j, i]
                    shrink = np.exp(-log_scale[i]) if log_scale[i] != 0.0 else 1.0
                    if free:
                        x = st.restore(values[start + i, step, j], location[i], shrink, own_settings[st.CENTRE])
                        value[i] = x + st.baseline(row, own_state)
                        values[start + i, step, j] = st.untransformed(row, value[i])
                    else:
                        x = value[i] - st.baseline(row, own_state)
                    error = x - location[i] - own_settings[st.CENTRE]
                    st.update(row, own_settings, own_state, place, value[i], error, fixed[at.FLOOR], shrink)
                for i in range(n if row[at.GARCH] >= 0 else 0):
                    alpha, beta = parameters[row[at.GARCH], i], parameters[row[at.GARCH] + 1, i]
                    variance[j, i] = at.next_variance(score[i], variance[j, i], alpha, beta)
            for j in range(m):
                for lag in range(lags - 1, 0, -1):
                    put(backward[j, lag], backward[j, lag - 1], 1.0, n)
        for i in range(n):
            for j in range(m):
                states[i, j, 0] = variance[j, i]
                for lag in range(1, lags):
                    states[i, j, lag] = backward[j, lag, i]
    return values, scores, densities, final
