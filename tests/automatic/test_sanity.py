"""Forecasts of automatic models stay sensible after shocks, on short data, far ahead and in any units."""

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb

QUIET = {"random_seed": 1, "progressbar": False}
BUILDS = pytest.mark.parametrize("build", [cb.CoparModel.auto, cb.Ensemble])
pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.DataWarning")


def quantiles(model, steps, levels=(0.025, 0.5, 0.975)):
    return np.quantile(model.fit("map", **QUIET).forecast(steps, **QUIET).draws.values, levels, axis=0)


@BUILDS
def test_one_shock_does_not_become_a_trend(build):
    data = cb.datasets.us_macro(levels=True)[["gdp", "cpi", "unemployment"]]
    data.iloc[-1] *= [0.91, 1.0, 3.0]
    _, median, upper = quantiles(build(data), 8)[..., 2] / data["unemployment"].iloc[-1]
    assert median[0] < 1.25 and upper[0] < 2 and median.max() < 1.5


@pytest.mark.parametrize("lasts", [False, True])
def test_the_data_decide_whether_a_large_error_lasts(lasts):
    rng = np.random.default_rng(0)
    shocks = np.where(np.arange(400) % 37 == 29, rng.choice([-15.0, 15.0], 400), 0.0)  # the last row has one
    y = rng.normal(size=400).cumsum() + (shocks.cumsum() if lasts else shocks)
    median = quantiles(cb.CoparModel.auto(y), 5)[1, -1, 0]
    assert (median - y[-2]) / (y[-1] - y[-2]) == pytest.approx(float(lasts), abs=0.25)


@BUILDS
@pytest.mark.parametrize("seed", range(6))
def test_two_noisy_years_give_modest_forecasts(build, seed):
    y = np.ceil(np.random.default_rng(seed).lognormal(5, 1, size=24))
    _, median, upper = quantiles(build(y, seasonality=12), 12) / y.max()
    assert median.max() < 3 and upper.max() < 20


def test_a_count_near_zero_is_not_logged():
    counts = 1.0 + np.random.default_rng(0).negative_binomial(2, 0.1, 200)
    fit = cb.CoparModel.auto(counts).fit("map", **QUIET)
    assert np.isfinite(fit.forecast(3, history=np.r_[counts, 0.0], **QUIET).draws).all()


def test_a_slump_gives_a_weakly_linked_series_one_hump():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(95, 2)) @ [[1, 0.2], [0, 1]]
    y[[20, 50, 70]] = [[-3.5, 2.5], [-4.0, -3.5], [3.5, 3.0]]  # a few rows that are large in both
    fit = cb.CoparModel.auto(pd.DataFrame(y, columns=["a", "b"])).fit("map", **QUIET)
    draws = fit.forecast(1, given=pd.DataFrame({"a": [-6.0]}), **QUIET).draws.values[:, 0, 1]
    assert np.mean(draws > y[:, 1].max()) < 0.02


def test_a_forecast_far_ahead_stays_near_the_data():
    data = cb.datasets.us_macro()
    lower, _, upper = quantiles(cb.Ensemble(data), 100)
    assert (upper - lower < 4 * np.ptp(data.to_numpy(), axis=0)).all()


def test_rescaling_changes_no_choice():
    data = cb.datasets.us_macro(levels=True)[["gdp", "cpi", "unemployment"]]
    assert repr(cb.Ensemble(data * [1e6, 1e-4, 7.0])) == repr(cb.Ensemble(data))


def test_an_ensemble_mixes_transforms_only_where_the_data_leave_doubt():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"noise": rng.normal(size=300), "walk": rng.normal(size=300).cumsum()})
    ensemble = cb.Ensemble(data)
    transforms = [model._spec.transforms for model in ensemble.models.values()]
    assert set(transforms) == {(None, None), (None, "diff")} and cb.CoparModel.auto(data)._spec.transforms in transforms
    assert ensemble.weights.is_monotonic_decreasing and ensemble.weights.sum() == pytest.approx(1)
