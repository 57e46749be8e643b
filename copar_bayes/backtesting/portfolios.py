"""The portfolios of a backtest: their checked weights, which series are prices, and what each gains."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes.data.series import SeriesData
from copar_bayes.data.times import STEP
from copar_bayes.forecasting.paths import weights_by_step
from copar_bayes.marginal.transform import takes_difference
from copar_bayes.specification.options import Options

_PERSISTENT = 0.5  # the mean squared change over the variance, which is 2 for returns and near 0 for prices


class Portfolio(NamedTuple):
    name: str
    weights: np.ndarray  # by (step, series)
    prices: np.ndarray  # whether each series is a price. The others are returns

    def gains(self, values: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The gain from the origin to each step, from `values` by (..., step, series) and the origin's row."""
        weights = self.weights[: values.shape[-2]]
        terms = np.where(weights != 0, weights * (values - np.where(self.prices, last, 0.0)), 0.0)
        return np.where(self.prices, terms, terms.cumsum(axis=-2)).sum(axis=-1)


def with_gains(portfolios: Sequence[Portfolio], values: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The values, with a further column for each portfolio's `gains`."""
    return np.concatenate([values, *(one.gains(values, last)[..., None] for one in portfolios)], axis=-1)


def as_portfolios(portfolios: Any, prices: Any, spec: Options, horizon: int) -> tuple[Portfolio, ...]:
    """Check the arguments `portfolios` and `prices` of a backtest."""
    data = spec.data
    portfolios = {} if portfolios is None else portfolios
    if not isinstance(portfolios, Mapping) or not all(
        isinstance(name, str) and pd.api.types.is_list_like(weights) for name, weights in portfolios.items()
    ):
        example = {"my portfolio": dict.fromkeys(data.columns[:2], 0.5)}
        raise TypeError(f"portfolios must be a dict from names, as text, to weights by column, such as {example}.")
    if not portfolios:
        if prices is not None:
            raise ValueError("prices only says how portfolios are valued. Pass portfolios too, or leave it out.")
        return ()
    priced = _likely_prices(spec) if prices is None else _named_prices(prices, data)
    return tuple(_portfolio(name, weights, priced, data, horizon) for name, weights in portfolios.items())


def _likely_prices(spec: Options) -> np.ndarray:
    """Whether the model differences each series, or it wanders as a price does."""
    frame = spec.data.to_frame()
    wanders = (frame.diff() ** 2).mean() < _PERSISTENT * frame.var()
    return wanders.to_numpy() | [*map(takes_difference, spec.transforms)]


def _named_prices(prices: Any, data: SeriesData) -> np.ndarray:
    if isinstance(prices, bool | np.bool_):
        return np.full(len(data.columns), prices)
    if isinstance(prices, Mapping | pd.Series | pd.DataFrame):
        raise TypeError(f"prices must be True, False or a list of the columns that are prices, not {prices!r:.80}.")
    names = prices if pd.api.types.is_list_like(prices) else [prices]
    return np.isin(range(len(data.columns)), [data.position(name) for name in names])


def _portfolio(name: str, given: Any, prices: np.ndarray, data: SeriesData, horizon: int) -> Portfolio:
    if name in data.labels:
        raise ValueError(f"The portfolio {name!r} has the name of a series. Give it another.")
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        if isinstance(given, Set) or np.shape(given) != (len(data.columns),):
            raise ValueError(
                f"The portfolio {name!r} needs weights by column, or one for each of {list(data.columns)}."
            )
        given = dict(zip(data.columns, given, strict=True))
    for column in (column for column, own in given.items() if np.ndim(own) == 0 and pd.isna(own)):
        raise ValueError(f"The portfolio {name!r} has no weight for {column!r}. Give it one, or 0 to leave it out.")
    try:
        weights = weights_by_step(given, data, pd.RangeIndex(1, horizon + 1, name=STEP))
    except ValueError as error:
        raise ValueError(f"In the portfolio {name!r}: {error}") from None
    if not weights.any():
        raise ValueError(f"Every weight of the portfolio {name!r} is zero. Give it a holding, or leave it out.")
    for column in _named(data, prices & (weights != weights[0]).any(axis=0)):
        raise ValueError(
            f"The portfolio {name!r} weights the price {column!r} differently by step. Give one number, the units held "
            "from the origin on. If that series is not a price, say so with prices=."
        )
    return Portfolio(name, weights, prices)


def _named(data: SeriesData, flagged: np.ndarray) -> list[Hashable]:
    return [data.columns[j] for j in np.flatnonzero(flagged)]


def describe(portfolios: Sequence[Portfolio], data: SeriesData) -> str:
    """Say what the portfolios' series were taken for."""
    held, prices = np.any([one.weights.any(axis=0) for one in portfolios], axis=0), portfolios[0].prices
    kinds = {"prices (weights are units held)": held & prices, "returns (summed over the steps)": held & ~prices}
    taken = [f"{', '.join(map(str, _named(data, own)))} as {kind}" for kind, own in kinds.items() if own.any()]
    return f"Portfolios are gains from the origin, taking {' and '.join(taken)}. To change that, pass prices="
