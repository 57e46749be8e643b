"""`seasonality="auto"`, moving seasons and links at seasonal lags, on series whose seasons are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import copar_bayes as cb
from copar_bayes.automatic.seasons import choose_seasons
from copar_bayes.data.regressors import Regressors
from copar_bayes.model import automatic_request

QUIET = {"random_seed": 1, "progressbar": False}


def found(data):
    request, _ = choose_seasons(automatic_request("auto", data, seasonality="auto"))
    return [season for season, _ in request.regressors.seasonality or ()]


def seasonal(rows, *periods, seed=0):
    """A wandering level, with two harmonics of each period."""
    rng, t = np.random.default_rng(seed), np.arange(rows)
    waves = (np.sin(2 * np.pi * k * t / period + k) * 2 / k for period in periods for k in (1, 2))
    return sum(waves) + rng.normal(size=rows) + 0.1 * rng.normal(size=rows).cumsum()


@pytest.mark.parametrize(
    ("rows", "periods"),
    [(60, [4]), (96, [12]), (200, [7]), (300, [13]), (400, [52.18]), (1500, [24, 168]), (2200, [7, 365.25])],
)
def test_the_periods_are_found_without_dates(rows, periods):
    assert found(seasonal(rows, *periods)) == periods


def test_a_period_of_no_whole_number_of_rows_is_found():
    assert found(seasonal(1000, 12.42)) == [pytest.approx(12.42, abs=0.02)]


@pytest.mark.parametrize(
    ("freq", "rows", "periods", "names"),
    [
        ("MS", 96, [12], ["annual"]),
        ("W", 400, [52.18], ["annual"]),
        ("B", 300, [5], ["weekly"]),
        ("h", 1500, [24, 168], ["daily", "weekly"]),
        ("D", 600, [10], [10]),
    ],
)
def test_dates_name_the_seasons_of_the_calendar(freq, rows, periods, names):
    assert found(pd.Series(seasonal(rows, *periods), pd.date_range("2001", periods=rows, freq=freq))) == names


def test_a_season_is_seldom_invented():
    rng = np.random.default_rng(0)
    poles = [1], [1, -1], [1, 0.7], [1, -1.55, 0.81], [1, -1.8, 0.8]  # the fourth gives a loose cycle of 12 rows
    series = [lfilter([1], own, rng.standard_t(6, rows)) for own in poles for rows in (50, 150, 600) * 10]
    assert np.mean([bool(found(one)) for one in series]) < 0.05


def test_the_repr_and_the_summary_say_what_was_found():
    model = cb.CoparModel(seasonal(96, 12), margins="normal", seasonality="auto", transform="diff")
    assert "seasons found: 12" in repr(model)
    assert model.summary().query("choice == 'seasonality' and chosen and candidate == 'yes'")["subject"].item() == "12"
    noise = np.random.default_rng(0).normal(size=96)
    assert "seasons found: none" in repr(cb.CoparModel.auto(noise, seasonality="auto"))
    assert not cb.CoparModel.auto(seasonal(96, 12))._spec.regressors.names


def test_a_moving_season_is_refused_if_none_is_found():
    with pytest.raises(ValueError, match="A moving season needs"):
        cb.CoparModel(np.random.default_rng(0).normal(size=96), seasonality="auto", dynamic="season")


def test_a_backtest_finds_a_season_only_once_its_past_shows_it():
    y = np.r_[np.random.default_rng(1).normal(size=100), 4 * np.tile([1.0, -1, 2, -2, 0, 3, -3], 20)]
    y[100:] += np.random.default_rng(2).normal(size=140)
    options = {"margins": "normal", "seasonality": "auto"}
    runs = [
        cb.backtest(cb.CoparModel(y[:rows], **options), start=90, method="map", refit_every=200, baselines=[], **QUIET)
        for rows in (100, 240)
    ]
    assert found(y) == [7] and not found(y[:90])
    pd.testing.assert_frame_equal(runs[0].forecasts(), runs[1].forecasts().iloc[:10])


@pytest.mark.parametrize(
    ("index", "seasons", "periods"),
    [
        (pd.date_range("2021-03-01", periods=1500, freq="h", tz="Europe/Paris"), ["weekly", "daily"], (24, 168)),
        (pd.date_range("2001", periods=300, freq="W"), "annual", (52.18,)),
        (pd.date_range("2001", periods=900, freq="D"), ["weekly", "annual"], (7, 365.25)),
        (pd.date_range("2001", periods=100, freq="ME"), "annual", (12,)),
        (pd.bdate_range("2001", periods=300), "weekly", (5,)),
        (pd.bdate_range("2001", periods=300).delete(slice(7, None, 23)), "weekly", ()),
        (pd.RangeIndex(3000), [2.5, 1200], (2.5,)),
    ],
)
def test_a_season_can_move_if_its_cycle_has_a_steady_number_of_rows(index, seasons, periods):
    assert Regressors.build(index, seasonality=seasons).periods == periods


def test_two_seasons_learn_a_pattern_that_their_terms_lack():
    rng = np.random.default_rng(0)
    pattern = np.resize(np.tile(rng.normal(size=24), 7) + rng.normal(size=168), 1200)
    y = pattern + 0.1 * rng.normal(size=1200)
    fit = cb.CoparModel(y[:-168], 0, margins="normal", seasonality=[24, 168], dynamic="season").fit("map", **QUIET)
    assert list(fit.states()[0]) == ["season", "season_2"]
    assert np.std(fit.forecast(168, **QUIET).draws.values.mean(axis=0)[:, 0] - pattern[-168:]) < 0.15


def test_a_link_is_found_at_the_seasonal_lag():
    y = lfilter([1], [1, *[0] * 23, -0.5], np.random.default_rng(0).normal(size=1000))
    model = cb.CoparModel(y, "auto", margins="normal", copulas="gaussian", seasonality=24)
    assert model.fit("map", **QUIET).copulas.loc[(0, 0, 24), "theta"] == pytest.approx(0.5, abs=0.08)


def test_garch_and_priors_go_with_seasons_that_are_found():
    model = cb.CoparModel.auto(
        seasonal(120, 12), seasonality="auto", volatility="garch", priors={"coefficient": "flat"}
    )
    margins = model.fit("map", **QUIET).margins
    assert {"garch_alpha", "season_gain"} <= set(margins) and not {"scale_gain", "seasonal_scale_gain"} & set(margins)


@pytest.mark.parametrize("rows", [48, 51, 53])
def test_a_seasonal_lag_is_tried_only_if_the_rows_allow_it(rows):
    """Each year's errors are much like the last's, so the search would link lag 12, which needs 54 rows."""
    errors = lfilter([1], [1, *[0] * 11, -0.9], np.random.default_rng(0).normal(size=(rows, 2)), axis=0)
    model = cb.CoparModel.auto(errors, seasonality=12, transform=None, dynamic=None, vary_scale=False)
    assert model.order < 12
    assert np.isfinite(model.fit("map", progressbar=False).forecast(12, progressbar=False).draws).all()
