"""Steps: one row of a recurrence as machine code, with the adjoint that reverse-mode differentiation gives it.

A step is a traced function of some `variables` and some `settings`, which returns new values for some of those
variables. The caller says where each variable lies, so one step serves any lag, and any layout of rows or paths.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from copar_bayes._kernels import pipeline
from copar_bayes._kernels.control import Cell, Memory, counted
from copar_bayes._kernels.jit import c_function, function_at, spare_slots
from copar_bayes._kernels.kernel import Kernel
from copar_bayes._kernels.number import INT, LANES, Num, reverse_mode, trace

Step = Callable[[list[Num], list[Num]], dict[int, Num]]
"""(variables, settings) -> the new values, by the position of their variable."""

_SIGNATURE = types.void(types.int64, *[types.CPointer(types.int64)] * 2, *[types.CPointer(types.float64)] * 4)


class _StepKernel(Kernel):
    """Steps have so many combinations that slots by name would collide."""

    def _place(self) -> int:
        return next(spare_slots)


def step_kernel(name: str, steps: Sequence[Step], variables: int, settings: int, *folders: str) -> Kernel:
    """Compile several steps into one kernel that chooses among them in each row. `folders` hold their source."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        trace.builder, trace.lanes = builder, 1
        try:
            _emit_loops(steps, variables, settings, *arguments[:3], *map(Memory, arguments[3:]))
        finally:
            trace.lanes = LANES
        return context.get_dummy_value()

    def build() -> Any:
        body = intrinsic(lambda typing, rows, variants, places, a, b, c, d: (_SIGNATURE, emit))
        entry = FunctionType(_entry.__code__, {"body": body, "__name__": __name__}, name)
        return c_function(entry, _SIGNATURE, pipeline.ForRoutine, *folders)

    return _StepKernel(name, variables + settings, variables, build)


def _entry(
    rows: Any, variants: Any, places: Any, variables: Any, settings: Any, d_variables: Any, d_settings: Any
) -> None:
    body(rows, variants, places, variables, settings, d_variables, d_settings)  # type: ignore[name-defined]  # noqa: F821


def _emit_loops(
    steps: Sequence[Step], count: int, size: int, rows: Any, variants: Any, places: Any, *memory: Memory
) -> None:
    builder = trace.builder
    variables, settings, d_variables, d_settings = memory
    own, d_own = ([builder.load(builder.gep(places, [INT(2 * c + k)])) for c in range(count)] for k in range(2))
    given = [settings.load(s) for s in range(size)]

    def each_variant(row: Any, write: Callable[[Step, list[Num], Any], None]) -> None:
        variant = builder.load(builder.gep(variants, [row]))
        for number, step in enumerate(steps):
            with builder.if_then(builder.icmp_signed("==", variant, INT(number))):
                write(step, [variables.load(place, row) for place in own], row)

    def forward(step: Step, inputs: list[Num], row: Any) -> None:
        for c, value in step(inputs, given).items():
            variables.store(value, own[c], row)

    def backward(step: Step, inputs: list[Num], row: Any) -> None:
        found = reverse_mode(
            lambda x: step(x[:count], x[count:]), inputs + given, lambda c: d_variables.load(d_own[c], row)
        )
        for c, derivative in found.items():
            if c < count:
                d_variables.store(d_variables.load(d_own[c], row) + derivative, d_own[c], row)
            else:
                totals[c - count].set(totals[c - count].get() + derivative)

    with counted(rows) as row:
        each_variant(row, forward)
    with builder.if_then(builder.icmp_signed("<", rows, INT(0))):
        totals = [Cell(d_settings.load(s), differentiable=False) for s in range(size)]
        with counted(builder.neg(rows)) as turn:
            each_variant(builder.sub(builder.not_(rows), turn), backward)
        for s, total in enumerate(totals):
            d_settings.store(total.get(), s)


@intrinsic
def take_steps(typing: Any, slot: Any, rows: Any, *arrays: Any) -> Any:
    """Run a step kernel on some `rows`, given (variants, places, variables, settings, d_variables, d_settings).

    Row t takes the variant `variants[t]`, and its variable c is `variables[places[c, 0] + t]`. If `rows` is negative,
    it runs the adjoint from the last row back, and adds to `d_settings` and to `d_variables[places[c, 1] + t]`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(signature.args[2], cgutils.unpack_tuple(builder, arguments[2]), strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in given]
        takes = ir.FunctionType(ir.VoidType(), [INT, *(pointer.type for pointer in pointers)])
        builder.call(function_at(builder, arguments[0], takes), [arguments[1], *pointers])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.StarArgTuple.from_types(arrays)), emit
