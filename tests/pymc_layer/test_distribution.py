import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from pytensor.link.numba.dispatch import numba_funcify
from scipy import stats

import copar_bayes as cb
from copar_bayes._kernels.special import normal
from copar_bayes.pymc_layer.ops import KernelOp
from copar_bayes.pymc_layer.variable import VineRV
from tests.numerics import error
from tests.oracles import gaussian_correlation, peer_vine
from tests.process.models import MARGINS, assemble, mixed_copulas, peer_margins, simulate
from tests.pymc_layer.graphs import PYTHON, public_copula, public_margin, run

NORMALS = [cb.margins.Normal(0, 1), cb.margins.Normal(1, 2)]
PARTIAL = {(0, 1, 0): 0.6, (0, 0, 1): 0.5, (1, 0, 1): -0.4, (0, 1, 2): 0.3, (1, 1, 2): 0.2}
GAUSSIANS = {key: cb.copulas.Gaussian(rho) for key, rho in PARTIAL.items()}


def _gaussian_law(rows):
    scale = np.tile([1, 2], rows)
    return stats.multivariate_normal(
        np.tile([0, 1], rows), gaussian_correlation(2, rows, PARTIAL) * np.outer(scale, scale)
    )


@pytest.mark.parametrize(("m", "order"), [(1, 3), (2, 0), (2, 3), (3, 2), (4, 1), (4, 3)])
def test_logp_is_that_of_the_full_vine(m, order):
    copulas, rows = mixed_copulas(m, order, seed=m), 14
    y = simulate(*assemble(MARGINS[:m], copulas), rows)[0].values[0]
    dist = cb.COPAR.dist(
        margins=[public_margin(*one) for one in MARGINS[:m]],
        copulas={key: public_copula(*one) for key, one in copulas.items()},
    )
    logp, (u, margins) = run(pm.logp(dist, y)), peer_margins(y)
    assert logp.shape == (rows,)
    assert abs(logp.sum() - margins.sum() - peer_vine(m, rows, copulas).loglik(u.reshape(1, -1))) < 1e-8


def test_each_term_is_the_gaussian_density_of_a_row_given_the_earlier_ones():
    y = np.random.default_rng(0).normal(size=(7, 2))
    want = [_gaussian_law(rows).logpdf(y[:rows].ravel()) for rows in range(1, 8)]
    assert error(run(pm.logp(cb.COPAR.dist(NORMALS, GAUSSIANS), y)).cumsum(), want) < 1e-12


def test_the_sweep_and_the_recursion_are_one_distribution():
    m, rows = 3, 12
    names = mixed_copulas(m, 1, seed=3)
    process, start = assemble(MARGINS[:m], names)
    theta, y = pt.dvector(), pt.tensor(dtype="float64", shape=(rows, m))
    point = {theta: start, y: simulate(process, start, rows)[0].values[0]}

    def results(ones):
        def parameters(key):
            return [ones * theta[place] for place in range(process.size)[process.slices.get(key, slice(0))]]

        margins = [public_margin(MARGINS[j][0], *parameters(("margin", j))) for j in range(m)]
        dist = cb.COPAR.dist(margins, {key: public_copula(name, *parameters(key)) for key, (name, *_) in names.items()})
        assert isinstance(dist.owner.op, VineRV) == (ones.ndim == 0)
        logp = pm.logp(dist, y)
        return run([logp, *pt.grad(logp @ np.linspace(-1, 2, rows), [theta, y])], point)

    for got, want in zip(results(np.ones(())), results(np.ones(rows)), strict=True):
        assert error(got, want) < 1e-9


def test_a_score_of_nine_is_not_clipped():
    y = pt.dmatrix()
    logp = pm.logp(cb.COPAR.dist([cb.margins.Normal()] * 2, {(0, 1, 0): cb.copulas.Gaussian(0.5)}), y).sum()
    value, slopes = run([logp, pt.grad(logp, y)], {y: [[9.0, 0.0]]})
    assert value - stats.norm.logpdf([9, 0]).sum() == pytest.approx(-13.356158964, abs=1e-9)
    assert error(slopes, [[-12, 6]]) < 1e-12


def test_draws_have_the_gaussian_law_and_follow_the_seed():
    dist = cb.COPAR.dist(NORMALS, GAUSSIANS, shape=(20_000, 5, 2))
    draws, law = pm.draw(dist, random_seed=1, mode="FAST_COMPILE"), _gaussian_law(5)
    white = np.linalg.solve(np.linalg.cholesky(law.cov), (draws.reshape(-1, 10) - law.mean).T)
    assert error(white @ white.T / 20_000, np.eye(10)) < 0.04  # four standard errors on the diagonal
    assert error(white.mean(axis=1), 0) < 0.03
    again = pm.draw(dist, draws=2, random_seed=1, mode="FAST_COMPILE")
    assert (again[0] == draws).all()
    assert (again[1] != draws).all()


