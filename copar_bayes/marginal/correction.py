"""Error correction: a series closes part of its gap to one that it wanders with."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from copar_bayes._kernels.number import Num
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal.component import Cell, Component, NewStates, Own, Past

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series


def _gap(own: Own) -> Num:
    return own.position - own.slope * own.theirs - own.usual_gap


@dataclass(frozen=True)
class Correction(Component):
    """Both series of a pair have one. Each is measured from its `origin`, which is its mean in the training rows.

    The usual gap is smoothed slowly, so that a lasting shift is accepted in the end.
    """

    partner: int = 0
    slope: float = 1.0
    origin: float = 0.0

    name = "correction"
    parameters = ("correction_speed", "correction_gain")
    states = ("position", "usual_gap", "corrected")
    constants = ("slope", "origin")
    needs_first_row = True

    @classmethod
    def of(cls, series: Series) -> tuple[Self, ...]:
        origin = float(np.nanmean(series.levels))
        return tuple(cls(j, slope_of(series.levels, levels), origin) for j, levels in series.partners.items())

    def alone(self) -> None:
        return None

    def priors(self, series: Series) -> list[Parameter]:
        upper = 0.9 / max(len(series.partners), 1)  # the gaps then shrink, however the series are paired
        return [
            Parameter("correction_speed", series.label, 0.0, 0.1, 0.0, upper, start=0.02 * upper),
            positive("correction_gain", series.label, median=0.02, sd=1.2, upper=0.2),
        ]

    def reads(self) -> dict[str, Past]:
        return super().reads() | {"theirs": Past("position", series=self.partner, of=self.name)}

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        """A difference adds up the corrections so far. Without one, this component does."""
        return (0.0 if cell.differenced else own.corrected) - own.correction_speed * _gap(own)

    @staticmethod
    def first(own: Own, cell: Cell) -> NewStates:
        return {"position": cell.value - own.origin}

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        return {
            "position": cell.cleaned - own.origin,
            "usual_gap": own.usual_gap + own.correction_gain * _gap(own),
            "corrected": Correction.effect(own, cell),
        }


def slope_of(own: np.ndarray, other: np.ndarray) -> float:
    """How far one series moves with the other in the long run.

    It is the ratio of their standard deviations, which unlike a regression gives one line from both ends.
    """
    covariance = np.nansum((own - np.nanmean(own)) * (other - np.nanmean(other)))
    return math.copysign(np.nanstd(own) / np.nanstd(other), covariance)
