import numpy as np
import pymc as pm
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import copar_bayes as cb
from copar_bayes._utils import compat
from copar_bayes.inference.reparameterisation.geometry import reparameterise
from copar_bayes.inference.reparameterisation.ridges import bend, follow, straighten
from tests.oracles import peer_logp
from tests.simulated import QUICK, copar

DATA = copar({(0, 0, 1): ("clayton", 1.5), (0, 1, 0): ("gumbel", 1.5)}, 80, seed=1)
short_run = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit():
    return cb.CoparModel(DATA, margins="skew_normal").fit(random_seed=1)


def test_a_default_fit_converges(fit):
    table = fit.summary()
    assert fit.converged
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400


def test_idata_is_labelled(fit):
    posterior, terms = (compat.group(fit.idata, name) for name in ("posterior", "log_likelihood"))
    assert terms["y"].sizes == {"chain": 4, "draw": 1000, "time": 80}
    assert posterior["tau"].sel(pair="x -> y, lag 0").mean() == pytest.approx(fit.copulas.loc[("x", "y", 0), "tau"])
    assert posterior["alpha"].sel(series="y").mean() == pytest.approx(fit.margins.loc["y", "alpha"])
    assert compat.group(fit.idata, "sample_stats")["diverging"].shape == (4, 1000)
    np.testing.assert_array_equal(compat.group(fit.idata, "observed_data")["y"], DATA)


def test_the_posterior_equals_quadrature():
    """Three unknowns on a grid, with the documented default priors and the peer's likelihood."""
    y = DATA["x"].to_numpy()[:30]
    grid = np.meshgrid(np.linspace(-3, 3.5, 36), np.linspace(0.3, 3.5, 33), np.linspace(0.01, 0.9, 24), indexing="ij")
    mu, sigma, tau = (axis.ravel() for axis in grid)
    u = stats.norm.cdf(y[:, None], mu, sigma)
    log = stats.norm.logpdf(y[:, None], mu, sigma).sum(axis=0) + stats.norm.logpdf(tau, 0, 0.5)
    log += stats.norm.logpdf(mu, y.mean(), 2 * y.std()) + stats.lognorm.logpdf(sigma, 1, scale=y.std())
    for value in np.unique(tau):
        joined = u[:, tau == value].T.reshape(-1, 1)
        terms = peer_logp(joined, {(0, 0, 1): ("clayton", 2 * value / (1 - value))})
        log[tau == value] += terms.reshape(-1, 30)[:, 1:].sum(axis=1)
    weights = np.exp(log - log.max())
    mean = np.average([mu, sigma, tau], axis=1, weights=weights)
    sd = np.sqrt(np.average((np.array([mu, sigma, tau]).T - mean) ** 2, axis=0, weights=weights))
    table = cb.CoparModel(y, margins="normal", copulas="clayton").fit(random_seed=2, draws=2500).summary()
    np.testing.assert_array_less(np.abs(table["mean"] - mean) / sd, 4 / np.sqrt(table["ess_bulk"]))
    np.testing.assert_allclose(table["sd"], sd, rtol=0.08)


def banana(x):
    across = x[1] - 0.4 * x[0] ** 2
    return -0.5 * (x[0] ** 2 + across**2 + x[2] ** 2), np.array([0.8 * x[0] * across - x[0], -across, -x[2]])


def test_a_bent_ridge_is_found_and_straightened():
    along = np.eye(3)[0]
    assert bend(banana, along) > 2 > bend(lambda x: (-0.5 * x @ x, -x), along)
    ridge, points = straighten(banana, along), np.random.default_rng(3).normal(size=(200, 3))
    misfits = []
    for z in points:
        point, log_determinant, _ = follow(z, *ridge, np.empty((3, 3)))
        misfits.append(banana(point)[0] + log_determinant + z @ z / 2)
    assert np.std(misfits) < 0.2 < np.std([banana(z)[0] + z @ z / 2 for z in points])


def test_a_later_ridge_leaves_the_held_coordinates_alone():
    def with_a_held_one(x):
        value, gradient = banana(x[1:])
        return value + 3 * x[0] - 0.5 * x[0] ** 2, np.r_[3 - x[0], gradient]

    assert bend(with_a_held_one, np.eye(4)[3], [0]) < 0.1 < bend(with_a_held_one, np.eye(4)[3])
    ridge, jacobian = straighten(with_a_held_one, np.array([1.0, 1, 0, 0]), [0]), np.empty((4, 4))
    for z in np.random.default_rng(5).normal(size=(10, 4)) * [5, 1, 1, 1]:  # on and off the grid
        slopes = approx_fprime(z, lambda z: follow(z, *ridge, jacobian)[0], 1e-5, centered=True)
        point, log_determinant, _ = follow(z, *ridge, jacobian)
        assert point[0] == pytest.approx(z[-1])
        assert log_determinant == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)
        np.testing.assert_allclose(jacobian, slopes, atol=1e-6)


