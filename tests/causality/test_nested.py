import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import copar_bayes as cb
from copar_bayes.causality.equation import equation
from copar_bayes.causality.nested import chi_bar_pvalue, log_bayes_factor
from copar_bayes.inference import methods
from copar_bayes.vine.pairs import Pair
from tests.simulated import QUICK, copar


@pytest.mark.parametrize(
    ("families", "free", "bounded"),
    [(["frank", "gaussian"], 2, 0), (["clayton_90", "joe"], 0, 2), (["student_t", "gumbel"], 1, 2)],
)
def test_chi_bar_is_the_law_of_a_normal_vector_projected_on_its_cone(families, free, bounded):
    z = np.random.default_rng(0).standard_normal((200_000, free + bounded))
    z[:, free:] = np.maximum(z[:, free:], 0)
    assert chi_bar_pvalue(4.0, families) == pytest.approx(np.mean((z**2).sum(axis=1) > 4.0), abs=0.003)


@pytest.mark.parametrize(
    ("family", "priors", "prior"),
    [
        ("gaussian", None, stats.norm(0, 0.5)),
        ("clayton", "flat", stats.uniform(-1, 2)),
        ("frank", {"tau": pm.Laplace.dist(0, 0.05)}, stats.laplace(0, 0.05)),
        ("student_t", None, stats.norm(0, 0.5)),
    ],
)
def test_the_bayes_factor_matches_quadrature(family, priors, prior):
    series = copar({(0, 0, 1): ("gaussian", 0.15)}, 120, 0)["x"]
    problem = cb.CoparModel(series, margins="empirical", copulas=family, priors=priors)._problem()
    posterior = methods.estimate(problem, "nuts", random_seed=1, **QUICK | {"draws": 1000})
    taus = np.linspace(0 if family == "clayton" else -0.999, 0.999, 401)
    grid, log_weights = ((taus[1:] + taus[:-1]) / 2)[:, None], prior.logpdf((taus[1:] + taus[:-1]) / 2)
    if family == "student_t":
        ends = np.log(np.array([2, 200]) / 10) / 0.8
        nus = np.exp(stats.truncnorm.ppf((np.arange(20) + 0.5) / 20, *ends, np.log(10), 0.8))
        grid, log_weights = np.column_stack([np.repeat(grid, 20), np.tile(nus, 400)]), np.repeat(log_weights, 20)
    logliks = np.array([posterior.evaluate(theta).logp.sum() for theta in problem.density.theta(grid)])
    null = cb.CoparModel(series, 0, margins="empirical").fit("sequential").loglik
    exact = special.logsumexp(logliks + log_weights) - special.logsumexp(log_weights) - null
    assert log_bayes_factor(posterior, [Pair(0, 0, 1)]) == pytest.approx(exact, abs=0.1)


def test_the_equation_is_the_first_series_of_the_whole_model():
    process = {(0, 0, 1): ("clayton_90", 1.0), (0, 1, 0): ("gumbel", 1.5), (1, 0, 1): ("frank", 3.0)}
    data = copar(process | {(1, 1, 1): ("gaussian", 0.5), (1, 0, 2): ("clayton", 1.0)}, 2000, 0)
    whole = cb.CoparModel(data, 2, margins="normal", copulas=["clayton", "clayton_90", "frank", "gumbel"])._problem()
    ours, theirs = (methods.estimate(one, "sequential").residuals()[:, 0] for one in (equation(whole), whole))
    assert np.abs(ours - theirs).mean() < 0.03  # the equation holds ranks where the model has probabilities
