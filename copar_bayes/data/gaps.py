"""Where a series' empty cells lie, and stand-ins for them."""

from __future__ import annotations

import numpy as np

_FEWEST_STEPS = 5  # between known values, from which a steady spacing is believed


def known_span(values: np.ndarray) -> slice:
    """The rows from a series' first value to its last. Of a table, those from its first complete row to its last."""
    known = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    return slice(int(known.argmax()), len(known) - int(known[::-1].argmax()))


def interpolated(values: np.ndarray, *, ends: bool = True) -> np.ndarray:
    """A series with its empty cells filled in along straight lines, for choices, first guesses and baselines only.

    The cells outside its `known_span` repeat the nearest value or, without `ends`, stay empty.
    """
    known, outside = np.isfinite(values), None if ends else np.nan
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known], outside, outside)


def steady_spacing(values: np.ndarray) -> int:
    """How many rows apart a series' known values are, if always the same, as with a lower frequency. Otherwise 1."""
    steps = np.diff(np.flatnonzero(np.isfinite(values)))
    return int(steps[0]) if len(steps) >= _FEWEST_STEPS and (steps == steps[0]).all() else 1
