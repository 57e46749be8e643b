"""A series' components joined into the step of one cell, which is compiled once for each combination of kinds."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple

from copar_bayes._kernels.kernel import Kernel
from copar_bayes._kernels.number import Num, chain, number, trace
from copar_bayes._kernels.special.elementary import exp
from copar_bayes._kernels.steps import step_kernel
from copar_bayes.marginal.component import Cell, Component
from copar_bayes.marginal.regression import Regression

# The step takes a value to its z, takes z to its value, or takes in a first row that is only conditioned on.
OBSERVE, GENERATE, BEGIN = range(3)
# Every series starts with these cells, and with these settings.
SHARED_CELLS = ("value", "z", "log_jacobian", "shrink")
VALUE, Z, LOG_JACOBIAN, SHRINK = range(len(SHARED_CELLS))
SHARED_SETTINGS = ("centre", "spread", "inverse_nu")
_KERNELS: dict[tuple[Shape, ...], Kernel] = {}


class Shape(NamedTuple):
    """All that the compiled code knows of a component."""

    kind: type[Component]
    reads: tuple[str, ...]

    @classmethod
    def of(cls, component: Component) -> Shape:
        return cls(type(component), tuple(component.reads()))

    @property
    def summed(self) -> tuple[str, ...]:
        """The parameters that have a coefficient for each regressor, and reach the step as a sum in each row."""
        return self.kind.parameters if issubclass(self.kind, Regression) else ()

    @property
    def written(self) -> tuple[str, ...]:
        """The names of the component's cells in this row. Those of `reads` follow them."""
        return "effect", *self.kind.states, *self.summed

    @property
    def settings(self) -> tuple[str, ...]:
        return *(() if self.summed else self.kind.parameters), *self.kind.constants


def _step(shapes: Sequence[Shape], variant: int, cells: list[Num], settings: list[Num]) -> dict[int, Num]:
    centre, spread, inverse_nu = settings[: len(SHARED_SETTINGS)]
    cell = Cell(tuple(shape.kind.name for shape in shapes), centre, spread, inverse_nu)
    numbers, remaining = iter(range(len(SHARED_CELLS), len(cells))), iter(settings[len(SHARED_SETTINGS) :])
    effects: dict[str, list[Num]] = {"location": [], "scale": []}
    new: dict[int, Num] = {}
    parts = []
    for shape in shapes:
        kind = shape.kind
        places = {name: next(numbers) for name in shape.written}
        own = SimpleNamespace(**{name: cells[places[name]] for name in shape.summed})
        vars(own).update({name: cells[next(numbers)] for name in shape.reads})
        vars(own).update({name: next(remaining) for name in shape.settings})
        effect = number(kind.effect(own, cell))
        effects[kind.acts_on].append(effect)
        cell.effects[kind.name] = cell.effects[kind.name] + effect if kind.name in cell.effects else effect
        new[places["effect"]] = effect.plain  # only for `Fit.states`, so it needs no derivative
        parts.append((kind, own, places))

    # The order of the operations keeps tied values exactly equal, and the digits of small changes in a large series.
    scaled = bool(effects["scale"])
    log_scale = functools.reduce(operator.add, effects["scale"] or [number(0.0)])
    if trace.tape is None or not scaled:
        shrink = new[SHRINK] = exp(-log_scale) if scaled else number(1.0)
    else:  # the adjoint reads what the filter kept, which is quicker than another exponential
        shrink = chain(cells[SHRINK].plain, (log_scale, -cells[SHRINK]))
    if variant == GENERATE:
        cell.error = (cells[Z] - cell.centre) / shrink
        rest = cell.centre + cell.error if scaled else cells[Z]
        cell.value = new[VALUE] = functools.reduce(operator.add, reversed(effects["location"]), rest)
    else:
        cell.value = cells[VALUE]
        rest = functools.reduce(operator.sub, effects["location"], cell.value)
        cell.error = rest - cell.centre
        new[Z] = cell.centre + cell.error * shrink if scaled else rest
    cell.precision = shrink * (1.0 / cell.spread)
    new[LOG_JACOBIAN] = -log_scale if variant == OBSERVE else number(0.0)

    for kind, own, places in parts:
        states = (
            {**dict.fromkeys(kind.states, 0.0), **kind.first(own, cell)} if variant == BEGIN else kind.step(own, cell)
        )
        if set(states) != set(kind.states):
            raise ValueError(f"{kind.__name__} has the states {list(kind.states)}, but returned {list(states)}.")
        new |= {places[name]: number(value) for name, value in states.items()}
    return new


def cell_kernel(components: Sequence[Component]) -> Kernel:
    """The three variants of the step, with their adjoints."""
    shapes = tuple(map(Shape.of, components))
    return _KERNELS.get(shapes) or _KERNELS.setdefault(shapes, _kernel(shapes))


def _kernel(shapes: tuple[Shape, ...]) -> Kernel:
    name = "_".join(["cell", *(word for shape in shapes for word in (shape.kind.__name__, *shape.reads))])
    cells = len(SHARED_CELLS) + sum(len(shape.written) + len(shape.reads) for shape in shapes)
    settings = len(SHARED_SETTINGS) + sum(len(shape.settings) for shape in shapes)
    steps = [functools.partial(_step, shapes, variant) for variant in (OBSERVE, GENERATE, BEGIN)]
    return step_kernel(name, steps, cells, settings, "marginal")
