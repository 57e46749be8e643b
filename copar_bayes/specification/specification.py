"""What a user asked for: data, order, candidate families, priors and options, with no family chosen yet."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from copar_bayes._utils import limits
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.families.margins import EMPIRICAL, MARGINS
from copar_bayes.families.margins.empirical import empirical
from copar_bayes.marginal import STATES
from copar_bayes.marginal.component import Component
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.series import Series, needs_first_row
from copar_bayes.vine.pairs import Pair, pairs

AUTO = "auto"
FLAT = "flat"
_MIRROR = {"90": "270", "270": "90"}


class Trial(NamedTuple):
    """One candidate for an automatic choice."""

    choice: str  # such as "transform"
    subject: str  # the series or pair that it was tried for, or "all"
    candidate: str
    loss: float  # how far its score, a penalised log density, fell short of the chosen one's


@dataclass(frozen=True, eq=False)
class Specification:
    """A model before selection. It pickles, and its methods return changed copies without checking the data again."""

    data: SeriesData
    order: int
    margins: tuple[tuple[str | MarginFamily, ...], ...]  # the candidates of each series
    copulas: Mapping[Pair, tuple[str, ...]]  # the candidates of the pairs that the user named
    other_copulas: tuple[str, ...]  # and of all other pairs
    priors: Mapping[str, Any]  # FLAT or a CustomPrior, by the name of a group or of one parameter
    flat: bool  # whether the remaining priors are flat
    regressors: Regressors
    vary_scale: bool
    garch: bool
    impute: bool
    independence_level: float | None
    transforms: tuple[str | None, ...] = ()  # of each series; AUTO until it is chosen
    dynamics: tuple[Any, ...] = ()  # each series' moving states, as a tuple; AUTO until they are chosen
    undecided: tuple[str, ...] = ()  # which of "order", "margins", "copulas", "vary_scale" and "harmonics" are open
    automatic: bool = False  # whether it comes from `CoparModel.auto`, to which no message should then point
    tau_sds: tuple[tuple[Pair, float], ...] = ()  # the width of tau's default prior, for links that were searched for
    asked: Specification | None = None  # this model before its automatic choices were made
    trials: tuple[Trial, ...] = ()  # what was tried in making them

    def __post_init__(self) -> None:
        vars(self)["transforms"] = self.transforms or (None,) * len(self.margins)
        vars(self)["dynamics"] = self.dynamics or ((),) * len(self.margins)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # an earlier release's pickle has no transforms or dynamics

    @property
    def is_open(self) -> bool:
        """Whether automatic choices remain to be made."""
        return bool(self.undecided) or AUTO in self.transforms or AUTO in self.dynamics

    def as_asked(self) -> Specification:
        """The model with its automatic choices open again."""
        return self.asked or self

    def with_open_links(self) -> Specification:
        """The model with the choices for each series kept, and with its order and copulas as they were asked for."""
        asked = self.as_asked()
        links = {name: getattr(asked, name) for name in ("order", "copulas", "other_copulas", "independence_level")}
        undecided = tuple(name for name in asked.undecided if name in ("order", "copulas"))
        return self._varied(**links, undecided=undecided, tau_sds=())

    @property
    def skip(self) -> int:
        """How many first rows are only conditioned on: 1 with a difference or a moving level, or else 0."""
        return int(any(needs_first_row(t, () if d == AUTO else d) for t, d in zip(self.transforms, self.dynamics, strict=True)))

    @property
    def scored(self) -> np.ndarray:
        """Whether each row has a term of its own: it has no empty cell, and is not only conditioned on."""
        return ~np.isnan(self.data.values).any(axis=1) & (np.arange(len(self.data)) >= self.skip)

    @functools.cached_property
    def series(self) -> list[Series]:
        """Each series with the choices made for it."""
        own = zip(self.data.labels, self.data.values.T, self.transforms, self.dynamics, strict=True)
        return [Series(label, y, self.regressors, *chosen, self.vary_scale, self.automatic) for label, y, *chosen in own]

    @functools.cached_property
    def moving(self) -> list[tuple[Component, ...]]:
        """Each series' moving states, with what they have learnt of its data."""
        return [tuple(STATES[state].of(one) for state in one.states) for one in self.series]

    @functools.cached_property
    def modelled(self) -> np.ndarray:
        """The data after their transforms. A differenced series is NaN in the first row, and after an empty cell."""
        return np.column_stack([one.modelled for one in self.series])

    def marginal(self, series: int, margin: str | MarginFamily) -> Marginal:
        """The marginal model of a series with this margin."""
        own = self.series[series]
        family = empirical(own.modelled) if margin == EMPIRICAL else MARGINS.get(margin, margin)
        return Marginal.of(own, family, self.moving[series])

    @property
    def pairs(self) -> list[Pair]:
        return list(pairs(len(self.data.columns), self.order))

    def candidates(self, pair: Pair) -> tuple[str, ...]:
        return self.copulas.get(pair, self.other_copulas)

    def key(self, pair: Pair) -> tuple[Hashable, Hashable, int]:
        """A pair by its column names."""
        return self.data.columns[pair.source], self.data.columns[pair.target], pair.lag

    def label(self, pair: Pair) -> str:
        """A pair as the posterior labels it."""
        return f"{self.data.labels[pair.source]} -> {self.data.labels[pair.target]}, lag {pair.lag}"

    def replace(self, **changes: Any) -> Specification:
        return dataclasses.replace(self, **changes)

    def _varied(self, **changes: Any) -> Specification:
        """A changed model, which the record of the automatic choices no longer describes."""
        return self.replace(asked=None, trials=(), **changes)

    def rows(self, rows: slice) -> Specification:
        """The same model on some consecutive rows, with nothing learnt from the others."""
        return self._varied(
            data=self.data.rows(rows), regressors=self.regressors.rows(rows, move_scale=self.vary_scale)
        )

    def with_order(self, order: int) -> Specification:
        limits.check_model_size(len(self.data), len(self.data.columns), order)
        return self._varied(order=order, copulas={p: names for p, names in self.copulas.items() if p.lag <= order})

    def with_copulas(self, copulas: Mapping[Pair, Sequence[str]]) -> Specification:
        """The same model with other candidates for these pairs."""
        return self._varied(copulas={**self.copulas, **{pair: tuple(names) for pair, names in copulas.items()}})

    def with_series(self, positions: Sequence[int]) -> Specification:
        """The model of some of the series, in this order. Margins, named copulas and priors follow their series."""
        place = {old: new for new, old in enumerate(positions)}
        copulas = {}
        renamed: dict[str, str] = {}
        for pair in self.pairs:
            if pair.source in place and pair.target in place:
                moved, names = Pair(place[pair.source], place[pair.target], pair.lag), self.candidates(pair)
                if moved.lag == 0 and moved.source > moved.target:  # the arguments swap, and with them 90 and 270
                    moved, names = Pair(moved.target, moved.source, 0), tuple(map(_mirrored, names))
                    renamed |= {
                        f"{group}[{self.label(pair)}]": f"{group}[{self.label(Pair(pair.target, pair.source, 0))}]"
                        for group in ("tau", "nu", "tail_share")
                    }
                if pair in self.copulas:
                    copulas[moved] = names
        return self._varied(
            transforms=tuple(self.transforms[j] for j in positions),
            dynamics=tuple(self.dynamics[j] for j in positions),
            data=self.data.select([self.data.columns[j] for j in positions]),
            margins=tuple(self.margins[j] for j in positions),
            copulas=copulas,
            tau_sds=tuple(
                (Pair(place[pair.source], place[pair.target], pair.lag), sd)
                for pair, sd in self.tau_sds
                if pair.source in place and pair.target in place
            ),
            priors={renamed.get(name, name): prior for name, prior in self.priors.items()},
        )


def _mirrored(name: str) -> str:
    family, _, rotation = name.rpartition("_")
    return f"{family}_{_MIRROR[rotation]}" if rotation in _MIRROR else name
