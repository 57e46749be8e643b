"""Coordinates in which the posterior is close to a standard normal: unbounded, whitened, then straightened."""

from __future__ import annotations

import functools
import math

import numpy as np

from copar_bayes.inference.charts import Chart
from copar_bayes.inference.optimise import Objective, hessian, maximise
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.ridges import Ridge, bend, inverse_root

_MOST_DENSE = 400  # coordinates beyond which imputed cells are only scaled, and no ridge is traced
_MOST_RIDGES = 3
_BENT, _SHARPLY_BENT = 2.0, 6.0  # as `bend` measures it


class Whitened:
    """The density in z, where x = mode + root z and root is a square root of the Laplace covariance."""

    def __init__(self, objective: Objective, start: np.ndarray, width: np.ndarray, dense: int) -> None:
        free = np.full(len(start), -np.inf), np.full(len(start), np.inf)
        self._objective, self._width, self._dense = objective, width, dense
        self._mode = maximise(objective, start, free, width, tolerance=1e-3).point
        self._root = np.diag(width[:dense])
        for least in (1e-3, 0.25):  # the second pass measures the curvature over the posterior's real extent
            self._root = self._root @ inverse_root(self, 0 * start, dense, least)

    def place(self, z: np.ndarray) -> np.ndarray:
        x = self._width * z
        x[: self._dense] = self._root @ z[: self._dense]
        return self._mode + x

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._objective(self.place(z))
        pulled = self._width * gradient
        pulled[: self._dense] = gradient[: self._dense] @ self._root
        return value, pulled


def _chart(problem: Problem, dense: int) -> Chart:
    """The chart whose bounds are as soft as the posterior is wide."""
    space, rows = problem.density.space, len(problem.spec.data)
    target = functools.partial(problem.density, target="nuts")
    guess = np.where(np.arange(len(space)) < problem.vine.size, 1 / math.sqrt(rows), 0.5)
    peak = maximise(target, space.standardise(problem.start), space.bounds, guess, tolerance=1e-2)
    if not np.isfinite(peak.value):
        raise ValueError("The posterior density is zero at the sequential estimates. Check the priors and margins.")
    curvature = np.abs(np.diag(hessian(target, peak.point, 0.3 * guess, space.bounds, dense)))
    width = np.r_[1 / np.sqrt(np.maximum(curvature, 1.0)), guess[dense:]]
    width = np.minimum(width, 0.1 * (space.bounds[1] - space.bounds[0]))
    return Chart(problem.density, width, peak.point)


class Geometry:
    """The log posterior of a problem as a function of z, and the coordinates at z."""

    def __init__(self, problem: Problem) -> None:
        self._space, size = problem.density.space, len(problem.start)
        dense = size if size <= _MOST_DENSE else problem.vine.size
        self.sharply_bent = False
        with np.errstate(all="ignore"):
            self._chart = _chart(problem, dense)
            self._layers: list[Whitened | Ridge] = [
                Whitened(self._chart, self._chart.start, self._chart.softness, dense)
            ]
            suspects = {place: j for j in range(len(problem.margins)) for place in _suspects(problem, j)}
            while suspects and 1 < size <= _MOST_DENSE and len(self._layers) <= _MOST_RIDGES:
                directions = np.transpose([self._place(0.01 * e) - self._place(-0.01 * e) for e in np.eye(size)])
                bends = {place: bend(self._layers[-1], directions[place]) for place in suspects}
                worst = max(bends, key=bends.__getitem__)
                if bends[worst] < _BENT:
                    break
                self.sharply_bent |= bends[worst] > _SHARPLY_BENT
                self._layers.append(Ridge(self._layers[-1], directions[worst]))
                suspects = {p: j for p, j in suspects.items() if j != suspects[worst] and bends[p] > _BENT / 2}

    def _place(self, z: np.ndarray) -> np.ndarray:
        for layer in reversed(self._layers):
            z = layer.place(z)
        return z

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        return self._space.restore(self._chart.standardised(self._place(z)))

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):  # a diverging trajectory may overflow, and the sampler rejects it
            value, gradient = self._layers[-1](z)
        return float(value), gradient


def _suspects(problem: Problem, series: int) -> list[int]:
    """The coordinates along which a series' ridge may run: its margin, its volatility and its first own lag."""
    slices = problem.vine.slices
    own = slices.get((series, series, 1))
    return [*np.r_[slices["margin", series], slices["garch", series]], *([own.start] if own else [])]
