"""One step of a series' moving level, season and scale, shared by the likelihood and by simulation.

With x the transformed value less its regressors, and the centre and spread those of the margin:

    deviation  = x - centre - season
    error      = deviation - level
    driver     = the deviation, or for a differenced series the error
    level      = (1 - level_decay) (level + level_gain error) + level_momentum (driver - last driver)
    surprise   = the error, or for a differenced series the deviation
    season     = season + season_gain surprise               for this place in the cycle
    v          = error / (spread exp(log_scale))
    weight     = (nu + 1) / (nu + v^2)
    log_scale  = (1 - scale_decay) log_scale + scale_gain (weight v^2 - 1) + scale_leverage weight v |v|

The last line is Beta-t-EGARCH. Its update is bounded, so no outlier can make a forecast explode.
"""

from __future__ import annotations

import numpy as np

from copar_bayes._kernels.jit import inlined, inner
from copar_bayes.vine.compiled import layout as at

# A series' state. The season's own values follow, one for each place in the cycle.
LAST_VALUE, LAST_DRIVER, LEVEL, LOG_SCALE, SEASON = range(5)
# Its settings. A state that does not move has zeros.
CENTRE, SPREAD, NU, LEVEL_GAIN, LEVEL_DECAY, MOMENTUM, SEASON_GAIN, SCALE_GAIN, SCALE_DECAY, LEVERAGE = range(10)
SETTINGS = 10
MOST_NU = 12.0  # in the scale's update, which light tails would leave without a bound
LARGEST_LOG = 700.0  # its exponential is finite, and that of its negative is above zero


@inner
def theta_place(row: np.ndarray, setting: int) -> int:
    """Where a setting from LEVEL_GAIN on lies in theta, or -1 if its state does not move."""
    if setting >= SCALE_GAIN:
        first, offset = row[at.MOVING_SCALE], setting - SCALE_GAIN
    elif setting == SEASON_GAIN:
        first, offset = row[at.MOVING_SEASON], 0
    else:
        first, offset = row[at.MOVING_LEVEL], setting - LEVEL_GAIN
    return first + offset if first >= 0 else -1


@inner
def gather(row: np.ndarray, pivot: float, theta: np.ndarray, yardstick: np.ndarray, settings: np.ndarray) -> None:
    """Fill in a series' settings, given the three outputs of its margin's yardstick if it has moving states."""
    moves = row[at.YARDSTICK] >= 0
    settings[CENTRE] = yardstick[0] if moves else pivot
    settings[SPREAD] = yardstick[1] if moves else 1.0
    settings[NU] = 1.0 / np.sqrt(yardstick[2] ** 2 + MOST_NU**-2) if moves else MOST_NU
    for setting in range(LEVEL_GAIN, SETTINGS):
        place = theta_place(row, setting)
        settings[setting] = theta[place] if place >= 0 else 0.0


@inlined
def regression(first: int, theta: np.ndarray, regressors: np.ndarray, time: int) -> float:
    total = 0.0
    if first >= 0:
        for column in range(regressors.shape[1]):
            total += theta[first + column] * regressors[time, column]
    return total


@inner
def transformed(row: np.ndarray, y: float) -> float:
    return np.log(y) if row[at.LOG] else y


@inner
def untransformed(row: np.ndarray, value: float) -> float:
    return np.exp(np.minimum(np.maximum(value, -LARGEST_LOG), LARGEST_LOG)) if row[at.LOG] else value


@inner
def log_jacobian(row: np.ndarray, value: float, log_scale: float) -> float:
    """Of the map from a cell to its filtered value, given the cell once `transformed`."""
    return -log_scale - (value if row[at.LOG] else 0.0)


@inner
def baseline(row: np.ndarray, state: np.ndarray) -> float:
    """What differencing subtracts."""
    return state[LAST_VALUE] if row[at.DIFFERENCE] else 0.0


@inner
def season(row: np.ndarray, state: np.ndarray, place: int) -> float:
    """The moving season at this place in its cycle or, for a differenced series, its change from the place before."""
    before = place - 1 if place else row[at.PERIOD] - 1
    return state[SEASON + place] - (state[SEASON + before] if row[at.DIFFERENCE] else 0.0)


