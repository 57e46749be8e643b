"""Tests of the one-step residuals, which are independent and standard normal if the model holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.inference.estimate import Estimate


def _ljung_box(values: np.ndarray, lags: int) -> float:
    """The Ljung-Box statistic, in which each autocorrelation counts the pairs of rows that are both known."""
    from statsmodels.tsa.stattools import acf

    known = ~np.isnan(values)
    pairs = np.array([max(np.sum(known[lag:] & known[:-lag]), 1) for lag in range(1, lags + 1)])
    correlations, count = acf(values, nlags=lags, missing="conservative")[1:], known.sum()
    return float(count * (count + 2) * np.sum(correlations**2 / pairs))


def check_residuals(estimate: Estimate, lags: int) -> pd.DataFrame:
    """Jarque-Bera and Ljung-Box tests of each series. See `Fit.check_residuals`."""
    from scipy import stats

    data, linked = estimate.problem.spec.data, estimate.problem.vine.copulas
    lags = errors.check_count("lags", lags)
    if lags >= len(data) - 1:
        raise ValueError(f"lags={lags} is too many for {len(data)} rows. Use at most {len(data) - 2}.")
    found = {}
    for j, (name, values) in enumerate(zip(data.columns, estimate.residuals().T, strict=True)):
        own = [pair.lag for pair in linked if pair.source == pair.target == j]
        df = lags - sum(lag <= lags for lag in own)  # each fitted serial copula takes up one autocorrelation
        if df < 1:
            raise ValueError(
                f"The model has already fitted the first {lags} autocorrelations of {name!r}, so there is nothing to "
                f"test. Pass lags={max(own) + 10} or so."
            )
        found[name, "normality"] = stats.jarque_bera(values[~np.isnan(values)]).statistic, 2
        found[name, "autocorrelation"] = _ljung_box(values, lags), df
        found[name, "autocorrelated_squares"] = _ljung_box(values**2, lags), lags
    index = pd.MultiIndex.from_tuples(list(found), names=["series", "test"])
    table = pd.DataFrame(list(found.values()), index, ["statistic", "df"])
    return table.assign(pvalue=stats.chi2.sf(table["statistic"], table["df"]))
