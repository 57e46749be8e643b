"""`CoparForecaster` passes sktime's checks, and gives what the package gives when called directly."""

import doctest
import importlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import copar_bayes as cb

ROOT = Path(__file__).parents[1]
PLAIN = {"margins": "normal", "copulas": "gaussian"}
LEVELS = [0.1, 0.5, 0.9]
QUIET = {"random_seed": 1, "progressbar": False}
INDEXES = {
    "periods": pd.period_range("2000-01", periods=64, freq="M"),
    "dates": pd.DatetimeIndex(pd.date_range("2000-01-03", periods=64, freq="B").to_numpy()),  # with no freq set
    "numbers": pd.RangeIndex(5, 69),
}


@pytest.fixture
def Forecaster():
    pytest.importorskip("sktime")
    return importlib.import_module("copar_bayes.sktime").CoparForecaster


@pytest.fixture
def make(Forecaster):
    defaults = {"model": "manual", "model_options": PLAIN, "draws": 400, "random_state": 1}
    return lambda **given: Forecaster(**defaults | given)


def simulated(index=INDEXES["periods"], seed=0):
    """Two persistent series, of which the first follows the covariate. No names are in alphabetical order."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(len(index), 2)), index, ["price", "heat"])
    values = rng.normal(size=(len(index), 2))
    for t in range(1, len(values)):
        values[t] += 0.6 * values[t - 1]
    return pd.DataFrame(values + np.outer(X["price"], [2, 0]) + [10, 20], index, ["south", "north"]), X


def direct(y, X=None, **options):
    return cb.CoparModel(y, exog=X, **PLAIN, **options).fit("map", **QUIET)


def assert_same(found, fit, horizon=3, **options):
    """sktime's table of quantiles holds those of the fit's own forecast, under the same labels."""
    expected = fit.forecast(horizon, draws=400, **QUIET, **options).quantiles(LEVELS).unstack("series")
    assert found.shape[1] == expected.shape[1]
    for name, level in found:
        assert_array_equal(found[name, level], expected.loc[found.index, (level, name)])


def quantiles(forecaster, X=None, fh=(1, 2, 3)):
    return forecaster.predict_quantiles(list(fh), X, LEVELS)


# The checks fit straight lines and random walks, of which the package rightly warns.
@pytest.mark.filterwarnings("ignore::copar_bayes.errors.DataWarning", "ignore:.*requires skpro")
def test_it_passes_every_check_of_sktime(Forecaster):
    from sktime.utils.estimator_checks import check_estimator

    np.random.seed(0)  # they draw their data from the global generator
    results = check_estimator(Forecaster, verbose=False)
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}
    assert any(name.startswith("test_update_with_exogenous_variables") for name in results)


@pytest.mark.parametrize(
    ("model", "entry"), [("ensemble", cb.Ensemble), ("auto", cb.CoparModel.auto), ("manual", cb.CoparModel)]
)
def test_points_quantiles_and_intervals_are_those_of_one_direct_forecast(make, model, entry):
    y, X = simulated()
    forecaster = make(model=model).fit(y[:60], X[:60])
    found = quantiles(forecaster, X[60:], [1, 4])
    assert found.index.equals(y.index[[60, 63]])
    assert_same(found, entry(y[:60], exog=X[:60], **PLAIN).fit("map", **QUIET), 4, exog=X[60:])
    pd.testing.assert_frame_equal(forecaster.predict([1, 4], X[60:]), found.xs(0.5, axis=1, level=1))
    assert_allclose(forecaster.predict_interval([1, 4], X[60:], 0.8), found.drop(columns=0.5, level=1), rtol=1e-12)


def test_the_method_and_its_options_reach_the_fit_and_the_update(make):
    y = simulated()[0][["north"]]
    forecaster = make(method="nuts", fit_options={"chains": 2, "draws": 700, "cores": 1}).fit(y[:55]).update(y[55:])
    options = {"chains": 2, "draws": 700, "cores": 1} | QUIET
    assert_same(quantiles(forecaster), cb.CoparModel(y[:55], **PLAIN).fit(**options).update(y[55:], **options))


def test_a_seed_repeats_and_without_one_the_calls_still_agree(make):
    y = simulated()[0]
    one, other = (make(random_state=None).fit(y) for _ in range(2))
    assert_array_equal(one.predict([1, 2]), one.predict_quantiles([1, 2], alpha=0.5))
    assert not one.predict([1, 2]).equals(other.predict([1, 2]))
    first, again, third = (make(random_state=np.random.RandomState(seed)).fit(y).predict([1, 2]) for seed in (3, 3, 4))
    assert first.equals(again) and not first.equals(third)


def test_in_sample_predictions_are_the_fitted_values(make):
    y = simulated()[0]
    forecaster, fit = make().fit(y), direct(y)
    found = quantiles(forecaster, fh=[-64, -5, 0, 2])
    draws = fit.fitted(draws=400, **QUIET).draws.to_numpy()
    assert found.iloc[0].isna().all()  # before the first row
    assert_array_equal(found["north"][1:3], np.sort(draws[:, [-6, -1], 1], axis=0)[[39, 199, 359]].T)
    assert_same(found[3:], fit, 2)


def test_an_ensembles_in_sample_quantiles_are_those_of_the_weighted_mixture(make):
    y = cb.datasets.us_macro(levels=True)[["unemployment"]][:80]
    forecaster = make(model="ensemble", model_options={"seasonality": None}, draws=4000).fit(y)
    found, stack = quantiles(forecaster, fh=range(-40, 1)).to_numpy(), forecaster.fit_
    assert len(stack.fits) > 1
    below = [(fit.fitted(**QUIET).draws.to_numpy()[:, -41:] <= found).mean(axis=0) for fit in stack.fits.values()]
    assert_allclose(np.average(below, axis=0, weights=stack.weights), np.tile(LEVELS, (41, 1)), atol=0.005)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("first", [60, 50, 0], ids=["one new row", "overlap", "all rows"])
@pytest.mark.parametrize("update_params", [False, True])
def test_update_extends_or_updates_with_the_new_rows_only(make, index, first, update_params):
    y, X = simulated(INDEXES[index])
    forecaster = make().fit(y[:60], X[:60]).update(y[first:61], X[first:61], update_params=update_params)
    fit = direct(y[:60], X[:60])
    fit = fit.update(y[60:61], exog=X[60:61], **QUIET) if update_params else fit.extend(y[60:61], exog=X[60:61])
    assert_same(quantiles(forecaster, X[61:]), fit, exog=X[61:])


def test_rows_that_were_only_extended_are_estimated_when_they_come_again(make):
    y = simulated()[0]
    forecaster = make().fit(y[:50]).update(y[50:], update_params=False).update(y[50:])
    assert_same(quantiles(forecaster), direct(y[:50]).extend(y[50:]).update(**QUIET))
    fit = forecaster.fit_
    assert forecaster.update(y[50:]).fit_ is fit


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("table", [0, 1], ids=["y", "X"])
def test_revised_rows_replace_the_old_ones(make, index, table):
    y, X = simulated(INDEXES[index])
    forecaster, old = make().fit(y[:60], X[:60]), direct(y[:60], X[:60])
    (y, X)[table].iloc[58:60, 0] += 1
    forecaster.update(y[57:60], X[57:60], update_params=False)
    assert_same(quantiles(forecaster, X[60:]), old, history=y[:60], exog=X[:63])
    assert_same(quantiles(forecaster, fh=[0]), old, 1, history=y[:59], exog=X[:60])
    forecaster.update(y[60:61], X[60:61], update_params=False)
    assert_same(quantiles(forecaster, X[61:]), old, history=y[:61], exog=X)
    forecaster.update(y[60:61], X[60:61])
    assert_same(quantiles(forecaster, X[61:]), direct(y[:61], X[:61]), exog=X[61:])


def test_forecasts_start_from_an_earlier_cutoff_and_the_later_rows_are_kept(make):
    y = simulated()[0]
    forecaster, fit = make().fit(y).update(y[40:50], update_params=False), direct(y)
    assert_same(quantiles(forecaster), fit, history=y[:50])
    assert_same(quantiles(forecaster.update(y[-1:], update_params=False)), fit)


def test_a_series_stays_a_series_through_rolling_updates(make):
    y = simulated()[0]["north"]
    found = make().fit(y[:60]).update_predict_single(y[60:], [1, 2], update_params=False)
    expected = direct(y[:60]).extend(y[60:]).forecast(2, draws=400, **QUIET).quantiles(0.5)
    assert isinstance(found, pd.Series) and found.name == "north"
    assert_array_equal(found, expected[0.5])


def test_fit_predict_forgets_the_earlier_frequency(make):
    daily, weekly = (simulated(pd.date_range("2000-01-02", periods=64, freq=freq))[0] for freq in ("D", "W"))
    found = make().fit(daily).fit_predict(weekly[:62], fh=[1, 2])
    assert list(found.index) == list(weekly.index[62:])


def test_empty_cells_are_imputed(make):
    y = simulated()[0]
    y.iloc[[20, 63], [0]] = np.nan
    assert_same(quantiles(make().fit(y)), direct(y, missing="impute"))


def test_an_update_may_bring_the_first_empty_cell_which_erases_no_known_value(make):
    y = simulated()[0]
    later = y[58:].copy()
    later.iloc[[0, -1], [0]] = y.iloc[-1, 0] = np.nan
    forecaster = make().fit(y[:60]).update(later, update_params=False)
    assert_same(quantiles(forecaster), direct(y[:60], missing="impute").extend(y[60:]))


def test_an_exact_column_follows_its_formula_until_an_update_breaks_it(make):
    y, X = simulated()
    y.insert(1, "exact", 3 + 0.5 * np.arange(64) - 2 * X["heat"])
    with pytest.warns(cb.DataWarning, match="'exact' is constant, or exactly linear"):
        forecaster = make().fit(y[:58], X[:58])
    found = quantiles(forecaster.update(y[58:61], X[58:61], update_params=False), X[61:])
    assert_allclose(found["exact"], np.tile(y[["exact"]][61:], 3), rtol=1e-12)
    rest = y.drop(columns="exact")
    fit = direct(rest[:58], X[:58]).extend(rest[58:61], exog=X[58:61])
    assert_same(found.drop(columns="exact", level=0), fit, exog=X[61:])

    y = simulated()[0]
    y.iloc[:12] = 20.0
    with pytest.warns(cb.DataWarning, match="is constant"):
        forecaster = make().fit(y[:12]["north"])
    assert forecaster.fit_ is None and (quantiles(forecaster) == 20).all(axis=None)
    with pytest.warns(cb.DataWarning, match="many ties"):
        assert_same(quantiles(forecaster.update(y[12:]["north"], update_params=False)), direct(y["north"]))


def test_each_group_of_a_panel_on_dask_gets_its_own_forecast(make):
    groups = {name: simulated(INDEXES["dates"], seed) for seed, name in enumerate("abc")}
    y, X = (pd.concat({name: both[i] for name, both in groups.items()}, names=["group", "time"]) for i in (0, 1))
    row = np.tile(np.arange(64), 3)
    forecaster = make().set_config(**{"backend:parallel": "dask"}).fit(y[row < 60], X[row < 60])
    found = quantiles(forecaster.update(y[row == 60], X[row == 60], update_params=False), X[row > 60])
    for name, (y, X) in groups.items():
        assert_same(found.loc[name], direct(y[:60], X[:60]).extend(y[60:61], exog=X[60:61]), exog=X[61:])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"model": "ensembel"}, ValueError, "Did you mean 'ensemble'"),
        ({"method": "mle"}, ValueError, "Unknown method 'mle'"),
        ({"draws": 0}, ValueError, "draws must be at least 1"),
        ({"random_state": 0.5}, TypeError, "random_state must be a whole number"),
        ({"model_options": "normal"}, TypeError, "model_options must be None or a dict"),
        ({"model_options": {"exog": None}}, ValueError, "cannot hold 'exog'.*Give it as X"),
        ({"fit_options": {"random_seed": 1}}, ValueError, "Give it as random_state"),
    ],
)
def test_a_wrong_argument_is_named(make, given, error, message):
    with pytest.raises(error, match=message):
        make(**given).fit(simulated()[0])


def test_wrong_rows_are_refused_and_a_failed_update_can_be_repeated(make):
    y, X = simulated()
    with pytest.raises(ValueError, match="row numbers of y are not consecutive"):
        make().fit(y.set_axis(range(0, 128, 2)))
    with pytest.raises(ValueError, match="dates of y have no frequency"):
        make().fit(y.set_axis(INDEXES["dates"]).drop(INDEXES["dates"][30]))
    forecaster = make().fit(y[:58], X[:58])
    for future in (None, X[59:]):
        with pytest.raises(ValueError, match="X has no value for 2004-11"):
            forecaster.predict([2], future)
    with pytest.raises(ValueError, match="X needs the columns"):
        forecaster.predict([1], X[["heat"]])
    with pytest.raises(ValueError, match="leaves a gap"):
        forecaster.update(y[59:61], X)
    with pytest.raises(ValueError, match="The update to 2005-01 failed"):
        forecaster.predict([1], X)
    forecaster.update(y[58:61], X, update_params=False)
    assert_same(quantiles(forecaster), direct(y[:58], X[:58]).extend(y[58:61], exog=X), exog=X)


def test_the_examples_run(Forecaster):
    """They are marked so that the general tests of examples, which may lack sktime, pass over them."""
    text = Forecaster.__doc__.replace("# doctest: +SKIP", "")
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "CoparForecaster", None, 0))
    assert outcome.attempted and not outcome.failed
    names = {}
    for code in re.findall(r"^```py\n(.*?)^```", (ROOT / "docs" / "sktime.md").read_text("utf-8"), re.M | re.S):
        exec(code, names)
    assert names["by_group"].shape == (8, 1)


def test_only_this_module_needs_sktime_and_its_error_names_the_extra():
    script = """
import sys, copar_bayes as cb
[getattr(cb, name) for name in ("CoparModel", "Ensemble", "backtest", "load")]
assert "sktime" not in sys.modules
sys.modules["sktime"] = None
import copar_bayes.sktime
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert re.search(r"needs the sktime package.*copar-bayes\[sktime\]", done.stderr.splitlines()[-1])
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert extras["sktime"][0].startswith("sktime")
