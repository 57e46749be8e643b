"""The driver that takes every series' step, row by row: forwards to filter or to simulate, backwards for the gradient.

It knows nothing of any component. A step depends only on earlier rows, so the Jacobian is triangular.
"""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes._kernels.kernel import padded, run
from copar_bayes._kernels.rows import add, dot, fill, put
from copar_bayes._kernels.steps import take_steps
from copar_bayes._kernels.table import COUNT, FIRST, Batch, Span, add_to_parameters, largest, run_on_paths
from copar_bayes.marginal import layout as at
from copar_bayes.marginal.cell import BEGIN, GENERATE, LOG_JACOBIAN, OBSERVE, VALUE, Z

_ROWS = 256  # at a time, so that their tracks stay in the processor's cache
_TABLES = types.Tuple((*[reads(2, types.int64)] * 3, reads(1)))
_INPUTS = _TABLES, reads(2, types.int64), reads(2), reads(1)
Tables = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A `Layout`'s tables of series, of variables and of the settings' sources, and its constants."""


@inner
def gather_settings(tables: Tables, batch: Batch, settings: np.ndarray) -> None:
    """Fill in `settings`, by (path, setting)."""
    series, _, sources, constants = tables
    n, parameters, _, outputs = batch
    for i in range(n):
        for s in range(len(sources)):
            place = sources[s, at.PARAMETER]
            settings[i, s] = parameters[place, i] if place >= 0 else constants[sources[s, at.CONSTANT]]
    for row in series:
        if row[at.LOCATION_SCALE] >= 0:
            run_on_paths(row, at.LOCATION_SCALE, 0, batch, constants)
            for i in range(n):
                for s in range(3):
                    settings[i, row[at.FIRST_SETTING] + s] = outputs[s, i]


@inner
def _quantiles(
    row: np.ndarray, gaps: np.ndarray, constants: np.ndarray, theta: np.ndarray, workspace: np.ndarray
) -> tuple[int, int]:
    """Run the margin's quantile on a series' empty cells. Returns their first place in theta, and their number."""
    first = count = 0
    for t in range(len(gaps) if row[at.QUANTILE] >= 0 else 0):
        if gaps[t] >= 0:
            first = gaps[t] - count
            workspace[0, 0, count] = theta[gaps[t]]
            count += 1
    for p in range(row[COUNT]):
        fill(workspace[0, 1 + p], theta[row[FIRST] + p], count)
    run(row[at.QUANTILE], count, workspace[0], 1 + row[COUNT], workspace[1], constants[row[at.CONSTANTS] :])
    return first, count


@inner
def _workspace_shape(series: np.ndarray, gaps: np.ndarray) -> tuple[int, int, int]:
    """The shape of a workspace for the inputs and the outputs of a margin's kernel at each empty cell."""
    count = 1
    for j in range(len(series)):
        for t in range(gaps.shape[1] if series[j, at.QUANTILE] >= 0 else 0):
            count += gaps[j, t] >= 0
    return 2, 3 * (2 + largest(series, COUNT)), padded(count)


@inner
def _take_steps(tables: Tables, gaps: np.ndarray, time: int, rows: int, work: tuple) -> None:
    """Filter `rows` rows from `time`. A negative count runs the reverse pass, whose tracks cover only this block.

    The series take turns row by row, unless none reads another: then each can take all its rows at once.
    """
    series, variables, _, _ = tables
    variants, places, tracks, settings, d_tracks, d_settings = work
    n, padding = abs(rows), tracks.shape[1] - gaps.shape[1]
    for c in range(len(variables)):
        places[c, 0] = variables[c, at.TRACK] * tracks.shape[1] + padding - variables[c, at.LAG] + time
        places[c, 1] = variables[c, at.TRACK] * d_tracks.shape[1] + padding - variables[c, at.LAG]
    at_once = 1 if largest(variables, at.ACROSS) else n
    for turn in range(0, n, at_once):
        start = turn if rows > 0 else n - at_once - turn
        for j in range(len(series)):
            empty, skip = gaps[j, time + start :], -gaps[j, 0] * series[j, at.SKIP] - time - start
            for t in range(at_once):
                variants[t] = BEGIN if t < skip else OBSERVE if empty[t] < 0 else GENERATE
            first = series[j, at.FIRST_SETTING]
            given = variants, places[series[j, at.FIRST_VARIABLE] :], tracks[0, start:], settings[first:]
            take_steps(series[j, at.STEP], np.sign(rows) * at_once, *given, d_tracks[0, start:], d_settings[first:])


