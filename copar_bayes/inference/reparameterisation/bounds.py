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
    w, derivatives, total, d_log_jacobian = np.empty(len(x)), np.empty(len(x)), 0.0, np.empty(len(x))
    for i in range(len(x)):
        lower, upper, softness, share, mean, sd = table[i]
        below, above = np.logaddexp(0.0, (lower - x[i]) / softness), np.logaddexp(0.0, (x[i] - upper) / softness)
        low, high = np.exp(-below), np.exp(-above)
        w[i], derivatives[i], d_log_jacobian[i] = (
            x[i] + softness * (below - above),
            low + high - 1,
            (high - low) / softness,
        )
        total -= below + above
        if share:
            value = np.tanh(w[i])
            rest = 1 - value * value
            d_log_jacobian[i] -= 2 * value * derivatives[i]
            w[i], derivatives[i], total = (value - mean) / sd, derivatives[i] * rest / sd, total + np.log(rest)
    return w, derivatives, total, d_log_jacobian


class SoftBounds:
    """The map from an unbounded x to standardised coordinates, as a `table` for `constrain`.

    A bound is approached softly, over a distance `softness`, and further inside the map does not feel it: a logit
    would bend a posterior that is nowhere near a bound.
    """

    def __init__(self, space: Space, softness: np.ndarray, near: np.ndarray) -> None:
        """`softness` is in standardised units at the standardised point `near`."""
        shares = np.array([one.group in _SHARES for one in space.parameters])

        def opened(w: np.ndarray) -> np.ndarray:
            y = w.copy()
            y[shares] = np.arctanh(space.mean[shares] + space.sd[shares] * w[shares])
            return y

        edges = np.array([opened(edge) for edge in space.bounds])
        low, high = (opened(np.clip(near + side * softness, *space.bounds)) for side in (-1, 1))
        self.softness = np.minimum((high - low) / 2, np.where(shares, 0.5, np.inf))
        self.start = np.clip(opened(near), *(edges + np.array([[0.1], [-0.1]]) * self.softness))
        self.table = np.column_stack([*edges, self.softness, shares, space.mean, space.sd]).copy(order="C")
