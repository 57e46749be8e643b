"""Shims that unpickle the classes of earlier releases as the current ones."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from copar_bayes.families.margins import MARGINS
from copar_bayes.marginal import EARLIER, HoltWintersSeason, Level, LogScale, regression
from copar_bayes.marginal.component import Component
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.scale import least_error
from copar_bayes.marginal.series import Series
from copar_bayes.marginal.transform import Difference, takes_difference, takes_log
from copar_bayes.process.process import Process
from copar_bayes.specification import choices
from copar_bayes.specification.request import Request, Search, Trial

__all__ = ["Filter", "Regression", "Specification", "Trial", "Vine"]


class Filter(SimpleNamespace):
    def moving(self) -> tuple[Component, ...]:
        states = {"level": Level(), "season": HoltWintersSeason(self.period), "scale": LogScale(self.floor)}
        return tuple(states[name] for name in self.states)


class Regression(SimpleNamespace):
    def components(self) -> list[Component]:
        stretch = regression.ScaleRegression() if self.location else regression.PositiveRegression()
        return [*[regression.Regression()] * self.location, *[stretch] * self.scale] if self.columns else []


def Vine(margins: Sequence, copulas: Any, regressions: Sequence, garch: bool, filters: Any = (), skip: int = 0) -> Any:
    plain = Filter(transform=None, states=(), period=1, floor=0.0, first_value=1.0)
    marginals = []
    for margin, fixed, own in zip(margins, regressions, filters or [plain] * len(margins), strict=True):
        parts = *[Difference()] * takes_difference(own.transform), *fixed.components(), *own.moving()
        family = MARGINS.get(margin, margin)
        marginals.append(Marginal(family, parts, takes_log(own.transform), fixed.pivot, own.first_value))
    return Process(marginals, copulas, regressions[0].columns, garch, skip)


class Specification:
    """Unpickles as a `Request`, or as a `Specification` with its `Search`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"transforms": (None,) * len(state["margins"]), "dynamics": ((),) * len(state["margins"])} | state
        asked, trials, undecided, tau_sds = (
            state.pop(name, ()) for name in ("asked", "trials", "undecided", "tau_sds")
        )
        new: Any = Request(**state, undecided=undecided)
        if not new.is_open:
            search = Search(asked, trials) if asked else None
            new = choices.Specification(**state, tau_sds=tau_sds, earlier=tuple(EARLIER), search=search)
            vars(new)["moving"] = [
                tuple(LogScale(_floor(series)) if isinstance(one, LogScale) else one for one in own)
                for series, own in zip(new.series, new.moving, strict=True)
            ]
        self.__class__ = type(new)
        vars(self).update(vars(new))


def _floor(series: Series) -> float:
    """A scale's floor as earlier releases computed it, with no tolerance for rounding in the most common value."""
    values = series.tied_values[np.isfinite(series.tied_values)]
    levels, counts = np.unique(values, return_counts=True)
    distance = np.abs(values - levels[counts.argmax()])
    others = distance[distance > 1e-9 * distance.max()]
    share = 1 - len(others) / len(values)
    tied = share >= 0.05 and counts.max() >= 3 and len(others) > 0
    return max(0.5 * float(np.quantile(others, min(share, 0.5))) if tied else 0.0, least_error(series))
