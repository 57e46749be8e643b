"""Removing the bounds of each coordinate, so that the sampler can move on the whole real line."""

from __future__ import annotations

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import reads, routine, writes
from copar_bayes.inference.density import Space

# The scale on which a parameter is bounded: its standardised form, or its own value, or that value's atanh.
_STANDARDISED, _UNLOGGED, _ATANH = range(3)
_SCALES = {
    # The likelihood is more sharply curved in these parameters as they approach 1, and atanh evens that out.
    **dict.fromkeys(("tau", "skewness", "garch_memory"), _ATANH),
    # The data determine the sum of a level's gain and momentum. That ridge is straight, and a log would bend it.
    "level_gain": _UNLOGGED,
}


@routine(types.Tuple((writes(1), writes(1), types.float64, writes(1))), reads(1), reads(2))
def constrain(x: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """The standardised point, its derivatives in x, the log Jacobian up to a constant, and the gradient of that."""
    w = np.empty(len(x))
    derivatives = np.empty(len(x))
    d_log_jacobian = np.empty(len(x))
    total = 0.0
    for i in range(len(x)):
        lower, upper, softness, scale, mean, sd = table[i]
        if lower == -np.inf and upper == np.inf:  # as for each of what may be thousands of latent cells
            w[i], derivatives[i], d_log_jacobian[i] = x[i], 1.0, 0.0
            continue
        below, above = np.logaddexp(0.0, (lower - x[i]) / softness), np.logaddexp(0.0, (x[i] - upper) / softness)
        low, high = np.exp(-below), np.exp(-above)
        w[i] = x[i] + softness * (below - above)
        derivatives[i] = low + high - 1
        d_log_jacobian[i] = (high - low) / softness
        total -= below + above
        if scale == _ATANH:
            value = np.tanh(w[i])
            rest = 1 - value * value
            d_log_jacobian[i] -= 2 * value * derivatives[i]
            w[i] = (value - mean) / sd
            derivatives[i] *= rest / sd
            total += np.log(rest)
        elif scale == _UNLOGGED:
            value = w[i]
            d_log_jacobian[i] -= derivatives[i] / value
            w[i] = (np.log(value) - mean) / sd
            derivatives[i] /= value * sd
            total -= np.log(value)
    return w, derivatives, total, d_log_jacobian


class SoftBounds:
    """The map from an unbounded x to standardised coordinates, as a `table` for `constrain`.

    The map is a softplus within about `softness` of a bound, and linear further inside. A logit would distort the
    posterior even where it is far from both bounds.
    """

    def __init__(self, space: Space, softness: np.ndarray, near: np.ndarray) -> None:
        """`softness` is in standardised units at the standardised point `near`."""
        self._space = space
        self._scales = np.array([_SCALES.get(one.group, _STANDARDISED) for one in space.parameters])
        self._scales[(self._scales == _UNLOGGED) & ~space.logged] = _STANDARDISED
        edges = np.array([self._rescaled(edge) for edge in space.bounds])
        low, high = (self._rescaled(np.clip(near + side * softness, *space.bounds)) for side in (-1, 1))
        self.softness = np.minimum((high - low) / 2, np.where(self._scales == _ATANH, 0.5, np.inf))
        self.start = np.clip(self._rescaled(near), edges[0] + 0.1 * self.softness, edges[1] - 0.1 * self.softness)
        self.table = np.column_stack([*edges, self.softness, self._scales, space.mean, space.sd]).copy(order="C")

    def _rescaled(self, w: np.ndarray) -> np.ndarray:
        """Standardised parameters, on the scales on which they are bounded."""
        values = self._space.restore(w)
        atanh = np.arctanh(np.where(self._scales == _ATANH, values, 0.0))
        return np.choose(self._scales, [w, values, atanh])

    def unconstrain(self, w: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`. A point on or beyond a bound is taken to be just inside it."""
        lower, upper = self.table[:, :2].T
        inset = 1e-3 * self.softness
        y = np.clip(self._rescaled(w), lower + inset, upper - inset)
        below, above = (np.log(-np.expm1(-distance / self.softness)) for distance in (y - lower, upper - y))
        return y + self.softness * (below - above)
