"""Taking PyTensor graphs apart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable


def rebuild(outputs: Sequence[Variable], replacements: Mapping[Variable, Variable]) -> list[TensorVariable]:
    """The outputs with some variables replaced. A replacement may have a different static shape."""
    new = dict(replacements)
    for node in toposort(outputs, blockers=replacements):
        if any(given in new for given in node.inputs):
            inputs = [new.get(given, given) for given in node.inputs]
            for old, made in zip(node.outputs, node.clone_with_new_inputs(inputs, strict=False).outputs, strict=True):
                new.setdefault(old, made)
    return [new.get(output, output) for output in outputs]


def fixed_inputs(outputs: Sequence[Variable], arguments: Sequence[Variable]) -> list[TensorVariable]:
    """The largest subgraphs of the outputs that do not depend on the arguments, other than scalar constants."""
    moving = set(arguments)
    for node in toposort(outputs, blockers=arguments):
        if not moving.isdisjoint(node.inputs):
            moving.update(node.outputs)
    found, seen, waiting = [], set(arguments), list(outputs)
    while waiting:
        variable = waiting.pop()
        if variable in seen:
            continue
        seen.add(variable)
        if variable in moving or not isinstance(variable, TensorVariable):
            waiting += variable.owner.inputs if variable.owner else []
        elif not _is_number(variable):
            found.append(variable)
    return found


def _is_number(variable: TensorVariable) -> bool:
    if variable.owner is not None and isinstance(variable.owner.op, pt.elemwise.DimShuffle):
        return _is_number(variable.owner.inputs[0])
    return isinstance(variable, Constant) and variable.data.size == 1
