import numpy as np
import pytest
from scipy import stats

from copar_bayes.criteria import elpd as criteria


def normal_mean(draws):
    """Terms of a normal sample with unknown mean, at evenly spaced quantiles of its exact posterior."""
    y = np.array([-1.3, -0.6, -0.2, 0.1, 0.3, 0.5, 0.9, 1.4, 2.6, -0.8])
    means = stats.norm.ppf((np.arange(draws) + 0.5) / draws, y.mean(), len(y) ** -0.5)
    return y, stats.norm.logpdf(y, means[:, None])


def test_loo_matches_the_closed_form():
    y, terms = normal_mean(4000)
    exact = stats.norm.logpdf(y, (y.sum() - y) / 9, np.sqrt(1 + 1 / 9))
    np.testing.assert_allclose(criteria.loo(terms)[0], exact, atol=2e-3)


def test_waic_matches_the_closed_form():
    y, terms = normal_mean(20000)
    penalty = (y - y.mean()) ** 2 / 10 + 0.5 / 10**2
    np.testing.assert_allclose(criteria.waic(terms)[0], stats.norm.logpdf(y, y.mean(), 1.1**0.5) - penalty, atol=1e-4)


@pytest.mark.parametrize(
    ("draws", "repeats", "elpd", "k"),
    [
        (103, 1, -16.242768809783, 0.367245218309),
        (226, 1, -16.25541932745, 0.332348368804),
        (4000, 1, -16.255397136841, 0.286855621641),
        (500, 3, -16.247603122677, 0.264604627933),
    ],
)
def test_loo_is_the_same_under_both_generations_of_arviz(draws, repeats, elpd, k):
    """The values are ArviZ 0.23's, at sizes where ArviZ 1 would take another tail, and with repeated draws."""
    found, shapes = criteria.loo(np.repeat(normal_mean(draws)[1], repeats, axis=0))
    assert (found.sum(), shapes.max()) == pytest.approx((elpd, k), abs=1e-10)


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_k_is_the_shape_of_a_pareto_tail(shape):
    log_weights, k = criteria.smooth(-shape * np.log((np.arange(10000) + 0.5) / 10000))
    assert k == pytest.approx(shape, abs=0.03)
    assert np.exp(log_weights).sum() == pytest.approx(1)


def test_a_constant_term_is_its_own_estimate():
    elpd, k = criteria.loo(np.full((400, 1), -1.25))
    assert (elpd[0], k[0]) == pytest.approx((-1.25, 0))


@pytest.mark.parametrize(
    "log_weights", [np.arange(12.0), np.r_[0.0, np.full(399, -np.inf)], np.full(400, -np.inf), np.arange(400.0) // 200]
)
def test_weights_without_a_tail_are_flagged(log_weights):
    smoothed, k = criteria.smooth(log_weights)
    assert k == np.inf
    assert np.exp(smoothed).sum() == pytest.approx(1)


def test_stacking_recovers_a_mixture():
    y = np.r_[stats.norm.ppf((np.arange(300) + 0.5) / 300, -3), stats.norm.ppf((np.arange(700) + 0.5) / 700, 3)]
    weights = criteria.stacking_weights(stats.norm.logpdf(y[:, None], [-3, 3, 20]))
    np.testing.assert_allclose(weights, [0.3, 0.7, 0.0], atol=1e-3)
