import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import copar_bayes as cb
from copar_bayes.families.copulas import AUTO_COPULAS
from tests.oracles import peer_copula, peer_logp
from tests.simulated import copar

TRUTH = {
    (0, 0, 1): ("clayton_180", 1.2),
    (0, 1, 0): ("student_t", 0.5, 5.0),
    (0, 1, 1): ("gumbel_90", 1.4),
    (1, 1, 1): ("frank", 2.0),
}
NAMED = {("xy"[s], "xy"[t], lag): name for (s, t, lag), (name, *_) in TRUTH.items()} | {("y", "x", 1): "independence"}
DATA = copar(TRUTH, 300, seed=1)
DATA["y"] = stats.skewnorm.ppf(stats.norm.cdf(DATA["y"]), 3, 1, 2)
MARGINS = {"x": "normal", "y": "skew_normal"}


def model(data=DATA, **options):
    return cb.CoparModel(data, **{"margins": MARGINS, "copulas": NAMED} | options)


def peer_loglik(p):
    x, y = stats.norm(*p[:2]), stats.skewnorm(p[4], p[2], p[3])
    values = iter(p[5:])
    copulas = {key: (name, *(next(values) for _ in rest)) for key, (name, *rest) in TRUTH.items()}
    terms = peer_logp(np.column_stack([x.cdf(DATA["x"]), y.cdf(DATA["y"])]), copulas)
    return terms.sum() + x.logpdf(DATA["x"]).sum() + y.logpdf(DATA["y"]).sum()


def natural(fit):
    return np.r_[
        fit.margins[["mu", "sigma", "alpha"]].stack().dropna(),
        fit.copulas.loc[list(NAMED)[:4], ["theta", "nu"]].stack().dropna(),
    ]


def test_flat_map_and_ml_equal_an_independent_scipy_fit():
    start = [0, 1, 1, 2, 3, 1.2, 0.5, 5, 1.4, 2]
    bounds = [(-1, 1), (0.5, 2), (0, 2), (1, 3), (1, 9), (0.1, 5), (0, 0.9), (2.1, 40), (1, 4), (0.1, 9)]
    peer = optimize.minimize(lambda p: -peer_loglik(p), start, bounds=bounds, method="SLSQP", tol=1e-11)
    flat, ml = model(priors="flat").fit("map"), model().fit("ml")
    assert flat.loglik == pytest.approx(-peer.fun, abs=1e-6)
    np.testing.assert_allclose(natural(flat), peer.x, rtol=2e-3, atol=2e-4)
    np.testing.assert_allclose(natural(flat), natural(ml), rtol=1e-5, atol=1e-6)
    assert model().fit("map").loglik < ml.loglik
    assert model().fit("sequential").loglik < ml.loglik


def test_standard_errors_equal_the_peer_curvature():
    fit = model().fit("ml")
    expected = np.sqrt(np.diag(np.linalg.inv(-approx_hess(natural(fit), peer_loglik))))
    found = fit.summary(["mu", "sigma", "alpha", "theta", "nu"])["se"].to_numpy()
    np.testing.assert_allclose(found, expected[[0, 2, 1, 3, 4, 6, 5, 8, 9, 7]], rtol=2e-3)


def test_criteria_count_every_cell():
    fit = model().fit("ml")
    expected = -2 * fit.loglik + 10 * np.array([2, np.log(600), 2 * np.log(np.log(600))])
    np.testing.assert_allclose([fit.aic, fit.bic, fit.hqc], expected)


@pytest.mark.parametrize("truth", [("clayton", 2.0), ("joe_180", 3.0), ("student_t", -0.6, 3.0), ("frank", -5.0)])
def test_selection_agrees_with_the_peer(truth):
    data = copar({(0, 1, 0): truth}, 400, seed=2)
    found = cb.CoparModel(data, 0, margins="empirical").fit("sequential").copulas.iloc[0]
    u, peers = np.asfortranarray(data.rank() / 401), {}
    for name in AUTO_COPULAS:
        low, high = (getattr(peer_copula(name), f"parameters_{end}_bounds").ravel() for end in ("lower", "upper"))
        bounds = optimize.Bounds(low + 1e-3, high - 1e-3)
        best = optimize.direct(lambda p, name=name: peer_copula(name, p).aic(u), bounds, maxfun=60)
        peers[name] = optimize.minimize(lambda p, name=name: peer_copula(name, p).aic(u), best.x, bounds=bounds)
    assert found["family"] == min(peers, key=lambda name: peers[name].fun)
    best = peer_copula(found["family"], peers[found["family"]].x)
    assert [found["theta"], found["tau"]] == pytest.approx([best.parameters[0, 0], best.tau], rel=2e-3)


@pytest.mark.parametrize(
    ("name", "law"), [("student_t", stats.t(3)), ("skew_normal", stats.skewnorm(5)), ("gamma", stats.gamma(2))]
)
def test_a_margin_is_selected_and_fitted_as_scipy_does(name, law):
    y = law.rvs(1500, random_state=3)
    fit = cb.CoparModel(y, 0, margins=["lognormal" if name == "gamma" else "normal", name]).fit("sequential")
    estimates = law.dist.fit(y, *law.args, **({"floc": 0} if name == "gamma" else {}))
    assert fit.margins["family"].item() == name
    assert fit.loglik == pytest.approx(law.dist.logpdf(y, *estimates).sum(), abs=1e-4)


def test_the_independence_test_clears_only_absent_links():
    data = copar({(0, 0, 1): ("gumbel", 2.0)}, 400, seed=4)
    fit = cb.CoparModel(data, margins="normal", copulas={("y", "y", 1): "frank"}, independence_level=0.001).fit("ml")
    linked = fit.copulas.query("family != 'independence'")
    assert list(linked.index) == [("x", "x", 1), ("y", "y", 1)]


@pytest.mark.parametrize("method", ["sequential", "ml", "map"])
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 1e9), (1e-6, 0.0)])
def test_units_do_not_change_the_copulas(method, scale, shift):
    one, two = (cb.CoparModel(data).fit(method).copulas for data in (DATA, DATA * scale + shift))
    assert list(one["family"]) == list(two["family"])
    np.testing.assert_allclose(one["tau"], two["tau"], atol=1e-5)


def test_an_empirical_margin_sees_only_ranks():
    one, two = (model(data, margins="empirical").fit("ml").copulas["tau"] for data in (DATA, np.exp(DATA)))
    np.testing.assert_allclose(one, two, atol=1e-6)


def test_an_optimiser_at_its_limit_warns():
    with pytest.warns(cb.ConvergenceWarning, match="limit of iterations"):
        fit = model().fit("ml", maxiter=1)
    assert not fit.converged
    assert "did not converge" in repr(fit)


def test_an_outlier_of_fifty_deviations_is_fitted():
    data = DATA.copy()
    data.iloc[150, 0] = 50.0
    fit = cb.CoparModel(data, margins="normal").fit("ml")
    assert fit.converged
    assert np.isfinite(fit.residuals().to_numpy()).all()
