"""Models with a few links at long lags, in which every other pair is independent."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.data.checks import rows_needed
from copar_bayes.vine.pairs import Pair, pairs, reach, walk
from tests.fits import MU, SIGMA, assert_law, exact_law
from tests.oracles import gaussian_correlation, peer_logp
from tests.process.models import MARGINS, assemble, peer_margins, simulate

QUIET = {"progressbar": False}
MIXED = {
    (0, 1, 0): ("clayton", 1.0),
    (0, 0, 1): ("gumbel", 1.4),
    (0, 0, 24): ("frank", 3.0),
    (0, 2, 25): ("gumbel_90", 1.3),
    (1, 0, 7): ("clayton_180", 0.6),
    (1, 1, 24): ("gaussian", 0.5),
    (1, 1, 120): ("student_t", 0.4, 5.0),
    (2, 1, 2): ("joe", 1.3),
    (2, 2, 119): ("frank", -2.0),
}
PARTIAL = {(0, 1, 0): 0.4, (0, 0, 1): 0.5, (0, 0, 24): 0.5, (1, 0, 25): -0.3, (1, 1, 2): 0.3, (1, 1, 110): 0.6}


def gaussian_data(rows):
    process, theta = assemble(
        [("normal", MU[j], SIGMA[j]) for j in range(2)], {key: ("gaussian", rho) for key, rho in PARTIAL.items()}
    )
    return pd.DataFrame(simulate(process, theta, rows)[0].values[0], columns=["a", "b"])


def sparse_model(data, links, **options):
    """Gaussian links by position, asked for as a user would: with every other pair named as independent."""
    order, names = max(lag for *_, lag in links), data.columns
    every = pairs(len(names), range(order + 1))
    copulas = {(names[s], names[t], k): "gaussian" if (s, t, k) in links else "independence" for s, t, k in every}
    return cb.CoparModel(data, order, margins="normal", copulas=copulas, **options)


@pytest.fixture(scope="module")
def fit():
    return sparse_model(gaussian_data(400), PARTIAL).fit("ml", **QUIET)


def estimates(fit):
    """The partial correlations, means and standard deviations of a Gaussian fit."""
    partial = {("ab".index(s), "ab".index(t), lag): rho for (s, t, lag), rho in fit.copulas["theta"].items()}
    return partial, fit.margins["mu"].to_numpy(), fit.margins["sigma"].to_numpy()


def test_a_walk_visits_the_given_pairs_once_and_in_order():
    visited = []

    def visit(pair, a, b):
        visited.append((pair, len(a)))
        return np.array([b, a])

    walk(np.zeros((50, 2)), iter([Pair(1, 0, 24), *pairs(1, [24, 0, 3]), Pair(0, 0, 3)]), visit)
    assert visited == [((0, 0, 3), 47), ((0, 0, 24), 26), ((1, 0, 24), 26)]


@pytest.mark.parametrize("seed", range(8))
def test_the_reach_is_the_earliest_row_in_the_gaussian_autoregression(seed):
    rng, every = np.random.default_rng(seed), list(pairs(3, range(7)))
    links = [every[i] for i in rng.choice(len(every), 7, replace=False)]
    precision = np.linalg.inv(gaussian_correlation(3, 22, dict(zip(links, rng.uniform(0.3, 0.6, 7), strict=True))))
    assert reach(links) == 21 - np.flatnonzero(np.abs(precision[-3:]).max(axis=0) > 1e-9)[0] // 3
    assert reach(every) == 3 * 6


@pytest.mark.parametrize("rows", [60, 3500])
def test_simulation_and_likelihood_agree_with_the_peer(rows):
    process, theta = assemble(MARGINS[:3], MIXED)
    paths, noise = simulate(process, theta, 2 * rows)
    found = process.evaluator(paths.values[0])(theta)
    u, logp = peer_margins(paths.values[0])
    np.testing.assert_allclose(found.logp, logp + peer_logp(u, MIXED), atol=1e-6)
    np.testing.assert_allclose(found.residuals, noise, atol=1e-7)


@pytest.mark.parametrize(("rows", "steps"), [(3, 1), (30, 7), (119, 2), (400, 1), (400, 50), (400, 121)])
def test_a_path_goes_on_from_its_rows_in_any_number_of_steps(rows, steps):
    process, theta = assemble(MARGINS[:3], MIXED)
    whole, noise = simulate(process, theta, rows + 260)
    state, parts = process.last_states(whole.values[0, :rows], theta[None]), []
    for first in range(rows, len(noise), steps):
        part = noise[None, first : first + steps]
        values, _, _, state = process.simulate(theta[None], np.zeros(1, int), part, state=state, elapsed=first)
        parts.append(values[0])
    np.testing.assert_allclose(np.vstack(parts), whole.values[0, rows:], atol=1e-7)


def test_draws_by_the_recursion_have_the_normal_law():
    margins = [cb.margins.Normal(MU[j], SIGMA[j]) for j in range(2)]
    by_row = {key: cb.copulas.Gaussian(np.full(115, rho)) for key, rho in PARTIAL.items()}
    series = cb.COPAR.dist(margins, by_row, shape=(1500, 115, 2))
    draws = pm.draw(series, random_seed=1, mode="FAST_COMPILE").reshape(1500, -1)
    mean, covariance = exact_law(np.full((115, 2), np.nan), PARTIAL)
    cells = np.array([2 * row + j for row in (0, 1, 24, 25, 110, 111) for j in range(2)])
    assert_law(draws[:, cells], mean[cells], covariance[np.ix_(cells, cells)], 1500)


def test_the_fit_lists_only_its_links_and_has_the_normal_likelihood(fit):
    partial, mu, sigma = estimates(fit)
    assert partial == pytest.approx(PARTIAL, abs=0.15)
    law = stats.multivariate_normal(*exact_law(np.full((400, 2), np.nan), partial, mu, sigma))
    assert fit.loglik == pytest.approx(law.logpdf(gaussian_data(400).to_numpy().ravel()))
    assert "6 of 441 pairs are linked" in repr(sparse_model(gaussian_data(400), PARTIAL))


def test_a_short_history_and_a_long_horizon_have_the_normal_law(fit):
    history = gaussian_data(40)
    with pytest.warns(cb.DataWarning, match="remembers 110 rows, and history has 40"):
        draws = fit.forecast(130, history=history, draws=4000, random_seed=1, **QUIET).draws.to_numpy()
    mean, covariance = exact_law(np.vstack([history, np.full((130, 2), np.nan)]), *estimates(fit))
    cells = np.array([2 * step + j for step in (0, 23, 24, 70, 110, 129) for j in range(2)])
    assert_law(draws.reshape(4000, -1)[:, cells], mean[80 + cells], covariance[np.ix_(80 + cells, 80 + cells)], 4000)


def test_saved_pickled_and_extended_fits_forecast_alike(fit, tmp_path):
    def forecast(one, **options):
        return one.forecast(30, draws=50, random_seed=1, **QUIET, **options).draws.to_numpy()

    fit.save(tmp_path / "fit.nc")
    for copy in cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_array_equal(forecast(copy), forecast(fit))
    longer = gaussian_data(430)
    np.testing.assert_allclose(forecast(fit.extend(longer[400:])), forecast(fit, history=longer), atol=1e-9)
    assert fit.update(longer[400:], **QUIET).copulas.index.equals(fit.copulas.index)


def test_checks_plots_and_tests_keep_to_the_lags_of_the_links(fit):
    checked = fit.check_dependence(draws=2, random_seed=1, **QUIET).summary().index.unique("lag")
    assert sorted(checked) == [0, 1, 2, 3, 4, 24, 25, 26, 27, 110, 111, 112]
    assert fit.plot_copulas([("b", "b", 110)]).size == 1
    model = sparse_model(gaussian_data(400), PARTIAL)
    result = cb.granger(model, "b", "a", **QUIET)
    assert result.copulas.index.tolist() == [("b", "a", 25)]
    assert result.pvalue < 1e-4
    with pytest.raises(ValueError, match=r"fixes \('a', 'b', 1\), \.\.\., \('a', 'b', 110\) as independence"):
        cb.granger(model, "a", "b", **QUIET)


def test_an_open_order_searches_the_short_lags_and_adds_a_named_link(tmp_path):
    model = cb.CoparModel(gaussian_data(400), "auto", margins="normal", copulas={("b", "b", 110): "gaussian"})
    fit = model.fit("map", **QUIET)
    assert {lag for *_, lag in fit.copulas.index if lag > 12} == {110}
    assert model.order == 110
    assert fit.copulas.loc[("b", "b", 110), "theta"] == pytest.approx(0.6, abs=0.15)
    assert cb.granger(model, "b", "a", **QUIET).df == 13
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(cb.load(tmp_path / "fit.nc").copulas, fit.copulas)


def test_rows_and_limits_count_the_pairs_that_may_be_linked():
    assert rows_needed(3, 4, pairs=list(pairs(3, range(5)))) == rows_needed(3, 4)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(366, 8)))
    assert sparse_model(data, [(0, 0, 336)]).order == 336
    with pytest.raises(ValueError, match="needs at least 366 rows, and the data have 365"):
        sparse_model(data[1:], [(0, 0, 336)])
    with pytest.raises(ValueError, match="Too few rows"):
        cb.CoparModel(data, "auto", copulas={(0, 0, 400): "gaussian"})
    with pytest.raises(ValueError, match=r"Too many lags \(order\): 1,001"):
        cb.CoparModel(data, "auto", copulas={(0, 0, 1001): "gaussian"})
    with pytest.raises(ValueError, match="Too many pair copulas: 21,532"):
        cb.CoparModel(data, 336, copulas={(0, 0, 336): "gaussian"})


def test_a_forecast_does_not_hold_every_lag_for_every_path():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1100, 2)))
    fit = sparse_model(data, [(0, 0, 1000), (1, 1, 1000)]).fit("sequential", **QUIET)
    fit.forecast(2, **QUIET)
    tracemalloc.start()
    try:
        fit.forecast(2, draws=20_000, **QUIET)
        assert tracemalloc.get_traced_memory()[1] < 20_000 * 2 * 1000 * 8 / 20
    finally:
        tracemalloc.stop()
