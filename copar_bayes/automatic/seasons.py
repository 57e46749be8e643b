"""Which seasons the data have.

A season puts spikes into the periodogram, at its harmonics. They are tested against the frequencies beside them, so
that neither persistence nor a loose cycle, such as the business cycle, passes for a season.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from copar_bayes.automatic.harmonics import has_room
from copar_bayes.data.gaps import interpolated, known_span
from copar_bayes.data.regressors import least_squares, less_regressors
from copar_bayes.data.seasons import calendar_seasons, elapsed_cycles
from copar_bayes.data.times import is_dated
from copar_bayes.errors import collected_warnings
from copar_bayes.specification.request import Request, Trial, either

# The periods that are usual in rows without dates. Any other must stand out among all frequencies.
_USUAL = (4, 5, 7, 12, 24, 48, 52.18, 168, 336, 365.25)
_LEVEL = 0.005  # the chance of a false season, shared out among the series and the candidates
_HARMONICS = 24
_WANDERING = 0.9  # the lag-1 autocorrelation above which the lowest frequencies would leak into all others
_FITTED = 6  # the degrees of freedom that the neighbours lose to the autoregression that flattens them
_NESTED = 5  # a season that fits into another this many times is kept beside it, as the day is beside the week


@dataclass(frozen=True, eq=False)
class _Cycle:
    season: str | float
    elapsed: np.ndarray  # the cycles from the first row to each
    rivals: float  # among how many candidates it was picked

    @property
    def count(self) -> float:
        """The cycles in the data, which is also its place in the periodogram."""
        return float(self.elapsed[-1] * len(self.elapsed) / (len(self.elapsed) - 1))

    @property
    def places(self) -> np.ndarray:
        """Those of its first harmonics, as far as the spacing of the rows and the number of cycles can show them."""
        shown = min(len(self.elapsed) / self.count / 2 + 0.05, 2 * self.count, _HARMONICS)
        return self.count * np.arange(1, int(shown) + 1)

    @property
    def waves(self) -> np.ndarray:
        """Those harmonics, as complex columns."""
        return np.exp(2j * np.pi * np.outer(self.elapsed, self.places / self.count))

    def removed(self, series: np.ndarray) -> np.ndarray:
        waves = self.waves
        design = np.column_stack([np.ones(len(series)), waves.real, waves.imag])
        return series - design @ np.linalg.lstsq(design, series, rcond=1e-6)[0]

    def multiple(self, other: _Cycle) -> int:
        """Which harmonic of another cycle this is, as nearly as these rows can tell, or 0 if it is none."""
        times = round(self.count / other.count)
        return times if abs(self.count - times * other.count) < 0.5 else 0


def _prepared(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """A series less its regressors and with its outliers cut back. If it wanders, its changes.

    It is zero before it starts and after it ends.
    """
    span, prepared = known_span(values), np.zeros(len(values))
    values = interpolated(values[span])
    values = less_regressors(np.log(values) if values.min() > 0 else values, regressors[span])
    values = (values - values.mean()) / values.std()
    rest = np.diff(values) if np.corrcoef(values[1:], values[:-1])[0, 1] > _WANDERING else values[1:]
    bounds = np.quantile(rest, [0.01, 0.99])
    rest = np.clip(rest, *bounds) if bounds[0] < bounds[1] else rest
    prepared[span][1:] = rest - rest.mean()
    return prepared


def _periodogram(series: np.ndarray, padding: int = 1) -> np.ndarray:
    return np.abs(np.fft.rfft(series, padding * len(series), axis=0)) ** 2


def _flattening(series: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By (place, series), the reciprocal of the spectrum of a fitted autoregression, up to a factor.

    Its regressors are the last two rows, and the mean of a longer spell, which stands for a level that drifts.
    """
    spell = round(math.sqrt(len(series)))
    weights = np.column_stack([np.eye(spell, 2), np.full(spell, 1 / spell)])  # by (lag, regressor)
    slopes = []
    for one in series.T:
        past = sliding_window_view(one[:-1], spell)[:, ::-1] @ weights
        own = least_squares(one[spell:], past)
        # A negative slope on the mean would come from the slow waves that were taken out of the series.
        slopes.append(own if own[-1] > 0 else np.r_[least_squares(one[spell:], past[:, :-1]), 0.0])
    shifts = np.exp(-2j * np.pi * places / len(series))
    return np.abs([np.polynomial.polynomial.polyval(shifts, [1, *-weights @ own]) for own in slopes]).T ** 2


def _neighbours(place: float, free: np.ndarray) -> np.ndarray:
    """The `free` Fourier frequencies nearest to one. A low one has fewer, since the spectrum is steep there."""
    count = 2 * int(np.clip(place - 1, 4, max(math.sqrt(len(free) / 2), 6)))
    near = free[max(np.searchsorted(free, place) - count, 0) :][: 2 * count]
    return near[np.argsort(np.abs(near - place), kind="stable")[:count]]


