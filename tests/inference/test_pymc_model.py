"""`CoparModel.pymc_model` against the density that the package's own estimators use."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes._utils import compat
from copar_bayes.vine.pairs import pairs
from tests.numerics import error
from tests.pymc_layer.graphs import PYTHON
from tests.simulated import var

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.CoparWarning")

INDEX = pd.date_range("2001-01-01", periods=90, freq="MS")
SCORES = var(np.array([[-0.3, 0, 0.2], [0, 0, 0], [0, 0.3, 0]]), 90, seed=0, correlation=0.3).to_numpy()
DATA = pd.DataFrame({"a": SCORES[:, 0], "b": 1.5 * SCORES[:, 1] - 1, "c": np.exp(0.4 * SCORES[:, 2])}, INDEX)
GAPPED = DATA.mask(np.isin(np.arange(DATA.size).reshape(DATA.shape), [10, 101, 102]))
EXOG = pd.DataFrame({"x": np.random.default_rng(0).normal(size=90)}, INDEX)
COPULAS = {("a", "b", 0): "student_t", ("a", "a", 1): "clayton_90", ("b", "c", 1): "joe", ("c", "a", 1): "frank"}
KEYS = [("abc"[source], "abc"[target], lag) for source, target, lag in pairs(3, [0, 1])]
COMMON = {
    "data": DATA,
    "margins": {"a": "skew_t", "b": "hyperbolic", "c": "gamma"},
    "copulas": dict.fromkeys(KEYS, "independence") | COPULAS,
}
SHORT = {"draws": 200, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
OPTIONS = {
    "default": lambda: {},
    "flat": lambda: {"priors": "flat", "volatility": "garch"},
    "groups": lambda: {
        "priors": {
            "tau": pm.Normal.dist(0, 0.3),
            "spread": pm.HalfNormal.dist(2),
            "centre": pm.StudentT.dist(4, mu=0, sigma=3),
            "nu": pm.Gamma.dist(2, 0.1),
            "skewness": "flat",
        }
    },
    "single": lambda: {
        "priors": {
            "tau[b -> c, lag 1]": pm.Beta.dist(2, 5),
            "tau[c -> a, lag 1]": pm.SkewNormal.dist(mu=0, sigma=0.5, alpha=1),
            "tau[a -> a, lag 1]": pm.Laplace.dist(0, 0.3),
            "centre[a]": pm.Uniform.dist(-5, 5),
            "spread[b]": "flat",
        }
    },
    "regressors": lambda: {"exog": EXOG, "trend": True, "vary_scale": True, "margins": "student_t"},
    "garch and gaps": lambda: {"exog": EXOG, "data": GAPPED, "missing": "impute", "volatility": "garch"},
    "moving states, with ties in one series": lambda: {
        "data": DATA.assign(a=DATA["a"].round()),
        "margins": "student_t",
        "dynamic": ["level", "scale"],
    },
    "the same, flat": lambda: OPTIONS["moving states, with ties in one series"]() | {"priors": "flat"},
    "empirical, one series": lambda: {"data": DATA[["a"]], "margins": "empirical", "copulas": "gumbel"},
    "pymc margins": lambda: {
        "margins": {"a": "normal", "b": pm.Logistic.dist(pm.Normal.dist(0, 3), pm.HalfNormal.dist(2)), "c": "gamma"}
    },
    "pymc margins, flat": lambda: {
        "data": DATA[["b"]],
        "margins": pm.Logistic.dist(pm.Normal.dist(0, 3), pm.Pareto.dist(1, 0.1)),
        "copulas": "frank",
        "priors": "flat",
    },
    "mixtures": lambda: {
        "data": DATA[["b"]],
        "margins": pm.Mixture.dist([0.3, 0.7], [pm.Normal.dist(pm.Normal.dist(-1, 1), 2), pm.Normal.dist(-1, 0.7)]),
        "copulas": "frank",
        "priors": {"tau": pm.NormalMixture.dist([0.5, 0.5], mu=[0, 0], sigma=[0.05, 0.5])},
    },
}


@pytest.mark.parametrize("name", OPTIONS)
def test_logp_and_gradient_are_those_of_the_direct_density(name):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        model = cb.CoparModel(**COMMON | OPTIONS[name]())
        problem, free = model._problem(), pm.model.transform.conditioning.remove_value_transforms(model.pymc_model)
        variables, space, logp = problem.random_variables, problem.density.space, free.logp()
        inputs = [free.rvs_to_values[free[one.name]] for one in variables]
        function = pytensor.function(inputs, [logp, *pt.grad(logp, inputs)], mode=PYTHON)
        offsets = []
        for seed in range(3):
            w = space.standardise(problem.start) + np.random.default_rng(seed).normal(0, 0.05, len(space))
            w = np.clip(w, space.bounds[0] + 0.01, space.bounds[1] - 0.01)
            values, slopes = space.restore(w), np.empty(len(space))
            value, *parts = function(*(values[one.places] for one in variables))
            slopes[np.concatenate([one.places for one in variables])] = np.concatenate(parts)
            want, gradient = problem.density(w, "map")
            offsets.append(value - want)
            assert error(slopes * space.stretch(values), gradient) < 1e-9
        assert np.ptp(offsets) < 1e-8
        assert np.isfinite(model.pymc_model.compile_logp(mode=PYTHON)(model.pymc_model.initial_point()))


@pytest.fixture(scope="module")
def model():
    return cb.CoparModel(DATA[["a"]] * 1e4 + 1e7, margins="normal", copulas="gumbel")


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(**SHORT)


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_sampling_through_pymc_agrees_with_the_direct_sampler(model, fit, sampler):
    other = model.fit(nuts_sampler=sampler, max_treedepth=3, **SHORT)
    got, want = other.summary(), fit.summary()
    assert (abs(got["mean"] - want["mean"]) < 0.4 * want["sd"]).all()
    assert error(got["sd"] / want["sd"], 1) < 0.3
    assert compat.group(other.idata, "sample_stats")["tree_depth"].max() == 3
    assert {"diverging", "tree_depth", "lp"} <= set(compat.group(other.idata, "sample_stats"))


@pytest.mark.parametrize("name", ["regressors", "garch and gaps"])
def test_pymcs_functions_take_the_fits_idata(name):
    priors = {"tau[b -> c, lag 1]": "flat"}  # which splits the group in two
    model = cb.CoparModel(**COMMON | OPTIONS[name]() | {"margins": "normal", "priors": priors})
    idata = model.fit(**SHORT | {"draws": 10, "tune": 20}).idata
    options = {"model": model.pymc_model, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    want = compat.group(idata, "log_likelihood")["y"]
    got = pm.compute_log_likelihood(idata, extend_inferencedata=False, **options)["y"]
    assert error(got.sel(time=want["time"]), want) < 1e-9
    draws = compat.group(pm.sample_posterior_predictive(idata, random_seed=1, **options), "posterior_predictive")["y"]
    assert draws.dims == ("chain", "draw", "time", "series")
    assert error(draws.median(("chain", "draw", "time")), DATA.median()) < 0.4


def test_prior_draws_compile_natively_and_have_the_default_priors():
    priors = {"skewness": pm.Normal.dist(0.5, 1)}
    model = cb.CoparModel(DATA[["a"]], margins="skew_t", copulas="clayton_90", priors=priors)
    idata = pm.sample_prior_predictive(1000, model=model.pymc_model, random_seed=1)
    prior = compat.group(idata, "prior")
    assert np.isfinite(compat.group(idata, "prior_predictive")["y"]).all()
    laws = {
        "tau": (prior["tau"], stats.truncnorm(-0.999 / 0.5, 0, 0, 0.5)),
        "skewness": (prior["skewness"], stats.truncnorm(-1.4999, 0.4999, 0.5, 1)),
    }
    for draws, law in laws.values():
        assert stats.kstest(draws.values.ravel(), law.cdf).pvalue > 1e-3
