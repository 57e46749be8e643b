from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy import signal, stats
from statsmodels.tools.numdiff import approx_fprime

import copar_bayes as cb
from copar_bayes._utils import compat
from copar_bayes.inference import methods, nuts, sampling, split_hmc
from copar_bayes.inference.draws import Draws, Settings
from copar_bayes.inference.reparameterisation.geometry import reparameterise
from copar_bayes.inference.reparameterisation.refinement import learn, refine, refine_adjoint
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


@pytest.mark.parametrize("seed", range(3))
def test_a_level_has_a_ridge_where_an_autoregression_alone_would_do(seed):
    shocks, noise = np.random.default_rng(seed).normal(size=(2, 1000))
    autoregression = signal.lfilter([1], [1, -0.7], shocks)
    noisy_walk = 0.3 * shocks.cumsum() + noise
    for y, ridges in [(autoregression, 1), (noisy_walk, 0)]:
        problem = cb.CoparModel(y, margins="normal", copulas="gaussian", dynamic="level")._problem()
        assert len(reparameterise(problem.density, problem.start).ridges) == ridges


@pytest.mark.parametrize("case", ["three ridges", "a custom prior", "a moving level", "cells that are only scaled"])
def test_the_change_of_variables_is_exact(case, monkeypatch):
    data, options, ridges = DATA.copy(), {}, 0
    if case == "three ridges":
        data["z"], ridges = np.random.default_rng(0).gamma(3, size=len(data)), 3
        monkeypatch.setattr("copar_bayes.inference.reparameterisation.geometry._BENT", 0.0)
    elif case == "a custom prior":
        options, ridges = {"priors": {"spread": pm.Gamma.dist(3, 2)}}, 1
    elif case == "a moving level":
        options = {"dynamic": "level"}
    else:
        data.iloc[[5, 20, 21], 0], options = np.nan, {"missing": "impute"}
        monkeypatch.setattr("copar_bayes.inference.reparameterisation.geometry._MOST_DENSE", 5)
    problem = cb.CoparModel(data, margins="hyperbolic", copulas=["clayton", "student_t"], **options)._problem()
    geometry, space = reparameterise(problem.density, problem.start), problem.density.space
    near = np.random.default_rng(2).normal(0, 0.5, size=(3, len(space)))
    np.testing.assert_allclose(geometry.whitened(np.array([geometry.coordinates(z) for z in near])), near, atol=1e-2)
    geometry = geometry.refined(np.random.default_rng(3).normal(size=(60, len(space))))
    assert len(geometry.ridges) >= ridges
    assert len(geometry.root) == problem.process.size
    offsets = []
    for z in np.random.default_rng(4).normal(size=(6, len(space))) * np.c_[[1] * 5 + [0.3]]:
        # Off the ridge's grid too, except where that presses a coordinate too close to its bound for differences.
        z[0] = 5.3 if len(offsets) == 5 and ridges < 3 else z[0]
        value, gradient = geometry(z)
        numerical = approx_fprime(z, lambda z: geometry(z)[0], 1e-5, centered=True)
        np.testing.assert_allclose(gradient, numerical.ravel(), rtol=1e-4, atol=1e-4)
        slopes = approx_fprime(z, lambda z: space.standardise(geometry.coordinates(z)), 1e-3, centered=True)
        plain = problem.density(space.standardise(geometry.coordinates(z)), "nuts")[0]
        offsets.append(value - plain - np.linalg.slogdet(slopes)[1])
    assert np.ptp(offsets) < 1e-4


def skewed_funnel(x):
    """Draws of x[0] are Gumbel, x[1] is normal about 1, and x[2] is normal with a width that grows with x[1]."""
    width = np.exp(0.4 * (x[1] - 1))
    value = -x[0] - np.exp(-x[0]) - 0.5 * (x[1] - 1) ** 2 - 0.5 * (x[2] / width) ** 2 - np.log(width)
    return value, np.array([np.exp(-x[0]) - 1, 1 - x[1] + 0.4 * ((x[2] / width) ** 2 - 1), -x[2] / width**2])


def test_a_skew_and_a_funnel_are_learnt_and_their_map_is_exact():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 400))
    draws = np.c_[rng.gumbel(size=400), 1 + first, second * np.exp(0.4 * first)]
    found = learn(draws, np.array([skewed_funnel(x)[1] for x in draws]))

    def refined(z):
        point, log_determinant, tape = refine(z, found)
        value, gradient = skewed_funnel(point)
        return value + log_determinant, refine_adjoint(gradient, found, tape)

    points = rng.normal(size=(200, 3))
    normals = np.c_[np.ones(200), points, points**2]  # the warps and funnels need not mend a mean or a scale
    before_linear = np.linalg.solve(found[-3:], (points - found[-4]).T).T.copy()
    logs = np.array(
        [[refined(u)[0], skewed_funnel(z + draws.mean(axis=0))[0]] for u, z in zip(before_linear, points, strict=True)]
    )
    misfits = np.std(logs - normals @ np.linalg.lstsq(normals, logs)[0], axis=0)
    assert misfits[0] < 0.1 < 0.5 < misfits[1]
    slopes = np.linalg.lstsq(points, [refined(z)[1] for z in points])[0]
    np.testing.assert_allclose(slopes, -np.eye(3), atol=0.15)  # as for a standard normal
    for z in 2 * points[:5]:
        np.testing.assert_allclose(refined(z)[1], approx_fprime(z, lambda z: refined(z)[0], centered=True), atol=1e-6)
        volume = np.linalg.det(approx_fprime(z, lambda z: refine(z, found)[0], centered=True))
        assert np.exp(refine(z, found)[1]) * np.linalg.det(found[-3:]) == pytest.approx(volume)


