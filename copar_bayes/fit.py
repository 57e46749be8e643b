"""`Fit`: what a fitted model offers."""

from __future__ import annotations

import functools
import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import compat, limits
from copar_bayes._utils.display import Immutable
from copar_bayes.data.times import describe_row
from copar_bayes.forecasting import paths
from copar_bayes.forecasting.forecast import Forecast, series_coordinate
from copar_bayes.inference import diagnostics, tables
from copar_bayes.inference.estimate import Estimate

if TYPE_CHECKING:
    from copar_bayes.checks.dependence import DependenceCheck
    from copar_bayes.criteria.criterion import Criterion
    from copar_bayes.forecasting.responses import ImpulseResponse

_TITLES = {"nuts": "NUTS", "map": "MAP", "ml": "maximum likelihood", "sequential": "sequential estimation"}


class _WrongMethodError(ValueError, AttributeError):
    """This kind of fit does not have what was asked for."""


class Fit(Immutable):
    """A fitted model, made by `CoparModel.fit` or `load`. Its tables hold posterior means for a NUTS fit."""

    _estimate: Estimate

    def __init__(self, estimate: Estimate) -> None:
        self._set(_estimate=estimate)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._estimate,)

    def _posterior(self, what: str) -> Estimate:
        if self.method != "nuts":
            raise _WrongMethodError(f'{what} needs a posterior, but this is a point fit. Use model.fit(method="nuts").')
        return self._estimate

    def _point(self, what: str) -> Estimate:
        if self.method == "nuts":
            raise _WrongMethodError(f'{what} belongs to a point fit. Use fit.loo(), or model.fit(method="ml").')
        return self._estimate

    @property
    def method(self) -> str:
        """How it was fitted: "nuts", "map", "ml" or "sequential"."""
        return self._estimate.method

    @property
    def data(self) -> pd.DataFrame:
        """The data that it was fitted to."""
        return self._estimate.problem.spec.data.to_frame()

    @functools.cached_property
    def _failure(self) -> str | None:
        return diagnostics.convergence_failure(self._estimate)

    @property
    def converged(self) -> bool:
        """Whether the optimiser converged or, for NUTS, R-hat <= 1.01, bulk ESS >= 400 and at most 0.1% diverged."""
        return self._failure is None

    @functools.cached_property
    def idata(self) -> Any:
        """A NUTS fit's ArviZ object: ``posterior``, ``sample_stats``, ``observed_data`` and ``log_likelihood``."""
        estimate = self._posterior("idata")
        held = len(estimate.draws) * len(estimate.problem.spec.data) <= limits.MAX_POSTERIOR_CELLS
        if not held:
            errors.warn("idata has no log_likelihood group, which would pass 4 GB. For LOO, fit with fewer draws.")
        return compat.inference_data(tables.groups(estimate, log_likelihood=held))

    @property
    def copulas(self) -> pd.DataFrame:
        """The ``family``, ``theta``, ``nu`` and Kendall's ``tau`` of each pair, by ``(source, target, lag)``.

        Most are partial: conditional on the pairs before them in the table.
        """
        return tables.copulas(self._estimate)

    @property
    def margins(self) -> pd.DataFrame:
        """The ``family`` and parameters of each series' margin, and with volatility its GARCH parameters."""
        return tables.margins(self._estimate)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The effect of one unit of each covariate, trend and seasonal term, by ``(series, regressor)``."""
        return tables.coefficients(self._estimate)

    @property
    def imputed(self) -> xr.DataArray:
        """Draws of the empty cells, by ``(sample, cell)``, with each cell's ``time`` and ``series``."""
        data, (series, rows) = self._estimate.problem.spec.data, self._estimate.problem.gaps.T
        names = series_coordinate(data.columns)[series]
        cells = pd.MultiIndex.from_arrays([data.index[rows], names], names=["time", "series"])
        coords = xr.Coordinates.from_pandas_multiindex(cells, "cell")
        return xr.DataArray(self._estimate.imputed, coords, ("sample", "cell"), name="imputed")

    @property
    def loglik(self) -> float:
        """The log-likelihood of a point fit, margins included."""
        return self._point("loglik").loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion of a point fit."""
        return self._point("aic").criterion("aic")

    @property
    def bic(self) -> float:
        """The Bayesian information criterion of a point fit, counting series x rows observations."""
        return self._point("bic").criterion("bic")

    @property
    def hqc(self) -> float:
        """The Hannan-Quinn criterion of a point fit, counting series x rows observations."""
        return self._point("hqc").criterion("hqc")

    def summary(self, var_names: Sequence[str] | str | None = None, *, prob: float = 0.95) -> pd.DataFrame:
        """One row per parameter.

        Parameters
        ----------
        var_names : str or list of str, optional
            Variables of the posterior, such as "tau", "theta" or "mu". By default, the ones that were fitted,
            which mean the same in every family: a margin's centre, spread and skewness, and a copula's tau. `margins`
            and `copulas` have the families' own parameters.
        prob : float
            The probability inside the interval.

        Returns
        -------
        pandas.DataFrame
            For NUTS, ``mean``, ``sd``, the central interval (``lower``, ``upper``), ``r_hat``, ``ess_bulk`` and
            ``ess_tail``. For a point fit, ``estimate``; for "ml" and "map" also the standard error ``se`` from the
            curvature and its normal interval, which are NaN for an estimate on a bound.
        """
        return tables.summary(self._estimate, var_names, prob)

    def residuals(self) -> pd.DataFrame:
        """Each value's one-step probability transform as a normal score: independent and standard if the model holds.

        A NUTS fit uses its posterior means. Empty cells stay empty.
        """
        data = self.data
        return pd.DataFrame(np.array(self._estimate.residuals()), data.index, data.columns)

    def forecast(
        self,
        horizon: int,
        *,
        given: Any = None,
        history: Any = None,
        exog: Any = None,
        dates: Any = None,
        draws: int = 4000,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> Forecast:
        """Simulate paths from the predictive distribution, over the posterior for a NUTS fit.

        Parameters
        ----------
        horizon : int
            How many steps ahead.
        given : DataFrame or dict, optional
            Known future values by column, the first row for the first step, with NaN where free. Paths are
            conditioned on them, so a pin informs the values before it too.
        history : DataFrame, optional
            Other or newer data to start from, without refitting.
        exog : DataFrame, optional
            The covariates over the horizon and, with `history`, over its rows too.
        dates : sequence of dates, optional
            The future dates, where the data's own have no frequency.
        draws : int
            How many paths.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Returns
        -------
        Forecast
        """
        options = {"given": given, "history": history, "exog": exog, "dates": dates, "progressbar": progressbar}
        return Forecast(paths.simulate(self._estimate, horizon, draws, errors.generator(random_seed), **options))

    def impulse_response(
        self,
        shock: Hashable,
        horizon: int = 12,
        *,
        size: float = 1.0,
        history: Any = None,
        exog: Any = None,
        dates: Any = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        draws: int = 100,
        paths: int | None = None,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> ImpulseResponse:
        """Generalised responses: the forecast given a shock to one series at step 0, less the forecast without it.

        Parameters
        ----------
        shock : column
            The series that is shocked. The others move with it at step 0 as the model says they would.
        horizon : int
            How many steps after the shock.
        size : float
            In standard deviations, with its sign: the series takes the value that has this normal score in its
            one-step forecast.
        history, exog, dates
            As for `forecast`, with exog and dates covering horizon + 1 steps. Responses depend on the history.
        quantiles : sequence of float
            The quantiles whose responses are found beside the mean's.
        draws : int
            How many posterior draws make the bands. They are evenly spaced, and so the same in every call.
        paths : int, optional
            Simulated paths per draw. By default 2,048, or 65,536 for a point fit.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Returns
        -------
        ImpulseResponse
        """
        from copar_bayes.forecasting.responses import impulse_response

        start = {"history": history, "exog": exog, "dates": dates}
        effort: dict[str, Any] = {"draws": draws, "paths": paths, "progressbar": progressbar}
        rng = errors.generator(random_seed)
        return impulse_response(
            self._estimate, shock, horizon, size=size, quantiles=quantiles, rng=rng, **start, **effort
        )

    def loo(self) -> Criterion:
        """Leave-one-out cross-validation of the one-step terms, by Pareto-smoothed importance sampling.

        The row whose term is dropped still conditions later rows. `lfo` scores true forecasts.
        """
        from copar_bayes.criteria.criterion import loo

        return loo(self._posterior("loo"))

    def waic(self) -> Criterion:
        """The widely applicable information criterion, as an expected log predictive density."""
        from copar_bayes.criteria.criterion import waic

        return waic(self._posterior("waic"))

    def lfo(
        self,
        start: Any = None,
        *,
        threshold: float = 0.7,
        random_seed: Any = None,
        progressbar: bool = True,
        **options: Any,
    ) -> Criterion:
        """Leave-future-out cross-validation: each row's log density under a posterior of the rows before it only.

        Parameters
        ----------
        start : int or date, optional
            The first row that is scored. By default, the middle one.
        threshold : float
            The Pareto k above which importance sampling gives way to a refit.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool
        **options
            Sampler options for the refits, as for `CoparModel.fit`.

        Returns
        -------
        Criterion
        """
        from copar_bayes.criteria.lfo import lfo

        rng = errors.generator(random_seed)
        return lfo(self._posterior("lfo"), start, threshold=threshold, rng=rng, progressbar=progressbar, **options)

    def check_residuals(self, lags: int = 10) -> pd.DataFrame:
        """Test the residuals for normality, autocorrelation and autocorrelated squares.

        Parameters
        ----------
        lags : int
            How many autocorrelations the Ljung-Box tests take in.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``pvalue`` by ``(series, test)``.
        """
        from copar_bayes.checks.residuals import check_residuals

        return check_residuals(self._estimate, lags)

    def check_dependence(
        self, lags: int | None = None, *, draws: int = 200, random_seed: Any = None, progressbar: bool = True
    ) -> DependenceCheck:
        """Set the data's Kendall's tau and tail dependence, by pair and lag, against data simulated from the fit.

        Parameters
        ----------
        lags : int, optional
            The longest lag. By default, two more than the order.
        draws : int
            How many data sets to simulate.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Returns
        -------
        DependenceCheck
        """
        from copar_bayes.checks.dependence import posterior_check

        rng = errors.generator(random_seed)
        return posterior_check(self._estimate, lags, draws=draws, rng=rng, progressbar=progressbar)

    def plot_tau(self, *, prob: float = 0.95, ax: Any = None) -> Any:
        """Draw Kendall's tau by lag, with its interval of probability `prob`, in a panel per source and target.

        Like every plot, it takes Matplotlib axes as `ax`, one per panel, and returns them.
        """
        from copar_bayes.plots.fits import tau

        return tau(self._estimate, prob=prob, ax=ax)

    def plot_copulas(self, pairs: Sequence[tuple[Hashable, Hashable, int]] | None = None, *, ax: Any = None) -> Any:
        """Draw the contours of pair copulas over their pseudo-observations, as normal scores.

        `pairs` lists ``(source, target, lag)`` keys; by default the strongest nine.
        """
        from copar_bayes.plots.fits import copulas

        return copulas(self._estimate, pairs, ax=ax)

    def plot_margins(self, *, ax: Any = None) -> Any:
        """Draw each margin's density over the histogram of its series, less any regressors' effects."""
        from copar_bayes.plots.fits import margins

        return margins(self._estimate, ax=ax)

    def plot_residuals(self, lags: int = 20, *, ax: Any = None) -> Any:
        """Draw each series' residuals against normal quantiles, and their and their squares' autocorrelations."""
        from copar_bayes.plots.fits import residuals

        return residuals(self._estimate, lags, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which `load` reads. An existing file is replaced only by a whole one."""
        from copar_bayes.io.fits.writing import write

        write(self._estimate, path)

    def _parts(self) -> list[str | pd.DataFrame]:
        spec = self._estimate.problem.spec
        span = f"{describe_row(spec.data.index, 0)} to {describe_row(spec.data.index, -1)}"
        chains, draws = self._estimate.values.shape[:2]
        size = f"{chains} chains of {draws:,} draws" if self.method == "nuts" else f"log-likelihood {self.loglik:.2f}"
        title = f"COPAR({spec.order}) fit by {_TITLES[self.method]} to {len(spec.data):,} rows, {span}: {size}"
        tables_ = [table for table in (self.margins, self.coefficients, self.copulas) if len(table)]
        return [title, *([self._failure] if self._failure else []), *tables_]


def load(path: str | os.PathLike[str], *, priors: Any = None, margins: Any = None) -> Fit:
    """Read a fit that `Fit.save` wrote. Loading runs no code from the file.

    Parameters
    ----------
    path : str or path
    priors, margins : dict, optional
        The custom priors (by parameter name) and PyMC margins (by column) that `Fit.save` could not store.

    Returns
    -------
    Fit
    """
    from copar_bayes.io.fits.reading import read

    return Fit(read(path, priors=priors, margins=margins))
