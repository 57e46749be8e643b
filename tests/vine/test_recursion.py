"""The definition in PyTensor against the compiled routines, in value and gradient, on models drawn at random."""

import functools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from copar_bayes._kernels.special import normal
from copar_bayes.distribution import trace_member
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.vine import states
from copar_bayes.process.sweep import sweep
from copar_bayes.marginal import STATES
from copar_bayes.marginal.transform import TRANSFORMS
from copar_bayes.vine.recursion import recursion
from tests.numerics import error
from tests.pymc_layer.graphs import public_copula, public_margin, run
from tests.vine import test_filters
from tests.vine.models import MARGINS, assemble, mixed_copulas, simulate


@pytest.fixture(autouse=True)
def _without_rewriting(monkeypatch):
    if pytensor.__version__.startswith("2."):  # later ones compile a scan as they do the graph around it
        monkeypatch.setattr(pytensor, "scan", functools.partial(pytensor.scan, mode=Mode("vm", None)))


def _parts(process, theta, key):
    return [theta[place] for place in range(process.size)[process.slices[key]]]


def _definition(process, theta, z):
    """The log density of each cell of filtered series."""
    margins = [
        trace_member(j, public_margin(margin.name, *_parts(process, theta, ("margin", j))))
        for j, margin in enumerate(process.margins)
    ]
    copulas = {
        pair: trace_member(pair, public_copula(name, *_parts(process, theta, pair))) for pair, name in process.copulas.items()
    }
    logp, forward, _ = recursion(z, margins, copulas)
    for j in range(len(margins) * process.garch):
        (scores,) = elementwise(normal.to_score, forward[j])
        logp[j] += states.garch_terms(scores, *_parts(process, theta, ("garch", j)))
    return pt.stack(logp, axis=1)


def _filtered(process, theta, j, y, x):
    own, regression = process.filters[j], process.regressions[j]
    parameters = dict(zip(own.parameters, _parts(process, theta, ("states", j)), strict=True))
    yardstick = states.Yardstick(regression.pivot, 1.0, 0.0)
    if own.states:
        yardstick = states.Yardstick(*elementwise(process.margins[j].location_scale, *_parts(process, theta, ("margin", j))))
    location = pt.dot(x, theta[process.slices["location", j]])
    log_scale = pt.dot(x, theta[process.slices["scale", j]]) if regression.scale else pt.zeros(len(x))
    return states.filtered(y[:, j], own, parameters, yardstick, states.Regressed(location, log_scale), process.skip)


def _check(process, build, start, values, x=None):
    theta, y = pt.dvector(), pt.dmatrix()
    weights = np.linspace(-1, 2, len(values))
    logp, *_, d_theta, d_y = sweep(*process.sweep_inputs(values, x), start, weights)
    cells = build(theta, y)
    total = cells.sum(axis=1) @ weights[process.skip :]
    got = run([cells, *pt.grad(total, [theta, y])], {theta: start, y: values})
    for mine, want in zip(got, [logp.T[process.skip :], d_theta, d_y.T], strict=True):
        assert error(mine, want) < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_the_recursion_equals_the_sweep(seed):
    rng = np.random.default_rng(seed)
    m, order = [(1, 3), (2, 2), (3, 1), (4, 1), (2, 3), (3, 2)][seed]
    kept = {key: one for key, one in mixed_copulas(m, order, seed).items() if rng.random() < 0.8}
    vine, start = assemble([MARGINS[j] for j in rng.permutation(4)[:m]], kept, garch=seed == 1)
    values = simulate(process, start, 2 if seed == 4 else 15, seed)[0].values[0]  # once with fewer rows than lags
    values[-1, 0] = 40.0  # far beyond the digits of a probability
    _check(process, lambda theta, y: _definition(process, theta, y), start, values)


@pytest.mark.parametrize("seed", range(3))
def test_the_definition_with_states_equals_the_sweep(seed):
    rng = np.random.default_rng(seed)
    filters = []
    for transform in np.roll([None, *TRANSFORMS], seed)[:3]:
        moving = tuple(state for state in STATE_PARAMETERS if seed == 0 or rng.random() < 0.6)
        filters.append(Filter(transform, moving, 4, floor=rng.choice([0.0, 0.01])))
    if seed == 2:
        filters = test_filters.CASES["every row scored"]
    vine, start = test_filters.model(filters, copulas=dict(list(mixed_copulas(3, 1, seed).items())[seed::4]))
    values, x, _ = test_filters.sample(process, start, rows=10)

    def build(theta, y):
        z, log_jacobian = zip(*(_filtered(process, theta, j, y, x) for j in range(3)), strict=True)
        return _definition(process, theta, pt.stack(z, axis=1)) + pt.stack(log_jacobian, axis=1)

    _check(process, build, start, values, x)
