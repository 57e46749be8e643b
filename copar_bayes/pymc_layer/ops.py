"""PyTensor Ops over the compiled routines. Under the Numba backend they call them with no Python in between."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.rewriting.basic import register_specialize

from copar_bayes._kernels.jit import Routine, source_digest
from copar_bayes._kernels.kernel import NO_CONSTANTS, Formula, Kernel, apply
from copar_bayes._kernels.table import DERIVATIVES, VALUES
from copar_bayes._utils import compat
from copar_bayes.process.process import Process
from copar_bayes.process.simulation import advance
from copar_bayes.process.sweep import sweep
from copar_bayes.pymc_layer.parameters import as_floats

COMPILED_FOLDERS = "_kernels", "families", "marginal", "vine", "process", "pymc_layer"


class RoutineOp(Op):
    """An Op that is one call of a compiled routine.

    `wrap` gives the function from the Op's inputs to its outputs. Python runs it as it is, and Numba compiles it.
    `wrap` must also load the kernels that the routine calls, since the Op may have been pickled in another process.
    """

    routine: Routine

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "gradients" in vars(cls):
            setattr(cls, compat.gradient_method(), vars(cls)["gradients"])

    def wrap(self, call: Callable[..., Any]) -> Callable[..., Any]:
        raise NotImplementedError

    def shapes(self, inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return self.shapes(arguments[-1])  # PyTensor 2 passes the graph first

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        result = self.wrap(self.routine)(*inputs)
        for cell, value in zip(storage, result if len(storage) > 1 else [result], strict=True):
            cell[0] = value


@register_funcify_and_cache_key(RoutineOp)
def _compile(op: RoutineOp, node: Apply, **_: Any) -> tuple[Any, str]:
    key = f"{type(op).__name__}{source_digest(*COMPILED_FOLDERS)}{op._props()}"
    key = hashlib.sha256(key.encode()).hexdigest()
    function = op.wrap(op.routine.caller())
    # Numba identifies machine code by the function's name, so two cached functions of one name would share one body.
    function.__name__ = function.__qualname__ = f"{function.__name__}_{key[:16]}"
    return numba.njit(function), key


class KernelOp(RoutineOp):
    """A kernel on its inputs stacked along a first axis. The outputs are stacked likewise."""

    __props__ = ("title", "differentiable")
    routine = apply

    def __init__(self, kernel: Kernel, derivatives: Kernel | None = None) -> None:
        self.kernel = kernel
        self.derivatives = derivatives
        self.title = kernel.name
        self.differentiable = derivatives is not None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"derivatives": state.get("slopes"), **state})  # old pickles call it "slopes"

    def make_node(self, stacked: Any, constants: Any) -> Apply:
        stacked = as_floats(stacked)
        output = pt.tensor(dtype="float64", shape=(self.kernel.outputs, *stacked.type.shape[1:]))
        return Apply(self, [stacked, as_floats(constants)], [output])

    def wrap(self, call: Callable[..., Any]) -> Callable[..., Any]:
        slot = self.kernel.slot
        outputs = self.kernel.outputs

        def kernel(stacked: np.ndarray, constants: np.ndarray) -> np.ndarray:
            rows = np.ascontiguousarray(stacked).reshape((len(stacked), stacked.size // len(stacked)))
            return call(slot, rows, outputs, np.ascontiguousarray(constants)).reshape((outputs,) + stacked.shape[1:])

        return kernel

    def shapes(self, inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(self.kernel.outputs, *inputs[0][1:])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if self.derivatives is None:
            return [grad_not_implemented(self, 0, inputs[0]), DisconnectedType()()]
        count = self.kernel.outputs
        shape = (count, *inputs[0].shape)
        derivatives = KernelOp(self.derivatives)(*inputs)[count:].reshape(shape)
        derivatives = pt.specify_shape(derivatives, (count, *inputs[0].type.shape))
        adjoints = cotangents[0][:, None]
        # An output that is not used must not pass on an infinite derivative as NaN.
        return [pt.switch(pt.eq(adjoints, 0), 0, adjoints * derivatives).sum(axis=0), DisconnectedType()()]


@register_specialize
@node_rewriter([KernelOp])
def _share_values(graph: Any, node: Apply) -> list[Any] | None:
    """If a graph also computes the derivatives, take the values from that Op, which returns them first."""
    for other, _ in graph.clients[node.inputs[0]] if node.op.derivatives else ():
        if other.op == KernelOp(node.op.derivatives) and other.inputs == node.inputs:
            return [other.outputs[0][: node.op.kernel.outputs]]
    return None


@_vectorize_node.register(KernelOp)
def _over_batch(op: KernelOp, node: Apply, stacked: Any, constants: Any) -> Apply:
    """A kernel takes any shape, so it is vectorised by moving the batch axes behind the axis that stacks its inputs."""
    batch = stacked.ndim - node.inputs[0].ndim
    return pt.moveaxis(op(pt.moveaxis(stacked, batch, 0), constants), 0, batch).owner


def elementwise(formula: Formula, *arguments: Any, constants: np.ndarray = NO_CONSTANTS) -> list[Any]:
    """The outputs of a formula, differentiable, with the arguments broadcast against each other."""
    stacked = pt.stack(pt.broadcast_arrays(*map(as_floats, arguments)))
    results = KernelOp(formula.values, formula.derivatives)(stacked, constants)
    return [results[output] for output in range(formula.values.outputs)]


class Sweep(RoutineOp):
    """The whole likelihood as one Op: (data, theta, regressors) -> the log density of each row.

    Its inputs are its own `table`, the process's constants, and then those three arrays as `sweep` takes them, with
    time on the last axis. If `weighted`, it also takes a weight for each row, and returns the gradients of the weighted
    sum in the data and in theta. `gaps` says whether the data may have empty cells.
    """

    __props__ = ("weighted", "skip")
    routine = sweep

    def __init__(self, process: Process, weighted: bool = False, gaps: bool = True) -> None:
        self.process = process
        self.skip = process.skip
        self.weighted = weighted
        self.gaps = gaps

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.process, self.weighted, self.gaps)  # the table is rebuilt, which loads its kernels

    @functools.cached_property
    def table(self) -> np.ndarray:
        return self.process.likelihood_table((VALUES, DERIVATIVES), gaps=self.gaps)

    def make_node(self, table: Any, *arrays: Any) -> Apply:
        inputs = [pt.as_tensor_variable(table), *map(as_floats, arrays)]
        outputs = [pt.tensor(dtype="float64", shape=inputs[2].type.shape[1:])]
        return Apply(self, inputs, outputs + ([inputs[2].type(), inputs[3].type()] if self.weighted else []))

    def wrap(self, call: Callable[..., Any]) -> Callable[..., Any]:
        self.table  # noqa: B018 - asking for it loads the kernels
        skip = self.skip

        def values(table: Any, constants: Any, data: Any, theta: Any, regressors: Any) -> Any:
            result = call(
                table.copy(), constants.copy(), data.copy(), regressors.copy(), skip, theta.copy(), np.empty(0)
            )
            return result[0].sum(axis=0)

        def derivatives(table: Any, constants: Any, data: Any, theta: Any, regressors: Any, weights: Any) -> Any:
            given = table.copy(), constants.copy(), data.copy(), regressors.copy(), skip, theta.copy(), weights.copy()
            logp, _, _, _, _, d_theta, d_data = call(*given)
            return logp.sum(axis=0), d_data, d_theta

        return derivatives if self.weighted else values

    def shapes(self, inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [inputs[2][1:]] + ([inputs[2], inputs[3]] if self.weighted else [])

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        gradients = [grad_not_implemented(self, place, given) for place, given in enumerate(inputs)]
        if not self.weighted:
            gradients[2:4] = Sweep(self.process, weighted=True, gaps=self.gaps)(*inputs, cotangents[0])[1:]
        return gradients


@register_specialize
@node_rewriter([Sweep])
def _share_forward_sweep(graph: Any, node: Apply) -> list[Any] | None:
    """If a graph also computes the gradient, reuse the log density from that Op, so that the sweep runs once."""
    if node.op.weighted:
        return None
    for other, _ in graph.clients[node.inputs[3]]:
        twin = isinstance(other.op, Sweep) and other.op.weighted and other.inputs[:-1] == node.inputs
        if twin and node.outputs[0] not in ancestors(other.inputs[-1:]):
            return [other.outputs[0]]
    return None


class Simulate(RoutineOp):
    """Simulates series from their first row, on the log scale if they are logged. Noise is by (path, time, series)."""

    __props__ = ("state_width",)
    routine = advance
    state_width = 0  # the default for the oldest pickles, whose graph `VineRV` then rebuilds

    def __init__(self, process: Process) -> None:
        self.process = process
        self.state_width = process.state_width

    def make_node(self, table: Any, *arrays: Any) -> Apply:
        inputs = [pt.as_tensor_variable(table), *map(as_floats, arrays)]
        return Apply(self, inputs, [inputs[-1].type()])

    def do_constant_folding(self, graph: Any, node: Apply) -> bool:
        return False

    def wrap(self, call: Callable[..., Any]) -> Callable[..., Any]:
        self.process.simulation_table  # noqa: B018 - asking for it loads the kernels
        width = self.state_width

        def simulate(table: Any, constants: Any, theta: Any, regressors: Any, noise: Any) -> Any:
            paths, steps, m = noise.shape
            thetas = theta.copy().reshape((1, len(theta)))
            draw = np.zeros(paths, np.int64)
            start = thetas, draw, np.zeros((1, width)), draw, 0
            rows = regressors.copy(), np.full((1, steps, m), np.nan), noise.copy()
            return call(table.copy(), constants.copy(), *start, *rows, False)[0]

        return simulate

    def shapes(self, inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [inputs[-1]]
