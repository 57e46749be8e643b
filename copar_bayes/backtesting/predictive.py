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
# Paths are drawn again, aimed at the known values, if their weights are worth fewer than both of these.
_FEW_PATHS = 50
_FEW_SHARE = 0.05


def _levels(prob: float) -> np.ndarray:
    return np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])


def logs_where(logged: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The logarithms of some series, NaN unless positive, and the other series as they are."""
    return np.where(logged, np.log(np.where(values > 0, values, np.nan)), values)


def exponentials_where(logged: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The inverse of `logs_where`."""
    return np.exp(values, where=logged, out=values.copy())


def _normal_fields(actual: np.ndarray, mean: np.ndarray, sd: np.ndarray, prob: float) -> np.ndarray:
    from scipy.special import ndtri

    quantiles = [mean + sd * z for z in ndtri(_levels(prob))]
    crps = scores.normal_crps(actual, mean, sd)
    return np.stack([mean, *quantiles, crps, scores.normal_log_score(actual, mean, sd)], axis=-1)


def _lognormal_fields(actual: np.ndarray, mu: np.ndarray, sigma: np.ndarray, prob: float) -> np.ndarray:
    from scipy.special import ndtr, ndtri

    logs = logs_where(np.array(True), actual)
    z = np.where(actual <= 0, -np.inf, (logs - mu) / sigma)
    mean = np.exp(mu + sigma**2 / 2)
    quantiles = [np.exp(mu + sigma * score) for score in ndtri(_levels(prob))]
    crps = actual * (2 * ndtr(z) - 1) - 2 * mean * (ndtr(z - sigma) - ndtr(-sigma / np.sqrt(2)))
    log_score = np.where(actual <= 0, -np.inf, scores.normal_log_score(logs, mu, sigma) - logs)
    return np.stack([mean, *quantiles, crps, log_score], axis=-1)


def normal_forecasts(
    means: np.ndarray, covariances: np.ndarray, actual: np.ndarray, prob: float, logged: np.ndarray | None = None
) -> np.ndarray:
    """The closed forms, if each step is multivariate normal after taking the logarithms of the `logged` series."""
    logged = np.zeros(actual.shape[1], bool) if logged is None else logged
    surprises = logs_where(logged, actual) - means
    mean = np.stack([means, means])
    variance = np.stack([np.diagonal(covariances, axis1=1, axis2=2)] * 2)
    for step, j in np.ndindex(actual.shape):
        known = np.flatnonzero(np.isfinite(surprises[step, :j]))
        covariance = covariances[step]
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, j])
        mean[1, step, j] += slopes @ surprises[step, known]
        variance[1, step, j] -= slopes @ covariance[known, j]
    if not (variance > 0).all():
        raise ValueError("A forecast has no variance, so the rows before it determine it exactly.")
    result = np.empty((*mean.shape, len(FIELDS)))
    for j, is_logged in enumerate(logged):
        fields = _lognormal_fields if is_logged else _normal_fields
        result[:, :, j] = fields(actual[:, j], mean[..., j], np.sqrt(variance[..., j]), prob)
    return result


class _Step:
    """One step of a set of paths, and the row that happened there."""

    def __init__(self, start: Origin, now: Origin, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> None:
        self.start = start  # where the forecast began
        self.now = now  # the paths up to this step
        self.draw = draw
        self.row = row
        self.noise = even_noise(len(draw), len(row), rng)[:, None]
        self.seed = rng.integers(2**63)
        self.free = now.simulate(draw, self.noise)
        if not np.isfinite(self.free.values).all():
            raise ValueError("Some forecast paths are not finite. Check the last rows before this origin.")
        self.logp = np.cumsum(self._pinned_logp(row[None]), axis=1)

    def _pinned_logp(self, pins: np.ndarray) -> np.ndarray:
        """By (path, series). A value whose logarithm does not exist has no density."""
        logp = self.now.simulate(self.draw, self.noise, pins).logp[:, 0]
        return np.where(np.isnan(logp), -np.inf, logp)

    def _known(self, columns: slice) -> np.ndarray:
        """Pins from the start, with the row's values in these columns."""
        pins = np.full((self.now.elapsed - self.start.elapsed + 1, len(self.row)), np.nan)
        pins[-1, columns] = self.row[columns]
        return pins

    def _aimed(self, log_weights: np.ndarray, pins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """New draws, noise and log weights, if the pinned values lie where too few of the paths go."""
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
        """The log density of the row's values in these columns, from its value along each path."""
        if np.isnan(self.row[columns][-1]):
            return np.nan
        aimed = self._aimed(log_weights, self._known(columns))
        return scores.log_score(log_weights if aimed is None else aimed[2])

    def _summary(self, j: int, values: np.ndarray, weights: np.ndarray | None, prob: float) -> list[float]:
        mean = float(np.average(values, weights=weights))
        return [mean, *scores.quantiles(values, _levels(prob), weights), scores.crps(self.row[j], values, weights)]

    def unconditional(self, j: int, prob: float) -> list[float]:
        logp = self.logp[:, j]
        if np.isfinite(self.row[:j]).any() and np.isfinite(self.row[j]):
            pins = self.free.values.copy()  # pinning the other cells at their draws saves inverting them again
            pins[..., j] = self.row[j]
            logp = self._pinned_logp(pins)[:, j]
        return [*self._summary(j, self.free.values[:, 0, j], None, prob), self._density(logp, slice(j, j + 1))]

    def conditional(self, j: int, prob: float) -> list[float]:
        """The earlier series' values weight the paths, as they bear on the parameters and on the steps before."""
        log_weights = self.logp[:, j - 1]
        earlier = self._known(slice(j))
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
    now = start
    draw = start.spread(count, rng)
    for number, row in enumerate(actual):
        step = _Step(start, now, draw, row, rng)
        warn_if_wild(step.free.values, start.history.columns)
        for j in range(len(row)):
            result[:, number, j] = step.unconditional(j, prob)
            if np.isfinite(row[:j]).any():
                result[1, number, j] = step.conditional(j, prob)
        if number + 1 < len(actual):
            now = now.after(draw, step.free)
            draw = np.arange(count)
    return result
