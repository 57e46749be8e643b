"""`Forecast`: simulated paths, and the questions that they answer."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes.forecasting.paths import Simulated, by_step, warn_if_wild


def series_coordinate(columns: Any) -> pd.Index:
    return pd.Index(list(columns), name="series", dtype=object)


class Forecast(Immutable):
    """Paths from the predictive distribution, made by `Fit.forecast`."""

    _paths: Simulated

    def __init__(self, paths: Simulated) -> None:
        paths.values.flags.writeable = False
        self._set(_paths=paths)

    @property
    def draws(self) -> xr.DataArray:
        """The paths, read-only, with dimensions ``(sample, time, series)``."""
        paths = self._paths
        coords = {"time": paths.index.rename("time"), "series": series_coordinate(paths.history.columns)}
        return xr.DataArray(paths.values, coords, ("sample", "time", "series"), name="forecast")

    @property
    def effective_paths(self) -> float:
        """How many independent paths the draws are worth: at most their number, and less under a hard `given`."""
        return self._paths.effective

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The ``mean``, ``median`` and central interval (``lower``, ``upper``) by ``(time, series)``.

        Parameters
        ----------
        prob : float
            The probability inside the interval.
        """
        paths, tail = self._paths, errors.interval_tail(prob)
        median, lower, upper = np.quantile(paths.values, [0.5, tail, 1 - tail], axis=0)
        warn_if_wild(paths.values, paths.history.columns)
        mean = np.where(np.isnan(paths.pins), paths.values.mean(axis=0), paths.pins)
        index = pd.MultiIndex.from_product([paths.index, list(paths.history.columns)], names=["time", "series"])
        columns = {"mean": mean, "median": median, "lower": lower, "upper": upper}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def _cells(self, table: Any, name: str) -> np.ndarray:
        return by_step(table, self._paths.history, len(self._paths.index), name, repeat=True)

    def probability(self, *, above: Any = None, below: Any = None, when: str = "all", weights: Any = None) -> float:
        """The probability that several series pass their thresholds together, or that a weighted sum does.

        Parameters
        ----------
        above, below : dict or DataFrame, optional
            Thresholds by series: one number for every step, or one per step with NaN for none.
        when : {"all", "any"}
            Whether every step must meet its thresholds, or at least one.
        weights : dict or DataFrame, optional
            As for `quantile`. `above` and `below` are then numbers, and bound that sum.

        Examples
        --------
        >>> forecast.probability(below={"gdp": 0}, above={"inflation": 4}, when="any")
        """
        errors.check_choice("value of when", when, ("all", "any"))
        if weights is not None:
            ends = [end for end in (above, below) if end is not None]
            if not ends or not all(isinstance(end, numbers.Real) for end in ends):
                raise TypeError("With weights, above and below bound their sum: give a number for one or both.")
            total = self._total(weights)
            return float(np.mean((above is None or total > above) & (below is None or total < below)))
        low, high = (self._cells({} if t is None else t, name) for t, name in ((above, "above"), (below, "below")))
        steps = ~(np.isnan(low) & np.isnan(high)).all(axis=1)
        if not steps.any():
            raise ValueError(f"Give a threshold, such as above={{{self._paths.history.columns[0]!r}: 0}}.")
        values = self._paths.values
        met = (~((values <= low) | (values >= high)))[:, steps].all(axis=2)
        return float((np.all(met, axis=1) if when == "all" else np.any(met, axis=1)).mean())

    def _total(self, weights: Any) -> np.ndarray:
        cells = self._cells(weights, "weights")
        if np.isnan(cells).all():
            raise ValueError(f"Give a weight, such as weights={{{self._paths.history.columns[0]!r}: 1}}.")
        return np.tensordot(self._paths.values, np.nan_to_num(cells))

    def quantile(self, q: float, weights: Any) -> float:
        """A quantile of the weighted sum over all steps and series, such as a portfolio's return.

        Parameters
        ----------
        q : float
            The probability below the quantile.
        weights : dict or DataFrame
            By series: one number for every step, or one per step. What is left out has no weight.
        """
        return float(np.quantile(self._total(weights), errors.check_probability("q", q)))

    def expected_shortfall(self, q: float, weights: Any, *, tail: str = "lower") -> float:
        """The mean of the weighted sum in one tail, with the sum's own sign.

        Parameters
        ----------
        q : float
            The probability in the tail, such as 0.05.
        weights : dict or DataFrame
            As for `quantile`.
        tail : {"lower", "upper"}
            Which tail is the bad one.
        """
        errors.check_choice("tail", tail, ("lower", "upper"))
        sign = 1 if tail == "lower" else -1
        total = sign * self._total(weights)
        return sign * float(total[total <= np.quantile(total, errors.check_probability("q", q))].mean())

    def plot(
        self, *, series: Any = None, past: int | None = None, probs: Any = (0.5, 0.8, 0.95), ax: Any = None
    ) -> Any:
        """Draw the fan chart, after the end of the history.

        Parameters
        ----------
        series : column or list of columns, optional
            Which series to draw. All by default.
        past : int, optional
            How many rows of history to show.
        probs : sequence of float
            The probability inside each band.
        ax : Axes or sequence of Axes, optional
            One per series.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        from copar_bayes.plots.forecasts import fan_chart

        values, index, history, pins, _ = self._paths
        return fan_chart(values, index, history, pins, series=series, past=past, probs=probs, ax=ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        count, steps, m = self._paths.values.shape
        worth = f", worth {self.effective_paths:,.0f} given the pins" if self.effective_paths < count else ""
        return [f"Forecast of {m} series over {steps} steps: {count:,} paths{worth}; 95% intervals", self.summary()]
