import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.tsa.api import VAR, AutoReg

import copar_bayes as cb
from copar_bayes.backtesting import copula_ar

ROWS, START = 400, 394


@pytest.fixture(scope="module")
def data():
    rng, y, variance = np.random.default_rng(3), np.zeros((ROWS, 2)), np.ones(2)
    for t in range(2, ROWS):
        shock = np.sqrt(variance) * ([[1, 0], [0.7, 0.7]] @ rng.standard_normal(2))
        y[t] = [[0.5, 0.2], [-0.1, 0.3]] @ y[t - 1] - 0.2 * y[t - 2] + shock
        variance = 0.1 + 0.2 * shock**2 + 0.7 * variance
    return pd.DataFrame(y + [5, -2], columns=["a", "b"])


def run(data, name, order=2, exog=None, trend=False, **options):
    model = cb.CoparModel(data, order, margins="normal", copulas="gaussian", exog=exog, trend=trend)
    return cb.backtest(model, start=START, horizon=3, baselines=name, random_seed=0, **options)


def at(result, name, row, **options):
    """The forecasts whose first step is this row, with a row for each step."""
    return result.forecasts(model=name, **options).loc[row - 1].unstack()


@pytest.mark.parametrize(("window", "refit_every"), [(None, 1), (100, 4)])
def test_the_var_is_that_of_statsmodels(data, window, refit_every):
    exog = np.random.default_rng(4).normal(10, 3, size=(ROWS, 1))
    result = run(data, "var", exog=exog, trend=True, window=window, refit_every=refit_every, draws=64)
    x, row = np.column_stack([exog, np.arange(ROWS)]), START + 2
    rows = slice(0, row) if window is None else slice(START - window, START)
    fit = VAR(data.values[rows], exog=x[rows]).fit(2)
    expected = fit.forecast_interval(data.values[row - 2 : row], 3, exog_future=x[row : row + 3])
    for name, values in zip(("mean", "lower", "upper"), expected, strict=True):
        np.testing.assert_allclose(at(result, "var", row)[name], values, rtol=1e-8)


def test_the_var_of_one_series_is_an_autoregression(data):
    found = at(run(data[["b"]], "var", draws=64), "var", START)
    expected = AutoReg(data["b"][:START], 2).fit().get_prediction(START, START + 2)
    np.testing.assert_allclose(found["mean"]["b"], expected.predicted_mean)
    unbiased = np.sqrt((START - 2) / (START - 5))
    np.testing.assert_allclose(
        (found["upper"] - found["mean"])["b"], stats.norm.ppf(0.975) * unbiased * expected.se_mean
    )


def test_at_order_zero_the_baselines_are_the_moments_of_the_past(data):
    result = run(data, ["var", "copula_ar", "copula_ar_garch"], order=0, refit_every=6, draws=32768)
    law = stats.norm(data[:START].mean(), data[:START].std())
    np.testing.assert_allclose(at(result, "var", START)["log_score"], law.logpdf(data[START : START + 3]))
    np.testing.assert_allclose(at(result, "copula_ar", START)["lower"], [law.ppf(0.025)] * 3, atol=0.01)
    assert np.isfinite(result.summary()).all(axis=None)


def test_copula_ar_is_an_autoregression_with_dependent_innovations(data, monkeypatch):
    monkeypatch.setattr(copula_ar, "AUTO_COPULAS", ("gaussian",))  # for which regression is the exact answer
    result = run(data, "copula_ar", refit_every=6)
    found, fits = at(result, "copula_ar", START), {c: AutoReg(data[c][:START], 2).fit() for c in data}
    for column, fit in fits.items():
        expected = fit.get_prediction(START, START + 2)
        law = stats.norm(expected.predicted_mean, expected.se_mean)
        np.testing.assert_allclose(found["mean"][column], law.mean(), atol=0.01)
        np.testing.assert_allclose(found["upper"][column], law.ppf(0.975), atol=0.12)
        np.testing.assert_allclose(found["log_score"][column], law.logpdf(data[column][START : START + 3]), atol=0.06)
    slope = np.polyfit(fits["a"].resid, fits["b"].resid, 1)[0]
    shift = at(result, "copula_ar", START, conditional=True).loc[1, ("mean", "b")] - found.loc[1, ("mean", "b")]
    assert shift == pytest.approx(slope * (data["a"][START] - found.loc[1, ("mean", "a")]), abs=1e-3)


def test_copula_ar_garch_follows_arch_between_refits(data):
    found = at(run(data, "copula_ar_garch", refit_every=6), "copula_ar_garch", START + 3)
    for column in data:
        fit = arch_model(data[column], mean="AR", lags=2).fit(last_obs=START, disp="off")
        expected = fit.forecast(horizon=3, start=START + 2)
        np.testing.assert_allclose(found["mean"][column], expected.mean.iloc[0], atol=0.05)
        width = 2 * stats.norm.ppf(0.975) * np.sqrt(expected.variance.iloc[0])
        np.testing.assert_allclose((found["upper"] - found["lower"])[column], width, rtol=0.04)


def test_scores_follow_the_units_of_the_data(data):
    names = ["var", "copula_ar", "copula_ar_garch"]
    plain, large = (run(d, names, refit_every=6, draws=256).summary() for d in (data, data * 1e6 + 1e9))
    np.testing.assert_allclose(large[["rmse", "crps"]] / 1e6, plain[["rmse", "crps"]], rtol=1e-3)
    np.testing.assert_allclose(large["log_score"] + np.log(1e6), plain["log_score"], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [
        ("copula_ar_garch", "arch", "garch"),
        *[(name, "statsforecast", "statsforecast") for name in ("auto_arima", "auto_ets")],
    ],
)
def test_without_its_package_the_error_names_an_extra_that_installs_it(data, monkeypatch, name, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"needs the {package} package.*copar-bayes\[{extra}\]"):
        run(data, name)
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"][extra][0].startswith(package)
