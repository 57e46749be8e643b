"""The interface that a backtest uses. Gaussian models are held to the multivariate normal."""

import dataclasses

import numpy as np
import pytest
from scipy import special, stats

import copar_bayes as cb
from copar_bayes.backtesting.baselines import BASELINES, baselines_for
from copar_bayes.backtesting.normal import normal_forecasts
from copar_bayes.backtesting.refits import Copar, Plan
from copar_bayes.forecasting.mixture import Mixture
from copar_bayes.forecasting.noise import even_noise
from tests.simulated import var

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


def test_a_point_fits_first_step_is_scored_as_if_its_paths_differed():
    data = var([[0.5, 0.0], [0.4, 0.3]], 300, 0, 0.6)
    fit = cb.CoparModel(data, 1, margins="student_t", copulas="student_t").fit("sequential")
    alike = fit._start(1, None, None, None).origin.spaced(1)
    twice = alike.select(np.zeros(2, int))
    for row in ([0.3, -0.5], [-3.0, -4.0]):
        found, full = (one.score(np.array([row]), 4096, 0.99, np.random.default_rng(1)) for one in (alike, twice))
        np.testing.assert_allclose(found[1], full[1], atol=0.002)
        np.testing.assert_allclose(found[..., -1], full[..., -1], atol=0.02)


@pytest.mark.parametrize("count", [1000, 1024])
def test_noise_is_more_even_than_independent_draws(count):
    noise = even_noise(count, 4, np.random.default_rng(2))
    grid = stats.norm.ppf((np.arange(count) + 0.5) / count)
    np.testing.assert_allclose(np.sort(noise, axis=0).T, [grid] * 4, atol=1e-12)
    assert np.abs(np.corrcoef(noise.T) - np.eye(4)).max() < 0.5 / np.sqrt(count)


def test_a_mixture_is_scored_as_the_mixture_of_its_normal_members(start, law):
    shift = np.array([1.5, -1.0, 0.5])  # of the margins' means, while the state keeps its probabilities
    thetas = start.thetas.copy()
    thetas[:, [0, 2, 4]] += shift
    mixture = Mixture(start.columns, [start, dataclasses.replace(start, thetas=thetas)], np.array([0.3, 0.7]))
    (means, covariances), actual = law, law[0] + [0.9, 0.2, -0.4]
    members = np.array([normal_forecasts(means + own, covariances, actual, 0.9) for own in (0, shift)])
    evidence = np.zeros(members.shape[:-1])
    evidence[:, 1, :, 1:] = members[:, 1, :, :-1, 5].cumsum(axis=-1)
    weights = special.softmax(np.log([0.3, 0.7])[:, None, None, None] + evidence, axis=0)
    found = mixture.score(actual, 8192, 0.9, np.random.default_rng(1))
    np.testing.assert_allclose(found[..., 0], (weights * members[..., 0]).sum(axis=0), atol=0.06)
    np.testing.assert_allclose(found[..., 5], special.logsumexp(members[..., 5], b=weights, axis=0), atol=0.06)
    sd = (members[..., 3] - members[..., 0]) / stats.norm.ppf(0.95)
    below = (weights * stats.norm.cdf(found[..., 2], members[..., 0], sd)).sum(axis=0)
    np.testing.assert_allclose(below, 0.05, atol=0.01)


@pytest.mark.parametrize("name", ["copar", *BASELINES])
def test_every_model_moves_on_and_simulates_what_it_scores(name):
    if name.startswith("auto"):
        pytest.importorskip("statsforecast")
    changes = var([[0.6, 0.2], [-0.1, 0.3]], 170, 2, 0.5)
    data = changes.assign(x=np.exp(0.05 * changes["x"].cumsum()))
    spec = cb.CoparModel(data, 1, margins="normal", copulas="gaussian", transform={"x": "log_diff"})._spec
    plan = Plan(spec, start=160, horizon=4, window=None, refit_every=10, draws=4096, prob=0.8, seed=0)
    model = Copar("map", {}) if name == "copar" else baselines_for(name, spec)[name]
    rng, rows = np.random.default_rng(0), data.to_numpy()
    fitted = model.fit(plan, plan.before(160))
    moved = fitted.extend(rows[160:162]).extend(rows[162:165])
    scored = moved.score(rows[165:169], 4096, 0.8, rng)[0]
    paths = moved.simulate(4, 20_000, rng)
    shares = (paths[..., None] < scored[..., 1:4]).mean(axis=0)
    np.testing.assert_allclose(shares, np.broadcast_to([0.5, 0.1, 0.9], shares.shape), atol=0.02)
    assert np.corrcoef(paths[:, 2:, 0].T)[0, 1] > 0.8  # whole paths: a level keeps its earlier steps
    assert not np.allclose(fitted.score(rows[165:169], 4096, 0.8, rng)[0], scored, rtol=0.01)
