"""Backtests of models with transforms and moving states, whose baselines share the transforms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.tsa.api import VAR

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes.backtesting import copula_ar
from copar_bayes.backtesting.normal import normal_forecasts
from tests.simulated import var

ROWS, START = 200, 194
PLAIN = {"margins": "normal", "copulas": "gaussian"}
MIXED = {"x": "log_diff", "y": "log", "z": "diff"}
AUTOREGRESSIONS = ["var", "copula_ar", "copula_ar_garch"]
FORECAST = ["mean", "median", "lower", "upper"]
CHANGES = var([[0.5, 0.0, 0.1], [0.3, 0.4, 0.0], [0.0, -0.3, 0.2]], ROWS, 0, 0.5) * [0.05, 0.3, 2.0] + [0.01, 3, -0.5]
DATA = pd.DataFrame({"x": np.exp(CHANGES["x"].cumsum()), "y": np.exp(CHANGES["y"]), "z": CHANGES["z"].cumsum()})


def run(data=DATA, model=PLAIN | {"transform": MIXED}, **options):
    options = {"start": START, "refit_every": 6, "draws": 256, "random_seed": 0} | options
    return cb.backtest(cb.CoparModel(data, **model), **options)


@pytest.mark.parametrize("actual", [0.4, 3.0, 0.0, -1.0])
def test_the_lognormal_forms_are_those_of_scipy(actual):
    law = stats.lognorm(0.7, scale=np.exp(0.2))
    found = normal_forecasts(np.array([[0.2]]), np.array([[[0.49]]]), np.array([[actual]]), 0.9, np.array([True]))
    crps = integrate.quad(lambda x: law.cdf(x) ** 2, -1, actual)[0]
    crps += integrate.quad(lambda x: law.sf(x) ** 2, actual, np.inf)[0]
    expected = [law.mean(), law.median(), *law.interval(0.9), crps, law.logpdf(actual)]
    np.testing.assert_allclose(found[0, 0, 0], expected, rtol=1e-7)


@pytest.mark.parametrize("conditional", [False, True])
def test_a_step_ahead_every_model_is_that_of_the_data_transformed_by_hand(conditional):
    ours = run(baselines=AUTOREGRESSIONS)
    theirs = run(CHANGES, PLAIN, window=START - 1, baselines=AUTOREGRESSIONS)
    before, actual = DATA[START - 1 : -1].to_numpy(), DATA[START:].to_numpy()
    log_jacobian = -np.log(actual, where=[True, True, False], out=np.zeros_like(actual))
    for model in ["copar", *AUTOREGRESSIONS]:
        found, plain = (r.forecasts(model=model, conditional=conditional).unstack() for r in (ours, theirs))
        np.testing.assert_array_equal(found["actual"], actual)
        np.testing.assert_allclose(found["log_score"], plain["log_score"] + log_jacobian, atol=0.002)
        for field in ("median", "lower", "upper"):
            x, y, z = found[field].to_numpy().T
            transformed = np.column_stack([np.log(x / before[:, 0]), np.log(y), z - before[:, 2]])
            np.testing.assert_allclose((transformed - plain[field]) / CHANGES.std(), 0, atol=0.002)


def test_the_var_adds_up_its_changes():
    fit = VAR(CHANGES.to_numpy()[1:START]).fit(2)
    rng = np.random.default_rng(0)
    path = [np.tile(row, (200_000, 1)) for row in CHANGES.to_numpy()[START : START + 2]]
    for _ in range(4):
        shocks = rng.multivariate_normal(np.zeros(3), fit.sigma_u, 200_000)
        path.append(fit.intercept + path[-1] @ fit.coefs[0].T + path[-2] @ fit.coefs[1].T + shocks)
    total, last = sum(path[2:]), DATA.iloc[START + 1]
    draws = np.column_stack([last["x"] * np.exp(total[:, 0]), np.exp(path[-1][:, 1]), last["z"] + total[:, 2]])
    result = run(model=PLAIN | {"transform": MIXED, "order": 2}, horizon=4, draws=64)
    found = result.forecasts(model="var").loc[START + 1, 4][FORECAST].to_numpy().T
    expected = [draws.mean(axis=0), *np.quantile(draws, [0.5, 0.025, 0.975], axis=0)]
    np.testing.assert_allclose((found - expected) / draws.std(axis=0), 0, atol=0.04)


@pytest.mark.parametrize(("column", "transform"), MIXED.items())
def test_for_one_series_the_simulated_baselines_agree_with_the_closed_form(column, transform, monkeypatch):
    monkeypatch.setattr(copula_ar, "AUTO_COPULAS", ("gaussian",))
    result = run(
        DATA[[column]], PLAIN | {"transform": transform}, horizon=3, draws=8192, baselines=["var", "copula_ar"]
    )
    exact, simulated = (result.forecasts(model=name) for name in ("var", "copula_ar"))
    width = exact["upper"] - exact["lower"]
    fields = [*FORECAST, "crps"]
    np.testing.assert_allclose((simulated[fields] - exact[fields]).div(width, axis=0), 0, atol=0.02)
    np.testing.assert_allclose(simulated["log_score"], exact["log_score"], atol=0.06)


@pytest.mark.parametrize("window", [None, 150])
def test_between_refits_the_moving_states_follow_the_new_rows(window):
    model = PLAIN | {"transform": {"x": "log", "z": "diff"}, "dynamic": ["level", "season", "scale"], "seasonality": 4}
    data, row = DATA[["x", "z"]], START + 3
    first = 0 if window is None else START - window
    found = (
        run(data, model, method="map", window=window, horizon=2, draws=8192, baselines=None).forecasts().loc[row - 1]
    )
    fit = cb.CoparModel(data[first:START], **model).fit("map")
    expected = fit.forecast(2, history=data[first:row], draws=100_000, random_seed=1).summary()[FORECAST].to_numpy()
    np.testing.assert_allclose((found[FORECAST] - expected).div(found["upper"] - found["lower"], axis=0), 0, atol=0.025)


def test_a_window_of_differences_may_start_in_a_gap():
    data = DATA[["z"]].copy()
    data.iloc[[START - 80, START + 1]] = np.nan
    model = PLAIN | {"transform": "diff", "missing": "impute"}
    with errors.collected_warnings():  # of the short chains
        found = run(data, model, window=80, method="nuts", posterior_draws=100, tune=100, chains=1)
    assert found.failures.empty and found.summary()["n"].tolist() == [5, 5]
    assert found.summary()["crps"].max() < 2 * CHANGES["z"].std()
