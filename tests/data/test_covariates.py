"""Covariates that are given by series."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import copar_bayes as cb

QUIET = {"random_seed": 1, "progressbar": False}
RNG = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-01", periods=103)
HEAT = RNG.normal(size=103)
EXOG = {name: pd.DataFrame({"price": RNG.normal(size=103), "heat": HEAT}, DAYS) for name in ("north", "south")}
DATA = pd.DataFrame(RNG.normal(size=(100, 3)), DAYS[:100], ["east", "north", "south"])
DATA["north"] += 2 * EXOG["north"]["price"] + EXOG["north"]["heat"]
DATA["south"] -= EXOG["south"]["price"]


def model_of(exog=EXOG, **options):
    return cb.CoparModel(DATA, 0, margins="normal", copulas="independence", exog=exog, **options)


def test_each_series_is_regressed_on_its_own_covariates():
    fit = model_of(trend=True).fit("ml", **QUIET)
    assert fit.coefficients.loc["east"].index.tolist() == ["trend"]
    assert fit.coefficients.loc["south"].index.tolist() == ["heat", "price_south", "trend"]
    medians = fit.forecast(3, exog=EXOG, draws=40_000, **QUIET).draws.median("sample")
    for name, table in EXOG.items():
        design = sm.add_constant(table.assign(trend=range(103)))
        ols = sm.OLS(DATA[name], design[:100]).fit()
        found = fit.coefficients.loc[name, "coefficient"].rename({f"price_{name}": "price"})
        np.testing.assert_allclose(found, ols.params[found.index], atol=1e-5)
        np.testing.assert_allclose(medians.sel(series=name), ols.predict(design[100:]), atol=0.03)


def test_they_last_through_saving_history_and_updates(tmp_path):
    fit = cb.CoparModel.auto(DATA[:-2], exog=EXOG, vary_scale=True).fit("map", **QUIET)
    paths = fit.forecast(2, exog=EXOG, draws=20, **QUIET).draws
    fit.save(tmp_path / "fit.nc")
    for again in cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_allclose(again.forecast(2, exog=EXOG, draws=20, **QUIET).draws, paths)
    extended = fit.extend(DATA[-2:], exog=EXOG).forecast(2, exog=EXOG, draws=20, **QUIET)
    future = {name: table[-5:] for name, table in EXOG.items()}
    np.testing.assert_allclose(fit.forecast(2, history=DATA, exog=future, draws=20, **QUIET).draws, extended.draws)
    assert fit.update(DATA[-2:], exog=EXOG, **QUIET).coefficients.index.equals(fit.coefficients.index)
    assert cb.backtest(model_of(), start=-4, draws=256, **QUIET).scores()["rmse"].max() < 2


def test_different_series_may_have_collinear_covariates():
    exog = {"north": EXOG["north"][["heat"]], "south": (32 + 1.8 * EXOG["north"]["heat"]).rename("fahrenheit")}
    fit = model_of(exog).fit("ml", **QUIET)
    assert fit.coefficients.index.tolist() == [("north", "heat"), ("south", "fahrenheit")]
    flat = pd.concat(exog.values(), axis=1)
    np.testing.assert_allclose(*(fit.forecast(2, exog=one, draws=5, **QUIET).draws for one in (exog, flat)))


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        ({"west": EXOG["north"]}, "'west'"),
        ({"north": EXOG["north"], "south": EXOG["south"].values}, "the same index"),
        ({"north": EXOG["north"], "south": EXOG["south"][5:]}, "NaN at 2024-01-01"),
        ({"north": EXOG["north"].assign(twice=2 * HEAT)}, "'twice' is collinear"),
    ],
)
def test_faults_are_named(exog, message):
    with pytest.raises(ValueError, match=message):
        model_of(exog)
