"""Simulated forecasts of a Gaussian model, against the multivariate normal."""

import numpy as np
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.backtesting.normal import normal_forecasts
from copar_bayes.forecasting.noise import even_noise

STEPS = 3


@pytest.fixture(scope="module")
def start():
    rng, y = np.random.default_rng(0), np.zeros((300, 3))
    for t in range(1, 300):
        y[t] = [[0.7, 0.1, 0], [0.3, 0.4, 0], [0, -0.2, 0.5]] @ y[t - 1]
        y[t] += [[1, 0, 0], [1.2, 0.7, 0], [-0.5, 0.6, 1]] @ rng.standard_normal(3)
    fit = cb.CoparModel(y, 1, margins="normal", copulas="gaussian").fit("sequential")
    return fit._start(STEPS, None, None, None).origin.spaced(1)


@pytest.fixture(scope="module")
def law(start):
    """Paths are linear in the noise, so one path for each unit of noise gives their exact law."""
    noise = np.eye(3 * STEPS + 1)[:, 1:].reshape(-1, STEPS, 3)
    values = start.paths(np.zeros(len(noise), int), noise).values
    slopes = values[1:] - values[0]
    return values[0], np.einsum("nsi,nsj->sij", slopes, slopes)


def both(start, law, deviations):
    means, covariances = law
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    actual = means + sd * deviations
    found = start.score(actual, 8192, 0.9, np.random.default_rng(1))
    return found, normal_forecasts(means, covariances, actual, 0.9), sd


def test_the_closed_forms_are_those_of_the_multivariate_normal(law):
    (means, covariances), actual = law, law[0] + [0.5, -1.0, 2.0]
    exact = normal_forecasts(means, covariances, actual, 0.9)
    for step in range(STEPS):
        joint = stats.multivariate_normal(means[step], covariances[step])
        assert exact[1, step, :, 5].sum() == pytest.approx(joint.logpdf(actual[step]))
        alone = stats.norm(means[step], np.sqrt(np.diag(covariances[step])))
        np.testing.assert_allclose(exact[0, step, :, 2:4].T, alone.interval(0.9))
        precision = np.linalg.inv(covariances[step])[2]
        assert exact[1, step, 2, 0] == pytest.approx(means[step, 2] - precision[:2] @ [0.5, -1.0] / precision[2])


@pytest.mark.parametrize("deviations", [[0.8, 0.3, -1.0], [0.5, np.nan, 1.0], [np.nan, 1.0, 0.2]])
def test_every_step_and_kind_matches(start, law, deviations):
    found, exact, sd = both(start, law, np.array(deviations))
    np.testing.assert_allclose(found[..., :5] / sd[..., None], exact[..., :5] / sd[..., None], atol=0.06)
    np.testing.assert_allclose(found[..., 5], exact[..., 5], atol=0.06)
    np.testing.assert_allclose(found[1, 0, 0], exact[1, 0, 0], atol=1e-3)  # which has no random part


def test_an_outlier_that_no_path_comes_near_is_still_scored(start, law):
    found, exact, sd = both(start, law, np.array([9.0, 8.0, -7.0]))
    assert exact[0, ..., 5].max() < -25
    np.testing.assert_allclose(found[..., 5], exact[..., 5], atol=0.1)
    np.testing.assert_allclose(found[1, ..., :4] / sd[..., None], exact[1, ..., :4] / sd[..., None], atol=0.1)


@pytest.mark.parametrize("count", [1000, 1024])
def test_noise_is_more_even_than_independent_draws(count):
    noise = even_noise(count, 4, np.random.default_rng(2))
    grid = stats.norm.ppf((np.arange(count) + 0.5) / count)
    np.testing.assert_allclose(np.sort(noise, axis=0).T, [grid] * 4, atol=1e-12)
    assert np.abs(np.corrcoef(noise.T) - np.eye(4)).max() < 0.5 / np.sqrt(count)