@routine(types.Tuple((writes(2), writes(2), writes(2), writes(2), writes(1))), *_INPUTS, reads(2))
def run_filter(tables: Tables, gaps: np.ndarray, regressors: np.ndarray, theta: np.ndarray, data: np.ndarray) -> tuple:
    """The data with z in place of each series, each cell's log Jacobian, the tracks, the settings and the last state.

    Arrays have time on their last axis. The z of an empty cell is the quantile of its logit in theta.
    """
    series, variables, sources, constants = tables
    m, length = gaps.shape
    filtered = data.copy()
    log_jacobian = np.zeros((m, length))
    workspace = np.empty(_workspace_shape(series, gaps))
    for j in range(m):
        first, count = _quantiles(series[j], gaps[j], constants, theta, workspace)
        for t in range(length):
            if gaps[j, t] >= 0:
                filtered[j, t] = workspace[1, 0, gaps[j, t] - first] if count else 0.0
        if length and gaps[j, 0] < -1:  # a series that starts late waits at its first value
            fill(filtered[j], data[j, -1 - gaps[j, 0]], -gaps[j, 0])
    padding = largest(variables, at.RING_LENGTH)  # zeros that stand before the first row
    tracks = np.empty((largest(variables, at.TRACK) + 1 if len(variables) else 0, padding + length))
    settings = np.empty((1, len(sources)))
    size = 0
    for variable in variables:
        size = max(size, variable[at.RING] + variable[at.RING_LENGTH])
        fill(tracks[variable[at.TRACK]], 0.0, padding)
    state = np.empty(size)
    gather_settings(tables, Batch(1, theta.reshape((len(theta), 1)), workspace[0], workspace[1]), settings)
    variants, places = np.empty(_ROWS, np.int64), np.empty((len(variables), 2), np.int64)
    for time in range(0, length if len(variables) else 0, _ROWS):
        n, now = min(_ROWS, length - time), padding + time
        for j in range(m):
            for own in VALUE, Z:  # the step reads one of the two, and writes the other
                put(tracks[series[j, at.FIRST_TRACK] + own, now:], filtered[j, time:], 1.0, n)
        for variable in variables:
            if variable[at.COEFFICIENTS] >= 0:
                fill(tracks[variable[at.TRACK], now:], 0.0, n)
                for k in range(len(regressors)):
                    place = int(constants[variable[at.COEFFICIENTS] + k])
                    if place >= 0:
                        add(tracks[variable[at.TRACK], now:], regressors[k, time:], theta[place], n)
        _take_steps(tables, gaps, time, n, (variants, places, tracks, settings[0], tracks, settings[0]))
        for j in range(m):
            put(filtered[j, time:], tracks[series[j, at.FIRST_TRACK] + Z, now:], 1.0, n)
            put(log_jacobian[j, time:], tracks[series[j, at.FIRST_TRACK] + LOG_JACOBIAN, now:], 1.0, n)
    for variable in variables:
        for t in range(length - variable[at.RING_LENGTH], length):
            state[variable[at.RING] + t % variable[at.RING_LENGTH]] = tracks[variable[at.TRACK], padding + t]
    return filtered, log_jacobian, tracks, settings, state


