"""Risk figures say when they cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.data.series import as_series
from copar_bayes.forecasting.paths import Simulated

RNG = np.random.default_rng(0)
ONE = {"y": 1}


def forecast_of(values, effective=None):
    history = as_series(pd.DataFrame({"y": [0.0]}))
    paths = Simulated(
        values[:, None, None], pd.RangeIndex(1, 2), history, np.full((1, 1), np.nan), effective or len(values)
    )
    return cb.Forecast(paths)


def evenly(law):
    return law.ppf((np.arange(4000) + 0.5) / 4000)


def test_a_confidence_level_in_place_of_a_tail_warns():
    with pytest.warns(cb.CoparWarning, match="pass q=0.025"):
        forecast_of(evenly(stats.norm)).expected_shortfall(0.975, ONE)


def test_a_level_beyond_the_paths_warns():
    forecast = forecast_of(evenly(stats.norm))
    for figure in (
        lambda: forecast.value_at_risk(1e-4, ONE),
        lambda: forecast.expected_shortfall(1e-4, ONE, tail="upper"),
        lambda: forecast.quantile(0.9999, ONE),
        lambda: forecast.quantiles([0.5, 1e-4]),
        lambda: forecast.summary(0.9998),
    ):
        with pytest.warns(cb.CoparWarning, match="too few for a tail probability of 0.0001.*draws=200000 "):
            figure()
    with pytest.warns(cb.CoparWarning, match="The 150 paths are too few"):
        forecast_of(evenly(stats.norm), effective=150).value_at_risk(0.01, ONE)


@pytest.mark.parametrize("q", [0.01, 0.05])
def test_a_shortfall_that_few_paths_decide_warns(q):
    for values in (np.exp(evenly(stats.t(6))), evenly(stats.t(1.5)), np.r_[evenly(stats.norm), 500]):
        with pytest.warns(cb.CoparWarning, match="decide the shortfall"):
            forecast_of(values).expected_shortfall(q, ONE, tail="upper")
    for values in (evenly(stats.t(4)), evenly(stats.lognorm(0.5)), evenly(stats.poisson(0.3)), np.ones(4000)):
        for tail, sign in (("upper", 1), ("lower", -1)):
            assert sign * forecast_of(values).expected_shortfall(q, ONE, tail=tail) >= sign * np.median(values)


def test_summing_prices_over_steps_warns_and_the_advice_is_quiet():
    data = pd.DataFrame({"price": 50 * np.exp(RNG.normal(0, 0.01, 200).cumsum()), "flow": RNG.normal(size=200)})
    fit = cb.CoparModel(data, 0, transform={"price": "log_diff"}, margins="normal", copulas="gaussian").fit("map")
    for source in (fit, cb.Stack({"a": fit, "b": fit}, pd.Series([0.5, 0.5]))):
        forecast = source.forecast(5, random_seed=1)
        for figure in (forecast.value_at_risk, forecast.expected_shortfall, forecast.quantile):
            with pytest.warns(cb.CoparWarning, match="sum the levels of 'price' over 5 steps"):
                figure(0.05, pd.Series({"price": 2, "flow": 1}))
    last = data["price"].iloc[-1]
    assert forecast.value_at_risk(0.05, {"price": [0] * 4 + [1]}) == pytest.approx(last, rel=0.1)
    assert forecast.quantile(0.5, {"price": [1] * 5}) == pytest.approx(5 * last, rel=0.1)
    assert forecast.value_at_risk(0.05, {"price": [-1, 0, 0, 0, 1], "flow": 1}) < 0
