"""What the states learn from a count, and from a value on a bound.

Both errors depend on the observed value alone, and not on its unknown position. So the states are known exactly, and
the positions bear only on the copulas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from copar_bayes._kernels.number import Num, maximum, minimum, number, where
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.elementary import exp, log1p, softplus, sqrt
from copar_bayes.marginal.component import Cell, Component, Own

_LARGEST_SHIFT = 40.0  # of the log of a count's mean, which keeps that mean positive and finite
# How many spreads past a bound the next difference may start. Further out, a drift would never let the series leave.
_DEEPEST = 2.5


@dataclass(frozen=True)
class Reading(Component):
    """A component with no effect of its own, which changes how the others read a value."""

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return number(0.0)


@dataclass(frozen=True)
class Count(Reading):
    """The other components add up to the log of a factor on the mean, and z is that factor.

    The error is log(1 + y) less about its expectation. So a state moves with the logarithm of a large count, and
    learns little where the mean is near zero, as on a closed day. An empty cell has its normal score for z, and a
    normal error of the same size. The factor then goes out as its value.
    """

    name = "count"

    @staticmethod
    def read(own: Own, cell: Cell) -> None:
        factor = exp(maximum(minimum(cell.location, _LARGEST_SHIFT), -_LARGEST_SHIFT))
        mean = exp(cell.centre) * factor
        excess = 1 + mean * cell.spread * cell.spread  # the variance over the mean
        cell.inverse_scale = (1 + mean) / sqrt(mean * excess)
        if cell.observed:
            cell.error = log1p(cell.value) - log1p(mean / (1 + excess / (2 + 2 * mean)))
            cell.z = factor
        else:
            cell.error, cell.value = cell.z / cell.inverse_scale, factor


@dataclass(frozen=True)
class Censored(Reading):
    """On a bound, the error is the expectation of a normal one that reaches the bound or would pass it.

    So a level sinks below a floor while the series rests there, and a day that is always closed teaches it nothing.
    """

    lower: float = -math.inf
    upper: float = math.inf
    scaled: float = 1.0  # 0 if the margin has no spread with which to measure that error. It then stays as it is

    name = "censored"
    constants = ("lower", "upper", "scaled")

    @staticmethod
    def read(own: Own, cell: Cell) -> None:
        if not cell.observed:
            return
        side = where(cell.value <= own.lower, -1.0, where(cell.value >= own.upper, 1.0, 0.0))
        cell.log_jacobian = where(side.equals(0.0), cell.log_jacobian, 0.0)
        if cell.begins and cell.differenced:  # there is no error yet
            return
        ordinary = (side * own.scaled).equals(0.0)
        distance = side * cell.error * cell.inverse_scale
        hazard = exp(normal.logpdf(distance) + softplus(normal.logit(distance)))
        error = where(ordinary, cell.error, side * hazard / cell.inverse_scale)
        cell.unseen = where(ordinary, 0.0, maximum(1 + hazard * (distance - hazard), 0.0))
        beyond = minimum(hazard - distance, _DEEPEST) / cell.inverse_scale
        cell.value, cell.error = where(ordinary, cell.value, cell.value + side * beyond), error
