"""Following the remedy in a message of the estimators gives a good result."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes._utils.parallel import run_all
from tests.simulated import copar

DATA = copar({(0, 0, 1): ("gaussian", 0.5), (0, 1, 0): ("gaussian", 0.4)}, 100, seed=1)
X = DATA[["x"]]
PLAIN = {"margins": "normal", "copulas": "gaussian"}
SEEDED = {"random_seed": 1, "progressbar": False}


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def test_more_draws_and_tune():
    model = cb.CoparModel(X, **PLAIN)
    with pytest.warns(cb.ConvergenceWarning, match="Try more draws and tune"):
        model.fit(draws=20, tune=20, **SEEDED)
    assert model.fit(draws=1000, tune=300, **SEEDED).converged


def test_a_higher_target_accept():
    model = cb.CoparModel(X, **PLAIN)
    with pytest.warns(cb.ConvergenceWarning, match="diverged. Try .*target_accept=0.995"):
        model.fit(target_accept=0.05, **SEEDED)
    assert model.fit(target_accept=0.995, **SEEDED).converged


def test_a_model_with_nothing_to_sample():
    model = cb.CoparModel(X, 0, margins="empirical")
    with pytest.raises(ValueError, match='Use method="sequential", or add a lag'):
        model.fit()
    draws = model.fit("sequential").forecast(1, random_seed=1).draws
    assert float(draws.median()) == pytest.approx(X["x"].median(), abs=0.1)
    assert cb.CoparModel(X, 1, margins="empirical", copulas="gaussian").fit(**SEEDED).converged


def test_a_higher_maxiter():
    model = cb.CoparModel(DATA, **PLAIN)
    with pytest.warns(cb.ConvergenceWarning, match="Raise maxiter"):
        short = model.fit("ml", maxiter=1)
    assert model.fit("ml", maxiter=100).loglik > short.loglik


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.DataWarning")
def test_leaving_out_a_series_that_another_determines():
    twins = X.assign(y=X["x"] + 1e-3 * DATA["y"])
    with pytest.warns(cb.ConvergenceWarning, match="Leave one of them out"):
        cb.CoparModel(twins, 0, **PLAIN).fit("ml")
    assert cb.CoparModel(twins[["x"]], 0, **PLAIN).fit("ml").converged


def test_a_prior_made_with_dist():
    with pm.Model(), pytest.raises(TypeError, match=r"made with .dist\(\), such as pm.Laplace.dist\(0, 1\)"):
        cb.CoparModel(X, priors={"centre": pm.Laplace}, **PLAIN)
    y = X["x"].to_numpy() + 5
    fit = cb.CoparModel(y, 0, margins="normal", priors={"centre": pm.Laplace.dist(0, 1), "spread": "flat"}).fit("map")
    mu, sigma = fit.margins.iloc[0][["mu", "sigma"]]
    assert mu == pytest.approx(y.mean() - sigma**2 / len(y), abs=1e-5)


def test_a_model_of_ones_own_for_a_prior_with_unknowns():
    with pytest.raises(ValueError, match="write a PyMC model around copar_bayes.COPAR"):
        cb.CoparModel(X, priors={"centre": pm.Normal.dist(pm.Normal.dist())})
    with pm.Model() as model:
        cb.COPAR("y", [cb.margins.Normal(pm.Normal("mu", pm.Normal("mean")), 1)], {}, observed=X)
    want = stats.norm.logpdf([0.2, 0.3, *(X["x"] - 0.5)]).sum()
    assert model.compile_logp()({"mean": 0.2, "mu": 0.5}) == pytest.approx(want, abs=1e-4)


def test_a_custom_distribution_with_a_logcdf():
    def logp(value):
        return -value - 2 * pt.softplus(-value)

    with pytest.raises(ValueError, match="pm.CustomDist with logp and logcdf"):
        cb.CoparModel(X, margins=pm.CustomDist.dist(logp=logp))
    margin = pm.CustomDist.dist(logp=logp, logcdf=lambda value, **kwargs: -pt.softplus(-value))
    fit = cb.CoparModel(X, 0, margins=margin).fit("sequential")
    assert fit.loglik == pytest.approx(stats.logistic.logpdf(X).sum())


def test_a_fixed_length_for_a_margins_parameter():
    means = pt.dvector()
    with pytest.raises(ValueError, match="pt.specify_shape"):
        cb.COPAR.dist([pm.NormalMixture.dist([0.5, 0.5], mu=means, sigma=1)], {})
    dist = cb.COPAR.dist([pm.NormalMixture.dist([0.5, 0.5], mu=pt.specify_shape(means, 2), sigma=1)], {})
    want = np.log(stats.norm.pdf(X.to_numpy(), [0, 1]).mean(axis=1)).sum()
    assert pm.logp(dist, X.to_numpy()).sum().eval({means: [0, 1]}) == pytest.approx(want, abs=1e-4)


def test_an_executor():
    options = {"description": "", "progressbar": False}
    with pytest.raises(TypeError, match="must be a concurrent.futures.Executor"):
        run_all(abs, [(-1,)], executor=2, **options)
    with ThreadPoolExecutor(2) as executor:
        assert run_all(abs, [(-1,)], executor=executor, **options)[0].value == 1
