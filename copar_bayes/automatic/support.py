"""What a series' values say of those that it can take: whether it has a bound or a point mass, and may be a count."""

from __future__ import annotations

import math

import numpy as np

from copar_bayes.data.support import Bounds, not_counts
from copar_bayes.data.ties import describe_ties

_FEWEST_ZEROS = 3  # that make a floor. Fewer may be a series of either sign, rounded or started at zero
_CROWDED = 0.05  # values crowd towards zero if this share lies within this many standard deviations of it
_FEWEST_SPELLS = 5  # separate visits to a floor, ceiling or peg that make it a point mass
_MOSTLY_UNCHANGED = 0.6  # the share of unchanged rows above which the changes are modelled
_NEAR_ZERO = 10  # steps of its rounding. A series that has come so near may reach zero, which has no logarithm
_NEAR_FLOOR = 0.1  # the same as a share of its median, if zero is known to be a bound
_LARGE_COUNT = 200  # above this median, a count stays continuous, and can have a moving scale
_LARGEST_COUNT = 1e6


def _keeps_returning(values: np.ndarray, point: float) -> bool:
    on_it = np.isclose(values, point, rtol=1e-9, atol=0)
    return bool(np.count_nonzero(on_it[1:] & ~on_it[:-1]) >= _FEWEST_SPELLS)


def found_bounds(values: np.ndarray) -> Bounds:
    """A floor at zero if the series rests there, and any other end on which it piles up again and again."""
    floored = values.min() == 0 and np.count_nonzero(values == 0) >= _FEWEST_ZEROS
    if not not_counts(values).any():  # whole numbers that crowd towards zero are counts, unlike degrees of frost
        crowded = may_reach_zero(values, Bounds()) and np.quantile(values, _CROWDED) < _CROWDED * values.std()
        floored = values.min() == 0 or crowded
    ends = list(Bounds(0.0) if floored else Bounds())
    ties = describe_ties(values[values > ends[0]])
    if ties.pile is not None and not (floored and ties.pile == 0):
        end = float(np.sort(values)[ties.pile])
        ends[ties.pile] = end if _keeps_returning(values, end) else ends[ties.pile]
    return Bounds(*ends)


def may_reach_zero(values: np.ndarray, bounds: Bounds) -> bool:
    near = max(
        (_NEAR_ZERO + 0.5) * describe_ties(values).resolution, _NEAR_FLOOR * np.median(values) * (bounds.lower == 0)
    )
    return bool(values.min() <= near)


def may_be_count(values: np.ndarray) -> bool:
    """Whether a margin of counts is worth trying. It cannot describe less variance than a Poisson's, as of ratings."""
    if not_counts(values).any() or values.max() > _LARGEST_COUNT or np.gcd.reduce(values.astype(int)) != 1:
        return False
    dispersed = values.var() > values.mean() * (1 - 3 * math.sqrt(2 / len(values)))
    return bool(dispersed and np.median(values) <= _LARGE_COUNT)


def for_point_mass(values: np.ndarray, bounds: Bounds) -> tuple[str | None, ...]:
    """The transforms under which a series has a point mass that no bound explains, the best first.

    It then needs the empirical margin.
    """
    every, inside = describe_ties(values), describe_ties(values[~bounds.reached(values)])
    if not inside.levels.size or (every.few_levels and every.levels[0] == 0 and _keeps_returning(values, 0.0)):
        return (None,)
    if inside.dominant and inside.mass_share and _keeps_returning(values, inside.value):
        return (None,)
    if inside.unchanged > _MOSTLY_UNCHANGED and not every.few_levels:
        return ("diff",) if may_reach_zero(values, bounds) else ("log_diff", "diff")
    return ()
