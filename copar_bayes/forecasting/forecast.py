"""`Forecast`: simulated paths, and the questions that they answer."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.types import Table, Time
from copar_bayes.forecasting import blending, derived
from copar_bayes.forecasting.actuals import actual_by_step
from copar_bayes.forecasting.paths import Simulated, by_step, is_number, series_coordinate, weights_by_step
from copar_bayes.forecasting.risk import (
    check_tail_probability,
    not_a_confidence_level,
    tail_sign,
    warn_if_too_few,
    warn_if_unsteady,
    warn_if_wild,
)

if TYPE_CHECKING:
    from copar_bayes.plots.style import AxesLike

BySeries: TypeAlias = Mapping[Any, ArrayLike] | pd.DataFrame | pd.Series
"""For some of the series, one number or one for each step. Labelled rows are matched to the steps by label."""
Dates: TypeAlias = pd.Index | pd.Series | np.ndarray | Sequence[Time]

_FEW_KEPT = 100  # with fewer paths than this, `Forecast.where` warns


class Forecast(Immutable):
    r"""Paths from the predictive distribution, made by `Fit.forecast`, `Stack.forecast` or `Fit.fitted`.

    For a NUTS fit with parameters :math:`\theta`, they are draws from

    .. math::

        p(y_{T+1}, \dots, y_{T+h} \mid y_{1:T}) =
            \int p(y_{T+1}, \dots, y_{T+h} \mid y_{1:T}, \theta) \, p(\theta \mid y_{1:T}) \, d\theta.

    A point fit has one :math:`\theta`. The values are in the data's own units.

    Examples
    --------
    >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
    >>> fit.forecast(8, random_seed=1).draws.shape
    (4000, 8, 3)
    """

    _paths: Simulated
    _fitted: bool = False  # whether each step is a row of the history, forecast from the rows before it

    def __init__(self, paths: Simulated, *, fitted: bool = False) -> None:
        paths.values.flags.writeable = False
        self._set(_paths=paths, _fitted=fitted)

    @property
    def draws(self) -> xr.DataArray:
        """The paths, read-only, with dimensions ``(sample, time, series)``."""
        paths = self._paths
        coords = {"time": paths.index.rename("time"), "series": series_coordinate(paths.history.columns)}
        return xr.DataArray(paths.values, coords, ("sample", "time", "series"), name="forecast")

    @property
    def effective_paths(self) -> float:
        """The effective sample size of the paths: their number, or less if the `given` values are improbable."""
        return self._paths.effective

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The ``mean``, ``median`` and central interval (``lower``, ``upper``) by ``(time, series)``.

        Parameters
        ----------
        prob : float
            The probability inside the interval.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> list(fit.forecast(8, random_seed=1).summary(prob=0.9))
        ['mean', 'median', 'lower', 'upper']
        """
        paths = self._paths
        tail = errors.interval_tail(prob)
        median, lower, upper = self._quantiles([0.5, tail, 1 - tail])
        warn_if_wild(paths.values, paths.history.columns)
        mean = np.where(np.isnan(paths.pins), paths.values.mean(axis=0), paths.pins)
        return self._table([mean, median, lower, upper], ["mean", "median", "lower", "upper"])

    def quantiles(self, levels: float | Iterable[float] = (0.05, 0.25, 0.5, 0.75, 0.95)) -> pd.DataFrame:
        """The quantiles of each series at each step. For one of a weighted sum, see `quantile`.

        Parameters
        ----------
        levels : float or sequence of float
            The probability below each quantile.

        Returns
        -------
        pandas.DataFrame
            With the rows of `summary`, and a column for each level, labelled by that number.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.forecast(8, random_seed=1).quantiles([0.1, 0.9]).columns.tolist()
        [0.1, 0.9]
        """
        given = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
        if not given:
            raise ValueError("levels is empty. Give at least one probability, such as [0.05, 0.95].")
        checked = list(dict.fromkeys(errors.check_probability("Each of levels", level) for level in given))
        return self._table(self._quantiles(checked), checked)

    def _quantiles(self, levels: list[float]) -> np.ndarray:
        if len(self._paths.values) >= 100:  # a user who asks for fewer paths does not expect accurate tails
            furthest = max(levels, key=lambda level: abs(level - 0.5))
            warn_if_too_few(furthest, len(self._paths.values), least=1, share=self._paths.share)
        values = self._paths.values
        found = np.quantile(values, levels, axis=0)
        if (values[0] % 1 == 0).any() and (whole := (values % 1 == 0).all(axis=0)).any():  # counts stay whole
            found[:, whole] = np.quantile(values[:, whole], levels, axis=0, method="inverted_cdf")
        return found

    def _warn_if_too_few(self, q: float) -> bool:
        return warn_if_too_few(q, self.effective_paths, share=self._paths.share)

    def _table(self, columns: ArrayLike, names: Sequence[Hashable]) -> pd.DataFrame:
        """Arrays by (step, series) as the columns of a table."""
        series = list(self._paths.history.columns)
        index = pd.MultiIndex.from_product([self._paths.index, series], names=["time", "series"])
        return pd.DataFrame(np.reshape(columns, (len(names), -1)).T, index, names)

    def _cells(self, table: object, name: str) -> np.ndarray:
        return by_step(table, self._paths.history, self._paths.index, name, repeat=True)

    def probability(
        self,
        *,
        above: BySeries | float | None = None,
        below: BySeries | float | None = None,
        when: str = "all",
        weights: BySeries | None = None,
    ) -> float:
        """The probability that several series pass their thresholds together, or that a weighted sum does.

        Parameters
        ----------
        above, below : dict or DataFrame, optional
            Thresholds by series: one number for every step, or one per step with NaN for none.
        when : {"all", "any"}
            Whether every step must meet its thresholds, or at least one.
        weights : dict or DataFrame, optional
            As for `quantile`. `above` and `below` are then numbers, and bound that one sum over all steps and
            series, so `when` does not apply. For each step's total, use `combine`.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> forecast = fit.forecast(8, random_seed=1)
        >>> forecast.probability(below={"gdp": 0}, above={"inflation": 4}, when="any") < 0.9
        True
        """
        return float(self._meets(above, below, when, weights).mean())

    def where(
        self,
        *,
        above: BySeries | float | None = None,
        below: BySeries | float | None = None,
        when: str = "all",
        weights: BySeries | None = None,
    ) -> Forecast:
        """The forecast given an event: only the paths that `probability` counts with the same arguments.

        It serves for stress tests, and its `value_at_risk` is the CoVaR. To condition on exact values, pass ``given``
        to `Fit.forecast`.

        Parameters
        ----------
        above, below : dict or DataFrame, optional
            Thresholds by series: one number for every step, or one per step with NaN for none.
        when : {"all", "any"}
            Whether every step must meet its thresholds, or at least one.
        weights : dict or DataFrame, optional
            As for `quantile`. `above` and `below` are then numbers, and bound that one sum.

        Returns
        -------
        Forecast
            With fewer paths. If they are worth fewer than 100, a warning says so.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> forecast = fit.forecast(1, random_seed=1)
        >>> slump = forecast.where(below={"gdp": 0})
        >>> slump.quantile(0.5, {"unemployment": 1}) > forecast.quantile(0.5, {"unemployment": 1})
        True
        """
        paths, met = self._whole_paths("where"), self._meets(above, below, when, weights)
        count, kept = len(met), int(met.sum())
        if not kept:
            raise ValueError(
                f"None of the {count:,} paths is in that range. Check that it is in the data's units, and widen it or "
                'forecast with more draws. One number for a series bounds every step, unless when="any".'
            )
        effective, share = paths.effective * kept / count, paths.share * kept / count
        if effective < _FEW_KEPT and kept < count:
            errors.warn(
                f"Only {kept:,} of the {count:,} paths are in that range, so results from them are noisy. Widen it, "
                f"or forecast with draws={math.ceil(4 * _FEW_KEPT / share)} or more."
            )
        recent = None if paths.recent is None else paths.recent[met]
        return Forecast(paths._replace(values=paths.values[met], effective=effective, share=share, recent=recent))

    def _whole_paths(self, method: str) -> Simulated:
        if self._fitted:
            raise ValueError(
                f"Fitted values forecast each row apart, so they are not paths. Use fit.forecast().{method}."
            )
        return self._paths

    def derive(self, function: derived.Function) -> Forecast:
        """The forecast of any function of the series, with that function of the data as its history.

        Parameters
        ----------
        function : callable
            It gets a DataArray like `draws`, in which the history comes before each path. It returns one with the
            same dimensions, or a dict by name of such without ``series``. It may resample the times. It gets the paths
            in batches, and must treat each by itself. If the steps have no labels, the times are numbers, of which
            the first step's is 1. A recent empty cell holds each path's own draw, and an older one NaN.

        Examples
        --------
        >>> levels = cb.datasets.us_macro(levels=True)[["gdp", "cpi"]]
        >>> fit = cb.CoparModel(levels, transform="log_diff", margins="normal", copulas="gaussian").fit("map")
        >>> nominal = fit.forecast(4).derive(lambda x: {"nominal": x.sel(series="gdp") * x.sel(series="cpi") / 100})
        >>> nominal.draws.shape
        (4000, 4, 1)
        """
        return Forecast(derived.derive(self._whole_paths("derive"), function))

    def growth(self, periods: int = 1) -> Forecast:
        """The change over some rows in per cent, reaching back into the history.

        Parameters
        ----------
        periods : int
            How many rows back to compare with: 4 for year-on-year rates of quarterly data.

        Returns
        -------
        Forecast
            A series that would be divided by zero is left out, with a warning.

        Examples
        --------
        >>> levels = cb.datasets.us_macro(levels=True)[["gdp", "cpi"]]
        >>> fit = cb.CoparModel(levels, transform="log_diff", margins="normal", copulas="gaussian").fit("map")
        >>> axes = fit.forecast(8).growth(4).plot()
        """
        return Forecast(derived.growth(self._whole_paths("growth"), periods))

    def aggregate(self, freq: str, how: str) -> Forecast:
        """Sums or means by calendar period. A period that has begun includes its observed rows.

        Parameters
        ----------
        freq : str
            A period of pandas, such as "Y", "Y-JUN", "Q", "M", "W" or "D". A row counts to the period of its label.
        how : {"sum", "mean"}

        Returns
        -------
        Forecast
            Labelled by period. One that the horizon does not finish is left out, as is one that began before the data.

        Examples
        --------
        >>> levels = cb.datasets.us_macro(levels=True)[["gdp", "cpi"]]
        >>> fit = cb.CoparModel(levels, transform="log_diff", margins="normal", copulas="gaussian").fit("map")
        >>> fit.forecast(8).aggregate("Y", "mean").draws.indexes["time"].year.tolist()
        [2009, 2010]
        """
        return Forecast(derived.aggregate(self._whole_paths("aggregate"), freq, how))

    def combine(self, sums: Mapping[Hashable, Mapping[Hashable, float]]) -> Forecast:
        """Weighted sums of the series at each step, such as spreads, totals and portfolios.

        Parameters
        ----------
        sums : dict
            For each new series' name, its weights by series. To keep a series, give it too, as in ``"a": {"a": 1}``.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.forecast(4).combine({"nominal": {"gdp": 1, "inflation": 1}}).draws.shape
        (4000, 4, 1)
        """
        return Forecast(derived.combine(self._whole_paths("combine"), sums))

    def with_quantiles(self, table: pd.DataFrame, weight: float = 1) -> Forecast:
        """The same paths, moved rank for rank until each cell has another forecaster's quantiles.

        Between and beyond the table's levels, a cell keeps the shape of its own distribution. Its tails stop at the
        model's bounds, unless the table itself passes them. Pinned cells stay as they are, and counts become fractions.

        Parameters
        ----------
        table : DataFrame
            Laid out as `quantiles` is, or as ``predict_df`` of Chronos-2, or as statsforecast's forecast of one model
            with ``level=``, whose point forecast is taken for the median. It must cover every series and step.
        weight : float
            Each quantile becomes this share of the table's, plus the rest of its own.

        Examples
        --------
        >>> forecast = cb.CoparModel(cb.datasets.us_macro(), margins="normal").fit("map").forecast(4)
        >>> blend = forecast.with_quantiles(forecast.quantiles() + 1, weight=0.5)
        >>> round(float((blend.draws - forecast.draws).mean()), 2)
        0.5
        """
        return Forecast(blending.with_quantiles(self._whole_paths("with_quantiles"), table, weight))

    def _meets(self, above: Any, below: Any, when: str, weights: BySeries | None) -> np.ndarray:
        """Whether each path is in the event that the arguments of `probability` describe."""
        errors.check_choice("value of when", when, ("all", "any"))
        if weights is not None:
            ends = [end for end in (above, below) if end is not None]
            if not ends or not all(isinstance(end, numbers.Real) for end in ends):
                raise TypeError("With weights, above and below bound their sum: give a number for one or both.")
            if when == "any":
                errors.warn(
                    'when="any" has no effect with weights, which make one sum over all steps. For the chance that any '
                    "step's total passes x, use "
                    'forecast.combine({"total": weights}).probability(above={"total": x}, when="any").'
                )
            total = self._total(weights)
            return np.asarray((above is None or total > above) & (below is None or total < below))
        low = self._cells({} if above is None else above, "above")
        high = self._cells({} if below is None else below, "below")
        steps = ~(np.isnan(low) & np.isnan(high)).all(axis=1)
        if not steps.any():
            raise ValueError(f"Give a threshold, such as above={{{self._paths.history.columns[0]!r}: 0}}.")
        values = self._paths.values
        met = (~((values <= low) | (values >= high)))[:, steps].all(axis=2)
        return np.all(met, axis=1) if when == "all" else np.any(met, axis=1)

    def _total(self, weights: BySeries, *, portfolio: bool = False) -> np.ndarray:
        """The weighted sum of each path."""
        return np.tensordot(self._paths.values, self._weights(weights, portfolio))

    def _weights(self, weights: BySeries, portfolio: bool) -> np.ndarray:
        """The weights by (step, series).

        It warns if they add up several steps of a series that is modelled in differences, such as a price. A list of
        weights by step is taken as deliberate, except for a `portfolio`.
        """
        history = self._paths.history
        cells = weights_by_step(weights, history, self._paths.index)
        is_column = isinstance(weights, pd.Series) and weights.name in history.columns
        repeated = [] if is_column else [history.position(name) for name, own in weights.items() if is_number(own)]
        for j, name in enumerate(history.columns):
            summed = max((cells[:, j] > 0).sum(), (cells[:, j] < 0).sum())
            if name in self._paths.differenced and summed > 1 and (portfolio or j in repeated):
                errors.warn(
                    f"The weights sum the levels of {name!r} over {summed} steps, though the model describes its "
                    f"changes. For a price, weight the last step alone: {{{name!r}: [0] * {len(cells) - 1} + [1]}}. If "
                    "you mean the sum, as of sales, give quantile or probability a list with a weight for each step."
                )
                break
        return cells

    def quantile(self, q: float, weights: BySeries) -> float:
        """A quantile of the weighted sum over all steps and series, such as a portfolio's return.

        Parameters
        ----------
        q : float
            The probability below the quantile.
        weights : dict or DataFrame
            By series: one number for every step, or one per step. What is left out has no weight.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.forecast(4, random_seed=1).quantile(0.95, {"gdp": 1 / 4}) > 0  # of average growth
        True
        """
        total = self._total(weights)
        self._warn_if_too_few(errors.check_probability("q", q, 0.05))
        return float(np.quantile(total, q))

    def value_at_risk(self, q: float, weights: BySeries, *, tail: str = "lower") -> float:
        r"""The value that a portfolio's total is worse than with probability `q`, with the total's own sign.

        The total is :math:`S = \sum_h \sum_j w_{h,j} \, y_{j,T+h}`, over all steps and series, and

        .. math:: P(S \le \text{VaR}) = q, \qquad \text{or for the upper tail} \qquad P(S \ge \text{VaR}) = q.

        So with returns a loss is negative, as in `expected_shortfall`. Negate it to quote it as a positive loss.

        Parameters
        ----------
        q : float
            The probability in the bad tail: 0.01 for what is called the 99% value at risk.
        weights : dict or DataFrame
            As for `quantile`. One number for a series sums it over the steps, which suits returns. For prices, weight
            the last step alone, as in ``{"price": [0, 0, 1]}``, and subtract the present value.
        tail : {"lower", "upper"}
            Which tail is the bad one: "upper" if the series are losses.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> forecast = fit.forecast(4, random_seed=1)
        >>> forecast.expected_shortfall(0.01, {"gdp": 1}) < forecast.value_at_risk(0.01, {"gdp": 1})
        True
        """
        q, sign = check_tail_probability(q), tail_sign(tail)
        total = sign * self._total(weights, portfolio=True)
        self._warn_if_too_few(q)
        return sign * float(np.quantile(total, q))

    def expected_shortfall(self, q: float, weights: BySeries, *, tail: str = "lower") -> float:
        r"""The mean of a portfolio's total beyond its `value_at_risk`, with the total's own sign.

        .. math:: \text{ES} = \operatorname{E}(S \mid S \le \text{VaR})

        For the upper tail the inequality is reversed.

        Parameters
        ----------
        q : float
            The probability in the tail, such as 0.05.
        weights : dict or DataFrame
            As for `quantile`.
        tail : {"lower", "upper"}
            Which tail is the bad one.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.forecast(4, random_seed=1).expected_shortfall(0.05, {"unemployment": 1}, tail="upper") > 0
        True
        """
        return float(self.risk_contributions(q, weights, tail=tail).sum(skipna=False))

    def risk_contributions(self, q: float, weights: BySeries, *, tail: str = "lower") -> pd.Series:
        r"""Each series' part of the `expected_shortfall`: the mean of its own term on the paths in the tail.

        .. math:: C_j = \operatorname{E}\Big(\sum_h w_{h,j} \, y_{j,T+h} \Bigm| S \le \text{VaR}\Big)

        These are Euler's contributions. Raising one series' weights by 1% moves the shortfall by 1% of its part.

        Parameters
        ----------
        q : float
            The probability in the tail, such as 0.05.
        weights : dict or DataFrame
            As for `value_at_risk`. For prices, each part is the holding's value in the tail, so subtract its present
            value.
        tail : {"lower", "upper"}
            Which tail is the bad one.

        Returns
        -------
        pandas.Series
            By series, with the total's own sign. They add up to the expected shortfall.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> forecast, weights = fit.forecast(4, random_seed=1), {"gdp": 1, "inflation": -1}
        >>> float(forecast.risk_contributions(0.05, weights).sum()) == forecast.expected_shortfall(0.05, weights)
        True
        """
        paths, sign, cells = self._paths, tail_sign(tail), self._weights(weights, portfolio=True)
        total = sign * np.tensordot(paths.values, cells)
        worst = total <= np.quantile(total, errors.check_probability("q", q, 0.05))
        if q > 0.5:
            errors.warn(not_a_confidence_level(q))
        elif not self._warn_if_too_few(q):
            warn_if_unsteady(total[worst], total)
        parts = (cells * paths.values[worst].mean(axis=0)).sum(axis=0)
        return pd.Series(parts, series_coordinate(paths.history.columns), name="contribution")

    def plot(
        self,
        *,
        actual: Table | None = None,
        series: Hashable | Sequence[Hashable] | None = None,
        past: int | None = None,
        probs: float | Sequence[float] = (0.5, 0.8, 0.95),
        ax: AxesLike = None,
    ) -> np.ndarray:
        """Draw the fan chart after the end of the history, or for fitted values the data inside the bands.

        Parameters
        ----------
        actual : DataFrame, Series, dict or array, optional
            What happened, for any of the series and steps. Rows are matched by their labels, so the whole data set
            will do. Without labels, the first row is the first step.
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
            A period is drawn at its start, and so is one that is plotted on these axes afterwards.

        Examples
        --------
        >>> data = cb.datasets.us_macro()
        >>> fit = cb.CoparModel(data[:-8], margins="normal", copulas="gaussian").fit("map")
        >>> axes = fit.forecast(8, random_seed=1).plot(actual=data)
        """
        from copar_bayes.plots.forecasts import Layout, fan_chart, fitted_chart

        paths = self._paths
        layout = Layout(series, past, probs, ax)
        if self._fitted:
            if actual is not None:
                errors.warn("actual has no effect on fitted values, which are drawn with their own data. Leave it out.")
            return fitted_chart(paths.values, paths.history, layout)
        happened = None if actual is None else actual_by_step(paths, actual)
        return fan_chart(paths.values, paths.index, paths.history, layout, pins=paths.pins, actual=happened)

    def _parts(self) -> list[str | pd.DataFrame]:
        count, steps, m = self._paths.values.shape
        if self._fitted:
            title = f"One-step forecasts of {m} series at {steps:,} rows: {count:,} draws"
        else:
            worth = f", worth {self.effective_paths:,.0f} given the pins" if self.effective_paths < count else ""
            kept = f" (the {100 * self._paths.share:.3g}% that are in a range)" if self._paths.share < 1 else ""
            title = f"Forecast of {m} series over {steps} steps: {count:,} paths{kept}{worth}"
        return [f"{title}; 95% intervals", self.summary()]
