"""The contract of a component: one part of a series' location or scale.

In each row, with x the value after any logarithm,

    error = x - centre - (the effects on the location)
    z     = centre + error exp(-(the effects on the log scale)) / sqrt(the product of the effects on the variance)

and z follows the margin. Each component gives its effect from the past, and then takes a step on seeing the error.
The filter, its gradient and the simulation are all compiled from those two functions.

To add a moving state, subclass `Component` in a file of its own, and list it in `STATES` in `__init__.py`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np

from copar_bayes._kernels.number import Num, Real
from copar_bayes.errors import check_choice
from copar_bayes.families.parameter import Parameter

if TYPE_CHECKING:
    from copar_bayes.marginal.series import Series


class Own(dict[str, Num]):
    """A component's parameters, constants and lagged states, as attributes such as `own.level_gain`."""

    def __getattr__(self, name: str) -> Num:
        check_choice("parameter, constant or state", name, self)
        return self[name]


NewStates = Mapping[str, Real]


class Past(NamedTuple):
    """A value from `lag` rows back, where the lag is at least 1. Before the first row it is zero.

    `name` is a state of this component, or "value" for the observation after any logarithm. Set `series` to a column's
    position to read it from that series, and `of` to a name to read it from that component.
    """

    name: str
    lag: int = 1
    series: int | None = None
    of: str | None = None


@dataclass
class Cell:
    """One series in one row, as traced numbers."""

    kinds: tuple[str, ...]  # the names of the series' components
    centre: Num  # of the margin
    spread: Num
    inverse_nu: Num  # the reciprocal of the margin's degrees of freedom, which is zero for light tails
    observed: bool = True  # whether the value is given. Otherwise z is
    begins: bool = False  # whether this is a first row that is only conditioned on
    effects: dict[str, Real] = field(default_factory=dict)  # summed over the components of each name
    location: Num = field(init=False)  # the sum of the effects on it
    value: Num = field(init=False)  # after any logarithm
    z: Num = field(init=False)
    log_jacobian: Num = field(init=False)  # of z in the value
    error: Num = field(init=False)
    inverse_scale: Num = field(init=False)  # of this row, so that error * inverse_scale is standardised
    unseen: Real = field(init=False)  # the variance of that standardised error: 0, unless the value is on a bound
    lasting: Num = field(init=False)  # the part of the error that later rows keep: all, unless outliers are resisted
    damping: Real = field(init=False)  # of what a trend learns from this row: 1, unless outliers are resisted

    def __getattr__(self, name: str) -> Num:
        raise AttributeError(f"The cell has no {name}. Only `step` and `first` see its value, error and inverse_scale.")

    @property
    def differenced(self) -> bool:
        return "difference" in self.kinds

    @property
    def cleaned(self) -> Num:
        """The value without the part of its error that passes."""
        return self.value if self.lasting is self.error else self.value - (self.error - self.lasting)

    @property
    def deviation(self) -> Num:
        """The lasting error before the level is taken out of it.

        The states that are slower than the level learn from this. They and the level then form two filters in a row,
        each stable by itself. With a shared error, their gains together could overcorrect.
        """
        return self.lasting + self.effects.get("level", 0.0)


class Fixed(NamedTuple):
    """The parts of a fitted series that do not move, and the effect of each that does. Arrays are by row."""

    centre: float
    spread: float
    trend: np.ndarray
    season: np.ndarray
    log_scale: np.ndarray
    effects: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Component:
    """A part of a series' location or log scale. Its fields are numbers learnt from the data, and are saved with a fit.

    `effect`, `first` and `step` are traced once, and their code then serves every series. That is why they are static.
    They may use arithmetic, `abs`, `where` from `_kernels.number`, and the functions of `_kernels.special.elementary`.
    """

    name: ClassVar[str]
    acts_on: ClassVar[Literal["location", "scale", "variance"]] = "location"
    parameters: ClassVar[tuple[str, ...]] = ()  # the names of their groups in the posterior
    states: ClassVar[tuple[str, ...]] = ()
    constants: ClassVar[tuple[str, ...]] = ()  # the fields that the traced functions need
    needs_first_row: ClassVar[bool] = False  # whether the first row must start the states, and so cannot be scored

    def __init_subclass__(cls) -> None:
        check_choice(f"value of {cls.__name__}.acts_on", cls.acts_on, ("location", "scale", "variance"))
        names = [*cls.parameters, *cls.states, *cls.constants, "value", "effect"]
        if taken := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"{cls.__name__} must rename {taken}: its names differ, and none is 'value' or 'effect'.")

    @classmethod
    def of(cls, series: Series) -> tuple[Component, ...]:
        """The components of this kind for a series. Most kinds have one."""
        return (cls(),)

    def alone(self) -> Component | None:
        """The nearest component that reads no other series, if any. Its parameters are the first of this one's."""
        return self

    def priors(self, series: Series) -> list[Parameter]:
        """The default prior and the bounds of each of `parameters`, in that order."""
        return []

    def margin_priors(self, series: Series, priors: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Overrides of the margin's default priors, by group, for when this component is present."""
        return {}

    def starting_values(self, series: Series) -> list[dict[str, float]]:
        """Starting values by group, for each mode that the likelihood often has."""
        return [{}]

    def reads(self) -> dict[str, Past]:
        """The lagged value behind each attribute of `own`. By default, every state at lag 1."""
        return {state: Past(state) for state in self.states}

    @property
    def longest_lag(self) -> int:
        return max((past.lag for past in self.reads().values()), default=1)

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        """Its term in this row's location or log scale, or its factor in the variance. The value is not yet known."""
        raise NotImplementedError("A component must define effect(own, cell).")

    @staticmethod
    def read(own: Own, cell: Cell) -> None:
        """Amend the cell's error and what goes with it, before any component learns from them."""

    @staticmethod
    def split(own: Own, cell: Cell) -> tuple[Num, Real]:
        """The cell's `lasting` and `damping`. It is called before any state takes its step."""
        return cell.lasting, cell.damping

    @staticmethod
    def first(own: Own, cell: Cell) -> NewStates:
        """The states after a first row that is only conditioned on. Those left out start at zero."""
        return {}

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        """Every state, after this row."""
        return {}

    def reported(self, effect: np.ndarray, fixed: Fixed, series: Series) -> np.ndarray | None:
        """Any column of `Fit.states`, from the effect in each row. By default a shift, or a factor on the scale."""
        if self.acts_on == "location":
            return effect
        return np.exp(effect) if self.acts_on == "scale" else np.sqrt(effect)
