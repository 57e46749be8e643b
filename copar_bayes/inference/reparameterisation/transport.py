"""The posterior in the sampler's coordinates z, as one compiled call, so that chains do not wait for the GIL."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import reads, routine, writes
from copar_bayes.inference.density import MODEL, Density, log_density
from copar_bayes.inference.reparameterisation.bounds import SoftBounds, constrain
from copar_bayes.inference.reparameterisation.ridges import Ridge, follow
from copar_bayes.vine.compiled.rows import add, dot

_MAPS = types.Tuple((reads(2), reads(1), reads(2), reads(1), reads(5), reads(4), reads(2)))
_TAPE = types.Tuple((writes(1), types.float64, writes(1), writes(1), writes(3), writes(1)))


@routine(_TAPE, reads(1), _MAPS, brief=True)
def _forward(z: np.ndarray, maps: tuple[np.ndarray, ...]) -> tuple[Any, ...]:
    """The standardised point, the log determinant of the way there, and each map's derivatives of the two."""
    bounds, mode, root, width, cubics, diagonals, leads = maps
    jacobians, d_log_dets, total = np.empty((len(leads), len(z), len(z))), np.empty(len(leads)), 0.0
    point, x = z.copy(), np.empty(len(z))
    for k in range(len(leads) - 1, -1, -1):
        point, stretch, d_log_dets[k] = follow(point, cubics[k], diagonals[k], leads[k], jacobians[k])
        total += stretch
    for i in range(len(z)):
        x[i] = mode[i] + (dot(root[i], point, len(root)) if i < len(root) else width[i] * point[i])
    w, derivatives, stretch, d_log_jacobian = constrain(x, bounds)
    return w, total + stretch, derivatives, d_log_jacobian, jacobians, d_log_dets


@routine(types.Tuple((types.float64, writes(1))), reads(1), reads(1), _MAPS, MODEL)
def _log_posterior(z: np.ndarray, d_custom: np.ndarray, maps: Any, model: Any) -> tuple[float, np.ndarray]:
    w, total, derivatives, d_log_jacobian, jacobians, d_log_dets = _forward(z, maps)
    value, d_w = log_density(w, d_custom, model)
    root, width, gradient = maps[2], maps[3], np.zeros(len(z))
    for i in range(len(z)):
        d_x = d_w[i] * derivatives[i] + d_log_jacobian[i]
        if i < len(root):
            add(gradient, root[i], d_x, len(root))
        else:
            gradient[i] = width[i] * d_x
    for k in range(len(d_log_dets)):
        outer, gradient = gradient, np.zeros(len(z))
        gradient[0] = d_log_dets[k]
        for i in range(len(z)):
            add(gradient, jacobians[k, i], outer[i], len(z))
    return value + total, gradient


@dataclass(frozen=True, eq=False)
class Transport:
    """An exact change of variables: z goes through the ridges, the last first, then to mode + root z, then the bounds.

    `root` covers the first coordinates only, and the bounds's softness scales the rest.
    """

    density: Density
    bounds: SoftBounds
    mode: np.ndarray
    root: np.ndarray
    ridges: tuple[Ridge, ...] = ()

    @functools.cached_property
    def _maps(self) -> tuple[np.ndarray, ...]:
        stacks = zip(*self.ridges, strict=True) if self.ridges else [np.empty((0,) * ndim) for ndim in (5, 4, 2)]
        return tuple(
            map(np.ascontiguousarray, (self.bounds.table, self.mode, self.root, self.bounds.softness, *stacks))
        )

    def standardised(self, z: np.ndarray) -> np.ndarray:
        return _forward(self.density.checked(z), self._maps)[0]

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        return self.density.space.restore(self.standardised(z))

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior density of z, up to a constant, and its gradient."""
        density = self.density
        custom, d_custom = density.custom_priors(self.standardised(z)) if density.space.custom else density.no_custom
        value, gradient = _log_posterior(density.checked(z), d_custom, self._maps, density.models["nuts"])
        return value + custom, gradient
