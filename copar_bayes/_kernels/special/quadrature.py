"""Gauss-Legendre quadrature, differentiated under the integral sign."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from copar_bayes._kernels.control import Cell, Memory, counted
from copar_bayes._kernels.number import Num, Real

DEPTH = 36.0  # an integrand is negligible once it has fallen to exp(-DEPTH) of its peak


def _rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), by Newton steps in plain arithmetic.

    NumPy's rule comes from LAPACK and differs in the last bit between builds, which would change seeded forecasts.
    """
    x: np.ndarray = np.round(np.cos(np.pi * (np.arange(count) + 0.75) / (count + 0.5)), 6)
    for _ in range(8):
        below = np.ones(count)
        value = x
        for n in range(2, count + 1):
            below, value = value, ((2 * n - 1) * x * value - (n - 1) * below) / n
        derivative = count * (below - x * value) / ((1 - x) * (1 + x))
        x = x - value / derivative
    return (1 + x) / 2, 1 / ((1 - x) * (1 + x) * derivative * derivative)


def integrate(integrand: Callable[[Num], Num], length: Real, nodes: int = 32) -> Num:
    """The integral over (0, length)."""
    points, weights = (Memory.constant(values) for values in _rule(nodes))
    total = Cell(0.0)
    with counted(nodes) as node:
        total.set(total.get() + weights.element(node) * integrand(points.element(node) * length))
    return total.get() * length
