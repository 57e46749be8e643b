"""Check what is asked of a tail, and warn of means, quantiles and shortfalls that the paths cannot support."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from copar_bayes import errors

_LARGEST_ERROR = 0.1  # the standard error of a shortfall, as a share of its distance from the median
_HEAVIEST_TAIL = 0.45  # an extreme value index: a little below 0.5, from which the variance is infinite
_FAR_TAIL = 0.051  # the largest share of the paths on which that index can be estimated


def not_a_confidence_level(q: float) -> str:
    return f"q is the probability in the bad tail. For the {q:.4g} level, pass q={1 - q:.4g}."


def check_tail_probability(q: Any) -> float:
    """Return the `q` of a value at risk as a float, or raise unless it is at most a half."""
    if errors.check_probability("q", q, 0.05) > 0.5:
        raise ValueError(not_a_confidence_level(q))
    return float(q)


def tail_sign(tail: str) -> int:
    """The factor that makes the bad tail the lower one."""
    errors.check_choice("tail", tail, ("lower", "upper"))
    return 1 if tail == "lower" else -1


def warn_if_too_few(level: float, paths: float, least: int = 5, share: float = 1.0) -> bool:
    """Warn, and return True, if fewer than `least` of so many independent paths lie beyond a quantile.

    They are this `share` of the paths that were drawn.
    """
    tail = min(level, 1 - level)
    if few := tail * paths < least - 1e-6:
        needed = math.ceil(round(20 / tail / share, 3))
        errors.warn(
            f"The {paths:,.0f} paths are too few for a tail probability of {tail:.3g}, so the most extreme of them "
            f"decide the result. Forecast with draws={needed} or more, or use a milder level."
        )
    return few


def warn_if_unsteady(worst: np.ndarray, totals: np.ndarray) -> None:
    """Warn if the mean of `worst`, the lowest totals, has a large standard error, or if their tail is very heavy."""
    depths = np.quantile(totals, 0.5) - worst
    if depths.min() <= 0:  # the tail reaches the median, and is measured from the other end
        depths = np.quantile(totals, 0.99) - worst
    noisy = depths.std() > _LARGEST_ERROR * depths.mean() * math.sqrt(len(depths))
    far = len(worst) <= _FAR_TAIL * len(totals) and depths.min() > 0
    if noisy or (far and np.log(depths / depths.min()).mean() > _HEAVIEST_TAIL):  # Hill's estimate
        errors.warn(
            "A few extreme paths decide the shortfall, so it will change much with the seed. A heavy-tailed margin may "
            "have none, above all under a logarithm. Use value_at_risk, or see whether more draws settle it."
        )


def warn_if_wild(values: np.ndarray, columns: Sequence[Any]) -> None:
    """Warn if a few paths, by (path, step, series), decide a mean. A pinned cell has no spread, and does not count."""
    first, third = np.quantile(values, [0.25, 0.75], axis=0)
    wild = (third > first) & (values.std(axis=0) > 10 * (third - first))
    if len(values) >= 100 and wild.any():
        errors.warn(
            f"A few extreme paths decide the mean of {columns[int(wild.any(axis=0).argmax())]!r}, which a heavy-tailed "
            "margin may not even have, above all with GARCH. Use the median and the interval."
        )
