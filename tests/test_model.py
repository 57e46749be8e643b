import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import copar_bayes as cb
from tests.fits import gaussian_data

DATA = gaussian_data(60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": -1}, "order must be at least 0"),
        ({"order": 1.5}, "whole number"),
        ({"order": 30}, "needs at least"),
        ({"margins": "skewnormal"}, "Did you mean 'skew_normal'"),
        ({"margins": {"A": "normal"}}, "Did you mean 'a'"),
        ({"margins": "gamma"}, "'a' is .* at 200"),
        ({"margins": ["empirical", "normal"]}, "cannot be one of several"),
        ({"margins": "empirical", "trend": True}, "no location"),
        ({"margins": pm.Poisson.dist(3)}, "continuous"),
        ({"copulas": "gumble"}, "Did you mean 'gumbel'"),
        ({"copulas": []}, "list of names"),
        ({"copulas": {("b", "a", 0): "frank"}}, r"write \('a', 'b', 0\)"),
        ({"copulas": {("a", "b", 2): "frank"}}, "beyond order=1"),
        ({"copulas": {"a": "frank"}}, r"\(source, target, lag\)"),
        ({"priors": "flats"}, "Did you mean 'flat'"),
        ({"priors": {"taus": "flat"}}, "Did you mean 'tau'"),
        ({"priors": {"tau": 0.3}}, r"made with .dist\(\)"),
        ({"priors": {"tau": pm.Normal.dist(pm.Normal.dist())}}, "random parameters"),
        ({"volatility": "GARCH"}, "Did you mean 'garch'"),
        ({"missing": "drop"}, "'raise', 'impute'"),
        ({"vary_scale": True}, "needs something to vary with"),
        ({"copula": "frank"}, "Did you mean 'copulas'"),
    ],
)
def test_mistaken_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cb.CoparModel(DATA, **options)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mle", {}, "Did you mean 'ml'"),
        ("nuts", {"drawz": 5}, "Did you mean 'draws'"),
        ("ml", {"draws": 5}, 'option for method="ml"'),
        ("nuts", {"chains": 0}, "at least 1"),
        ("nuts", {"draws": 10**8}, "the limit is"),
    ],
)
def test_mistaken_fits_are_refused_before_selection(method, options, message):
    model = cb.CoparModel(DATA)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(method, **options)
    assert "_selected" not in vars(model)


def test_a_prior_that_cannot_act_is_not_silent():
    with pytest.warns(cb.CoparWarning, match="prior of nu is not used"):
        model = cb.CoparModel(DATA["a"], copulas=["gaussian", "student_t"], priors={"nu": pm.Gamma.dist(2, 0.1)})
        model.fit("map")
    with pytest.raises(ValueError, match="outside its range"):
        cb.CoparModel(DATA["a"], copulas="clayton_90", priors={"tau": pm.Beta.dist(2, 2)}).fit("map")


def test_every_container_gives_the_same_fit():
    import polars as pl

    odd = DATA.set_axis(["S&P 500 / day", 7, "国内"], axis=1)
    forms = [
        DATA.to_numpy(),
        DATA.to_period("M"),
        DATA.tz_localize("Asia/Tokyo"),
        DATA.reset_index(names="date"),
        DATA.astype("Float64"),
        xr.Dataset(DATA.rename_axis("time")),
        pl.from_pandas(DATA.reset_index(names="date")),
        odd,
    ]
    fits = [cb.CoparModel(form, margins="normal", copulas="frank").fit("ml") for form in [DATA, *forms]]
    for fit in fits[1:]:
        np.testing.assert_array_equal(*(one.forecast(2, draws=20, random_seed=1).draws for one in (fit, fits[0])))
        assert fit.forecast(2, draws=20).summary().shape == (6, 4)
    assert fits[-1].copulas.loc[(7, "国内", 0), "family"] == "frank"
    assert list(fits[-1].residuals()) == list(odd)


