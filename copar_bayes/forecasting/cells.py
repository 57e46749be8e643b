"""Each cell's forecast from simulated paths, with the log density of the value that happened there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from copar_bayes import errors
from copar_bayes.forecasting import scores
from copar_bayes.forecasting.noise import sobol_noise
from copar_bayes.forecasting.predictive import FIELDS, levels
from copar_bayes.forecasting.risk import warn_if_wild
from copar_bayes.forecasting.scenarios import Scenario, conditional_noise, effective_size, normalise, warn_if_few

if TYPE_CHECKING:
    from copar_bayes.forecasting.origin import Origin

# Adaptive importance sampling is used if the effective sample size is below both thresholds.
_FEW_PATHS = 50
_FEW_SHARE = 0.05
# Paths that start alike need fewer passes through the model.
_FIRST_PATHS = 512  # a density is averaged over these alone, if they are worth `_ENOUGH` independent ones
_ENOUGH = 128
_GRID = 128  # the values of the noise between which a conditional forecast is interpolated


class CellForecast(NamedTuple):
    values: np.ndarray
    weights: np.ndarray | None  # None if they are equal
    log_score: float
    log_evidence: float = 0.0  # the log density of the earlier series' values, if the forecast is given those

    @property
    def path_weights(self) -> np.ndarray:
        return np.full(len(self.values), 1 / len(self.values)) if self.weights is None else self.weights

    def fields(self, actual: float, prob: float) -> list[float]:
        if not np.isfinite(self.log_evidence):
            errors.warn("A value has no density under the model, so there is no forecast given it.", errors.DataWarning)
            return [np.nan] * len(FIELDS)
        values, weights = self.values, self.weights
        mean, quantiles = float(np.average(values, weights=weights)), scores.quantiles(values, levels(prob), weights)
        return [mean, *quantiles, scores.crps(actual, values, weights), self.log_score]


class _Step:
    """One step of a set of paths, and the row that happened there.

    At the first step of a point fit the paths are `alike`: they differ in this step's noise alone, and that of a
    pinned cell does not matter.
    """

    def __init__(
        self, start: Origin, now: Origin, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator, carry: bool
    ) -> None:
        self.start = start  # where the forecast began
        self.now = now  # the paths up to this step
        self.draw = draw
        self.row = row
        noise, self.order = sobol_noise(len(draw), len(row), rng), rng.permutation(len(draw))
        self.noise = noise[self.order, None]
        self.seed = rng.integers(2**63)
        self.free = now.paths(draw, self.noise, carry=carry)
        if not np.isfinite(self.free.values).all():
            raise ValueError("Some forecast paths are not finite. Check the last rows before this origin.")
        self.coarse = now.hidden(np.vstack([row, self.free.values[:, 0]])).any()
        self.alike = len(now.thetas) == 1 and not self.coarse
        distinct = slice(1 if self.alike and np.isfinite(row).all() else None)
        self.logp = np.broadcast_to(np.cumsum(self._pinned_logp(row[None], distinct), axis=1), noise.shape)

    def _pinned_logp(self, pins: np.ndarray, paths: slice | np.ndarray) -> np.ndarray:
        """By (path, series), for these paths. A value whose logarithm does not exist has no density."""
        logp = self.now.paths(self.draw[paths], self.noise[paths], pins).logp[:, 0]
        return np.where(np.isnan(logp), -np.inf, logp)

    def _known(self, columns: slice) -> np.ndarray:
        """Values to condition on, from the origin to this step: NaN except in these columns of the last row."""
        pins = np.full((self.now.elapsed - self.start.elapsed + 1, len(self.row)), np.nan)
        pins[-1, columns] = self.row[columns]
        return pins

    def _adapted(self, log_weights: np.ndarray, pins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Draws, noise and log weights from an adapted proposal if the effective sample size is too low."""
        count = len(self.draw)
        scenario = Scenario(self.start, pins)
        if not len(scenario.free) or not np.isfinite(log_weights.max()):
            return None
        if effective_size(normalise(log_weights)) >= min(_FEW_PATHS, _FEW_SHARE * count):
            return None
        rng = np.random.default_rng(self.seed)  # afresh, so that no forecast depends on another cell's value
        found = scenario.candidates(scenario.adapt(rng), count, rng)
        noise = rng.standard_normal((count, pins.size))
        noise[:, scenario.free] = found.noise
        log_weights = np.nan_to_num(found.log_weights, nan=-np.inf, neginf=-np.inf)
        return found.draw, noise.reshape(count, *pins.shape), log_weights

    def _density(self, log_weights: np.ndarray, columns: slice) -> float:
        """The log density of the row's values in these columns, averaged over the paths."""
        if np.isnan(self.row[columns][-1]):
            return np.nan
        adapted = self._adapted(log_weights, self._known(columns))
        return scores.log_score(log_weights if adapted is None else adapted[2])

    def unconditional(self, j: int) -> CellForecast:
        logp = self.logp[:, j]
        if np.isfinite(self.row[:j]).any() and np.isfinite(self.row[j]):
            # Pinning the other cells at their draws saves inverting them again, but would lose any positions.
            pins = np.where(self.coarse, np.nan, self.free.values)
            pins[..., j] = self.row[j]
            first = self.order < (_FIRST_PATHS if self.alike else len(pins))
            logp = self._pinned_logp(pins[first], first)[:, j]
            if not first.all() and not (np.isfinite(logp.max()) and effective_size(normalise(logp)) >= _ENOUGH):
                logp = np.r_[logp, self._pinned_logp(pins[~first], ~first)[:, j]]
        return CellForecast(self.free.values[:, 0, j], None, self._density(logp, slice(j, j + 1)))

    def conditional(self, j: int) -> CellForecast:
        """Forecast series j given the earlier series in this row, weighting each path by their likelihood."""
        log_weights = self.logp[:, j - 1]
        earlier = self._known(slice(j))
        if not np.isfinite(log_weights.max()):
            return CellForecast(np.empty(0), None, np.nan, -np.inf)
        if adapted := self._adapted(log_weights, earlier):
            draw, noise, log_weights = adapted
            values = self.start.paths(draw, noise, earlier).values[:, -1, j]
        elif self.alike and np.isfinite(self.row[:j]).all():  # the value is a rising function of its own noise
            own = self.noise[:, 0, j]
            grid = np.linspace(own.min(), own.max(), _GRID)
            noise = np.broadcast_to(grid[:, None, None], (_GRID, *earlier[-1:].shape))
            values = np.interp(own, grid, self.now.paths(np.zeros(_GRID, int), noise, earlier[-1:]).values[:, 0, j])
        else:
            pins = self.free.values.copy()
            pins[..., : j + 1] = earlier[-1, : j + 1]
            values = self.now.paths(self.draw, self.noise, pins).values[:, 0, j]
        evidence = scores.log_score(log_weights)
        density = self._density(self.logp[:, j], slice(j + 1)) - evidence
        return CellForecast(values, normalise(log_weights) if np.ptp(log_weights) else None, density, evidence)


