"""Fits with chosen parameters, and the exact normal law that Gaussian ones imply."""

import numpy as np
import pandas as pd

import copar_bayes as cb
from copar_bayes.families.copulas import COPULAS
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from tests.oracles import gaussian_correlation

NAMES = ["a", "b", "c"]
MU, SIGMA = np.array([1.0, -2.0, 10.0]), np.array([1.0, 0.5, 3.0])
# Three series at order 2, every pair with its own partial correlation.
KEYS = [(s, t, lag) for s in range(3) for lag in range(3) for t in range(3) if lag or s < t]
PARTIAL = dict(zip(KEYS, np.random.default_rng(5).uniform(-0.35, 0.6, len(KEYS)).round(2), strict=True))


def fit_at(data, copulas, mu=MU, sigma=SIGMA, **options):
    """A point fit with normal margins and {(source, target, lag): (family, *parameters)} by position."""
    order = max((lag for *_, lag in copulas), default=0)
    spec = cb.CoparModel(data, order, margins="normal", **options)._spec
    families = {pair: copulas.get(pair, ("independence",))[0] for pair in spec.pairs}
    values = [value for j in range(data.shape[1]) for value in (mu[j], sigma[j])]
    for pair in filter(copulas.__contains__, spec.pairs):
        name, theta, *rest = copulas[pair]
        values += [COPULAS[name].direction * COPULAS[name].family.tau(theta).item(), *rest]
    problem = Problem(spec, ("normal",) * data.shape[1], families, np.array(values))
    return cb.Fit(Estimate(problem, "sequential", problem.start[None, None]))


def gaussian_data(rows, seed=0):
    noise = np.linalg.cholesky(gaussian_correlation(3, rows, PARTIAL)) @ np.random.default_rng(seed).normal(
        size=3 * rows
    )
    index = pd.date_range("2001-01-01", periods=rows, freq="MS")
    return pd.DataFrame(MU + SIGMA * noise.reshape(rows, 3), index, NAMES)


def gaussian_fit(data, **options):
    return fit_at(data, {key: ("gaussian", rho) for key, rho in PARTIAL.items()}, **options)


def exact_law(cells, partial=PARTIAL, mu=MU, sigma=SIGMA):
    """The mean and covariance, flattened time-major, of all cells given those that are not NaN."""
    rows, m = cells.shape
    scale, centre, flat = np.tile(sigma[:m], rows), np.tile(mu[:m], rows), cells.ravel()
    covariance, known = gaussian_correlation(m, rows, partial) * np.outer(scale, scale), ~np.isnan(flat)
    slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known]).T
    return centre + slopes @ (flat - centre)[known], covariance - slopes @ covariance[known]


def assert_law(draws, mean, covariance, worth):
    """Means within 4.5 standard errors, and covariances likewise, of a sample worth so many independent draws."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - mean), 4.5 * sd / np.sqrt(worth) + 1e-9)
    allowed = 4.5 * np.sqrt((np.outer(sd, sd) ** 2 + covariance**2) / worth)
    np.testing.assert_array_less(np.abs(np.cov(draws.T) - covariance), allowed + 1e-9)
