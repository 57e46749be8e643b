import numpy as np
import pymc as pm
import pytest
from scipy import stats

from copar_bayes.inference.prior_programs import program, run_program
from tests.numerics import error

LAWS = {
    "normal": (lambda: pm.Normal.dist(0.2, 0.5), stats.norm(0.2, 0.5)),
    "half normal": (lambda: pm.HalfNormal.dist(2), stats.halfnorm(0, 2)),
    "lognormal": (lambda: pm.LogNormal.dist(0.5, 2), stats.lognorm(2, 0, np.exp(0.5))),
    "truncated": (lambda: pm.TruncatedNormal.dist(0, 2, lower=0.2, upper=0.8), stats.truncnorm(0.1, 0.4, 0, 2)),
    "skew normal": (lambda: pm.SkewNormal.dist(mu=0.1, sigma=2, alpha=-3), stats.skewnorm(-3, 0.1, 2)),
    "student": (lambda: pm.StudentT.dist(4, mu=1, sigma=3), stats.t(4, 1, 3)),
    "half cauchy": (lambda: pm.HalfCauchy.dist(2), stats.halfcauchy(0, 2)),
    "laplace": (lambda: pm.Laplace.dist(0.5, 2), stats.laplace(0.5, 2)),
    "logistic": (lambda: pm.Logistic.dist(0.5, 2), stats.logistic(0.5, 2)),
    "gumbel": (lambda: pm.Gumbel.dist(0.5, 2), stats.gumbel_r(0.5, 2)),
    "beta": (lambda: pm.Beta.dist(2, 5), stats.beta(2, 5)),
    "uniform": (lambda: pm.Uniform.dist(0.2, 0.8), stats.uniform(0.2, 0.6)),
    "exponential": (lambda: pm.Exponential.dist(4), stats.expon(0, 0.25)),
    "gamma": (lambda: pm.Gamma.dist(3, 2), stats.gamma(3, 0, 0.5)),
    "inverse gamma": (lambda: pm.InverseGamma.dist(3, 2), stats.invgamma(3, 0, 2)),
    "weibull": (lambda: pm.Weibull.dist(1.5, 2), stats.weibull_min(1.5, 0, 2)),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_program_equals_scipy_inside_and_outside_the_support(name):
    dist, law = LAWS[name]
    steps = program(dist(), np.array([2, 0]))
    for values in np.array([[0.3, 9.0, 0.7], [0.1, 9.0, 1.5], [-0.4, 9.0, 0.6]]):
        gradient = np.zeros(3)
        total = run_program(steps, values, gradient)
        assert total == pytest.approx(law.logpdf(values[::2]).sum(), abs=1e-5)  # some constants are single precision
        if np.isfinite(total):
            slopes = (law.logpdf(values[::2] + 1e-6) - law.logpdf(values[::2] - 1e-6)) / 2e-6
            assert error(gradient, [slopes[0], 0, slopes[1]]) < 1e-6


def test_a_mixture_is_left_to_pytensor():
    assert program(pm.NormalMixture.dist([0.5, 0.5], mu=[0, 0], sigma=[0.05, 0.5]), np.array([0])) is None
