"""Scores of forecasts, on arrays. The weights of a sample need not sum to one.

For the CRPS and the interval score, see Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules,
prediction, and estimation. Journal of the American Statistical Association 102, 359-378.
"""

from __future__ import annotations

import math

import numpy as np


def interval_score(actual: np.ndarray, lower: np.ndarray, upper: np.ndarray, prob: float) -> np.ndarray:
    """The width of each central interval of probability `prob`, plus a penalty for a miss. Lower is better."""
    miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    return upper - lower + 2 / (1 - prob) * miss


def _ranked(draws: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted draws, their probabilities, and the cdf at the middle of each one's step."""
    if weights is None:
        draws = np.sort(draws)
        weights = np.ones(len(draws))
    else:
        order = np.argsort(draws)
        draws, weights = draws[order], weights[order]
    shares = weights / weights.sum()
    return draws, shares, np.cumsum(shares) - shares / 2


def quantiles(draws: np.ndarray, levels: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Quantiles of one sample, with each draw at the middle of its probability, as in NumPy's method "hazen"."""
    draws, shares, middles = _ranked(draws, weights)
    return np.interp(levels, middles[shares > 0], draws[shares > 0])


def crps(actual: float, draws: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The continuous ranked probability score of one sample, E|X - y| - E|X - X'| / 2. Lower is better."""
    draws, shares, middles = _ranked(draws, weights)
    return float(2 * np.sum(shares * (draws - actual) * ((draws > actual) - middles)))


def normal_crps(actual: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of normal forecasts."""
    from scipy.special import erf

    z = (actual - mean) / sd
    return sd * (z * erf(z / math.sqrt(2)) + 2 * np.exp(normal_log_score(z, 0.0, 1.0)) - 1 / math.sqrt(math.pi))


def log_score(log_densities: np.ndarray) -> float:
    """The log density of an equal mixture, from that of each component at the actual value. Higher is better."""
    top = float(log_densities.max())
    return top + math.log(np.mean(np.exp(log_densities - top))) if math.isfinite(top) else top


def normal_log_score(actual: np.ndarray, mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    """The log density of normal forecasts."""
    return -0.5 * ((actual - mean) / sd) ** 2 - np.log(sd) - 0.5 * math.log(2 * math.pi)
