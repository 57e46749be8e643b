"""The links, from the parameters that have priors to the families' own, as one PyTensor Op."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from copar_bayes.pymc_layer.ops import NativeOp
from copar_bayes.pymc_layer.parameters import as_floats
from copar_bayes.vine.compiled.links import apply_links, jacobian_columns, link_table, links
from copar_bayes.vine.structure import Vine


class Links(NativeOp):
    """(table, parameters) -> (theta, the derivatives of each of its elements within its own block)."""

    __props__ = ("blocks", "size")
    routine = apply_links

    def __init__(self, vine: Vine, size: int) -> None:
        self.vine = vine
        self.size = size
        self.blocks = self.table().tobytes()

    def table(self) -> np.ndarray:
        """The first input. Asking for it compiles or loads the kernels."""
        return link_table(links(self.vine, self.size))

    def make_node(self, table: Any, parameters: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes(())]
        return Apply(self, [pt.as_tensor_variable(table), as_floats(parameters)], outputs)

    def load(self) -> None:
        self.table()

    def wrap(self, call: Callable[..., Any]) -> Callable[..., Any]:
        def theta(table: Any, parameters: Any) -> Any:
            return call(table.copy(), parameters.copy())

        return theta

    def shapes(self, inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(self.size,), jacobian_columns(self.table(), self.size).shape]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, place, given) for place, given in enumerate(inputs)]
        columns = jacobian_columns(self.table(), self.size).ravel()
        terms = (cotangents[0][:, None] * outputs[1]).ravel()
        return [grad_not_implemented(self, 0, inputs[0]), pt.zeros(self.size)[columns].inc(terms)]


def linked(vine: Vine, parameters: Any, size: int) -> Any:
    """The vine's theta, from a vector of `size` parameters."""
    op = Links(vine, size)
    return op(op.table(), parameters)[0]
