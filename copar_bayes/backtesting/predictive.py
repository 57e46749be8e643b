"""The forecasts from one origin, summarised and scored against what happened.

Each is an array by (kind, step, series, field). Kind 0 knows only the past. Kind 1 also knows the earlier series'
values at that step, but nothing of the steps before it.
"""

from __future__ import annotations

import numpy as np

from copar_bayes import errors
from copar_bayes.forecasting import scores
from copar_bayes.forecasting.noise import even_noise
from copar_bayes.forecasting.origin import Origin
from copar_bayes.forecasting.paths import warn_if_few, warn_if_wild
from copar_bayes.forecasting.scenarios import Scenario, conditional_noise, effective_size, normalise

FIELDS = ("mean", "median", "lower", "upper", "crps", "log_score")
_FEW_PATHS, _FEW_SHARE = 50, 0.05  # weights worth less than both of these are drawn again, aimed at the pins


def _levels(prob: float) -> np.ndarray:
    return np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])


def rescaled(forecasts: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The forecasts of `centre + scale * y`, from those of y."""
    result = forecasts * scale[:, None]
    result[..., :4] += centre[:, None]
    result[..., 5] = forecasts[..., 5] - np.log(scale)
    return result


def normal_forecasts(means: np.ndarray, covariances: np.ndarray, actual: np.ndarray, prob: float) -> np.ndarray:
    """The closed forms, for a multivariate normal law at each step."""
    from scipy.special import ndtri

    mean = np.stack([means, means])
    variance = np.stack([np.diagonal(covariances, axis1=1, axis2=2)] * 2)
    for step, j in np.ndindex(actual.shape):
        known, covariance = np.flatnonzero(np.isfinite(actual[step, :j])), covariances[step]
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, j])
        mean[1, step, j] += slopes @ (actual[step] - means[step])[known]
        variance[1, step, j] -= slopes @ covariance[known, j]
    if not (variance > 0).all():
        raise ValueError("A forecast has no variance, so the rows before it determine it exactly.")
    sd = np.sqrt(variance)
    fields = [mean, *(mean + sd * z for z in ndtri(_levels(prob)))]
    return np.stack([*fields, scores.normal_crps(actual, mean, sd), scores.normal_log_score(actual, mean, sd)], -1)


class _Step:
    """One step of a set of paths, and the row that happened there."""

    def __init__(self, start: Origin, now: Origin, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> None:
        self.start, self.now, self.draw, self.row = start, now, draw, row
        self.noise, self.seed = even_noise(len(draw), len(row), rng)[:, None], rng.integers(2**63)
        self.free = now.simulate(draw, self.noise)
        if not np.isfinite(self.free.values).all():
            raise ValueError("Some forecast paths are not finite. Check the last rows before this origin.")
        self.logp = np.cumsum(now.simulate(draw, self.noise, row[None]).logp[:, 0], axis=1)

    def _known(self, columns: slice) -> np.ndarray:
        """Pins from the start, with the row's values in these columns."""
        pins = np.full((self.now.elapsed - self.start.elapsed + 1, len(self.row)), np.nan)
        pins[-1, columns] = self.row[columns]
        return pins

    def _aimed(self, log_weights: np.ndarray, pins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """New draws, noise and log weights, if the pinned values lie where too few of the paths go."""
        count, scenario = len(self.draw), Scenario(self.start, pins)
        if not len(scenario.free) or not np.isfinite(log_weights.max()):
            return None
        if effective_size(normalise(log_weights)) >= min(_FEW_PATHS, _FEW_SHARE * count):
            return None
        rng = np.random.default_rng(self.seed)  # afresh, so that no forecast depends on another cell's value
        found = scenario.candidates(scenario.adapt(rng), count, rng)
        noise = rng.standard_normal((count, pins.size))
        noise[:, scenario.free] = found.noise
        return (
            found.draw,
            noise.reshape(count, *pins.shape),
            np.nan_to_num(found.log_weights, nan=-np.inf, neginf=-np.inf),
        )

    def _density(self, log_weights: np.ndarray, columns: slice) -> float:
        """The log density of the row's values in these columns, from its value along each path."""
        if np.isnan(self.row[columns][-1]):
            return np.nan
        aimed = self._aimed(log_weights, self._known(columns))
        return scores.log_score(log_weights if aimed is None else aimed[2])

    def _summary(self, j: int, values: np.ndarray, weights: np.ndarray | None, prob: float) -> list[float]:
        mean, crps = float(np.average(values, weights=weights)), scores.crps(self.row[j], values, weights)
        return [mean, *scores.quantiles(values, _levels(prob), weights), crps]

    def unconditional(self, j: int, prob: float) -> list[float]:
        logp = self.logp[:, j]
        if np.isfinite(self.row[:j]).any() and np.isfinite(self.row[j]):
            pins = self.free.values.copy()  # a pinned cell costs less than a free one
            pins[..., j] = self.row[j]
            logp = self.now.simulate(self.draw, self.noise, pins).logp[:, 0, j]
        return [*self._summary(j, self.free.values[:, 0, j], None, prob), self._density(logp, slice(j, j + 1))]

    def conditional(self, j: int, prob: float) -> list[float]:
        """The earlier series' values weight the paths, as they bear on the parameters and on the steps before."""
        log_weights, earlier = self.logp[:, j - 1], self._known(slice(j))
        if not np.isfinite(log_weights.max()):
            errors.warn("A value has no density under the model, so there is no forecast given it.", errors.DataWarning)
            return [np.nan] * len(FIELDS)
        if aimed := self._aimed(log_weights, earlier):
            draw, noise, log_weights = aimed
            paths = self.start.simulate(draw, noise, earlier)
        else:
            pins = self.free.values.copy()
            pins[..., : j + 1] = earlier[-1, : j + 1]
            paths = self.now.simulate(self.draw, self.noise, pins)
        density = self._density(self.logp[:, j], slice(j + 1)) - scores.log_score(log_weights)
        return [*self._summary(j, paths.values[:, -1, j], normalise(log_weights), prob), density]


def simulated_forecasts(
    start: Origin, actual: np.ndarray, count: int, prob: float, rng: np.random.Generator
) -> np.ndarray:
    """From `count` paths. A log score averages the exact density of the value given each path that leads to it."""
    if len(start.lead):
        draw, noise, effective = conditional_noise(start, start.lead, count, rng)
        warn_if_few(effective, count, "Raise draws, or refit more often.")
        start = start.after(draw, start.simulate(draw, noise, start.lead))
    result = np.empty((2, *actual.shape, len(FIELDS)))
    now, draw = start, start.spread(count, rng)
    for number, row in enumerate(actual):
        step = _Step(start, now, draw, row, rng)
        warn_if_wild(step.free.values, start.history.columns)
        for j in range(len(row)):
            result[:, number, j] = step.unconditional(j, prob)
            if np.isfinite(row[:j]).any():
                result[1, number, j] = step.conditional(j, prob)
        if number + 1 < len(actual):
            now, draw = now.after(draw, step.free), np.arange(count)
    return result
