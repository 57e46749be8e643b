"""Kernels: compiled maps from rows of inputs to rows of outputs, element by element.

Every kernel is the C function `(n, inputs, outputs, stride, constants)`. Rows are `stride` doubles
apart and are processed in whole vectors, so they need room for `n` rounded up to `LANES`. A kernel
with derivatives writes its values first, then the derivative of each output in each input.
"""

from __future__ import annotations

import functools
import inspect
import types as python_types
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from copar_bayes._kernels import pipeline
from copar_bayes._kernels.control import Memory, align_stack, counted
from copar_bayes._kernels.jit import addresses, c_function, call_at, inner, reads, routine, slot_for, writes
from copar_bayes._kernels.number import INT, LANES, Num, number, trace, variables

_DOUBLES = types.CPointer(types.float64)
SIGNATURE = types.void(types.int64, _DOUBLES, _DOUBLES, types.int64, _DOUBLES)
NO_CONSTANTS = np.zeros(1)
BLOCK = 2048  # elements per call, few enough for the rows to stay in the processor's cache


_KERNELS: dict[str, Kernel] = {}
_FORMER_WORDS = {
    "_slopes": "_derivatives",
    "garch_link": "garch_to_native",
    "_margin_link": "_margin_to_native",
    "_yardstick": "_location_scale",
}


def _find(name: str) -> Kernel:
    """The kernel that a pickle names. Names from earlier releases are translated first."""
    return _KERNELS[functools.reduce(lambda old, pair: old.replace(*pair), _FORMER_WORDS.items(), name)]


class Kernel:
    """A kernel's place in the table, its shape, and how to compile it."""

    def __init__(self, name: str, inputs: int, outputs: int, build: Callable[[], Any]) -> None:
        self.name, self.inputs, self.outputs, self._build = name, inputs, outputs, build
        _KERNELS[name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.name,)

    @functools.cached_property
    def slot(self) -> int:
        """The place in the table. Asking for it compiles or loads the kernel."""
        self._compiled = self._build()
        slot = self._place()
        addresses[slot] = self._compiled.address
        return slot

    def _place(self) -> int:
        return slot_for(self.name)

    def __call__(self, *arguments: ArrayLike, constants: np.ndarray = NO_CONSTANTS) -> np.ndarray:
        """Broadcast the arguments, and return the outputs stacked along a first axis."""
        inputs = np.array(np.broadcast_arrays(*arguments), dtype=float)
        return self.on_rows(inputs.reshape(len(inputs), -1), constants).reshape(self.outputs, *inputs.shape[1:])

    def on_rows(self, rows: np.ndarray, constants: np.ndarray = NO_CONSTANTS) -> np.ndarray:
        """The outputs for a contiguous matrix with one row per input."""
        if len(rows) != self.inputs:
            raise TypeError(f"The kernel {self.name} takes {self.inputs} arguments, not {len(rows)}.")
        return apply(self.slot, rows, self.outputs, constants)


class Formula:
    """A function of traced numbers as two kernels: its `values`, and its values with `derivatives`."""

    def __init__(self, values: Kernel, derivatives: Kernel) -> None:
        self.values, self.derivatives = values, derivatives

    def __setstate__(self, state: dict[str, Kernel]) -> None:
        self.values = state["values"]
        self.derivatives = state.get("derivatives") or state["slopes"]  # old pickles call it "slopes"

    @classmethod
    def traced(cls, name: str, function: Callable[..., Any], outputs: int, inputs: int | None = None) -> Formula:
        count = len(inspect.signature(function).parameters) if inputs is None else inputs

        def kernel(title: str, rows: int) -> Kernel:
            return Kernel(title, count, rows, lambda: _compile(title, function, count, rows > outputs))

        return cls(kernel(name, outputs), kernel(f"{name}_derivatives", outputs * (1 + count)))

    def __call__(self, *arguments: ArrayLike, constants: np.ndarray = NO_CONSTANTS) -> np.ndarray:
        return self.values(*arguments, constants=constants)


def _entry(n: Any, inputs: Any, outputs: Any, stride: Any, constants: Any) -> None:
    body(n, inputs, outputs, stride)  # type: ignore[name-defined]  # noqa: F821 - _compile supplies it


def _compile(name: str, function: Callable[..., Any], inputs: int, derivatives: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        trace.builder = builder
        align_stack(builder.function)
        trace.rows, source, target, stride = arguments
        source, target = Memory(source), Memory(target)
        with counted(trace.rows, LANES) as trace.row:
            given = [source.load(builder.mul(stride, INT(row)), trace.row) for row in range(inputs)]
            with variables(given, [derivatives] * inputs) as seeded:
                result = function(*seeded)
            rows = [result] if isinstance(result, Num) else list(result)
            if derivatives:
                rows += [value.partials.get(key, number(0.0)) for value in rows for key in range(inputs)]
            for row, value in enumerate(rows):
                target.store(value, builder.mul(stride, INT(row)), trace.row)
        return context.get_dummy_value()

    body = intrinsic(lambda typing, n, source, target, stride: (types.void(n, source, target, stride), emit))
    # A closure would put the intrinsic's random identity into Numba's cache key; a global does not.
    entry = python_types.FunctionType(_entry.__code__, {"body": body, "__name__": __name__}, name)
    return native(entry, pipeline.ForKernel)


def native(function: Callable[..., None], compiler: type = pipeline.ForRoutine) -> Any:
    """Compile a function that has the signature of a kernel."""
    return c_function(function, SIGNATURE, compiler, "families")


@intrinsic
def _call(typing: Any, slot: Any, n: Any, inputs: Any, outputs: Any, stride: Any, constants: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        call_at(context, builder, values[0], values[1:])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, inputs, outputs, types.int64, constants), emit


@inner
def padded(n: int) -> int:
    """A row length with room for `n` elements: an odd number of vectors, so that rows do not share cache sets."""
    return ((n + LANES - 1) // LANES | 1) * LANES


@inner
def run(slot: int, n: int, inputs: np.ndarray, count: int, outputs: np.ndarray, constants: np.ndarray) -> None:
    """Run a kernel on the first `n` elements of `count` input rows. Both arrays have the same padded width."""
    if n > 0:
        for row in range(count):
            for lane in range(n, (n + LANES - 1) // LANES * LANES):
                inputs[row, lane] = inputs[row, n - 1]
        _call(slot, n, inputs, outputs, inputs.shape[1], constants)


@routine(writes(2), types.int64, reads(2), types.int64, reads(1))
def apply(slot: int, inputs: np.ndarray, rows: int, constants: np.ndarray) -> np.ndarray:
    """Run a kernel with `rows` outputs on unpadded rows of any length."""
    count, size = inputs.shape
    width = padded(min(size, BLOCK))
    source = np.empty((count, width))
    target = np.empty((rows, width))
    outputs = np.empty((rows, size))
    for start in range(0, size, BLOCK):
        n = min(BLOCK, size - start)
        for row in range(count):
            for i in range(n):
                source[row, i] = inputs[row, start + i]
        run(slot, n, source, count, target, constants)
        for row in range(rows):
            for i in range(n):
                outputs[row, start + i] = target[row, i]
    return outputs
