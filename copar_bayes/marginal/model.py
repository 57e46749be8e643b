"""The marginal model of one series: its margin and its components, with their default priors."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from copar_bayes._kernels.kernel import Formula
from copar_bayes.data.gaps import known_span
from copar_bayes.data.support import Bounds
from copar_bayes.families.margins import EMPIRICAL
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.families.parameter import MAX_SHARE, Parameter
from copar_bayes.marginal.coarse import Censored, Count, Reading
from copar_bayes.marginal.component import Component
from copar_bayes.marginal.regression import PositiveRegression, Regression, ScaleRegression
from copar_bayes.marginal.series import Series
from copar_bayes.marginal.transform import Difference, takes_log

PYMC_MARGIN = "margin_parameter"  # the group of the unknowns in a margin taken from PyMC
_FIXED = Difference, Regression, Reading
_LEAST_NU = 3.0  # of a moving margin, whose errors need a variance
# With this share of the rows on a bound, one tail is unseen. A low nu would then mimic a skew, as of rain.
_ONE_SIDED, _LEAST_CENSORED_NU = 0.1, 4.0


@dataclass(frozen=True, eq=False)
class Marginal:
    """The structure of one series' marginal model: its margin and its components."""

    family: MarginFamily
    components: tuple[Component, ...] = ()  # in the order of their parameters
    log: bool = False  # whether the components and the margin describe the series' logarithm
    pivot: float = 0.0  # about which effects on the scale act. With moving states, the margin's centre is used
    first_value: float = 1.0  # the initial value of a simulation that has no history, if it needs one
    bounds: Bounds = Bounds()  # in the data's own units

    def __post_init__(self) -> None:
        """Add the component that reads coarse cells. The empirical margin needs none, since it keeps ties itself."""
        if self.coarse or not (self.family.counted or (self.bounds and self.family.name != EMPIRICAL)):
            return
        reading = Count() if self.family.counted else Censored(*self.limits, float(bool(self.family.location_scale)))
        object.__setattr__(self, "components", (*self.components, reading))

    @classmethod
    def of(cls, series: Series, family: MarginFamily, moving: Sequence[Component]) -> Marginal:
        components: list[Component] = [Difference()] * series.differenced
        pivot = 0.0
        if series.regressors.names and family.name != EMPIRICAL:
            components.append((PositiveRegression if family.positive else Regression)(series.unused))
            if series.vary_scale and not (family.positive or family.counted):
                components.append(ScaleRegression(series.unused))
                pivot = float(np.nanmean(series.modelled))
        logged, first = takes_log(series.transform), float(series.values[known_span(series.values).start])
        return cls(family, (*components, *moving), logged, pivot, first, series.bounds)

    @property
    def coarse(self) -> bool:
        """Whether any of its cells can be coarse."""
        return any(isinstance(one, Reading) for one in self.components)

    @property
    def support(self) -> Bounds:
        """The bounds, with the floor that a logarithm, a count or a positive margin implies."""
        floored = self.log or self.family.counted or (self.family.positive and not self.differenced)
        return Bounds(max(self.bounds.lower, 0.0), self.bounds.upper) if floored else self.bounds

    @property
    def limits(self) -> Bounds:
        """The bounds after any logarithm. They are then moved inwards by more than its rounding error."""
        if not self.log:
            return self.bounds
        lower, upper = (math.log(end) if end > 0 else -math.inf for end in self.bounds)
        return Bounds(lower * (1 + math.copysign(1e-15, lower)), upper * (1 - math.copysign(1e-15, upper)))

    @property
    def to_z(self) -> Formula:
        """From the logit of an empty cell to its z."""
        return self.family.score or self.family.quantile

    @property
    def named(self) -> dict[str, Component]:
        """The components by name. A second "season" is "season_2"."""
        seen: Counter[str] = Counter()
        found = {}
        for one in self.components:
            seen[one.name] += 1
            found[f"{one.name}_{seen[one.name]}" if seen[one.name] > 1 else one.name] = one
        return found

    @property
    def moving(self) -> dict[str, Component]:
        """Those that are moving states."""
        return {name: one for name, one in self.named.items() if not isinstance(one, _FIXED)}

    def alone(self) -> Marginal:
        """The nearest model that reads no other series."""
        return replace(self, components=tuple(filter(None, (one.alone() for one in self.components))))

    @property
    def differenced(self) -> bool:
        return Difference.name in self.named

    def sizes(self, regressors: int) -> dict[str, int]:
        """How many parameters the margin has, and then each component."""
        own = {
            name: regressors - len(one.unused) if isinstance(one, Regression) else len(one.parameters)
            for name, one in self.named.items()
        }
        return {"margin": len(self.family.parameters), **own}

    def priors(self, series: Series) -> list[Parameter]:
        """The unknowns, with default priors that follow the scale of the data."""
        series = replace(series, positive=True) if self.family.positive else series
        if hasattr(self.family, "priors"):
            own = zip(self.family.groups, self.family.priors, strict=True)
            found = [_of_prior(f"{series.label}, {name}", prior) for name, prior in own]
        else:
            usual = self._margin_priors(series) if self.family.groups else {}
            found = [usual[group] for group in self.family.groups]
        for name, component in self.named.items():
            repeat = name.removeprefix(component.name).replace("_", ", ")
            priors = component.priors(series)
            if (groups := tuple(dict.fromkeys(one.group for one in priors))) != component.parameters:
                raise ValueError(
                    f"The priors of {name!r} must be for {component.parameters} in that order, not {groups}."
                )
            found += [one.replace(label=one.label + repeat) for one in priors]
        return found

    def _margin_priors(self, series: Series) -> dict[str, Parameter]:
        label, rest = series.label, series.residuals
        mean, sd = float(rest.mean()), float(rest.std())
        skewness = float(np.clip(np.mean(((rest - mean) / sd) ** 3), -0.5, 0.5))
        priors = {
            "centre": Parameter("centre", label, mean, 2 * sd, start=mean),
            "spread": Parameter("spread", label, math.log(sd), 1.0, 0.0, log=True, start=sd),
            "skewness": Parameter("skewness", label, 0.0, 0.6, -MAX_SHARE, MAX_SHARE, start=skewness),
            "margin_nu": Parameter("margin_nu", label, math.log(8), 0.9, 1.0, 200.0, log=True, start=8.0),
            "dispersion": Parameter("dispersion", label, math.log(0.4), 1.0, 1e-3, 30.0, log=True, start=0.4),
            "alpha_bar": Parameter("alpha_bar", label, 0.0, 1.5, 1e-4, 1e3, log=True, start=1.0),
        }
        for component in self.components:
            priors |= component.margin_priors(series, priors)
        # The values understate how far below a floor the location may lie, as it does on a closed day.
        if hidden := np.mean(series.censored | series.counted & (series.values == 0)):
            sd_of_centre = math.hypot(priors["centre"].sd, 2 * hidden * np.nanstd(series.response))
            priors["centre"] = priors["centre"].replace(sd=sd_of_centre)
        spread, ties = priors["spread"], series.ties
        if series.shrunk and series.regressors.names:  # they may fit half of a few rows exactly, which is like a tie
            priors["margin_nu"] = priors["margin_nu"].replace(lower=_LEAST_NU)
        if series.censored.mean() > _ONE_SIDED:
            priors["margin_nu"] = priors["margin_nu"].replace(lower=_LEAST_CENSORED_NU)
        if not series.is_filtered:  # with Student-t copulas, runs of tied values could drive the spread to zero
            return priors | {"spread": spread.replace(lower=min(ties.least_scale, sd / 2))}
        least = max(ties.least_scale, spread.lower)
        priors["spread"] = spread.replace(lower=least, start=max(spread.start, 1.5 * least))
        # The Student-t likelihood is unbounded if over nu / (nu + 1) of the values are tied.
        if ties.least_scale or series.states:
            nu = priors["margin_nu"]
            priors["margin_nu"] = nu.replace(lower=max(nu.lower, _LEAST_NU, 2.0 + 5.0 * ties.tied_share))
        return priors

    def starts(self, series: Series, parameters: Sequence[Parameter]) -> list[np.ndarray]:
        """First guesses at `parameters`: one for each combination of the components' modes."""
        modes = itertools.product(*(component.starting_values(series) for component in self.components))
        merged = ({group: value for mode in combination for group, value in mode.items()} for combination in modes)
        return [np.array([mode.get(one.group, one.start) for one in parameters]) for mode in merged]


def _of_prior(label: str, prior: Any) -> Parameter:
    """A parameter of a PyMC margin. Its start and its scale come from draws of its prior."""
    draws = prior.draw(400, prior.lower, prior.upper, np.random.default_rng(0))
    log = prior.lower == 0 and prior.upper == math.inf
    low, middle, high = np.quantile(np.log(draws) if log else draws, [0.16, 0.5, 0.84])
    inset = 1e-9 * (high - low) * (not log)  # the ends themselves are often not valid
    bounds = prior.lower + inset, prior.upper - inset
    return Parameter(PYMC_MARGIN, label, middle, (high - low) / 2, *bounds, log, float(np.median(draws)), prior)
