"""The posterior in the sampler's coordinates z, as one compiled call, so that chains do not wait for the GIL."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import reads, routine, writes
from copar_bayes._kernels.rows import add, dot
from copar_bayes.inference.density import MODEL, Density, log_density
from copar_bayes.inference.reparameterisation.bounds import SoftBounds, constrain
from copar_bayes.inference.reparameterisation.refinement import NO_REFINEMENT, learn, refine, refine_adjoint
from copar_bayes.inference.reparameterisation.ridges import Ridge, follow

_MAPS = types.Tuple((reads(2), reads(1), reads(2), reads(1), reads(5), reads(4), reads(2), reads(2)))
_TAPE = types.Tuple((writes(1), types.float64, writes(1), writes(1), writes(3), writes(1), writes(2)))


@routine(_TAPE, reads(1), _MAPS, brief=True)
def _forward(z: np.ndarray, maps: tuple[np.ndarray, ...]) -> tuple[Any, ...]:
    """The standardised point, the log determinant of the whole map, and the derivatives that the gradient needs."""
    bounds, mode, root, width, cubics, diagonals, leads, refinement = maps
    point, total, tape = refine(z, refinement)
    jacobians = np.empty((len(leads), len(z), len(z)))
    d_log_dets = np.empty(len(leads))
    for k in range(len(leads) - 1, -1, -1):
        point, log_det, d_log_dets[k] = follow(point, cubics[k], diagonals[k], leads[k], jacobians[k])
        total += log_det
    x = np.empty(len(z))
    for i in range(len(z)):
        x[i] = mode[i] + (dot(root[i], point, len(root)) if i < len(root) else width[i] * point[i])
    w, derivatives, log_det, d_log_jacobian = constrain(x, bounds)
    return w, total + log_det, derivatives, d_log_jacobian, jacobians, d_log_dets, tape


@routine(types.Tuple((types.float64, writes(1))), reads(1), reads(1), _MAPS, MODEL)
def _log_posterior(z: np.ndarray, d_symbolic: np.ndarray, maps: Any, model: Any) -> tuple[float, np.ndarray]:
    w, total, derivatives, d_log_jacobian, jacobians, d_log_dets, tape = _forward(z, maps)
    value, d_w = log_density(w, d_symbolic, model)
    _, _, root, width, _, _, _, refinement = maps
    gradient = np.zeros(len(z))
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
    return value + total, refine_adjoint(gradient, refinement, tape)


@dataclass(frozen=True, eq=False)
class Transport:
    """An exact change of variables: the refinement, the ridges from last to first, mode + root z, then the bounds.

    `root` may leave out the latent cells, which come last. Each of those is then only scaled, by `bounds.softness`.
    """

    density: Density
    bounds: SoftBounds
    mode: np.ndarray
    root: np.ndarray
    ridges: tuple[Ridge, ...] = ()
    refinement: np.ndarray = dataclasses.field(default_factory=lambda: NO_REFINEMENT)

    @functools.cached_property
    def _maps(self) -> tuple[np.ndarray, ...]:
        ridges = zip(*self.ridges, strict=True) if self.ridges else [np.empty((0,) * ndim) for ndim in (5, 4, 2)]
        parts = self.bounds.table, self.mode, self.root, self.bounds.softness, *ridges, self.refinement
        return tuple(map(np.ascontiguousarray, parts))

    def standardised(self, z: np.ndarray) -> np.ndarray:
        """The standardised parameters at z."""
        return _forward(self.density.checked(z), self._maps)[0]

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        """The parameters at z."""
        return self.density.space.restore(self.standardised(z))

    def whitened(self, draws: np.ndarray) -> np.ndarray:
        """The z of draws of the parameters, one to a row, before any refinement is added."""
        offsets = self.bounds.unconstrain(self.density.space.standardise(draws)) - self.mode
        dense = len(self.root)
        leading = np.linalg.solve(self.root, offsets[:, :dense].T).T
        z = np.c_[leading, offsets[:, dense:] / self.bounds.softness[dense:]]
        for ridge in self.ridges:
            z = ridge.inverse(z)
        return z

    def refined(self, draws: np.ndarray) -> Transport:
        """This change of variables, with its refinement learnt afresh from draws of z, one to a row."""
        plain = dataclasses.replace(self, refinement=NO_REFINEMENT)
        points = np.array([refine(self.density.checked(z), self.refinement)[0] for z in draws])
        gradients = np.array([plain(point)[1] for point in points])
        dense = len(self.root)
        return dataclasses.replace(self, refinement=learn(points[:, :dense], gradients[:, :dense]))

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior density of z, up to a constant, and its gradient."""
        density = self.density
        symbolic, d_symbolic = density.symbolic(self.standardised(z)) if density.symbolic_terms else density.no_terms
        value, gradient = _log_posterior(density.checked(z), d_symbolic, self._maps, density.model("nuts"))
        return value + symbolic, gradient
