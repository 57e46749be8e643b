"""Users' own models from end to end, under NUTS."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import optimize, special, stats

import copar_bayes as cb
from copar_bayes._utils import compat
from tests.numerics import error
from tests.pymc_layer.users import Logistic, MyGaussian

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 150, "tune": 100, "chains": 1, "nuts_sampler": "pymc", "compute_convergence_checks": False, **QUIET}

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, from the unused side of a switch


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def _autoregression(rho, seed):
    z = np.random.default_rng(seed).normal(size=len(rho))
    for t in range(1, len(rho)):
        z[t] = rho[t] * z[t - 1] + np.sqrt(1 - rho[t] ** 2) * z[t]
    return z


def test_a_time_varying_tau_is_recovered():
    x = np.sin(np.arange(600) / 15)
    truth = np.tanh(0.2 + 0.6 * x)
    z = _autoregression(np.sin(np.pi / 2 * truth), 0)
    with pm.Model():
        tau = pm.Deterministic("tau", pm.math.tanh(pm.Normal("a") + pm.Normal("b") * pm.Data("x", x)))
        y = cb.COPAR("y", [cb.margins.Normal()], {(0, 0, 1): cb.copulas.Gaussian.from_tau(tau)}, observed=z[:, None])
        idata = pm.sample(**SHORT)
    posterior = compat.group(idata, "posterior")
    for name, want in {"a": 0.2, "b": 0.6}.items():
        assert abs(posterior[name].mean() - want) < 3 * posterior[name].std() < 0.15
    assert error(posterior["tau"].mean(("chain", "draw")), truth) < 0.1
    rho = np.sin(np.pi / 2 * np.tanh(posterior["a"] + posterior["b"])).mean().item()
    paths = cb.forecast(y, idata, 1, future={"x": 1.0}, **QUIET).draws
    assert error([paths.mean(), paths.std()], [rho * z[-1], np.sqrt(1 - rho**2)]) < 0.03


def test_users_families_are_sampled_predicted_and_forecast():
    values = 1 + special.logit(special.ndtr(_autoregression(np.full(120, 0.6), 1)))

    def loss(point):
        z = special.ndtri(special.expit(values - point[0]))
        link = stats.norm.logpdf(z[1:], point[1] * z[:-1], np.sqrt(1 - point[1] ** 2)) - stats.norm.logpdf(z[1:])
        return -link.sum() - stats.logistic.logpdf(values, point[0]).sum() - stats.norm.logpdf(point[0], 0, 5)

    with pm.Model():
        margin = Logistic(pm.Normal("mu", 0, 5), 1.0)
        y = cb.COPAR("y", [margin], {(0, 0, 1): MyGaussian(pm.Uniform("rho", -1, 1))}, observed=values[:, None])
        idata = pm.sample(**SHORT)
        again = pm.sample_posterior_predictive(idata.isel(draw=slice(0, None, 15)), **QUIET)
        prior = pm.sample_prior_predictive(3, random_seed=1)
    posterior = compat.group(idata, "posterior")
    mode = optimize.minimize(loss, [1, 0.5], bounds=[(None, None), (0, 0.9)]).x
    for name, want in zip(("mu", "rho"), mode, strict=True):
        assert abs(posterior[name].mean() - want) < 0.5 * posterior[name].std()
    series = compat.group(again, "posterior_predictive")["y"].to_numpy()[0, ..., 0]
    assert abs(np.corrcoef(series[:, 1:].ravel(), series[:, :-1].ravel())[0, 1] - mode[1]) < 0.12
    assert np.isfinite(compat.group(prior, "prior_predictive")["y"]).sum() == 3 * 120
    mu, rho = (posterior[name].to_numpy().ravel() for name in ("mu", "rho"))
    centre = rho * special.ndtri(special.expit(values[-1] - mu))

    def cdf(points):
        return stats.norm.cdf(special.ndtri(special.expit(points[:, None] - mu)), centre, np.sqrt(1 - rho**2)).mean(1)

    assert stats.kstest(cb.forecast(y, idata, 1, **QUIET).draws.to_numpy().ravel(), cdf).pvalue > 1e-3
