"""Noise that is spread more evenly than chance would, for averages with less simulation error."""

from __future__ import annotations

import functools

import numpy as np

_MOST_COLUMNS = 20_000  # about as many as SciPy has Sobol sequences


@functools.lru_cache(maxsize=1)
def _sobol(count: int, columns: int) -> np.ndarray:
    from scipy.stats import qmc

    points = qmc.Sobol(columns, scramble=False).random_base2((count - 1).bit_length())
    return (points[:count] * 2**30).astype(np.int64)


def normal_grid(count: int) -> np.ndarray:
    """The standard normal quantiles at the middles of `count` equal shares of probability."""
    from scipy.special import ndtri

    return ndtri((np.arange(count) + 0.5) / count)


def sobol_noise(count: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal noise by (path, column): shifted Sobol points, each column on an even grid.

    The points keep their order, so the first power of two of them are evenly spread too.
    """
    order = np.argsort(_sobol(count, columns) ^ rng.integers(2**30, size=columns), axis=0)
    noise = np.empty((count, columns))
    np.put_along_axis(noise, order, normal_grid(count)[:, None], axis=0)
    return noise


def even_noise(count: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    """`sobol_noise` in random order."""
    if columns > _MOST_COLUMNS:
        return np.hstack([even_noise(count, _MOST_COLUMNS, rng), even_noise(count, columns - _MOST_COLUMNS, rng)])
    return sobol_noise(count, columns, rng)[rng.permutation(count)]


def white_noise(count: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    """Even noise whose sample covariance is exactly the identity, so that linear functions of it have no error."""
    noise = even_noise(count, columns, rng)
    variances, axes = np.linalg.eigh(noise.T @ noise / count)
    return noise @ (axes / np.sqrt(variances) @ axes.T)
