import numpy as np
import pytest
from scipy import integrate, special, stats

from copar_bayes.forecasting import scores

RNG = np.random.default_rng(0)
DRAWS, COUNTS = RNG.gamma(2, size=40), RNG.integers(0, 4, size=40)


def test_the_interval_score_is_the_sum_of_two_pinball_losses():
    actual, lower, upper = np.linspace(-3, 4, 15), -1.0, 2.0
    pinball = sum((actual - q) * (level - (actual < q)) for q, level in ((lower, 0.1), (upper, 0.9)))
    np.testing.assert_allclose(scores.interval_score(actual, lower, upper, 0.8), pinball / 0.1)


@pytest.mark.parametrize("actual", [-1.0, 1.7, DRAWS[3], 30.0])
def test_crps_equals_its_definition_by_pairs(actual):
    def by_pairs(x):
        return np.abs(x - actual).mean() - np.abs(x[:, None] - x).mean() / 2

    assert scores.crps(actual, DRAWS) == pytest.approx(by_pairs(DRAWS))
    assert scores.crps(actual, DRAWS, COUNTS) == pytest.approx(by_pairs(np.repeat(DRAWS, COUNTS)))


def test_the_normal_scores_equal_their_definitions():
    law = stats.norm(1, 2)
    below, above = (
        integrate.quad(lambda x: law.cdf(x) ** 2, -30, 2.5),
        integrate.quad(lambda x: law.sf(x) ** 2, 2.5, 30),
    )
    assert scores.normal_crps(2.5, 1, 2) == pytest.approx(below[0] + above[0])
    assert scores.normal_log_score(2.5, 1, 2) == pytest.approx(law.logpdf(2.5))


def test_quantiles_follow_numpy_and_the_weights():
    levels = np.array([0.025, 0.5, 0.9])
    np.testing.assert_allclose(scores.quantiles(DRAWS, levels), np.quantile(DRAWS, levels, method="hazen"))
    grid = RNG.permutation(np.linspace(-8, 8, 4001))
    np.testing.assert_allclose(scores.quantiles(grid, levels, stats.norm.pdf(grid)), stats.norm.ppf(levels), atol=1e-4)
    assert scores.quantiles(np.array([1.0, 2.0, 99.0]), np.array([0.99]), np.array([1.0, 1.0, 0.0])) == 2


def test_the_log_score_neither_underflows_nor_hides_a_zero_density():
    assert scores.log_score(DRAWS - 2000) == pytest.approx(special.logsumexp(DRAWS - 2000, b=1 / 40))
    assert scores.log_score(np.full(3, -np.inf)) == -np.inf
