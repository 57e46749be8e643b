import numpy as np
import pytest
from scipy import optimize

from copar_bayes.inference.optimise import guessed_information, maximise, unbounded


@pytest.mark.parametrize("information", [None, np.eye(4), 1e-9 * np.eye(4)], ids=["measured", "guessed", "far off"])
def test_a_badly_scaled_maximum_on_two_bounds_equals_bounded_least_squares(information):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 4)) * [1000, 30, 1, 1]
    y = design @ [0.3, -2.0, 3.0, 0.2] + rng.normal(size=30)
    bounds = np.array([-np.inf, -1.99, -1.0, -np.inf]), np.array([np.inf, 1.0, 2.0, np.inf])

    def loglik(x):
        residuals = y - design @ x
        return -residuals @ residuals / 2, residuals @ design

    found = maximise(loglik, np.zeros(4), bounds, information=information)
    assert found.failure is None
    assert list(found.point[1:3]) == [-1.99, 2.0]
    np.testing.assert_allclose(found.point, optimize.lsq_linear(design, y, bounds, method="bvls").x, atol=1e-4)


def test_many_coordinates_start_from_a_diagonal_that_costs_a_gradient_for_each_group():
    rng, calls = np.random.default_rng(0), []
    design = rng.normal(size=(4000, 200)) * np.geomspace(1, 1000, 200)
    information, point = design.T @ design, np.zeros(200)
    bounds = np.r_[0.0, np.full(199, -np.inf)], np.r_[np.inf, 0.0, np.full(198, np.inf)]

    def objective(x):
        calls.append((bounds[0] <= x).all() and (x <= bounds[1]).all())
        return -x @ information @ x / 2, -information @ x

    guess = guessed_information(objective, point, bounds, list(np.repeat(list("abcdefghij"), 20)))
    assert calls == [True] * 11
    np.testing.assert_allclose(np.diag(guess), np.diag(information), rtol=0.4)
    assert guessed_information(objective, point[:20], bounds, ["a"] * 20) is None


def test_a_maximum_at_a_kink_is_no_failure():
    y = np.random.default_rng(1).laplace(size=101)
    found = maximise(lambda x: (-np.abs(y - x).sum(), np.sign(y - x).sum(keepdims=True)), np.ones(1), unbounded(1))
    assert found.failure is None
    assert found.point[0] == pytest.approx(np.median(y), abs=1e-4)


def test_a_step_to_where_the_density_is_undefined_is_shortened():
    def gamma(x):
        return np.log(x[0]) - 50 * x[0], 1 / x - 50

    assert maximise(gamma, np.array([0.5]), unbounded(1)).point[0] == pytest.approx(0.02, rel=1e-3)
    assert "not finite" in maximise(gamma, np.array([-0.5]), unbounded(1)).failure


def test_an_optimiser_that_cannot_leave_its_start_says_so():
    assert "stalled" in maximise(lambda x: (-abs(x[0]), np.ones(1)), np.zeros(1), unbounded(1)).failure


def test_a_maximum_a_million_units_away_is_reached():
    found = maximise(lambda x: (-((x - 1e6) ** 2).sum() / 2, 1e6 - x), np.zeros(2), unbounded(2), maxiter=100)
    assert found.failure is None
    np.testing.assert_allclose(found.point, 1e6, atol=1e-4, rtol=0)
