"""The ways in which a column departs from a continuous distribution: point masses, rounding and few levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_SAME = 1e-9  # of the data's range: differences of rounded values are equal only up to floating-point error
_FEWEST_TIED = 6
_STANDS_OUT = 3  # a point mass is this many times as common as its neighbours; rounding alone ties all about equally
_CHANCE = 2.5  # standard errors of the difference between two counts
_FEW_LEVELS = 15
_ROWS_PER_LEVEL = 5
_ROWS_PER_GRID_LEVEL = 3
_HEAVY_PILE = 0.15
# With half of the rows on one value, the Student-t likelihood is unbounded as its scale shrinks.
_COLLAPSING_SHARE = 0.45
_TIED_ERRORS = 0.05  # the share of rows on one value from which a margin's scale needs a lower bound
# With 3/4 of the rows unchanged, a Student-t copula's likelihood is unbounded as tau nears 1.
_COLLAPSING_UNCHANGED = 2 / 3


@dataclass(frozen=True, eq=False)
class Ties:
    """The repeated values of one column. Make one with `describe_ties`.

    Attributes
    ----------
    levels, counts : numpy.ndarray
        The distinct values in rising order, and how often each occurs.
    resolution : float
        The step of the grid to which the values are rounded, or 0 if there is none.
    unchanged : float
        The share of rows that equal the row before.
    longest_run : int
        The most rows in a row that are equal.
    """

    levels: np.ndarray
    counts: np.ndarray
    resolution: float
    unchanged: float
    longest_run: int

    @property
    def value(self) -> float:
        """The most common value."""
        return float(self.levels[self.counts.argmax()])

    @property
    def share(self) -> float:
        """The share of rows on the most common value, or 0 if they are too few to count as a tie."""
        most = self.counts.max()
        return float(most / self.counts.sum()) if most >= _FEWEST_TIED else 0.0

    @property
    def tied_share(self) -> float:
        """The share of rows on the most common value, if they are enough to pull a scale towards zero, or else 0."""
        most = self.counts.max(initial=0)
        enough = most >= max(3, _TIED_ERRORS * self.counts.sum()) and self.levels.size > 1
        return float(most / self.counts.sum()) if enough else 0.0

    @property
    def least_scale(self) -> float:
        """A lower bound for a scale, so that it cannot collapse onto the most common value.

        It is half the distance from that value within which lie about as many other rows as are tied. For rounded data
        that is half a step.
        """
        if not self.tied_share:
            return 0.0
        distances = np.repeat(np.abs(self.levels - self.value), self.counts)
        return 0.5 * float(np.quantile(distances[distances > 0], min(self.tied_share, 0.5)))

    @property
    def masses(self) -> np.ndarray:
        """Which levels are point masses: far more common than the levels beside them."""
        padded = np.pad(self.counts, 1)
        neighbours = np.maximum(padded[:-2], padded[2:])
        # On a grid every level repeats, and in a short sample one may stand out by chance.
        chance = _CHANCE * np.sqrt(self.counts + neighbours) if self.resolution else 0.0
        return (self.counts >= _FEWEST_TIED) & (self.counts > np.maximum(_STANDS_OUT * neighbours, neighbours + chance))

    @property
    def mass_share(self) -> float:
        """The share of rows on the most common value if that is a point mass, or else 0."""
        return self.share if self.masses[self.counts.argmax()] else 0.0

    @property
    def pile(self) -> int | None:
        """The place among the levels of a heavy point mass on the floor (0) or the ceiling (-1), as of dry days."""
        end = 0 if self.counts[0] >= self.counts[-1] else -1
        return end if self.masses[end] and self.counts[end] > _HEAVY_PILE * self.counts.sum() else None

    @property
    def dominant(self) -> bool:
        """Whether one value is so common that a heavy-tailed margin would collapse onto it."""
        return self.share > _COLLAPSING_SHARE

    @property
    def sticky(self) -> bool:
        """Whether so many rows are unchanged that a serial copula would collapse onto its diagonal."""
        return self.unchanged > _COLLAPSING_UNCHANGED

    @property
    def few_levels(self) -> bool:
        """Whether the column takes a handful of values again and again, as small counts and ratings do."""
        return bool(self.levels.size <= _FEW_LEVELS and self.counts.sum() >= _ROWS_PER_LEVEL * self.levels.size)

    @property
    def discrete(self) -> bool:
        """Whether the column has few levels, or is rounded so coarsely that most of its values repeat."""
        return self.few_levels or bool(self.resolution and self.counts.sum() >= _ROWS_PER_GRID_LEVEL * self.levels.size)


def describe_ties(column: ArrayLike) -> Ties:
    """The ties among the finite values of a column in time order."""
    values = np.asarray(column, dtype=float).ravel()
    values = values[np.isfinite(values)]
    if not values.size:
        return Ties(values, np.empty(0, int), 0.0, 0.0, 0)
    tolerance = _SAME * np.ptp(np.quantile(np.unique(values), [0.05, 0.95]))
    ordered = np.sort(values)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > tolerance)
    counts = np.diff(starts, append=ordered.size)
    levels = ordered[starts + counts // 2]
    moves = np.flatnonzero(np.abs(np.diff(values)) > tolerance)
    unchanged = 1 - moves.size / max(values.size - 1, 1)
    longest_run = int(np.diff(moves, prepend=-1, append=values.size - 1).max())
    return Ties(levels, counts, _resolution(levels), unchanged, longest_run)


def _resolution(levels: np.ndarray) -> float:
    """The smallest gap between levels, if the other small gaps are whole multiples of it."""
    gaps = np.diff(levels)
    if not gaps.size:
        return 0.0
    multiples = gaps / gaps.min()
    small = multiples[multiples < 100]  # larger ones magnify the error in the smallest gap
    on_grid = small.size >= gaps.size / 2 and np.abs(small - small.round()).max() < 0.01
    return float(gaps.min()) if on_grid else 0.0
