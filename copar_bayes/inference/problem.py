"""A model whose families are chosen: all that an estimator needs."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import EMPIRICAL, MARGINS
from copar_bayes.families.margins.empirical import empirical, spread_ties
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.inference.density import Density
from copar_bayes.specification import priors
from copar_bayes.specification.specification import FLAT, Specification
from copar_bayes.vine.filters import Filter, takes_difference, takes_log
from copar_bayes.vine.pairs import Pair
from copar_bayes.vine.structure import Regression, Vine


class Variable(NamedTuple):
    """A labelled vector of the posterior: some places among the coordinates or, if `linked`, among the parameters."""

    name: str
    places: np.ndarray
    dim: str
    labels: list[str]
    linked: bool = False


def margin_family(spec: Specification, series: int, margin: str | MarginFamily) -> MarginFamily:
    if margin == EMPIRICAL:
        return empirical(spec.modelled[:, series])
    return MARGINS[margin] if isinstance(margin, str) else margin


def fitted_column(spec: Specification, series: int) -> np.ndarray:
    """A series as the likelihood is maximised or sampled on it: its data, unless `spread_ties` must part heavy ties."""
    y = spec.data.values[:, series]
    if spec.margins[series] != (EMPIRICAL,):
        return y
    modelled = spec.modelled[:, series]
    shift = np.nan_to_num(spread_ties(modelled) - modelled)
    if takes_difference(spec.transforms[series]):
        shift = np.cumsum(shift)
    return y * np.exp(shift) if takes_log(spec.transforms[series]) else y + shift


def regression(spec: Specification, series: int, family: MarginFamily) -> Regression:
    """Regressors multiply a positive series. They shift any other, and stretch it about its mean if asked to."""
    columns = spec.regressors.matrix.shape[1]
    if family.name == EMPIRICAL:
        return Regression(columns)
    if family.positive:
        return Regression(columns, scale=True)
    return Regression(columns, True, spec.vary_scale, float(np.nanmean(spec.modelled[:, series])) * spec.vary_scale)


@dataclass(frozen=True, eq=False)
class Problem:
    """A specification, the family of each margin and pair, and a starting point, usually the sequential estimates."""

    spec: Specification
    margins: tuple[str | MarginFamily, ...]
    copulas: Mapping[Pair, str]  # every pair in visiting order, independence included
    start: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.spec, self.margins, self.copulas, self.start)

    @property
    def fixed(self) -> Specification:
        """The specification with these families as its only candidates."""
        margins, copulas = tuple((m,) for m in self.margins), {pair: (name,) for pair, name in self.copulas.items()}
        return self.spec.replace(margins=margins, copulas=copulas, independence_level=None)

    @functools.cached_property
    def filters(self) -> list[Filter]:
        return [self.spec.filter(j) for j in range(len(self.margins))]

    @functools.cached_property
    def vine(self) -> Vine:
        families = [margin_family(self.spec, j, margin) for j, margin in enumerate(self.margins)]
        regressions = [regression(self.spec, j, family) for j, family in enumerate(families)]
        return Vine(families, self.copulas, regressions, self.spec.garch, self.filters)

    @functools.cached_property
    def parameters(self) -> list[priors.Parameter]:
        """The unknowns, in the places of the vine's parameters."""
        spec, found = self.spec, []
        for j, family in enumerate(self.vine.margins):
            found += priors.margin_parameters(spec, j, family)
            found += priors.garch_parameters(spec.data.labels[j]) * spec.garch
        for pair, name in self.vine.copulas.items():
            found += priors.copula_parameters(spec, pair, name)
        return [priors.with_prior(one, spec) for one in found + priors.gap_parameters(spec)]

    @functools.cached_property
    def density(self) -> Density:
        y = np.column_stack([fitted_column(self.spec, j) for j in range(len(self.margins))])
        return Density(self.vine, self.parameters, y, self.spec.regressors.matrix)

    @property
    def gaps(self) -> np.ndarray:
        """The (series, row) of each empty cell, in the order of their coordinates."""
        return np.argwhere(np.isnan(self.spec.data.values.T))

    def _variable(self, name: str, places: Sequence[int], labels: list[str], linked: bool = False) -> Variable:
        known = {"series": list(self.spec.data.labels), "pair": [self.spec.label(pair) for pair in self.vine.copulas]}
        dim = next((dim for dim, every in known.items() if every == labels), f"{name}_of")
        return Variable(name, np.array(places), "cell" if name == priors.IMPUTED else dim, labels, linked)

    def _gather(self, names: Sequence[str]) -> list[Variable]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(names):
            places.setdefault(name, []).append(place)
        return [self._variable(n, at, [self.parameters[p].label for p in at]) for n, at in places.items()]

    @functools.cached_property
    def groups(self) -> list[Variable]:
        """The coordinates by group."""
        return self._gather([one.group for one in self.parameters])

    @functools.cached_property
    def random_variables(self) -> list[Variable]:
        """The groups, each split into numbered parts if its members do not share one kind of prior."""
        kinds: dict[str, dict[Any, int]] = {}
        parts = []
        for one in self.parameters:
            shared = one.prior in (None, FLAT) and one.group != priors.PYMC_MARGIN
            known = kinds.setdefault(one.group, {})
            parts.append(known.setdefault(one.prior if shared else (one.prior, one.lower, one.upper), len(known)))
        groups = [one.group for one in self.parameters]
        return self._gather([g if len(kinds[g]) == 1 else f"{g}_part{n}" for g, n in zip(groups, parts, strict=True)])

    @functools.cached_property
    def derived(self) -> list[Variable]:
        """The families' own parameters, where those are not coordinates themselves."""
        vine = self.vine
        found: dict[str, dict[int, str]] = {}
        for j, (margin, label) in enumerate(zip(vine.margins, self.spec.data.labels, strict=True)):
            for place, domain in enumerate(margin.parameters, vine.slices["margin", j].start):
                if domain.name not in (*margin.groups, "nu"):
                    found.setdefault(domain.name, {})[place] = label
            if vine.garch:
                found.setdefault("garch_beta", {})[vine.slices["garch", j].start + 1] = label
        for pair, name in vine.copulas.items():
            linked = ("theta", "delta")[: COPULAS[name].family.linked]
            for place, parameter in enumerate(linked, vine.slices[pair].start):
                found.setdefault(parameter, {})[place] = self.spec.label(pair)
        return [self._variable(name, list(part), list(part.values()), True) for name, part in found.items()]

    @property
    def variables(self) -> dict[str, Variable]:
        """Everything that the posterior holds, by name."""
        return {one.name: one for one in (*self.groups, *self.random_variables, *self.derived)}
