"""Recursive shocks against the Cholesky factor of a Gaussian model's exact covariance."""

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from tests.fits import MU, NAMES, PARTIAL, SIGMA, exact_law, fit_at, gaussian_data, gaussian_fit

DATA = gaussian_data(30)
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def fit():
    return gaussian_fit(DATA)


def cholesky(past, steps):
    """The response of each cell after `past` to each shock, by (step, series, step of the shock, shock)."""
    covariance = exact_law(np.vstack([past, np.full((steps, 3), np.nan)]))[1][past.size :, past.size :]
    return np.linalg.cholesky(covariance).reshape(steps, 3, steps, 3)


@pytest.mark.parametrize("j", range(3))
def test_orthogonal_responses_are_choleskys(fit, j):
    response = fit.impulse_response(NAMES[j], 4, size=-2, orthogonal=True, paths=256, **QUIET)
    np.testing.assert_allclose(response.draws.sel(statistic="mean")[0], -2 * cholesky(DATA, 5)[:, :, 0, j], atol=1e-9)


def test_orthogonal_shares_are_choleskys(fit):
    squares = np.square(cholesky(DATA, 5)).sum(axis=2)
    shares = fit.variance_decomposition(5, orthogonal=True, normalize=False, paths=512, **QUIET)
    np.testing.assert_allclose(shares.draws[0], squares / squares.sum(axis=2, keepdims=True), atol=1e-9)
    assert "Orthogonal" in shares.plot()[0].figure.get_suptitle()


def test_responses_in_per_cent_are_those_of_the_logarithms():
    copulas = {key: ("gaussian", rho) for key, rho in PARTIAL.items()}
    unit = np.array([0.01, 0.01, 1])
    data = DATA.assign(a=np.exp(DATA["a"] / 100), b=np.exp(DATA["b"] / 100))
    fit = fit_at(data, copulas, unit * MU, unit * SIGMA, transform={"a": "log", "b": "log"})
    response = fit.impulse_response("a", 4, orthogonal=True, percent=True, paths=256, **QUIET)
    np.testing.assert_allclose(response.draws.sel(statistic="mean")[0], cholesky(DATA, 5)[:, :, 0, 0], atol=1e-9)
    assert [axes.yaxis.get_major_formatter()(1.0, 0).endswith("%") for axes in response.plot()] == [True, True, False]


def test_per_cent_needs_a_logarithm(fit):
    with pytest.raises(ValueError, match="none has"):
        fit.impulse_response("a", percent=True)


def test_an_intervention_moves_only_the_pinned_series_own_shocks(fit):
    free = fit.forecast(4, draws=50, **QUIET).draws.values
    pinned = fit.forecast(4, given={"b": [np.nan, -2.5, -1.5]}, intervene=True, draws=50, **QUIET)
    assert (pinned.draws.values[:, 1:3, 1] == [-2.5, -1.5]).all()
    assert pinned.effective_paths == 50
    changes = np.linalg.solve(cholesky(DATA, 4).reshape(12, 12), (pinned.draws.values - free).reshape(50, 12).T)
    assert np.argwhere(np.abs(changes).max(axis=1).reshape(4, 3) > 1e-8).tolist() == [[1, 1], [2, 1]]
    with pytest.raises(ValueError, match="needs a path"):
        fit.forecast(4, intervene=True)


def test_an_intervention_leaves_a_stacks_weights_alone(fit):
    stack = cb.Stack({0: fit, 1: fit_at(DATA, {}, sigma=SIGMA * [3, 1, 1])}, pd.Series([0.5, 0.5]))
    after = stack.forecast(2, given={"a": [np.nan, -2.0]}, intervene=True, **QUIET)
    np.testing.assert_allclose(after.draws[:, 0], stack.forecast(2, **QUIET).draws[:, 0])


def test_the_history_is_the_sum_of_choleskys_responses_to_its_shocks(fit):
    factor, parts = cholesky(DATA[:0], len(DATA)), fit.historical_decomposition().draws[0]
    shocks = np.linalg.solve(factor.reshape(DATA.size, -1), (DATA - MU).values.ravel()).reshape(DATA.shape)
    np.testing.assert_allclose(parts.sel(part=NAMES), np.einsum("tisj,sj->tij", factor, shocks), atol=1e-8)
    np.testing.assert_allclose(parts.sel(part="remainder"), 0, atol=1e-8)
    np.testing.assert_allclose(parts.sum("part"), DATA, atol=1e-10)


def test_a_non_linear_history_sums_to_the_data_with_a_remainder():
    levels = cb.datasets.us_macro(levels=True)[["gdp", "cpi"]]
    model = cb.CoparModel(levels[:-2], transform="log_diff", dynamic="scale", margins="student_t", copulas="frank")
    fit = model.fit("map", progressbar=False).extend(levels[-2:])
    own, relative = fit.historical_decomposition(), fit.historical_decomposition(percent=True)
    np.testing.assert_allclose(own.draws[0].sum("part"), levels, rtol=1e-10)
    np.testing.assert_allclose(relative.draws[0].sum("part"), 100 * np.log(levels), rtol=1e-10)
    assert abs(relative.draws.sel(part="remainder")).max() > 0.1
    assert own.summary().index.names == ["time", "series", "part"]
    (axes,) = relative.plot(series="gdp", past=10)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), relative.draws[0, -10:, 0, 1:].sum("part"))
