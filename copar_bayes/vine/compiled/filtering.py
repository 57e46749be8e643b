"""From the user's units to the values that the vine joins, in one pass before it, and the adjoint in one pass after.

The pass takes logs and differences, and removes the regressors and the moving states. All of these depend on earlier
rows alone, so a row's log Jacobian is the sum of its cells' own.
"""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inlined, inner, reads, routine, writes
from copar_bayes._kernels.kernel import run
from copar_bayes._kernels.number import LANES
from copar_bayes.vine.compiled import layout as at
from copar_bayes.vine.compiled import states as st

# The tape, by (series, part, time): the states that each row met, its error, one over its whole scale, and its value.
LEVEL, SEASON, LOG_SCALE, ERROR, SHRINK, VALUE = range(6)
_PARTS = 6
_DATA = reads(2, types.int64), reads(1), reads(2), reads(2, types.int64), reads(2), reads(1)


@inner
def is_filtered(series: np.ndarray) -> bool:
    """Whether any series has a transform, regressors or a moving state."""
    for row in series:
        if row[at.LOG] or row[at.SKIP] or max(row[at.LOCATION], row[at.SCALE], row[at.YARDSTICK]) >= 0:
            return True
    return False


@inner
def _at_one_point(row: np.ndarray, column: int, constants: np.ndarray, theta: np.ndarray, buffer: np.ndarray) -> None:
    """Run the margin's yardstick, or its quantile at the logit in `buffer[0, 0, 0]`, into `buffer[1]`."""
    given = 1 if column == at.QUANTILE else 0
    for p in range(row[at.COUNT]):
        buffer[0, given + p, 0] = theta[row[at.FIRST] + p]
    if row[column] >= 0:
        run(row[column], 1, buffer[0], given + row[at.COUNT], buffer[1], constants[row[at.CONSTANTS] + at.OWN :])


@inner
def _settle(
    row: np.ndarray, constants: np.ndarray, theta: np.ndarray, buffer: np.ndarray, settings: np.ndarray
) -> None:
    _at_one_point(row, at.YARDSTICK, constants, theta, buffer)
    st.gather(row, constants[row[at.CONSTANTS] + at.PIVOT], theta, buffer[1, :, 0], settings)


