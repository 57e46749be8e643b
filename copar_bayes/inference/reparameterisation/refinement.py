"""A last change of variables, learnt from a pilot run, for shapes that the curvature at the mode does not show.

A sinh-arcsinh warp corrects each coordinate's skew and tails. A funnel is removed by letting one coordinate's scale
depend on another, its parent: the slower a level decays, for example, the less is known of its centre. Both are fitted
so that the gradients at the draws become those of a normal, which needs far fewer draws than matching moments would.
A linear map then makes that normal a standard one.
"""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes._kernels.rows import add, dot, fill

_WIDTH = 2.0  # the distance from the centre over which a warp bends
_LOWEST = np.array([[-1.0], [-0.3]])  # the limits of a warp's skew, and of the log of its tails' power
_HIGHEST = np.array([[1.0], [0.7]])
_LEAST_FUNNEL = 0.05  # the Fisher divergence that a funnel must explain
_ROUNDS = 4
# A refinement is a table with these rows, and a column for each coordinate up to the last that it changes.
# The linear map's matrix takes all the rows from _ROOT on.
_CENTRE, _SKEW, _POWER, _PARENT, _TAPER, _MEAN, _ROOT = range(7)
NO_REFINEMENT = np.empty((_ROOT, 0))


@inner
def _warp(v: float, skew: float, power: float) -> tuple[float, float, float]:
    """The warped value, its derivative in v (which is 1 at 0), and the derivative of the log of that."""
    root = np.sqrt(_WIDTH**2 + v * v)
    angle = power * np.arcsinh(v / _WIDTH) + skew
    unit = _WIDTH / np.cosh(skew)
    value = unit * (np.sinh(angle) - np.sinh(skew)) / power
    return value, unit * np.cosh(angle) / root, (power * np.tanh(angle) - v / root) / root


@inner
def _log_width(parent: float, taper: float) -> tuple[float, float]:
    """The log of a funnel's width, and its derivative in the parent. Its slope is `taper` near 0, and 0 far out."""
    bounded = np.tanh(parent / 4)
    return 4 * taper * bounded, taper * (1 - bounded * bounded)


