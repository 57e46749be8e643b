"""The moving scale and season of fits saved in earlier formats. Only those fits and their refits have them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from copar_bayes._kernels.number import Num
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal.component import Cell, Component, Fixed, NewStates, Own, Past
from copar_bayes.marginal.scale import Scale, scale_score

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

_LONGEST_CYCLE = 168


@dataclass(frozen=True)
class LogScale(Scale):
    """Beta-t-EGARCH with leverage, in formats 2 and 3."""

    acts_on = "scale"
    states = ("log_scale",)

    @classmethod
    def of(cls, series: Series) -> tuple[Scale]:
        return (cls(cls.floor_of(series)),)

    def priors(self, series: Series) -> list[Parameter]:
        return [
            positive("scale_gain", series.label, median=0.07, sd=0.6, upper=0.25),
            positive("scale_decay", series.label, median=0.06, sd=0.9, upper=1.0),
            Parameter("scale_leverage", series.label, 0.0, 0.02, -0.3, 0.3),
        ]

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.log_scale

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        v, (weight, square) = cell.error * cell.inverse_scale, scale_score(own, cell)
        kept = (1 - own.scale_decay) * own.log_scale - own.scale_gain
        return {"log_scale": kept + weight * (own.scale_gain * square + own.scale_leverage * v * abs(v))}


@dataclass(frozen=True)
class HoltWintersSeason(Component):
    """One season of a whole number of rows with a constant gain, in formats 2 to 4."""

    period: int = 1

    name = "season"
    parameters = ("season_gain",)
    states = ("season",)

    @classmethod
    def of(cls, series: Series) -> tuple[Component]:
        return (cls(series.regressors.repeat(_LONGEST_CYCLE)),)

    def priors(self, series: Series) -> list[Parameter]:
        return [positive("season_gain", series.label, median=0.12, sd=0.45, upper=1.0)]

    def reads(self) -> dict[str, Past]:
        return {"season": Past("season", self.period), "before": Past("season", 1)}

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.season - own.before if cell.differenced else own.season

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        return {"season": own.season + own.season_gain * (cell.deviation if cell.differenced else cell.error)}

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        return effect + fixed.season
