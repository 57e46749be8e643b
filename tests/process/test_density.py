import pickle

import numpy as np
import pytest
from scipy import stats

from copar_bayes.families.copulas import COPULAS
from copar_bayes.process import sweep as density
from copar_bayes.process.process import Process
from copar_bayes.vine.pairs import pairs, walk
from tests.numerics import error, gradient, slope
from tests.oracles import gaussian_correlation, peer_logp, peer_vine
from tests.process.models import MARGINS, assemble, likelihood, mixed_copulas, peer_margins, regressed, simulate

REGRESSIONS = [regressed(True, True, 1.3), regressed(True), regressed(scale=True)]


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("m", range(1, 5))
@pytest.mark.parametrize("rows", [2, 14])
def test_the_density_is_that_of_the_full_vine(m, order, rows):
    copulas = mixed_copulas(m, order, seed=10 * m + order)
    process, theta = assemble(MARGINS[:m], copulas)
    y = simulate(process, theta, rows)[0].values[0]
    u, margins = peer_margins(y)
    logp = process.evaluator(y)(theta).logp
    assert error(logp, margins + peer_logp(u, copulas)) < 1e-8
    assert abs(logp.sum() - margins.sum() - peer_vine(m, rows, copulas).loglik(u.reshape(1, -1))) < 1e-8
    assert error(likelihood(process, y, theta)[0], logp.sum()) < 1e-12


@pytest.mark.parametrize(("m", "order"), [(1, 3), (2, 1), (3, 2), (4, 3)])
def test_gaussian_copulas_and_normal_margins_make_a_multivariate_normal(m, order):
    rng, rows = np.random.default_rng(m), 15
    partial = {pair: rng.uniform(-0.4, 0.4) for pair in pairs(m, range(order + 1))}
    mu, sigma = rng.normal(size=m), rng.uniform(0.5, 2, m)
    margins = [("normal", *parameters) for parameters in zip(mu, sigma, strict=True)]
    process, theta = assemble(margins, {pair: ("gaussian", rho) for pair, rho in partial.items()})
    scale = np.tile(sigma, rows)
    law = stats.multivariate_normal(np.tile(mu, rows), gaussian_correlation(m, rows, partial) * np.outer(scale, scale))
    y = law.rvs(random_state=rng)
    assert abs(process.evaluator(y.reshape(rows, m))(theta).logp.sum() - law.logpdf(y)) < 1e-9


