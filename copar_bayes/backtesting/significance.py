"""Tests on a backtest's record, as arrays by origin with NaN where a forecast was not scored.

Forecasts `step` rows ahead from origins less than `step` rows apart cover some of the same rows, so their errors are
dependent even when the model is right. Every test here allows for that.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import gammaln, xlogy

COVERAGE_TESTS = ("kupiec", "independence", "christoffersen")
_DEGREES_OF_FREEDOM = (1, 1, 2)
_MOST_EXACT = 1000  # the longest record whose null distribution is enumerated
# A longer record is enumerated too if it expects few misses, up to a number of them that it all but never reaches.
_FEW_EXPECTED, _MOST_MISSES = 50, 200
_TIE = 1e-9  # statistics that differ by less differ by rounding alone


class Difference(NamedTuple):
    """A mean difference of scores, with its count, its standard error and the two-sided p-value of zero."""

    n: int
    difference: float
    se: float
    pvalue: float


def _band_sum(values: np.ndarray, weights: np.ndarray) -> float:
    """The sum of `weights[|s - t|] * values[s] * values[t]` over all s and t less than `len(weights)` apart."""
    products = [values[lag:] @ values[: len(values) - lag] for lag in range(min(len(weights), len(values)))]
    return float(2 * weights[: len(products)] @ products - weights[0] * products[0])


def mean_difference(ours: np.ndarray, theirs: np.ndarray, step: int) -> Difference:
    """Diebold and Mariano's test of equal mean scores, with Harvey, Leybourne and Newbold's correction.

    The standard error and the p-value are NaN if a difference is infinite, or if all the forecasts overlap.
    """
    scored = ~(np.isnan(ours) | np.isnan(theirs))
    n = int(scored.sum())
    if not n:
        return Difference(0, math.nan, math.nan, math.nan)
    with np.errstate(invalid="ignore"):  # a log score can be infinite
        differences = ours - theirs
        mean = float(differences[scored].mean())
    overlap = np.ones(step)
    # The share of all pairs that do not overlap. With no origin missing it is (n + 1 - 2h + h(h - 1) / n) / n.
    correction = 1 - _band_sum(scored.astype(float), overlap) / n**2
    if correction <= 0 or not math.isfinite(mean):
        return Difference(n, mean, math.nan, math.nan)
    deviations = np.where(scored, differences - mean, 0.0)
    size = np.abs(deviations).max()
    if not size:
        return Difference(n, mean, 0.0, math.nan if mean else 1.0)
    deviations /= size  # so that the products cannot overflow
    variance = _band_sum(deviations, overlap)
    if variance <= 0:  # Bartlett's weights always give a positive variance
        variance = _band_sum(deviations, 1 - np.arange(step) / step)
    se = size * math.sqrt(variance / correction) / n
    return Difference(n, mean, se, float(2 * stats.t.sf(abs(mean) / se, n - 1)))


def rmse_difference(ours: np.ndarray, theirs: np.ndarray, step: int) -> Difference:
    """The same test of two models' squared errors, in the units of their root mean squared errors.

    The difference of two roots is the difference of their squares over their sum.
    """
    found = mean_difference(ours, theirs, step)
    if not found.n:
        return found
    total = math.sqrt(np.nanmean(ours)) + math.sqrt(np.nanmean(theirs)) or 1.0
    return found._replace(difference=found.difference / total, se=found.se / total)


def _bernoulli_maximum(ones: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """The highest log-likelihood that any probability gives to these counts."""
    return xlogy(ones, ones) + xlogy(zeros, zeros) - xlogy(ones + zeros, ones + zeros)


class _Runs(NamedTuple):
    """The sufficient statistics of a record of hits and misses. Each field may be an array, for many records."""

    misses: np.ndarray
    runs: np.ndarray  # of misses
    first: np.ndarray  # 1 if the record starts with a miss
    last: np.ndarray  # 1 if it ends with one

    def statistics(self, n: int, rate: float) -> np.ndarray:
        """The likelihood ratios of `COVERAGE_TESTS`, for records of length n that should miss at this rate."""
        hits = n - self.misses
        kupiec = _bernoulli_maximum(self.misses, hits) - self.misses * math.log(rate) - hits * math.log1p(-rate)
        miss_miss = self.misses - self.runs
        hit_miss = self.runs - self.first
        miss_hit = self.runs - self.last
        hit_hit = n - 1 - miss_miss - hit_miss - miss_hit
        markov = _bernoulli_maximum(hit_miss, hit_hit) + _bernoulli_maximum(miss_miss, miss_hit)
        independence = markov - _bernoulli_maximum(hit_miss + miss_miss, hit_hit + miss_hit)
        return np.maximum(2 * np.array([kupiec, independence, kupiec + independence]), 0.0)


def _log_splits(items: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The log of the number of ways to cut a row of items into so many parts, none of them empty."""
    with np.errstate(invalid="ignore"):
        ways = gammaln(items) - gammaln(parts) - gammaln(items - parts + 1)
    return np.where((parts > 0) & (parts <= items), ways, np.where((parts == 0) & (items == 0), 0.0, -np.inf))