@pytest.mark.parametrize("case", ["three ridges", "a custom prior", "cells that are only scaled"])
def test_the_change_of_variables_is_exact(case, monkeypatch):
    data, options, ridges = DATA.copy(), {}, 0
    if case == "three ridges":
        data["z"], ridges = np.random.default_rng(0).gamma(3, size=len(data)), 3
        monkeypatch.setattr("copar_bayes.inference.reparameterisation.geometry._BENT", 0.0)
        monkeypatch.setattr("copar_bayes.inference.reparameterisation.geometry._SHARPLY_BENT", np.inf)
    elif case == "a custom prior":
        options, ridges = {"priors": {"spread": pm.Gamma.dist(3, 2)}}, 1
    else:
        data.iloc[[5, 20, 21], 0], options = np.nan, {"missing": "impute"}
        monkeypatch.setattr("copar_bayes.inference.reparameterisation.geometry._MOST_DENSE", 5)
    problem = cb.CoparModel(data, margins="hyperbolic", copulas=["clayton", "student_t"], **options)._problem()
    geometry, space = reparameterise(problem.density, problem.start)[0], problem.density.space
    geometry = geometry.refined(np.random.default_rng(3).normal(size=(60, len(space))))
    assert len(geometry.ridges) >= ridges
    assert len(geometry.root) == problem.vine.size
    offsets = []
    for z in np.random.default_rng(4).normal(size=(6, len(space))) * np.c_[[1] * 5 + [0.3]]:
        # Off the ridge's grid too, except where that presses a coordinate too close to its bound for differences.
        z[0] = 5.3 if len(offsets) == 5 and ridges < 3 else z[0]
        value, gradient = geometry(z)
        numerical = approx_fprime(z, lambda z: geometry(z)[0], 1e-5, centered=True)
        np.testing.assert_allclose(gradient, numerical.ravel(), rtol=1e-4, atol=1e-4)
        slopes = approx_fprime(z, lambda z: space.standardise(geometry.coordinates(z)), 1e-5, centered=True)
        plain = problem.density(space.standardise(geometry.coordinates(z)), "nuts")[0]
        offsets.append(value - plain - np.linalg.slogdet(slopes)[1])
    assert np.ptp(offsets) < 1e-4


def test_too_few_draws_warn_with_a_remedy():
    with pytest.warns(cb.ConvergenceWarning, match="bulk ESS is .* Try more draws"):
        fit = cb.CoparModel(DATA, margins="normal").fit(draws=20, tune=20, random_seed=5)
    assert not fit.converged


@short_run
def test_a_seed_repeats_on_any_number_of_cores_and_fits_are_independent():
    model = cb.CoparModel(DATA, margins="normal")
    first = model.fit(random_seed=6, **QUICK)
    before = first.summary()
    assert model.fit(random_seed=6, **QUICK | {"cores": 2}).summary().equals(before)
    assert not model.fit(random_seed=7, **QUICK).summary().equals(before)
    assert first.summary().equals(before)


@short_run
def test_an_overridden_prior_is_followed():
    priors = {"tau": "flat", "tau[x -> x, lag 1]": pm.Uniform.dist(0.05, 0.1), "centre": pm.Normal.dist(1, 0.001)}
    table = cb.CoparModel(DATA, margins="normal", priors=priors).fit(random_seed=8, **QUICK).summary(prob=0.999)
    assert 0.05 < table.loc["tau[x -> x, lag 1]", "lower"] < table.loc["tau[x -> x, lag 1]", "upper"] < 0.1
    np.testing.assert_allclose(table.loc[["centre[x]", "centre[y]"], "mean"], 1, atol=0.001)


def test_a_forecast_mixes_over_the_posterior():
    """Its one-step cdf is the mean of each draw's, here in closed form."""
    history = DATA[:20].assign(x=np.r_[DATA["x"][:19], -1.5])
    model = cb.CoparModel(DATA[["x"]], margins="normal", copulas="clayton")
    alone = model.fit(random_seed=9)
    posterior = compat.group(alone.idata, "posterior")
    mu, sigma, theta = (posterior[name].to_numpy().ravel() for name in ("mu", "sigma", "theta"))
    draws = alone.forecast(1, history=history, draws=40_000, random_seed=9).draws.to_numpy().ravel()
    for level in (0.025, 0.5, 0.975):
        u, v = stats.norm.cdf(-1.5, mu, sigma), stats.norm.cdf(np.quantile(draws, level), mu, sigma)
        cdf = (1 + u**theta * (v**-theta - 1)) ** (-1 - 1 / theta)
        assert cdf.mean() == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 40_000))
