"""Forecasts that are multivariate normal at each step, after any logarithm, and so have closed forms."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from copar_bayes.forecasting import scores
from copar_bayes.forecasting.noise import even_noise
from copar_bayes.forecasting.predictive import FIELDS, levels
from copar_bayes.marginal.transform import exponentials_where, logs_where


class Normal(NamedTuple):
    means: np.ndarray  # by (step, series)
    covariances: np.ndarray  # by step
    logged: np.ndarray  # by series
    errors: Callable[[np.ndarray], np.ndarray]  # from standard normal noise to deviations, by (path, step, series)

    def simulate(self, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = np.stack([even_noise(count, len(mean), rng) for mean in self.means], axis=1)
        return exponentials_where(self.logged, self.means + self.errors(noise))

    def score(self, actual: np.ndarray, count: int, prob: float, rng: np.random.Generator) -> np.ndarray:
        return normal_forecasts(self.means, self.covariances, actual, prob, self.logged)


def accumulated(responses: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The forecast errors of a linear model, from its impulse `responses` by (lag, series, shock) and its shocks."""
    steps = range(noise.shape[1])
    return np.stack([np.einsum("lij,plj->pi", responses[: t + 1], noise[:, t::-1]) for t in steps], axis=1)


def _normal_fields(actual: np.ndarray, mean: np.ndarray, sd: np.ndarray, prob: float) -> np.ndarray:
    quantiles = [mean + sd * z for z in ndtri(levels(prob))]
    crps = scores.normal_crps(actual, mean, sd)
    return np.stack([mean, *quantiles, crps, scores.normal_log_score(actual, mean, sd)], axis=-1)


def _lognormal_fields(actual: np.ndarray, mu: np.ndarray, sigma: np.ndarray, prob: float) -> np.ndarray:
    logs = np.log(np.where(actual > 0, actual, np.nan))
    z = np.where(actual <= 0, -np.inf, (logs - mu) / sigma)
    mean = np.exp(mu + sigma**2 / 2)
    quantiles = [np.exp(mu + sigma * score) for score in ndtri(levels(prob))]
    crps = actual * (2 * ndtr(z) - 1) - 2 * mean * (ndtr(z - sigma) - ndtr(-sigma / np.sqrt(2)))
    log_score = np.where(actual <= 0, -np.inf, scores.normal_log_score(logs, mu, sigma) - logs)
    return np.stack([mean, *quantiles, crps, log_score], axis=-1)


def normal_forecasts(
    means: np.ndarray, covariances: np.ndarray, actual: np.ndarray, prob: float, logged: np.ndarray | None = None
) -> np.ndarray:
    """The closed forms, if each step is multivariate normal after taking the logarithms of the `logged` series."""
    logged = np.zeros(actual.shape[1], bool) if logged is None else logged
    misses = logs_where(logged, actual) - means
    mean = np.stack([means, means])
    variance = np.stack([np.diagonal(covariances, axis1=1, axis2=2)] * 2)
    for step, j in np.ndindex(actual.shape):
        known = np.flatnonzero(np.isfinite(misses[step, :j]))
        covariance = covariances[step]
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, j])
        mean[1, step, j] += slopes @ misses[step, known]
        variance[1, step, j] -= slopes @ covariance[known, j]
    if not (variance > 0).all():
        raise ValueError("A forecast has no variance, so the rows before it determine it exactly.")
    result = np.empty((*mean.shape, len(FIELDS)))
    for j, is_logged in enumerate(logged):
        fields = _lognormal_fields if is_logged else _normal_fields
        result[:, :, j] = fields(actual[:, j], mean[..., j], np.sqrt(variance[..., j]), prob)
    return result