class _Null(NamedTuple):
    """The exact null distribution: every possible value of `_Runs` for one length, if misses are independent."""

    misses: np.ndarray
    statistics: np.ndarray  # by (test, kind)
    probability: np.ndarray  # at the intervals' own rate
    given_misses: np.ndarray  # the probability among the records with as many misses, which is the same at any rate


@functools.lru_cache(maxsize=2)
def _null_distribution(n: int, rate: float, most: int) -> _Null:
    """Of the records of length n with at `most` so many misses."""
    misses, runs, first, last = np.ogrid[: most + 1, : min(most, (n + 1) // 2) + 1, :2, :2]
    log_ways = _log_splits(misses, runs) + _log_splits(n - misses, runs + 1 - first - last)
    possible = np.isfinite(log_ways) & (first <= runs) & (last <= runs)
    kinds = _Runs(*np.nonzero(possible))
    counts = np.arange(most + 1)
    log_records = _log_splits(np.array(n + 1), counts + 1)  # n choose each count
    given_misses = np.exp(log_ways[possible] - log_records[kinds.misses])
    probability = given_misses * stats.binom.pmf(counts, n, rate)[kinds.misses]
    return _Null(kinds.misses, kinds.statistics(n, rate), probability, given_misses)


def _independent_coverage_tests(missed: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The statistics and p-values for forecasts that do not overlap."""
    n = len(missed)
    runs = missed[0] + np.sum(missed[1:] > missed[:-1])
    statistics = _Runs(missed.sum(), runs, missed[0], missed[-1]).statistics(n, rate)
    most = n if n <= _MOST_EXACT else _MOST_MISSES
    if n > _MOST_EXACT and (n * rate > _FEW_EXPECTED or missed.sum() > most):
        return statistics, stats.chi2.sf(statistics, _DEGREES_OF_FREEDOM)
    null = _null_distribution(n, rate, most)
    # Independence says nothing of the rate, so its test takes the number of misses as given.
    weights = [null.probability, null.given_misses * (null.misses == missed.sum()), null.probability]
    return statistics, np.sum(weights, axis=1, where=null.statistics >= statistics[:, None] - _TIE)


def without_overlap(values: np.ndarray, step: int) -> list[np.ndarray]:
    """The records of every `step`-th origin, without the forecasts that were not scored. None is empty."""
    records = (values[first::step] for first in range(step))
    return [record[~np.isnan(record)] for record in records if not np.isnan(record).all()]


def coverage_tests(missed: np.ndarray, rate: float, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The statistics and p-values of `COVERAGE_TESTS`, from 1 for each miss and 0 for each hit.

    Every `step`-th origin makes a record without overlap. Each test reports the record with the smallest p-value,
    and multiplies that by the number of records, which is Bonferroni's bound.
    """
    found = [_independent_coverage_tests(record.astype(int), rate) for record in without_overlap(missed, step)]
    if not found:
        return np.full(len(COVERAGE_TESTS), np.nan), np.full(len(COVERAGE_TESTS), np.nan)
    statistics, pvalues = np.swapaxes(found, 0, 1)
    smallest = pvalues.argmin(axis=0), np.arange(len(COVERAGE_TESTS))
    return statistics[smallest], np.minimum(len(found) * pvalues[smallest], 1.0)
