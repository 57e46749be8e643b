"""`COPAR` in a user's model, compiled as PyMC compiles it."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

import copar_bayes as cb
from copar_bayes._utils import compat
from copar_bayes.pymc_layer.ops import Sweep
from tests.numerics import error
from tests.oracles import peer_logp
from tests.process.models import assemble, simulate

QUIET = {"progressbar": False, "random_seed": 1}
SHORT = {"draws": 300, "tune": 200, "chains": 2, "compute_convergence_checks": False, **QUIET}


def _links(theta):
    return {(0, 0, 1): ("clayton_90", theta), (0, 1, 0): ("gaussian", 0.4)}


Y = simulate(*assemble([("normal", 0.5, 1.0), ("normal", 0.0, 2.0)], _links(1.5)), 80)[0].values[0]


def _peer_terms(mu, theta, y=Y):
    margins = stats.norm([mu, 0], [1, 2])
    return (margins.logpdf(y) + peer_logp(margins.cdf(y), _links(theta))).sum(axis=1)


def _peer_posterior(mu, theta):
    return _peer_terms(mu, theta).sum() + stats.norm.logpdf(mu) - theta


def _model():
    with pm.Model(coords={"time": range(len(Y)), "series": ["a", "b"]}) as model:
        cb.COPAR(
            "y",
            margins=[cb.margins.Normal(pm.Normal("mu"), 1), cb.margins.Normal(0, 2)],
            copulas={
                (0, 0, 1): cb.copulas.Clayton(pm.Exponential("theta", 1), rotation=90),
                (0, 1, 0): cb.copulas.Gaussian(0.4),
            },
            observed=pm.Data("values", Y, dims=("time", "series")),
            dims=("time", "series"),
        )
    return model


@pytest.fixture(scope="module")
def idata():
    return pm.sample(model=_model(), nuts_sampler="nutpie", **SHORT)


def _check_against_a_grid(idata):
    grids = np.meshgrid(np.linspace(0.2, 0.8, 25), np.linspace(0.3, 3.5, 25))
    weights = special.softmax(np.vectorize(_peer_posterior)(*grids))
    for name, grid in zip(("mu", "theta"), grids, strict=True):
        draws, mean = compat.group(idata, "posterior")[name].to_numpy(), (weights * grid).sum()
        sd = np.sqrt((weights * (grid - mean) ** 2).sum())
        assert abs(draws.mean() - mean) < 0.25 * sd
        assert draws.std() == pytest.approx(sd, rel=0.2)


def test_nutpie_finds_the_posterior(idata):
    _check_against_a_grid(idata)


def test_pymcs_nuts_finds_it_in_spawned_processes():
    _check_against_a_grid(pm.sample(model=_model(), nuts_sampler="pymc", cores=2, mp_ctx="spawn", **SHORT))


@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
def test_find_map():
    found = pm.find_MAP(model=_model(), progressbar=False)
    want = optimize.minimize(lambda x: -_peer_posterior(*x), [0.5, 1.5], method="Nelder-Mead", tol=1e-8).x
    assert error([found["mu"], found["theta"]], want) < 1e-3


def test_the_log_likelihood_has_one_term_per_time(idata):
    terms = pm.compute_log_likelihood(idata, model=_model(), extend_inferencedata=False, progressbar=False)["y"]
    assert terms.dims == ("chain", "draw", "time")
    draw = compat.group(idata, "posterior").isel(chain=1, draw=7)
    assert error(terms[1, 7], _peer_terms(float(draw["mu"]), float(draw["theta"]))) < 1e-8


def test_predictive_draws_and_logp_follow_new_data_of_another_length(idata):
    with _model() as model:
        prior = compat.group(pm.sample_prior_predictive(20, random_seed=1), "prior_predictive")["y"]
        logp = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
        pm.set_data({"values": Y[:30]}, coords={"time": range(30)})
        draws = compat.group(pm.sample_posterior_predictive(idata, **QUIET), "posterior_predictive")["y"]
    assert prior.shape == (1, 20, 80, 2)
    assert dict(draws.sizes) == {"chain": 2, "draw": 300, "time": 30, "series": 2}
    assert error(draws.std(("chain", "draw", "time")), [1, 2]) < 0.05
    assert np.corrcoef(draws[..., 0, 0].values.ravel(), draws[..., 1, 0].values.ravel())[0, 1] < -0.4
    assert logp({"mu": 0.4, "theta_log__": 0.0}) == pytest.approx(_peer_terms(0.4, 1.0, Y[:30]).sum())


def test_the_value_and_the_gradient_share_one_sweep():
    function = _model().logp_dlogp_function(ravel_inputs=True)._pytensor_function
    assert sum(isinstance(node.op, Sweep) for node in function.maker.fgraph.apply_nodes) == 1


def _compiled_by_numba():
    theta = pt.dscalar()
    copula = cb.copulas.Joe(theta, rotation=90)
    dist = cb.COPAR.dist([cb.margins.StudentT(0, 1, 4)] * 2, {(1, 0, 1): copula}, shape=Y.shape)
    outputs = [pm.logp(dist, Y).sum(), copula.hinv1(0.3, 0.6), dist.sum()]
    return [float(value) for value in pm.compile([theta], outputs, mode="NUMBA", random_seed=1)(2.0)]


def test_a_new_process_loads_its_kernels_when_pytensors_cache_is_warm(request):
    here = _compiled_by_numba()
    code = "from tests.inference.test_sampling import _compiled_by_numba as f; print(f())"
    there = subprocess.run([sys.executable, "-c", code], cwd=request.config.rootpath, capture_output=True, text=True)
    assert there.stdout.strip() == str(here), there.stderr
