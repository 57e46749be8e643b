import pickle

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from tests.simulated import QUICK, var

DATA = var(np.array([[0.5, 0.0], [0.3, 0.2]]), 160, 1, 0.3).set_axis(pd.period_range("2000-01", periods=160, freq="M"))
OLD, NEW = DATA.iloc[:140], DATA.iloc[140:]
GAUSSIAN = {"margins": "normal", "copulas": "gaussian"}
few_draws = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")


def with_the_same_choices(fit, data, **options):
    margins, copulas = fit.margins["family"].to_dict(), fit.copulas["family"].to_dict()
    return cb.CoparModel(data, fit.model.order, margins=margins, copulas=copulas, **options)


@pytest.mark.parametrize("method", ["map", "ml", "sequential"])
def test_a_point_update_equals_a_fresh_fit(method):
    fit = cb.CoparModel(OLD, margins=["normal", "student_t"], copulas=["gaussian", "frank"]).fit(method)
    updated, fresh = fit.update(NEW), with_the_same_choices(fit, DATA).fit(method)
    pd.testing.assert_frame_equal(updated.data, DATA)
    np.testing.assert_allclose(updated.summary()["estimate"], fresh.summary()["estimate"], atol=1e-4)
    assert (updated.method, len(fit.data)) == (method, 140)


def test_the_families_are_not_chosen_again():
    data = pd.concat([OLD, 6 * NEW])
    fit = cb.CoparModel(OLD, margins=["normal", "student_t"], copulas="gaussian").fit("map")
    again = cb.CoparModel(data, margins=["normal", "student_t"], copulas="gaussian").fit("map")
    assert set(again.margins["family"]) == {"student_t"}
    with pytest.warns(cb.DataWarning, match="The last rows do not fit the model"):
        kept = fit.update(6 * NEW).model.fit("ml").margins["family"]
    assert kept.equals(fit.margins["family"])
    assert "normal" in set(kept)


def test_covariates_trend_and_seasons_carry_on():
    exog = pd.DataFrame({"w": 5 + np.random.default_rng(2).normal(size=160)}, DATA.index)
    options = GAUSSIAN | {"trend": True, "seasonality": {"annual": 1}}
    fit = cb.CoparModel(OLD, exog=exog, **options).fit("map")
    with pytest.raises(ValueError, match="pass exog="):
        fit.update(NEW)
    fresh = cb.CoparModel(DATA, exog=exog, **options).fit("map")
    np.testing.assert_allclose(fit.update(NEW, exog=exog[140:]).summary(), fresh.summary(), atol=1e-4)


@few_draws
def test_a_posterior_update_equals_a_fresh_fit_and_imputes_new_gaps():
    data = DATA.copy()
    data.iloc[[20, 150], [1, 0]] = np.nan
    fit = cb.CoparModel(data[:140], missing="impute", **GAUSSIAN).fit(random_seed=1, **QUICK)
    updated = fit.update(data[140:], random_seed=2, cores=1, progressbar=False)
    fresh = cb.CoparModel(data, missing="impute", **GAUSSIAN).fit(random_seed=3, **QUICK)
    one, other = updated.summary(), fresh.summary()
    error = np.hypot(one["sd"] / np.sqrt(one["ess_bulk"]), other["sd"] / np.sqrt(other["ess_bulk"]))
    np.testing.assert_array_less(np.abs(one["mean"] - other["mean"]), 4 * error)
    assert updated.imputed.shape == (500, 4)


def test_the_model_comes_back_from_a_file_and_a_pickle(tmp_path):
    model = cb.CoparModel(OLD, 2, margins="normal", copulas=["gaussian", "frank"])
    fit = model.fit("map")
    fit.save(tmp_path / "fit.nc")
    for copy in (cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert repr(copy.model) == repr(model)
        assert copy.model.fit("map").loglik == pytest.approx(fit.loglik)
        assert copy.update(NEW).loglik == pytest.approx(fit.update(NEW).loglik)


@few_draws
def test_terms_added_to_the_pymc_model_are_never_dropped_in_silence(tmp_path):
    import pymc as pm

    model = cb.CoparModel(OLD, 0, **GAUSSIAN)
    with model.pymc_model as built:
        pm.Potential("pull", -(built["tau"] ** 2).sum())
    fit = model.fit(random_seed=1, **QUICK)
    assert fit.model is model
    with pytest.warns(cb.CoparWarning, match="not the terms that were added"):
        fit.save(tmp_path / "fit.nc")
    for refit in (fit.lfo, lambda: fit.update(NEW), lambda: cb.load(tmp_path / "fit.nc").update(NEW)):
        with pytest.raises(ValueError, match="Give them as priors="):
            refit()
    with pytest.warns(cb.CoparWarning, match="without the terms"):
        assert pickle.loads(pickle.dumps(fit)).model.order == 0
    pulled = cb.CoparModel(OLD, 0, priors={"tau": pm.Normal.dist(0, 0.001)}, **GAUSSIAN).fit("map").update(NEW)
    assert abs(pulled.copulas["tau"].item()) < 0.002


def test_mistakes_are_named():
    fit = cb.CoparModel(np.exp(OLD), margins="lognormal", copulas="gaussian").fit("map")
    with pytest.raises(ValueError, match="outside the support"):
        fit.update(NEW)
    with pytest.raises(TypeError, match="Unknown option"):
        fit.update(np.exp(NEW), margins="normal")
    with pytest.raises(TypeError, match="lags belong to the model"):
        fit.update(np.exp(NEW), order=2)
