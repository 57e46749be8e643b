"""The moving level, season and scale of each series, as a user reads them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from copar_bayes.inference.estimate import Estimate

_DRAWS = 200  # of the posterior


def _at(estimate: Estimate, theta: np.ndarray) -> np.ndarray:
    """The states under one parameter vector, by (row, state). Each includes the fixed part that it moves about."""
    vine = estimate.problem.vine
    regressors = estimate.problem.spec.regressors
    kinds = np.array(regressors.kinds, dtype=str)
    moving = estimate.filtered(theta)
    columns = []
    for j, (margin, own) in enumerate(zip(vine.margins, vine.filters, strict=True)):
        if not own.states or margin.yardstick is None:
            continue
        centre, spread, _ = margin.yardstick(*theta[vine.slices["margin", j]])
        shifts = regressors.matrix * theta[vine.slices["location", j]]
        log_scale = moving.log_scale[:, j]
        if vine.regressions[j].scale:
            log_scale = log_scale + regressors.matrix @ theta[vine.slices["scale", j]]
        level = centre + moving.level[:, j] + shifts[:, kinds == "trend"].sum(axis=1)
        found = {
            "level": np.exp(level) if own.transform == "log" else level,
            "season": moving.season[:, j] + shifts[:, kinds == "season"].sum(axis=1),
            "scale": spread * np.exp(log_scale),
        }
        columns += [found[state] for state in own.states]
    return np.column_stack(columns)


def state_draws(estimate: Estimate) -> tuple[np.ndarray, pd.MultiIndex]:
    """The states of evenly spaced draws by (draw, row, state), and the (series, state) of each."""
    spec = estimate.problem.spec
    keys = [(name, state) for name, states in zip(spec.data.columns, spec.dynamics, strict=True) for state in states]
    if not keys:
        raise ValueError(
            'No state moves in this model. Fit one with dynamic="level", "season" or "scale", or a list of them.'
        )
    draws = np.array([_at(estimate, theta) for theta in estimate.thetas[estimate.spaced(_DRAWS)]])
    return draws, pd.MultiIndex.from_tuples(keys, names=["series", "state"])


def states(estimate: Estimate) -> pd.DataFrame:
    """See `Fit.states`."""
    draws, columns = state_draws(estimate)
    return pd.DataFrame(draws.mean(axis=0), estimate.problem.spec.data.index.copy(), columns)
