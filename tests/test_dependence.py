"""`dependence=` from the options to the saved fit."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import kendalltau

import copar_bayes as cb
from copar_bayes._utils import limits

QUIET = {"random_seed": 1, "progressbar": False}
PLAIN = {"order": 0, "margins": "normal", "copulas": "gaussian"}


def correlated(tau, seed, own_lag=0.0):
    """Series a and b with this Kendall's tau in each row, and c, whose tau with a is always a third."""
    a, second, third = np.random.default_rng(seed).standard_normal((3, len(tau)))
    rho = np.sin(np.pi / 2 * tau)
    values = np.column_stack([a, rho * a + np.sqrt(1 - rho**2) * second, 0.5 * a + 0.75**0.5 * third])
    for t in range(1, len(tau)):
        values[t] += own_lag * values[t - 1]
    return pd.DataFrame(values, pd.bdate_range("2010-01-01", periods=len(tau)), list("abc"))


WAVE = 0.25 + 0.4 * np.sin(np.linspace(0, 6 * np.pi, 1500))
DATA = correlated(WAVE, 0)


@pytest.fixture(scope="module")
def fit():
    return cb.CoparModel(DATA[:1400], **PLAIN, dependence="moving").fit("map", **QUIET)


@pytest.fixture(scope="module")
def posterior():
    data = DATA[:400].copy()
    data.iloc[[50, 200], [1, 0]] = np.nan
    options = {"margins": "student_t", "copulas": "gaussian", "dynamic": "scale", "missing": "impute"}
    return cb.CoparModel(data, 1, **options, dependence="moving").fit(**QUIET)


@pytest.mark.parametrize("method", ["map", "ml", "sequential"])
def test_every_point_fit_recovers_a_path_of_tau(method):
    found = cb.CoparModel(DATA, **PLAIN, dependence="moving").fit(method, **QUIET).dependence()
    assert found.columns.tolist() == [("a", "b"), ("a", "c"), ("b", "c")]
    assert found.index.equals(DATA.index)
    assert np.sqrt(np.mean((found["a", "b"] - WAVE) ** 2)) < 0.5 * WAVE.std()
    assert np.sqrt(np.mean((found["a", "c"] - 1 / 3) ** 2)) < 0.05


def test_a_family_of_one_sign_follows_tau_as_far_as_it_can():
    copulas = {("a", "b", 0): "gumbel_180"}
    fitted = cb.CoparModel(DATA[["a", "b"]], 0, margins="normal", copulas=copulas, dependence="moving").fit("map")
    tau, row = fitted.dependence()["a", "b"], fitted.copulas.iloc[0]
    assert 0 < tau.min() < 0.05 < 0.55 < tau.max()
    assert row["theta"] == pytest.approx(1 / (1 - row["tau"]))
    (axes,) = fitted.plot_copulas()
    assert float(axes.get_title().removeprefix("gumbel_180, mean tau ")) == pytest.approx(tau.mean(), abs=0.05)
    plt.close(axes.figure)
    with pytest.warns(cb.CoparWarning, match="Beyond about 10 steps"):
        fitted.forecast(11, draws=10, **QUIET)


def test_a_test_of_the_average_tau_does_not_unlink_a_moving_pair():
    data = correlated(WAVE - 0.25, 1)[["a", "b"]]
    tau = cb.CoparModel(data, **PLAIN, dependence="moving", independence_level=1e-4).fit("map").dependence()
    assert tau.min().item() < -0.3 and tau.max().item() > 0.3


def test_the_default_is_fixed_and_has_constant_columns():
    fixed = cb.CoparModel(DATA, **PLAIN).fit("map", **QUIET)
    np.testing.assert_allclose(fixed.dependence(), np.tile(fixed.copulas["tau"], (len(DATA), 1)))
    assert "dependence_gain" not in fixed.copulas


def test_a_forecast_has_the_tau_of_its_row_from_every_kind_of_origin(fit):
    longer = fit.extend(DATA[1400:])
    assert longer.dependence()[:1400].equals(fit.dependence())
    for row in 1410, 1499:
        options = {"draws": 20_000, **QUIET}
        draws = fit.forecast(1, history=DATA[:row], **options).draws.values[:, 0]
        np.testing.assert_allclose(fit.extend(DATA[1400:row]).forecast(1, **options).draws.values[:, 0], draws)
        assert kendalltau(*draws.T[:2])[0] == pytest.approx(longer.dependence()["a", "b"].iloc[row], abs=0.015)


def test_scenarios_and_shocks_use_the_present_dependence(fit):
    taus = fit.dependence()["a", "b"]
    mu, sigma = fit.margins.loc[["a", "b"], ["mu", "sigma"]].to_numpy().T
    for row in taus.argmax(), taus[100:].argmin() + 100:
        slope = np.sin(np.pi / 2 * taus.iloc[row]) * sigma[1] / sigma[0]
        given = fit.forecast(1, history=DATA[:row], given={"a": 2.0}, draws=20_000, **QUIET)
        assert given.draws.sel(series="b").mean() == pytest.approx(mu[1] + slope * (2 - mu[0]), abs=0.03)
        response = fit.impulse_response("a", 1, history=DATA[:row], **QUIET).draws.sel(statistic="mean").values[0, 0]
        assert response[1] / response[0] == pytest.approx(slope, abs=0.03)


