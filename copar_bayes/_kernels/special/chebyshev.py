"""Chebyshev series: fixed ones for special functions, and ones that a kernel builds for its own parameter.

They are evaluated as plain polynomials, which is several times faster than Clenshaw's recurrence, and as accurate
for terms that fall as quickly as these do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from copar_bayes._kernels.control import Cell, Memory, counted, once_if_shared, outlined, replace_where
from copar_bayes._kernels.number import INT, LANES, Num, Real, chain, number, only_if, trace, variables
from copar_bayes._kernels.special.elementary import polynomial

_TERMS = 32
_WORTHWHILE = 48  # rows from which building a series costs less than it saves


def nodes(count: int) -> np.ndarray:
    """The places in (-1, 1) at which a series of this many terms interpolates."""
    return np.array([math.cos(math.pi * (j + 0.5) / count) for j in range(count)])


def _transform(count: int) -> np.ndarray:
    """The matrix, by node and degree, that turns values at the nodes into coefficients."""
    angles = [[(2 * j + 1) * n % (4 * count) for n in range(count)] for j in range(count)]
    cosines = np.array([[math.cos(math.pi * angle / (2 * count)) for angle in row] for row in angles])
    return cosines * np.where(np.arange(count) == 0, 1, 2) / count


def _powers(count: int) -> np.ndarray:
    """The matrix, by degree and power, that turns a series into a polynomial. Its entries are exact integers."""
    return np.array([np.pad(np.polynomial.chebyshev.cheb2poly(row), (0, count))[:count] for row in np.eye(count)])


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix product whose sums are exact, so that every build of NumPy agrees."""
    return np.array([[math.fsum(row * column) for column in right.T] for row in left])


def _polynomials(values: np.ndarray) -> np.ndarray:
    """For each row of values at the nodes, the polynomial through them."""
    count = values.shape[1]
    return _product(_product(values, _transform(count)), _powers(count))


def coefficients(function: Callable[[np.ndarray], np.ndarray], count: int) -> list[float]:
    """The polynomial that interpolates a NumPy function on (-1, 1)."""
    return _polynomials(function(nodes(count))[None])[0].tolist()


def surface_coefficients(values: np.ndarray) -> np.ndarray:
    """From values on a grid of nodes, the coefficients by Chebyshev degree down the rows and by power along them."""
    return _polynomials(_product(_transform(len(values)).T, values))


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


def series(
    function: Callable[..., Num], parameters: Sequence[Num], knee: Real, reach: Real, *, odd: bool = False
) -> Callable[[Num], Num]:
    """A fast stand-in for `function(x, *parameters)` when all rows share the parameters. Unless it is `odd`, x >= 0.

    On its first rows the kernel fits the function and its derivatives as series in |x| / (|x| + knee), for |x| up to
    `reach`. The result is NaN beyond that, for any other parameters, and if the series has not converged.
    An odd function is fitted divided by x, which keeps its digits near zero.
    """
    derivatives = any(parameter.partials for parameter in parameters)
    knee, reach = number(knee).plain, number(reach).plain
    top = reach / (reach + knee)
    count = 2 + len(parameters) if derivatives else 1
    values, terms = Memory.scratch(count * _TERMS), Memory.scratch(count * _TERMS)
    fitted_at = [Cell(differentiable=False) for _ in parameters]

    with once_if_shared(parameters, _WORTHWHILE):
        places = Memory.constant(nodes(_TERMS))
        with counted(_TERMS, LANES) as node:
            fraction = 0.5 * top * (places.load(node) + 1.0)
            x = knee * fraction / (1.0 - fraction)
            with variables([x, *parameters], [derivatives] * (1 + len(parameters))) as moving:
                exact = function(*moving)
            unit = 1.0 / x if odd else 1.0
            values.store(exact.plain * unit, node)
            for key in range(count - 1):
                values.store(exact.partials[key] * (unit if key else 1.0), (1 + key) * _TERMS, node)
        _multiply(_transform(_TERMS), values, terms, count)
        _multiply(_powers(_TERMS), terms, values, count)
        leftover = abs(terms.element(_TERMS - 1)) + abs(terms.element(_TERMS - 2))
        scale = abs(terms.element(0)) + abs(terms.element(1))
        for cell, parameter in zip(fitted_at, parameters, strict=True):
            cell.set(only_if(leftover < 1e-12 * scale, parameter))

    def evaluate(x: Num) -> Num:
        size = abs(x.plain)
        unit = x.plain if odd else 1.0
        place = 2.0 * size / ((size + knee) * top) - 1.0
        value, *slopes = (
            polynomial(place, [values.element(row * _TERMS + n) for n in range(_TERMS)]) for row in range(count)
        )
        covered = size <= reach
        for cell, parameter in zip(fitted_at, parameters, strict=True):
            covered = covered & cell.get().equals(parameter)
        slopes[1:] = [slope * unit for slope in slopes[1:]]
        return chain(only_if(covered, value * unit), *zip([x, *parameters], slopes, strict=False))

    return evaluate


def tabulated(
    function: Callable[[Num, Num], Num], parameter: Num, knee: Real, reach: Real, *, odd: bool = False
) -> Callable[[Num], Num]:
    """The `series` of `function(x, parameter)`, and the function itself wherever that does not serve."""
    exactly = outlined(function, 2, bool(parameter.partials))
    fitted = series(exactly, [parameter], knee, reach, odd=odd)

    def evaluate(x: Num) -> Num:
        value = fitted(x)
        return replace_where(value, value.is_nan(), lambda: exactly(x, parameter))

    return evaluate
