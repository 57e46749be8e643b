import numpy as np
import pytest
from scipy import special

from copar_bayes.vine.pairs import pairs
from tests.numerics import error
from tests.process.models import MARGINS, assemble, mixed_copulas, regressed, simulate

ONE = np.zeros(1, int)


def _model(m, order, seed, garch=False):
    """With seed 0 every key; with others, about half."""
    rng = np.random.default_rng(seed)
    copulas = {key: one for key, one in mixed_copulas(m, order, seed).items() if not seed or rng.random() < 0.5}
    regressions = [regressed(j != 2, True, 0.4 * (j != 2)) for j in range(m)]
    return *assemble(MARGINS[:m], copulas, regressions, garch), rng.normal(size=(40, 2))


@pytest.mark.parametrize("garch", [False, True])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("m", "order"), [(1, 3), (2, 0), (2, 2), (3, 2), (4, 3)])
def test_simulation_and_evaluation_invert_each_other(m, order, seed, garch):
    process, theta, x = _model(m, order, seed, garch)
    paths, noise = simulate(process, theta, 40, regressors=x)
    y = paths.values[0]
    found = process.evaluator(y, x)(theta)
    assert error(found.residuals, noise) < 1e-8

    pins = np.where(np.random.default_rng(seed).random(y.shape) < 0.5, y, np.nan)
    pinned = process.simulate(theta[None], ONE, np.where(np.isnan(pins), noise, 9.0)[None], regressors=x, pins=pins)
    assert error(pinned.values[0], y) < 1e-8
    assert error(pinned.scores[0], noise) < 1e-8
    assert error(pinned.logp[0], np.where(np.isnan(pins), 0.0, found.logp)) < 1e-8

    for rows in (1, 2, 25):  # either state carries the same path on, also from fewer rows than the order
        evaluated = process.evaluator(y[:rows], x[:rows])(theta).state[None]
        simulated = process.simulate(theta[None], ONE, noise[None, :rows], regressors=x[:rows]).state
        for state in (evaluated, simulated):
            rest = process.simulate(
                theta[None], ONE, noise[None, rows:], state=state, elapsed=rows, regressors=x[rows:]
            )
            assert error(rest.values[0], y[rows:]) < 1e-8


@pytest.mark.parametrize(("m", "order"), [(1, 3), (2, 2), (3, 2), (4, 3)])
@pytest.mark.parametrize("rows", [30, 3100])
def test_the_state_needs_the_last_m_k_rows(m, order, rows):
    process, theta = assemble(MARGINS[:m], mixed_copulas(m, order, seed=1))
    paths = simulate(process, theta, rows)[0]
    state = process.evaluator(paths.values[0])(theta).state
    assert process.memory == m * order
    assert error(paths.state[0], state) < 1e-8
    assert error(process.evaluator(paths.values[0, -m * order :])(theta).state, state) < 1e-10
    if m == 2:
        assert error(process.evaluator(paths.values[0, -order:])(theta).state, state) > 1e-3


def test_each_of_many_paths_follows_its_own_parameters():
    process, theta, x = _model(3, 2, 0, garch=True)
    rng = np.random.default_rng(0)
    thetas, draw, noise = theta * [[1.0], [1.05]], rng.integers(2, size=2100), rng.normal(size=(2100, 4, 3))
    values = process.simulate(thetas, draw, noise, regressors=x[:4]).values
    for path in (0, 1, 2, 3, 2047, 2048, 2099):
        assert error(process.evaluator(values[path], x[:4])(thetas[draw[path]]).residuals, noise[path]) < 1e-8


def test_a_chain_of_clayton_90_returns_its_uniforms():
    process, theta = assemble(MARGINS[:3], dict.fromkeys(pairs(3, range(3)), ("clayton_90", 0.7)))
    u = np.random.default_rng(0).uniform(size=(1, 200, 3))
    y = process.simulate(theta[None], ONE, special.ndtri(u)).values[0]
    assert error(special.expit(process.evaluator(y)(theta).logits), u[0]) < 1e-8


def test_gaussian_forecast_means():
    process, theta = assemble([("normal", 0.0, 1.0)], {(0, 0, 1): ("gaussian", 0.5), (0, 0, 2): ("gaussian", 0.4)})
    state = process.evaluator(np.array([[1.0], [2.0]]))(theta).state[None]
    path = process.simulate(theta[None], ONE, np.zeros((1, 3, 1)), state=state, elapsed=2).values
    assert error(path.ravel(), [1.0, 1.1, 0.73]) < 1e-12
