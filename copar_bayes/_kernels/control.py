"""Loops, branches and memory for traced formulas."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from copar_bayes._kernels.number import (
    DOUBLE,
    INT,
    LANES,
    Mask,
    Num,
    Real,
    chain,
    local,
    number,
    splat,
    trace,
    variables,
    where,
)


def align_stack(function: Any) -> None:
    """Align a function's stack to 64 bytes, so that no vector stored there straddles two cache lines."""
    function.attributes.add("noinline")  # llvmlite prints the alignment only beside another attribute
    function.attributes.alignstack = 64


class Cell:
    """A variable that outlives a branch or one turn of a loop. It starts each kernel call as NaN."""

    def __init__(self, value: Real | None = None, *, differentiable: bool = True) -> None:
        self._keys = trace.variables if differentiable else ()
        with trace.builder.goto_entry_block():
            self._places = [trace.builder.alloca(trace.vector()) for _ in range(1 + len(self._keys))]
            trace.builder.store(number(math.nan).code, self._places[0])
        if value is not None:
            self.set(value)

    def get(self) -> Num:
        value, *derivatives = (trace.builder.load(place) for place in self._places)
        return Num(value, {key: Num(derivative) for key, derivative in zip(self._keys, derivatives, strict=True)})

    def set(self, value: Real) -> None:
        value = number(value)
        parts = [value, *(value.partials.get(key, number(0.0)) for key in self._keys)]
        for part, place in zip(parts, self._places, strict=True):
            trace.builder.store(part.code, place)


class Memory:
    """Consecutive doubles, addressed by a sum of Python and LLVM integers."""

    def __init__(self, pointer: Any) -> None:
        self.pointer = trace.builder.bitcast(pointer, DOUBLE.as_pointer())

    @classmethod
    def constant(cls, values: np.ndarray) -> Memory:
        data = ir.Constant(ir.ArrayType(DOUBLE, values.size), [float(value) for value in values.ravel()])
        module = trace.builder.module
        return cls(cgutils.global_constant(module, module.get_unique_name("table"), data))

    @classmethod
    def scratch(cls, size: int) -> Memory:
        room = cgutils.alloca_once(trace.builder, DOUBLE, size=size)
        room.align = 64
        return cls(room)

    def _at(self, offsets: Sequence[Any], kind: Any) -> Any:
        pointer = self.pointer
        for offset in offsets:
            pointer = trace.builder.gep(pointer, [INT(offset) if isinstance(offset, int) else offset])
        return trace.builder.bitcast(pointer, kind.as_pointer())

    def element(self, *offsets: Any) -> Num:
        """One double, copied to every lane."""
        return Num(splat(trace.builder.load(self._at(offsets, DOUBLE))))

    def load(self, *offsets: Any) -> Num:
        return Num(trace.builder.load(self._at(offsets, trace.vector()), align=8))

    def store(self, value: Num, *offsets: Any) -> None:
        trace.builder.store(value.code, self._at(offsets, trace.vector()), align=8)


@contextlib.contextmanager
def counted(stop: Any, step: int = 1) -> Iterator[Any]:
    """Run the block in the kernel for each LLVM integer of range(0, stop, step)."""
    stop = INT(stop) if isinstance(stop, int) else stop
    with cgutils.for_range_slice(trace.builder, INT(0), stop, INT(step)) as (index, _):
        yield index


def replace_where(value: Num, needed: Mask, replacement: Callable[[], Num]) -> Num:
    """`where(needed, replacement(), value)`, skipping the work unless some lane needs it."""
    return replace_all_where([value], needed, lambda: [replacement()])[0]


def replace_all_where(values: Sequence[Num], needed: Mask, replacements: Callable[[], Sequence[Num]]) -> list[Num]:
    """`replace_where` for several values at once."""
    cells = [Cell(value) for value in values]
    with trace.builder.if_then(needed.any(), likely=False):
        for cell, value, replacement in zip(cells, values, replacements(), strict=True):
            cell.set(where(needed, replacement, value))
    return [cell.get() for cell in cells]


def quick_or_exact(
    quick: Callable[..., Sequence[Num]] | None,
    exact: Callable[..., Sequence[Num]],
    outputs: int,
    limit: float = math.inf,
) -> Callable[..., Sequence[Num]]:
    """The first `outputs` results of `quick`, if there is one, and those of `exact` in the rows that it fails.

    It fails where the sizes of those results do not sum to less than `limit`, and so wherever one is NaN.
    """

    def combined(*arguments: Num) -> Sequence[Num]:
        if quick is None:
            return exact(*arguments)[:outputs]
        results = quick(*arguments)[:outputs]
        size = functools.reduce(Num.__add__, (abs(result.plain) for result in results))
        return replace_all_where(results, ~(size < limit), lambda: exact(*arguments)[:outputs])

    return combined


