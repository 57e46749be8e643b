"""The definition in PyTensor against the compiled routines, in value and gradient, on models drawn at random."""

import functools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from copar_bayes._kernels.special import normal
from copar_bayes.distribution import trace_member
from copar_bayes.families.copulas import COPULAS
from copar_bayes.process.sweep import sweep
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.vine.recursion import Moving, recursion
from tests.numerics import error
from tests.process.models import MARGINS, assemble, mixed_copulas, moving_model, simulate
from tests.pymc_layer.graphs import public_copula, public_margin, run


@pytest.fixture(autouse=True)
def _without_rewriting(monkeypatch):
    if pytensor.__version__.startswith("2."):  # later ones compile a scan as they do the graph around it
        monkeypatch.setattr(pytensor, "scan", functools.partial(pytensor.scan, mode=Mode("vm", None)))


def _parts(process, theta, key):
    return [theta[place] for place in range(process.size)[process.slices[key]]]


def _garch_terms(scores, alpha, beta):
    def step(score, variance):
        term = (score**2 * (1 - 1 / variance) - pt.log(variance)) / 2
        return [1 - alpha - beta + alpha * score**2 + beta * variance, term]

    return pytensor.scan(step, [scores], [pt.constant(1.0, dtype="float64"), None], return_updates=False)[1]


def _copula(process, theta, pair):
    name, link, (first, *others) = process.copulas[pair], process.links[pair], _parts(process, theta, pair)
    if pair not in process.movers:
        return trace_member(pair, public_copula(name, first, *others))

    def at(rho):
        family = COPULAS[name].family
        coordinates = [*elementwise(link.family.tau, link.direction * rho), *others]
        own = elementwise(family.from_tau, *coordinates[: family.tau_size]) + coordinates[family.tau_size :]
        return trace_member(pair, public_copula(name, *own))

    return Moving(at, [link.direction * first, *_parts(process, theta, ("dependence", pair))])


def _definition(process, theta, z):
    """The log density of each cell of filtered series."""
    margins = [
        trace_member(j, public_margin(margin.name, *_parts(process, theta, ("margin", j))))
        for j, margin in enumerate(process.margins)
    ]
    copulas = {pair: _copula(process, theta, pair) for pair in process.copulas}
    logp, forward, _ = recursion(z, margins, copulas)
    for j in range(len(margins) * process.garch):
        (scores,) = elementwise(normal.to_score, forward[j])
        logp[j] += _garch_terms(scores, *_parts(process, theta, ("garch", j)))
    return pt.stack(logp, axis=1)


def _assert_equal(process, start, values):
    theta, y = pt.dvector(), pt.dmatrix()
    weights = np.linspace(-1, 2, len(values))
    logp, *_, d_theta, d_y = sweep(*process.sweep_inputs(values, gradient=True), start, weights)
    cells = _definition(process, theta, y)
    got = run([cells, *pt.grad(cells.sum(axis=1) @ weights, [theta, y])], {theta: start, y: values})
    for mine, want in zip(got, [logp.T, d_theta, d_y.T], strict=True):
        assert error(mine, want) < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_the_recursion_equals_the_sweep(seed):
    rng = np.random.default_rng(seed)
    m, order = [(1, 3), (2, 2), (3, 1), (4, 1), (2, 3), (3, 2)][seed]
    kept = {key: one for key, one in mixed_copulas(m, order, seed).items() if rng.random() < 0.8}
    process, start = assemble([MARGINS[j] for j in rng.permutation(4)[:m]], kept, garch=seed == 1)
    values = simulate(process, start, 2 if seed == 4 else 15, seed)[0].values[0]  # once with fewer rows than lags
    values[-1, 0] = 40.0  # far beyond the digits of a probability
    _assert_equal(process, start, values)


@pytest.mark.parametrize("seed", range(2))
def test_the_recursion_equals_the_sweep_with_moving_dependence(seed):
    process, start = moving_model(seed)
    _assert_equal(process, start, simulate(process, start, 15, seed)[0].values[0])
