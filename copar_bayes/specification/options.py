"""The data and the options of a model: what a `Request` and a `Specification` have in common."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from copar_bayes._utils import limits
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.data.support import Bounds
from copar_bayes.families.copulas import INDEPENDENCE, moving
from copar_bayes.families.margins import COUNT_MARGINS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.marginal.series import needs_first_row
from copar_bayes.vine.pairs import Pair, pairs, visiting_order

AUTO = "auto"
FLAT = "flat"
FIXED, MOVING = "fixed", "moving"
SHORT_LAGS = 12  # order="auto" searches every pair up to this lag
_MIRROR = {"90": "270", "270": "90"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """Immutable options. The methods return changed copies, without checking the data again."""

    data: SeriesData
    order: int  # the longest lag of the pairs that are not named. While it is open, a named pair may lie beyond it
    transforms: tuple[str | None, ...]  # of each series. Only in a request may one be AUTO
    dynamics: tuple[Any, ...]  # each series' moving states, as a tuple of names; or likewise AUTO
    margins: tuple[tuple[str | MarginFamily, ...], ...]  # the candidates of each series
    copulas: Mapping[Pair, tuple[str, ...]]  # the candidates of the pairs that are named
    other_copulas: tuple[str, ...]  # and of all other pairs
    priors: Mapping[str, Any]  # FLAT or a CustomPrior, by the name of a group or of one parameter
    flat: bool  # whether the remaining priors are flat
    regressors: Regressors
    vary_scale: bool = False
    garch: bool = False
    dependence: str = FIXED  # of the same-row pairs, or MOVING. Under AUTO, a specification lists those that move
    corrections: tuple[tuple[int, int], ...] = ()  # the pairs of series that have error correction
    bounds: tuple[tuple[int, Bounds], ...] = ()  # of the series that were given any, or for which `auto` found some
    impute: bool = False
    independence_level: float | None = None
    automatic: bool = False  # whether it comes from `CoparModel.auto`, which messages should then not suggest

    def options(self) -> dict[str, Any]:
        """The fields of this class, without those of a subclass."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(Options)}

    def leaves_open(self, choice: str) -> bool:
        """Whether this choice is still to be made from the data."""
        return False

    @property
    def skip(self) -> int:
        """How many first rows are only conditioned on: 1 if a difference or a state needs one, or else 0."""
        given = zip(self.transforms, self.dynamics, strict=True)
        return int(any(needs_first_row(transform, () if states == AUTO else states) for transform, states in given))

    @property
    def longest_lag(self) -> int:
        return max([self.order, *(pair.lag for pair in self.copulas)])

    @property
    def pairs(self) -> list[Pair]:
        """The pairs that tables and files list: all of them, but of a long, sparse model only the `linkable` ones."""
        series = len(self.data.columns)
        if self.other_copulas == (INDEPENDENCE,) and not is_short(series, self.order):
            return self.linkable
        return sorted({*pairs(series, range(self.order + 1)), *self.copulas}, key=visiting_order)

    @property
    def linkable(self) -> list[Pair]:
        """The pairs that have a candidate other than independence, in visiting order."""
        others = pairs(len(self.data.columns), () if self.other_copulas == (INDEPENDENCE,) else range(self.order + 1))
        kept = (pair for pair in {*others, *self.copulas} if self.candidates(pair) != (INDEPENDENCE,))
        return sorted(kept, key=visiting_order)

    def check_size(self) -> None:
        """Refuse a model that is too large. It counts the `linkable` pairs without listing them."""
        rows, series = self.data.values.shape
        count = sum(names != (INDEPENDENCE,) for names in self.copulas.values())
        if self.other_copulas != (INDEPENDENCE,):
            count += limits.pair_count(series, self.order) - sum(pair.lag <= self.order for pair in self.copulas)
        limits.check_model_size(rows, series, self.longest_lag, count)

    @property
    def same_row(self) -> list[Pair]:
        """The pairs at lag 0."""
        return list(pairs(len(self.data.columns), [0]))

    def partners(self, series: int) -> list[int]:
        """The series with which this one has error correction."""
        return [sum(pair) - series for pair in self.corrections if series in pair]

    def bounds_of(self, series: int) -> Bounds:
        return dict(self.bounds).get(series, Bounds())

    def counted(self, series: int) -> bool:
        """Whether a series has a margin of counts. Its candidates are all of one kind."""
        return self.margins[series][0] in COUNT_MARGINS

    def candidates(self, pair: Pair) -> tuple[str, ...]:
        return self.copulas.get(pair, self.other_copulas)

    def tau_sd(self, pair: Pair) -> float:
        """The width of tau's default prior, which shrinks a pair towards independence more the longer its lag."""
        return 0.5 / max(pair.lag, 1)

    def key(self, pair: Pair) -> tuple[Hashable, Hashable, int]:
        """A pair by its column names."""
        return self.data.columns[pair.source], self.data.columns[pair.target], pair.lag

    def label(self, pair: Pair) -> str:
        """A pair as the posterior labels it."""
        return f"{self.data.labels[pair.source]} -> {self.data.labels[pair.target]}, lag {pair.lag}"

    def correction_label(self, pair: tuple[int, int]) -> str:
        return " and ".join(self.data.labels[j] for j in pair)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def _varied(self, **changes: Any) -> Self:
        """Like `replace`. `Specification` overrides it to drop the log of the search."""
        return self.replace(**changes)

    def rows(self, rows: slice) -> Self:
        """The same model on some consecutive rows, with nothing learnt from the others."""
        regressors = self.regressors.rows(rows, move_scale=self.vary_scale)
        return self._varied(data=self.data.rows(rows), regressors=regressors)

    def with_order(self, order: int) -> Self:
        varied = self._varied(order=order, copulas={p: names for p, names in self.copulas.items() if p.lag <= order})
        varied.check_size()
        return varied

    def with_copulas(self, copulas: Mapping[Pair, Sequence[str]]) -> Self:
        """The same model with other candidates for these pairs."""
        return self._varied(copulas={**self.copulas, **{pair: tuple(names) for pair, names in copulas.items()}})

    def with_series(self, positions: Sequence[int]) -> Self:
        """The model of some of the series, in this order. Margins, named copulas and priors follow their series."""
        place = {old: new for new, old in enumerate(positions)}
        copulas = {}
        renamed: dict[str, str] = {}
        for pair in sorted({*self.same_row, *self.copulas}, key=visiting_order):
            if pair.source in place and pair.target in place:
                moved, names = Pair(place[pair.source], place[pair.target], pair.lag), self.candidates(pair)
                if moved.lag == 0 and moved.source > moved.target:  # the arguments swap, and with them 90 and 270
                    moved, names = Pair(moved.target, moved.source, 0), tuple(map(_mirrored, names))
                    renamed |= {
                        f"{group}[{self.label(pair)}]": f"{group}[{self.label(Pair(pair.target, pair.source, 0))}]"
                        for group in ("tau", "nu", "tail_share", *moving.GROUPS)
                    }
                if pair in self.copulas:
                    copulas[moved] = names
        return self._varied(
            transforms=tuple(self.transforms[j] for j in positions),
            dynamics=tuple(self.dynamics[j] for j in positions),
            data=self.data.select([self.data.columns[j] for j in positions]),
            margins=tuple(self.margins[j] for j in positions),
            copulas=copulas,
            corrections=tuple((place[i], place[j]) for i, j in self.corrections if {i, j} <= place.keys()),
            bounds=tuple((place[j], own) for j, own in self.bounds if j in place),
            priors={renamed.get(name, name): prior for name, prior in self.priors.items()},
        )


def is_short(series: int, order: int) -> bool:
    """Whether the pairs up to this order are few enough to be listed even if they are independent."""
    return order <= SHORT_LAGS and limits.pair_count(series, order) <= limits.MAX_PAIR_COPULAS


def _mirrored(name: str) -> str:
    family, _, rotation = name.rpartition("_")
    return f"{family}_{_MIRROR[rotation]}" if rotation in _MIRROR else name
