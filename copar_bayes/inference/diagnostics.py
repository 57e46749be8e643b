"""Whether the chains converged, and what to try if not."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from copar_bayes._utils import compat
from copar_bayes.inference.estimate import Estimate

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.001  # the share of the draws


def _statistic(name: str, draws: np.ndarray, **options: Any) -> np.ndarray:
    """One of ArviZ's diagnostics, for each parameter of draws by (chain, draw, parameter)."""
    import xarray as xr

    if draws.shape[1] < 4:
        return np.full(draws.shape[2], np.nan)
    data = xr.Dataset({"x": (("chain", "draw", "parameter"), np.array(draws))})
    with np.errstate(all="ignore"):  # a stuck chain gives NaN, which the caller reports
        return getattr(compat.import_arviz(), name)(data, **options)["x"].to_numpy()


def rhat(draws: np.ndarray) -> np.ndarray:
    """The rank-normalised split R-hat: the larger of that of the draws and of their distances from the median."""
    if len(draws) > 1:
        return _statistic("rhat", draws)
    # ArviZ refuses to split a lone chain, so it is given the halves, ranked already.
    from scipy.special import ndtri
    from scipy.stats import rankdata

    half = draws.shape[1] // 2
    kept = np.r_[draws[0, :half], draws[0, draws.shape[1] - half :]]
    found = []
    for values in (kept, np.abs(kept - np.median(draws[0], axis=0))):
        scores = ndtri((rankdata(values, axis=0) - 3 / 8) / (len(values) + 1 / 4))
        found.append(_statistic("rhat", scores.reshape(2, half, draws.shape[2]), method="identity"))
    return np.maximum(*found)


def _bulk_ess(draws: np.ndarray) -> np.ndarray:
    return _statistic("ess", draws, method="bulk")


def mixed_enough(draws: np.ndarray) -> bool:
    """Whether every parameter's R-hat and bulk ESS pass."""
    return bool(rhat(draws).max() <= MAX_RHAT and _bulk_ess(draws).min() >= MIN_ESS)


def mixing(draws: np.ndarray) -> pd.DataFrame:
    """R-hat and the effective sample sizes of draws by (chain, draw, parameter)."""
    bulk = _bulk_ess(draws)
    tail = _statistic("ess", draws, method="tail", prob=(0.05, 0.95))
    return pd.DataFrame({"r_hat": rhat(draws), "ess_bulk": bulk, "ess_tail": tail})


def convergence_failure(estimate: Estimate) -> str | None:
    """What is wrong with a fit's convergence and what to try, or None."""
    if estimate.method != "nuts":
        return estimate.failure and f"The optimiser did not converge: {estimate.failure}."
    names = [one.name for one in estimate.problem.parameters]
    r_hat = pd.Series(rhat(estimate.values), names)
    ess = pd.Series(_bulk_ess(estimate.values), names).fillna(0)
    faults = []
    remedies = []
    if r_hat.max() > MAX_RHAT:
        faults.append(f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()} (at most {MAX_RHAT} is good)")
    elif r_hat.isna().any():
        faults.append(f"R-hat is undefined for {r_hat.isna().idxmax()}")
    if ess.min() < MIN_ESS:
        faults.append(f"the bulk ESS is {ess.min():.0f} for {ess.idxmin()} (at least {MIN_ESS} is good)")
    if faults:
        remedies.append("more draws and tune")
    diverging = estimate.stats.get("diverging", np.zeros(1))
    if diverging.mean() > MAX_DIVERGENT:
        faults.append(f"{diverging.sum()} of {diverging.size} draws diverged")
        remedies.append("target_accept=0.995")
    if not faults:
        return None
    if r_hat.max() > 1.05 or diverging.mean() > 10 * MAX_DIVERGENT:
        remedies.append("or else a smaller model or tighter priors")
    return f"NUTS did not converge: {'; '.join(faults)}. Try {', '.join(remedies)}."