@pytest.mark.parametrize("columns", [["a"], ["a", "b"]])
@pytest.mark.parametrize("method", ["nuts", "ml", "sequential"])
def test_order_zero_fits_and_forecasts(columns, method):
    fit = cb.CoparModel(DATA[columns], 0, margins="normal").fit(method, random_seed=1)
    assert len(fit.copulas) == len(columns) - 1
    assert fit.forecast(2, random_seed=1).summary()["mean"].iloc[0] == pytest.approx(DATA["a"].mean(), abs=0.15)


def test_models_and_fits_are_immutable_shown_and_picklable():
    data = DATA.rename(columns={"a": "<b>a</b>"})
    model = cb.CoparModel(data, margins="normal")
    fit = model.fit("sequential")
    data.iloc[0, 0] = 99.0
    copy = model.data
    copy.iloc[0, 0] = 99.0
    assert model.data.iloc[0, 0] == DATA.iloc[0, 0]
    for shown in (model, fit, fit.forecast(1, draws=10)):
        with pytest.raises(AttributeError, match="immutable"):
            shown.order = 3
        assert "<b>a</b>" in repr(shown)
        assert "&lt;b&gt;a" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
        assert repr(pickle.loads(pickle.dumps(shown))) == repr(shown)
    with pytest.raises(ValueError, match="needs a posterior"):
        fit.loo()


def test_a_changed_pymc_model_is_not_ignored():
    model = cb.CoparModel(DATA["a"], margins="normal", copulas="gaussian")
    with model.pymc_model:
        pm.Potential("pull", pm.logp(pm.Normal.dist(5, 0.01), model.pymc_model["centre"]))
    with pytest.raises(ValueError, match="has been changed"):
        model.fit("map")
    fit = model.fit(nuts_sampler="nutpie", random_seed=1, progressbar=False)
    assert fit.margins["mu"].item() == pytest.approx(5, abs=0.05)


def test_every_public_name_exists_with_a_docstring():
    assert set(cb.__all__) == set(cb._HOMES)
    for name in cb.__all__:
        public = getattr(cb, name)
        members = [getattr(public, one) for one in getattr(public, "__all__", [])] or [public]
        for member in members:
            parts = [part for key, part in vars(member).items() if not key.startswith(("_", "rv_"))]
            assert all(one.__doc__ for one in [member, *parts]), name


def test_a_point_fit_imports_no_pymc():
    script = (
        "import sys, numpy, copar_bayes as cb\n"
        "cb.CoparModel(numpy.random.default_rng(0).normal(size=50)).fit('ml')\n"
        "print('pymc' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_the_tables_have_their_documented_shape():
    fit = cb.CoparModel(DATA, 2, margins={"a": "student_t"}, copulas="gaussian").fit("sequential")
    assert isinstance(fit.copulas, pd.DataFrame)
    assert (fit.copulas.index.names, list(fit.copulas)) == (
        ["source", "target", "lag"],
        ["family", "theta", "nu", "tau"],
    )
    assert len(fit.copulas) == 21
    assert fit.margins.loc["a", ["family", "mu", "sigma", "nu"]].notna().all()


def test_lags_given_to_fit_are_sent_to_the_model():
    model = cb.CoparModel(DATA["a"], margins="normal", copulas="gaussian")
    with pytest.raises(ValueError, match=r"CoparModel\(data, order=2\)"):
        model.fit(2)
    with pytest.raises(TypeError, match='order="auto"'):
        model.fit(maxlags=8, ic="aic")
    assert len(cb.CoparModel(DATA["a"], order=2, margins="normal", copulas="gaussian").fit("map").copulas) == 2


def test_a_mistaken_option_is_sent_to_the_one_that_was_meant():
    with pytest.raises(TypeError, match="Did you mean 'order'"):
        cb.CoparModel(DATA, lags=2)
    with pytest.raises(TypeError, match="Did you mean 'refit_every'"):
        cb.backtest(cb.CoparModel(DATA), start=-10, refit=5)


def test_a_point_fit_is_sent_from_loo_pit_to_its_residuals():
    fit = cb.CoparModel(DATA["a"], margins="normal", copulas="gaussian").fit("map")
    with pytest.raises(ValueError, match="check_residuals"):
        fit.plot_loo_pit()
    assert fit.check_residuals().notna().all(axis=None)