def _evidence(cycle: _Cycle, series: np.ndarray, found: list[_Cycle]) -> float:
    """How far minus the log p-value of an F-test passes what is needed, for the best series and number of harmonics."""
    rows, rest = len(series), cycle.removed(series)
    background = _periodogram(rest) * _flattening(rest, np.arange(rows // 2 + 1))
    free = np.arange(1, (rows + 1) // 2)
    for place in np.concatenate([one.places for one in (cycle, *found)]):
        free = free[np.abs(free - place) >= 1]
    if len(free) < 3:
        return -math.inf
    beside = [_neighbours(place, free) for place in cycle.places]
    noise = np.array([background[near].mean(axis=0) + 1e-12 * rows for near in beside])
    ratios = np.abs(cycle.waves.T @ series) ** 2 * _flattening(rest, cycle.places) / noise
    own = np.where(rows / 2 - cycle.places < 0.5, 1, 2)[:, None]  # degrees of freedom: the top frequency has no sine
    # Neighbours serve several harmonics if those are close, and the first harmonic has the fewest.
    others = [[2 * min(len(np.unique(np.r_[tuple(beside[:n])])), n * len(beside[0]))] for n in range(1, len(own) + 1)]
    statistics = np.cumsum(own * ratios, axis=0) / np.cumsum(own, axis=0)
    least = special.fdtrc(np.cumsum(own, axis=0), np.maximum(np.array(others) - _FITTED, 2), statistics).min()
    tests = cycle.rivals * series.shape[1] * len(own)
    return math.log(_LEVEL / tests) - math.log(max(least, 1e-300))


def _simplest(best: _Cycle, passed: list[_Cycle], series: np.ndarray, found: list[_Cycle]) -> _Cycle:
    """The shortest cycle that leaves nothing for the best one to explain, such as 4 rows where 12 also fit."""
    for one in sorted(passed, key=lambda one: -one.count):
        if one.multiple(best) > 1 and _evidence(best, one.removed(series), [*found, one]) <= 0:
            return one
    return best


def _highest_spikes(series: np.ndarray, index: pd.Index, found: list[_Cycle]) -> list[_Cycle]:
    """For each series, the cycles that have a low harmonic where its periodogram most stands out."""
    rows, padding = len(series), 8
    power = pd.DataFrame(_periodogram(series, padding))
    window = padding * int(max(math.sqrt(rows), 12))
    ratios = power / power[::padding].rolling(window // padding, 1, center=True).median().reindex(power.index).ffill()
    places = np.arange(len(power)) / padding
    free = places >= _NESTED
    for other in found:  # a pattern that changes spreads into the frequencies beside its harmonics
        free &= np.abs(places - other.count * np.round(places / other.count)) > max(2, other.count / 10)
    periods = set()
    for place in places[free][ratios.to_numpy()[free].argmax(axis=0)] if free.any() else ():
        for harmonic in range(1, min(int(place / _NESTED), 3) + 1):
            period = harmonic * rows / place
            whole = abs(period / round(period) - 1) * place < 0.25  # as nearly as these rows can tell
            periods.add(round(period) if whole else float(f"{period:.5g}"))
    return [_Cycle(period, elapsed_cycles(period, index), 4 * rows) for period in sorted(periods)]


def choose_seasons(spec: Request) -> tuple[Request, list[Trial]]:
    """The model with the seasons that any of its series has. The clearest is taken out, and then the next sought."""
    index, regressors = spec.data.index, spec.regressors
    series = np.column_stack([_prepared(values, regressors.matrix) for values in spec.data.values.T])
    named = calendar_seasons(index) if is_dated(index) else _USUAL
    usual = [cycle for one in named if (cycle := _Cycle(one, elapsed_cycles(one, index), len(named))).count > 1.95]
    usual = [cycle for cycle in usual if cycle.places.size]
    found: list[_Cycle] = []
    gains: dict[str | float, float] = {}
    while len(found) < _NESTED:
        spikes = _highest_spikes(series, index, found)
        candidates = usual + [one for one in spikes if all(one.multiple(other) != 1 for other in usual)]
        scores = [_evidence(one, series, found) for one in candidates]
        gains |= {one.season: score for one, score in zip(usual, scores, strict=False)}
        if not max(scores, default=0.0) > 0:
            break
        passed = [one for one, score in zip(candidates, scores, strict=True) if score > 0]
        best = _simplest(candidates[int(np.argmax(scores))], passed, series, found)
        gains[best.season] = next(score for one, score in zip(candidates, scores, strict=True) if one is best)
        found.append(best)
        usual = [one for one in usual if one is not best and not one.multiple(best)]
        series = best.removed(series)
    kept: list[str | float] = []
    for cycle in found:
        alone = isinstance(cycle.season, str) or not any(_within(cycle, other) for other in found)
        with collected_warnings():  # they are given for the seasons that are kept, below
            richer = regressors.with_options(trend=regressors.trend, seasonality=[*kept, cycle.season])
        if alone and has_room(spec, len(richer.names), rows_per_regressor=2):
            kept.append(cycle.season)
        else:
            del gains[cycle.season]
    counts = {cycle.season: cycle.count for cycle in found}
    seasonality = sorted(kept, key=counts.__getitem__, reverse=True) or None
    trials = [trial for one, gain in gains.items() for trial in either("seasonality", str(one), "no", "yes", gain)]
    return spec.replace(regressors=regressors.with_options(trend=regressors.trend, seasonality=seasonality)), trials


def _within(cycle: _Cycle, other: _Cycle) -> bool:
    """Whether a cycle is only a harmonic of another, whose own terms then describe it."""
    times = cycle.multiple(other)
    return times > 1 and (times < _NESTED or cycle.season not in _USUAL or len(other.elapsed) / other.count <= 24)