@inner
def standardise(x: float, location: float, shrink: float, centre: float) -> float:
    """The value that the margin describes, once the shift by `location` and the stretch about `centre` are undone."""
    return x - location if shrink == 1.0 else centre + (x - location - centre) * shrink


@inner
def restore(z: float, location: float, shrink: float, centre: float) -> float:
    """The inverse of `standardise`."""
    return centre + (z - centre) / shrink + location


@inner
def first_gain(settings: np.ndarray) -> float:
    """The share of a series' first deviation that belongs to its level, were the process stationary before it."""
    gain = settings[LEVEL_GAIN]
    decay = settings[LEVEL_DECAY]
    return gain * (gain + 2.0 * decay) / (gain * gain + 2.0 * decay)


@inner
def starts_level(row: np.ndarray) -> bool:
    """Whether the first row places the level. The changes of a differenced series start from their centre."""
    return row[at.MOVING_LEVEL] >= 0 and not row[at.DIFFERENCE]


@inner
def begin(row: np.ndarray, settings: np.ndarray, state: np.ndarray, value: float, location: float) -> None:
    """Take in the row that is only conditioned on."""
    state[LAST_VALUE] = value
    if starts_level(row):
        deviation = state[LAST_DRIVER] = value - location - settings[CENTRE]
        share = first_gain(settings)
        state[LEVEL] = deviation * ((1.0 - settings[LEVEL_DECAY]) * share + settings[MOMENTUM] * (1.0 - share))


@inner
def driver(row: np.ndarray, level: float, error: float) -> float:
    """What the momentum follows. After a difference that is the error, so that the next row can take back noise."""
    return error if row[at.DIFFERENCE] else level + error


@inner
def surprise(row: np.ndarray, level: float, error: float) -> float:
    """What the season learns from.

    After a difference that is the deviation, so that the season's filter runs before the level's, and each is stable
    alone. If both learnt from the error, together they could take back more than all of it, and errors would grow.
    """
    return level + error if row[at.DIFFERENCE] else error


@inlined
def _update_location(row: np.ndarray, settings: np.ndarray, state: np.ndarray, place: int, error: float) -> None:
    state[SEASON + place] += settings[SEASON_GAIN] * surprise(row, state[LEVEL], error)
    now = driver(row, state[LEVEL], error)
    smoothed = (1.0 - settings[LEVEL_DECAY]) * (state[LEVEL] + settings[LEVEL_GAIN] * error)
    state[LEVEL] = smoothed + settings[MOMENTUM] * (now - state[LAST_DRIVER])
    state[LAST_DRIVER] = now


@inner
def scale_terms(settings: np.ndarray, error: float, floor: float, shrink: float) -> tuple[float, float, float]:
    """The error in units of its scale, its square, and its weight.

    The square includes that of `floor`, as for a rounded value, so that a run of ties cannot drive the scale to zero.
    """
    unit = shrink * (1.0 / settings[SPREAD])
    square = (error * error + floor * floor) * (unit * unit)
    return error * unit, square, (settings[NU] + 1.0) / (settings[NU] + square)


@inner
def _update_scale(settings: np.ndarray, state: np.ndarray, error: float, floor: float, shrink: float) -> None:
    v, square, weight = scale_terms(settings, error, floor, shrink)
    kept = (1.0 - settings[SCALE_DECAY]) * state[LOG_SCALE] - settings[SCALE_GAIN]
    state[LOG_SCALE] = kept + weight * (settings[SCALE_GAIN] * square + settings[LEVERAGE] * v * abs(v))


@inlined
def update(
    row: np.ndarray,
    settings: np.ndarray,
    state: np.ndarray,
    place: int,
    value: float,
    error: float,
    floor: float,
    shrink: float,
) -> None:
    """Take in a row: its transformed `value`, its `error`, and one over the scale that it met."""
    state[LAST_VALUE] = value
    if row[at.YARDSTICK] >= 0:
        _update_location(row, settings, state, place, error)
    if row[at.MOVING_SCALE] >= 0:
        _update_scale(settings, state, error, floor, shrink)