@routine(types.Tuple((writes(1), types.float64, writes(2))), reads(1), reads(2), brief=True)
def refine(z: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The point centre + funnel(warp(mean + root z)), the log determinant but for root's, and the adjoint's tape."""
    size = table.shape[1]
    point = z.copy()
    tape = np.empty((5, size))
    warped, slope, d_log_slope, width, d_log_width = tape[0], tape[1], tape[2], tape[3], tape[4]
    total = 0.0
    for i in range(size):
        linear = table[_MEAN, i] + dot(table[_ROOT + i], z, size)
        warped[i], slope[i], d_log_slope[i] = _warp(linear, table[_SKEW, i], table[_POWER, i])
    for i in range(size):
        log_width, d_log_width[i] = _log_width(warped[int(table[_PARENT, i])], table[_TAPER, i])
        width[i] = np.exp(log_width)
        point[i] = table[_CENTRE, i] + width[i] * warped[i]
        total += np.log(slope[i]) + log_width
    return point, total, tape


@routine(writes(1), reads(1), reads(2), reads(2), brief=True)
def refine_adjoint(gradient: np.ndarray, table: np.ndarray, tape: np.ndarray) -> np.ndarray:
    """The gradient in z of a log density and the log determinant, from the density's `gradient` at the point."""
    warped, slope, d_log_slope, width, d_log_width = tape[0], tape[1], tape[2], tape[3], tape[4]
    size = table.shape[1]
    d_warped = np.zeros(size)
    d_z = gradient.copy()
    for i in range(size):
        d_warped[i] += gradient[i] * width[i]
        d_warped[int(table[_PARENT, i])] += (gradient[i] * width[i] * warped[i] + 1) * d_log_width[i]
    fill(d_z, 0.0, size)
    for i in range(size):
        add(d_z, table[_ROOT + i], d_warped[i] * slope[i] + d_log_slope[i], size)
    return d_z


def _unfunnel(
    points: np.ndarray, gradients: np.ndarray, parents: np.ndarray, tapers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draws, and the log density's gradients there, in the coordinates before the funnels."""
    log_width, d_log_width = _log_width.py_func(points[:, parents], tapers)
    scores = gradients * np.exp(log_width)
    np.add.at(scores.T, parents, ((gradients * points + 1) * d_log_width).T)
    return points * np.exp(-log_width), scores


def _unwarp(points: np.ndarray, gradients: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draws, and the log density's gradients there, in the coordinates before the warps."""
    skew, power = shapes[0], np.exp(shapes[1])
    angle = np.arcsinh(points * power * np.cosh(skew) / _WIDTH + np.sinh(skew))
    v = _WIDTH * np.sinh((angle - skew) / power)
    _, slope, d_log_slope = _warp.py_func(v, skew, power)
    return v, gradients * slope + d_log_slope


def _normal(points: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the nearest normal in Fisher divergence, which for a normal are exact.

    The covariance is the geometric mean of the draws' and of the inverse of the gradients'. Both are shrunk towards
    the identity, since there may be fewer draws than coordinates.
    """
    count, size = points.shape
    prior = 0.5 * size / count * np.eye(size)
    root = np.linalg.cholesky(np.cov(gradients.T) + prior)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(root.T @ (np.cov(points.T) + prior) @ root)
    covariance = inverse.T @ (vectors * np.sqrt(values) @ vectors.T) @ inverse
    return points.mean(axis=0) + covariance @ gradients.mean(axis=0), covariance


def _funnel_regressions(points: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By (coordinate, parent), the least-squares taper, and the Fisher divergence from a normal that it removes."""
    mean, covariance = _normal(points, gradients)
    precision = np.linalg.inv(covariance)
    misfit = (gradients + (points - mean) @ precision) / np.diag(precision)
    parent = _log_width.py_func(points, 1.0)[0]
    products = (misfit * points).T @ parent
    squares = (points**2).T @ parent**2 + 1.0
    return products / squares / 2, products**2 / squares * np.diag(precision)[:, None] / len(points)


def _funnels(points: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each coordinate's parent and taper, chosen greedily. No parent is itself tapered, so the map is invertible."""
    explained = _funnel_regressions(points, gradients)[1]
    np.fill_diagonal(explained, 0.0)
    parents = explained.argmax(axis=1)
    children: list[int] = []
    for child in np.argsort(-explained.max(axis=1)):
        free = child not in parents[children] and parents[child] not in children
        if free and explained[child, parents[child]] > _LEAST_FUNNEL:
            children.append(child)
    tapers = np.zeros(len(parents))
    for _ in range(_ROUNDS if children else 0):
        steps = _funnel_regressions(*_unfunnel(points, gradients, parents, tapers))[0]
        tapers[children] = np.clip(tapers[children] + steps[children, parents[children]], -0.7, 0.7)
    return parents, tapers


def _improved(points: np.ndarray, gradients: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """One Gauss-Newton step for each warp on its own coordinate's gradient, with a mild pull towards no warp."""
    v, scores = _unwarp(points, gradients, shapes)
    mean, covariance = _normal(v, scores)
    precision = np.linalg.inv(covariance)
    columns = [np.ones_like(v), v]  # these absorb any change in the normal's mean and scale
    for nudge in 1e-4 * np.eye(2)[:, :, None]:
        moved, moved_scores = _unwarp(points, gradients, shapes + nudge)
        columns.append((moved_scores - scores + (moved - v) * np.diag(precision)) / 1e-4)
    information = np.einsum("and,bnd->dab", columns, columns) + np.diag([1e-6, 1e-6, 1.0, 1.0])
    slopes = np.einsum("and,nd->da", columns, scores + (v - mean) @ precision)
    slopes[:, 2:] += shapes.T
    step = np.linalg.solve(information, slopes[..., None])[:, 2:, 0].T
    return np.clip(shapes - np.clip(step, -0.3, 0.3), _LOWEST, _HIGHEST)


def learn(points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The refinement that fits draws and the log density's gradients at them, both by (draw, coordinate)."""
    centre = points.mean(axis=0)
    parents, tapers = _funnels(points - centre, gradients)
    points, gradients = _unfunnel(points - centre, gradients, parents, tapers)
    shapes = np.zeros((2, len(centre)))
    for _ in range(_ROUNDS):
        shapes = _improved(points, gradients, shapes)
    mean, covariance = _normal(*_unwarp(points, gradients, shapes))
    return np.vstack([centre, shapes[0], np.exp(shapes[1]), parents, tapers, mean, np.linalg.cholesky(covariance)])
