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
from copar_bayes._utils.types import Seed, Table, Time
from copar_bayes.data.appending import Lengthened
from copar_bayes.data.times import describe_row
from copar_bayes.families.copulas import INDEPENDENCE
from copar_bayes.forecasting import paths
from copar_bayes.forecasting.actuals import warn_if_sign_changes
from copar_bayes.forecasting.extension import Extension
from copar_bayes.forecasting.forecast import BySeries, Dates, Forecast
from copar_bayes.forecasting.history import Start, last_rows_check, start
from copar_bayes.inference import diagnostics, tables
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.methods import ADDED_LP

if TYPE_CHECKING:
    from arviz import InferenceData

    from copar_bayes.checks.dependence import DependenceCheck
    from copar_bayes.criteria.criterion import Criterion
    from copar_bayes.forecasting.decomposition import VarianceDecomposition
    from copar_bayes.forecasting.historical import HistoricalDecomposition
    from copar_bayes.forecasting.responses import ImpulseResponse
    from copar_bayes.io.fits.container import Saved
    from copar_bayes.model import CoparModel
    from copar_bayes.plots.style import AxesLike

TITLES = {"nuts": "NUTS", "map": "MAP", "ml": "maximum likelihood", "sequential": "sequential estimation"}


class _WrongMethodError(ValueError, AttributeError):
    """This kind of fit does not have what was asked for."""


