"""Beta-t-EGARCH with leverage: the moving scale of fits saved in formats 2 and 3. Only their refits have it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special.elementary import sqrt
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal.component import Cell, NewStates, Own
from copar_bayes.marginal.scale import Scale

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

_MOST_NU = 12.0  # caps nu in the update, which is unbounded as nu goes to infinity


@dataclass(frozen=True)
class LogScale(Scale):
    acts_on = "scale"
    states = ("log_scale",)

    @classmethod
    def of(cls, series: Series) -> Scale:
        return cls(Scale.of(series).floor)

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
        inverse_nu = sqrt(cell.inverse_nu * cell.inverse_nu + _MOST_NU**-2)
        v, floor = cell.error * cell.inverse_scale, own.floor * cell.inverse_scale
        square = v * v + floor * floor
        weight = (1 + inverse_nu) / (1 + inverse_nu * square)
        kept = (1 - own.scale_decay) * own.log_scale - own.scale_gain
        return {"log_scale": kept + weight * (own.scale_gain * square + own.scale_leverage * v * abs(v))}
