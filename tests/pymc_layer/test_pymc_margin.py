import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import copar_bayes as cb
from tests.numerics import error, gradient
from tests.oracles import peer_logp
from tests.pymc_layer.graphs import PYTHON, public_copula, run

LINKS = {(0, 0, 1): ("clayton_90", 0.8), (0, 1, 0): ("gumbel", 1.6)}
COPULAS = {key: public_copula(*one) for key, one in LINKS.items()}
Y = np.random.default_rng(0).uniform(0.3, 2.0, (10, 2))


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def _peer(cdf, logpdf):
    u = np.column_stack([cdf, special.ndtr(Y[:, 1])])
    return peer_logp(u, LINKS).sum() + logpdf.sum() + stats.norm.logpdf(Y[:, 1]).sum()


def _laplace(a, b):
    return _peer(stats.laplace.cdf(Y[:, 0], a, b), stats.laplace.logpdf(Y[:, 0], a, b))


def _mixture(a, b):
    parts = stats.norm([0, a], [1, b])
    return _peer(parts.cdf(Y[:, :1]) @ [0.3, 0.7], np.log(parts.pdf(Y[:, :1]) @ [0.3, 0.7]))


def _truncated(a, b):
    law = stats.laplace(a, b)
    return _peer(1 - law.sf(Y[:, 0]) / law.sf(0), law.logpdf(Y[:, 0]) - law.logsf(0))


@pytest.mark.parametrize(
    ("margin", "peer"),
    [
        (pm.Laplace.dist, _laplace),
        (lambda a, b: pm.NormalMixture.dist([0.3, 0.7], mu=pt.stack([0, a]), sigma=pt.stack([1, b])), _mixture),
        (lambda a, b: pm.Mixture.dist([0.3, 0.7], [pm.Normal.dist(0, 1), pm.Normal.dist(a, b)]), _mixture),
        (lambda a, b: pm.Truncated.dist(pm.Laplace.dist(a, b), lower=0), _truncated),
    ],
    ids=["laplace", "vector parameters", "components", "truncated"],
)
def test_logp_and_gradient_in_the_unknowns_of_a_model(margin, peer):
    with pm.Model() as model:
        dist = margin(pm.Flat("a"), pm.HalfFlat("b", default_transform=None))
        cb.COPAR("y", [dist, cb.margins.Normal()], COPULAS, observed=Y)
    logp, point = model.logp(), np.array([0.9, 1.3])
    value, *slopes = run([logp, *pt.grad(logp, model.value_vars)], dict(zip(model.value_vars, point, strict=True)))
    assert error(value, peer(*point)) < 1e-10
    assert error(slopes, gradient(lambda at: peer(*at), point)) < 1e-7


def test_a_discrete_unknown_as_a_parameter():
    with pm.Model() as model:
        dist = pm.Laplace.dist(pm.DiscreteUniform("a", 0, 9), 1.3)
        cb.COPAR("y", [dist, cb.margins.Normal()], COPULAS, observed=Y)
    logp = model.compile_logp(model.observed_RVs, mode=PYTHON)
    assert error([logp({"a": 1}), logp({"a": 2})], [_laplace(1, 1.3), _laplace(2, 1.3)]) < 1e-10


@pytest.mark.parametrize(
    ("margin", "peer"),
    [
        (lambda: pm.Laplace.dist(1, 2), stats.laplace(1, 2)),
        (lambda: pm.Wald.dist(mu=2, lam=1), stats.invgauss(2)),
        (lambda: pm.ExGaussian.dist(mu=1, sigma=1, nu=2), stats.exponnorm(2, 1)),
    ],
    ids=["with icdf", "positive, without icdf", "real, without icdf"],
)
def test_draws_are_the_quantiles_of_a_built_in_margins_draws(margin, peer):
    links = {(0, 0, 1): cb.copulas.Frank(3)}
    draws = [
        pm.draw(cb.COPAR.dist([one], links, shape=(3, 4, 1)), random_seed=1) for one in (margin(), cb.margins.Normal())
    ]
    assert error(peer.cdf(draws[0]), special.ndtr(draws[1])) < 1e-9


def test_an_outlier_past_the_digits_of_pymcs_cdf():
    y, links = pt.dmatrix(), {(0, 0, 1): cb.copulas.Gaussian(0.5)}
    logps = [pm.logp(cb.COPAR.dist([one], links), y).sum() for one in (pm.Gamma.dist(3, 2), cb.margins.Gamma(3, 2))]
    got, want, *slopes = run([*logps, *(pt.grad(logp, y) for logp in logps)], {y: [[1.0], [45.0], [2.0], [900.0]]})
    assert error(got, want) < 1e-6
    assert error(*slopes) < 1e-4
