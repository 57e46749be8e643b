"""The margins of counts, against mpmath and SciPy."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from copar_bayes.families.margins import MARGINS

CASES = [("poisson", (mu,)) for mu in (1e-6, 0.3, 4.0, 2500.0)]
CASES += [("negative_binomial", own) for own in [(1e-4, 2.0), (0.7, 0.05), (12.0, 3.0), (900.0, 40.0), (5.0, 1e6)]]


def exact(y, mu, alpha=None):
    """log P(Y = y), and the logit of P(Y < y)."""
    if alpha is None:
        logp = y * mp.log(mu) - mu - mp.loggamma(y + 1)
        below, rest = mp.gammainc(y, mu, regularized=True), mp.gammainc(y, 0, mu, regularized=True)
    else:
        p = alpha / (alpha + mu)
        logp = mp.log(mp.binomial(y + alpha - 1, y)) + alpha * mp.log(p) + y * mp.log(1 - p)
        rest = mp.betainc(y, alpha, 0, 1 - p, regularized=True)
        below = 1 - rest
    return logp, mp.log(below / rest)


@pytest.mark.parametrize(("name", "parameters"), CASES)
def test_probabilities_and_their_derivatives(name, parameters):
    family = MARGINS[name]
    for y in np.unique(np.maximum(family.quantile([-25.0, -2.0, 0.0, 3.0, 25.0], *parameters)[0], 1)):
        found = family.evaluate.derivatives(y, *parameters)
        slopes = found[2:].reshape(2, -1)[:, 1:] * parameters
        with mp.workdps(60):
            point = np.array([mp.mpf(one) for one in parameters])
            values = np.array(exact(int(y), *point))
            nudged = [exact(int(y), *(point * [1 + mp.mpf(1e-20) * k for k in e])) for e in np.eye(len(point))]
            wanted = ((np.array(nudged) - values) * 1e20).astype(float).T
        np.testing.assert_allclose(found[:2], values.astype(float), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(slopes, wanted, rtol=1e-7, atol=1e-7)


def test_quantiles_are_scipys():
    rng = np.random.default_rng(0)
    mu, alpha, x = np.exp(rng.uniform(-8, 10, 3000)), np.exp(rng.uniform(-5, 13, 3000)), 1.5 * rng.logistic(size=3000)
    u = special.expit(x)
    np.testing.assert_array_equal(MARGINS["poisson"].quantile(x, mu)[0], stats.poisson.ppf(u, mu))
    wanted = stats.nbinom.ppf(u, alpha, alpha / (alpha + mu))
    np.testing.assert_array_equal(MARGINS["negative_binomial"].quantile(x, mu, alpha)[0], wanted)


def test_only_a_count_has_a_probability():
    found = MARGINS["poisson"].evaluate([-1.0, 0.5, 0.0], 2.0)
    assert found[0].tolist() == [-np.inf, -np.inf, pytest.approx(-2.0)]
    assert special.expit(found[1, 2]) < 1e-300
