"""Tests of the one-step residuals, which are independent and standard normal if the model holds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from copar_bayes import errors
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem


def _ljung_box(values: np.ndarray, lags: int) -> float:
    """The Ljung-Box statistic, in which each autocorrelation counts the pairs of rows that are both known."""
    from statsmodels.tsa.stattools import acf

    known = ~np.isnan(values)
    pairs = np.array([max(np.sum(known[lag:] & known[:-lag]), 1) for lag in range(1, lags + 1)])
    correlations = acf(values, nlags=lags, missing="conservative")[1:]
    count = known.sum()
    return float(count * (count + 2) * np.sum(correlations**2 / pairs))


def _fitted_lags(problem: Problem, series: int) -> list[int]:
    """The lags that cost Ljung-Box a degree of freedom: those of serial copulas, and of a level, mean or season."""
    lags = [pair.lag for pair in problem.process.copulas if pair.source == pair.target == series]
    for state in problem.process.marginals[series].moving.values():
        lags += {"level": [1, 2, 3], "mean": [1], "season": [state.longest_lag]}.get(state.name, [])
    return lags


def check_residuals(estimate: Estimate, lags: int) -> pd.DataFrame:
    """Jarque-Bera and Ljung-Box tests of each series. See `Fit.check_residuals`."""
    spec = estimate.problem.spec
    residuals = estimate.residuals()[spec.skip :]
    lags = errors.check_count("lags", lags)
    if lags >= len(residuals) - 1:
        raise ValueError(f"lags={lags} is too many for {len(residuals)} rows. Use at most {len(residuals) - 2}.")
    found = {}
    for j, (name, values) in enumerate(zip(spec.data.columns, residuals.T, strict=True)):
        own = _fitted_lags(estimate.problem, j)
        df = lags - sum(lag <= lags for lag in own)
        if df < 1:
            raise ValueError(
                f"The model has already fitted the first {lags} autocorrelations of {name!r}, so there is nothing to "
                f"test. Pass lags={max(*own, len(own)) + 10} or so."
            )
        found[name, "normality"] = stats.jarque_bera(values[~np.isnan(values)]).statistic, 2
        found[name, "autocorrelation"] = _ljung_box(values, lags), df
        found[name, "autocorrelated_squares"] = _ljung_box(values**2, lags), lags
    index = pd.MultiIndex.from_tuples(list(found), names=["series", "test"])
    table = pd.DataFrame(list(found.values()), index, ["statistic", "df"])
    return table.assign(pvalue=stats.chi2.sf(table["statistic"], table["df"]))
