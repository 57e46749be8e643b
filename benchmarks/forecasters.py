"""The models that league.py and risk.py score. Each is fitted to a trial's training rows, and yields one array of
paths, by (path, step, series), for each of its origins."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dcc import DccGarch
from real_series import Task
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri
from statsmodels.tsa.api import VAR
from statsmodels.tsa.deterministic import Fourier, Seasonality

import copar_bayes as cb
from copar_bayes.backtesting.refits import Plan
from copar_bayes.backtesting.univariate import Univariate

CHRONOS_LEVELS = [0.01, *(np.arange(1, 20) / 20).tolist(), 0.99]  # those that it was trained on


class Trial(NamedTuple):
    """One fit, and the forecasts that use it. An origin is the first row that is forecast."""

    task: Task
    training: int
    origins: tuple[int, ...]
    paths: int

    @property
    def data(self) -> pd.DataFrame:
        return self.task.load()

    @property
    def actual(self) -> np.ndarray:
        """By (origin, step, series)."""
        values = self.data.to_numpy()
        return np.array([values[origin : origin + self.task.horizon] for origin in self.origins])

    def new_rows(self) -> Iterator[tuple[int, pd.DataFrame]]:
        """Each origin, with the rows that came since the last one."""
        data = self.data
        for last, origin in zip((self.training, *self.origins), self.origins, strict=False):
            yield origin, data[last:origin]


Forecaster = Callable[[Trial], Iterator[np.ndarray]]


def _forecasts(trial: Trial, model: cb.Ensemble | cb.CoparModel) -> Iterator[cb.Forecast]:
    fit = model.fit("map", random_seed=1, progressbar=False)
    for origin, rows in trial.new_rows():
        fit = fit.extend(rows) if len(rows) else fit
        yield fit.forecast(trial.task.horizon, draws=trial.paths, random_seed=origin, progressbar=False)


def ours(build: Callable[..., cb.Ensemble | cb.CoparModel], **options: Any) -> Forecaster:
    def paths(trial: Trial) -> Iterator[np.ndarray]:
        model = build(trial.data[: trial.training], **options)
        return (forecast.draws.values for forecast in _forecasts(trial, model))

    return paths


def var(trial: Trial, garch: bool = False) -> Iterator[np.ndarray]:
    """Least squares with seasonal terms, of the order up to 8 that AIC picks. Its errors are normal, or DCC-GARCH."""
    task, rng = trial.task, np.random.default_rng(0)
    levels, transforms = trial.data.to_numpy(copy=True), list(task.by_hand.values())
    series = len(transforms)
    if series == 1:  # statsmodels' VAR needs two series, and noise tells it nothing
        levels, transforms = np.c_[levels, rng.normal(size=len(levels))], [*transforms, "none"]
    logged, differenced = (np.array([word in how for how in transforms]) for word in ("log", "diff"))
    np.log(levels, where=logged, out=levels)
    y = np.where(differenced, np.diff(levels, axis=0, prepend=np.nan), levels)
    seasons = _seasonal_terms(task.period, len(y)) if task.period else None

    def terms(rows: slice) -> np.ndarray | None:
        return None if seasons is None else seasons[rows]

    model = VAR(y[1 : trial.training], terms(slice(1, trial.training)))
    fit = model.fit(max(model.select_order(min(8, trial.training // (4 * y.shape[1] + 4))).aic, 1))

    def mean(origin: int, steps: int) -> np.ndarray:
        return fit.forecast(y[origin - fit.k_ar : origin], steps, terms(slice(origin, origin + steps)))

    first = fit.k_ar + 1  # the first row that has a residual
    if garch:
        errors = DccGarch(np.vstack([y[t] - mean(t, 1) for t in range(first, len(y))]), trial.training - first)
    responses = fit.ma_rep(task.horizon)
    for origin in trial.origins:
        if garch:
            shocks = errors.simulate(origin - first, task.horizon, trial.paths, rng)
        else:
            shocks = rng.standard_normal((trial.paths, task.horizon, y.shape[1])) @ np.linalg.cholesky(fit.sigma_u).T
        paths = np.tile(mean(origin, task.horizon), (trial.paths, 1, 1))
        for step in range(task.horizon):
            paths[:, step:] += np.einsum("hij,pj->phi", responses[: task.horizon - step], shocks[:, step])
        paths = np.where(differenced, levels[origin - 1] + paths.cumsum(axis=1), paths)
        yield np.exp(paths, where=logged, out=paths)[..., :series]


def _seasonal_terms(period: float, rows: int) -> np.ndarray:
    if period <= 13:
        return Seasonality(int(period)).in_sample(pd.RangeIndex(rows)).to_numpy()[:, 1:]
    return Fourier(period, 2).in_sample(pd.RangeIndex(rows)).to_numpy()


def dcc_garch(trial: Trial) -> Iterator[np.ndarray]:
    """With a constant mean, for returns."""
    model = DccGarch(trial.data.to_numpy(), trial.training)
    for origin in trial.origins:
        yield model.simulate(origin, trial.task.horizon, trial.paths, np.random.default_rng(origin))


def baseline(trial: Trial, name: str) -> Iterator[np.ndarray]:
    """The "auto_arima" or "auto_ets" of `cb.backtest`, which is told the season and which series to log."""
    task, rows = trial.task, len(trial.data)
    logs = {series: "log" for series, how in task.by_hand.items() if "log" in how}
    # A baseline takes only these two options. The moving level keeps a series with many ties from being refused.
    spec = cb.CoparModel(trial.data, 0, transform=logs, seasonality=task.period, dynamic="level")._spec
    plan = Plan(spec, trial.training, task.horizon, window=None, refit_every=rows, draws=trial.paths, prob=0.95, seed=0)
    fit = Univariate(name).fit(plan, slice(0, trial.training))
    for origin, new in trial.new_rows():
        fit = fit.extend(new.to_numpy())
        yield fit.simulate(task.horizon, trial.paths, np.random.default_rng(origin))


@functools.cache
def _chronos() -> Any:
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2")


@functools.cache
def _chronos_quantiles(trial: Trial) -> list[pd.DataFrame]:
    """For each origin a table like `Forecast.quantiles`, from all the series together."""
    data, horizon, tables = trial.data, trial.task.horizon, []
    for origin in trial.origins:
        (found,), _ = _chronos().predict_quantiles([data[:origin].to_numpy().T], horizon, CHRONOS_LEVELS)
        cells = pd.MultiIndex.from_product([range(origin, origin + horizon), data.columns], names=["time", "series"])
        tables.append(pd.DataFrame(np.sort(np.vstack(found.numpy().swapaxes(0, 1))), cells, CHRONOS_LEVELS))
    return tables


def chronos(trial: Trial) -> Iterator[np.ndarray]:
    """Chronos-2 gives quantiles alone, so each cell's draws are put in a random order of their own.

    Its quantiles are joined by straight lines in the normal score. That gives it better tails than its own
    interpolation, which is linear in the level.
    """
    rng, scores = np.random.default_rng(0), ndtri((np.arange(trial.paths) + 0.5) / trial.paths)
    for table in _chronos_quantiles(trial):
        draws = make_interp_spline(ndtri(CHRONOS_LEVELS), table.to_numpy().T, k=1)(scores)
        yield rng.permuted(draws, axis=0).reshape(trial.paths, trial.task.horizon, -1)


def blend(trial: Trial) -> Iterator[np.ndarray]:
    """The ensemble's paths, moved half way to the quantiles of Chronos-2."""
    forecasts = _forecasts(trial, cb.Ensemble(trial.data[: trial.training]))
    for forecast, table in zip(forecasts, _chronos_quantiles(trial), strict=True):
        yield forecast.with_quantiles(table, weight=0.5).draws.values
