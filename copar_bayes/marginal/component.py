"""The contract of a component: one part of a series' location or scale.

In each row, with x the value after any logarithm,

    error = x - centre - (the effects on the location)
    z     = centre + error exp(-(the effects on the log scale))

and z follows the margin. Each component gives its effect from the past, and then takes a step on seeing the error.
The filter, its gradient and the simulation are all compiled from those two functions.

To add a moving state, subclass `Component` in a file of its own, and list it in `STATES` in `__init__.py`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from copar_bayes._kernels.number import Num, Real
from copar_bayes.families.parameter import Parameter

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series

Own = Any
"""A component's parameters, its constants and what it reads, as traced numbers under their own names."""

NewStates = Mapping[str, Real]


class Past(NamedTuple):
    """Something that a component reads from `lag` rows back, where the lag is at least 1.

    It is one of its states, or the series' "value" after any logarithm. With the position of another `series`, it is
    that one's value, or a state of its component of the same name. Before the first row it is zero.
    """

    name: str
    lag: int = 1
    series: int | None = None


@dataclass
class Cell:
    """One series in one row, as traced numbers. An `effect` may use the first four fields, and a step all of them."""

    kinds: tuple[str, ...]  # the names of the series' components
    centre: Num  # of the margin
    spread: Num
    inverse_nu: Num  # the reciprocal of the margin's degrees of freedom, which is zero for light tails
    value: Num = field(init=False)  # after any logarithm
    error: Num = field(init=False)
    precision: Num = field(init=False)  # one over the row's scale, so that error * precision is standardised
    effects: dict[str, Real] = field(default_factory=dict)  # summed over the components of each name

    @property
    def differenced(self) -> bool:
        return "difference" in self.kinds


class Fixed(NamedTuple):
    """The parts of a fitted series that do not move. Arrays are by row."""

    centre: float
    spread: float
    trend: np.ndarray
    season: np.ndarray
    log_scale: np.ndarray


@dataclass(frozen=True)
class Component:
    """A part of a series' location or log scale. Its fields are numbers learnt from the data, and are saved with a fit.

    `effect`, `first` and `step` are traced once, and their code then serves every series. That is why they are static.
    They may use arithmetic, `abs`, `where` and the functions of `_kernels.special.elementary`, but no `**`, and no `if`
    on a traced number.
    """

    name: ClassVar[str]
    acts_on: ClassVar[Literal["location", "scale"]] = "location"
    parameters: ClassVar[tuple[str, ...]] = ()  # the names of their groups in the posterior
    states: ClassVar[tuple[str, ...]] = ()
    constants: ClassVar[tuple[str, ...]] = ()  # the fields that the traced functions need
    needs_first_row: ClassVar[bool] = False  # whether the first row must start the states, and so cannot be scored

    @classmethod
    def of(cls, series: Series) -> Self:
        """The component for this series."""
        return cls()

    def priors(self, series: Series) -> list[Parameter]:
        """The default prior and the bounds of each of `parameters`, in that order."""
        return []

    def margin_priors(self, series: Series, priors: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Those of the margin's default priors, by group, that must change beside this component."""
        return {}

    def modes(self, series: Series) -> list[dict[str, float]]:
        """Starting values by group, for each mode that the likelihood often has."""
        return [{}]

    def reads(self) -> dict[str, Past]:
        """What the traced functions need of the past, by attribute. By default, each state as the last row left it."""
        return {state: Past(state) for state in self.states}

    @property
    def longest_lag(self) -> int:
        return max((past.lag for past in self.reads().values()), default=1)

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        """What the component adds to this row's location or log scale."""
        raise NotImplementedError

    @staticmethod
    def first(own: Own, cell: Cell) -> NewStates:
        """The states after a first row that is only conditioned on. Those left out start at zero."""
        return {}

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        """Every state, after this row."""
        return {}

    def shown(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray:
        """The column of `Fit.states`, from the effect in each row. By default a shift, or a factor on the scale."""
        return effect if self.acts_on == "location" else np.exp(effect)
