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


def _seasonal_sds(series: Series) -> np.ndarray:
    """For each seasonal term, the size of that season's coefficients less their noise, and for other terms infinity.

    This is empirical Bayes. The series share their seasons, so one that lacks a season should not fit it to noise.
    """
    regressors, rest = series.regressors, series.residuals
    variance = min(np.var(rest), np.var(np.diff(rest)) / 2) / max(len(rest) - len(regressors.names) - 1, 1)
    sds = np.full(len(regressors.names), np.inf)
    for own in regressors.seasonal_columns:
        noise = variance / regressors.matrix[:, own].var(axis=0).mean()
        signal = np.var(regressors.matrix[:, own] @ series.slopes[own]) / regressors.matrix[:, own].var(axis=0).sum()
        sds[own] = np.sqrt(max(signal - noise, 0.1 * noise))
    return sds


@dataclass(frozen=True)
class Regression(Component):
    """The regressors shift the series. `own.coefficient` holds the row's linear predictor, x'b."""

    unused: tuple[int, ...] = ()  # the model's regressors that are other series' covariates

    name = "regression"
    parameters = ("coefficient",)

    def places(self, own: slice) -> list[int]:
        """The place in theta of each regressor's coefficient, or -1, given where those of this component lie."""
        places = iter(range(own.start, own.stop))
        return [-1 if k in self.unused else next(places) for k in range(own.stop - own.start + len(self.unused))]

    def priors(self, series: Series) -> list[Parameter]:
        spread = float(np.nanstd(series.response))
        sds = 2.5 * spread / series.regressors.matrix.std(axis=0)
        if series.shrunk:
            sds = np.minimum(sds, _seasonal_sds(series))
        terms = zip(series.regressors.names, sds, np.clip(series.slopes, -3 * sds, 3 * sds), strict=True)
        return [Parameter("coefficient", f"{series.label}, {name}", 0.0, sd, start=slope) for name, sd, slope in terms]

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