def cell_forecasts(
    start: Origin, actual: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[Sequence[CellForecast]]:
    """By step and series: the unconditional forecast, and the conditional one if any earlier series is observed.

    A log score averages the exact density of the value given each of the `count` paths that lead to it.
    """
    start = start.settled(rng)
    if len(start.lead):
        draw, noise, effective = conditional_noise(start, start.lead, count, rng)
        warn_if_few(effective, count, "Raise draws, or refit more often.")
        start = start.after(draw, start.paths(draw, noise, start.lead, carry=True))
    now = start
    draw = start.spread(count, rng)
    for number, row in enumerate(actual, 1):
        step = _Step(start, now, draw, row, rng, carry=number < len(actual))
        warn_if_wild(step.free.values, start.columns)
        for j in range(len(row)):
            yield (
                [step.unconditional(j), step.conditional(j)] if np.isfinite(row[:j]).any() else [step.unconditional(j)]
            )
        now, draw = now.after(draw, step.free), np.arange(count)


def scores_and_paths(
    start: Origin, actual: np.ndarray, count: int, prob: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The result of `Origin.score`, and the paths behind it by (path, step, series)."""
    values = []

    def cells() -> Iterator[Sequence[CellForecast]]:
        for kinds in cell_forecasts(start.spaced(count), actual, count, rng):
            values.append(kinds[0].values)
            yield kinds

    return summarised(cells(), actual, prob), np.transpose(values).reshape(count, *actual.shape)


def summarised(cells: Iterable[Sequence[CellForecast]], actual: np.ndarray, prob: float) -> np.ndarray:
    """The result of `Predictive.score`, from `cell_forecasts`."""
    result = np.empty((2, *actual.shape, len(FIELDS)))
    for (step, j), kinds in zip(np.ndindex(actual.shape), cells, strict=True):
        result[:, step, j] = [one.fields(float(actual[step, j]), prob) for one in kinds]
    return result
