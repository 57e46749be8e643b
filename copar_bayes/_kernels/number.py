"""Traced numbers: arithmetic on them emits LLVM vector code, with exact derivatives in forward or reverse mode."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import codegen, config

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8  # two SIMD registers for each number, to hide their latency
DOUBLE = ir.DoubleType()
INT = ir.IntType(64)


@dataclass
class Trace:
    """The kernel being written. Numba compiles under a global lock, so one instance serves."""

    builder: Any = None
    variables: tuple[int, ...] = ()  # what derivatives are being taken with respect to
    row: Any = None  # index of the first row in the lanes
    rows: Any = None
    lanes: int = LANES  # 1 in a recurrence, which cannot be vectorised over rows
    tape: list[dict[int, Num]] | None = None  # in reverse mode, each node's derivatives by its parents

    def vector(self, element: Any = DOUBLE) -> ir.VectorType:
        return ir.VectorType(element, self.lanes)


trace = Trace()


class Mask:
    """One truth value per lane."""

    def __init__(self, code: Any) -> None:
        self.code = code

    def __and__(self, other: Mask) -> Mask:
        return Mask(trace.builder.and_(self.code, other.code))

    def __or__(self, other: Mask) -> Mask:
        return Mask(trace.builder.or_(self.code, other.code))

    def __invert__(self) -> Mask:
        return Mask(trace.builder.not_(self.code))

    def __bool__(self) -> bool:
        raise TypeError(
            "A traced comparison has no single truth value: use where() from _kernels.number in place of if."
        )

    def any(self) -> Any:
        packed = trace.builder.bitcast(self.code, ir.IntType(trace.lanes))
        return trace.builder.icmp_unsigned("!=", packed, packed.type(0))


class Num:
    """One float per lane, with its non-zero partial derivatives by variable."""

    __array_ufunc__ = None  # makes NumPy scalars defer to the reflected operators

    def __init__(self, code: Any, partials: dict[int, Num] | None = None, factors: tuple[Num, ...] = ()) -> None:
        self.code = code
        self.partials = partials or {}
        # A product keeps its factors, so that a sum can become a fused multiply-add. Left to LLVM, that choice,
        # and with it the last bit of a result, would depend on its version.
        self.factors = factors

    @property
    def plain(self) -> Num:
        """The same value, treated as a constant."""
        return Num(self.code, factors=self.factors)

    def __add__(self, other: Real) -> Num:
        other = number(other)
        product, rest = (other, self) if other.factors else (self, other)
        if product.factors:
            total = intrinsic("fmuladd", *product.factors, rest)
        else:
            total = Num(trace.builder.fadd(self.code, other.code))
        return chain(total, (self, 1.0), (other, 1.0))

    def __mul__(self, other: Real) -> Num:
        other = number(other)
        product = Num(trace.builder.fmul(self.code, other.code), factors=(Num(self.code), Num(other.code)))
        return chain(product, (self, other), (other, self))

    def __neg__(self) -> Num:
        factors = (-self.factors[0], self.factors[1]) if self.factors else ()
        return Num(
            trace.builder.fneg(self.code), {key: -derivative for key, derivative in self.partials.items()}, factors
        )

    def __truediv__(self, other: Real) -> Num:
        if not isinstance(other, Num):
            return self * (1.0 / other)
        ratio = Num(trace.builder.fdiv(self.code, other.code))
        if not (self.partials or other.partials):
            return ratio
        inverse = 1.0 / other.plain
        return chain(ratio, (self, inverse), (other, -ratio * inverse))

    def __sub__(self, other: Real) -> Num:
        return self + -other

    def __rsub__(self, other: float) -> Num:
        return -self + other

    def __rtruediv__(self, other: float) -> Num:
        return number(other) / self

    def __abs__(self) -> Num:
        return self * sign(self) if self.partials else intrinsic("fabs", self)

    def _not_traced(self, *_: Any) -> Any:
        raise TypeError(
            "A traced number has no **, ==, truth value or float. Use x * x, x.equals(y), where() from _kernels.number "
            "and the functions of _kernels.special.elementary."
        )

    __pow__ = __rpow__ = __eq__ = __ne__ = __bool__ = __float__ = _not_traced
    __radd__ = __add__
    __rmul__ = __mul__

    def _compare(self, relation: str, other: Real) -> Mask:
        return Mask(trace.builder.fcmp_ordered(relation, self.code, number(other).code))

    def __lt__(self, other: Real) -> Mask:
        return self._compare("<", other)

    def __le__(self, other: Real) -> Mask:
        return self._compare("<=", other)

    def __gt__(self, other: Real) -> Mask:
        return self._compare(">", other)

    def __ge__(self, other: Real) -> Mask:
        return self._compare(">=", other)

    def equals(self, other: Real) -> Mask:
        return self._compare("==", other)

    def is_nan(self) -> Mask:
        return ~self.equals(self)


Real = Num | float


def number(value: Real) -> Num:
    return value if isinstance(value, Num) else Num(_constant(float(value).hex(), trace.lanes))


@functools.cache  # llvmlite is slow to make and to print a constant. As text, 0 and -0 are different keys
def _constant(hexadecimal: str, lanes: int) -> ir.Constant:
    return ir.Constant(ir.VectorType(DOUBLE, lanes), [DOUBLE(float.fromhex(hexadecimal))] * lanes)


def splat(scalar: Any) -> Any:
    """Copy an LLVM scalar to every lane."""
    empty = ir.Constant(trace.vector(scalar.type), ir.Undefined)
    first = trace.builder.insert_element(empty, scalar, INT(0))
    return trace.builder.shuffle_vector(first, empty, ir.Constant(trace.vector(ir.IntType(32)), None))


def chain(value: Num, *arguments: tuple[Num, Real]) -> Num:
    """Give `value` its derivatives by the chain rule, from (argument, derivative in that argument) pairs."""
    partials: dict[int, Num] = {}
    for argument, derivative in arguments:
        for key, inner in argument.partials.items():
            term = inner if isinstance(derivative, float) and derivative == 1 else inner * number(derivative).plain
            partials[key] = partials[key] + term if key in partials else term
    if trace.tape is not None and partials:
        trace.tape.append(partials)
        partials = {len(trace.tape) - 1: number(1.0)}
    return Num(value.code, partials, value.factors)


def reverse_mode(
    function: Callable[[list[Num]], dict[int, Num]], inputs: Sequence[Num], adjoint_of: Callable[[int], Num]
) -> dict[int, Num]:
    """The derivatives, by the position of an input, of the sum of `function`'s outputs times their adjoints.

    Its cost is a few times that of the function, however many inputs there are.
    """
    tape: list[dict[int, Num]] = [{} for _ in inputs]
    trace.tape = tape
    try:
        outputs = function([Num(value.code, {key: number(1.0)}) for key, value in enumerate(inputs)])
    finally:
        trace.tape = None
    adjoints: dict[int, Num] = {}

    def pass_on(adjoint: Num, partials: dict[int, Num]) -> None:
        for key, derivative in partials.items():
            adjoints[key] = adjoints[key] + adjoint * derivative if key in adjoints else adjoint * derivative

    for name, output in outputs.items():
        pass_on(adjoint_of(name), output.partials)
    for key in reversed(range(len(inputs), len(tape))):
        if key in adjoints:
            pass_on(adjoints.pop(key), tape[key])
    return adjoints


def intrinsic(name: str, *arguments: Num) -> Num:
    """Call one of LLVM's vector functions. The result carries no derivative."""
    signature = ir.FunctionType(trace.vector(), [trace.vector()] * len(arguments))
    function = trace.builder.module.declare_intrinsic(f"llvm.{name}.v{trace.lanes}f64", fnty=signature)
    return Num(trace.builder.call(function, [argument.code for argument in arguments]))