@contextlib.contextmanager
def once_if_shared(parameters: Sequence[Num], least_rows: int = 17) -> Iterator[None]:
    """Run the block on a kernel's first rows only, if they share these parameters and enough rows follow."""
    builder = trace.builder
    first = builder.icmp_signed("==", trace.row, INT(0))
    with builder.if_then(builder.and_(first, builder.icmp_signed(">=", trace.rows, INT(least_rows))), likely=False):
        differ = [~Num(splat(builder.extract_element(one.code, INT(0)))).equals(one) for one in parameters]
        with builder.if_then(builder.not_(functools.reduce(Mask.__or__, differ).any())):
            yield


def outlined(formula: Callable[..., Num], count: int, derivatives: bool) -> Callable[..., Num]:
    """`formula` of `count` arguments as a function of its own, so that its code is compiled once for all its uses."""
    caller = trace.builder
    signature = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()])
    function = ir.Function(caller.module, signature, caller.module.get_unique_name("outlined"))
    function.linkage = "internal"
    align_stack(function)
    trace.builder = ir.IRBuilder(function.append_basic_block("entry"))
    rows = Memory(function.args[0])  # the arguments, overwritten by their derivatives, and then the value
    with variables([rows.load(key * LANES) for key in range(count)], [derivatives] * count) as moving:
        result = formula(*moving)
    for key, part in [*result.partials.items(), (count, result)]:
        rows.store(part, key * LANES)
    trace.builder.ret_void()
    trace.builder = caller

    def call(*arguments: Num) -> Num:
        shared = Memory.scratch((count + 1) * LANES)
        for key, argument in enumerate(arguments):
            shared.store(argument, key * LANES)
        trace.builder.call(function, [shared.pointer])
        derivatives = [(arguments[key], shared.load(key * LANES)) for key in result.partials]
        return chain(shared.load(count * LANES), *derivatives)

    return call


def iterate(step: Callable[..., tuple[Sequence[Real], Mask]], start: Sequence[Real], limit: int) -> list[Num]:
    """Apply `step(turn, *state) -> (state, done)` for turn = 1, 2, ... until every lane is done.

    A lane keeps the state it finished with, so no result depends on its neighbours. A lane that
    has not finished after `limit` turns becomes NaN.
    """
    builder = trace.builder
    cells = [Cell(value) for value in start]
    turn = Cell(1.0, differentiable=False)
    finished = Cell(0.0, differentiable=False)
    body, after = builder.append_basic_block("iterate"), builder.append_basic_block("iterated")
    builder.branch(body)
    builder.position_at_end(body)
    old = [cell.get() for cell in cells]
    frozen = finished.get() > 0.0
    new, done = step(turn.get(), *old)
    for cell, before, now in zip(cells, old, new, strict=True):
        cell.set(where(frozen, before, now))
    finished.set(where(frozen | done, 1.0, 0.0))
    turn.set(turn.get() + 1.0)
    builder.cbranch((~(frozen | done) & (turn.get() <= limit)).any(), body, after)
    builder.position_at_end(after)
    return [where(finished.get() > 0.0, cell.get(), math.nan) for cell in cells]


def negligible(change: Num, total: Num, tolerance: float = 1e-15) -> Mask:
    """Whether a series has converged, in its derivatives too, since they can converge later than the value."""
    size = abs(total.plain)
    moving = abs(change.plain) > tolerance * size
    for key, derivative in change.partials.items():
        moving = moving | (abs(derivative) > 100 * tolerance * (size + abs(total.partials[key])))
    return ~moving


def per_parameter(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Evaluate `formula` again only when its arguments differ from those of the previous rows."""

    @functools.wraps(formula)
    def remembered(*arguments: Num) -> Any:
        last = [Cell(differentiable=False) for _ in arguments]
        changed = [~cell.get().equals(argument) for cell, argument in zip(last, arguments, strict=True)]
        with trace.builder.if_then(functools.reduce(Mask.__or__, changed).any(), likely=False):
            result = formula(*arguments)
            cells = [Cell(output) for output in ([result] if isinstance(result, Num) else result)]
            for cell, argument in zip(last, arguments, strict=True):
                cell.set(argument)
        return cells[0].get() if isinstance(result, Num) else tuple(cell.get() for cell in cells)

    return local(remembered)
