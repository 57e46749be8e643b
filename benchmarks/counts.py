"""Counts and censored values: is the posterior right, how far off are point fits, and how long does NUTS take?

    python benchmarks/counts.py [--sets N] [rectangles] [calibration] [point_fits] [time]

The data are normal scores from NumPy, cut into counts or censored at zero by SciPy.
"""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import pymc as pm
from scipy import signal, special, stats

import copar_bayes as cb

LINKS = [(0, 1, 0), (0, 0, 1), (1, 1, 1)]
COPULAS = dict.fromkeys(LINKS, "gaussian") | {(0, 1, 1): "independence", (1, 0, 1): "independence"}
PRIORS = {"centre": pm.Normal.dist(0, 0.3), "tau": pm.Uniform.dist(0.1, 0.7)}
RANKS, BINS = 99, 10


def covariance(rows: int, taus: np.ndarray) -> np.ndarray:
    """Of two series' normal scores, row after row, under Gaussian copulas at LINKS."""
    within, first, second = np.sin(np.pi / 2 * np.asarray(taus))
    lags = np.abs(np.subtract.outer(np.arange(rows), np.arange(rows)))
    shared, own = np.outer([1, within], [1, within]), np.diag([0, 1 - within**2])
    return np.kron(first**lags, shared) + np.kron(second**lags, own)


def scores(rows: int, taus: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (np.linalg.cholesky(covariance(rows, taus)) @ rng.standard_normal(2 * rows)).reshape(rows, 2)


def counts(z: np.ndarray, means: np.ndarray | float) -> np.ndarray:
    return stats.poisson.ppf(stats.norm.cdf(z), means)


def from_prior(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.c_[rng.normal(0, 0.3, (count, 2)), rng.uniform(0.1, 0.7, (count, 3))]


def rectangles(sets: int) -> pd.DataFrame:
    """The posterior of two series of 14 counts, by NUTS and by weighting prior draws with SciPy's rectangles."""
    rng = np.random.default_rng(0)
    y = counts(scores(14, np.full(3, 0.5), rng), 1.0)
    model = cb.CoparModel(y, margins="poisson", copulas=COPULAS, priors=PRIORS)
    table = model.fit(draws=4000, random_seed=1, progressbar=False).summary()[["mean", "sd"]]
    draws, probabilities = from_prior(20 * sets, rng), []
    for draw in draws:
        low, high = stats.norm.ppf(stats.poisson.cdf([y - 1, y], np.exp(draw[:2]))).reshape(2, -1)
        normal = stats.multivariate_normal(cov=covariance(len(y), draw[2:]), seed=rng, maxpts=1000, abseps=0)
        probabilities.append(normal.cdf(high, lower_limit=low))
    weights = special.softmax(np.log(probabilities))
    mean = weights @ draws
    error = np.sqrt(weights**2 @ (draws - mean) ** 2)
    return table.assign(rectangle_mean=mean, its_error=error, rectangle_sd=np.sqrt(weights @ (draws - mean) ** 2))


def calibration(sets: int) -> pd.DataFrame:
    """The ranks of the true values among the draws, for 40 rows of a count and of a series with a floor."""
    options = {"margins": {0: "poisson", 1: "normal"}, "bounds": {1: (0, None)}, "copulas": COPULAS}
    priors, ranks = PRIORS | {"spread": pm.LogNormal.dist(0, 0.2)}, []
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        truth = np.insert(from_prior(1, rng)[0], 2, rng.lognormal(0, 0.2))
        z = scores(40, truth[3:], rng)
        y = np.c_[counts(z[:, 0], np.exp(truth[0])), np.maximum(truth[1] + truth[2] * z[:, 1], 0)]
        if np.count_nonzero(y, axis=0).min() < 3:  # leaving data out by their values keeps the ranks uniform
            continue
        fit = cb.CoparModel(y, priors=priors, **options).fit(draws=400, chains=2, random_seed=rng, progressbar=False)
        draws = np.hstack(
            [fit.idata["posterior"][name].values.reshape(800, -1) for name in ("centre", "spread", "tau")]
        )
        ranks.append((draws[::8][:RANKS] < truth).sum(axis=0))
    found = np.array([np.bincount(column * BINS // (RANKS + 1), minlength=BINS) for column in np.transpose(ranks)])
    return pd.DataFrame(found, fit.summary().index).assign(p_uniform=stats.chisquare(found, axis=1).pvalue)


def point_fits(sets: int) -> pd.DataFrame:
    """The error in a tau of 0.5, within a row and at lag 1, of two series of 500 rows."""
    cases = {
        "counts, mean 1": (lambda z: counts(z, 1.0), {"margins": "poisson"}),
        "counts, mean 0.2": (lambda z: counts(z, 0.2), {"margins": "poisson"}),
        "half on a floor": (lambda z: np.maximum(z, 0), {"margins": "normal", "bounds": (0, None)}),
    }
    rows = {}
    for name, (observed, options) in cases.items():
        for seed in range(sets):
            y = observed(scores(500, np.full(3, 0.5), np.random.default_rng(seed)))
            model = cb.CoparModel(y, copulas=COPULAS, **options)
            found, sampled = {}, {"nuts": {"draws": 300, "chains": 2, "random_seed": seed}}
            for method in "nuts", "map", "ml", "sequential":
                fit = model.fit(method, progressbar=False, **sampled.get(method, {}))
                taus = fit.copulas.loc[LINKS, "tau"].to_numpy()
                exact = found.setdefault("nuts", taus)
                rows[name, method, seed] = taus[0], taus[1:].mean(), np.mean((taus - exact) ** 2)
    table = pd.DataFrame(rows, ["within_a_row", "at_lag_1", "rms_from_nuts"]).T.groupby(level=[0, 1], sort=False).mean()
    return table.assign(rms_from_nuts=np.sqrt(table["rms_from_nuts"]))


def timed(sets: int) -> pd.DataFrame:
    """Default fits of three series of 500 rows: the latent scores themselves, and counts of mean 1 cut from them."""
    rho = np.sin(np.pi / 4)
    shocks = np.random.default_rng(0).multivariate_normal(np.zeros(3), np.where(np.eye(3), 1, rho) * (1 - rho**2), 550)
    z, rows = signal.lfilter([1], [1, -rho], shocks, axis=0)[50:], {}
    for margin, y in ("normal", z), ("poisson", counts(z, 1.0)), ("negative_binomial", counts(z, 1.0)):
        for copulas in "gaussian", "auto":
            cb.CoparModel(y[:100], margins=margin, copulas=copulas).fit(draws=10, tune=10, progressbar=False)
            model, row = cb.CoparModel(y, margins=margin, copulas=copulas), {}
            for method in "map", "nuts":
                start = time.perf_counter()
                fit = model.fit(method, random_seed=1, progressbar=False)
                row[f"{method}_seconds"] = time.perf_counter() - start
            rows[margin, copulas] = row | {"converged": fit.converged, "least_ess": fit.summary()["ess_bulk"].min()}
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows))


if __name__ == "__main__":
    parts = {"rectangles": (rectangles, 200), "calibration": (calibration, 200), "point_fits": (point_fits, 10)}
    parts["time"] = timed, 1
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--sets", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", cb.CoparWarning)
    for name in given.parts or parts:
        run, usual = parts[name]
        print(name, run(given.sets or usual).round(3).to_string(), sep="\n", end="\n\n", flush=True)
