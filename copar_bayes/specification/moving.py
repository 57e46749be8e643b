"""The parameters of the moving states with their default priors, and what the data say of their cycle and floor."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from copar_bayes.data.regressors import Regressors, less_regressors
from copar_bayes.specification.parameter import Parameter
from copar_bayes.vine.filters import STATE_PARAMETERS

LONGEST_CYCLE = 168  # rows: a week of hours
_TIED = 0.05  # the share of ties from which a scale needs a floor
_LEAST = 1e-4
_LEAST_ERROR = 0.07  # as a share of a large one


def _positive(group: str, label: str, median: float, sd: float, upper: float) -> Parameter:
    return Parameter(group, label, math.log(median), sd, _LEAST, upper, log=True, start=median)


def state_parameters(label: str, states: tuple[str, ...], differenced: bool) -> list[Parameter]:
    """Any values within these bounds make a level and a scale that are stationary, and a level that forgets its start.

    The level of a differenced series is a local trend, which is expected to move much less with each error.
    """
    level = [
        _positive("level_gain", label, median=0.6, sd=1.0, upper=2.0),
        _positive("level_decay", label, median=0.08, sd=1.2, upper=1.0),
        Parameter("level_momentum", label, 0.0, 0.2, -0.5, 0.95),
    ]
    trend = [
        _positive("level_gain", label, median=0.1, sd=0.8, upper=1.0),
        _positive("level_decay", label, median=0.08, sd=0.8, upper=1.0),
        Parameter("level_momentum", label, 0.0, 0.3, -0.95, 0.49),
    ]
    parameters = [
        *(trend if differenced else level),
        _positive("season_gain", label, median=0.12, sd=0.45, upper=1.0),
        _positive("scale_gain", label, median=0.07, sd=0.6, upper=0.25),  # any more, and paths can run away
        _positive("scale_decay", label, median=0.06, sd=0.9, upper=1.0),
        Parameter("scale_leverage", label, 0.0, 0.02, -0.3, 0.3),
    ]
    wanted = {name for state in states for name in STATE_PARAMETERS[state]}
    return [one for one in parameters if one.group in wanted]


def cycle(regressors: Regressors, longest: int = LONGEST_CYCLE) -> int | None:
    """After how many rows the seasonal terms repeat, leaving out those that take too long or never do."""
    period = 1
    for column in regressors.matrix.T[[kind == "season" for kind in regressors.kinds]]:
        for rows in range(2, min(longest, len(column) // 2) + 1):
            if abs(column[rows] - column[0]) < 1e-9 and np.allclose(column[rows:], column[:-rows], rtol=0, atol=1e-9):
                if math.lcm(period, rows) <= longest:
                    period = math.lcm(period, rows)
                break
    return period if period > 1 else None


class Floor(NamedTuple):
    """The share of errors that ties could make exactly zero, and the scale that they must not drive a margin below."""

    share: float = 0.0
    scale: float = 0.0


def floor(values: np.ndarray) -> Floor:
    """Half the size of the nearest other values to the commonest one. For rounded data that is half a step."""
    values = values[np.isfinite(values)]
    if not values.size:
        return Floor()
    levels, counts = np.unique(values, return_counts=True)
    distance = np.abs(values - levels[counts.argmax()])
    others = distance[distance > 1e-9 * distance.max()]
    share = 1 - len(others) / len(values)
    if share < _TIED or counts.max() < 3 or not len(others):
        return Floor()
    return Floor(share, 0.5 * float(np.quantile(others, min(share, 0.5))))


def least_error(values: np.ndarray, regressors: np.ndarray) -> float:
    """The size below which an error tells a moving scale nothing more.

    Without it, a stretch that was filled in along a line would take the scale towards zero, and the first real error
    after it would set off wild forecasts. A large error is measured by a quantile, which an outlier cannot move.
    """
    rest = less_regressors(values, regressors)[np.isfinite(values)]
    large = min(np.quantile(np.abs(errors - np.median(errors)), 0.9) for errors in (rest, np.diff(rest)))
    return _LEAST_ERROR * float(large)
