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


COVARIANCE = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.2], [-0.3, 0.2, 0.5]])


@pytest.fixture(scope="module")
def normal():
    """Two independent steps of three normal series, with a mean of zero."""
    values = np.random.default_rng(1).multivariate_normal(np.zeros(3), COVARIANCE, (400_000, 2))
    history = as_series(pd.DataFrame(np.zeros((1, 3)), columns=list("abc")))
    return cb.Forecast(Simulated(values, pd.RangeIndex(1, 3), history, np.full((2, 3), np.nan), len(values)))


@pytest.mark.parametrize(("tail", "sign"), [("lower", -1), ("upper", 1)])
def test_contributions_are_those_of_the_normal_and_add_up(normal, tail, sign):
    w, weights = np.array([2.0, -1.0, 0.0]), {"a": 2, "b": -1}
    found = normal.risk_contributions(0.05, weights, tail=tail)
    covariances = 2 * w * (COVARIANCE @ w)  # of each series' term with the total
    exact = sign * covariances / np.sqrt(covariances.sum()) * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
    assert found.index.tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(found, exact, atol=0.05)
    assert found.sum() == normal.expected_shortfall(0.05, weights, tail=tail)


def test_where_gives_the_covar_of_the_normal(normal):
    bound = stats.norm.ppf(0.05)
    covar = normal.where(below={"a": [bound]}).value_at_risk(0.05, {"b": [1]})
    joint = stats.multivariate_normal(cov=COVARIANCE[:2, :2], seed=0).cdf([bound, covar])
    assert joint / 0.05 == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 20_000))


@pytest.mark.parametrize(
    ("event", "chance"),
    [
        ({"below": {"a": 0}}, 1 / 4),
        ({"below": {"a": 0}, "when": "any"}, 3 / 4),
        ({"above": {"a": [np.nan, 0]}, "below": {"a": [np.nan, 1]}}, stats.norm.cdf(1) - 0.5),
        ({"above": 0, "weights": {"a": 1, "c": 1}}, 1 / 2),
    ],
)
def test_where_keeps_the_paths_that_probability_counts(normal, event, chance):
    kept = normal.where(**event)
    assert kept.probability(**event) == 1
    assert kept.effective_paths == len(kept.draws) == pytest.approx(400_000 * chance, rel=0.01)
    np.testing.assert_allclose(kept.summary()["mean"], kept.draws.mean("sample").values.ravel())


def test_where_counts_what_is_left_and_says_how_many_draws_would_do():
    forecast = forecast_of(evenly(stats.norm), effective=2000)
    kept = forecast.where(below={"y": 0}).where(below={"y": stats.norm.ppf(0.1)})
    assert kept.effective_paths == 200
    assert "400 paths (the 10% that are in a range)" in repr(kept)
    with pytest.warns(cb.CoparWarning, match="The 200 paths are too few.*draws=20000 "):
        kept.value_at_risk(0.01, ONE)
    with pytest.warns(cb.CoparWarning, match="Only 40 of the 4,000 paths"):
        forecast.where(above={"y": stats.norm.isf(0.01)})
    with pytest.raises(ValueError, match="None of the 4,000 paths"):
        forecast.where(above={"y": 9})
    with pytest.raises(ValueError, match="Give a threshold"):
        forecast.where()


def test_where_keeps_pins_and_refuses_fitted_values():
    data = pd.DataFrame(np.random.default_rng(2).normal(size=(100, 2)), columns=["a", "b"])
    fit = cb.CoparModel(data, margins="normal", copulas="gaussian").fit("map")
    kept = fit.forecast(2, given={"a": 0.3}, random_seed=1).where(above={"b": 0})
    assert kept.summary().iloc[0].tolist() == [0.3] * 4
    assert kept.draws.sel(series="b").min() > 0
    with pytest.raises(ValueError, match="they are not paths"):
        fit.fitted(draws=10).where(above={"b": 0})
