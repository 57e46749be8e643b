"""Margins of counts in a user's own PyMC model."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import copar_bayes as cb

Y = np.array([[0.0], [1], [3], [0], [2], [4]])
LINK = {(0, 0, 1): cb.copulas.Gaussian(0.6)}


@pytest.mark.parametrize(
    ("margin", "peer"),
    [(cb.margins.Poisson(2.5), stats.poisson(2.5)), (cb.margins.NegativeBinomial(3, 2), stats.nbinom(2, 0.4))],
)
def test_the_public_classes_are_scipys(margin, peer):
    y, q = np.array([-1, -0.5, 0, 1, 1.5, 30, np.inf]), np.array([0.01, 0.5, 0.999, 1])
    np.testing.assert_allclose(margin.logpdf(y[:-1]).eval(), peer.logpmf(y[:-1]))
    np.testing.assert_allclose(margin.logcdf(y).eval(), peer.logcdf(y), atol=1e-14)
    np.testing.assert_allclose(margin.logsf(y).eval(), peer.logsf(y), atol=1e-14)
    np.testing.assert_array_equal(margin.ppf([0, *q]).eval(), [0, *peer.ppf(q)])


def model_with_covariate():
    with pm.Model() as model:
        mean = pm.math.exp(pm.Normal("slope") * pm.Data("x", np.linspace(0, 1, len(Y))))
        cb.COPAR("y", [cb.margins.Poisson(mean)], LINK, observed=Y)
    return model


def latent(scores, mu):
    return stats.norm.ppf(stats.poisson.cdf(Y[:, 0] - 1, mu) + stats.norm.cdf(scores) * stats.poisson.pmf(Y[:, 0], mu))


def test_the_log_probability_given_the_positions():
    model, scores, mu = model_with_covariate(), np.linspace(-1, 2, 6), np.exp(np.linspace(0, 0.7, 6))
    z = latent(scores, mu)
    copulas = stats.norm.logpdf(z[1:], 0.6 * z[:-1], 0.8) - stats.norm.logpdf(z[1:])
    point = {"slope": 0.7, "y_position_score": scores[:, None]}
    found = model.compile_logp([model["y"]], sum=False)(point)[0]
    np.testing.assert_allclose(found, stats.poisson.logpmf(Y[:, 0], mu) + np.r_[0, copulas])
    assert np.all(model.compile_dlogp()(point) != 0)


def test_a_forecast_starts_from_the_sampled_positions():
    model, scores = model_with_covariate(), np.linspace(-1, 2, 6)
    point = {"slope": 0.7, "y_position_score": scores[:, None]}
    options = {"model": model, "future": {"x": 1.0}, "random_seed": 1, "progressbar": False}
    draws = cb.forecast("y", point, 1, draws=20_000, **options).draws.values.ravel()
    counts, last = np.arange(8), latent(scores, np.exp(np.linspace(0, 0.7, 6)))[-1]
    wanted = stats.norm.cdf(stats.norm.ppf(stats.poisson.cdf(counts, np.exp(0.7))), 0.6 * last, 0.8)
    np.testing.assert_allclose((draws[:, None] <= counts).mean(axis=0), wanted, atol=0.015)
    with pytest.raises(ValueError, match="cannot start from other rows"):
        cb.forecast("y", point, 1, history=Y[::-1], **options)


def test_an_unnamed_distribution_draws_counts_and_has_a_density_only_without_links():
    linked = cb.COPAR.dist([cb.margins.Poisson(2)], LINK, shape=(2000, 1))
    y = pm.draw(linked, random_seed=1)[:, 0]
    assert (y % 1 == 0).all() and abs(y.mean() - 2) < 0.2 and np.corrcoef(y[1:], y[:-1])[0, 1] > 0.5
    with pytest.raises(NotImplementedError, match="needs a latent position"):
        pm.logp(linked, y[:, None])
    np.testing.assert_allclose(
        pm.logp(cb.COPAR.dist([cb.margins.Poisson(2)]), Y).eval(), stats.poisson.logpmf(Y[:, 0], 2)
    )


def test_a_fraction_is_named_and_pymcs_own_poisson_is_redirected():
    with pm.Model(), pytest.raises(ValueError, match="is 0.5 at row 0.*whole number"):
        cb.COPAR("y", [cb.margins.Poisson(2)], LINK, observed=Y + 0.5)
    with pytest.raises(TypeError, match="built-in Poisson"):
        cb.COPAR.dist([pm.Poisson.dist(2)])
