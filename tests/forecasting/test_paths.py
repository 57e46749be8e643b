import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.forecasting import scenarios
from tests.fits import assert_law, exact_law, fit_at, gaussian_data, gaussian_fit
from tests.oracles import peer_copula, peer_logp

ROWS, DRAWS = 40, 40_000
DATA = gaussian_data(ROWS)


@pytest.fixture(scope="module")
def fit():
    return gaussian_fit(DATA)


def future_law(history, pins):
    mean, covariance = exact_law(np.vstack([history, pins]))
    return mean[-pins.size :], covariance[-pins.size :, -pins.size :]


def flat(forecast):
    return forecast.draws.to_numpy().reshape(len(forecast.draws), -1)


def test_draws_follow_the_exact_gaussian_law(fit):
    forecast = fit.forecast(5, draws=DRAWS, random_seed=1)
    assert_law(flat(forecast), *future_law(DATA, np.full((5, 3), np.nan)), DRAWS)
    assert forecast.effective_paths == DRAWS


@pytest.mark.parametrize(
    "given",
    [
        {"a": [2.5], "b": [-1.5]},
        {"a": [np.nan, np.nan, 3.5]},
        {"c": [16.0]},
        {"c": [np.nan, 5.0], "a": [np.nan, np.nan, np.nan, 0.0]},
        {"b": [-1.0] * 12},
    ],
    ids=["earlier series", "step 3 only", "last series only", "scattered", "twelve steps"],
)
def test_scenarios_follow_the_exact_gaussian_law(fit, given):
    pins = pd.DataFrame({name: pd.Series(values) for name, values in given.items()})
    horizon = len(pins) + 1
    forecast = fit.forecast(horizon, given=pins, draws=DRAWS, random_seed=2)
    assert forecast.effective_paths == DRAWS
    cells = pins.reindex(index=range(horizon), columns=DATA.columns).to_numpy()
    assert_law(flat(forecast), *future_law(DATA, cells), DRAWS / 2)  # resampling adds noise of its own


def test_a_scenario_with_tail_dependence_matches_quadrature():
    copulas = {(0, 0, 1): ("clayton", 3.0)}
    data = DATA[["a"]]
    forecast = fit_at(data, copulas).forecast(2, given={"a": [np.nan, -1.5]}, draws=DRAWS, random_seed=3)
    grid = np.linspace(-5, 7, 1201)
    paths = [stats.norm.cdf([[data.iloc[-1, 0]], [middle], [-1.5]], 1) for middle in grid]
    density = np.exp([peer_logp(path, copulas).sum() for path in paths]) * stats.norm.pdf(grid, 1)
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    assert (
        np.abs(np.interp(np.quantile(forecast.draws[:, 0, 0], [0.05, 0.5, 0.95]), grid, cdf) - [0.05, 0.5, 0.95]).max()
        < 0.01
    )


def test_a_long_pinned_path_stays_usable_with_asymmetric_copulas():
    copulas = {(0, 0, 1): ("gumbel", 1.8), (0, 1, 0): ("clayton", 2.0), (1, 1, 1): ("student_t", 0.4, 5.0)}
    forecast = fit_at(DATA[["a", "b"]], copulas).forecast(12, given={"b": [-2.8] * 12}, random_seed=4)
    assert forecast.effective_paths > 2000
    assert (forecast.draws.sel(series="b") == -2.8).all()


def test_a_scenario_in_stages_follows_the_exact_gaussian_law(fit, monkeypatch):
    monkeypatch.setattr(scenarios, "_POOR", 2.0)
    monkeypatch.setattr(scenarios, "_STAGE", 2)
    cells = np.full((8, 3), np.nan)
    cells[[0, 1, 3, 4, 6], 1] = [-1.0, -3.0, 0.0, -2.5, -1.5]
    forecast = fit.forecast(8, given={"b": cells[:, 1]}, draws=DRAWS, random_seed=2)
    assert DRAWS / 20 < forecast.effective_paths < DRAWS
    assert_law(flat(forecast), *future_law(DATA, cells), forecast.effective_paths / 2)


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_a_scenario_that_no_normal_proposal_suits_still_gives_typical_paths():
    """Given one series of a path from the model, the other series of that path is a draw from the conditional law."""
    copulas = {(0, 0, 1): ("gumbel", 3.0), (0, 1, 0): ("clayton", 4.0), (1, 0, 1): ("frank", 8.0)}
    fit = fit_at(DATA[["a", "b"]], copulas)
    path = fit.forecast(120, draws=1, random_seed=1).draws.to_numpy()[0]
    forecast = fit.forecast(120, given={"a": path[:, 0]}, draws=500, random_seed=2)
    ranks = (forecast.draws.to_numpy()[..., 1] < path[:, 1]).mean(axis=0)
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    assert 50 < forecast.effective_paths < 500