def where(condition: Mask, if_true: Real, if_false: Real) -> Num:
    """Choose by lane. A NaN in the branch not chosen reaches neither the value nor its derivatives."""
    yes, no = number(if_true), number(if_false)
    keys = sorted(yes.partials.keys() | no.partials.keys())
    partials = {key: where(condition, yes.partials.get(key, 0.0), no.partials.get(key, 0.0)) for key in keys}
    return Num(trace.builder.select(condition.code, yes.code, no.code), partials)


def only_if(condition: Mask, x: Num) -> Num:
    """x where the condition holds, and NaN elsewhere."""
    return Num(where(condition, x.plain, math.nan).code, x.partials)


def sign(x: Num) -> Num:
    """-1 or 1, never 0: `abs` then has a one-sided derivative at zero, so odd functions stay differentiable."""
    return where(x < 0.0, -1.0, 1.0)


def maximum(x: Num, floor: Real) -> Num:
    return where(x < floor, floor, x)


def minimum(x: Num, ceiling: Real) -> Num:
    return where(x > ceiling, ceiling, x)


@contextlib.contextmanager
def variables(values: list[Num], active: list[bool]) -> Iterator[list[Num]]:
    """Differentiate in forward mode, inside the block, with respect to the active `values`, keyed by position."""
    outer = trace.variables, trace.tape
    trace.variables, trace.tape = tuple(key for key, on in enumerate(active) if on), None
    try:
        yield [Num(value.code, {key: number(1.0)} if active[key] else {}) for key, value in enumerate(values)]
    finally:
        trace.variables, trace.tape = outer


def local(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Find the local Jacobian of `formula`, and then apply the chain rule: cheaper when it has few arguments."""

    @functools.wraps(formula)
    def chained(*arguments: Real) -> Any:
        outer = [number(argument) for argument in arguments]
        with variables(outer, [bool(argument.partials) for argument in outer]) as inner:
            result = formula(*inner)

        def to_outer(output: Num) -> Num:
            return chain(output, *((outer[key], derivative) for key, derivative in output.partials.items()))

        return to_outer(result) if isinstance(result, Num) else tuple(map(to_outer, result))

    return chained
