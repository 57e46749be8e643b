"""A moving scale: Beta-t-EGARCH with leverage. Its update is bounded, so no outlier can make a forecast explode."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special.elementary import sqrt
from copar_bayes.data.regressors import less_regressors
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal.component import Cell, Component, Fixed, NewStates, Own

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

_MOST_NU = 12.0  # caps nu in the update, which is unbounded as nu goes to infinity
_LEAST_ERROR = 0.07  # as a share of the 90% quantile of the absolute errors
_LEAST_SPREAD = 0.05  # as a share of the errors' standard deviation


@dataclass(frozen=True)
class Scale(Component):
    """A score-driven log scale, whose update uses error^2 + floor^2.

    Without the floor, a run of ties or a stretch that was filled in along a line would take the scale towards zero, and
    the first real error after it would set off wild forecasts.
    """

    floor: float = 0.0

    name = "scale"
    acts_on = "scale"
    parameters = ("scale_gain", "scale_decay", "scale_leverage")
    states = ("log_scale",)
    constants = ("floor",)

    @classmethod
    def of(cls, series: Series) -> Self:
        return cls(max(series.ties.least_scale, least_error(series)))

    def priors(self, series: Series) -> list[Parameter]:
        return [
            positive("scale_gain", series.label, median=0.07, sd=0.6, upper=0.25),  # any more, and paths can run away
            positive("scale_decay", series.label, median=0.06, sd=0.9, upper=1.0),
            Parameter("scale_leverage", series.label, 0.0, 0.02, -0.3, 0.3),
        ]

    def margin_priors(self, series: Series, priors: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Bound the spread below. It is the initial scale, and would go to zero if the first rows fitted exactly."""
        return {"spread": priors["spread"].replace(lower=_LEAST_SPREAD * priors["spread"].start)}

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

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        return fixed.spread * np.exp(effect + fixed.log_scale)


def least_error(series: Series) -> float:
    """A share of the size of the residuals, or of their differences if that is smaller. No outlier can move it."""
    rest = less_regressors(series.modelled, series.regressors.matrix)[np.isfinite(series.modelled)]
    large = min(np.quantile(np.abs(errors - np.median(errors)), 0.9) for errors in (rest, np.diff(rest)))
    return _LEAST_ERROR * float(large)