def test_an_unlikely_scenario_warns():
    copulas = {(0, 0, 1): ("student_t", 0.9, 2.5), (0, 1, 0): ("student_t", 0.9, 2.5)}
    with pytest.warns(cb.ConvergenceWarning, match="worth only"):
        fit_at(DATA[["a", "b"]], copulas).forecast(30, given={"b": [0.0, -4.0] * 15}, draws=500, random_seed=5)


def test_one_step_draws_follow_a_rotated_copula():
    data = DATA[["a"]]
    draws = fit_at(data, {(0, 0, 1): ("clayton_90", 2.0)}).forecast(1, random_seed=6).draws.to_numpy().ravel()
    pairs = stats.norm.cdf(np.column_stack([np.full(len(draws), data.iloc[-1, 0]), draws]), 1)
    assert stats.kstest(peer_copula("clayton_90", [2.0]).hfunc1(np.asfortranarray(pairs)), "uniform").pvalue > 0.001


def test_the_means_of_an_autoregression():
    fit = fit_at(DATA[["a"]], {(0, 0, 1): ("gaussian", 0.5), (0, 0, 2): ("gaussian", 0.4)}, [0.0], [1.0])
    forecast = fit.forecast(3, history=np.array([1.0, 2.0]), draws=200_000, random_seed=7)
    np.testing.assert_allclose(forecast.summary()["mean"], [1.0, 1.1, 0.73], atol=0.01)


def test_other_history_is_followed_in_any_column_order(fit):
    history = gaussian_data(15, seed=9) + 1
    forecast = fit.forecast(2, history=history[["c", "a", "b"]].assign(other=1.0), draws=DRAWS, random_seed=8)
    assert_law(flat(forecast), *future_law(history, np.full((2, 3), np.nan)), DRAWS)
    assert forecast.summary().index[0] == (pd.Timestamp("2002-04-01"), "a")


def test_a_history_shorter_than_the_memory_warns_and_is_still_exact(fit):
    with pytest.warns(cb.DataWarning, match="remembers 6 rows"):
        forecast = fit.forecast(3, history=DATA[:1], draws=DRAWS, random_seed=9)
    assert_law(flat(forecast), *future_law(DATA[:1], np.full((3, 3), np.nan)), DRAWS)


def test_gaps_in_a_history_are_integrated_out():
    history = DATA[:30].copy()
    history.iloc[[3, 22, 26, 29], [1, 2]] = np.nan
    forecast = gaussian_fit(DATA, missing="impute").forecast(2, history=history, draws=DRAWS, random_seed=10)
    assert_law(flat(forecast), *future_law(history, np.full((2, 3), np.nan)), DRAWS / 2)


def test_a_seed_repeats_and_the_draws_are_labelled(fit):
    one, two = (fit.forecast(3, draws=50, random_seed=11).draws for _ in range(2))
    assert one.identical(two)
    assert one.dims == ("sample", "time", "series")
    assert list(one.indexes["time"]) == list(pd.date_range("2004-05-01", periods=3, freq="MS"))
    with pytest.raises(ValueError, match="read-only"):
        one[0] = 0


def test_dates_with_no_frequency_go_by_step_or_by_the_dates_given():
    fit = gaussian_fit(DATA.set_axis(pd.bdate_range("2020-01-01", periods=ROWS + 2).delete([7, 19])))
    assert list(fit.forecast(2, draws=10).draws["time"]) == [1, 2]
    dated = fit.forecast(2, dates=["2020-03-02", "2020-03-04"], draws=10)
    assert dated.summary().index[-1][0] == pd.Timestamp("2020-03-04")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"horizon": 2.5}, "whole number"),
        ({"given": {"A": 1.0}}, "Did you mean 'a'"),
        ({"given": {"a": [1, 2, 3]}}, "3 rows for a horizon of 2"),
        ({"given": {"a": np.inf}}, "infinite"),
        ({"given": {"a": ["high"]}}, "must hold numbers"),
        ({"given": [1.0]}, "DataFrame or a dict"),
        ({"history": DATA[["a"]]}, "needs the columns"),
        ({"history": DATA.mask(DATA > 12)}, "impute"),
        ({"exog": DATA}, "no covariates"),
        ({"draws": 10**9}, "the limit is"),
        ({"random_seed": "one"}, "random_seed must be"),
    ],
)
def test_mistakes_are_named(fit, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit.forecast(**{"horizon": 2} | options)


@pytest.mark.parametrize("factor", [1000, -1000])
def test_a_pin_in_other_units_is_warned_of(factor):
    fit = cb.CoparModel(DATA + 20, margins="student_t", copulas="independence").fit("map")
    with pytest.warns(cb.DataWarning, match=f"pins 'b' at {20.0 * factor:.4g}, far outside".replace("+", r"\+")):
        fit.forecast(2, given={"b": [np.nan, 20.0 * factor]}, random_seed=1)
    forecast = fit.forecast(2, given={"b": [np.nan, 20.0]}, random_seed=1)
    assert (forecast.draws.sel(series="b")[:, 1] == 20).all()
