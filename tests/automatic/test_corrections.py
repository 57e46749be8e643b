"""Error correction: when it is found, what it does to forecasts, and how it is asked for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import adfuller

import copar_bayes as cb
from copar_bayes.automatic.corrections import _unit_root_p_value

QUIET = {"random_seed": 1, "progressbar": False}
PLAIN = {"transform": "diff", "dynamic": None, "margins": "normal", "order": 0, "copulas": "gaussian"}


def yields(rows=400, seed=0):
    """Two series whose gap closes by a fifth in each row, and one that is unrelated."""
    common, gap, other = np.random.default_rng(seed).normal(size=(3, rows))
    gap = lfilter([0.5], [1, -0.8], gap)
    return pd.DataFrame({"short": common.cumsum() - gap, "other": other.cumsum(), "long": common.cumsum() + 2})


def spread_band(fit, **options):
    draws = fit.forecast(60, **QUIET, **options).draws.values[:, -1]
    return np.ptp(np.quantile(draws[:, 2] - draws[:, 0], [0.025, 0.975]))


def test_the_test_is_that_of_statsmodels():
    gap = lfilter([1], [1, -0.85], np.random.default_rng(0).normal(size=216))
    statistic = adfuller(gap, maxlag=6, autolag=None)[0]
    assert _unit_root_p_value(gap) == pytest.approx(mackinnonp(statistic, "c", 2), rel=1e-6)


@pytest.mark.parametrize("build", [cb.CoparModel.auto, cb.Ensemble])
def test_series_that_wander_together_keep_their_spread(build):
    data = yields()
    history = np.ptp(np.quantile(data["long"] - data["short"], [0.025, 0.975]))
    assert 0.7 < spread_band(build(data).fit("map", **QUIET)) / history < 1.6
    assert spread_band(build(data, error_correction=False).fit("map", **QUIET)) / history > 2


def test_the_pair_is_named_and_the_speed_is_recovered():
    model = cb.CoparModel.auto(yields(1500), **PLAIN)
    assert "error correction: short and long" in repr(model)
    speeds = model.fit("map", **QUIET).margins["correction_speed"]
    assert speeds["short"] == pytest.approx(0.2, abs=0.05) and speeds["long"] < 0.05 and np.isnan(speeds["other"])


def test_unrelated_walks_are_seldom_tied():
    rng = np.random.default_rng(0)
    walks = (rng.normal(drift, size=(200, 2)).cumsum(axis=0) for drift in (0, 0.2) * 30)
    assert np.mean([bool(cb.CoparModel.auto(one, **PLAIN)._spec.corrections) for one in walks]) < 0.1


def test_pairs_can_be_named_and_are_saved(tmp_path):
    pairs = [("long", "short"), ("other", "long")]
    fit = cb.CoparModel(yields(), error_correction=pairs, **PLAIN).fit("map", **QUIET)
    assert list(fit.states()["long"]) == ["correction", "correction_2"]
    fit.save(tmp_path / "fit.nc")
    for copy in cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert copy.forecast(5, **QUIET).draws.equals(fit.forecast(5, **QUIET).draws)
        assert copy.model._spec.corrections == ((0, 2), (1, 2))
    assert cb.CoparModel(yields(), error_correction=True, **PLAIN)._spec.corrections == ((0, 1), (1, 2))


def test_nuts_agrees_with_the_mode():
    model = cb.CoparModel(yields()[["short", "long"]], error_correction=True, **PLAIN)
    point, posterior = (model.fit(method, **QUIET).margins["correction_speed"] for method in ("map", "nuts"))
    assert posterior.sum() == pytest.approx(point.sum(), abs=0.02)  # the share of the gap that closes in a row


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"transform": None}, ValueError, "for series that wander"),
        ({"margins": "empirical"}, ValueError, "no centre and spread"),
        ({"error_correction": ("short", "long")}, TypeError, "a list of pairs"),
        ({"error_correction": "yes"}, TypeError, "a list of pairs"),
        ({"error_correction": [("short", "short")]}, ValueError, "two different columns"),
        ({"error_correction": [("short", "lung")]}, ValueError, "Did you mean 'long'"),
    ],
)
def test_what_cannot_be_corrected_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        cb.CoparModel(yields(), **PLAIN | {"error_correction": True} | options)
