"""The baselines "auto_arima" and "auto_ets": statsforecast's automatic models, one for each series."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from copar_bayes.backtesting.normal import Normal, accumulated
from copar_bayes.backtesting.refits import Plan
from copar_bayes.backtesting.sample import Baseline, Sample
from copar_bayes.forecasting.noise import white_noise

_LONGEST_SEASON = 24  # rows: the limit of ETS, beyond which a search for a seasonal ARIMA also takes minutes
_PATHS = 4096
_LEVEL = 80  # percent, of the interval from which a standard deviation is read


class _Series(NamedTuple):
    """What one series' model is fitted to."""

    y: np.ndarray
    x: np.ndarray  # the covariates, the trend and the seasonal terms
    outside: np.ndarray  # which of those columns the model needs as regressors, having no terms for them
    season: int  # in rows, or 1
    differenced: bool


class _Ahead(NamedTuple):
    """One series' forecast."""

    mean: np.ndarray
    sd: np.ndarray  # of the cumulative sum, if the series is differenced
    errors: Callable[[np.ndarray], np.ndarray]  # from standard normal noise to deviations, by (path, step)


class _Arima:
    """A regression with ARIMA errors."""

    def __init__(self, series: _Series, form: dict[str, Any] | None) -> None:
        from statsforecast.models import ARIMA, AutoARIMA

        self.outside, self.differenced = series.outside, series.differenced
        model = AutoARIMA(season_length=series.season) if form is None else ARIMA(**form)
        self.model = model.fit(series.y, self._covariates(series.x))

    def _covariates(self, x: np.ndarray) -> np.ndarray | None:
        return x[:, self.outside] if self.outside.any() else None

    @property
    def form(self) -> dict[str, Any]:
        p, q, seasonal_p, seasonal_q, season, d, seasonal_d = self.model.model_["arma"]
        return {
            "order": (p, d, q),
            "seasonal_order": (seasonal_p, seasonal_d, seasonal_q),
            "season_length": season,
            "include_mean": "intercept" in self.model.model_["coef"],
            "include_drift": "drift" in self.model.model_["coef"],
        }

    def forecast(self, y: np.ndarray, past: np.ndarray, future: np.ndarray) -> _Ahead:
        rest = len(future), self._covariates(past), self._covariates(future)
        found = self.model.forward(y, *rest, level=[_LEVEL])
        mean = np.asarray(found["mean"], float)
        sd = (np.asarray(found[f"hi-{_LEVEL}"], float) - mean) / NormalDist().inv_cdf(0.5 + _LEVEL / 200)

        @_quietly()
        def responses() -> np.ndarray:
            """The model is linear, so a shock to the last value shows how every later shock carries on."""
            shocked = self.model.forward(np.r_[y[:-1], y[-1] + sd[0]], *rest)["mean"]
            return np.r_[sd[0], (shocked - mean)[:-1]]

        spread = np.sqrt(np.cumsum(np.cumsum(responses()) ** 2)) if self.differenced else sd
        return _Ahead(mean, spread, lambda noise: accumulated(responses()[:, None, None], noise[..., None])[..., 0])


class _Ets:
    """Exponential smoothing of the residuals of a regression, since ETS takes no regressors."""

    def __init__(self, series: _Series, form: dict[str, Any] | None) -> None:
        from statsforecast.models import AutoETS

        self.differenced = series.differenced
        # A regression of changes on changes is right whether or not the level drifts.
        changes = np.column_stack([np.diff(series.x, axis=0), np.ones(len(series.x) - 1)])
        self.effects = np.linalg.lstsq(changes, np.diff(series.y), rcond=None)[0][:-1] * series.outside
        form = form or {"model": "AZZ" if series.differenced else "ZZZ"}  # changes cannot have multiplicative errors
        self.model = AutoETS(season_length=series.season, **form).fit(series.y - series.x @ self.effects)

    @property
    def form(self) -> dict[str, Any]:
        components = self.model.model_["components"]
        return {"model": components[:3], "damped": components[3] == "D"}

    def forecast(self, y: np.ndarray, past: np.ndarray, future: np.ndarray) -> _Ahead:
        """The spread is simulated, since statsforecast's formulas for it are wrong with a season."""
        from statsforecast.ets import forecast_ets, forward_ets

        fitted = forward_ets(self.model.model_, y - past @ self.effects)
        noise = white_noise(max(_PATHS, 4 * len(future)), len(future), np.random.default_rng(0))
        paths = _ets_paths(fitted, noise)  # with this noise, the spread of an additive model is exact
        sd = (paths.cumsum(axis=1) if self.differenced else paths).std(axis=0)
        mean = forecast_ets(fitted, len(future))["mean"]
        return _Ahead(mean + future @ self.effects, sd, lambda noise: _ets_paths(fitted, noise) - mean)