class Fit(Immutable):
    """A fitted model, made by `CoparModel.fit` or `load`. Its tables hold posterior means for a NUTS fit.

    Examples
    --------
    >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
    >>> fit.method, fit.converged, len(fit.copulas)
    ('map', True, 12)
    """

    _estimate: Estimate
    _later: Lengthened | None = None  # all the rows, if the fit was extended

    def __init__(self, estimate: Estimate, model: CoparModel | None = None) -> None:
        self._set(_estimate=estimate)
        if model is not None:
            self._set(model=model)

    def __reduce__(self) -> tuple[Any, ...]:
        from copar_bayes.io.fits.writing import additions

        has_additions = "idata" in vars(self) and additions(self.idata, self._estimate)
        return Fit, (self._estimate,), {"_later": self._later} | ({"idata": self.idata} if has_additions else {})

    @property
    def _rows(self) -> Lengthened:
        return self._later or Lengthened(self._estimate.problem.spec.data, None)

    def _with_rows(self, new_rows: Table, exog: Table | None) -> Lengthened:
        spec = self._estimate.problem.spec
        return self._rows.plus(new_rows, exog, spec.regressors, allow_missing=spec.impute)

    @functools.cached_property
    def _extension(self) -> Extension:
        """The state of every draw after the last row."""
        found = Extension.of(self._estimate)
        with errors.collected_warnings():  # `extend` gave them
            return found.to(self._later) if self._later else found

    @functools.cached_property
    def _on_all_rows(self) -> Estimate:
        return self._extension.on_all_rows() if self._later else self._estimate

    def _start(self, horizon: int, history: Table | None, exog: Table | None, dates: Dates | None) -> Start:
        """The fit as a `Predictive`, with the labels of its forecast."""
        if self._later and history is None:
            return self._extension.start(horizon, exog, dates)
        return start(self._estimate, horizon, history, exog, dates)

    @property
    def _added_terms(self) -> bool:
        """Whether the posterior includes terms that the user added to `pymc_model`."""
        return ADDED_LP in self._estimate.stats

    def _refittable(self, what: str) -> None:
        if self._added_terms:
            raise ValueError(
                f"This fit includes terms that were added to pymc_model, which {what} cannot follow. Give them as "
                "priors= to a new CoparModel."
            )

    def _posterior(self, what: str, instead: str = "") -> Estimate:
        if self.method != "nuts":
            remedy = 'model.fit(method="nuts")' + (f", or {instead}" if instead else "")
            raise _WrongMethodError(f"{what} needs a posterior, but this is a point fit. Use {remedy}.")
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
        """The data that it was fitted to, followed by any rows from `extend`."""
        return self._rows.data.to_frame()

    @functools.cached_property
    def model(self) -> CoparModel:
        """The model that was fitted, with the families that it chose. A loaded fit has one too.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.model.fit("ml").method
        'ml'
        """
        from copar_bayes.model import CoparModel

        if self._added_terms:
            errors.warn("This copy of the fit has its model without the terms that were added to pymc_model.")
        problem = self._estimate.problem
        return CoparModel._of(problem.spec)._set(_selected=problem)

    @functools.cached_property
    def _failure(self) -> str | None:
        return diagnostics.convergence_failure(self._estimate)

    @property
    def converged(self) -> bool:
        """Whether the optimiser converged or, for NUTS, R-hat <= 1.01, bulk ESS >= 400 and at most 0.1% diverged."""
        return self._failure is None

    @functools.cached_property
    def idata(self) -> xr.DataTree | InferenceData:
        """A NUTS fit's ArviZ object: ``posterior``, ``sample_stats``, ``observed_data`` and ``log_likelihood``."""
        estimate = self._posterior("idata")
        held = len(estimate.draws) * len(estimate.problem.spec.data) <= limits.MAX_POSTERIOR_CELLS
        if not held:
            errors.warn("idata has no log_likelihood group, which would pass 4 GB. For LOO, fit with fewer draws.")
        return compat.inference_data(tables.groups(estimate, log_likelihood=held))

    @property
    def copulas(self) -> pd.DataFrame:
        """The ``family``, ``theta``, ``nu`` and Kendall's ``tau`` of each pair, by ``(source, target, lag)``.

        Most are partial: conditional on the pairs before them in the table. A pair whose dependence moves has its
        long-run ``tau``, and its ``dependence_gain``, ``dependence_decay`` and ``dependence_leverage``. A sparse model
        of an order over 12 leaves out the pairs that were fixed as independent.
        """
        return tables.copulas(self._estimate)

    @property
    def margins(self) -> pd.DataFrame:
        """The ``family`` and parameters of each series' margin, and with volatility its GARCH parameters."""
        return tables.margins(self._estimate)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The effect of one unit of each covariate, trend and seasonal term, by ``(series, regressor)``.

        It is on the scale of the series' transform, so under a logarithm 0.01 is about 1%. `summary` has intervals.
        """
        return tables.coefficients(self._estimate)

    @property
    def imputed(self) -> xr.DataArray:
        """Draws of the empty cells, by ``(sample, cell)``, with each cell's ``time`` and ``series``.

        Those of a point fit are given its parameters. If the model has a difference or a moving level, the cells before
        a series' first value are NaN.
        """
        data = self._estimate.problem.spec.data
        series, rows = self._estimate.problem.gaps.T
        names = paths.series_coordinate(data.columns)[series]
        cells = pd.MultiIndex.from_arrays([data.index[rows], names], names=["time", "series"])
        coords = xr.Coordinates.from_pandas_multiindex(cells, "cell")
        return xr.DataArray(self._estimate.with_drawn_gaps.imputed, coords, ("sample", "cell"), name="imputed")

    @property
    def loglik(self) -> float:
        """The log-likelihood of a point fit, margins included."""
        return self._point("loglik").loglik

    @property
    def aic(self) -> float:
        r"""Akaike's criterion of a point fit with :math:`p` parameters, :math:`2p - 2 \log L`."""
        return self._point("aic").criterion("aic")

    @property
    def bic(self) -> float:
        r"""The Bayesian information criterion of a point fit to :math:`n` cells, :math:`p \log n - 2 \log L`."""
        return self._point("bic").criterion("bic")

    @property
    def hqc(self) -> float:
        r"""The Hannan-Quinn criterion of a point fit to :math:`n` cells, :math:`2p \log \log n - 2 \log L`."""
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

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.summary("centre").index.tolist()
        ['centre[gdp]', 'centre[inflation]', 'centre[unemployment]']
        """
        return tables.summary(self._estimate, var_names, prob)

    def residuals(self) -> pd.DataFrame:
        r"""Each value's one-step probability transform as a normal score: independent and standard if the model holds.

        .. math:: r_{t,j} = \Phi^{-1}(F(y_{t,j} \mid y_{t,1:j-1}, y_{1:t-1}, \theta))

        A NUTS fit uses its posterior means. Empty cells stay empty, and a first row that is only conditioned on is too.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.residuals().std().round(1).tolist()
        [1.0, 1.0, 1.0]
        """
        data = self.data
        return pd.DataFrame(np.array(self._on_all_rows.residuals()), data.index, data.columns)

    def states(self) -> pd.DataFrame:
        r"""The moving level, season and scale at each row, filtered from the rows before it.

        With :math:`x_t` a series after its transform, less the effects of any covariates,

        .. math:: x_t = \text{level}_t + \text{season}_t + \text{scale}_t \, v_t,

        where :math:`v_t` is the value that the margin and copulas describe, less the margin's centre and over its
        spread. The level includes any fixed trend, and the season the fixed seasonal terms.

        Returns
        -------
        pandas.DataFrame
            By time, with a column ``(series, state)`` for each state that moves: posterior means for a NUTS fit. Under
            a difference, they are the states of the changes. Under a logarithm they are in logs, so 0.01 is about 1%,
            except that a level under "log" is turned back into the data's units. A first row that is only conditioned
            on is NaN.

        Examples
        --------
        >>> data = cb.datasets.us_macro()[["inflation"]]
        >>> fit = cb.CoparModel(data, 0, margins="student_t", dynamic=["level", "scale"]).fit("map")
        >>> fit.states()["inflation"].columns.tolist()
        ['level', 'scale']
        """
        from copar_bayes.inference.states import states

        return states(self._on_all_rows)

    def dependence(self) -> pd.DataFrame:
        """Kendall's tau of each same-row pair copula at each row, filtered from the rows before it.

        As in `copulas`, a pair is conditional on the columns before its source. So only the pairs of the first column
        have a plain tau: put the market, or the series that matters most, first.

        Returns
        -------
        pandas.DataFrame
            By time, with a column for each ``(source, target)``: posterior means for a NUTS fit. A pair whose
            dependence is fixed has a constant column. A first row that is only conditioned on is NaN.

        Examples
        --------
        >>> data = cb.datasets.us_macro()[["gdp", "unemployment"]]
        >>> fit = cb.CoparModel(data, margins="normal", copulas="gaussian", dependence="moving").fit("map")
        >>> fit.dependence().columns.tolist()
        [('gdp', 'unemployment')]
        """
        from copar_bayes.inference.states import dependence

        return dependence(self._on_all_rows)

    def fitted(self, *, draws: int | None = None, random_seed: Seed = None, progressbar: bool = True) -> Forecast:
        r"""The one-step predictive distribution of every row, given the rows before it.

        .. math:: \int p(y_t \mid y_{1:t-1}, \theta) \, p(\theta \mid y_{1:T}) \, d\theta

        The parameters have seen all the rows, so this flatters the model a little. `loo_pit` and `backtest` do not.

        Parameters
        ----------
        draws : int, optional
            How many draws of each row. By default 4,000, or fewer if the data have over 5,000 cells.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Returns
        -------
        Forecast
            Over the data's own times. The series of a row are drawn jointly, but each row starts again from the data,
            so draws of successive rows do not make a path. Earlier empty cells are integrated out. A first row that is
            only conditioned on has its own value in every draw.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fitted = fit.fitted(draws=500, random_seed=1)
        >>> fitted.summary()["mean"].unstack().shape == fit.data.shape
        True
        >>> axes = fitted.plot(past=60)
        """
        from copar_bayes.forecasting.fitted import fitted

        return Forecast(fitted(self._on_all_rows, draws, errors.generator(random_seed), progressbar), fitted=True)

    def posterior_predictive(
        self, *, random_seed: Seed = None, progressbar: bool = True
    ) -> xr.DataTree | InferenceData:
        """A new ArviZ object for its posterior predictive plots, with one draw of `fitted` for each posterior draw.

        Its ``posterior_predictive``, ``observed_data`` and ``log_likelihood`` groups have a variable for each series,
        over the rows that `loo` scores. Each variable's log-likelihood is that of the whole row, which is what LOO
        leaves out. So ``az.plot_loo_pit`` works, as does ``az.plot_ppc`` or, from ArviZ 1, ``az.plot_ppc_dist``.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp"]], margins="normal", copulas="gaussian")
        >>> fit = model.fit(draws=400, random_seed=1, progressbar=False)
        >>> fit.posterior_predictive(random_seed=1)["posterior_predictive"]["gdp"].dims
        ('chain', 'draw', 'time')
        """
        from copar_bayes.criteria.criterion import whole_rows
        from copar_bayes.forecasting.fitted import predictive_groups

        estimate = self._posterior("posterior_predictive")
        rng = errors.generator(random_seed)
        return compat.inference_data(predictive_groups(estimate, whole_rows(estimate), rng, progressbar))

    def forecast(
        self,
        horizon: int,
        *,
        given: BySeries | None = None,
        intervene: bool = False,
        history: Table | None = None,
        exog: Table | None = None,
        dates: Dates | None = None,
        draws: int = 4000,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Forecast:
        """Simulate paths from the predictive distribution, over the posterior for a NUTS fit.

        Parameters
        ----------
        horizon : int
            How many steps ahead.
        given : DataFrame or dict, optional
            Known future values by column, with NaN where free. Rows are matched by date or label; without labels, the
            first row or a single number is the first step. Whole paths are conditioned on these pinned values, so
            each informs the steps before it too.
        intervene : bool
            Impose the `given` values, as a policy: each is reached by its own series' shock alone, and all other shocks
            are as usual. Only later steps, and later columns of the same step, then respond.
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

        Warns
        -----
        DataWarning
            If a series whose data never crossed zero does so in 2% of the draws of a step, or in 10% of the paths.
            If a recent row or a pinned value is wildly improbable, or `history` has a hole or another frequency.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> slump = fit.forecast(4, given={"unemployment": [0.5, 0.5]}, random_seed=1)
        >>> slump.summary().shape
        (12, 4)
        """
        rng, spec = errors.generator(random_seed), self._estimate.problem.spec
        limits.check_forecast_size(
            errors.check_count("draws", draws), errors.check_count("horizon", horizon), len(spec.margins)
        )
        starts = [self._start(horizon, history, exog, dates)]
        simulated = paths.simulate(starts, None, spec.data.columns, given, draws, rng, progressbar, intervene)
        warn_if_sign_changes(simulated, spec)
        return Forecast(simulated)

    def impulse_response(
        self,
        shock: Hashable,
        horizon: int = 12,
        *,
        size: float = 1.0,
        orthogonal: bool = False,
        percent: bool = False,
        history: Table | None = None,
        exog: Table | None = None,
        dates: Dates | None = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        draws: int = 100,
        paths: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> ImpulseResponse:
        """Impulse responses: the forecast given a shock to one series at step 0, less the forecast without it.

        Parameters
        ----------
        shock : column
            The series that is shocked. The others move with it at step 0 as the model says they would.
        horizon : int
            How many steps after the shock.
        size : float
            In standard deviations, with its sign: the series takes the value that has this normal score in its
            one-step forecast.
        orthogonal : bool
            Shock the series given the earlier columns of its row, which then do not move at step 0. In a Gaussian model
            that is Cholesky's shock. By default the response is generalised, and ignores the order of the columns.
        percent : bool
            For each logged series, give the response of 100 times its logarithm.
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

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> response = fit.impulse_response("gdp", 4, size=-2, paths=1024, random_seed=1)
        >>> bool(response.summary().loc[("mean", 1, "unemployment"), "mean"] > 0)
        True
        """
        from copar_bayes.forecasting.responses import impulse_response

        return impulse_response(
            self._estimate,
            shock,
            horizon,
            lambda steps: self._start(steps, history, exog, dates),
            size=size,
            orthogonal=orthogonal,
            percent=percent,
            quantiles=quantiles,
            draws=draws,
            paths=paths,
            rng=errors.generator(random_seed),
            progressbar=progressbar,
        )

    def variance_decomposition(
        self,
        horizon: int = 12,
        *,
        normalize: bool = True,
        orthogonal: bool = False,
        history: Table | None = None,
        exog: Table | None = None,
        dates: Dates | None = None,
        draws: int = 100,
        paths: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> VarianceDecomposition:
        """The forecast-error variance decomposition: whose shocks make each series hard to forecast.

        Parameters
        ----------
        horizon : int
            The last of the steps 1, 2, ... whose errors are decomposed.
        normalize : bool
            Whether to scale each series' shares so that they add up to one.
        orthogonal : bool
            As for `impulse_response`.
        history, exog, dates
            As for `forecast`. The shares depend on the history, unless the model is Gaussian.
        draws : int
            How many evenly spaced posterior draws make the intervals.
        paths : int, optional
            Simulated paths per draw. By default five for each row of the data, from 1,024 to 16,384, or 65,536 for a
            point fit. Simulation error widens the intervals a little, except in a Gaussian model.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Returns
        -------
        VarianceDecomposition
            Its description has the formula.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> shares = fit.variance_decomposition(4, random_seed=1).summary()["mean"]
        >>> shares.loc[4, "gdp"].idxmax()
        'gdp'
        """
        from copar_bayes.forecasting.decomposition import variance_decomposition

        return variance_decomposition(
            self._estimate,
            horizon,
            lambda steps: self._start(steps, history, exog, dates),
            normalize=normalize,
            orthogonal=orthogonal,
            draws=draws,
            paths=paths,
            rng=errors.generator(random_seed),
            progressbar=progressbar,
        )

    def historical_decomposition(self, *, percent: bool = False, draws: int = 100) -> HistoricalDecomposition:
        """Split the data into what each series' orthogonal shocks have added, a baseline and a non-linear remainder.

        Parameters
        ----------
        percent : bool
            For each logged series, split 100 times its logarithm.
        draws : int
            How many evenly spaced posterior draws make the intervals.

        Returns
        -------
        HistoricalDecomposition
            Its description has the definitions.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> axes = fit.historical_decomposition().plot(past=40)
        """
        from copar_bayes.forecasting.historical import historical_decomposition

        return historical_decomposition(self._on_all_rows, percent, draws)

    def extend(self, rows: Table, *, exog: Table | None = None) -> Fit:
        """Move the fit on to the end of some later rows, with the same parameters.

        Its forecasts are those from ``history=`` with all the rows, but each call reads only the new ones. `data`,
        `residuals`, `states`, `fitted` and `check_residuals` cover all the rows. The log-likelihood, the criteria and
        the posterior remain those of the fitted rows, until `update` estimates the parameters again.

        Parameters
        ----------
        rows : DataFrame or array
            Only the new rows. Those that overlap the data or leave a gap are refused. If the data have dates, so must
            these.
        exog : DataFrame, optional
            The covariates over the new rows.

        Returns
        -------
        Fit
            A new one. This one is unchanged.

        Warns
        -----
        DataWarning
            If one of the last rows is wildly improbable.

        Examples
        --------
        >>> data = cb.datasets.us_macro()
        >>> fit = cb.CoparModel(data[:-4], margins="normal", copulas="gaussian").fit("map")
        >>> today = fit.extend(data[-4:])
        >>> today.data.equals(data), today.loglik == fit.loglik
        (True, True)
        """
        extension = self._extension.to(self._with_rows(rows, exog))
        return Fit(self._estimate, vars(self).get("model"))._set(_later=extension.rows, _extension=extension)

    def update(
        self,
        new_rows: Table | None = None,
        *,
        exog: Table | None = None,
        method: str | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        **options: Any,
    ) -> Fit:
        """Fit the data and the rows that follow them, with the same choices, starting from this estimate.

        The order, families, transforms and dynamics stay as they are, and every parameter is estimated again on all
        the rows. To forecast from newer rows with no refit, use `extend`.

        Parameters
        ----------
        new_rows : DataFrame or array, optional
            As for `extend`. A fit that has been extended needs none.
        exog : DataFrame, optional
            The covariates over the new rows.
        method : {"nuts", "map", "ml", "sequential"}, optional
            By default, that of this fit.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool
        **options
            As for `CoparModel.fit`. NUTS takes as many chains and draws as this fit has, unless told otherwise.

        Returns
        -------
        Fit
            A new one. This one is unchanged.

        Examples
        --------
        >>> data = cb.datasets.us_macro()
        >>> fit = cb.CoparModel(data[:-4], margins="normal", copulas="gaussian").fit("map")
        >>> fit.update(data[-4:]).data.equals(data)
        True
        """
        from copar_bayes.inference.updating import update

        self._refittable("update")
        options |= {"method": method or self.method, "rng": errors.generator(random_seed), "progressbar": progressbar}
        if new_rows is None and (self._later is None or exog is not None):
            raise TypeError("update needs new_rows, the rows that follow the data, unless the fit has been extended.")
        rows = self._rows if new_rows is None else self._with_rows(new_rows, exog)
        fit = Fit(update(self._estimate, rows.data, exog=rows.exog, **options))
        last_rows_check(fit._estimate).warn(rows.data, rows.data)
        if fit.method == "nuts" and fit._failure:
            errors.warn(fit._failure, errors.ConvergenceWarning)
        return fit

    def loo(self) -> Criterion:
        r"""Leave-one-out cross-validation of the one-step terms, by Pareto-smoothed importance sampling.

        .. math::

            \sum_t \log \sum_s w_t^{(s)} \, p(y_t \mid y_{1:t-1}, \theta^{(s)}), \qquad
            w_t^{(s)} \propto 1 / p(y_t \mid y_{1:t-1}, \theta^{(s)}) \text{ before smoothing}

        The row whose term is dropped still conditions later rows. `lfo` scores true forecasts.

        References
        ----------
        Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using leave-one-out
        cross-validation and WAIC. *Statistics and Computing* 27, 1413-1432.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp"]], margins="normal", copulas="gaussian")
        >>> fit = model.fit(draws=400, random_seed=1, progressbar=False)
        >>> len(fit.loo().pointwise) == len(fit.data)
        True
        """
        from copar_bayes.criteria.criterion import loo

        return loo(self._posterior("loo"))

    def loo_pit(self) -> pd.DataFrame:
        r"""Each cell's one-step probability transform under the leave-one-out weights: uniform if the model holds.

        .. math:: u_{t,j} = \sum_s w_t^{(s)} \, F(y_{t,j} \mid y_{t,1:j-1}, y_{1:t-1}, \theta^{(s)})

        The weights of the posterior draws are those of `loo` for row :math:`t`. :math:`F` is the model's exact cdf,
        so nothing is simulated. It is conditional on the earlier series of the same row, which makes all the cells
        independent. `plot_loo_pit` draws the result. For a point fit, see `residuals`.

        Returns
        -------
        pandas.DataFrame
            Shaped like the data. It is NaN in empty cells, and in a first row that is only conditioned on.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp"]], margins="normal", copulas="gaussian")
        >>> fit = model.fit(draws=400, random_seed=1, progressbar=False)
        >>> fit.loo_pit().mean().round(1).tolist()
        [0.5]
        """
        from copar_bayes.criteria.calibration import loo_pit

        return loo_pit(self._posterior("loo_pit", instead="this fit's check_residuals()"))

    def waic(self) -> Criterion:
        r"""The widely applicable information criterion, as an expected log predictive density.

        With :math:`p_t` the density of row :math:`t` given those before it, and moments over the posterior, it is

        .. math:: \sum_t \left( \log \operatorname{E} p_t - \operatorname{Var} \log p_t \right).

        References
        ----------
        Watanabe, S. (2010). Asymptotic equivalence of Bayes cross validation and widely applicable information
        criterion in singular learning theory. *Journal of Machine Learning Research* 11, 3571-3594.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp"]], margins="student_t", copulas="gaussian")
        >>> fit = model.fit(draws=400, random_seed=1, progressbar=False)
        >>> abs(fit.waic().elpd - fit.loo().elpd) < 1
        True
        """
        from copar_bayes.criteria.criterion import waic

        return waic(self._posterior("waic"))

    def lfo(
        self,
        start: Time | None = None,
        *,
        threshold: float = 0.7,
        random_seed: Seed = None,
        progressbar: bool = True,
        **options: Any,
    ) -> Criterion:
        r"""Leave-future-out cross-validation: each row's log density under a posterior of the rows before it only.

        .. math::

            \sum_{t \ge \text{start}} \log \int p(y_t \mid y_{1:t-1}, \theta) \, p(\theta \mid y_{1:t-1}) \, d\theta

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

        References
        ----------
        Bürkner, P.-C., Gabry, J. and Vehtari, A. (2020). Approximate leave-future-out cross-validation for Bayesian
        time series models. *Journal of Statistical Computation and Simulation* 90, 2499-2523.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp"]], margins="normal", copulas="gaussian")
        >>> fit = model.fit(draws=400, random_seed=1, progressbar=False)
        >>> len(fit.lfo(-4, random_seed=1, progressbar=False).pointwise)
        4
        """
        from copar_bayes.criteria.lfo import lfo

        self._refittable("lfo")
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

        References
        ----------
        Ljung, G. M. and Box, G. E. P. (1978). On a measure of lack of fit in time series models. *Biometrika* 65,
        297-303.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.check_residuals().loc["gdp"].index.tolist()
        ['normality', 'autocorrelation', 'autocorrelated_squares']
        """
        from copar_bayes.checks.residuals import check_residuals

        return check_residuals(self._on_all_rows, lags)

    def check_dependence(
        self, lags: int | None = None, *, draws: int = 200, random_seed: Seed = None, progressbar: bool = True
    ) -> DependenceCheck:
        """Compare the data's Kendall's tau and tail dependence, by pair and lag, with simulations from the fit.

        With a transform or moving states, both are those of the filtered values, which the copulas describe.

        Parameters
        ----------
        lags : int, optional
            The longest lag. By default, two more than the order; a long, sparse model then has only the lags of its
            links, and the two after each.
        draws : int
            How many data sets to simulate.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Returns
        -------
        DependenceCheck

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> list(fit.check_dependence(1, draws=20, random_seed=1).summary())
        ['observed', 'mean', 'lower', 'upper', 'pvalue']
        """
        from copar_bayes.checks.dependence import posterior_check

        rng = errors.generator(random_seed)
        return posterior_check(self._estimate, lags, draws=draws, rng=rng, progressbar=progressbar)

    def plot_tau(self, *, prob: float = 0.95, ax: AxesLike = None) -> np.ndarray:
        """Draw Kendall's tau by lag, with its interval of probability `prob`, in a panel per source and target.

        Like every plot, it takes Matplotlib axes as `ax`, one per panel, and returns them.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.plot_tau().size
        9
        """
        from copar_bayes.plots.fits import tau

        return tau(self._estimate, prob=prob, ax=ax)

    def plot_copulas(
        self, pairs: Sequence[tuple[Hashable, Hashable, int]] | None = None, *, ax: AxesLike = None
    ) -> np.ndarray:
        """Draw the contours of pair copulas over their pseudo-observations, as normal scores.

        `pairs` lists ``(source, target, lag)`` keys; by default the strongest nine.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> axes = fit.plot_copulas([("gdp", "unemployment", 0)])
        """
        from copar_bayes.plots.fits import copulas

        return copulas(self._estimate, pairs, ax=ax)

    def plot_margins(self, *, ax: AxesLike = None) -> np.ndarray:
        """Draw each margin's density over the histogram of its series, after any transform, regressors and states.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> axes = fit.plot_margins()
        """
        from copar_bayes.plots.margins import margins

        return margins(self._estimate, ax=ax)

    def plot_residuals(self, lags: int = 20, *, ax: AxesLike = None) -> np.ndarray:
        """Draw each series' residuals against normal quantiles, and their and their squares' autocorrelations.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> axes = fit.plot_residuals(lags=12)
        """
        from copar_bayes.plots.fits import residuals

        return residuals(self._on_all_rows, lags, ax=ax)

    def plot_states(self, *, prob: float = 0.95, ax: AxesLike = None) -> np.ndarray:
        """Draw each column of `states` over time, a level with the data that it follows.

        Parameters
        ----------
        prob : float
            The posterior probability inside the bands of a NUTS fit.
        ax : Axes or sequence of Axes, optional
            One per column of `states`.

        Examples
        --------
        >>> data = cb.datasets.us_macro()[["inflation"]]
        >>> axes = cb.CoparModel(data, 0, margins="student_t", dynamic="level").fit("map").plot_states()
        """
        from copar_bayes.plots.states import states

        return states(self._on_all_rows, prob=prob, ax=ax)

    def plot_dependence(
        self, pairs: Sequence[tuple[Hashable, Hashable]] | None = None, *, prob: float = 0.95, ax: AxesLike = None
    ) -> np.ndarray:
        """Draw columns of `dependence` over time.

        Parameters
        ----------
        pairs : list of (source, target), optional
            By default the first ten that move or, if none does, the first ten.
        prob : float
            The posterior probability inside the bands of a NUTS fit. They show the uncertainty of the parameters,
            since those and the earlier rows determine tau.
        ax : Axes or sequence of Axes, optional
            One per pair.

        Examples
        --------
        >>> data = cb.datasets.us_macro()[["gdp", "unemployment"]]
        >>> fit = cb.CoparModel(data, margins="normal", copulas="gaussian", dependence="moving").fit("map")
        >>> axes = fit.plot_dependence()
        """
        from copar_bayes.plots.states import dependence

        return dependence(self._on_all_rows, pairs, prob=prob, ax=ax)

    def plot_loo_pit(self, *, prob: float = 0.95, ax: AxesLike = None) -> np.ndarray:
        """Draw the calibration of each series: the ECDF of `loo_pit` less the uniform one.

        A curve that dips and then rises means that the forecasts are too wide in the middle, and one that rises and
        then dips that they are too narrow. A single hump or dip is a bias.

        Parameters
        ----------
        prob : float
            The probability that a calibrated series' whole curve stays inside the band.
        ax : Axes or sequence of Axes, optional
            One per series.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp"]], margins="normal", copulas="gaussian")
        >>> fit = model.fit(draws=400, random_seed=1, progressbar=False)
        >>> axes = fit.plot_loo_pit()
        """
        from copar_bayes.plots.calibration import calibration

        return calibration(self.loo_pit(), prob=prob, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which `load` reads. An existing file is replaced only by a whole one.

        Examples
        --------
        >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
        >>> fit.save("macro.nc")
        """
        from copar_bayes.io.fits.writing import write

        write(self._saved(), path)

    def _saved(self) -> Saved:
        """What a file is written from."""
        from copar_bayes.io.fits.container import Saved

        if self._added_terms:
            errors.warn(
                "The file keeps the draws, but not the terms that were added to pymc_model, so the loaded fit's model "
                "will be without them."
            )
        return Saved(self._estimate, self._later, vars(self).get("idata"))

    @property
    def _how_far_extended(self) -> str:
        """The end of a title."""
        return f"; extended to {describe_row(self._later.data.index, -1)}" if self._later else ""

    def _parts(self) -> list[str | pd.DataFrame]:
        spec = self._estimate.problem.spec
        span = f"{describe_row(spec.data.index, 0)} to {describe_row(spec.data.index, -1)}"
        chains, draws = self._estimate.values.shape[:2]
        size = f"{chains} chains of {draws:,} draws" if self.method == "nuts" else f"log-likelihood {self.loglik:.2f}"
        title = f"COPAR({spec.order}) fit by {TITLES[self.method]} to {len(spec.data):,} rows, {span}: {size}"
        title += self._how_far_extended
        copulas = self.copulas
        if spec.other_copulas == (INDEPENDENCE,):  # most pairs of a sparse model are not linked
            copulas = copulas[copulas["family"] != INDEPENDENCE]
        tables_ = [table for table in (self.margins, self.coefficients, copulas) if len(table)]
        filters = [
            f"{label}: {', '.join(filter(None, [transform, *(f'moving {state}' for state in states)]))}"
            for label, transform, states in zip(spec.data.labels, spec.transforms, spec.dynamics, strict=True)
            if transform or states
        ]
        return [title, *filter(None, [self._failure, "; ".join(filters)]), *tables_]
