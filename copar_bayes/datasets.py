"""Real example series, taken from installed packages. Nothing is downloaded."""

from __future__ import annotations

import importlib

import numpy as np
import pandas as pd

__all__ = ["bond_yields", "oil_returns", "stock_returns", "us_macro"]


def us_macro(*, levels: bool = False) -> pd.DataFrame:
    """Quarterly US output, prices and unemployment, 1959 to 2009.

    Parameters
    ----------
    levels : bool
        Whether to give the series as they are published. By default they are differenced, to be stationary.

    Returns
    -------
    pandas.DataFrame
        Dated by the first day of each quarter. By default 202 rows: ``gdp`` is the growth of real GDP and
        ``inflation`` that of consumer prices, both as 400 times the change in the logarithm, and ``unemployment`` is
        the change in the unemployment rate, in percentage points. With `levels`, 203 rows: ``gdp`` in billions of 2005
        dollars, the consumer price index ``cpi``, and the ``unemployment`` rate in percent.

    Notes
    -----
    Published by the US Bureau of Economic Analysis and Bureau of Labor Statistics, through FRED at the Federal Reserve
    Bank of St. Louis, and distributed with statsmodels as ``macrodata``.

    Examples
    --------
    >>> cb.datasets.us_macro(levels=True).loc["2009-07-01"].to_dict()
    {'gdp': 12990.341, 'cpi': 216.385, 'unemployment': 9.6}
    """
    from statsmodels.datasets import macrodata

    raw = macrodata.load_pandas().data
    start = pd.Timestamp(int(raw["year"].iloc[0]), 3 * int(raw["quarter"].iloc[0]) - 2, 1)
    raw.index = pd.date_range(start, periods=len(raw), freq="QS", name="date")
    if levels:
        return pd.DataFrame({"gdp": raw["realgdp"], "cpi": raw["cpi"], "unemployment": raw["unemp"]})
    changes = {
        "gdp": 400 * np.log(raw["realgdp"]).diff(),
        "inflation": 400 * np.log(raw["cpi"]).diff(),
        "unemployment": raw["unemp"].diff().round(1),
    }
    return pd.DataFrame(changes).iloc[1:]


def stock_returns() -> pd.DataFrame:
    """Daily returns of the S&P 500 and the NASDAQ Composite, 1999 to 2018. Needs the ``garch`` extra.

    Returns
    -------
    pandas.DataFrame
        One row per trading day, so the dates have no frequency. ``sp500`` and ``nasdaq`` are 100 times the change in
        the logarithm of the adjusted close.

    Notes
    -----
    The indexes are published by S&P Dow Jones Indices and Nasdaq. The prices come from Yahoo Finance, and are
    distributed with the arch package.

    Examples
    --------
    >>> cb.datasets.stock_returns().columns.tolist()
    ['sp500', 'nasdaq']
    """
    return _returns(pd.DataFrame({name: _from_arch(name)["Adj Close"] for name in ("sp500", "nasdaq")}))


def bond_yields() -> pd.DataFrame:
    """Monthly changes in the yields of US corporate bonds, 1919 to 2018. Needs the ``garch`` extra.

    Returns
    -------
    pandas.DataFrame
        Dated by the first day of each month. ``AAA`` and ``BAA`` are the changes in the yields of bonds with those
        ratings, in percentage points.

    Notes
    -----
    Published by Moody's, through FRED at the Federal Reserve Bank of St. Louis, and distributed with the arch package.

    Examples
    --------
    >>> cb.datasets.bond_yields().columns.tolist()
    ['AAA', 'BAA']
    """
    return _by_month(_from_arch("default")[["AAA", "BAA"]]).diff().round(2).iloc[1:]


def oil_returns() -> pd.DataFrame:
    """Monthly returns of Brent and West Texas Intermediate crude oil, 1987 to 2020. Needs the ``garch`` extra.

    Returns
    -------
    pandas.DataFrame
        Dated by the first day of each month. ``Brent`` and ``WTI`` are 100 times the change in the logarithm of the
        spot price.

    Notes
    -----
    Published by the US Energy Information Administration, through FRED at the Federal Reserve Bank of St. Louis, and
    distributed with the arch package.

    Examples
    --------
    >>> cb.datasets.oil_returns().columns.tolist()
    ['Brent', 'WTI']
    """
    return _returns(_by_month(_from_arch("crude")[["Brent", "WTI"]]))


def _from_arch(name: str) -> pd.DataFrame:
    try:
        module = importlib.import_module(f"arch.data.{name}")
    except ImportError as error:
        raise ImportError(
            'This data set comes with the arch package. Install the garch extra: pip install "copar-bayes[garch]".'
        ) from error
    return module.load().rename_axis("date")


def _by_month(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.to_period("M").to_timestamp().asfreq("MS")


def _returns(prices: pd.DataFrame) -> pd.DataFrame:
    return 100 * np.log(prices).diff().iloc[1:]
