"""Straightening a curved ridge of the posterior.

A persistent series tells little about its own margin: a wider, shifted margin with stronger serial dependence fits
nearly as well. The posterior then stretches along a bent ridge, sometimes with two peaks, and no mass matrix suits
all of it. So the ridge is traced, with a normal approximation across it at each point, and the sampler moves in
coordinates in which it is straight and of even height. The change of variables is exact, so a poor tracing slows
the sampler but does not bias it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes
from copar_bayes.inference.optimise import Objective, hessian, maximise, unbounded

_DEPTH = 10.0  # the fall in log density at which a ridge has ended
_REACH = 5.0  # the grid of the new coordinate along the ridge runs this far each way
_SPACING = 0.25
_MOST_RESHAPED = 80  # with more coordinates, the covariance across the ridge is not measured at each point
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # B-spline weights by power


def inverse_root(objective: Objective, point: np.ndarray, count: int, least: float) -> np.ndarray:
    """The symmetric root of the inverse of minus the Hessian, whose eigenvalues are first raised to `least`."""
    steps = np.full(len(point), 0.5)
    values, vectors = np.linalg.eigh(-hessian(objective, point, steps, unbounded(len(point)), count))
    return vectors / np.sqrt(np.maximum(np.abs(values), least)) @ vectors.T


def _through(objective: Objective, origin: np.ndarray, axes: np.ndarray) -> Objective:
    """The objective on the plane through `origin` spanned by the columns of `axes`."""

    def restricted(move: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(origin + axes @ move)
        return value, gradient @ axes

    return restricted


def _crest(objective: Objective, origin: np.ndarray, axes: np.ndarray, maxiter: int) -> tuple[np.ndarray, float]:
    """The maximum on the plane through `origin`, and its value. The `axes` should roughly whiten the objective."""
    size = axes.shape[1]
    plane = _through(objective, origin, axes)
    found = maximise(plane, np.zeros(size), unbounded(size), information=np.eye(size), maxiter=maxiter, tolerance=1e-3)
    return origin + axes @ found.point, found.value


def _basis(direction: np.ndarray, held: Sequence[int]) -> np.ndarray:
    """Orthonormal columns that span all but the `held` coordinates, the first as near to `direction` as they allow."""
    free = np.delete(np.eye(len(direction)), list(held), axis=1)
    return free @ np.linalg.qr((direction @ free)[:, None], mode="complete")[0]


def bend(objective: Objective, direction: np.ndarray, held: Sequence[int] = ()) -> float:
    """How far from standard normal the density is, 2.5 units either way along `direction`, in log density."""
    basis = _basis(direction, held)
    top = objective(0 * direction)[0]
    total = 0.0
    for side in (-2.5, 2.5):
        straight = objective(side * basis[:, 0])[0]
        crest = _crest(objective, side * basis[:, 0], basis[:, 1:], 12)[1]
        if np.isfinite(crest):
            total += min(crest - straight, 4.0) + max(crest - top + side * side / 2, 0.0)
    return total


class _Section(NamedTuple):
    along: float
    centre: np.ndarray  # across the ridge
    root: np.ndarray  # lower triangular
    height: float  # the log of the mass across the ridge


def _trace(objective: Objective, basis: np.ndarray) -> list[_Section]:
    """Sections of the ridge, outwards from the origin both ways until it has fallen away."""
    lead, across = basis[:, 0], basis[:, 1:]

    def section(along: float, guess: np.ndarray, root: np.ndarray) -> _Section:
        point, value = _crest(objective, along * lead + across @ guess, across @ root, 40)
        if len(root) <= _MOST_RESHAPED and np.isfinite(value):
            change = root @ inverse_root(_through(objective, point, across @ root), 0 * guess, len(root), 0.5)
            root = np.linalg.cholesky(change @ change.T)
        return _Section(along, point @ across, root, value + np.log(np.diag(root)).sum())

    sections = [section(0.0, np.zeros(across.shape[1]), np.eye(across.shape[1]))]
    for side in (-1, 1):
        last = sections[0]
        drift = np.zeros_like(last.centre)
        step = 0.8
        for _ in range(30):
            new = section(last.along + side * step, last.centre + step * drift, last.root)
            if not np.isfinite(new.height):
                break
            sections.append(new)
            drift = (new.centre - last.centre) / step
            fall = abs(new.height - last.height)
            step *= float(np.clip(1.5 / (fall + 1e-9), 0.7, 1.15))
            last = new
            if new.height < max(one.height for one in sections) - _DEPTH:
                break
    return sorted(sections, key=lambda one: one.along)


def _smooth(values: np.ndarray, width: float) -> np.ndarray:
    """Gaussian smoothing along the grid. The ends are padded so that a straight line is left unchanged."""
    from scipy.ndimage import gaussian_filter1d

    pad = [(len(values) - 1,) * 2] + [(0, 0)] * (values.ndim - 1)
    blurred = gaussian_filter1d(np.pad(values, pad, "reflect", reflect_type="odd"), width / _SPACING, axis=0)
    return blurred[len(values) - 1 : 2 * len(values) - 1]


@inner
def _cubic(terms: np.ndarray, t: float) -> tuple[float, float]:
    """A cubic's value at the fraction t of a cell, and its derivative along the grid."""
    value = terms[0] + t * (terms[1] + t * (terms[2] + t * terms[3]))
    return value, (terms[1] + t * (2 * terms[2] + 3 * t * terms[3])) / _SPACING


