"""A backtest's value at risk and expected shortfall, from the quantiles that it stores, and their tests."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from copar_bayes.backtesting import significance

SMALLEST_TAIL = 1e-4
_LOWER = np.r_[1e-6, 1e-5, SMALLEST_TAIL, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.015, 0.025, 0.05, 0.1, 0.2, 0.35]
# The quantiles that are stored. Those between are linear in the normal score, which is exact for a normal forecast.
LEVELS = np.r_[_LOWER, 0.5, 1 - _LOWER[::-1]]
_SCORES = ndtri(LEVELS)
_SHARES = (np.arange(500) + 0.5) / 500  # of the tail: the levels whose quantiles a shortfall averages
_ZONES = {"green": 0.95, "yellow": 0.9999, "red": math.inf}  # the binomial cdf at which each of Basel's zones ends


class Tail(NamedTuple):
    """One model's forecasts of one series, by origin, with NaN where they are not scored."""

    actual: np.ndarray
    value_at_risk: np.ndarray
    shortfall: np.ndarray
    exception: np.ndarray  # 1 if the actual value is beyond the value at risk, or else 0
    depth: np.ndarray  # the share of the tail's probability that it is beyond

    @classmethod
    def of(cls, actual: np.ndarray, quantiles: np.ndarray, q: float, sign: int) -> Tail:
        """From quantiles by (origin, one of `LEVELS`). A `sign` of -1 takes the upper tail."""
        scores = ndtri(q * np.r_[1.0, _SHARES])
        found = np.full((len(actual), 5), np.nan)
        for origin in np.flatnonzero(np.isfinite(actual)):
            value, own = sign * actual[origin], sign * quantiles[origin, ::sign]
            beyond = np.interp(scores, _SCORES, own)
            exception = value < beyond[0]
            depth = 1 - ndtr(np.interp(value, own, _SCORES, left=-np.inf)) / q if exception else 0.0
            found[origin] = actual[origin], sign * beyond[0], sign * beyond[1:].mean(), exception, depth
        return cls(*found.T)

    def check(self, q: float, step: int) -> dict[str, Any]:
        """A row of `Backtest.check_value_at_risk`."""
        missed = self.exception == 1
        n, count = int(np.isfinite(self.actual).sum()), int(missed.sum())
        coverage = significance.coverage_tests(self.exception, q, step)[1]
        shortfall = [shortfall_pvalue(one, q) for one in significance.without_overlap(self.depth, step)]
        return {
            "n": n,
            "exceptions": count,
            "expected": n * q,
            "rate": count / n if n else math.nan,
            "zone": zone(count, n, q) if n and step == 1 else None,
            **{f"{test}_pvalue": pvalue for test, pvalue in zip(significance.COVERAGE_TESTS, coverage, strict=True)},
            "forecast_shortfall": self.shortfall[missed].mean() if count else math.nan,
            "actual_shortfall": self.actual[missed].mean() if count else math.nan,
            "shortfall_pvalue": min(len(shortfall) * min(shortfall), 1.0) if n else math.nan,
        }


def zone(exceptions: int, n: int, q: float) -> str:
    """Basel's traffic light. A record without exceptions is green, however short it is."""
    probability = stats.binom.cdf(exceptions, n, q) if exceptions else 0.0
    return next(name for name, end in _ZONES.items() if probability < end)


def shortfall_pvalue(depths: np.ndarray, q: float) -> float:
    """The probability that right forecasts, without overlap, give at least this sum of depths.

    The number of their exceptions is binomial, and the depth of each is uniform. The chance that k uniform values add
    up to x or more follows from those of k - 1 at x and at x - 1, as for any B-spline.
    """
    total, n = depths.sum(), len(depths)
    if total <= 0:
        return 1.0
    x = total - np.arange(math.ceil(total) + 1)
    above, pvalue = (x <= 0).astype(float), 0.0
    for k, probability in enumerate(np.trim_zeros(stats.binom.pmf(np.arange(1, n + 1), n, q), "b"), 1):
        above[:-1] = (x[:-1] * above[:-1] + (k - x[:-1]) * above[1:]) / k
        pvalue += probability * above[0]
    return pvalue
