"""Loops over rows of kernel buffers, simple enough for the compiler to vectorise."""

from __future__ import annotations

import functools

import numpy as np

from copar_bayes._kernels.jit import inner


@inner
def fill(target: np.ndarray, value: float, n: int) -> None:
    for i in range(n):
        target[i] = value


@inner
def put(target: np.ndarray, source: np.ndarray, factor: float, n: int) -> None:
    for i in range(n):
        target[i] = factor * source[i]


@inner
def add(target: np.ndarray, source: np.ndarray, factor: float, n: int) -> None:
    for i in range(n):
        target[i] += factor * source[i]


@functools.partial(inner, fastmath={"reassoc", "contract"})
def dot(first: np.ndarray, second: np.ndarray, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += first[i] * second[i]
    return total


@inner
def add_vjp(
    target: np.ndarray, factor: float, taped: np.ndarray, adjoints: np.ndarray, inputs: int, which: int, n: int
) -> None:
    """Add the derivative in one input of a kernel, from its taped derivatives and one row of `adjoints` per output."""
    for output in range(len(adjoints)):
        adjoint, derivative = adjoints[output], taped[len(adjoints) + output * inputs + which]
        for i in range(n):
            target[i] += factor * adjoint[i] * derivative[i]


@inner
def summed_vjp(taped: np.ndarray, adjoints: np.ndarray, inputs: int, which: int, n: int) -> float:
    """The vector-Jacobian product of `add_vjp`, summed over the rows."""
    total = 0.0
    for output in range(len(adjoints)):
        total += dot(adjoints[output], taped[len(adjoints) + output * inputs + which], n)
    return total
