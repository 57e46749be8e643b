"""The leave-one-out probability transform of each cell."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from copar_bayes._utils import limits
from copar_bayes.criteria import elpd
from copar_bayes.criteria.criterion import warn_of_rows
from copar_bayes.inference.estimate import Estimate


def _loo_weights(estimate: Estimate) -> np.ndarray:
    """The Pareto-smoothed importance weights that leave out each row's known cells, by (draw, row)."""
    data = estimate.problem.spec.data
    limits.check_posterior_size(len(estimate.draws), len(data))
    terms = estimate.pointwise.reshape(-1, len(data))
    if np.isnan(data.values).any():
        empty = estimate.problem.process.unscored(data.values)
        terms = np.array([np.where(empty, 0.0, one.logp).sum(axis=1) for one in estimate.one_step()])
    log_weights, pareto_k = zip(*(elpd.smooth(-column) for column in terms.T), strict=True)
    consequence = "so the transforms of those rows may be too near the middle. Check that row, or take more draws."
    warn_of_rows("LOO's Pareto k", np.array(pareto_k), elpd.reliable_k(len(terms)), data.index, consequence)
    return np.exp(log_weights).T


def loo_pit(estimate: Estimate) -> pd.DataFrame:
    """See `Fit.loo_pit`."""
    data = estimate.problem.spec.data
    total = np.zeros(data.values.shape)
    for found, weights in zip(estimate.one_step(), _loo_weights(estimate), strict=True):
        total += weights[:, None] * ndtr(found.residuals)
    total[estimate.problem.process.unscored(data.values)] = np.nan
    return pd.DataFrame(np.minimum(total, 1.0), data.index, list(data.columns))
