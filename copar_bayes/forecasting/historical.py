"""The historical decomposition: the data simulated again, with one series' shocks at a time."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes.data.series import SeriesData
from copar_bayes.forecasting.paths import series_coordinate
from copar_bayes.forecasting.responses import in_per_cent, per_cent_note, posterior_summary
from copar_bayes.inference.estimate import Estimate

if TYPE_CHECKING:
    from copar_bayes.plots.style import AxesLike


class HistoricalDecomposition(Immutable):
    r"""Each value of the data as a baseline, plus what each series' shocks have added, plus a remainder.

    Made by `Fit.historical_decomposition`. A shock is a residual: the normal score of a value given the past and the
    earlier columns of its row. The model turns the shocks :math:`e` back into the data, :math:`y = g(e)`. The baseline
    is :math:`g(0)`, and the part of series :math:`j` is :math:`g(e_j) - g(0)`, with its shocks alone. The remainder
    is what shocks do only together, as when one raises the scale of another. It is zero in a linear Gaussian model.

    A logged series is split in logarithms. In its own units, its distance from the baseline is shared out in the
    same proportions.

    Examples
    --------
    >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
    >>> fit.historical_decomposition().draws["part"].values.tolist()
    ['baseline', 'gdp', 'inflation', 'unemployment', 'remainder']
    """

    _draws: xr.DataArray
    _data: SeriesData
    _percent: tuple[Hashable, ...]  # the series that are in per cent

    def __init__(self, draws: xr.DataArray, data: SeriesData, percent: Sequence[Hashable]) -> None:
        draws.data.flags.writeable = False
        self._set(_draws=draws, _data=data, _percent=tuple(percent))

    @property
    def draws(self) -> xr.DataArray:
        """The parts under each posterior draw, by ``(sample, time, series, part)``.

        They add up to the data, to an imputed value in an empty cell, or in per cent to 100 times its logarithm.
        """
        return self._draws.copy(deep=False)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The posterior ``mean`` and central interval (``lower``, ``upper``) by ``(time, series, part)``.

        Parameters
        ----------
        prob : float
            The posterior probability inside the interval. A point fit's interval has no width.
        """
        return posterior_summary(self._draws, prob)

    def plot(
        self, *, series: Hashable | Sequence[Hashable] | None = None, past: int | None = None, ax: AxesLike = None
    ) -> np.ndarray:
        """Draw the mean of each part but the baseline, stacked under their sum, in a panel per series.

        Parameters
        ----------
        series : column or list of columns, optional
            Which series to draw. All by default.
        past : int, optional
            How many of the last rows to show. All by default.
        ax : Axes or sequence of Axes, optional
            One per series.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        from copar_bayes.plots.forecasts import Layout
        from copar_bayes.plots.responses import contributions

        parts = self._draws.to_numpy().mean(axis=0)[..., 1:]
        return contributions(parts, self._data, Layout(series, past, (), ax), self._percent)

    def _parts(self) -> list[str | pd.DataFrame]:
        last = pd.DataFrame(self._draws.isel(time=-1).mean("sample").to_pandas())
        unit = per_cent_note(self._percent)
        return [f"Historical decomposition of {len(self._data):,} rows{unit}: the last", last]


def _decomposed(estimate: Estimate, theta: np.ndarray, relative: np.ndarray) -> np.ndarray:
    """By (row, series, part), under one parameter vector."""
    from scipy.special import exprel

    process, spec = estimate.problem.process, estimate.problem.spec
    y, m = spec.data.values, len(spec.margins)
    starts, waiting = process.starts(y), process.waiting(y)
    kept = np.eye(m + 1, m, -1)  # no shocks, and then those of each series
    noise = kept[:, None] * np.nan_to_num(estimate.evaluate(theta).residuals)
    pins, draw, regressors = np.where(waiting, y, np.nan), np.zeros(m + 1, int), spec.regressors.matrix
    paths = process.logs(process.simulate(theta[None], draw, noise, regressors=regressors, pins=pins, starts=starts)[0])
    baseline, data = paths[0], process.logs(estimate.filtered(theta).completed)
    shocks = paths[1:] - baseline
    parts = np.stack([baseline, *shocks, data - baseline - shocks.sum(axis=0)], axis=2)
    parts[:, relative] *= 100
    own = process.logged & ~relative
    parts[:, own, 0] = np.exp(baseline[:, own])
    parts[:, own, 1:] *= parts[:, own, :1] * exprel(data - baseline)[:, own, None]
    return np.where(np.isnan(data)[..., None], np.nan, parts)


def historical_decomposition(estimate: Estimate, percent: bool, draws: int) -> HistoricalDecomposition:
    """See `Fit.historical_decomposition`."""
    data, relative = estimate.problem.spec.data, in_per_cent(estimate.problem.process, percent)
    thetas = estimate.thetas[estimate.spaced(errors.check_count("draws", draws))]
    cells = len(thetas) * data.values.size * (len(data.columns) + 2)
    limits.check_limit("parts (draws x cells x series)", cells, limits.MAX_FORECAST_CELLS, "Use fewer draws")
    baseline, remainder = (name + "_" * (name in data.columns) for name in ("baseline", "remainder"))
    coords = {"time": data.index.rename("time"), "series": series_coordinate(data.columns)}
    coords["part"] = series_coordinate([baseline, *data.columns, remainder]).rename("part")
    parts = xr.DataArray([_decomposed(estimate, theta, relative) for theta in thetas], coords, ("sample", *coords))
    return HistoricalDecomposition(parts.rename("contribution"), data, list(itertools.compress(data.columns, relative)))
