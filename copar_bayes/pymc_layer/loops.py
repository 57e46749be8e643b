"""Loops over a PyTensor graph, run by NumPy with nothing to compile.

A draw from a user's family nests one search inside another. As scans they would take PyTensor a minute to rewrite and
compile. Their steps work on whole columns, where NumPy is about as fast.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import scipy.special
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from copar_bayes.pymc_layer.graphs import fixed_inputs, rebuild

# PyTensor has no matching NumPy function for these operations, and would evaluate them one element at a time.
_UFUNCS: dict[Any, Any] = {
    ps.Add: lambda *terms: functools.reduce(np.add, terms),
    ps.Mul: lambda *factors: functools.reduce(np.multiply, factors),
    ps.Cast: lambda x: x,
    ps.Clip: lambda x, lower, upper: np.minimum(np.maximum(x, lower), upper),
    ps.Second: lambda like, x: x if x.shape == like.shape else np.broadcast_arrays(like, x)[1].copy(),
    ps.Softplus: lambda x: np.logaddexp(0.0, x),
    ps.Log1mexp: lambda x: np.where(x < -np.log(2.0), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


def _ufunc(node: Apply) -> Callable[..., Any] | None:
    if not isinstance(node.op, Elemwise):
        return None
    if node.outputs[0].dtype != "bool" and all(one.dtype != "float64" for one in node.inputs):
        return None  # NumPy might compute in another dtype than PyTensor does
    name, inputs, outputs = getattr(node.op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
    module = scipy.special if name.startswith("scipy.special.") else np
    named = getattr(module, name.removeprefix("scipy.special."), None) if (inputs, outputs) == (node.nin, 1) else None
    return _UFUNCS.get(type(node.op.scalar_op), named)


class _Ufunc(Op):
    """An elementwise operation as one call of NumPy, without the checks that cost `Elemwise` several times as much."""

    def __init__(self, function: Callable[..., Any], dtype: str) -> None:
        self.function = function
        self.dtype = np.dtype(dtype)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = np.asarray(self.function(*inputs), self.dtype)


def numpy_function(inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable]) -> Callable[..., list[Any]]:
    """The outputs as an uncompiled function of arrays. It is silent on overflow, as in a switch's unused branch."""
    new: dict[TensorVariable, TensorVariable] = {}
    for node in toposort(outputs, blockers=inputs):
        function = _ufunc(node)
        op = node.op if function is None else _Ufunc(function, node.outputs[0].dtype)
        made = Apply(op, [new.get(one, one) for one in node.inputs], [one.type() for one in node.outputs])
        new.update(zip(node.outputs, made.outputs, strict=True))
    results = [new.get(output, output) for output in outputs]
    compiled = pytensor.function(list(inputs), results, Mode("py", None), on_unused_input="ignore", trust_input=True)

    def call(*arrays: Any) -> list[Any]:
        with np.errstate(all="ignore"):
            return compiled(*map(np.asarray, arrays))

    return call


class Loop(Op):
    """Maps (turns, *state, *fixed) to the last state. Its graph maps (turn, *state, *fixed) to (*state, done)."""

    def __init__(self, inputs: list[TensorVariable], outputs: list[TensorVariable]) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self.size = len(outputs) - 1

    @classmethod
    def run(cls, arguments: list[TensorVariable], outputs: list[TensorVariable], *given: Any) -> list[TensorVariable]:
        """Loop over the graph from `arguments` to `outputs`. Whatever else it uses is computed once, beforehand."""
        fixed = {outer: outer.type() for outer in fixed_inputs(outputs, arguments)}
        return cls([*arguments, *fixed.values()], rebuild(outputs, fixed))(*given, *fixed, return_list=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.inputs, self.outputs)

    @functools.cached_property
    def _step(self) -> Callable[..., list[Any]]:
        return numpy_function(self.inputs, self.outputs)

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, inputs, [part.type() for part in inputs[1 : 1 + self.size]])

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return arguments[-1][1 : 1 + self.size]  # PyTensor 2 passes the graph first

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        state = inputs[1 : 1 + self.size]
        for turn in inputs[0]:
            *state, done = self._step(turn, *state, *inputs[1 + self.size :])
            if done:
                break
        for cell, value in zip(storage, state, strict=True):
            cell[0] = np.array(value, order="C")


@register_funcify_and_cache_key(Loop)
def _call_python(op: Loop, node: Apply, **options: Any) -> tuple[Any, None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node=node, **options), None


def iterate(
    step: Callable[..., tuple[Sequence[TensorVariable], TensorVariable]],
    start: Sequence[TensorVariable],
    turns: TensorVariable,
) -> list[TensorVariable]:
    """Repeat `step(turn, *state) -> (state, done)` for each of `turns` or until it is done, and give the last state.

    The result has no gradient.
    """
    arguments = [turns[0].type(), *(part.type() for part in start)]
    state, done = step(*arguments)
    return Loop.run(arguments, [*state, done], turns, *start)
