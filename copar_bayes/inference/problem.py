"""A model whose families are chosen: all that an estimator needs."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from copar_bayes.data.gaps import interpolated
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins import EMPIRICAL
from copar_bayes.families.margins.empirical import spread_ties
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.families.parameter import Parameter
from copar_bayes.inference.density import Density
from copar_bayes.marginal.model import PYMC_MARGIN
from copar_bayes.process.process import Process
from copar_bayes.specification import priors
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import FLAT
from copar_bayes.vine.garch import garch_parameters
from copar_bayes.vine.pairs import Pair


class Variable(NamedTuple):
    """A labelled vector of the posterior: some places among the coordinates or, if `native`, among the parameters."""

    name: str
    places: np.ndarray
    dim: str
    labels: list[str]
    native: bool = False


def fitted_values(spec: Specification, series: int) -> np.ndarray:
    """The values that a series is fitted to: after any logarithm and, under an empirical margin, `spread_ties`."""
    own = spec.series[series]
    if spec.margins[series] != (EMPIRICAL,):
        return own.levels
    shift = np.nan_to_num(spread_ties(own.modelled) - own.modelled)
    return own.levels + (np.cumsum(shift) if own.differenced else shift)


def filled_values(spec: Specification, series: int) -> np.ndarray:
    """The same with the gaps between its first value and its last interpolated."""
    values = interpolated(fitted_values(spec, series), ends=False)
    return values.round() if spec.counted(series) else values


@dataclass(frozen=True, eq=False)
class Problem:
    """A specification, the family of each margin and pair, and a starting point, usually the sequential estimates."""

    spec: Specification
    margins: tuple[str | MarginFamily, ...]
    copulas: Mapping[Pair, str]  # each of `spec.pairs`, independence included
    start: np.ndarray
    # By a parameter's name, how many standard deviations its default prior is moved. See `selection.resisting`.
    offsets: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.spec, self.margins, self.copulas, self.start), {"offsets": self.offsets}

    @property
    def fixed(self) -> Specification:
        """The specification with these families as its only candidates."""
        margins, copulas = tuple((m,) for m in self.margins), {pair: (name,) for pair, name in self.copulas.items()}
        return self.spec.replace(margins=margins, copulas=copulas, independence_level=None)

    def without(self, links: Sequence[Pair]) -> tuple[Problem, np.ndarray]:
        """The problem with these fixed links made independent, and which parameters it keeps."""
        kept = np.ones(len(self.start), bool)
        for pair in links:
            kept[self.process.slices[pair]] = False
        copulas = {**self.copulas, **dict.fromkeys(links, INDEPENDENCE)}
        return replace(self, copulas=copulas, start=self.start[kept]), kept

    @functools.cached_property
    def process(self) -> Process:
        spec = self.spec
        marginals = [spec.marginal(j, margin) for j, margin in enumerate(self.margins)]
        movers = set(filter(spec.moves, self.copulas))
        return Process(marginals, self.copulas, len(spec.regressors.names), spec.garch, movers=movers)

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        """The unknowns with their priors, in the order of the process's parameter vector."""
        spec, found = self.spec, []
        for marginal, series in zip(self.process.marginals, spec.series, strict=True):
            found += marginal.priors(series) + garch_parameters(series.label) * spec.garch
        for pair, name in self.process.copulas.items():
            found += priors.copula_parameters(spec, pair, name)
            found += priors.dependence_parameters(spec, pair) * spec.moves(pair)
        found = [one.replace(mean=one.mean + one.sd * self.offsets.get(one.name, 0.0)) for one in found]
        return [priors.with_prior(one, spec) for one in found + priors.gap_parameters(spec)]

    @functools.cached_property
    def density(self) -> Density:
        values = np.column_stack([fitted_values(self.spec, j) for j in range(len(self.margins))])
        return Density(self.process, self.parameters, values, self.spec.regressors.matrix)

    @functools.cached_property
    def hidden(self) -> np.ndarray:
        """By (time, series), the coarse cells whose positions have to be integrated out."""
        hidden = self.process.hidden(self.process.logs(self.spec.data.values))
        return hidden & (np.arange(len(hidden)) >= self.process.skip)[:, None] & (not self.spec.jittered)

    @property
    def has_latent_cells(self) -> bool:
        """Whether any cell is empty or `hidden`, so that a point fit has to integrate it out."""
        return bool(self.hidden.any() or len(self.gaps))

    @functools.cached_property
    def augmented(self) -> Density:
        """The `density` with those positions as further coordinates. An estimate does not keep them."""
        plain, count = self.density, int(self.hidden.sum())
        parameters = self.parameters + [priors.POSITION] * count
        return Density(self.process, parameters, plain.y, plain.regressors, hidden=self.hidden) if count else plain

    @property
    def joining(self) -> np.ndarray:
        """The places of the parameters that belong to no marginal model: those of the copulas and of GARCH."""
        slices = self.process.slices
        return np.r_[tuple(slices[key] for key in slices if isinstance(key, Pair) or key[0] in ("garch", "dependence"))]

    @property
    def gaps(self) -> np.ndarray:
        """The (series, row) of each empty cell, in the order of their coordinates."""
        return np.argwhere(np.isnan(self.spec.data.values.T))

    def _variable(self, name: str, places: Sequence[int], labels: list[str], native: bool = False) -> Variable:
        known = {
            "series": list(self.spec.data.labels),
            "pair": [one.label for one in self.parameters if one.group == "tau"],
        }
        dim = next((dim for dim, every in known.items() if every == labels), f"{name}_of")
        return Variable(name, np.array(places), "cell" if name == priors.IMPUTED else dim, labels, native)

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
            shared = one.prior in (None, FLAT) and one.group != PYMC_MARGIN
            known = kinds.setdefault(one.group, {})
            parts.append(known.setdefault(one.prior if shared else (one.prior, one.lower, one.upper), len(known)))
        groups = [one.group for one in self.parameters]
        return self._gather([g if len(kinds[g]) == 1 else f"{g}_part{n}" for g, n in zip(groups, parts, strict=True)])

    @functools.cached_property
    def derived(self) -> list[Variable]:
        """The families' own parameters, where those are not coordinates themselves."""
        process = self.process
        found: dict[str, dict[int, str]] = {}
        for j, (margin, label) in enumerate(zip(process.margins, self.spec.data.labels, strict=True)):
            for place, domain in enumerate(margin.parameters, process.slices["margin", j].start):
                if domain.name not in (*margin.groups, "nu"):
                    found.setdefault(domain.name, {})[place] = label
            if process.garch:
                found.setdefault("garch_beta", {})[process.slices["garch", j].start + 1] = label
        for pair, name in process.copulas.items():
            family = COPULAS[name].family  # a moving pair lacks its parameters, unless they begin with a correlation
            names = ("theta", "delta")[: family.tau_size * (process.links[pair].family is family)]
            for place, parameter in enumerate(names, process.slices[pair].start):
                found.setdefault(parameter, {})[place] = self.parameters[place].label
        return [self._variable(name, list(part), list(part.values()), True) for name, part in found.items()]

    @property
    def variables(self) -> dict[str, Variable]:
        """Everything that the posterior holds, by name."""
        return {one.name: one for one in (*self.groups, *self.random_variables, *self.derived)}