@routine(types.void, *_INPUTS, reads(1), types.Tuple((writes(2), writes(2), writes(2), writes(1))))
def run_filter_back(
    tables: Tables, gaps: np.ndarray, regressors: np.ndarray, theta: np.ndarray, weights: np.ndarray, work: tuple
) -> None:
    """Backpropagate: turn `d_data` from d/dz into d/dy, and add to `d_theta`. `weights` multiply the log Jacobians."""
    series, variables, sources, constants = tables
    tracks, settings, d_data, d_theta = work
    m, length = gaps.shape
    padding = tracks.shape[1] - length
    d_tracks, d_settings = np.zeros((len(tracks), padding + min(_ROWS, length))), np.zeros(len(sources))
    variants, places = np.empty(_ROWS, np.int64), np.empty((len(variables), 2), np.int64)
    for end in range(length, 0, -_ROWS):
        n = min(_ROWS, end)
        time = end - n
        for d_track in d_tracks:  # carry over what the later block accumulated for this block's last rows
            for lag in range(padding - 1, -1, -1):
                d_track[n + lag] = d_track[lag]
            fill(d_track, 0.0, n)
        for j in range(m):
            put(d_tracks[series[j, at.FIRST_TRACK] + Z, padding:], d_data[j, time:], 1.0, n)
            put(d_tracks[series[j, at.FIRST_TRACK] + LOG_JACOBIAN, padding:], weights[time:], 1.0, n)
        _take_steps(tables, gaps, time, -n, (variants, places, tracks, settings[0], d_tracks, d_settings))
        for variable in variables:
            for k in range(len(regressors) if variable[at.COEFFICIENTS] >= 0 else 0):
                place = int(constants[variable[at.COEFFICIENTS] + k])
                if place >= 0:
                    d_theta[place] += dot(d_tracks[variable[at.TRACK], padding:], regressors[k, time:], n)
        for j in range(m):
            d_own = d_tracks[series[j, at.FIRST_TRACK] :]
            for t in range(n):
                d_data[j, time + t] = d_own[VALUE, padding + t] if gaps[j, time + t] < 0 else d_own[Z, padding + t]
    for s in range(len(sources)):
        if sources[s, at.PARAMETER] >= 0:
            d_theta[sources[s, at.PARAMETER]] += d_settings[s]

    workspace = np.empty(_workspace_shape(series, gaps))
    inputs, outputs = workspace[0], workspace[1]
    for j in range(m):
        row = series[j]
        if row[at.LOCATION_SCALE] >= 0:
            run_on_paths(
                row, at.LOCATION_SCALE, 0, Batch(1, theta.reshape((len(theta), 1)), inputs, outputs), constants
            )
            for s in range(3):
                inputs[s, 0] = d_settings[row[at.FIRST_SETTING] + s]
            add_to_parameters(row, Span(0, 1, theta, d_data, d_theta, d_data), 0, 0, outputs, inputs[:3])
        first, count = _quantiles(row, gaps[j], constants, theta, workspace)
        for t in range(length if count else 0):
            if gaps[j, t] >= 0:
                inputs[0, gaps[j, t] - first] = d_data[j, t]
                d_theta[gaps[j, t]] += d_data[j, t] * outputs[1, gaps[j, t] - first]
                d_data[j, t] = 0.0
        add_to_parameters(row, Span(0, count, theta, d_data, d_theta, d_data), 0, 1, outputs, inputs[:1])


@inner
def step_paths(tables: Tables, j: int, variant: int, time: int, batch: Batch, work: tuple) -> None:
    """Step series j in each path. `column` turns from values into z, or under GENERATE from z into values.

    The rings start at `offset` in each of `states`. `places` is workspace for the variables' offsets and the variant.
    """
    series, variables, _, constants = tables
    regressors, settings, places, states, offset, column, log_jacobian = work
    n, parameters, _, _ = batch
    row = series[j]
    if row[at.STEP] < 0:
        return
    for c in range(row[at.FIRST_VARIABLE], len(variables)):
        if variables[c, at.SERIES] != j:
            break
        places[c, 0] = offset + variables[c, at.RING] + (time - variables[c, at.LAG]) % variables[c, at.RING_LENGTH]
        if variables[c, at.COEFFICIENTS] >= 0:
            fill(log_jacobian, 0.0, n)  # borrowed for the regression's sum
            for k in range(len(regressors)):
                place = int(constants[variables[c, at.COEFFICIENTS] + k])
                if place >= 0:
                    add(log_jacobian, parameters[place], regressors[k], n)
            for i in range(n):
                states[i, places[c, 0]] = log_jacobian[i]
    own = places[row[at.FIRST_VARIABLE] :]
    given, found = (own[Z, 0], own[VALUE, 0]) if variant == GENERATE else (own[VALUE, 0], own[Z, 0])
    places[-1, 0] = variant
    for i in range(n):
        state, own_settings = states[i], settings[i, row[at.FIRST_SETTING] :]
        state[given] = column[i]
        take_steps(row[at.STEP], 1, places[-1], own, state, own_settings, state, own_settings)
        column[i], log_jacobian[i] = state[found], state[own[LOG_JACOBIAN, 0]]