def _case(rows, regressors=False, garch=False, gaps=False):
    rng = np.random.default_rng(2)
    process, theta = assemble(MARGINS[:3], mixed_copulas(3, 2), REGRESSIONS if regressors else None, garch)
    x = rng.normal(size=(rows, 2)) if regressors else None
    y = simulate(process, theta, rows, regressors=x)[0].values[0]
    if gaps:
        y[[0, 7, 7, 8, rows // 3, rows - 1], [1, 0, 2, 2, 1, 0]] = np.nan
    return process, np.r_[theta, rng.normal(size=np.isnan(y).sum())], y, x


@pytest.mark.parametrize("regressors", [False, True])
@pytest.mark.parametrize("garch", [False, True])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_gradient_matches_a_numerical_one(regressors, garch, gaps):
    process, theta, y, x = _case(70, regressors, garch, gaps)
    evaluate = process.evaluator(y, x)
    assert error(likelihood(process, y, theta, x)[1], gradient(lambda at: evaluate(at).logp.sum(), theta)) < 1e-6


@pytest.mark.parametrize("garch", [False, True])
def test_the_gradient_of_margins_alone(garch):
    process, theta = assemble(MARGINS[:3], {}, REGRESSIONS, garch)
    x = np.random.default_rng(0).normal(size=(60, 2))
    y = simulate(process, theta, 60, regressors=x)[0].values[0]
    y[5, 1], theta = np.nan, np.r_[theta, 0.4]
    evaluate = process.evaluator(y, x)
    assert error(likelihood(process, y, theta, x)[1], gradient(lambda at: evaluate(at).logp.sum(), theta)) < 1e-6


@pytest.mark.parametrize(("rows", "garch"), [(40, True), (3301, False)])
def test_weighted_gradients_in_the_parameters_and_the_data(rows, garch):
    process, theta, y, x = _case(rows, regressors=True, garch=garch, gaps=True)
    rng = np.random.default_rng(3)
    weights, in_y, in_theta = rng.normal(size=rows), 0.1 * rng.normal(size=y.shape), rng.normal(size=len(theta))
    *_, d_theta, d_y = density.sweep(*process.sweep_inputs(y, x, gradient=True), theta, weights)

    def total(y, theta):
        return weights @ process.evaluator(y, x)(theta).logp.sum(axis=1)

    assert error(d_theta @ in_theta, slope(lambda h: total(y, theta + h * in_theta), 1e-5)) < 1e-7
    assert error((d_y.T * in_y).sum(), slope(lambda h: total(y + h * in_y, theta), 1e-4)) < 1e-7


@pytest.mark.parametrize("rows", [2048, 3301])
def test_blocks_of_a_long_series_equal_the_unblocked_recursion(rows):
    process, theta, y, _ = _case(rows)
    parts = [m.evaluate(y[:, j], *theta[process.slices["margin", j]]) for j, m in enumerate(process.margins)]
    logp, logits = np.stack(parts, axis=-1)

    def visit(pair, a, b):
        term, *hfuncs = COPULAS[process.copulas.get(pair, "independence")].evaluate(
            a, b, *theta[process.slices.get(pair, slice(0))]
        )
        logp[pair.lag :, pair.target] += term
        return hfuncs

    found = process.evaluator(y)(theta)
    assert error(found.logits, walk(logits, pairs(logits.shape[1], range(3)), visit)) < 1e-10
    assert error(found.logp, logp) < 1e-10
    # GARCH is never cut into blocks, and at alpha = 0 it changes nothing.
    whole, longer = assemble(MARGINS[:3], mixed_copulas(3, 2), garch=True)
    garch = np.r_[tuple(whole.slices["garch", j] for j in range(3))]
    longer[garch] = 0.0
    assert error(likelihood(process, y, theta)[1], np.delete(likelihood(whole, y, longer)[1], garch)) < 1e-9


def test_the_short_blocks_of_a_wide_model_give_the_unblocked_value_and_gradient():
    m, rows = 20, 900
    margins = [("normal", 0.01 * j, 1.0) for j in range(m)]
    copulas = {pair: ("frank", 0.1 + 0.001 * place) for place, pair in enumerate(pairs(m, [0, 1]))}
    assert 8 * len(copulas) * rows > 2 * density._TAPE  # so the tape's size, not the length, cuts the blocks
    y = np.random.default_rng(0).normal(size=(rows, m))
    process, theta = assemble(margins, copulas)
    whole, longer = assemble(margins, copulas, garch=True)
    garch = np.r_[tuple(whole.slices["garch", j] for j in range(m))]
    longer[garch] = 0.0
    found, want = likelihood(process, y, theta), likelihood(whole, y, longer)
    assert error(found[0], want[0]) < 1e-10
    assert error(found[1], np.delete(want[1], garch)) < 1e-9


def test_regressors_shift_and_stretch_the_margin():
    process, theta = assemble([("normal", 0.5, 2.0)], {}, [regressed(True, True, 1.3)])
    x, y = np.random.default_rng(0).normal(size=(9, 2)), np.linspace(-2, 3, 9)
    scale = np.exp(x @ theta[4:])
    want = stats.norm.logpdf(y, x @ theta[2:4] + 1.3 + (0.5 - 1.3) * scale, 2.0 * scale)
    assert error(process.evaluator(y[:, None], x)(theta).logp[:, 0], want) < 1e-13


def test_garch_on_a_standard_normal_is_the_textbook_model():
    process, theta = assemble([("normal", 0.0, 1.0)], {}, garch=True)
    y, variance = np.random.default_rng(0).normal(size=30), [1.0]
    for value in y[:-1]:
        variance.append(0.2 + 0.1 * value**2 + 0.7 * variance[-1])
    assert error(process.evaluator(y[:, None])(theta).logp[:, 0], stats.norm.logpdf(y, 0, np.sqrt(variance))) < 1e-12


def test_a_gap_at_a_values_own_logit_loses_only_its_margin():
    process, theta, y, _ = _case(12)
    u, margins = peer_margins(y)
    want = process.evaluator(y)(theta).logp
    want[[6, 3], [0, 2]] -= margins[[6, 3], [0, 2]]
    y[[6, 3], [0, 2]] = np.nan
    assert error(process.evaluator(y)(np.r_[theta, stats.logistic.ppf(u[[6, 3], [0, 2]])]).logp, want) < 1e-10


def test_a_value_outside_the_support_has_no_density():
    process, theta, y, _ = _case(12)
    y[4, 2] = -1.0
    value, slopes = likelihood(process, y, theta)
    assert value == -np.inf
    assert not np.isnan(slopes).any()


def test_sizes_are_checked_and_a_process_pickles():
    process, theta, y, _ = _case(12)
    with pytest.raises(ValueError, match="size of this model"):
        process.evaluator(y)(theta[1:])
    assert likelihood(pickle.loads(pickle.dumps(process)), y, theta)[0] == likelihood(process, y, theta)[0]


@pytest.mark.parametrize("garch", [False, True])
def test_a_sweep_on_normal_scores_equals_the_one_on_logits(garch):
    copulas = {(0, 1, 0): ("student_t", 0.5, 4.0), (0, 0, 1): ("gaussian", 0.6), (1, 0, 1): ("gaussian", -0.3)}
    copulas |= {(1, 1, 1): ("student_t", 0.2, 9.0), (0, 0, 2): ("student_t", -0.4, 2.5), (1, 0, 2): ("gaussian", 0.2)}
    process, theta = assemble([("student_t", 0.1, 1.2, 5.0), ("normal", -0.2, 0.8)], copulas, garch=garch)
    y = np.random.default_rng(0).standard_t(3, (200, 2))
    y[50] = [1e4, -40.0]
    on_scores, on_logits = (process.sweep_inputs(y, logits=logits, gradient=True) for logits in (False, True))
    assert not np.array_equal(on_scores[0], on_logits[0])
    got, want = (density.sweep(*given, theta, np.ones(len(y))) for given in (on_scores, on_logits))
    for part in (0, -2, -1):
        assert error(got[part], want[part]) < 1e-9


def test_a_table_of_values_refuses_a_gradient():
    process = Process(["normal"], {})
    with pytest.raises(ValueError, match="lacks the kernels"):
        density.sweep(*process.sweep_inputs(np.zeros((3, 1))), np.array([0.0, 1.0]), np.ones(3))
