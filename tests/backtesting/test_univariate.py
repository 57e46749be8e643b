import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima.model import ARIMA

import copar_bayes as cb
from tests.simulated import var

models = pytest.importorskip("statsforecast.models")

ROWS, START = 126, 120
NAMES = ["auto_arima", "auto_ets"]
NOISE = var([[0.6, 0.0], [0.0, 0.3]], ROWS, 1).set_axis(pd.period_range("1990Q1", periods=ROWS, freq="Q"))
SEASONAL = NOISE + np.resize([4.0, -1.0, 0.0, -3.0], ROWS)[:, None] + 30


def run(data, name, horizon=3, refit_every=6, reselect=False, **options):
    model = cb.CoparModel(data, margins="normal", copulas="gaussian", **options)
    plan = {"horizon": horizon, "refit_every": refit_every, "reselect": reselect}
    result = cb.backtest(model, start=START, baselines=name, draws=64, random_seed=0, **plan)
    assert result.failures.empty
    return result


def at(result, name, row, series="x"):
    forecasts = result.forecasts(model=name)
    return forecasts.loc[forecasts.index.unique("origin")[row - START]].xs(series, level="series")


@pytest.mark.parametrize(("name", "model"), [("auto_arima", models.AutoARIMA), ("auto_ets", models.AutoETS)])
@pytest.mark.parametrize(("seasonality", "transform"), [("annual", None), (4, "log")])
def test_the_forecasts_are_statsforecasts_with_the_models_season(name, model, seasonality, transform):
    result = run(SEASONAL[["x"]], name, seasonality=seasonality, transform=transform)
    forward, back = (np.log, np.exp) if transform else (np.array, np.array)
    y = forward(SEASONAL["x"].to_numpy())
    fit = model(season_length=4).fit(y[:START])
    for row in (START, START + 2):
        expected = fit.forward(y[:row], 3, level=[95])
        expected = back([expected["mean"], expected["lo-95"], expected["hi-95"]]).T
        shared = 3 if name == "auto_arima" else 1  # its intervals for ETS are wrong with a season
        found = at(result, name, row)[["median", "lower", "upper"]]
        np.testing.assert_allclose(found.iloc[:, :shared], expected[:, :shared], rtol=1e-4)


def test_reselect_searches_again_at_each_refit():
    data = NOISE[["x"]] + 30
    found = at(run(data, "auto_arima", refit_every=3, reselect=True), "auto_arima", START + 3)
    np.testing.assert_allclose(found["mean"], models.AutoARIMA().forecast(data["x"].to_numpy()[: START + 3], 3)["mean"])


def test_arima_of_the_changes_is_an_integrated_arima_of_the_levels():
    fit = models.AutoARIMA().fit(NOISE["x"].to_numpy()[1:START]).model_
    p, q, *_ = fit["arma"]
    *arma, drift = fit["coef"].values()
    levels = NOISE[["x"]].cumsum()
    peer = ARIMA(levels["x"].to_numpy()[:START], order=(p, 1, q), trend="t").filter([drift, *arma, fit["sigma2"]])
    found = at(run(levels, "auto_arima", horizon=5, transform="diff"), "auto_arima", START)
    np.testing.assert_allclose(found[["lower", "upper"]], peer.get_forecast(5).conf_int(), atol=1e-3)


def test_ets_of_the_changes_has_the_variance_of_their_sum():
    changes = NOISE["x"].to_numpy()[1:START]
    fit = models.AutoETS(model="AZZ").fit(changes)
    assert fit.model_["components"] == "ANNN"
    levels = NOISE[["x"]].cumsum()
    totals = levels["x"].iloc[START - 1] + fit.simulate(5, 10_000, seed=0).cumsum(axis=1)
    found = at(run(levels, "auto_ets", horizon=5, transform="diff"), "auto_ets", START)
    expected = np.quantile(totals, [0.025, 0.975], axis=0)
    np.testing.assert_allclose((found[["lower", "upper"]].T - expected) / totals.std(axis=0), 0, atol=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_covariates_and_long_seasons_are_regressors(name):
    exog = np.random.default_rng(0).standard_normal(ROWS)
    signal = 8 * exog + 20 * np.sin(2 * np.pi * np.arange(ROWS) / 31)
    result = run(NOISE[["y"]].add(signal, axis=0), name, exog=exog, seasonality={31: 1})
    assert result.scores(model=name).loc["y", "rmse"] < 2


@pytest.mark.parametrize("name", NAMES)
def test_the_series_are_independent_and_see_no_later_row(name):
    data = NOISE + 30
    changed = data.copy()
    changed.iloc[START + 2 :] += 3
    before, after = (run(one, name, horizon=2, refit_every=3) for one in (data, changed))
    pd.testing.assert_frame_equal(before.forecasts(model=name), before.forecasts(model=name, conditional=True))
    for row, same in ((START + 2, True), (START + 3, False)):
        assert at(before, name, row)["upper"].equals(at(after, name, row)["upper"]) == same
