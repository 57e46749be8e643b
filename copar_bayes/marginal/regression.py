"""Covariates, trends and fixed seasons, in a series' location or scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from copar_bayes._kernels.number import Num
from copar_bayes.families.parameter import Parameter
from copar_bayes.marginal.component import Cell, Component, Own

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series


@dataclass(frozen=True)
class Regression(Component):
    """The regressors shift the series. `own.coefficient` holds the row's linear predictor, x'b."""

    name = "regression"
    parameters = ("coefficient",)

    def priors(self, series: Series) -> list[Parameter]:
        spread = float(np.nanstd(series.response))
        terms = zip(series.regressors.names, series.regressors.matrix.std(axis=0), series.slopes, strict=True)
        return [
            Parameter("coefficient", f"{series.label}, {name}", 0.0, 2.5 * spread / unit, start=slope)
            for name, unit, slope in terms
        ]

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.coefficient


@dataclass(frozen=True)
class PositiveRegression(Regression):
    """The regressors multiply a series whose margin is positive."""

    acts_on = "scale"


@dataclass(frozen=True)
class ScaleRegression(Regression):
    """The regressors stretch the series about its centre."""

    name = "scale_regression"
    acts_on = "scale"
    parameters = ("scale_coefficient",)

    def priors(self, series: Series) -> list[Parameter]:
        regressors = series.regressors
        sds = np.full(len(regressors.names), 0.5)
        if series.states or series.automatic:
            # Moving states leave the regressors less to explain, and a scale has a smoother season than a mean has.
            sds = 0.15 / np.array(regressors.harmonics)
        terms = zip(regressors.names, sds / regressors.matrix.std(axis=0), strict=True)
        return [Parameter("scale_coefficient", f"{series.label}, {name}", 0.0, sd) for name, sd in terms]

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.scale_coefficient
