"""What was chosen: a model with every automatic choice made. Only its families remain to be selected."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from copar_bayes.families.margins import EMPIRICAL, MARGINS
from copar_bayes.families.margins.empirical import empirical
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.marginal import EARLIER, STATES, Correction
from copar_bayes.marginal.component import Component
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.series import Series
from copar_bayes.specification.options import MOVING, Options
from copar_bayes.specification.request import Request, Search
from copar_bayes.vine.pairs import Pair


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification(Options):
    tau_sds: tuple[tuple[Pair, float], ...] = ()  # the width of tau's default prior, for links that were searched for
    movers: tuple[Pair, ...] = ()  # the pairs whose dependence was found to move
    spillover: bool = True  # whether a series' states may read the other series
    jittered: bool = False  # whether coarse cells stay at random positions, in place of being integrated out
    shrunk: bool = False  # whether the default priors of the seasonal terms are as narrow as the data suggest
    earlier: tuple[str, ...] = ()  # the forms of states that it has from an earlier release, which its refits keep
    search: Search | None = None  # how it came about, if any choice was automatic

    @classmethod
    def of(cls, options: Options, **choices: Any) -> Specification:
        """These options, with these choices for whatever they leave open."""
        return cls(**options.options() | choices)

    def __getstate__(self) -> dict[str, Any]:
        # Pickle `moving` too, so that later releases reuse its periods and floors.
        return {name: getattr(self, name) for name in (*(field.name for field in fields(self)), "moving")}

    def as_asked(self) -> Options:
        """The model with its automatic choices open again."""
        return self.search.request if self.search else self

    def with_asked_links(self) -> Specification:
        """Keep the choices for each series, and restore the requested order and candidate copulas."""
        asked = self.as_asked()
        links = {name: getattr(asked, name) for name in ("order", "copulas", "other_copulas", "independence_level")}
        return self._varied(**links, tau_sds=(), movers=())

    def with_open_links(self) -> Options:
        """The same, with the links to be searched for again if they were automatic."""
        undecided = tuple(filter(self.as_asked().leaves_open, ("order", "copulas", "dependence")))
        spec = self.with_asked_links()
        return Request(**spec.options(), undecided=undecided) if undecided else spec

    def _varied(self, **changes: Any) -> Self:
        return self.replace(search=None, **changes)

    def with_series(self, positions: Sequence[int]) -> Self:
        place = {old: new for new, old in enumerate(positions)}
        kept = [(pair, sd) for pair, sd in self.tau_sds if pair.source in place and pair.target in place]
        moved = tuple((Pair(place[pair.source], place[pair.target], pair.lag), sd) for pair, sd in kept)
        ends = (sorted(place[j] for j in pair[:2]) for pair in self.movers if place.keys() >= set(pair[:2]))
        return super().with_series(positions).replace(tau_sds=moved, movers=tuple(Pair(i, j, 0) for i, j in ends))

    def moves(self, pair: Pair) -> bool:
        """Whether a pair's dependence follows its past, unless its copula is independence."""
        return pair in self.movers or (self.dependence == MOVING and pair.lag == 0)

    def tau_sd(self, pair: Pair) -> float:
        return dict(self.tau_sds).get(pair, super().tau_sd(pair))

    @property
    def scored(self) -> np.ndarray:
        """Whether each row has a term of its own: none of its cells is empty, or only conditioned on."""
        known = ~np.isnan(self.data.values)
        return (known & (known.cumsum(axis=0) > self.skip)).all(axis=1)

    @functools.cached_property
    def series(self) -> list[Series]:
        """Each series with the choices made for it."""
        regressors = map(self.regressors.of, self.data.columns)
        own = zip(self.data.labels, self.data.values.T, self.transforms, self.dynamics, regressors, strict=True)
        states = dict(enumerate(self.dynamics if self.spillover else ()))
        alone = [Series(*one, self.vary_scale, self.automatic, shrunk=self.shrunk) for one in own]
        return [
            dataclasses.replace(
                one,
                others={i: states[i] for i in states if i != j},
                counted=self.counted(j),
                bounds=self.bounds_of(j),
                unused=tuple(k for k, name in enumerate(self.regressors.names) if name not in one.regressors.names),
                partners={i: alone[i].levels for i in self.partners(j)},
            )
            for j, one in enumerate(alone)
        ]

    @functools.cached_property
    def moving(self) -> list[tuple[Component, ...]]:
        """Each series' moving states, with what they have learnt of its data."""
        kinds = STATES | {EARLIER[form].name: EARLIER[form] for form in self.earlier}
        return [sum((kinds[state].of(one) for state in one.states), ()) + Correction.of(one) for one in self.series]

    @functools.cached_property
    def modelled(self) -> np.ndarray:
        """The data after their transforms. A differenced series is NaN in the first row, and after an empty cell."""
        return np.column_stack([one.modelled for one in self.series])

    def marginal(self, series: int, margin: str | MarginFamily) -> Marginal:
        """The marginal model of a series with this margin."""
        if isinstance(margin, str):
            margin = empirical(self.series[series].modelled) if margin == EMPIRICAL else MARGINS[margin]
        return Marginal.of(self.series[series], margin, self.moving[series])
