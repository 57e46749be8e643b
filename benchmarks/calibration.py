"""Simulation-based calibration of the NUTS fit and of its forecast intervals.

    python benchmarks/calibration.py [DATA_SETS]

Parameters come from fixed priors, and data from pyvinecopulib and SciPy. If the posterior is right, the rank of
each true value among its draws is uniform, and 95% intervals hold the next rows 95% of the time.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import peer
import pymc as pm
from scipy import stats

import copar_bayes as cb

ROWS, HORIZON, RANKS, BINS = 100, 3, 99, 10
COPULAS = {(0, 1, 0): "gumbel_90", (0, 0, 1): "clayton", (1, 1, 1): "frank"}
TAUS = [f"tau[{source} -> {target}, lag {lag}]" for source, target, lag in COPULAS]
NAMES = ["centre[0]", "centre[1]", "spread[0]", "spread[1]", "skewness[0]", *TAUS]
PRIORS = {
    "centre": (pm.Normal.dist(0, 1), stats.norm(0, 1)),
    "spread": (pm.LogNormal.dist(0, 0.3), stats.lognorm(0.3)),
    "skewness": (pm.Beta.dist(4, 3), stats.beta(4, 3)),
    TAUS[0]: (pm.Uniform.dist(-0.6, -0.1), stats.uniform(-0.6, 0.5)),
    TAUS[1]: (pm.Beta.dist(4, 6), stats.beta(4, 6)),
    TAUS[2]: (pm.Uniform.dist(-0.5, 0.5), stats.uniform(-0.5, 1)),
}


def skew_normal(mean: float, sd: float, share: float) -> object:
    """The skew-normal with this mean and standard deviation, and this share of the largest skewness."""
    ratio = np.cbrt(share) * np.sqrt(2 / (np.pi - 2))  # of the standardised law's mean to its standard deviation
    delta, scale = np.sqrt(np.pi / 2) * ratio / np.hypot(1, ratio), sd * np.hypot(1, ratio)
    return stats.skewnorm(delta / np.sqrt(1 - delta**2), mean - sd * ratio, scale)


def data_set(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    truth = np.array([PRIORS.get(name, PRIORS.get(name.split("[")[0]))[1].rvs(random_state=rng) for name in NAMES])
    copulas = {}
    for (key, name), tau in zip(COPULAS.items(), truth[5:], strict=True):
        copulas[key] = peer.bicop(name, peer.bicop(name, 2.0).tau_to_parameters(tau).item())
    u = peer.simulate(copulas, rng.random((ROWS + HORIZON, 2, 1)))[..., 0]
    return truth, np.column_stack(
        [skew_normal(*truth[[0, 2, 4]]).ppf(u[:, 0]), stats.norm.ppf(u[:, 1], *truth[[1, 3]])]
    )


def main(count: int) -> None:
    ranks, covered, converged = [], [], []
    options = {
        "margins": {0: "skew_normal", 1: "normal"},
        "copulas": COPULAS | {(0, 1, 1): "independence", (1, 0, 1): "independence"},
        "priors": {name: prior for name, (prior, _) in PRIORS.items()},
    }
    warnings.simplefilter("ignore", cb.CoparWarning)
    for seed in range(count):
        rng = np.random.default_rng(seed)
        truth, y = data_set(rng)
        fit = cb.CoparModel(y[:ROWS], **options).fit(draws=500, chains=2, random_seed=rng, progressbar=False)
        posterior = fit.idata["posterior"]
        draws = np.hstack([posterior[g].values.reshape(1000, -1) for g in ("centre", "spread", "skewness", "tau")])
        ranks.append((draws[::10][:RANKS] < truth).sum(axis=0))
        table = fit.forecast(HORIZON, random_seed=rng, progressbar=False).summary()
        covered.append((table["lower"].to_numpy() < y[ROWS:].ravel()) & (y[ROWS:].ravel() < table["upper"].to_numpy()))
        converged.append(fit.summary()["r_hat"].max() < 1.05)
    counts = np.array([np.bincount(column * BINS // (RANKS + 1), minlength=BINS) for column in np.transpose(ranks)])
    print(f"{count} data sets of {ROWS} rows; R-hat below 1.05 in {sum(converged)}\n")
    print(pd.DataFrame(counts, NAMES).assign(p_uniform=stats.chisquare(counts, axis=1).pvalue.round(3)).to_string())
    share = np.mean(covered, axis=1)
    print(f"\nCoverage of 95% intervals: {share.mean():.3f} +- {stats.sem(share):.3f}; by step and series:")
    print(np.mean(covered, axis=0).reshape(HORIZON, 2))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
