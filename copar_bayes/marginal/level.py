"""A moving level, and the slow mean that it reverts to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special.elementary import sqrt
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal.component import Cell, Component, Fixed, NewStates, Own

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

_ROUNDING = 0.05  # of the corner in max(gain - 1, 0), which the optimiser and the sampler need to be smooth


@dataclass(frozen=True)
class Level(Component):
    """Exponential smoothing with decay and momentum. After a difference it is a damped trend.

    The bounds of its parameters keep the level stationary and its filter invertible.
    """

    name = "level"
    parameters = ("level_gain", "level_decay", "level_momentum")
    states = ("level", "impulse")
    needs_first_row = True

    def priors(self, series: Series) -> list[Parameter]:
        if series.differenced:  # a trend is expected to move much less with each error
            return [
                positive("level_gain", series.label, median=0.1, sd=0.8, upper=1.0),
                positive("level_decay", series.label, median=0.08, sd=0.8, upper=1.0),
                Parameter("level_momentum", series.label, 0.0, 0.3, -0.95, 0.49),
            ]
        return [
            positive("level_gain", series.label, median=0.6, sd=1.0, upper=2.0),
            positive("level_decay", series.label, median=0.08, sd=1.2, upper=1.0),
            Parameter("level_momentum", series.label, 0.0, 0.2, -0.5, 0.95),
        ]

    def margin_priors(self, series: Series, priors: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The margin now describes the one-step errors, which may be far smaller than the series' swings."""
        spread = priors["spread"]
        size = min(spread.start, float(np.diff(series.residuals).std())) or spread.start
        return {
            "spread": spread.replace(mean=math.log(size), start=size),
            "skewness": priors["skewness"].replace(start=0.05),
        }

    def starting_values(self, series: Series) -> list[dict[str, float]]:
        near_random_walk = {"level_gain": 1.0, "level_decay": 0.01}
        slow = {"level_gain": 0.2, "level_decay": 0.02, "level_momentum": 0.3}
        return [{}] if series.differenced else [near_random_walk, slow]

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.level

    @staticmethod
    def first(own: Own, cell: Cell) -> NewStates:
        """The level starts at its expectation given the first value, under the stationary distribution."""
        if cell.differenced:  # there is no change to learn from yet
            return {}
        gain, decay = own.level_gain, own.level_decay
        share = gain * (gain + 2 * decay) / (gain * gain + 2 * decay)
        return {"level": cell.error * ((1 - decay) * share + own.level_momentum * (1 - share)), "impulse": cell.error}

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        gain = own.level_gain
        if cell.differenced:  # the momentum acts on the errors, as a moving-average term that can cancel noise
            impulse = cell.lasting * cell.damping
            learnt, change = gain * impulse, impulse - own.impulse
        else:  # a gain over 1 carries a change on, as the momentum does, so both are damped
            excess = (gain - 1 + sqrt((gain - 1) * (gain - 1) + _ROUNDING**2)) / 2
            impulse = own.level + cell.lasting
            learnt, change = (gain - excess * (1 - cell.damping)) * cell.lasting, (impulse - own.impulse) * cell.damping
        smoothed = (1 - own.level_decay) * (own.level + learnt)
        return {"level": smoothed + own.level_momentum * change, "impulse": impulse}

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        return _in_units(fixed.centre + fixed.trend + fixed.effects.get("mean", 0.0) + effect, series)


@dataclass(frozen=True)
class Mean(Component):
    """Slow exponential smoothing. A level then reverts to where the series has been of late, not to its whole mean."""

    name = "mean"
    parameters = ("mean_gain",)
    states = ("mean",)

    def priors(self, series: Series) -> list[Parameter]:
        return [positive("mean_gain", series.label, median=0.03, sd=1.0, upper=0.5)]

    def margin_priors(self, series: Series, priors: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The centre is where the mean starts. If it could lie far from the first rows, it would mimic a drift."""
        first = series.residuals[: max(len(series.residuals) // 5, 5)]
        centre, start = priors["centre"], float(first.mean())
        return {"centre": centre.replace(mean=start, sd=max(float(first.std()) / 2, centre.sd / 100), start=start)}

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.mean

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        return {"mean": own.mean + own.mean_gain * cell.deviation}

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        return _in_units(fixed.centre + fixed.trend + effect, series)


def _in_units(level: np.ndarray, series: Series) -> np.ndarray:
    return np.exp(level) if series.transform == "log" or series.counted else level