def test_the_series_can_be_latent():
    with pm.Model() as model:
        cb.COPAR("y", NORMALS, GAUSSIANS, shape=(4, 2))
    point = model.initial_point()
    assert error(point["y"], [[0, 1]] * 4) < 1e-12
    assert model.compile_logp(mode=PYTHON)(point) == pytest.approx(_gaussian_law(4).logpdf(point["y"].ravel()))


@pytest.mark.parametrize("empty", [[3], [2, 3]], ids=["a cell", "a row"])
def test_pymc_makes_empty_cells_unknowns_and_keeps_their_rows(empty):
    y = np.random.default_rng(0).normal(size=8)
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        cb.COPAR("y", NORMALS, GAUSSIANS, observed=np.where(np.isin(range(8), empty), np.nan, y).reshape(4, 2))
    assert model.compile_logp(mode=PYTHON)({"y_unobserved": y[empty]}) == pytest.approx(_gaussian_law(4).logpdf(y))


def test_values_and_parameters_with_no_density():
    rho, y = pt.dscalar(), pt.dmatrix()
    logp = pm.logp(cb.COPAR.dist(NORMALS, {(0, 1, 1): cb.copulas.Gaussian(rho)}), y).sum()
    assert run(logp, {rho: 0.5, y: [[0, np.inf], [0, 0]]}) == -np.inf
    assert np.isnan(run(logp, {rho: 0.5, y: [[0, np.nan], [0, 0]]}))
    assert run(logp, {rho: 0.5, y: np.empty((0, 2))}) == 0
    with pytest.raises(ParameterValueError, match=r"rho in \(-1, 1\)"):
        run(logp, {rho: 1.5, y: np.zeros((2, 2))})
    with pytest.raises((AssertionError, ValueError), match="(?i)shape"):
        run(logp, {rho: 0.5, y: np.zeros((2, 3))})


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"margins": NORMALS[0]}, TypeError, "one margin per series"),
        ({"margins": ["normal", "normal"]}, TypeError, "copar_bayes.margins"),
        ({"margins": [cb.margins.Normal([0, 1], 1)] * 2}, ValueError, "scalar parameters"),
        ({"margins": [pm.Poisson.dist(2)] * 2}, TypeError, "continuous"),
        ({"margins": [pm.VonMises.dist(0, 1)] * 2}, ValueError, "logcdf"),
        ({"copulas": [cb.copulas.Frank(1)]}, TypeError, "must be a dict"),
        ({"copulas": {(0, 1): cb.copulas.Frank(1)}}, TypeError, "three integers"),
        ({"copulas": {(0, 2, 1): cb.copulas.Frank(1)}}, ValueError, "outside 0 to 1"),
        ({"copulas": {(1, 0, 0): cb.copulas.Frank(1)}}, ValueError, r"write \(0, 1, 0\)"),
        ({"copulas": {(0, 0, -1): cb.copulas.Frank(1)}}, ValueError, "negative lag"),
        ({"copulas": {(0, 0, 1): "frank"}}, TypeError, "copar_bayes.copulas"),
        ({"observed": np.zeros((2, 5))}, ValueError, r"\(time, 2\)"),
        ({"observed": np.zeros(2)}, ValueError, r"\(time, 2\)"),
        ({"margins": [pm.Censored.dist(pm.Normal.dist(), 0, 1)] * 2}, TypeError, "continuous"),
        ({"observed": None, "shape": (5, 3)}, ValueError, r"\(time, 2\)"),
        ({"observed": None, "shape": 2}, ValueError, r"\(time, "),
        ({"observed": None, "dims": ("time", "three")}, ValueError, r"\(time, 2\)"),
        ({"observed": None}, ValueError, "shape="),
    ],
)
def test_mistakes_are_named(changes, kind, message):
    with pm.Model(coords={"time": range(5), "three": range(3)}), pytest.raises(kind, match=message):
        cb.COPAR("y", **{"margins": NORMALS, "copulas": GAUSSIANS, "observed": np.zeros((5, 2))} | changes)


def test_drawing_needs_a_shape():
    with pytest.raises(ValueError, match="needs shape="):
        pm.draw(cb.COPAR.dist(NORMALS), mode="FAST_COMPILE")


def test_compiled_ops_have_distinct_symbols():
    ops = [KernelOp(formula.values) for formula in (normal.to_logit, normal.to_score)]
    names = {numba_funcify(op, node=op.make_node(pt.dmatrix(), pt.dvector())).__qualname__ for op in ops}
    assert len(names) == 2
