"""Loops over rows of kernel buffers, simple enough for the compiler to vectorise."""

from __future__ import annotations

import numba
import numpy as np

from copar_bayes.simd.jit import inner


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


@numba.njit(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def total(source: np.ndarray, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += source[i]
    return result


@inner
def pull(target: np.ndarray, taped: np.ndarray, seeds: np.ndarray, inputs: int, which: int, n: int) -> None:
    """The derivative in one input of a kernel, from its taped slopes and one row of `seeds` per output."""
    outputs = len(seeds)
    fill(target, 0.0, n)
    for output in range(outputs):
        seed, slope = seeds[output], taped[outputs + output * inputs + which]
        for i in range(n):
            target[i] += seed[i] * slope[i]
