"""One-day quantiles of portfolios, as ratios of quantile losses to DCC-GARCH's. Lower is better.

    python benchmarks/risk.py [--tasks check|design] [--models NAME ...]

docs/league.md gives the method and the results.
"""

from __future__ import annotations

import itertools

import numpy as np
import scoring
from forecasters import Forecaster, Trial, dcc_garch, ours, var
from real_returns import CHECK, DESIGN
from real_series import Task
from scoring import Scores, quantile_loss

import copar_bayes as cb

PATHS = 4000
TAILS = np.array([0.01, 0.025, 0.05, 0.95, 0.975, 0.99])
MODELS: dict[str, Forecaster] = {
    "dcc_garch": dcc_garch,
    "var": var,
    "ensemble": ours(cb.Ensemble),
    "auto": ours(cb.CoparModel.auto),
    "auto_fixed_dependence": ours(cb.CoparModel.auto, dependence="fixed"),
    "auto_gaussian": ours(cb.CoparModel.auto, copulas="gaussian"),
}


def score(task: Task, model: Forecaster) -> Scores:
    """Each asset, their sum and the difference of every two, in positions of equal risk over the training rows."""
    data = task.load()
    trial = Trial(task, len(data) // 2, tuple(range(len(data) // 2, len(data))), PATHS)
    assets = np.diag(1 / data[: trial.training].std())
    weights = np.vstack([assets, assets.sum(axis=0), *(a - b for a, b in itertools.combinations(assets, 2))]).T
    quantiles = np.stack([np.quantile(day @ weights, TAILS, axis=0) for day in model(trial)], axis=1)
    actual = trial.actual @ weights
    single, long, hedged = np.split(quantile_loss(quantiles, actual, TAILS), [len(assets), len(assets) + 1])
    beyond = np.array([actual < quantiles[0], actual > quantiles[-1]])
    return Scores(long=long, hedged=hedged, single=single, exceptions=beyond[..., len(assets) :].mean())


if __name__ == "__main__":
    scoring.main(__doc__, {"check": CHECK, "design": DESIGN}, MODELS, score, "exceptions")