def test_split_hmc_follows_a_standard_normal_without_error():
    found = split_hmc.run(
        lambda z: (-z @ z / 2, -z), 30, Settings(200, 60, 2, 1, 0.85), "", np.random.default_rng(0), False
    )
    assert np.abs(found.stats["energy_error"]).max() < 1e-10
    assert found.stats["n_steps"].mean() < 2
    assert stats.kstest(found.values[:, ::5].ravel(), "norm").pvalue > 0.001


def test_split_hmc_is_exact_for_a_density_that_is_far_from_normal():
    found = split_hmc.run(skewed_funnel, 3, Settings(4000, 100, 4, 2, 0.85), "", np.random.default_rng(0), False)
    x = found.values[:, ::20].reshape(-1, 3)
    for values, law in (x[:, 0], "gumbel_r"), (x[:, 1] - 1, "norm"), (x[:, 2] * np.exp(0.4 - 0.4 * x[:, 1]), "norm"):
        assert stats.kstest(values, law).pvalue > 0.001
    assert found.stats["acceptance_rate"].mean() == pytest.approx(0.85, abs=0.05)
    assert found.stats["lp"][1, 7] == skewed_funnel(found.values[1, 7])[0]


def test_split_hmc_counts_a_step_out_of_the_support_as_divergent():
    def truncated(z):
        return (-z @ z / 2 if z[0] > -0.5 else -np.inf), -z

    found = split_hmc.run(truncated, 2, Settings(200, 30, 4, 1, 0.85), "", np.random.default_rng(0), False)
    assert (found.values[..., 0] > -0.5).all()
    assert found.stats["diverging"].mean() > 0.2


def titles_of_runs(monkeypatch):
    """Fills with the title of each run by split HMC."""
    titles, run = [], split_hmc.run
    monkeypatch.setattr(split_hmc, "run", lambda *given: titles.append(given[3]) or run(*given))
    return titles


@short_run
@pytest.mark.parametrize(
    ("options", "by_nuts"),
    [({}, False), ({"target_accept": 0.9}, True), ({"max_treedepth": 8}, True), ({"tune": 50}, True)],
)
def test_nuts_samples_if_its_settings_are_given_or_there_is_no_pilot(monkeypatch, fit, options, by_nuts):
    by_split_hmc = titles_of_runs(monkeypatch)
    other = cb.CoparModel(DATA, 0, margins="normal", copulas="gaussian").fit(draws=50, random_seed=1, **options)
    assert ("Sampling" not in by_split_hmc) == by_nuts
    found, usual = (compat.group(one.idata, "sample_stats") for one in (other, fit))
    assert {name: one.dtype.kind in "iu" for name, one in found.items()} == {
        name: one.dtype.kind in "iu" for name, one in usual.items()
    }


def test_earlier_draws_replace_the_pilot_run(monkeypatch):
    problem = cb.CoparModel(DATA, 0, margins="normal", copulas="clayton")._problem()
    first = methods.estimate(problem, "nuts", random_seed=1, draws=500)
    geometry = reparameterise(problem.density, problem.start)
    np.testing.assert_allclose([geometry.coordinates(z) for z in geometry.whitened(first.draws[:20])], first.draws[:20])
    titles = titles_of_runs(monkeypatch)
    second = methods.estimate(problem, "nuts", random_seed=2, draws=500, earlier=first.draws)
    assert titles == ["Sampling"]
    np.testing.assert_array_less(np.abs(second.draws.mean(0) - first.draws.mean(0)), 0.15 * first.draws.std(0))


@pytest.mark.parametrize(
    ("faults", "targets", "kept"),
    [
        ([None], [0.85], {0}),
        (["diverges", None], [0.85, 0.97], {1}),
        (["diverges"] * 3, [0.85, 0.97, 0.994], {2}),
        (["stuck", None, None], [0.85] * 3, {0, 1, 2}),
        (["slow", None], [0.85] * 2, {0, 1}),
    ],
)
def test_a_diverging_run_is_replaced_and_a_slow_one_is_kept_and_continued(faults, targets, kept):
    rng, asked = np.random.default_rng(0), []
    posterior = SimpleNamespace(
        coordinates=lambda z: z, refined=lambda draws: posterior, density=SimpleNamespace(kept=1)
    )

    def run_with(sampler, _, settings, title):
        assert sampler is (nuts if len(asked) == 2 else split_hmc)
        fault, values = faults[len(asked)], rng.normal(size=(4, 1000, 1))
        values[0] += 3 * (fault == "stuck")
        if fault == "slow":  # every half of a chain repeats the same few values, so R-hat sees nothing
            values[:] = np.tile(np.repeat(values[0, :25, 0], 20), 2)[:, None]
        stats = {"diverging": np.full((4, 1000), fault == "diverges"), "run": np.full((4, 1000), len(asked))}
        asked.append(settings.target_accept)
        return Draws(values, stats)

    found = sampling._until_converged(split_hmc, posterior, Settings(target_accept=0.85), run_with)
    assert asked == pytest.approx(targets)
    assert found.values.shape == (4, 1000, 1)
    assert set(found.stats["run"].ravel()) == kept


def test_a_start_outside_the_priors_support_does_not_hold_the_chains_at_its_edge():
    y = stats.skewnorm.rvs(-2, size=60, random_state=0)
    model = cb.CoparModel(y, 0, margins="skew_normal", priors={"skewness": pm.Beta.dist(4, 3)})
    found, mode = (model.fit(method, random_seed=1).summary("skewness").iloc[0] for method in ("nuts", "map"))
    assert abs(found["mean"] - mode["estimate"]) < found["sd"]
    assert "Beta(4, 3)" in repr(model._problem().parameters)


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
