"""`CoparModel.auto` on series whose truth is known, and on awkward ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import copar_bayes as cb

QUIET = {"progressbar": False}


def chosen(model, choice):
    table = model.summary().query("chosen and choice == @choice")
    return dict(zip(table["subject"], table["candidate"], strict=True))


def mixed(rows=400):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((rows, 3))
    return pd.DataFrame(
        {
            "growth": 50 * np.exp(np.cumsum(0.01 + 0.015 * noise[:, 0])),
            "swings": signal.lfilter([1], [1, -0.5], noise[:, 1] + 0.5 * noise[:, 0]),
            "climate": 5 * np.sin(2 * np.pi * np.arange(rows) / 12) + noise[:, 2],
        }
    )


def paths(model, horizon=6, **options):
    return model.fit("map", **QUIET).forecast(horizon, draws=2000, random_seed=1, **QUIET, **options).draws.values


def test_each_series_gets_the_transform_that_made_it():
    model = cb.CoparModel.auto(mixed(), seasonality=12)
    assert chosen(model, "transform") == {"growth": "log_diff", "swings": "none", "climate": "none"}
    assert "log_diff" in repr(model) and "growth -> swings" in repr(model)
    assert (model.summary().groupby(["choice", "subject"])["loss"].min() == 0).all()
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)


def test_far_forecasts_are_finite_and_positive_where_logs_were_taken():
    far = paths(cb.CoparModel.auto(mixed(), seasonality=12), 100)
    assert np.isfinite(far).all() and (far[..., 0] > 0).all()
    assert np.median(far[:, -1, 0]) == pytest.approx(mixed()["growth"].iloc[-1] * np.e, rel=0.25)


@pytest.mark.parametrize("factors", [(1e6, 1e-6, 1.0), (1e-6, 1e6, 1e6)])
def test_the_units_change_no_choice(factors):
    usual = cb.CoparModel.auto(mixed(), seasonality=12)
    rescaled = cb.CoparModel.auto(mixed() * np.array(factors), seasonality=12)
    assert repr(rescaled) == repr(usual)
    np.testing.assert_allclose(paths(rescaled) / factors, paths(usual), rtol=1e-3, atol=1e-2)


def test_the_options_that_are_given_are_kept():
    options = {"order": 2, "transform": {"swings": "diff"}, "dynamic": {"growth": None}, "copulas": "frank"}
    model = cb.CoparModel.auto(mixed(), seasonality=12, margins={"climate": "normal"}, vary_scale=False, **options)
    fit = model.fit("map", **QUIET)
    assert model.order == 2 and set(fit.copulas["family"]) == {"frank"}
    assert fit.margins["family"]["climate"] == "normal"
    assert model._spec.transforms[:2] == ("log_diff", "diff") and model._spec.dynamics[0] == ()
    with pytest.raises(TypeError, match="transform"):
        cb.CoparModel.auto(mixed(), transfrom="log")


@pytest.mark.parametrize("build", [cb.CoparModel.auto, lambda data: cb.CoparModel(data, "auto", margins="normal")])
def test_a_long_lead_costs_few_links(build):
    noise = np.random.default_rng(1).standard_normal((509, 2))
    data = pd.DataFrame({"leader": noise[9:, 0], "follower": 0.8 * noise[:-9, 0] + 0.6 * noise[9:, 1]})
    model = build(data)
    assert (model.fit("map", **QUIET).copulas["family"] != "independence").sum() <= 6
    ahead = paths(model, 9)[..., 1]
    np.testing.assert_allclose(ahead.mean(axis=0), 0.8 * noise[-9:, 0], atol=0.3)
    np.testing.assert_allclose(ahead.std(axis=0), 0.6, atol=0.1)


def test_a_follower_gets_no_moving_scale_for_what_its_leader_explains():
    rng = np.random.default_rng(9)
    leader = rng.standard_normal(803) * np.exp(signal.lfilter([0.08], [1, -0.97], rng.standard_normal(803)))
    data = pd.DataFrame({"leader": leader[3:], "follower": leader[:-3] + 0.4 * rng.standard_normal(800)})
    assert chosen(cb.CoparModel.auto(data["follower"]), "scale") == {"follower": "moving"}
    assert chosen(cb.CoparModel.auto(data, dynamic={"leader": None}), "scale") == {"follower": "fixed"}


def test_a_moving_level_and_scale_are_found_where_they_are():
    rng = np.random.default_rng(2)
    noise = rng.standard_normal((1500, 3))
    calm_and_wild = noise[:, 0] * np.exp(signal.lfilter([0.12], [1, -0.98], rng.standard_normal(1500)))
    wandering = noise[:, 1] + signal.lfilter([0.15], [1, -0.99], rng.standard_normal(1500))
    model = cb.CoparModel(np.column_stack([calm_and_wild, wandering, noise[:, 2]]), dynamic="auto", margins="student_t")
    assert chosen(model, "scale")["0"] == "moving" and chosen(model, "scale")["2"] == "fixed"
    assert "level" in model._spec.dynamics[1] and chosen(model, "level")["2"] == "fixed"


@pytest.mark.filterwarnings("ignore:.*many ties")
@pytest.mark.parametrize("together", [False, True])
def test_sticky_prices_get_intervals_of_their_own_size(together):
    rng = np.random.default_rng(3)
    moves = rng.random((400, 1 if together else 2)) > 0.4
    changes = 0.04 * rng.standard_t(3, (400, 2)) @ [[1, 0.6], [0, 0.8]] * moves
    prices = 20 * np.exp(changes.cumsum(axis=0))
    ahead = np.log(paths(cb.CoparModel.auto(prices), 1)[:, 0] / prices[-1])
    ratio = np.ptp(np.quantile(ahead, [0.025, 0.975], axis=0), axis=0) / np.ptp(
        np.quantile(changes, [0.025, 0.975], axis=0), axis=0
    )
    assert ((ratio > 0.5) & (ratio < 1.6)).all()


@pytest.mark.filterwarnings("ignore:.*many ties")
@pytest.mark.parametrize("step", [1.0, 4.0])
def test_coarse_rounding_collapses_no_scale(step):
    exact = 100 + signal.lfilter([1], [1, -0.95], np.random.default_rng(4).standard_normal(400))
    ahead = paths(cb.CoparModel.auto(step * np.round(exact / step)))[:, -1, 0]
    assert 0.5 < np.ptp(np.quantile(ahead, [0.025, 0.975])) / (2 * 1.96 * 2.17) < 2


def test_rain_keeps_its_dry_days_beside_a_seasonal_series():
    rng = np.random.default_rng(5)
    data = mixed()[["climate"]].assign(rain=rng.gamma(0.8, 5, 400) * (rng.random(400) < 1 / 3))
    rain = paths(cb.CoparModel.auto(data, seasonality=12))[..., 1]
    assert rain.min() == 0 and np.mean(rain == 0) == pytest.approx(2 / 3, abs=0.08)


def test_gaps_and_covariates_are_taken():
    data = mixed(150)[["growth", "swings"]]
    push = pd.DataFrame({"push": np.random.default_rng(6).standard_normal(150)})
    data["swings"] += 2 * push["push"]
    data.iloc[[30, 31, 100], [0, 1]] = np.nan
    fit = cb.CoparModel.auto(data, exog=push, missing="impute").fit(random_seed=1, **QUIET)
    assert fit.coefficients.loc[("swings", "push"), "coefficient"] == pytest.approx(2, abs=0.3)


def hourly(pattern, days=30):
    """Two series that share a daily pattern, each with persistent noise."""
    times = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    noise = signal.lfilter([1], [1, -0.6], np.random.default_rng(7).standard_normal((len(times), 2)), axis=0)
    return pd.DataFrame(noise + pattern(2 * np.pi * times.hour.to_numpy() / 24)[:, None], times, ["a", "b"])


def rush_hours(angle):
    return 3 * np.sin(angle) + 2 * np.cos(5 * angle)


@pytest.mark.parametrize(("season", "name"), [(24, "period24"), ("daily", "daily")])
@pytest.mark.parametrize(("pattern", "harmonics"), [(np.sin, "2"), (rush_hours, "5")])
def test_a_season_gets_the_harmonics_that_its_pattern_has(season, name, pattern, harmonics):
    model = cb.CoparModel.auto(hourly(pattern), seasonality=season)
    assert chosen(model, "harmonics") == {name: harmonics}
    ahead = paths(model, 48)[:, 24:, 0].mean(axis=0)
    np.testing.assert_allclose(ahead, pattern(2 * np.pi * np.arange(24) / 24), atol=0.7)


@pytest.mark.parametrize(("days", "seasonality"), [(30, {24: 2}), (2, 24)], ids=["given", "two cycles"])
def test_harmonics_are_not_chosen_if_given_or_from_too_few_cycles(days, seasonality):
    model = cb.CoparModel.auto(hourly(rush_hours, days), seasonality=seasonality)
    assert not chosen(model, "harmonics") and "cos3" not in repr(model)


def test_chosen_harmonics_are_saved_updated_and_chosen_again_in_a_backtest(tmp_path):
    data = hourly(rush_hours)
    model = cb.CoparModel.auto(data[:-24], seasonality=[24, 168], dynamic=None)
    assert "period168_sin7" not in repr(model)  # which is the day's first
    fit = model.fit("map", **QUIET)
    fit.save(tmp_path / "fit.nc")
    updated = cb.load(tmp_path / "fit.nc").update(data[-24:], **QUIET)
    assert updated.coefficients.loc[("a", "period24_cos5"), "coefficient"] == pytest.approx(2, abs=0.15)
    assert chosen(updated.model, "harmonics") == chosen(model, "harmonics")
    scores = cb.backtest(model, start=-48, method="map", refit_every=24, random_seed=1, **QUIET).summary()
    assert (scores["rmse"] < 1.25).all()  # the noise has 1, and with two harmonics it would be 1.7


@pytest.mark.parametrize("stretch", [slice(60, 140), slice(100, 199)], ids=["earlier", "to the end"])
@pytest.mark.filterwarnings("ignore:.*The last rows do not fit the model")
def test_a_stretch_filled_in_along_a_line_sets_off_no_wild_forecast(stretch):
    changes = 0.03 * np.random.default_rng(8).standard_normal(230)
    prices = pd.Series(50 * np.exp(changes.cumsum()))
    prices[stretch] = np.nan
    prices = prices.interpolate()
    fit = cb.CoparModel.auto(prices[:200]).fit("map", **QUIET)
    for origin in range(202, 230, 4):
        ahead = fit.forecast(6, history=prices[:origin], draws=1000, random_seed=1, **QUIET).draws.values[:, -1, 0]
        assert np.ptp(np.log(np.quantile(ahead, [0.025, 0.975]))) < 3 * (2 * 1.96 * 0.03 * np.sqrt(6))
