"""Moving seasons, in the location and in the scale: each place in a cycle learns from its own errors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from copar_bayes._kernels.number import Num, maximum
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal.component import Cell, Component, Fixed, NewStates, Own, Past
from copar_bayes.marginal.scale import Scale, scale_score

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

_MOST_GAIN = 1.5  # of all seasons together. With that of a slow mean it is at most 2, which keeps the filter stable
_FORGETTING = 0.25  # of a seasonal scale, as a share of its gain


@dataclass(frozen=True)
class Cyclic(Component):
    """A component that reads its first state from one cycle ago. That may lie between two rows."""

    period: float = 2.0

    @property
    def fraction(self) -> float:
        return self.period % 1

    def reads(self) -> dict[str, Past]:
        state, *others = self.states
        ends = {"after": Past(state, math.floor(self.period)), "before": Past(state, math.ceil(self.period))}
        return ends | {name: Past(name) for name in others}

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.after + own.fraction * (own.before - own.after)


@dataclass(frozen=True)
class Season(Cyclic):
    """Exponential smoothing of each place in the cycle, about the pattern of the seasonal regressors.

    The gain starts higher and falls as a running mean's does, so the first cycles learn what those regressors lack.
    """

    name = "season"
    parameters = ("season_gain", "season_first")
    states = ("season", "cycles")
    constants = ("period", "fraction")

    @classmethod
    def of(cls, series: Series) -> tuple[Self, ...]:
        return tuple(map(cls, series.regressors.periods))

    def priors(self, series: Series) -> list[Parameter]:
        upper = min(_MOST_GAIN / max(len(series.regressors.periods), 1), 1.0)
        gain = positive("season_gain", series.label, median=0.15, sd=0.5, upper=upper)
        # The likelihood may have a mode at a low and at a high gain, of which the second forecasts better.
        return [gain.replace(start=0.4 * upper), positive("season_first", series.label, median=0.3, sd=1.0, upper=10.0)]

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        early = 1 / (1 / own.season_first + maximum(own.cycles + 0.5, 1.0))
        gain = own.season_gain + (1 - own.season_gain) * early
        return {"season": Cyclic.effect(own, cell) + gain * cell.deviation, "cycles": own.cycles + 1 / own.period}

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        """The shortest season includes the fixed seasonal terms."""
        return effect + fixed.season * (self.period == min(series.regressors.periods, default=self.period))


@dataclass(frozen=True)
class SeasonalScale(Cyclic):
    """The log scale of each place in the shortest cycle follows the size of that place's errors."""

    floor: float = 0.0

    name = "seasonal_scale"
    acts_on = "scale"
    parameters = ("seasonal_scale_gain",)
    states = ("log_scale",)
    constants = ("fraction", "floor")

    @classmethod
    def of(cls, series: Series) -> tuple[Self, ...]:
        return tuple(cls(period, Scale.floor_of(series)) for period in series.regressors.periods[:1])

    def priors(self, series: Series) -> list[Parameter]:
        return [positive("seasonal_scale_gain", series.label, median=0.04, sd=0.7, upper=0.25)]

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        last, (weight, square) = Cyclic.effect(own, cell), scale_score(own, cell)
        return {"log_scale": last + own.seasonal_scale_gain * (weight * square - 1 - _FORGETTING * last)}
