"""Forecasts of real series, as ratios of quantile losses to a VAR's. Lower is better.

    python benchmarks/league.py [--tasks check|design|counts] [--models NAME ...]

docs/league.md gives the method and the results.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np
import scoring
from forecasters import Forecaster, Trial, baseline, blend, chronos, ours, var
from real_series import CHECK, COUNTS, DESIGN, Task
from scoring import Scores, quantile_loss

import copar_bayes as cb

PATHS = 1000
BODY = np.arange(1, 20) / 20
TAILS = np.array([0.025, 0.975])
MODELS: dict[str, Forecaster] = {
    "var": var,
    "var_dcc_garch": functools.partial(var, garch=True),
    "auto_arima": functools.partial(baseline, name="auto_arima"),
    "auto_ets": functools.partial(baseline, name="auto_ets"),
    "chronos": chronos,
    "blend": blend,
    "ensemble": ours(cb.Ensemble),
    "auto": ours(cb.CoparModel.auto, seasonality="auto"),
    "auto_no_states": ours(cb.CoparModel.auto, seasonality="auto", dynamic=None),
    "auto_no_lags": ours(cb.CoparModel.auto, seasonality="auto", order=0),
    "auto_no_vine": ours(cb.CoparModel.auto, seasonality="auto", order=0, copulas="independence"),
    "auto_gaussian": ours(cb.CoparModel.auto, seasonality="auto", copulas="gaussian"),
}


def trials(task: Task) -> list[Trial]:
    """Two fits, at the start and the middle of the test rows, each with up to 40 origins."""
    rows = len(task.load())
    held_out = min(int(0.3 * rows), 600)
    edges = [rows - held_out, (2 * rows - held_out) // 2, rows - task.horizon + 1]
    return [
        Trial(task, first, tuple(round(at) for at in np.linspace(first, end - 1, min(end - first, 40))), PATHS)
        for first, end in itertools.pairwise(edges)
    ]


def score(task: Task, model: Forecaster) -> Scores:
    both = trials(task)
    paths = np.array([one for trial in both for one in model(trial)]).swapaxes(0, 1)
    actual = np.concatenate([trial.actual for trial in both])
    units = np.diag(1 / task.load()[both[0].training :].diff().std())
    pairs = np.reshape(
        [a + sign * b for a, b in itertools.combinations(units, 2) for sign in (1, -1)], (-1, len(units))
    )

    def loss(paths: np.ndarray, actual: np.ndarray, levels: np.ndarray = BODY) -> np.ndarray:
        return quantile_loss(np.quantile(paths, levels, axis=0), actual, levels)

    lower, upper = np.quantile(paths, TAILS, axis=0)
    return Scores(
        crps=loss(paths, actual),
        tail=loss(paths, actual, TAILS),
        joint=loss(paths @ pairs.T, actual @ pairs.T),
        total=loss(paths.sum(axis=2, keepdims=True), actual.sum(axis=1, keepdims=True)),
        coverage=np.mean((lower <= actual) & (actual <= upper)),
    )


if __name__ == "__main__":
    scoring.main(__doc__, {"check": CHECK, "design": DESIGN, "counts": COUNTS}, MODELS, score, "coverage")