@routine(types.Tuple((writes(2), writes(2), writes(3), writes(2))), *_DATA)
def filter_forward(
    table: np.ndarray,
    constants: np.ndarray,
    y: np.ndarray,
    gaps: np.ndarray,
    regressors: np.ndarray,
    theta: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The filtered values from the first row that is scored, each cell's log Jacobian, the tape, and the last states.

    An empty cell takes the quantile of its logit in theta, or the margin's centre if that logit is NaN.
    """
    m, length = y.shape
    skip = min(table[0, at.SKIP], length)
    z = np.empty((m, length - skip))
    log_jacobian = np.zeros((m, length))
    tape = np.zeros((m, _PARTS, length))
    states = np.zeros((m, st.SEASON + table[0, at.PERIOD]))
    settings = np.empty(st.SETTINGS)
    buffer = np.empty((2, 3 * (2 + at.largest(table, at.COUNT)), LANES))
    for j in range(m):
        row = table[j]
        state = states[j]
        floor = constants[row[at.CONSTANTS] + at.FLOOR]
        _settle(row, constants, theta, buffer, settings)
        centre = settings[st.CENTRE]
        if skip:
            value = tape[j, VALUE, 0] = st.transformed(row, y[j, 0])
            st.begin(row, settings, state, value, st.regression(row[at.LOCATION], theta, regressors, 0))
        place = skip % row[at.PERIOD]
        for t in range(skip, length):
            season = st.season(row, state, place)
            location = st.regression(row[at.LOCATION], theta, regressors, t) + season + state[st.LEVEL]
            log_scale = st.regression(row[at.SCALE], theta, regressors, t) + state[st.LOG_SCALE]
            shrink = np.exp(-log_scale) if log_scale != 0.0 else 1.0
            if gaps[j, t] < 0:
                value = st.transformed(row, y[j, t])
                x = value - st.baseline(row, state)
                z[j, t - skip] = st.standardise(x, location, shrink, centre)
                log_jacobian[j, t] = st.log_jacobian(row, value, log_scale)
            else:
                z[j, t - skip] = centre
                if row[at.QUANTILE] >= 0 and not np.isnan(theta[gaps[j, t]]):
                    buffer[0, 0, 0] = theta[gaps[j, t]]
                    _at_one_point(row, at.QUANTILE, constants, theta, buffer)
                    z[j, t - skip] = buffer[1, 0, 0]
                x = st.restore(z[j, t - skip], location, shrink, centre)
                value = x + st.baseline(row, state)
            error = x - location - centre
            tape[j, LEVEL, t] = state[st.LEVEL]
            tape[j, SEASON, t] = season
            tape[j, LOG_SCALE, t] = state[st.LOG_SCALE]
            tape[j, ERROR, t] = error
            tape[j, SHRINK, t] = shrink
            tape[j, VALUE, t] = value
            st.update(row, settings, state, place, value, error, floor, shrink)
            place = place + 1 if place + 1 < row[at.PERIOD] else 0
    return z, log_jacobian, tape, states


@inner
def _scale_adjoint(
    settings: np.ndarray, error: float, floor: float, shrink: float, d_next: float, d_settings: np.ndarray
) -> tuple[float, float]:
    """Back through the news in the scale's update: the derivatives in the error and in the log of the row's scale."""
    v, square, weight = st.scale_terms(settings, error, floor, shrink)
    signed = v * abs(v)
    news = settings[st.SCALE_GAIN] * square + settings[st.LEVERAGE] * signed
    damping = weight * (1.0 / (settings[st.NU] + 1.0))
    by_square = weight * (settings[st.SCALE_GAIN] - news * damping)
    by_v = 2.0 * (v * by_square + settings[st.LEVERAGE] * weight * abs(v))
    d_log_scale = d_next * (-2.0 * (square * by_square + settings[st.LEVERAGE] * weight * signed))
    d_settings[st.SCALE_GAIN] += d_next * (weight * square - 1.0)
    d_settings[st.LEVERAGE] += d_next * weight * signed
    d_settings[st.NU] += d_next * news * (square - 1.0) * damping * damping
    d_settings[st.SPREAD] += d_log_scale * (1.0 / settings[st.SPREAD])
    return d_next * (by_v * shrink * (1.0 / settings[st.SPREAD])), d_log_scale


@inner
def _first_level_adjoint(settings: np.ndarray, deviation: float, d_state: np.ndarray, d_settings: np.ndarray) -> float:
    """Back through `begin`: the derivative in the first row's deviation."""
    gain = settings[st.LEVEL_GAIN]
    decay = settings[st.LEVEL_DECAY]
    momentum = settings[st.MOMENTUM]
    share = st.first_gain(settings)
    d_factor = d_state[st.LEVEL] * deviation
    d_numerator = d_factor * (1.0 - decay - momentum) / (gain * gain + 2.0 * decay)
    d_settings[st.LEVEL_GAIN] += 2.0 * d_numerator * (gain + decay - share * gain)
    d_settings[st.LEVEL_DECAY] += 2.0 * d_numerator * (gain - share) - d_factor * share
    d_settings[st.MOMENTUM] += d_factor * (1.0 - share)
    return d_state[st.LAST_DRIVER] + d_state[st.LEVEL] * ((1.0 - decay) * share + momentum * (1.0 - share))


@inlined
def _add_to_coefficients(first: int, regressors: np.ndarray, time: int, derivative: float, d_theta: np.ndarray) -> None:
    if first >= 0:
        for column in range(regressors.shape[1]):
            d_theta[first + column] += derivative * regressors[time, column]


@inner
def _scatter(row: np.ndarray, nu: float, yardstick: np.ndarray, d_settings: np.ndarray, d_theta: np.ndarray) -> None:
    """Back through `gather`, given the yardstick's outputs and their derivatives."""
    d_settings[st.NU] *= -(nu**3) * yardstick[2]
    for output in range(3):
        for p in range(row[at.COUNT]):
            d_theta[row[at.FIRST] + p] += d_settings[output] * yardstick[3 + output * row[at.COUNT] + p]
    for setting in range(st.LEVEL_GAIN, st.SETTINGS):
        if st.theta_place(row, setting) >= 0:
            d_theta[st.theta_place(row, setting)] += d_settings[setting]


@routine(writes(2), *_DATA, reads(1), reads(3), reads(2), writes(1))
def filter_adjoint(
    table: np.ndarray,
    constants: np.ndarray,
    y: np.ndarray,
    gaps: np.ndarray,
    regressors: np.ndarray,
    theta: np.ndarray,
    weights: np.ndarray,
    tape: np.ndarray,
    d_z: np.ndarray,
    d_theta: np.ndarray,
) -> np.ndarray:
    """Carry the gradient in the filtered values, and that of the weighted log Jacobian, to `d_theta` and to y."""
    m, length = y.shape
    skip = min(table[0, at.SKIP], length)
    d_y = np.zeros((m, length))
    d_states = np.zeros((m, st.SEASON + table[0, at.PERIOD]))
    settings = np.empty(st.SETTINGS)
    d_all_settings = np.zeros((m, st.SETTINGS))
    buffer = np.empty((2, 3 * (2 + at.largest(table, at.COUNT)), LANES))
    for j in range(m):
        row = table[j]
        d_state = d_states[j]
        d_settings = d_all_settings[j]
        floor = constants[row[at.CONSTANTS] + at.FLOOR]
        _settle(row, constants, theta, buffer, settings)
        persistence = 1.0 - settings[st.LEVEL_DECAY]
        first_deviation = 0.0
        if skip and st.starts_level(row):
            location = st.regression(row[at.LOCATION], theta, regressors, 0)
            first_deviation = tape[j, VALUE, 0] - location - settings[st.CENTRE]
        place = (length - 1) % row[at.PERIOD]
        for t in range(length - 1, skip - 1, -1):
            before = place - 1 if place else row[at.PERIOD] - 1
            level = tape[j, LEVEL, t]
            error = tape[j, ERROR, t]
            shrink = tape[j, SHRINK, t]
            d_level = d_state[st.LEVEL]
            d_error = d_log_scale = 0.0

            # Back through the updates.
            if row[at.MOVING_SCALE] >= 0:
                d_error, d_log_scale = _scale_adjoint(settings, error, floor, shrink, d_state[st.LOG_SCALE], d_settings)
                d_settings[st.SCALE_DECAY] -= d_state[st.LOG_SCALE] * tape[j, LOG_SCALE, t]
            if row[at.MOVING_LEVEL] >= 0:
                last = st.driver(row, tape[j, LEVEL, t - 1], tape[j, ERROR, t - 1]) if t > skip else first_deviation
                d_settings[st.LEVEL_GAIN] += d_level * persistence * error
                d_settings[st.LEVEL_DECAY] -= d_level * (level + settings[st.LEVEL_GAIN] * error)
                d_settings[st.MOMENTUM] += d_level * (st.driver(row, level, error) - last)
            d_settings[st.SEASON_GAIN] += d_state[st.SEASON + place] * st.surprise(row, level, error)
            d_error += d_level * persistence * settings[st.LEVEL_GAIN]
            d_surprise = d_state[st.SEASON + place] * settings[st.SEASON_GAIN]
            d_driver = d_level * settings[st.MOMENTUM] + d_state[st.LAST_DRIVER]
            d_error += d_driver if row[at.DIFFERENCE] else d_surprise
            d_deviation = d_surprise if row[at.DIFFERENCE] else d_driver

            # Back through the filtered value. An empty cell's own value moves so as to hold that at its quantile.
            weight = weights[t] if gaps[j, t] < 0 else 0.0
            d_filtered = d_z[j, t - skip]
            if gaps[j, t] >= 0 and row[at.QUANTILE] >= 0:
                d_filtered = -(d_error + d_deviation + d_state[st.LAST_VALUE]) / shrink
                buffer[0, 0, 0] = theta[gaps[j, t]]
                _at_one_point(row, at.QUANTILE, constants, theta, buffer)
                d_theta[gaps[j, t]] -= d_filtered * buffer[1, 1, 0]
                for p in range(row[at.COUNT]):
                    d_theta[row[at.FIRST] + p] -= d_filtered * buffer[1, 2 + p, 0]
            d_error += d_filtered * shrink
            d_deviation += d_error
            d_log_scale -= d_filtered * error * shrink + weight
            d_settings[st.CENTRE] += d_filtered - d_deviation
            _add_to_coefficients(row[at.LOCATION], regressors, t, -d_deviation, d_theta)
            _add_to_coefficients(row[at.SCALE], regressors, t, d_log_scale, d_theta)
            if gaps[j, t] < 0:
                d_value = d_deviation + d_state[st.LAST_VALUE]
                d_y[j, t] = (d_value - weight) / y[j, t] if row[at.LOG] else d_value

            # Back to the states that the row met.
            d_state[st.LEVEL] = persistence * d_level - d_error if row[at.MOVING_LEVEL] >= 0 else 0.0
            d_state[st.LAST_DRIVER] = -settings[st.MOMENTUM] * d_level
            d_state[st.LOG_SCALE] = (1.0 - settings[st.SCALE_DECAY]) * d_state[st.LOG_SCALE] + d_log_scale
            d_state[st.SEASON + place] -= d_deviation
            if row[at.DIFFERENCE]:
                d_state[st.SEASON + before] += d_deviation
                d_state[st.LAST_VALUE] = -d_deviation
            place = before
        if skip:
            d_value = d_state[st.LAST_VALUE]
            if st.starts_level(row):
                d_value = _first_level_adjoint(settings, first_deviation, d_state, d_settings)
                d_settings[st.CENTRE] -= d_value
                _add_to_coefficients(row[at.LOCATION], regressors, 0, -d_value, d_theta)
            d_y[j, 0] = d_value / y[j, 0] if row[at.LOG] else d_value
        if row[at.YARDSTICK] >= 0:
            _at_one_point(row, at.YARDSTICK, constants, theta, buffer)
            _scatter(row, settings[st.NU], buffer[1, :, 0], d_settings, d_theta)
    return d_y
