"""Covariates, seasons, volatility and gaps, from data made without the package."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, signal

import copar_bayes as cb
from tests.fits import MU, PARTIAL, SIGMA, assert_law, exact_law, gaussian_data
from tests.simulated import QUICK

short_run = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
GAUSSIAN = {"margins": "normal", "copulas": "gaussian"}
DAYS = pd.date_range("2015-01-05", periods=1214)
ROWS = 1200


def autoregression(innovations, rho=0.6):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], innovations)


def seasonal():
    rng = np.random.default_rng(1)
    exog = pd.DataFrame({"price": rng.normal(5, 2, len(DAYS))}, DAYS)
    level = 20 - 0.7 * exog["price"] + 0.004 * np.arange(len(DAYS)) - 3.0 * (DAYS.day_of_week == 6)
    scale = np.exp(0.15 * (exog["price"] - 5))
    return (level + scale * autoregression(rng.normal(size=len(DAYS)))).rename("demand"), exog, level, scale


@short_run
@pytest.mark.parametrize("method", ["sequential", "ml", "map", "nuts"])
def test_regressors_are_recovered_and_extended(method):
    y, exog, level, scale = seasonal()
    model = cb.CoparModel(y[:ROWS], exog=exog, trend=True, seasonality="weekly", vary_scale=True, **GAUSSIAN)
    fit = model.fit(method, random_seed=1, **(QUICK if method == "nuts" else {}))
    found = fit.coefficients.loc["demand"]
    assert found.loc["price"].tolist() == pytest.approx([-0.7, 0.15], abs=0.04)
    assert found.loc["trend", "coefficient"] == pytest.approx(0.004, abs=5e-4)
    assert sorted(found["coefficient"].iloc[2:]) == pytest.approx([-3, 0, 0, 0, 0, 0], abs=0.3)
    assert fit.copulas["theta"].item() == pytest.approx(0.6, abs=0.07)
    table = fit.forecast(14, exog=exog, random_seed=1).summary()[7:]
    np.testing.assert_allclose(table["mean"], level[-7:], atol=0.45)
    np.testing.assert_allclose((table["upper"] - table["lower"]) / 3.92, scale[-7:], rtol=0.25)


def test_a_history_takes_its_place_in_the_trend_and_future_exog_is_asked_for():
    y, exog, *_ = seasonal()
    fit = cb.CoparModel(y[:ROWS], exog=exog, trend=True, seasonality=7, **GAUSSIAN).fit("sequential")
    own, again = (fit.forecast(3, exog=exog[ROWS:], history=h, random_seed=2).draws for h in (None, y[700:ROWS]))
    np.testing.assert_allclose(own, again, atol=1e-9)
    with pytest.raises(ValueError, match=r"pass exog= with the columns \['price'\]"):
        fit.forecast(3)


def test_regressors_multiply_a_positive_series():
    y, exog, *_ = seasonal()
    options = {"exog": exog, "trend": True, "copulas": "gaussian"}
    logged = cb.CoparModel(y / 10, margins="normal", **options).fit("ml")
    positive = cb.CoparModel(np.exp(y / 10), margins="lognormal", **options).fit("ml")
    np.testing.assert_allclose(positive.coefficients, logged.coefficients, rtol=1e-4)
    assert positive.loglik == pytest.approx(logged.loglik - y.sum() / 10, abs=1e-5)


def volatile(rows):
    scores, variance = np.random.default_rng(3).normal(size=rows), 1.0
    for t in range(rows):
        scores[t] *= np.sqrt(variance)
        variance = 0.05 + 0.15 * scores[t] ** 2 + 0.8 * variance
    return autoregression(scores)


@short_run
@pytest.mark.parametrize("method", ["sequential", "ml", "nuts"])
def test_garch_parameters_are_recovered(method):
    model = cb.CoparModel(volatile(3000), volatility="garch", **GAUSSIAN)
    fit = model.fit(method, random_seed=3, **(QUICK if method == "nuts" else {}))
    assert fit.margins.loc[0, ["garch_alpha", "garch_beta"]].tolist() == pytest.approx([0.15, 0.8], abs=0.05)
    assert fit.copulas["theta"].item() == pytest.approx(0.6, abs=0.05)
    assert fit.residuals().std().item() == pytest.approx(1, abs=0.03)


def test_the_garch_density_integrates_to_one_and_is_the_law_of_the_forecast():
    data = np.column_stack([volatile(200), volatile(400)[200:] + 0.5 * volatile(200)])
    fit = cb.CoparModel(data, margins="student_t", copulas=["clayton", "gumbel"], volatility="garch").fit("ml")
    process, theta = fit._estimate.problem.process, fit._estimate.thetas[0]

    def density(series, value):
        row = [value, 0.0] if series == 0 else [0.7, value]
        return np.exp(process.evaluator(np.vstack([data, row]))(theta).logp[-1, series])

    assert fit.margins["garch_alpha"].min() > 0.01
    for series, given in ((0, None), (1, {0: 0.7})):
        assert integrate.quad(lambda v, j=series: density(j, v), -np.inf, np.inf)[0] == pytest.approx(1, abs=1e-6)
        cut = np.quantile(fit.forecast(1, given=given, draws=40_000, random_seed=4).draws[:, 0, series], 0.1)
        assert integrate.quad(lambda v, j=series: density(j, v), -np.inf, cut)[0] == pytest.approx(0.1, abs=0.006)


@pytest.fixture(scope="module")
def gapped():
    """A Gaussian model with gaps and a ragged last row, whose priors hold every parameter at its true value."""
    data = gaussian_data(30)
    for row, column in [(0, 1), (11, 0), (11, 1), (11, 2), (12, 2), (29, 0), (29, 2)]:
        data.iloc[row, column] = np.nan
    truth = {f"tau[{'abc'[s]} -> {'abc'[t]}, lag {k}]": 2 / np.pi * np.arcsin(r) for (s, t, k), r in PARTIAL.items()}
    model = cb.CoparModel(data, 2, missing="impute", **GAUSSIAN)
    for name, mu, sigma in zip("abc", MU, SIGMA, strict=True):
        truth |= {f"centre[{name}]": mu, f"spread[{name}]": sigma}
    problem = model._problem()
    for place, one in enumerate(problem.parameters):
        if one.name in truth:
            problem.parameters[place] = one.replace(mean=truth[one.name], sd=1e-6, log=False)
    return data, model.fit(random_seed=5)


def test_imputed_cells_follow_the_exact_gaussian_law(gapped):
    data, fit = gapped
    mean, covariance = exact_law(data.to_numpy())
    draws = fit.imputed.sortby(["time", "series"])
    cells = np.flatnonzero(data.isna())
    assert_law(draws.to_numpy(), mean[cells], covariance[np.ix_(cells, cells)], 2000)
    assert list(fit.imputed.sel(time=data.index[-1])["series"]) == ["a", "c"]


def test_a_forecast_carries_the_imputed_cells_and_only_whole_rows_are_scored(gapped):
    data, fit = gapped
    mean, covariance = exact_law(np.vstack([data, np.full((2, 3), np.nan)]))
    assert_law(fit.forecast(2, random_seed=6).draws.to_numpy().reshape(-1, 6), mean[-6:], covariance[-6:, -6:], 2000)
    assert fit.idata["log_likelihood"]["y"].sizes["time"] == 26
    assert fit.residuals().isna().equals(data.isna())


def test_gaps_are_refused_unless_they_are_to_be_imputed(gapped):
    with pytest.raises(ValueError, match='missing="impute"'):
        cb.CoparModel(gapped[0])


def test_a_pymc_margin_is_estimated():
    y = np.random.default_rng(7).laplace(3, 2, 300)
    margin = pm.Laplace.dist(pm.Normal.dist(0, 10), pm.HalfNormal.dist(10))
    found = cb.CoparModel(y, 0, margins=margin).fit("ml").margins.iloc[0]
    assert found["b"] == pytest.approx(np.abs(y - np.median(y)).mean(), rel=1e-3)
    assert found["mu"] == pytest.approx(np.median(y), abs=0.02)


def test_a_garch_history_may_begin_with_a_gap():
    y = volatile(60)
    fit = cb.CoparModel(y, volatility="garch", missing="impute", **GAUSSIAN).fit("sequential")
    whole, gapped = (fit.forecast(1, history=h, draws=40_000, random_seed=8).draws for h in (y, np.r_[np.nan, y[1:]]))
    np.testing.assert_allclose([gapped.mean(), gapped.std()], [whole.mean(), whole.std()], atol=0.03)
