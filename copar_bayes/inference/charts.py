"""The posterior on the whole real line, one coordinate at a time."""

from __future__ import annotations

import numpy as np

from copar_bayes.inference.density import Density

# Groups that end at 1, where the likelihood steepens. Their inverse hyperbolic tangent has an even scale.
_SHARES = ("tau", "skewness", "garch_memory")


class Chart:
    """The map from an unbounded x to standardised coordinates, and the log posterior of x.

    A bound is approached softly, over a distance `softness`, and further inside the map does not feel it: a logit
    would bend a posterior that is nowhere near a bound.
    """

    def __init__(self, density: Density, softness: np.ndarray, near: np.ndarray) -> None:
        """`softness` is in standardised units at the standardised point `near`."""
        self._density, space = density, density.space
        self._shares = np.flatnonzero([one.group in _SHARES for one in space.coordinates])
        self._mean, self._sd = space.mean[self._shares], space.sd[self._shares]
        self._edges = np.array([self._opened(edge) for edge in space.bounds])
        low, high = (self._opened(np.clip(near + side * softness, *space.bounds)) for side in (-1, 1))
        self.softness = np.minimum((high - low) / 2, np.where(np.isin(np.arange(len(near)), self._shares), 0.5, np.inf))
        self.start = np.clip(self._opened(near), *(self._edges + np.array([[0.1], [-0.1]]) * self.softness))
        self._outward = np.array([[-1.0], [1.0]]) / self.softness

    def _opened(self, w: np.ndarray) -> np.ndarray:
        y = w.copy()
        y[self._shares] = np.arctanh(self._mean + self._sd * w[self._shares])
        return y

    def _map(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        beyond = np.logaddexp(0.0, (x - self._edges) * self._outward)
        w = x + self.softness * (beyond[0] - beyond[1])
        shares = np.tanh(w[self._shares])
        w[self._shares] = (shares - self._mean) / self._sd
        return w, beyond, shares

    def standardised(self, x: np.ndarray) -> np.ndarray:
        return self._map(x)[0]

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        w, beyond, shares = self._map(x)
        value, gradient = self._density(w, "nuts")
        rest = 1 - shares * shares
        gradient[self._shares] = gradient[self._shares] * rest / self._sd - 2 * shares
        low, high = np.exp(-beyond)
        return value + np.log(rest).sum() - beyond.sum(), gradient * (low + high - 1) + (high - low) / self.softness
