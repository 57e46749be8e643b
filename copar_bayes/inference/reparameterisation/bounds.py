"""The posterior on the whole real line, one coordinate at a time."""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import reads, routine, writes
from copar_bayes.inference.density import Space

# Groups that end at 1, where the likelihood steepens. Their inverse hyperbolic tangent has an even scale.
_SHARES = ("tau", "skewness", "garch_memory")


@routine(types.Tuple((writes(1), writes(1), types.float64, writes(1))), reads(1), reads(2))
def constrain(x: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """The standardised point, its derivatives in x, the sum of their logs up to a constant, and that sum's gradient."""
    w = np.empty(len(x))
    derivatives = np.empty(len(x))
    d_log_jacobian = np.empty(len(x))
    total = 0.0
    for i in range(len(x)):
        lower, upper, softness, share, mean, sd = table[i]
        below, above = np.logaddexp(0.0, (lower - x[i]) / softness), np.logaddexp(0.0, (x[i] - upper) / softness)
        low, high = np.exp(-below), np.exp(-above)
        w[i] = x[i] + softness * (below - above)
        derivatives[i] = low + high - 1
        d_log_jacobian[i] = (high - low) / softness
        total -= below + above
        if share:
            value = np.tanh(w[i])
            rest = 1 - value * value
            d_log_jacobian[i] -= 2 * value * derivatives[i]
            w[i] = (value - mean) / sd
            derivatives[i] *= rest / sd
            total += np.log(rest)
    return w, derivatives, total, d_log_jacobian


class SoftBounds:
    """The map from an unbounded x to standardised coordinates, as a `table` for `constrain`.

    A bound is approached softly, over a distance `softness`, and further inside the map does not feel it: a logit
    would bend a posterior that is nowhere near a bound.
    """

    def __init__(self, space: Space, softness: np.ndarray, near: np.ndarray) -> None:
        """`softness` is in standardised units at the standardised point `near`."""
        self._space = space
        self._shares = np.array([one.group in _SHARES for one in space.parameters])
        edges = np.array([self._opened(edge) for edge in space.bounds])
        low, high = (self._opened(np.clip(near + side * softness, *space.bounds)) for side in (-1, 1))
        self.softness = np.minimum((high - low) / 2, np.where(self._shares, 0.5, np.inf))
        self.start = np.clip(self._opened(near), edges[0] + 0.1 * self.softness, edges[1] - 0.1 * self.softness)
        self.table = np.column_stack([*edges, self.softness, self._shares, space.mean, space.sd]).copy(order="C")

    def _opened(self, w: np.ndarray) -> np.ndarray:
        """Standardised parameters, with each share replaced by its inverse hyperbolic tangent."""
        shares = np.where(self._shares, self._space.mean + self._space.sd * w, 0.0)
        return np.where(self._shares, np.arctanh(shares), w)

    def unconstrain(self, w: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`. A point on or beyond a bound is taken to be just inside it."""
        lower, upper = self.table[:, :2].T
        inset = 1e-3 * self.softness
        y = np.clip(self._opened(w), lower + inset, upper - inset)
        below, above = (np.log(-np.expm1(-distance / self.softness)) for distance in (y - lower, upper - y))
        return y + self.softness * (below - above)