def test_an_update_keeps_the_moving_pairs(fit):
    updated, fresh = fit.update(DATA[1400:], **QUIET), cb.CoparModel(DATA, **PLAIN, dependence="moving").fit("map")
    np.testing.assert_allclose(updated.dependence(), fresh.dependence(), atol=1e-4)


def test_a_posterior_with_gaps_has_bands_and_wins_by_loo(posterior):
    assert posterior.converged
    assert np.isfinite(posterior.dependence()).all(axis=None)
    assert np.corrcoef(posterior.dependence()["a", "b"], WAVE[:400])[0, 1] > 0.7
    axes = posterior.plot_dependence()
    assert [one.get_title() for one in axes] == ["a and b", "a and c", "b and c, given a"]
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), posterior.dependence()["a", "b"])
    assert len(axes[0].collections) == 1
    assert posterior.plot_dependence(("c", "a"))[0].get_title() == "a and c"
    plt.close("all")
    options = {"margins": "student_t", "copulas": "gaussian", "dynamic": "scale", "missing": "impute"}
    fixed = cb.CoparModel(posterior.data, 1, **options).fit(**QUIET)
    assert posterior.loo().elpd > fixed.loo().elpd + 10
    assert np.isfinite(posterior.check_dependence(draws=20, **QUIET).summary()["observed"]).all()


def test_the_pymc_model_has_the_same_density(fit):
    model = fit.model.pymc_model
    point = {name: fit.summary(name)["estimate"].to_numpy() for name in (one.name for one in model.free_RVs)}
    assert pm.logp(model["y"], fit.data.to_numpy()).sum().eval(point) == pytest.approx(fit.loglik)


@pytest.mark.parametrize("automatic", [False, True])
def test_a_saved_or_pickled_fit_forecasts_as_before(posterior, automatic, tmp_path):
    scales = np.exp(np.sin(np.arange(len(DATA)) / 40))[:, None]
    one = cb.CoparModel.auto(DATA * scales).fit("map", **QUIET) if automatic else posterior
    assert bool(one._estimate.problem.offsets) == automatic
    one.save(tmp_path / "fit.nc")
    for other in cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(cb.load(tmp_path / "fit.nc"))):
        assert other.dependence().equals(one.dependence())
        assert other.forecast(3, **QUIET).draws.equals(one.forecast(3, **QUIET).draws)
        assert other._estimate.problem.offsets == one._estimate.problem.offsets
        assert repr(other.model) == repr(one.model)


def test_priors_reach_the_dependence_only_where_it_may_move():
    priors = {"dependence_gain[a -> b, lag 0]": pm.Uniform.dist(0.2, 0.21)}
    fitted = cb.CoparModel(DATA, **PLAIN, dependence="moving", priors=priors).fit("map", **QUIET)
    assert 0.2 <= fitted.copulas["dependence_gain"].iloc[0] <= 0.21
    with pytest.raises(ValueError, match="dependence_gain"):
        cb.CoparModel(DATA, **PLAIN, priors=priors)


def _moving(model):
    return set(model.fit("sequential", **QUIET).copulas.filter(["dependence_gain"]).dropna(how="all").index)


def test_auto_decides_pair_by_pair():
    for model in cb.CoparModel.auto(DATA, dynamic=None), cb.CoparModel(DATA, **PLAIN, dependence="auto"):
        assert _moving(model) == {("a", "b", 0)}
        assert "moves in 1 of 3" in repr(model)
        assert model.summary().query("choice == 'dependence' and chosen")["candidate"].tolist()[0] == "moving"
    assert not _moving(cb.CoparModel.auto(DATA, dependence="fixed"))


def test_auto_links_a_pair_whose_tau_is_zero_on_average():
    assert _moving(cb.CoparModel.auto(correlated(WAVE - 0.25, 1)[["a", "b"]])) == {("a", "b", 0)}


@pytest.mark.parametrize("own_lag", [0.0, 0.8])
def test_auto_keeps_a_constant_dependence_fixed(own_lag):
    models = (cb.CoparModel.auto(correlated(np.full(500, 0.4), seed, own_lag)) for seed in range(10))
    assert sum(not model._spec.movers for model in models) >= 9


def test_bad_options_name_the_remedy(fit):
    with pytest.raises(ValueError, match="dependence.*moving"):
        cb.CoparModel(DATA, dependence="dcc")
    with pytest.warns(cb.CoparWarning, match="no effect on one series"):
        alone = cb.CoparModel(DATA["a"], margins="normal", copulas="gaussian", dependence="moving").fit("map")
    with pytest.raises(ValueError, match="One series has no pair"):
        alone.dependence()
    with pytest.raises(ValueError, match="two different columns"):
        fit.plot_dependence([("a", "a")])
    with pytest.warns(cb.CoparWarning, match='100 steps.*dependence="fixed"'):
        fit.forecast(101, draws=10, **QUIET)
    with pytest.raises(ValueError, match="fit.dependence"):
        fit.states()


def test_a_model_too_large_to_move_is_refused_or_kept_fixed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_MOVING_PAIR_ROWS", 3 * len(DATA) - 1)
    with pytest.raises(ValueError, match='4,500 asked for.*dependence="fixed"'):
        cb.CoparModel(DATA, **PLAIN, dependence="moving")
    assert not _moving(cb.CoparModel.auto(DATA))
