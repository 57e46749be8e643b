"""A series' components joined into the step of one cell, which is compiled once for each combination of kinds."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

from copar_bayes._kernels.kernel import Kernel
from copar_bayes._kernels.number import Num, chain, number, trace
from copar_bayes._kernels.special.elementary import exp, log, sqrt
from copar_bayes._kernels.steps import step_kernel
from copar_bayes.marginal.component import Cell, Component, Own
from copar_bayes.marginal.regression import Regression

# The variants of the step: filter (value to z), simulate (z to value), and initialise from the first row.
OBSERVE, GENERATE, BEGIN = range(3)
# The variables, which have a value in each row, and the settings, which do not, that every series has first.
SHARED_VARIABLES = ("value", "z", "log_jacobian", "shrink")
VALUE, Z, LOG_JACOBIAN, SHRINK = range(len(SHARED_VARIABLES))
SHARED_SETTINGS = ("centre", "spread", "inverse_nu")
_KERNELS: dict[tuple[Signature, ...], Kernel] = {}


class Signature(NamedTuple):
    """All that the compiled code knows of a component."""

    kind: type[Component]
    reads: tuple[str, ...]

    @classmethod
    def of(cls, component: Component) -> Signature:
        return cls(type(component), tuple(component.reads()))

    @property
    def summed(self) -> tuple[str, ...]:
        """Regression parameters, which the step receives as a linear predictor."""
        return self.kind.parameters if issubclass(self.kind, Regression) else ()

    @property
    def written(self) -> tuple[str, ...]:
        """The names of the component's variables in this row. Those of `reads` follow them."""
        return "effect", *self.kind.states, *self.summed

    @property
    def settings(self) -> tuple[str, ...]:
        return *(() if self.summed else self.kind.parameters), *self.kind.constants


def _step(signatures: Sequence[Signature], variant: int, variables: list[Num], settings: list[Num]) -> dict[int, Num]:
    centre, spread, inverse_nu = settings[: len(SHARED_SETTINGS)]
    cell = Cell(tuple(one.kind.name for one in signatures), centre, spread, inverse_nu)
    cell.observed, cell.begins = variant != GENERATE, variant == BEGIN
    numbers, remaining = iter(range(len(SHARED_VARIABLES), len(variables))), iter(settings[len(SHARED_SETTINGS) :])
    effects: dict[str, list[Num]] = {"location": [], "scale": [], "variance": []}
    new: dict[int, Num] = {}
    parts = []
    for one in signatures:
        kind = one.kind
        places = {name: next(numbers) for name in one.written}
        own = Own({name: variables[places[name]] for name in one.summed})
        own.update({name: variables[next(numbers)] for name in one.reads})
        if cell.begins:  # a series that starts late begins in every row until then, each time afresh
            own.update(dict.fromkeys(one.reads, number(0.0)))
        own.update({name: next(remaining) for name in one.settings})
        effect = number(kind.effect(own, cell))
        effects[kind.acts_on].append(effect)
        cell.effects[kind.name] = cell.effects[kind.name] + effect if kind.name in cell.effects else effect
        new[places["effect"]] = effect.plain  # only for `Fit.states`, so it needs no derivative
        parts.append((kind, own, places))

    # This order of operations preserves exact ties, and loses no precision when changes are small beside the level.
    scaled = bool(effects["scale"] or effects["variance"])
    exponent = functools.reduce(operator.add, effects["scale"] or [number(0.0)])
    log_scale = sum((0.5 * log(factor) for factor in effects["variance"]), exponent)
    if trace.tape is None or not scaled:  # the next row waits for this, and a root is quicker than that logarithm
        shrink = exp(-exponent) if effects["scale"] else number(1.0)
        shrink = new[SHRINK] = functools.reduce(operator.truediv, map(sqrt, effects["variance"]), shrink)
    else:  # the adjoint reads what the filter kept, which is quicker than another exponential
        shrink = chain(variables[SHRINK].plain, (log_scale, -variables[SHRINK]))
    if variant == GENERATE:
        cell.z = variables[Z]
        cell.error = (cell.z - cell.centre) / shrink
        rest = cell.centre + cell.error if scaled else cell.z
        cell.value = functools.reduce(operator.add, reversed(effects["location"]), rest)
    else:
        cell.value = variables[VALUE]
        rest = functools.reduce(operator.sub, effects["location"], cell.value)
        cell.error = rest - cell.centre
        cell.z = cell.centre + cell.error * shrink if scaled else rest
    cell.inverse_scale = shrink * (1.0 / cell.spread)
    cell.log_jacobian = -log_scale if variant == OBSERVE else number(0.0)
    cell.location, cell.unseen = sum(effects["location"], number(0.0)), 0.0
    for kind, own, _ in parts:
        kind.read(own, cell)
    new |= {VALUE: cell.value} if variant == GENERATE else {Z: cell.z}
    new[LOG_JACOBIAN] = cell.log_jacobian

    cell.lasting, cell.damping = cell.error, 1.0
    for kind, own, _ in parts if variant != BEGIN else ():
        cell.lasting, cell.damping = kind.split(own, cell)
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
    signatures = tuple(map(Signature.of, components))
    return _KERNELS.get(signatures) or _KERNELS.setdefault(signatures, _kernel(signatures))


def _kernel(signatures: tuple[Signature, ...]) -> Kernel:
    name = "_".join(["cell", *(word for one in signatures for word in (one.kind.__name__, *one.reads))])
    variables = len(SHARED_VARIABLES) + sum(len(one.written) + len(one.reads) for one in signatures)
    settings = len(SHARED_SETTINGS) + sum(len(one.settings) for one in signatures)
    steps = [functools.partial(_step, signatures, variant) for variant in (OBSERVE, GENERATE, BEGIN)]
    return step_kernel(name, steps, variables, settings, "families", "marginal")
