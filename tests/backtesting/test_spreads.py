"""Each baseline's spread, against paths of its own fitted model that are simulated by other code."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import signal, stats
from statsmodels.tsa.api import VAR, AutoReg
from statsmodels.tsa.statespace.sarimax import SARIMAX

import copar_bayes as cb
from copar_bayes.backtesting import univariate
from tests.simulated import var

START, STEPS, PATHS = 160, 9, 6000
ROWS = START + STEPS
NOISE = var([[0.6, 0.2], [-0.1, 0.3]], ROWS, 2)
WANDERING = 80 + 0.2 * np.arange(ROWS) + NOISE["x"].cumsum() / 3 + NOISE["y"]
PATTERN = np.resize([5.0, -1.0, 1.0, -5.0], ROWS) * (1 + np.sin(np.arange(ROWS) / 15) / 2)
TRANSFORMS = pytest.mark.parametrize("transform", [None, "diff"])
pytestmark = pytest.mark.filterwarnings("ignore:.*stationary series")


def spread(changes, name, transform, **options):
    """By (step, series): the standard deviation that the first forecast's interval implies."""
    data = pd.DataFrame(changes.cumsum() if transform else changes)
    model = cb.CoparModel(data, 2, margins="normal", copulas="gaussian", transform=transform, **options)
    plan = {"start": START, "horizon": STEPS, "refit_every": STEPS, "draws": 4096 if "copula" in name else 64}
    first = cb.backtest(model, baselines=name, random_seed=0, **plan).forecasts(model=name).loc[START - 1]
    return (first["upper"] - first["lower"]).unstack().to_numpy() / (2 * stats.norm.ppf(0.975))


def training(changes, transform):
    return changes.to_numpy()[bool(transform) : START]


def assert_spread(found, paths, transform):
    """Within 6%, which is four standard errors of the difference of two simulated intervals."""
    lower, upper = np.quantile(paths.cumsum(axis=1) if transform else paths, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(found.squeeze(), (upper - lower) / (2 * stats.norm.ppf(0.975)), rtol=0.06)


@TRANSFORMS
def test_var(transform):
    y = training(NOISE, transform)
    paths = VAR(y).fit(2).simulate_var(STEPS + 2, seed=0, initial_values=y[-2:], nsimulations=PATHS)
    assert_spread(spread(NOISE, "var", transform), paths[:, 2:], transform)


@TRANSFORMS
def test_copula_ar(transform):
    fit = AutoReg(training(NOISE["x"], transform), 2).fit()
    paths = np.random.default_rng(0).normal(0, np.sqrt(fit.sigma2), (PATHS, STEPS + 2)) * (np.arange(STEPS + 2) > 1)
    for t in range(2, STEPS + 2):
        paths[:, t] += fit.params[1] * paths[:, t - 1] + fit.params[2] * paths[:, t - 2]
    assert_spread(spread(NOISE["x"], "copula_ar", transform), paths[:, 2:], transform)


@TRANSFORMS
def test_copula_ar_garch(transform):
    changes = NOISE["x"] * (1.5 + np.sin(np.arange(ROWS) / 9))
    fit = arch_model(training(changes, transform), mean="AR", lags=2).fit(disp="off")
    noise = np.random.default_rng(0).standard_normal
    paths = fit.forecast(horizon=STEPS, method="simulation", simulations=PATHS, rng=noise).simulations.values[-1]
    assert_spread(spread(changes, "copula_ar_garch", transform), paths, transform)


@TRANSFORMS
def test_auto_arima(transform):
    models = pytest.importorskip("statsforecast.models")
    changes = NOISE["x"] + PATTERN
    y = training(changes, transform)
    fit = models.AutoARIMA(season_length=4).fit(y).model_
    p, q, seasonal_p, seasonal_q, season, d, seasonal_d = fit["arma"]
    assert seasonal_p + seasonal_d + seasonal_q
    coefficients = [*list(fit["coef"].values())[: p + q + seasonal_p + seasonal_q], fit["sigma2"]]
    peer = SARIMAX(y, order=(p, d, q), seasonal_order=(seasonal_p, seasonal_d, seasonal_q, season)).filter(coefficients)
    shocks = np.random.default_rng(0).normal(0, np.sqrt(fit["sigma2"]), (PATHS, STEPS))
    lags = peer.polynomial_reduced_ar
    for lag in [1] * d + [season] * seasonal_d:
        lags = np.convolve(lags, np.r_[1, np.zeros(lag - 1), -1])
    paths = signal.lfilter(peer.polynomial_reduced_ma, lags, shocks)
    assert_spread(spread(changes, "auto_arima", transform, seasonality=4), paths, transform)


@pytest.mark.parametrize(
    ("form", "transform"),
    [*((form, None) for form in ("ANA", "AAA", "AAdA", "MAA", "MAdM", "MNN")), ("ANA", "diff"), ("AAN", "diff")],
)
def test_auto_ets(form, transform, monkeypatch):
    models, ets = pytest.importorskip("statsforecast.models"), pytest.importorskip("statsforecast.ets")
    search, fixed = models.AutoETS, {"model": form.replace("d", ""), "damped": "d" in form}
    monkeypatch.setitem(univariate._MODELS, "auto_ets", lambda series, _: univariate._Ets(series, fixed))
    changes = WANDERING + PATTERN
    fit = search(season_length=4, **fixed).fit(training(changes, transform)).model_
    alpha, beta, gamma, phi = np.nan_to_num(fit["par"][:4])
    parts = fit["states"][-1], fit["m"], *map(ets.switch, fixed["model"]), alpha, beta, gamma, phi if "d" in form else 1
    paths = np.empty((PATHS, STEPS))
    for path, shocks in zip(paths, np.random.default_rng(0).normal(size=paths.shape), strict=True):
        ets.etssimulate(*parts, STEPS, path, np.sqrt(fit["sigma2"]) * shocks)
    assert_spread(spread(changes, "auto_ets", transform, seasonality=4), paths, transform)
