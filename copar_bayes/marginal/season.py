"""A moving season: each place in the cycle learns from its own errors, as in Holt and Winters' method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from copar_bayes._kernels.number import Num
from copar_bayes.data.regressors import Regressors
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal.component import Cell, Component, Fixed, NewStates, Own, Past

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

LONGEST_CYCLE = 168  # rows: a week of hours


@dataclass(frozen=True)
class Season(Component):
    """The stochastic part of the season. Regressors model its deterministic part."""

    period: int = 1

    name = "season"
    parameters = ("season_gain",)
    states = ("season",)

    @classmethod
    def of(cls, series: Series) -> Self:
        return cls(cycle(series.regressors) or 1)

    def priors(self, series: Series) -> list[Parameter]:
        return [positive("season_gain", series.label, median=0.12, sd=0.45, upper=1.0)]

    def reads(self) -> dict[str, Past]:
        return {"season": Past("season", self.period), "before": Past("season", 1)}

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.season - own.before if cell.differenced else own.season

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        # After a difference, the season learns from the error before the level is taken out of it. Each filter is then
        # stable by itself. With a shared error, the two gains together could overcorrect.
        error = cell.error + cell.effects.get("level", 0.0) if cell.differenced else cell.error
        return {"season": own.season + own.season_gain * error}

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        return effect + fixed.season


def cycle(regressors: Regressors, longest: int = LONGEST_CYCLE) -> int | None:
    """After how many rows the seasonal terms repeat, leaving out those that take too long or never do."""
    period = 1
    for column in regressors.matrix.T[[kind == "season" for kind in regressors.kinds]]:
        for rows in range(2, min(longest, len(column) // 2) + 1):
            if abs(column[rows] - column[0]) < 1e-9 and np.allclose(column[rows:], column[:-rows], rtol=0, atol=1e-9):
                if math.lcm(period, rows) <= longest:
                    period = math.lcm(period, rows)
                break
    return period if period > 1 else None
