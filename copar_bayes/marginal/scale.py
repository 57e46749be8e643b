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

_MOST_NU = 12.0  # in the update, which light tails would leave without a bound
_LEAST_ERROR = 0.07  # as a share of a large one
_LEAST_SPREAD = 0.05  # as a share of the errors' standard deviation


@dataclass(frozen=True)
class Scale(Component):
    """The square of `floor` is added to that of each error.

    Without it, a run of ties or a stretch that was filled in along a line would take the scale towards zero, and the
    first real error after it would set off wild forecasts.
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
        """The scale starts from the spread, which would collapse if regressors fitted the first rows exactly."""
        return {"spread": priors["spread"].replace(lower=_LEAST_SPREAD * priors["spread"].start)}

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.log_scale

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        inverse_nu = sqrt(cell.inverse_nu * cell.inverse_nu + _MOST_NU**-2)
        v, floor = cell.error * cell.precision, own.floor * cell.precision
        square = v * v + floor * floor
        weight = (1 + inverse_nu) / (1 + inverse_nu * square)
        kept = (1 - own.scale_decay) * own.log_scale - own.scale_gain
        return {"log_scale": kept + weight * (own.scale_gain * square + own.scale_leverage * v * abs(v))}

    def shown(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        return fixed.spread * np.exp(effect + fixed.log_scale)


def least_error(series: Series) -> float:
    """A small share of a large error, which is measured by a quantile so that no outlier can move it."""
    rest = less_regressors(series.modelled, series.regressors.matrix)[np.isfinite(series.modelled)]
    large = min(np.quantile(np.abs(errors - np.median(errors)), 0.9) for errors in (rest, np.diff(rest)))
    return _LEAST_ERROR * float(large)
