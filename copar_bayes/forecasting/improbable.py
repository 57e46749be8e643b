"""Warn of recent rows and pinned values that the model finds wildly improbable.

A value is judged by its normal score under the model's forecast of it. Heavy tails give even a misplaced decimal point
a modest score, above all once they are fitted to it. So it is also judged by its distance from that forecast's median,
in robust standard deviations, which come from the forecast's 10%, 50% and 90% quantiles.
"""

from __future__ import annotations

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from copar_bayes import errors
from copar_bayes.data.series import SeriesData
from copar_bayes.data.times import describe_row
from copar_bayes.families.margins import EMPIRICAL
from copar_bayes.forecasting.origin import Origin
from copar_bayes.process.process import Paths, Process

_RECENT_ROWS = 6
_MOST_RECENT_ROWS = 24  # each takes a simulation of its own, in every forecast
_LARGEST_SCORE = 6.0  # a probability of 1e-9
_LARGEST_DISTANCE = 10.0
# A moving scale adapts to a break. So for a final run of three or more rows, both thresholds fall by these factors.
_SHARES_IN_A_BREAK = np.array([0.75, 0.6])[:, None, None]
_DECILE = 1.2816  # the normal score of 0.9
_PATHS = 65  # from which deciles are read


def recent_rows(order: int) -> int:
    """How many last rows are checked."""
    return min(max(_RECENT_ROWS, order), _MOST_RECENT_ROWS)


@functools.lru_cache(maxsize=4)
def _even_noise(*shape: int) -> np.ndarray:
    """A Latin hypercube of normal quantiles, the same in every call, so that a forecast's generator is left alone."""
    grid = [NormalDist().inv_cdf((i + 0.5) / _PATHS) for i in range(_PATHS)]
    return np.random.default_rng(0).permuted(np.multiply.outer(grid, np.ones(shape)), axis=0)


def _evenly(origin: Origin, noise: np.ndarray, pins: np.ndarray | None = None, *, carry: bool = False) -> Paths:
    """Paths from evenly spaced parameter draws."""
    return origin.paths(np.arange(len(noise)) * len(origin.thetas) // len(noise), noise, pins, carry=carry)


def _distances(process: Process, values: np.ndarray, paths: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Robust z-scores of `values` against the simulated `paths`, after any logarithm. `earlier` are past data."""
    deciles = np.sort(paths, axis=0)[[_PATHS // 10, _PATHS // 2, -1 - _PATHS // 10]]
    with np.errstate(all="ignore"):
        values, (low, median, high) = process.logs(values), process.logs(deciles)
        sd = np.where(values > median, high - median, median - low) / _DECILE
        for j in (j for j, one in enumerate(process.marginals) if one.family.name == EMPIRICAL or one.coarse):
            known = process.logs(earlier)[np.isfinite(earlier[:, j]), j]  # ties can make its deciles equal
            known = np.diff(known) if process.marginals[j].differenced else known
            sd[:, j] = np.maximum(sd[:, j], (known.std() if len(known) else 0.0) or np.inf)
        return (values - median) / sd


class LastRows(NamedTuple):
    """The outlier check of recent rows. `origin` is the state just before `row`, at the posterior mean."""

    process: Process
    origin: Origin
    row: int

    def warn(self, history: SeriesData, training: SeriesData) -> LastRows:
        """Warn of outliers, and return a checkpoint at the first row checked, for `extend` to reuse."""
        process, m = self.process, len(history.columns)
        first = max(len(history) - recent_rows(process.order), self.row + max(process.skip - self.origin.elapsed, 0))
        rows = history.values[first:]
        before = now = self.origin.filter(history.values[self.row : first])
        scores, values = np.empty(rows.shape), np.empty((_PATHS, *rows.shape))
        # Empty cells are filled in many ways, and a later value takes the mildest of its scores.
        fillings = _even_noise(len(rows) + 1, m)[: _PATHS if np.isnan(rows).any() else 1, 1:]
        for t, row in enumerate(rows):
            values[:, t] = _evenly(now, _even_noise(1, m)).values[:, 0]
            seen = _evenly(now, fillings[:, t : t + 1], row[None], carry=True)
            scores[t] = seen.scores[np.abs(seen.scores[:, 0]).argmin(axis=0), 0, np.arange(m)]
            now = now.after(np.zeros(len(fillings), int), seen)
        if len(rows):
            distances = _distances(process, rows, values, training.values[:-_RECENT_ROWS])
            # A gap that began before these rows has only medians, so the value that ends it is not judged.
            in_gap = np.logical_and.accumulate(np.isnan(history.values[max(first - 1, 0) :]))
            skipped = np.isnan(rows) | np.vstack([np.zeros(m, bool), in_gap[:-1]])[-len(rows) :]
            warn_of_scores(history, *np.where(skipped, 0.0, [scores, distances]))
        return LastRows(process, before, first)


def warn_of_scores(history: SeriesData, scores: np.ndarray, distances: np.ndarray | float = 0.0) -> None:
    """Name the first of the last cells that is improbable alone, or that begins a run that errs to one side."""
    sizes = np.stack(np.broadcast_arrays(scores / _LARGEST_SCORE, distances / _LARGEST_DISTANCE))
    first = len(history) - len(scores)
    sizes = np.clip(np.nan_to_num(sizes), -100, 100)
    least = max(1.0, np.abs(sizes).max() / 4)  # so that a mild outlier is not named in place of a later gross one
    for last in range(len(scores)):
        both = np.abs(sizes[:, last::-1].cumsum(axis=1)) / np.sqrt(np.arange(1, last + 2))[:, None]
        runs = both.max(axis=0)
        if last == len(scores) - 1:
            runs[2:] = np.maximum(runs[2:], (both[:, 2:] / _SHARES_IN_A_BREAK).min(axis=0))
        for back, j in np.argwhere(runs > least)[:1]:
            row = first + last - back
            errors.warn(
                f"The last rows do not fit the model: {history.columns[j]!r} is {history.values[row, j]:g} at "
                f"{describe_row(history.index, row)}, which is wildly improbable after the rows before it"
                f"{', together with the values that follow' * bool(back)}. Check it for a slip or a change of units. "
                "If it is right, the series has had a shock or a break, and the forecast may be far off.",
                errors.DataWarning,
            )
            return


def warn_of_pins(process: Process, origin: Origin, pins: SeriesData, training: SeriesData) -> None:
    """Check each pin against the forecast without pins, and against its forecast given the pins before it."""
    origin, lead = origin.spaced(_PATHS), origin.lead
    cells = np.vstack([lead, pins.values])
    noise = _even_noise(*cells.shape)
    free = _evenly(origin, noise, np.vstack([lead, np.full_like(pins.values, np.nan)])).values[:, len(lead) :]
    distances = _distances(process, pins.values, free, training.values)
    scores = np.abs(_evenly(origin, noise, cells).scores[:, len(lead) :]).min(axis=0)
    far = np.abs(distances) > _LARGEST_DISTANCE
    for step, j in np.argwhere(far if far.any() else scores > _LARGEST_SCORE)[:1]:
        errors.warn(
            f"given pins {pins.columns[j]!r} at {pins.values[step, j]:.4g}, far outside what the model expects at step "
            f"{step + 1}. Check that it is in the data's own units, and not a rate or a change in place of a level.",
            errors.DataWarning,
        )
