"""A last change of variables, learnt from a pilot run, for the offsets and skews that the mode does not show.

It is a linear map, and then a sinh-arcsinh warp of each coordinate. Both are fitted so that the gradients at the
draws become those of a standard normal, which takes far fewer draws than matching their moments would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes.vine.compiled.rows import dot

_WIDTH = 2.0  # the distance from the centre over which a warp bends
_LOWEST, _HIGHEST = np.array([[-1.0], [-0.3]]), np.array([[1.0], [0.7]])  # of the skew and the log of the tail's power
_ROUNDS = 4


class Refinement(NamedTuple):
    """The map from z to centre + warp(shift + matrix z). It leaves alone any coordinates beyond its size."""

    matrix: np.ndarray
    table: np.ndarray  # its rows are the shift, the centre, the skew and the tail's power


NO_REFINEMENT = Refinement(np.empty((0, 0)), np.empty((4, 0)))


@inner
def _warp(v: float, skew: float, power: float) -> tuple[float, float, float]:
    """The warp, which has slope 1 at 0; its slope; and the derivative of the log of that."""
    root = np.sqrt(_WIDTH**2 + v * v)
    angle = power * np.arcsinh(v / _WIDTH) + skew
    unit = _WIDTH / np.cosh(skew)
    value = unit * (np.sinh(angle) - np.sinh(skew)) / power
    return value, unit * np.cosh(angle) / root, (power * np.tanh(angle) - v / root) / root


@routine(types.Tuple((writes(1), types.float64, writes(2))), reads(1), reads(2), reads(2), brief=True)
def refine(z: np.ndarray, matrix: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The point, the log determinant up to a constant, and as two rows each warp's slope and log slope's derivative."""
    point = z.copy()
    derivatives = np.empty((2, len(matrix)))
    total = 0.0
    for i in range(len(matrix)):
        v = table[0, i] + dot(matrix[i], z, len(matrix))
        value, derivatives[0, i], derivatives[1, i] = _warp(v, table[2, i], table[3, i])
        point[i] = table[1, i] + value
        total += np.log(derivatives[0, i])
    return point, total, derivatives


def _unwarp(points: np.ndarray, gradients: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draws, and the log density's gradients there, in the coordinates before the warps."""
    skew, power = shapes[0], np.exp(shapes[1])
    angle = np.arcsinh(points * power * np.cosh(skew) / _WIDTH + np.sinh(skew))
    v = _WIDTH * np.sinh((angle - skew) / power)
    _, slope, d_log_slope = _warp.py_func(v, skew, power)
    return v, gradients * slope + d_log_slope


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def _normal(points: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the nearest normal in Fisher divergence, which for a normal are exact.

    The covariance is the geometric mean of the draws' and of the inverse of the gradients'. Both are shrunk towards
    the identity, since there may be fewer draws than coordinates.
    """
    count, size = points.shape
    prior = 0.5 * size / count * np.eye(size)
    root = np.linalg.cholesky(np.cov(gradients.T) + prior)
    inverse = np.linalg.inv(root)
    covariance = inverse.T @ _power(root.T @ (np.cov(points.T) + prior) @ root, 0.5) @ inverse
    return points.mean(axis=0) + covariance @ gradients.mean(axis=0), covariance


def _improved(points: np.ndarray, gradients: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """One Gauss-Newton step for each warp on its own coordinate's gradient, with a mild pull towards no warp."""
    v, scores = _unwarp(points, gradients, shapes)
    mean, covariance = _normal(v, scores)
    precision = np.linalg.inv(covariance)
    columns = [np.ones_like(v), v]  # the normal will follow with another mean and scale
    for nudge in 1e-4 * np.eye(2)[:, :, None]:
        moved, moved_scores = _unwarp(points, gradients, shapes + nudge)
        columns.append((moved_scores - scores + (moved - v) * np.diag(precision)) / 1e-4)
    information = np.einsum("and,bnd->dab", columns, columns) + np.diag([1e-6, 1e-6, 1.0, 1.0])
    slopes = np.einsum("and,nd->da", columns, scores + (v - mean) @ precision)
    slopes[:, 2:] += shapes.T
    step = np.linalg.solve(information, slopes[..., None])[:, 2:, 0].T
    return np.clip(shapes - np.clip(step, -0.3, 0.3), _LOWEST, _HIGHEST)


def learn(points: np.ndarray, gradients: np.ndarray) -> Refinement:
    """Fit the map to draws and the log density's gradients at them, both by (draw, coordinate)."""
    centre = points.mean(axis=0)
    shapes = np.zeros((2, len(centre)))
    for _ in range(_ROUNDS):
        shapes = _improved(points - centre, gradients, shapes)
    shift, covariance = _normal(*_unwarp(points - centre, gradients, shapes))
    return Refinement(_power(covariance, 0.5), np.array([shift, centre, shapes[0], np.exp(shapes[1])]))
