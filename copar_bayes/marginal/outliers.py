"""States that resist outliers: the data decide how much of a large error lasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from copar_bayes._kernels.number import Num, number
from copar_bayes._kernels.special.elementary import sqrt
from copar_bayes.families.parameter import Parameter
from copar_bayes.marginal.component import Cell, Component, Fixed, Own

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

_LARGE = 3.0  # the standardised error that counts as half an outlier


@dataclass(frozen=True)
class Outliers(Component):
    """`outlier_share` of an outlier passes, as a holiday does, and the rest lasts, as a step in a price does.

    Whatever that share is, a trend learns no more from one error than from one of `_LARGE` spreads.
    """

    name = "outliers"
    parameters = ("outlier_share",)

    def priors(self, series: Series) -> list[Parameter]:
        return [Parameter("outlier_share", series.label, 0.3, 0.35, 0.0, 1.0, start=0.3)]

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return number(0.0)

    @staticmethod
    def split(own: Own, cell: Cell) -> tuple[Num, Num]:
        size = cell.error * cell.inverse_scale * (1 / _LARGE)
        ordinary = 1 / (1 + size * size)  # the weight that a Student-t likelihood gives to the row
        lasting = cell.error * (1 - own.outlier_share * (1 - ordinary))
        return lasting, sqrt(ordinary)

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> None:
        return None
