"""Whether the chains converged, and what to try if not."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from copar_bayes.inference.estimate import Estimate

MAX_RHAT, MIN_ESS, MAX_DIVERGENT = 1.01, 400, 0.001


def mixing(draws: np.ndarray) -> pd.DataFrame:
    """ArviZ's rank-normalised R-hat and effective sample sizes of draws by (chain, draw, parameter)."""
    import arviz as az
    import xarray as xr

    data = xr.Dataset({"x": (("chain", "draw", "parameter"), np.array(draws))})
    found: dict[str, Any] = dict.fromkeys(("r_hat", "ess_bulk", "ess_tail"), np.full(draws.shape[2], np.nan))
    with np.errstate(all="ignore"):  # a stuck chain gives NaN, which the caller reports
        if draws.shape[1] >= 4:
            found["ess_bulk"] = az.ess(data, method="bulk")["x"]
            found["ess_tail"] = az.ess(data, method="tail", prob=(0.05, 0.95))["x"]
        if draws.shape[1] >= 4 and len(draws) > 1:
            found["r_hat"] = az.rhat(data)["x"]
    return pd.DataFrame({name: np.asarray(values) for name, values in found.items()})


def convergence_failure(estimate: Estimate) -> str | None:
    """What is wrong with a fit's convergence and what to try, or None."""
    if estimate.method != "nuts":
        return estimate.failure and f"The optimiser did not converge: {estimate.failure}."
    table = mixing(estimate.values).set_axis([one.name for one in estimate.problem.parameters])
    faults, remedies = [], []
    if table["r_hat"].max() > MAX_RHAT:
        faults.append(f"R-hat is {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()} (at most {MAX_RHAT} is good)")
    ess = table["ess_bulk"].fillna(0)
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
    if table["r_hat"].max() > 1.05 or diverging.mean() > 10 * MAX_DIVERGENT:
        remedies.append("or else a smaller model or tighter priors")
    return f"NUTS did not converge: {'; '.join(faults)}. Try {', '.join(remedies)}."
