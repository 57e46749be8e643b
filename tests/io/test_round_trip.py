import copy
import dataclasses
import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes._utils import compat
from copar_bayes.io.fits import prior_records as priors
from copar_bayes.pymc_layer.custom_prior import CustomPrior
from copar_bayes.specification import priors as defaults

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
NUTS = {"draws": 100, "tune": 100, "chains": 2}
PLAIN = {"margins": "normal", "copulas": "gaussian"}
DAYS = pd.date_range("2021-03-01", periods=80, name="day")


def table(index=DAYS, columns=("a/b ü", 3)):
    noise = np.random.default_rng(5).normal(size=(81, 2))
    first = noise[1:, 0] + 0.5 * noise[:-1, 0]
    return pd.DataFrame(np.c_[first, 20 - first + noise[1:, 1]][:, : len(columns)], index, list(columns))


def again(fit, folder, **options):
    fit.save(folder / "fit.nc")
    return cb.load(folder / "fit.nc", **options)


def assert_same(fit, loaded, **future):
    pd.testing.assert_frame_equal(loaded.data, fit.data, check_exact=True, check_index_type=True)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    first, second = (one.forecast(3, draws=50, random_seed=1, **future).draws for one in (fit, loaded))
    assert first.identical(second)
    assert repr(loaded) == repr(fit)
    old, new = (one._estimate.problem for one in (fit, loaded))
    assert np.array_equal(old.start, new.start)
    for part in ("order", "copulas", "other_copulas", "flat", "vary_scale", "garch", "impute", "independence_level"):
        assert getattr(new.spec, part) == getattr(old.spec, part)
    assert new.spec.moving == old.spec.moving


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sequential", {"margins": "auto", "copulas": {(3, "a/b ü", 2): ["joe_90", "frank"]}, "order": 2}),
        ("sequential", {"margins": "empirical", "copulas": "independence"}),
        ("ml", {"margins": {3: "gamma", "a/b ü": "normal"}, "seasonality": ["weekly", (30.5, 1)], "trend": 2}),
        ("ml", {"independence_level": 0.05, "volatility": "garch"}),
        ("map", {"priors": "flat", "order": 0}),
        ("map", {"copulas": {("a/b ü", 3, 0): "bb1_90", ("a/b ü", "a/b ü", 1): "bb7", (3, 3, 1): "frank"}}),
        ("map", {"transform": {3: "log_diff"}, "dynamic": ["level", "season", "scale"], "seasonality": "weekly"}),
        ("map", {"transform": {3: "log"}, "dynamic": {"a/b ü": "scale"}}),
        ("map", {"priors": {"tau": pm.Normal.dist(0, 0.1), "spread[3]": pm.Gamma.dist(2, 1.7), "centre": "flat"}}),
    ],
)
def test_every_option_comes_back(tmp_path, method, options):
    fit = cb.CoparModel(table(), **PLAIN | options).fit(method)
    loaded = again(fit, tmp_path)
    assert_same(fit, loaded)
    assert loaded._estimate.problem.spec.margins == fit._estimate.problem.spec.margins


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1500Q1", periods=80, freq="Q-NOV"),
        DAYS.tz_localize("America/New_York"),
        DAYS.as_unit("s"),
        pd.RangeIndex(5, 165, 2),
        pd.Index(np.arange(80) / 4),
        pd.timedelta_range(0, periods=80, freq="h"),
        pd.Index([f"週 {i:02}\0" for i in range(80)]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_every_index_comes_back(tmp_path, index):
    fit = cb.CoparModel(table(index, ["x\0y"]), **PLAIN).fit("sequential")
    assert_same(fit, again(fit, tmp_path))


def test_parameters_whose_labels_coincide_keep_their_places(tmp_path):
    exog = pd.DataFrame(
        np.random.default_rng(1).normal(size=(83, 2)), pd.date_range(DAYS[0], periods=83), ["c", "b, c"]
    )
    fit = cb.CoparModel(table(columns=["a", "a, b"]), **PLAIN, exog=exog, vary_scale=True).fit("ml")
    assert not fit.summary().index.is_unique
    assert_same(fit, again(fit, tmp_path), exog=exog)


def test_a_posterior_comes_back_and_opens_in_arviz(tmp_path):
    data = table(columns=[1, "1"])
    data.iloc[[3, 79], 1] = np.nan
    fit = cb.CoparModel(data, **PLAIN, missing="impute").fit(random_seed=1, **NUTS)
    loaded = again(fit, tmp_path)
    assert_same(fit, loaded)
    assert loaded.imputed.identical(fit.imputed)
    assert loaded.loo().elpd == fit.loo().elpd
    plain = az.from_netcdf(tmp_path / "fit.nc")
    for name in ("posterior", "sample_stats", "log_likelihood", "observed_data"):
        assert compat.group(plain, name).equals(compat.group(fit.idata, name))
        assert compat.group(loaded.idata, name).identical(compat.group(fit.idata, name))
    assert loaded._estimate.stats["diverging"].dtype == bool


def test_loading_does_not_warn_of_the_data_again(tmp_path):
    with pytest.warns(cb.DataWarning):
        fit = cb.CoparModel(table().cumsum().drop(DAYS[7]), **PLAIN).fit("sequential")
    with errors.collected_warnings() as found:
        again(fit, tmp_path)
    assert not found


def test_a_fit_keeps_its_priors_when_the_defaults_change(tmp_path, monkeypatch):
    fit, old = cb.CoparModel(table(), **PLAIN).fit("map"), defaults.copula_parameters
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(defaults, "copula_parameters", lambda *given: [c.replace(sd=0.01) for c in old(*given)])
    with pytest.warns(cb.CoparWarning, match="default prior of tau.* has changed"):
        loaded = cb.load(tmp_path / "fit.nc")
    for one in (loaded, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(copy.deepcopy(loaded))):
        assert_same(fit, one)


@pytest.mark.parametrize("name", priors.STORABLE)
def test_each_listed_distribution_is_stored_with_its_own_numbers(name):
    numbers = dict(zip(filter(None, priors.STORABLE[name]), (0.3, 1.7, 2.9, 4.1), strict=False))
    record = priors.encode(CustomPrior(getattr(pm, name).dist(**numbers), "x"))
    assert record == {"kind": "pymc", "distribution": name, "parameters": numbers}
    assert priors.encode(priors.decode(record, "x")) == record


@pytest.mark.parametrize(
    ("dist", "expected"),
    [
        (pm.Gamma.dist(mu=2, sigma=0.5), stats.gamma(16, scale=1 / 8)),
        (pm.Exponential.dist(scale=3.1), stats.expon(scale=3.1)),
        (pm.Normal.dist(1, tau=4), stats.norm(1, 0.5)),
        (pm.TruncatedNormal.dist(0, 2, lower=1), stats.truncnorm(0.5, np.inf, scale=2)),
    ],
)
def test_other_spellings_keep_their_density(dist, expected):
    prior = priors.decode(priors.encode(CustomPrior(dist, "x")), "x")
    assert pm.logp(prior.dist, 1.3).eval(mode="FAST_COMPILE") == pytest.approx(expected.logpdf(1.3))
    assert (prior.lower, prior.upper) == expected.support()


def test_a_prior_that_cannot_be_stored_is_named_and_never_replaced(tmp_path):
    own = {"tau": pm.Truncated.dist(pm.Laplace.dist(0, 0.3), -0.9, 0.9), "centre": "flat"}
    fit, path = cb.CoparModel(table(), **PLAIN, priors=own).fit("map"), tmp_path / "fit.nc"
    with pytest.warns(cb.CoparWarning, match=r"priors of 'tau' were not stored.*priors=\{'tau': ...\}"):
        without = again(fit, tmp_path)
        pickle.loads(pickle.dumps(without)).save(path)
    assert without.forecast(2, random_seed=1).draws.equals(fit.forecast(2, random_seed=1).draws)
    with pytest.raises(ValueError, match="needs the prior of tau"):
        without.summary()
    assert_same(fit, cb.load(path, priors=own))
    for other in ({"tau": pm.Truncated.dist(pm.Laplace.dist(0, 0.4), -0.9, 0.9)}, {"tau": "flat"}, {"spread": "flat"}):
        with pytest.raises(ValueError, match="not the one that was fitted"):
            cb.load(path, priors=other)


def test_a_pymc_margin_must_be_passed_again(tmp_path):
    def margin(family, scale=2.0):
        return {3: family.dist(pm.Normal.dist(20, 5), scale)}

    margins, path = {"a/b ü": "normal", **margin(pm.Logistic)}, tmp_path / "fit.nc"
    fit = cb.CoparModel(table(), 0, margins=margins, copulas="gaussian").fit("sequential")
    with pytest.warns(cb.CoparWarning, match="margins of 3 were not stored"):
        assert_same(fit, again(fit, tmp_path, margins=margins))
    with pytest.raises(ValueError, match=r"load\(path, margins=\{3: ...\}\)"):
        cb.load(path)
    with pytest.raises(ValueError, match="not the one that was fitted, pymc.Logistic"):
        cb.load(path, margins={3: "normal"})
    with pytest.raises(ValueError, match="Pass the very margins"):
        cb.load(path, margins=margin(pm.Logistic, 3.0))


def test_what_was_added_to_idata_is_kept_by_a_copy_and_named_by_a_save(tmp_path):
    fit = cb.CoparModel(table(columns=["a"]), **PLAIN).fit(random_seed=1, **NUTS)
    assert "tau" in fit.idata.posterior
    fit.save(tmp_path / "fit.nc")
    notes = xr.Dataset({"weight": ("case", [1.0, 2.0])})
    fit.idata.posterior["twice"] = 2 * fit.idata.posterior["tau"]
    if hasattr(fit.idata, "add_groups"):
        fit.idata.add_groups(constant_data=notes)
    else:
        fit.idata["constant_data"] = notes
    with pytest.warns(cb.CoparWarning, match="not saved: posterior/twice, constant_data.*to_netcdf"):
        fit.save(tmp_path / "fit.nc")
    fit.idata.to_netcdf(tmp_path / "other.nc")
    for idata in (az.from_netcdf(tmp_path / "other.nc"), pickle.loads(pickle.dumps(fit)).idata, copy.copy(fit).idata):
        assert compat.group(idata, "constant_data").equals(notes) and "twice" in idata.posterior


def test_an_automatic_model_comes_back_with_what_was_asked_and_tried(tmp_path):
    data = np.exp(0.05 * table().cumsum() / [1, 20])
    exog = pd.DataFrame({"x": np.random.default_rng(2).normal(size=83)}, pd.date_range(DAYS[0], periods=83))
    model = cb.CoparModel.auto(data, seasonality="weekly", exog=exog, priors={"centre": "flat"})
    fit = model.fit("map")
    loaded = again(fit, tmp_path)
    assert_same(fit, loaded, exog=exog)
    assert repr(loaded.model) == repr(model)
    pd.testing.assert_frame_equal(loaded.model.summary(), model.summary(), check_exact=True)
    options = {"start": -2, "refit_every": 2, "draws": 64, "baselines": None, "random_seed": 1}
    assert cb.backtest(loaded.model, **options).forecasts().equals(cb.backtest(model, **options).forecasts())


def test_every_field_of_a_specification_is_saved(tmp_path):
    fit = cb.CoparModel.auto(table(columns=["a"])).fit("sequential")
    old, new = (one._estimate.problem.spec for one in (fit, again(fit, tmp_path)))
    for first, second in ((old, new), (old.search.request, new.search.request)):
        for name in {field.name for field in dataclasses.fields(first)} - {"data", "regressors", "search"}:
            assert getattr(second, name) == getattr(first, name), name
    assert new.search.trials == old.search.trials


def test_a_fit_keeps_its_states_when_their_rules_change(tmp_path, monkeypatch):
    fit = cb.CoparModel(table(), **PLAIN, dynamic="season", seasonality=4).fit("map")
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("copar_bayes.data.regressors.rows_per_cycle", lambda season, index: 8.0)
    assert_same(fit, pickle.loads(pickle.dumps(cb.load(tmp_path / "fit.nc"))))


def test_added_deterministics_come_back(tmp_path):
    model = cb.CoparModel(table(), **PLAIN)
    with model.pymc_model as own:
        own.add_coord("year", [2030, 2031])
        pm.Deterministic("positive", own["tau"][0] > 0)
        pm.Deterministic("ratio", own["centre"] / own["spread"], dims="series")
        pm.Deterministic("growth", own["centre"][0] * np.arange(2), dims="year")
    fit = model.fit(random_seed=1, **NUTS)
    with errors.collected_warnings():
        loaded = again(fit, tmp_path)
    assert {"positive", "ratio", "growth"} < set(loaded.idata.posterior)
    assert compat.group(loaded.idata, "posterior").identical(compat.group(fit.idata, "posterior"))
