"""What a user asked for: data, order, candidate families, priors and options, with no family chosen yet."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from copar_bayes._utils import limits
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.vine.pairs import Pair, pairs

FLAT = "flat"
_MIRROR = {"90": "270", "270": "90"}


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

    def rows(self, rows: slice) -> Specification:
        """The same model on some consecutive rows, with nothing learnt from the others."""
        data, old = self.data.rows(rows), self.regressors
        exog = None if old.exog is None else old.exog.iloc[rows]
        regressors = Regressors.build(data.index, exog=exog, trend=old.trend, seasonality=old.seasonality)
        return self.replace(data=data, regressors=regressors)

    def with_order(self, order: int) -> Specification:
        limits.check_model_size(len(self.data), len(self.data.columns), order)
        return self.replace(order=order, copulas={p: names for p, names in self.copulas.items() if p.lag <= order})

    def with_copulas(self, copulas: Mapping[Pair, Sequence[str]]) -> Specification:
        """The same model with other candidates for these pairs."""
        return self.replace(copulas={**self.copulas, **{pair: tuple(names) for pair, names in copulas.items()}})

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
                        for group in ("tau", "nu")
                    }
                if pair in self.copulas:
                    copulas[moved] = names
        return self.replace(
            data=self.data.select([self.data.columns[j] for j in positions]),
            margins=tuple(self.margins[j] for j in positions),
            copulas=copulas,
            priors={renamed.get(name, name): prior for name, prior in self.priors.items()},
        )


def _mirrored(name: str) -> str:
    family, _, rotation = name.rpartition("_")
    return f"{family}_{_MIRROR[rotation]}" if rotation in _MIRROR else name