def _table(sections: list[_Section]) -> np.ndarray:
    """For each grid value of z[0], the matrix [centre | root] that maps (1, z[1:]) to the point.

    They are smoothed, because a sharp turn in the map would force smaller steps than a slightly worse fit does.
    """
    from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline
    from scipy.special import ndtri

    along, centres, roots, heights = map(np.array, zip(*sections, strict=True))
    fine = np.linspace(along[0], along[-1], 2000)
    mass = np.exp(0.85 * PchipInterpolator(along, heights - heights.max())(fine))  # tempered, to be a little wide
    below = np.cumsum(mass)
    scores = ndtri((below - mass / 2) / below[-1])  # mass.sum() could round below this total, giving shares above 1
    knots = np.linspace(max(scores[1], -3.25), min(scores[-2], 3.25), 27)
    grid = np.arange(-_REACH - _SPACING, _REACH + 2.5 * _SPACING, _SPACING)
    places = _smooth(make_interp_spline(knots, np.interp(knots, scores, fine), k=1)(grid), 0.65)
    held = np.clip(places, along[0], along[-1])
    curve = CubicSpline(along, centres, bc_type="natural")
    table = np.zeros((len(grid), 1 + centres.shape[1], 1 + centres.shape[1]))
    table[:, 0, 0] = places
    table[:, 1:, 0] = _smooth(curve(held) + curve(held, 1) * (places - held)[:, None], 0.2)
    table[:, 1:, 1:] = _smooth(PchipInterpolator(along, roots)(held), 0.9)
    return table


@routine(types.Tuple((writes(1), types.float64, types.float64)), reads(1), reads(4), reads(3), reads(1), writes(2))
def follow(
    z: np.ndarray, cubics: np.ndarray, diagonals: np.ndarray, lead: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """Fill in the Jacobian of a `Ridge` at z. Returns the point, the log determinant, and its derivative in z[0]."""
    place = z[0] if abs(z[0]) <= _REACH else math.copysign(_REACH, z[0])
    cell = int((place + _REACH) / _SPACING)
    t = (place + _REACH) / _SPACING - cell
    size = len(z)
    point = np.zeros(size)
    total = derivative = onward = 0.0
    for i in range(size):
        for j in range(size):
            value, rate = _cubic(cubics[cell, i, j], t)
            jacobian[i, j] = value if j else 0.0
            point[i] += value * (z[j] if j else 1.0)
            jacobian[i, 0] += rate * (z[j] if j else 1.0)
        value, rate = _cubic(diagonals[cell, i], t)
        total += np.log(value)
        derivative += rate / value
        onward += lead[i] * jacobian[i, 0]
    if place != z[0]:  # beyond the grid, the map continues in a straight line along `lead`
        derivative = 0.0
        for i in range(size):
            jacobian[i, 0] = onward * lead[i]
            point[i] += jacobian[i, 0] * (z[0] - place)
    return point, total, derivative


class Ridge(NamedTuple):
    """A map in which z[0] moves along the ridge and the rest across it, each about standard normal."""

    cubics: np.ndarray  # the table as a cubic B-spline, by (cell, row, column, power)
    diagonals: np.ndarray  # the factors of its determinant, by (cell, factor, power)
    lead: np.ndarray  # the direction in which it was traced

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """The z of points, one to a row. z[0] alone sets the place along `lead`, and the map is linear in the rest."""
        first = np.eye(len(self.lead))[0]
        jacobian = np.empty((len(first), len(first)))
        grid = np.linspace(-_REACH, _REACH, 401)
        along = [self.lead @ follow(place * first, *self, jacobian)[0] for place in grid]
        z = np.outer(np.interp(points @ self.lead, along, grid), first)
        for row, point in zip(z, points, strict=True):
            crest = follow(row, *self, jacobian)[0]
            row += np.linalg.solve(jacobian, point - crest)
        return z


def straighten(objective: Objective, direction: np.ndarray, held: Sequence[int] = ()) -> Ridge:
    """Trace a ridge with the `held` coordinates at zero. The map copies them from the last elements of z."""
    basis = _basis(direction, held)
    table = np.pad(_table(_trace(objective, basis)), [(0, 0), (0, len(held)), (0, len(held))])
    table[:, basis.shape[1] :, basis.shape[1] :] = np.eye(len(held))
    basis = np.c_[basis, np.eye(len(basis))[:, list(held)]]
    cubics = np.array([np.tensordot(_CUBIC, table[cell : cell + 4], 1) for cell in range(len(table) - 3)])
    diagonals = np.einsum("cpii->cip", cubics).copy()
    diagonals[:, 0] = cubics[:, [1, 2, 3, 3], 0, 0] * [1, 2, 3, 0] / _SPACING  # the derivative of place in z[0]
    return Ridge(np.moveaxis(basis @ cubics, 1, 3).copy(), diagonals, basis[:, 0].copy())
