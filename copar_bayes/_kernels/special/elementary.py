"""Exponentials, logarithms and their stable compositions, without branches so that they vectorise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from copar_bayes._kernels.number import (
    INT,
    Num,
    Real,
    chain,
    intrinsic,
    local,
    maximum,
    minimum,
    number,
    sign,
    trace,
    where,
)

LOG2 = math.log(2.0)
_LOG2_LOW = 2.3190468138462996e-17  # log(2) - LOG2, lost in rounding
_LOG2_HEAD = math.floor(LOG2 * 2**32) / 2**32  # its product with any exponent is exact
_LOG2_TAIL = (LOG2 - _LOG2_HEAD) + _LOG2_LOW
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in a double's low bits


def polynomial(x: Num, coefficients: Sequence[Real]) -> Num:
    """Evaluate ascending coefficients by Estrin's scheme, whose steps overlap in the processor.

    A long polynomial is first folded into four terms by Horner's rule in x^4, which needs fewer registers.
    """
    terms = [number(coefficient) for coefficient in coefficients]
    fourth = (x * x) * (x * x)
    for n in reversed(range(len(terms) - 4) if len(terms) > 16 else []):
        terms[n] = terms[n] + terms.pop() * fourth
    while len(terms) > 1:
        terms = [terms[i] + terms[i + 1] * x if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def _bits(value: int) -> ir.Constant:
    return ir.Constant(trace.vector(INT), [value] * trace.lanes)


def _as_bits(x: Num) -> Any:
    return trace.builder.bitcast(x.code, trace.vector(INT))


def _from_bits(bits: Any) -> Num:
    return Num(trace.builder.bitcast(bits, trace.vector()))


def _split_exponential(x: Num) -> tuple[Num, Num]:
    """Return (p, q) with exp(x) = p (1 + q) and p a power of two."""
    builder = trace.builder
    x = minimum(maximum(x, -709.0), 709.0)  # p is 0 at the lower end: subnormal results are flushed
    shifted = x * (1 / LOG2) + _ROUNDER
    power = shifted - _ROUNDER
    rest = (x - power * _LOG2_HEAD) - power * _LOG2_TAIL
    exponent = builder.shl(builder.add(_as_bits(shifted), _bits(1023)), _bits(52))
    series = polynomial(rest, [1 / math.factorial(n) for n in range(2, 14)])
    return _from_bits(exponent), rest + rest * rest * series


def exp(x: Num) -> Num:
    if trace.lanes == 1:  # for a single number, the C library's exp is faster
        value = intrinsic("exp", x)
    else:
        power, rest = _split_exponential(x.plain)
        value = where(x > 709.0, math.inf, power + power * rest)
    return chain(value, (x, value))


def expm1(x: Num) -> Num:
    power, rest = _split_exponential(x.plain)
    return chain(where(x > 709.0, math.inf, (power - 1.0) + power * rest), (x, exp(x.plain)))


def _log_ratio(s: Num) -> Num:
    """log((1 + s) / (1 - s)) for |s| up to 0.172."""
    square = s * s
    return 2.0 * s + s * square * polynomial(square, [2 / n for n in range(3, 23, 2)])


def _log_of_normal(x: Num, scaled_by: Real = 0.0) -> Num:
    """log(x / 2^scaled_by), for any x but a subnormal one."""
    builder = trace.builder
    bits = _as_bits(x)
    exponent = builder.ashr(builder.sub(bits, _as_bits(number(math.sqrt(0.5)))), _bits(52))
    mantissa = _from_bits(builder.sub(bits, builder.shl(exponent, _bits(52))))
    power = _from_bits(builder.add(exponent, _as_bits(number(_ROUNDER))))
    value = (power - (_ROUNDER + scaled_by)) * LOG2 + _log_ratio((mantissa - 1.0) / (mantissa + 1.0))
    return where(x > 0.0, where(x < math.inf, value, x), where(x.equals(0.0), -math.inf, math.nan))


def log(x: Num) -> Num:
    tiny = x < 2.0**-1000
    return chain(_log_of_normal(where(tiny, x.plain * 2.0**64, x.plain), where(tiny, 64.0, 0.0)), (x, 1.0 / x.plain))


def log1p(x: Num) -> Num:
    total = 1.0 + x.plain
    inverse = 1.0 / total
    rounding = (x.plain - (total - 1.0)) * inverse
    return chain(_log_of_normal(total) + where(abs(rounding) < 1.0, rounding, 0.0), (x, inverse))


def sqrt(x: Num) -> Num:
    value = intrinsic("sqrt", x)
    return chain(value, (x, 0.5 / value))


def sin(x: Num) -> Num:
    return chain(intrinsic("sin", x), (x, intrinsic("cos", x)))


def cos(x: Num) -> Num:
    return chain(intrinsic("cos", x), (x, -intrinsic("sin", x)))


def asin(x: Num) -> Num:
    return chain(intrinsic("asin", x), (x, 1.0 / sqrt(one_minus_square(x.plain))))


def sigmoid(x: Num) -> Num:
    small = exp(-abs(x.plain))
    large = 1.0 / (1.0 + small)
    return chain(where(x < 0.0, small * large, large), (x, small * large * large))


def _log1p_of_fraction(x: Num) -> Num:
    """log1p(x) for x from 0 to 1."""
    halve = x > math.sqrt(2.0) - 1.0
    return _log_ratio(where(halve, x - 1.0, x) / (x + where(halve, 3.0, 2.0))) + where(halve, LOG2, 0.0)


def softplus(x: Num) -> Num:
    """log(1 + exp(x)). For the logit x of u, it is -log(1 - u), and softplus(-x) is -log(u)."""
    return chain(maximum(x.plain, 0.0) + _log1p_of_fraction(exp(-abs(x.plain))), (x, sigmoid(x.plain)))


@local
def log_softplus(x: Num) -> Num:
    return where(x < -40.0, x, log(softplus(x)))


@local
def inverse_log_softplus(x: Num) -> Num:
    """log(exp(exp(x)) - 1). Its negative is the logit of the probability h with log(-log h) = x."""
    power = exp(x)
    return where(x < -40.0, x, power + log(-expm1(-power)))


@local
def logit_of_log(x: Num) -> Num:
    """The logit of the probability exp(x)."""
    return x - log(-expm1(x))


@local
def log_exprel(x: Num) -> Num:
    """log((exp(x) - 1) / x), smooth through zero."""
    series = 0.5 * x + polynomial(x * x, [0.0, 1 / 24, -1 / 2880, 1 / 181440, -1 / 9676800])
    return where(abs(x) < 0.1, series, maximum(x, 0.0) + log(-expm1(-abs(x)) / abs(x)))


@local
def log_shrunk(x: Num, theta: Num) -> Num:
    """log(log1p(theta exp(x)) / theta), which is x at theta = 0, with the right derivative there."""
    product = theta * exp(minimum(x, 600.0))
    series = x + log1p(polynomial(-product, [0.0] + [1 / n for n in range(2, 10)]))
    return where(product < 0.01, series, log_softplus(x + log(theta)) - log(theta))


def log_add(x: Num, weight: Real, y: Real = 0.0) -> Num:
    """log(exp(x) + weight exp(y)), for a weight that may be zero."""
    weight, y = number(weight), number(y)
    other = log(weight.plain) + y.plain
    lead = x.plain - other
    value = maximum(x.plain, other) + softplus(-abs(lead))
    # At weight = 0 the true derivative, exp(y - x), can exceed the largest double.
    return chain(value, (x, sigmoid(lead)), (y, sigmoid(-lead)), (weight, exp(minimum(y.plain - value, 300.0))))


def log_cosh(x: Num) -> Num:
    size = abs(x.plain)
    derivative = tanh(x.plain)
    # cosh(x)^2 is 1 / (1 - tanh(x)^2), and cosh(x) is exp(|x|) / (1 + |tanh(x)|).
    near = size < 0.15
    inverse = 1.0 / one_minus_square(derivative)
    rest = _log1p_of_fraction(where(near, derivative * derivative * inverse, abs(derivative)))
    return chain(where(near, 0.5 * rest, size - rest), (x, derivative))


def inverse_log_cosh(x: Num) -> Num:
    """The s >= 0 with log cosh(s) = x."""
    return x + log1p(sqrt(-expm1(-2.0 * x)))


def tanh(x: Num) -> Num:
    shortfall = expm1(-2.0 * abs(x.plain))
    inverse = 1.0 / (2.0 + shortfall)
    return chain(-sign(x) * shortfall * inverse, (x, 4.0 * exp(-2.0 * abs(x.plain)) * inverse * inverse))


def sinh(x: Num) -> Num:
    growth = expm1(abs(x.plain))
    inverse = 1.0 / (growth + 1.0)
    return chain(0.5 * sign(x) * growth * (1.0 + inverse), (x, 0.5 * (growth + 1.0 + inverse)))


def hypot1(x: Num) -> Num:
    """sqrt(1 + x^2), without overflow."""
    return where(abs(x) > 1e100, abs(x), sqrt(1.0 + x * x))


def asinh(x: Num) -> Num:
    size = abs(x.plain)
    root = hypot1(size)
    return chain(sign(x) * log1p(size + size * minimum(size / (1.0 + root), 1.0)), (x, 1.0 / root))


def one_minus_square(x: Num) -> Num:
    return (1.0 - x) * (1.0 + x)
