"""A moving scale: a component GARCH with leverage, which also learns from the other series' errors."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from copar_bayes._kernels.number import Num, Real, minimum
from copar_bayes._kernels.special.elementary import sqrt
from copar_bayes.data.regressors import less_regressors
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.families.smoothing import slow_average
from copar_bayes.marginal.component import Cell, Component, Fixed, NewStates, Own, Past

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

_LARGEST_SQUARE = 30.0  # of a standardised error, which bounds the growth in one row
_LARGEST_VARIANCE = 1e4  # over the margin's own, which bounds the growth in any number of rows
# Where outliers are resisted, an error of far more than this many standard deviations counts for only this share.
_GROSS, _KEPT = 10.0, 0.2
_MOST_NU = 12.0  # caps nu in a score, which is unbounded as nu goes to infinity
_LEAST_ERROR = 0.07  # as a share of the 90% quantile of the absolute errors
_LEAST_SPREAD = 0.05  # as a share of the errors' standard deviation


def _news(own: Own, surprise: Num) -> Num:
    """A squared error, as a multiple of the margin's own variance."""
    return minimum((1 + surprise) * (1 + own.slow), _LARGEST_VARIANCE)


def _standardised(own: Own, cell: Cell, neutral: Real = 1.0) -> tuple[Num, Num]:
    """The standardised error, and its square with that of the floor.

    An error that a bound hides altogether has the `neutral` square, which leaves the scale where it is.
    """
    v, floor = cell.error * cell.inverse_scale, own.floor * cell.inverse_scale
    return v, v * v + floor * floor + cell.unseen * neutral


def scale_score(own: Own, cell: Cell) -> tuple[Num, Num]:
    """The Student-t weight of a row, and its squared error. Their product less 1 is the score of the log scale."""
    inverse_nu = sqrt(cell.inverse_nu * cell.inverse_nu + _MOST_NU**-2)
    square = _standardised(own, cell)[1]
    return (1 + inverse_nu) / (1 + inverse_nu * square), square


@dataclass(frozen=True)
class Scale(Component):
    """A fast variance follows the squared errors, and reverts to a slow one that follows them too.

    The states are ratios less 1: each variance over the margin's own, and the squared error over the slow variance.
    Each square has floor^2 added. Without that, a run of ties or a stretch that was filled in along a line would take
    the scale towards zero, and the first real error after it would set off wild forecasts.
    """

    floor: float = 0.0

    name = "scale"
    acts_on: ClassVar[Literal["scale", "variance"]] = "variance"
    parameters: ClassVar[tuple[str, ...]] = ("scale_gain", "scale_decay", "scale_leverage")
    states: ClassVar[tuple[str, ...]] = ("fast", "slow", "surprise")
    constants = ("floor",)

    @classmethod
    def of(cls, series: Series) -> tuple[Scale]:
        others = tuple(j for j, states in series.others.items() if cls.name in states)
        return (SharedScale(cls.floor_of(series), others) if others else Scale(cls.floor_of(series)),)

    @staticmethod
    def floor_of(series: Series) -> float:
        return max(series.ties.least_scale, least_error(series))

    def priors(self, series: Series) -> list[Parameter]:
        return [
            positive("scale_gain", series.label, median=0.12, sd=0.5, upper=0.5),
            positive("scale_decay", series.label, median=0.2, sd=0.8, upper=1.0),
            Parameter("scale_leverage", series.label, 0.0, 0.5, -1.0, 1.0),
        ]

    def margin_priors(self, series: Series, priors: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Bound the spread below. It is the initial scale, and would go to zero if the first rows fitted exactly."""
        return {"spread": priors["spread"].replace(lower=_LEAST_SPREAD * priors["spread"].start)}

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        fast, slow, news = 1 + own.fast, 1 + own.slow, _news(own, own.surprise)
        # Only the fast variance learns from the others. If the slow one did, their errors would compound in it.
        if others := [value for name, value in own.items() if name.startswith("other")]:
            news += own.scale_spillover * (_news(own, functools.reduce(operator.add, others) / len(others)) - news)
        fast += own.scale_gain * (news - fast)
        # This shrinks the log of fast / slow by about the decay, so a variance can fall as far as it can rise.
        excess = own.scale_decay * (fast - slow)
        return fast * (fast + slow - excess) / (fast + slow + excess)

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        unit = 1 - 2 * cell.inverse_nu  # the reciprocal of the variance of v
        v, square = _standardised(own, cell, _LARGEST_SQUARE / (_LARGEST_SQUARE + 1.5) / unit)
        fast, slow = cell.effects["scale"], slow_average(own.slow, _news(own, own.surprise) - 1, own.scale_gain)
        # The 2.5 makes up for the cap, so that normal errors leave the variance where it is.
        weight = unit * (_LARGEST_SQUARE + 2.5) * fast / ((_LARGEST_SQUARE + unit * square) * (1 + slow))
        if "outliers" in cell.kinds:  # the vine carries an error on in units of the scale, which would amplify it
            gross = unit * square * (1 / _GROSS**2)
            weight *= _KEPT + (1 - _KEPT) / (1 + gross * gross)
        surprise = weight * (square + own.scale_leverage * v * abs(v)) - 1
        return {"fast": fast - 1, "slow": slow, "surprise": surprise}

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        own = np.exp(effect) if self.acts_on == "scale" else np.sqrt(effect)
        return fixed.spread * np.exp(fixed.log_scale + fixed.effects.get("seasonal_scale", 0.0)) * own


@dataclass(frozen=True)
class SharedScale(Scale):
    """A scale that takes a share of its surprise from the mean of the other moving scales' surprises."""

    others: tuple[int, ...] = ()

    parameters = (*Scale.parameters, "scale_spillover")

    def priors(self, series: Series) -> list[Parameter]:
        return [*super().priors(series), Parameter("scale_spillover", series.label, 0.2, 0.25, 0.0, 0.9, start=0.2)]

    def reads(self) -> dict[str, Past]:
        return super().reads() | {f"other{n}": Past("surprise", series=j) for n, j in enumerate(self.others)}

    def alone(self) -> Scale:
        return Scale(self.floor)


def least_error(series: Series) -> float:
    """A share of the size of the residuals, or of their differences if that is smaller. No outlier can move it."""
    rest = less_regressors(series.modelled, series.regressors.matrix)[np.isfinite(series.modelled)]
    rest = rest[~series.censored[np.isfinite(series.modelled)]]
    large = min(np.quantile(np.abs(errors - np.median(errors)), 0.9) for errors in (rest, np.diff(rest)))
    return _LEAST_ERROR * float(large)
