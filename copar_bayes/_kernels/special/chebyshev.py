"""Chebyshev series: fixed ones for special functions, and ones that a kernel builds for its own parameter.

They are evaluated as plain polynomials, which is several times faster than Clenshaw's recurrence, and as accurate
for terms that fall as quickly as these do.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from copar_bayes._kernels.control import Cell, Memory, counted, mend, outlined
from copar_bayes._kernels.number import INT, LANES, Num, Real, chain, number, trace, variables, where
from copar_bayes._kernels.special.elementary import polynomial

_TERMS = 32
_WORTHWHILE = 48  # rows from which building a series costs less than it saves


def _nodes(count: int) -> np.ndarray:
    return np.array([math.cos(math.pi * (j + 0.5) / count) for j in range(count)])


def _transform(count: int) -> np.ndarray:
    """The matrix, by node and degree, that turns values at the nodes into coefficients."""
    angles = [[(2 * j + 1) * n % (4 * count) for n in range(count)] for j in range(count)]
    cosines = np.array([[math.cos(math.pi * angle / (2 * count)) for angle in row] for row in angles])
    return cosines * np.where(np.arange(count) == 0, 1, 2) / count


def _powers(count: int) -> np.ndarray:
    """The matrix, by degree and power, that turns a series into a polynomial. Its entries are exact integers."""
    return np.array([np.pad(np.polynomial.chebyshev.cheb2poly(row), (0, count))[:count] for row in np.eye(count)])


def coefficients(function: Callable[[np.ndarray], np.ndarray], count: int) -> list[float]:
    """The polynomial that interpolates a NumPy function on (-1, 1). Sums are exact, so every build agrees."""
    terms = [math.fsum(column) for column in _transform(count).T * function(_nodes(count))]
    return [math.fsum(column) for column in _powers(count).T * terms]


def _multiply(matrix: np.ndarray, source: Memory, target: Memory, count: int) -> None:
    """Multiply each of `count` rows of `source` by a constant matrix."""
    weights = Memory.constant(matrix)
    with counted(_TERMS, LANES) as column:
        sums = [Cell(0.0, differentiable=False) for _ in range(count)]
        with counted(_TERMS) as inner:
            weight = weights.load(trace.builder.mul(inner, INT(_TERMS)), column)
            for row, total in enumerate(sums):
                total.set(total.get() + weight * source.element(row * _TERMS, inner))
        for row, total in enumerate(sums):
            target.store(total.get(), row * _TERMS, column)


def tabulated(
    function: Callable[[Num, Num], Num], parameter: Num, knee: Real, reach: Real, *, odd: bool = False
) -> Callable[[Num], Num]:
    """A fast stand-in for `function(x, parameter)` when all rows share the parameter. Unless it is `odd`, x >= 0.

    On its first rows the kernel fits the function, and both derivatives, as series in |x| / (|x| + knee) for |x| up to
    `reach`. The exact function serves beyond that, for any other parameter, and if the series has not converged.
    An odd function is fitted divided by x, which keeps its digits near zero.
    """
    builder, derivatives = trace.builder, bool(parameter.partials)
    exactly = outlined(function, 2, derivatives)
    knee, reach = number(knee).plain, number(reach).plain
    top = reach / (reach + knee)
    count = 3 if derivatives else 1
    values, terms = Memory.scratch(count * _TERMS), Memory.scratch(count * _TERMS)
    fitted = Cell(differentiable=False)

    with builder.if_then(builder.icmp_signed("==", trace.row, INT(0)), likely=False):
        values.store(parameter, 0)
        shared = builder.not_((~values.element(0).equals(parameter)).any())
        with builder.if_then(builder.and_(shared, builder.icmp_signed(">=", trace.rows, INT(_WORTHWHILE)))):
            nodes = Memory.constant(_nodes(_TERMS))
            with counted(_TERMS, LANES) as node:
                fraction = 0.5 * top * (nodes.load(node) + 1.0)
                x = knee * fraction / (1.0 - fraction)
                with variables([x, parameter], [derivatives] * 2) as moving:
                    exact = exactly(*moving)
                unit = 1.0 / x if odd else 1.0
                parts = [exact.plain * unit] + ([exact.partials[0], exact.partials[1] * unit] if derivatives else [])
                for row, part in enumerate(parts):
                    values.store(part, row * _TERMS, node)
            _multiply(_transform(_TERMS), values, terms, count)
            _multiply(_powers(_TERMS), terms, values, count)
            leftover = abs(terms.element(_TERMS - 1)) + abs(terms.element(_TERMS - 2))
            scale = abs(terms.element(0)) + abs(terms.element(1))
            fitted.set(where(leftover < 1e-12 * scale, parameter, math.nan))

    def evaluate(x: Num) -> Num:
        size, unit = abs(x.plain), x.plain if odd else 1.0
        place = 2.0 * size / ((size + knee) * top) - 1.0
        parts = [polynomial(place, [values.element(row * _TERMS + n) for n in range(_TERMS)]) for row in range(count)]
        links = [(x, parts[1]), (parameter, parts[2] * unit)] if derivatives else []
        covered = fitted.get().equals(parameter) & (size <= reach)
        return mend(chain(parts[0] * unit, *links), ~covered, lambda: exactly(x, parameter))

    return evaluate
