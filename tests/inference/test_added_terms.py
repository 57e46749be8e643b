"""Terms added to `CoparModel.pymc_model`."""

import copy
import pickle
import threading

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes._utils import compat
from copar_bayes.inference.added_terms import AddedTerms
from tests.numerics import error
from tests.simulated import copar

DATA = copar({(0, 0, 1): ("clayton", 1.5), (0, 1, 0): ("gumbel", 1.5)}, 60, seed=1)


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def pulled():
    model = cb.CoparModel(DATA[["x"]], 0, margins="normal")
    with model.pymc_model as inner:
        pm.Potential("pull", pm.logp(pm.Normal.dist(2, 0.1), inner["centre"]))
    return model


def test_the_density_with_added_terms_is_that_of_the_pymc_model():
    model = cb.CoparModel(DATA, margins="normal", copulas="clayton", priors={"tau[x -> y, lag 0]": "flat"})
    with model.pymc_model as inner:
        pm.Potential("tie", -((inner["theta"][0] - inner["tau"][1]) ** 2))
        pm.Gamma("survey", 3, 1 / inner["sigma"], observed=[[2.0, 3.0], [1.0, 5.0]])
    problem = model._problem()
    density = problem.density.adding(AddedTerms(problem, inner).log_density())
    free = pm.model.transform.conditioning.remove_value_transforms(inner)
    logp, dlogp = free.compile_logp(), free.compile_dlogp([free[one.name] for one in problem.random_variables])
    places = np.concatenate([one.places for one in problem.random_variables])
    offsets = []
    for shrink in (0.9, 0.7):
        values = shrink * problem.start + 0.01 * np.sign(problem.start)
        values = np.clip(values, density.space.lower + 0.01, density.space.upper - 0.01)
        point = {one.name: values[one.places] for one in problem.random_variables}
        value, gradient = density(density.space.standardise(values), "map")
        offsets.append(logp(point) - value)
        assert error((gradient / density.space.stretch(values))[places], dlogp(point)) < 1e-8
    assert np.ptp(offsets) < 1e-8


def test_the_default_sampler_finds_the_posterior_with_a_potential(monkeypatch):
    monkeypatch.setattr(pm, "sample", None)
    fit = pulled().fit(random_seed=1, progressbar=False)
    y = DATA["x"].to_numpy()
    mu, sigma = np.meshgrid(np.linspace(1, 2.5, 150), np.linspace(0.5, 4, 150))
    log = stats.norm.logpdf(y[:, None, None], mu, sigma).sum(axis=0) + stats.norm.logpdf(mu, 2, 0.1)
    log += stats.norm.logpdf(mu, y.mean(), 2 * y.std()) + stats.lognorm.logpdf(sigma, 1, scale=y.std())
    want = [np.average(grid, weights=np.exp(log - log.max())) for grid in (mu, sigma)]
    table = fit.summary()
    assert fit.converged
    np.testing.assert_array_less(np.abs(table["mean"] - want) / table["sd"], 4 / np.sqrt(table["ess_bulk"]))
    centre = compat.group(fit.idata, "posterior")["centre"][..., 0]
    assert error(compat.group(fit.idata, "sample_stats")["added_lp"], stats.norm.logpdf(centre, 2, 0.1)) < 1e-6


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_keeps_the_terms_and_is_a_model_of_its_own(duplicate):
    model = pulled()
    other = duplicate(model)
    point = model.pymc_model.initial_point()
    assert other.pymc_model.compile_logp()(point) == pytest.approx(model.pymc_model.compile_logp()(point))
    with other.pymc_model as inner:
        pm.Potential("more", inner["centre"])
    assert (model._added.terms, other._added.terms) == (["pull"], ["pull", "more"])


def test_what_cannot_be_copied_is_refused_and_can_be_added_to_a_copy():
    model = pulled()
    other = copy.deepcopy(model)
    for one in (model, other):
        one.pymc_model["pull"].tag.lock = threading.Lock()
    with pytest.raises(pickle.PicklingError, match="Copy the model first"):
        copy.deepcopy(model)
    assert other._added.terms == ["pull"]


def test_a_deterministic_reaches_the_posterior_and_its_pickle():
    model = cb.CoparModel(DATA, 0, margins="normal", copulas="gaussian")
    with model.pymc_model as inner:
        pm.Deterministic("ratio", inner["mu"] / inner["sigma"], dims="series")
        pm.Deterministic("table", inner["mu"][:, None] * np.arange(3))
    fit = model.fit(random_seed=1, draws=500, progressbar=False)
    posterior = compat.group(pickle.loads(pickle.dumps(fit)).idata, "posterior")
    assert error(posterior["ratio"].sel(series="y"), (posterior["mu"] / posterior["sigma"]).sel(series="y")) < 1e-12
    assert error(posterior["table"][..., 2], 2 * posterior["mu"].to_numpy()) < 1e-12


@pytest.mark.parametrize("options", [{}, {"nuts_sampler": "pymc", "tune": 50, "chains": 1, "draws": 20}])
@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_a_deterministic_labelled_by_tuples_is_kept(options, tmp_path):
    model = cb.CoparModel(DATA, 0, margins="normal", copulas="gaussian")
    with model.pymc_model as inner:
        inner.add_coord("site", [("north", 1), ("south", 2)])
        pm.Deterministic("twice", 2 * inner["mu"], dims="site")
    fit = model.fit(random_seed=1, progressbar=False, **{"draws": 100} | options)
    fit.save(tmp_path / "fit.nc")
    assert compat.group(fit.idata, "posterior")["site"].values.tolist() == [("north", 1), ("south", 2)]
    for one in (fit, cb.load(tmp_path / "fit.nc")):
        posterior = compat.group(one.idata, "posterior")
        assert error(posterior["twice"].to_numpy(), 2 * posterior["mu"].to_numpy()) < 1e-12


def test_a_deterministic_that_fails_does_not_cost_the_fit():
    model = cb.CoparModel(DATA, 0, margins="normal", copulas="gaussian")
    with model.pymc_model as inner:
        inner.add_coord("site", ["north", "south", "west"])
        pm.Deterministic("misfit", inner["mu"][inner["mu"] > -99], dims="site")
    with pytest.warns(cb.CoparWarning, match="lacks the added deterministics"):
        fit = model.fit(random_seed=1, draws=500, progressbar=False)
    assert fit.converged


def test_what_cannot_follow_the_terms_says_so():
    model = pulled()
    for work in (model.check_priors, lambda: model.fit("map")):
        with pytest.raises(ValueError, match="pymc_model has been changed"):
            work()
    with model.pymc_model:
        pm.Normal("unknown")
    with pytest.raises(ValueError, match="without new unknowns"):
        model.fit()
