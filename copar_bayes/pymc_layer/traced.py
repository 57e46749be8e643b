"""A margin or pair copula as a PyTensor graph, split from its parameters.

The parameters are read from the graph, not from the object's attributes: they are whatever in it does not depend on
the arguments. So a user's class may keep them in any way it likes.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import Elemwise

from copar_bayes._utils import compat
from copar_bayes.pymc_layer import roots
from copar_bayes.pymc_layer.graphs import fixed_inputs, rebuild
from copar_bayes.pymc_layer.parameters import as_floats
from copar_bayes.vine.pairs import Pair

_MARKED_LENGTH = 1_000_003  # a static length that no other axis has, so that it identifies the time axis in a graph
_PARAMETER_RULE = "COPAR takes scalar parameters, or vectors with one value for each row"
WRONG_LENGTH = f"A parameter's length is not the number of rows. {_PARAMETER_RULE}."


@dataclass(frozen=True, eq=False)
class Traced:
    """A margin or copula, as the recursion takes a `Member`. Arguments and parameters may have leading batch axes."""

    title: str  # how error messages name it, such as "The margin of series 0"
    arguments: list[TensorVariable]  # one column for a margin, two for a copula
    inputs: list[TensorVariable]  # what stands for each parameter in the graph
    row_axes: list[int | None]  # for each parameter the axis of the rows, counted from the end, if it has one
    outputs: list[TensorVariable]
    inverse: TensorVariable | None
    parameters: list[TensorVariable]
    unplaced: bool = False  # whether it is a margin of counts that has links, and lacks the positions for a density

    def _apply(self, outputs: list[TensorVariable], columns: Sequence[TensorVariable]) -> list[TensorVariable]:
        given = dict(zip([*self.arguments, *self.inputs], [*columns, *self.parameters], strict=True))
        batched = any(new.ndim > old.ndim for old, new in given.items())
        return vectorize_graph(outputs, given) if batched else rebuild(outputs, given)

    def evaluate(self, *columns: TensorVariable) -> list[TensorVariable]:
        return self._apply(self.outputs, columns)

    def invert(self, *columns: TensorVariable) -> TensorVariable:
        if self.inverse is not None:
            return self._apply([self.inverse], columns)[0]
        if len(columns) == 1:
            return roots.quantile(self.evaluate, *columns)
        return roots.conditional_quantile(lambda b: self.evaluate(columns[0], b)[1], columns[1])

    def per_row(self) -> list[tuple[TensorVariable, int]]:
        """The parameters that have a value for each row, with the axis of the rows."""
        return [(one, axis) for one, axis in zip(self.parameters, self.row_axes, strict=True) if axis is not None]

    def map_rows(self, change: Callable[[TensorVariable, int], TensorVariable]) -> Traced:
        """The member with `change(parameter, axis)` in place of each per-row parameter."""
        placed = zip(self.parameters, self.row_axes, strict=True)
        return dataclasses.replace(self, parameters=[one if at is None else change(one, at) for one, at in placed])

    def rows(self, rows: slice) -> Traced:
        """The member on some of its rows."""
        return self.map_rows(lambda parameter, axis: parameter[(..., rows) + (slice(None),) * (-axis - 1)])

    def checked(self, rows: TensorVariable, known: int | None = None) -> Traced:
        """The member with a check that its per-row parameters have length `rows`, made now if that is `known`."""

        def check(parameter: TensorVariable, axis: int) -> TensorVariable:
            length = parameter.type.shape[axis]
            if None not in (length, known) and length != known:
                raise ValueError(
                    f"{self.title} has a parameter of length {length}, but the series have {known} rows. "
                    f"{_PARAMETER_RULE}, whatever the lag."
                )
            message = f"{self.title} has a parameter whose length is not the number of rows. {_PARAMETER_RULE}."
            return CheckAndRaise(ValueError, message)(parameter, pt.eq(parameter.shape[axis], rows))

        return self.map_rows(check)


Members = dict[int | Pair, Traced]
"""The margins by series, and the copulas by pair."""


def trace(
    title: str,
    count: int,
    evaluate: Callable[..., Sequence[TensorVariable]],
    invert: Callable[..., TensorVariable] | None,
) -> Traced:
    """Call a member's functions of `count` columns once, and keep their graph."""
    arguments = [pt.dvector() for _ in range(count)]
    with compat.double_literals():
        results = [*evaluate(*arguments), *([invert(*arguments)] if invert else [])]
    results = [pt.second(arguments[-1], as_floats(result)) for result in results]
    if any(result.ndim != 1 for result in results):
        raise ValueError(f"{title} gives more than one value for each row. {_PARAMETER_RULE}.")
    parameters = fixed_inputs(results, arguments)
    inputs = [
        one.type.clone(shape=[1 if length == 1 else None for length in one.type.shape]).make_variable()
        for one in parameters
    ]
    outputs = rebuild(results, dict(zip(parameters, inputs, strict=True)))
    row_axes = _row_axes(outputs, arguments, inputs)
    inverse = outputs.pop() if invert else None
    return Traced(title, arguments, inputs, row_axes, outputs, inverse, parameters)


def _row_axes(
    outputs: Sequence[TensorVariable], arguments: Sequence[TensorVariable], inputs: Sequence[TensorVariable]
) -> list[int | None]:
    """Each input's axis that broadcasts against the rows, or None, as for mixture weights or quadrature nodes."""
    marked = {argument: pt.tensor(dtype="float64", shape=(_MARKED_LENGTH,)) for argument in arguments}
    found: dict[TensorVariable, int] = {}
    for node in toposort(rebuild(outputs, marked)):
        if not isinstance(node.op, Elemwise | Join):
            continue
        shape = node.outputs[0].type.shape
        if _MARKED_LENGTH in shape or (shape == (None,) and isinstance(node.op, Elemwise)):
            axis = shape.index(_MARKED_LENGTH) - len(shape) if _MARKED_LENGTH in shape else -1
            found |= {one: axis for one in node.inputs if one.ndim == len(shape) and one.type.shape[axis] != 1}
    return [found.get(one) for one in inputs]


def parameters_of(members: Members) -> list[TensorVariable]:
    return [parameter for member in members.values() for parameter in member.parameters]


def with_parameters(members: Members, parameters: Iterable[TensorVariable]) -> Members:
    """The members with other parameters, in the order of `parameters_of`."""
    remaining = iter(parameters)
    return {
        key: dataclasses.replace(member, parameters=list(itertools.islice(remaining, len(member.inputs))))
        for key, member in members.items()
    }


def split(members: Mapping[int | Pair, Traced]) -> tuple[list[Traced], dict[Pair, Traced]]:
    """The margins in order, and the copulas."""
    copulas = {key: member for key, member in members.items() if isinstance(key, Pair)}
    return [members[series] for series in range(len(members) - len(copulas))], copulas