def _ets_paths(fitted: dict[str, Any], noise: np.ndarray) -> np.ndarray:
    """Paths by (path, step) of one of statsforecast's models, whose trend is never multiplicative."""
    error, trend, season, damped = fitted["components"]
    alpha, beta, gamma, phi = np.nan_to_num(fitted["par"][:4])
    level, *rest = fitted["states"][-1]
    slope = 0.0 if trend == "N" else rest.pop(0)
    seasons = [0.0] if season == "N" else rest[: fitted["m"]]  # the latest first
    paths = np.empty_like(noise)
    for step, shock in enumerate(np.sqrt(fitted["sigma2"]) * noise.T):
        slope = slope * (phi if damped == "D" else 1.0)
        base, effect = level + slope, seasons.pop()
        mean = base * effect if season == "M" else base + effect
        miss = shock * mean if error == "M" else shock
        paths[:, step] = mean + miss
        of_level, of_season = (miss / effect, miss / base) if season == "M" else (miss, miss)
        level = base + alpha * of_level
        slope = slope + (trend != "N") * beta * of_level
        seasons.insert(0, effect + (season != "N") * gamma * of_season)
    return paths


_MODELS: dict[str, type[_Arima | _Ets]] = {"auto_arima": _Arima, "auto_ets": _Ets}
UNIVARIATE = tuple(_MODELS)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Silence statsforecast, whose search warns about candidates that it then discards."""
    with warnings.catch_warnings(action="ignore"):
        yield


def _each_series(sample: Sample) -> list[_Series]:
    """The inputs of each series' model. It has its own trend and one short season, and regresses on the rest."""
    terms = sample.terms
    season = terms.repeat(_LONGEST_SEASON)
    kinds = np.array(terms.kinds, str)
    repeats = np.isclose(terms.matrix[season:], terms.matrix[:-season], rtol=0, atol=1e-9).all(axis=0)
    outside = (kinds == "covariate") | ((kinds == "season") & ~repeats)
    x = sample.past_regressors()
    columns = zip(sample.transformed().T, sample.differenced, strict=True)
    return [_Series(y.copy(), x, outside[sample.varying], season, differenced) for y, differenced in columns]


@dataclass(frozen=True, eq=False)
class Univariate:
    """One of statsforecast's models for each series. The forecasts are normal, and independent between the series."""

    name: str
    forms: tuple[dict[str, Any], ...] | None = None  # each series' orders or components, once they are chosen

    def _fit(self, sample: Sample) -> Iterator[_Arima | _Ets]:
        for j, series in enumerate(_each_series(sample)):
            model = None
            if self.forms is not None:
                with contextlib.suppress(ValueError, np.linalg.LinAlgError):  # the old form may not suit these rows
                    model = _MODELS[self.name](series, self.forms[j])
            yield model or _MODELS[self.name](series, None)

    @_quietly()
    def settled(self, plan: Plan, training: slice) -> Univariate:
        return dataclasses.replace(self, forms=tuple(model.form for model in self._fit(Sample(plan, training))))

    @_quietly()
    def fit(self, plan: Plan, training: slice) -> Baseline:
        sample = Sample(plan, training)
        models = list(self._fit(sample))

        @_quietly()
        def forecast(sample: Sample, steps: int) -> Normal:
            regressors = sample.past_regressors(), sample.future_regressors(steps)
            each = [one.forecast(y.copy(), *regressors) for one, y in zip(models, sample.transformed().T, strict=True)]
            means, sds = np.transpose([one[:2] for one in each], (1, 2, 0))

            def errors(noise: np.ndarray) -> np.ndarray:
                return sample.cumulated(np.dstack([one.errors(noise[..., j]) for j, one in enumerate(each)]), axis=1)

            return Normal(sample.future_levels(means), sds[:, None] ** 2 * np.eye(len(each)), sample.logged, errors)

        return Baseline(sample, forecast)
