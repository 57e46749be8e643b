"""The map from the coordinates that have priors to the families' native parameters, as one PyTensor Op."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from copar_bayes.process.native import conversion_table, jacobian_columns, to_native
from copar_bayes.process.process import Process
from copar_bayes.pymc_layer.ops import RoutineOp
from copar_bayes.pymc_layer.parameters import as_floats


class ToNative(RoutineOp):
    """Maps `size` coordinates to theta, and to each element's derivatives in its own margin's or copula's coordinates.

    The coordinates are the last input. In a pickle from an earlier release, an outdated table comes before them.
    """

    __props__ = ("blocks", "size")
    routine = to_native

    def __init__(self, process: Process, size: int) -> None:
        self.process = process
        self.size = size
        self.table = conversion_table(process, size)
        self.blocks = self.table.tobytes()

    def __setstate__(self, state: dict[str, Any]) -> None:
        ToNative.__init__(self, state.get("process") or state["vine"], state["size"])

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes(())]
        return Apply(self, [*inputs[:-1], as_floats(inputs[-1])], outputs)

    def wrap(self, call: Callable[..., Any]) -> Callable[..., Any]:
        table = self.table

        def theta(*inputs: Any) -> Any:
            return call(table.copy(), inputs[-1].copy())

        return theta

    def shapes(self, inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(self.size,), jacobian_columns(self.table, self.size).shape]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        gradients = [grad_not_implemented(self, place, given) for place, given in enumerate(inputs)]
        if isinstance(cotangents[1].type, DisconnectedType):
            terms = (cotangents[0][:, None] * outputs[1]).ravel()
            gradients[-1] = pt.zeros(self.size)[jacobian_columns(self.table, self.size).ravel()].inc(terms)
        return gradients
