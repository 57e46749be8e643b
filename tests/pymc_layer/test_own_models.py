"""Per-row parameters and users' families in `COPAR`."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors
from scipy import special, stats

import copar_bayes as cb
from copar_bayes.distribution import trace_member
from copar_bayes.families.copulas import COPULAS
from copar_bayes.pymc_layer.ops import Sweep
from copar_bayes.vine.pairs import Pair
from copar_bayes.vine.recursion import recursion
from tests.numerics import error, gradient
from tests.oracles import peer_copula, peer_logp
from tests.pymc_layer.graphs import PYTHON, public_copula, run
from tests.pymc_layer.users import Kumaraswamy, Logistic, Mixture, MyClayton, MyGaussian

ROWS = 9
Y = np.random.default_rng(0).normal(size=(ROWS, 2))
RHO = np.linspace(-0.8, 0.9, ROWS)
NORMALS = [cb.margins.Normal()] * 2

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, from the unused side of a switch


def _draw(margins, copulas, shape, seed=1):
    return pm.draw(cb.COPAR.dist(margins, copulas, shape=shape), random_seed=seed, mode="FAST_COMPILE")


@pytest.mark.parametrize("family", [cb.copulas.Gaussian, MyGaussian])
def test_a_different_correlation_in_each_row_equals_the_closed_form(family):
    mu, sigma = np.linspace(-1, 1, ROWS), np.linspace(0.5, 2, ROWS)
    logp = run(pm.logp(cb.COPAR.dist([cb.margins.Normal(mu, sigma), NORMALS[1]], {(0, 1, 0): family(RHO)}), Y))
    laws = [
        stats.multivariate_normal([m, 0], [[s * s, r * s], [r * s, 1]]) for m, s, r in zip(mu, sigma, RHO, strict=True)
    ]
    assert error(logp, [law.logpdf(row) for law, row in zip(laws, Y, strict=True)]) < 1e-11


@pytest.mark.parametrize("family", [cb.copulas.Gaussian, MyGaussian])
def test_entry_t_belongs_to_the_pair_whose_target_is_row_t(family):
    want = stats.norm.logpdf(Y)
    want[2:, 1] = stats.norm.logpdf(Y[2:, 1], RHO[2:] * Y[:-2, 0], np.sqrt(1 - RHO[2:] ** 2))
    assert error(run(pm.logp(cb.COPAR.dist(NORMALS, {(0, 1, 2): family(RHO)}), Y)), want.sum(axis=1)) < 1e-11


def test_built_in_families_keep_their_tails_beside_per_row_parameters():
    y = np.array([[30.0, 0.0], [-25.0, -28.0]])
    logp = run(pm.logp(cb.COPAR.dist(NORMALS, {(0, 1, 0): cb.copulas.Gaussian([0.5, 0.5])}), y))
    assert error(logp, stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]).logpdf(y)) < 1e-12


@pytest.mark.parametrize("rows", [3, 2100])
def test_the_compiled_sweep_takes_parameters_by_row_as_the_definition_does(rows):
    rng = np.random.default_rng(1)
    y, start = rng.normal(size=(rows, 2)), rng.uniform(0.1, 0.6, (5, rows))
    p, shared = pt.dmatrix(), pt.dscalar()
    margins = [cb.margins.StudentT(shared, 1 + p[0], 5.0), cb.margins.SkewNormal(p[1], 1.2, -p[1])]
    copulas = {
        Pair(0, 1, 0): cb.copulas.StudentT(p[2], 4 + shared),
        Pair(1, 0, 1): cb.copulas.Clayton.from_tau(-p[3], rotation=90),
        Pair(1, 1, 1): cb.copulas.Gumbel(1 + shared),
        Pair(0, 0, 2): cb.copulas.BB1(0.4, 1 + p[4]),
    }
    swept = pm.logp(cb.COPAR.dist(margins, copulas), y)
    assert any(isinstance(one.owner.op, Sweep) for one in ancestors([swept]) if one.owner)
    members = [trace_member(*one) for one in enumerate(margins)], {k: trace_member(k, c) for k, c in copulas.items()}
    defined = pt.add(*recursion(pt.as_tensor(y), *members).logp)
    weights = np.linspace(-1, 2, rows)
    got, want = (run([one, *pt.grad(one @ weights, [p, shared])], {p: start, shared: 0.3}) for one in (swept, defined))
    for mine, theirs in zip(got, want, strict=True):
        assert error(mine, theirs) < 1e-9


def test_users_families_equal_their_closed_forms_in_value_and_gradient():
    links = {(0, 0, 1): ("gumbel", 1.5), (1, 1, 1): ("frank", -2.0), (1, 0, 2): ("gaussian", 0.3)}

    def peer(mu, theta):
        laws = [stats.logistic(mu, 0.8), stats.norm()]
        u = np.column_stack([law.cdf(column) for law, column in zip(laws, Y.T, strict=True)])
        mine = dict.fromkeys([(0, 1, 0), (1, 0, 1)], ("clayton_90", theta))
        return peer_logp(u, links | mine).sum() + laws[0].logpdf(Y[:, 0]).sum() + laws[1].logpdf(Y[:, 1]).sum()

    with pm.Model() as model:
        mu, theta = pm.Flat("mu"), pm.Flat("theta")
        copulas = {key: public_copula(*one) for key, one in links.items()}
        copulas |= dict.fromkeys([(0, 1, 0), (1, 0, 1)], MyClayton(theta))
        cb.COPAR("y", [Logistic(mu, 0.8), NORMALS[1]], copulas, observed=Y)
    logp, point = model.logp(), np.array([0.3, 0.7])
    value, *slopes = run([logp, *pt.grad(logp, model.value_vars)], dict(zip(model.value_vars, point, strict=True)))
    assert error(value, peer(*point)) < 1e-10
    assert error(slopes, gradient(lambda at: peer(*at), point)) < 1e-7


def test_a_pymc_distribution_may_have_a_parameter_for_each_row():
    margins = [pm.Laplace.dist(RHO, 1.3), pm.Normal.dist(0, 1)]
    links = {(0, 1, 1): ("joe", 1.4)}
    u = np.column_stack([stats.laplace.cdf(Y[:, 0], RHO, 1.3), special.ndtr(Y[:, 1])])
    want = peer_logp(u, links).sum(axis=1) + stats.laplace.logpdf(Y[:, 0], RHO, 1.3) + stats.norm.logpdf(Y[:, 1])
    assert error(run(pm.logp(cb.COPAR.dist(margins, {(0, 1, 1): cb.copulas.Joe(1.4)}), Y)), want) < 1e-10
    draws = [_draw(one, {}, (3, ROWS, 2))[..., 0] for one in (margins, NORMALS)]
    assert error(stats.laplace.cdf(draws[0], RHO, 1.3), special.ndtr(draws[1])) < 1e-9


@pytest.mark.parametrize("rows", [2, 5])
def test_a_vector_that_is_not_by_row_is_left_alone_whatever_its_length(rows):
    weights, rho = np.array([0.3, 0.7]), RHO[:rows]
    mixture = Mixture(weights, [cb.copulas.Gaussian(rho), cb.copulas.Clayton(2)])
    u = special.ndtr(Y[:rows])
    gaussian = [peer_copula("gaussian", r).pdf(np.asfortranarray(u))[t] for t, r in enumerate(rho)]
    want = np.log(weights @ [gaussian, peer_copula("clayton", 2).pdf(np.asfortranarray(u))])
    logp = run(pm.logp(cb.COPAR.dist(NORMALS, {(0, 1, 0): mixture}), Y[:rows]))
    assert error(logp - stats.norm.logpdf(Y[:rows]).sum(axis=1), want) < 1e-10


def test_draws_by_the_recursion_equal_the_compiled_ones():
    links = {
        (0, 0, 1): ("gumbel", 1.5),
        (1, 0, 1): ("frank", -2.0),
        (0, 1, 2): ("joe_270", 1.3),
        (1, 1, 2): ("frank", 2),
    }
    shared = {key: public_copula(*one) for key, one in links.items()}
    compiled = shared | dict.fromkeys([(0, 1, 0), (1, 1, 1)], cb.copulas.Clayton(0.9, rotation=90))
    own = shared | {(0, 1, 0): cb.copulas.Clayton(np.full(60, 0.9), rotation=90), (1, 1, 1): MyClayton(0.9)}
    want = _draw([NORMALS[0], cb.margins.Gamma(2, 3)], compiled, (2, 60, 2))
    got = _draw([Logistic(1.0, 2.0), cb.margins.Gamma(2, 3)], own, (2, 60, 2))
    assert error(stats.logistic.cdf(got[..., 0], 1, 2), special.ndtr(want[..., 0])) < 1e-8
    assert error(got[..., 1], want[..., 1]) < 1e-7


def test_draws_follow_each_rows_parameters_however_long_the_memory():
    rho = np.r_[np.full(30, 0.999), np.linspace(-0.9, 0.9, 10)]
    want = _draw(NORMALS[:1], {}, (40, 1))[:, 0]
    for t in range(1, 40):
        want[t] = rho[t] * want[t - 1] + np.sqrt(1 - rho[t] ** 2) * want[t]
    got = _draw([cb.margins.Normal(np.arange(40))], {(0, 0, 1): cb.copulas.Gaussian(rho)}, None)
    assert error(got[:, 0], want + np.arange(40)) < 1e-9


def test_numerical_inverses_and_tau_of_a_copula():
    theta = pt.dscalar()
    u, w = np.random.default_rng(0).uniform(size=(2, 50)) ** 3
    outputs = []
    for copula in MyClayton(theta), cb.copulas.Clayton(theta, rotation=90):
        inverses = [copula.hinv1(u, w), copula.hinv2(w, u), copula.hinv1(0.3, np.array([0.0, 1.0]))]
        outputs.append(run([copula.tau(), *inverses, pt.grad(inverses[0].sum(), theta)], {theta: 3.0}))
    assert error(outputs[0][0], -0.6) < 1e-3
    for got, want in zip(outputs[0][1:], outputs[1][1:], strict=True):
        assert error(got, want) < 1e-8


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_numerical_quantiles_need_no_units_and_find_the_support(unit):
    q, scale = np.array([1e-9, 0.2, 0.5, 0.9, 1 - 1e-6]), pt.dscalar()
    quantiles = Logistic(40 * unit, scale).ppf(q)
    got = run([quantiles, pt.grad(quantiles[3], scale), Kumaraswamy(0.5, 2.0, unit).ppf(q)], {scale: unit})
    assert error(got[0] / unit, 40 + special.logit(q)) < 1e-9
    assert error(got[1], special.logit(0.9)) < 1e-8
    assert error(got[2] / unit, special.expm1(0.5 * np.log1p(-q)) ** 2, floor=0.0) < 1e-8


def test_numerical_quantiles_keep_the_shape_of_their_argument():
    for q in (np.array(0.3), np.empty(0), np.array([[0.1, np.nan, 0.6], [0.2, 0.9, 0.5]]).T):
        np.testing.assert_allclose(run(Logistic(1.0, 2.0).ppf(q)), stats.logistic.ppf(q, 1, 2), strict=True)


def test_an_inverse_that_is_given_is_used():
    class Marked(Logistic):
        def ppf(self, q):
            return q + 100

    class Stuck(MyGaussian):
        def hinv1(self, u, w):
            return u

    draws = _draw([Marked(0, 1)] * 2, {(0, 1, 0): Stuck(0.0)}, (5, 2))
    assert error(draws, 100 + special.ndtr(_draw(NORMALS, {}, (5, 2))[:, :1])) < 1e-12


def test_a_margin_whose_support_cannot_be_found_is_drawn_once_it_has_a_ppf():
    class Narrow(Kumaraswamy):
        def logpdf(self, value):
            return super().logpdf(value - 1000.0)

        def logcdf(self, value):
            return super().logcdf(value - 1000.0)

    class Mended(Narrow):
        def ppf(self, q):
            return 1000 + (1 - (1 - q) ** 0.5) ** 0.5

    with pytest.raises(ValueError, match="define its hinv1 or ppf"):
        _draw([Narrow(2.0, 2.0, 1.0)], {}, (3, 1))
    assert (abs(_draw([Mended(2.0, 2.0, 1.0)], {}, (3, 1)) - 1000.5) < 0.5).all()


def test_a_subclass_of_a_built_in_family_is_used_as_it_is_written():
    class Halved(cb.copulas.Gaussian):
        def __init__(self, twice):
            super().__init__(twice / 2)
            self.twice = twice

    class Reflected(cb.copulas.Gaussian):
        def logpdf(self, u, v):
            return super().logpdf(1 - u, v)

        def hfunc1(self, u, v):
            return super().hfunc1(1 - u, v)

        def hfunc2(self, u, v):
            return 1 - super().hfunc2(1 - u, v)

    links = [{(1, 0, 1): one} for one in (cb.copulas.Gaussian(-0.4), Halved(-0.8), Reflected(0.4))]
    want, *got = (run(pm.logp(cb.COPAR.dist(NORMALS, one), Y)) for one in links)
    assert error(got, want) < 1e-11
    assert error(_draw(NORMALS, links[2], (4, 2)), _draw(NORMALS, links[0], (4, 2))) < 1e-9
    assert pickle.loads(cloudpickle.dumps(Halved(-0.8))).twice == -0.8


def test_the_numba_backend_runs_the_searches_and_the_gradient():
    rho = pt.dscalar()
    dist = cb.COPAR.dist([Logistic(0.0, 1.0)], {(0, 0, 1): MyGaussian(rho * RHO)}, shape=(ROWS, 1))
    outputs = [dist, pt.grad(pm.logp(dist, Y[:, :1]).sum(), rho)]
    fast, plain = (pm.compile([rho], outputs, mode=mode, random_seed=1)(0.5) for mode in ("NUMBA", "FAST_COMPILE"))
    assert error(fast[0], plain[0]) < 1e-9
    assert error(fast[1], plain[1]) < 1e-9


def test_latent_series_empty_cells_and_pickles():
    def build(**options):
        with pm.Model() as model:
            cb.COPAR("y", [Logistic(RHO, 1.0), NORMALS[1]], {(0, 1, 1): MyGaussian(RHO)}, **options)
        return pickle.loads(cloudpickle.dumps(model))

    latent = build(shape=Y.shape)
    assert error(latent.initial_point()["y"], np.column_stack([RHO, 0 * RHO])) < 1e-10
    with pytest.warns(pm.exceptions.ImputationWarning):
        gappy = build(observed=np.where(Y[3, 1] == Y, np.nan, Y))
    want = latent.compile_logp(mode=PYTHON)({"y": Y})
    assert gappy.compile_logp(mode=PYTHON)({"y_unobserved": Y[3, 1:]}) == pytest.approx(want)


def test_values_and_parameters_with_no_density():
    rho, y = pt.dvector(), pt.dmatrix()
    links = {(0, 1, 0): cb.copulas.Gaussian(rho), (1, 1, 1): MyGaussian(0.3)}
    logp = pm.logp(cb.COPAR.dist([cb.margins.Gamma(2, 1), Logistic(0.0, 1.0)], links), y).sum()
    function = pytensor.function([rho, y], logp, mode=PYTHON)
    assert np.isfinite(function([0.5, 0.2], [[1, 900], [1, -900]]))
    assert function([1.5, 0.2], np.ones((2, 2))) == -np.inf
    assert function([0.5, 0.2], [[-1, 0], [1, 0]]) == -np.inf
    assert function([0.5, 0.2], [[1, np.inf], [1, 0]]) == -np.inf
    assert np.isnan(function([0.5, 0.2], [[1, np.nan], [1, 0]]))
    with pytest.raises(ValueError, match="every parameter is in its range"):
        _draw(NORMALS, {(0, 1, 0): cb.copulas.Clayton(pytensor.shared(-RHO))}, Y.shape)


class _OneHFunction(cb.copulas.Copula):
    logpdf = MyGaussian.logpdf
    hfunc1 = MyGaussian.hfunc1


@pytest.mark.parametrize(
    ("margin", "copula", "kind", "message"),
    [
        (NORMALS[0], _OneHFunction(), TypeError, r"\(0, 0, 1\) is a _OneHFunction, which does not define hfunc2"),
        (
            cb.margins.Margin(),
            MyGaussian(0.1),
            TypeError,
            "series 0 is a Margin, which does not define logpdf or logcdf",
        ),
        (NORMALS[0], MyGaussian, TypeError, "subclass its Copula"),
        (NORMALS[0], cb.copulas.Gaussian(RHO[1:]), ValueError, "length 8, but the series have 9 rows"),
        (NORMALS[0], MyGaussian(RHO[1:]), ValueError, r"\(0, 0, 1\) has a parameter of length 8"),
        (Logistic(np.zeros(10), 1.0), MyGaussian(RHO), ValueError, "series 0 has a parameter of length 10"),
        (cb.margins.Normal(Y), MyGaussian(RHO), ValueError, "more than one value for each row"),
        (pm.VonMises.dist(RHO, 1), MyGaussian(RHO), ValueError, "needs a logcdf"),
    ],
)
def test_mistakes_are_named(margin, copula, kind, message):
    with pm.Model(), pytest.raises(kind, match=message):
        cb.COPAR("y", [margin], {(0, 0, 1): copula}, observed=Y[:, :1])


def test_a_length_that_is_known_only_later_is_checked_then():
    with pm.Model() as model:
        y = cb.COPAR("y", NORMALS, {(0, 0, 1): MyGaussian(pm.Data("rho", RHO[1:]))}, observed=Y)
        logp = model.compile_logp(mode=PYTHON)
        for use in (lambda: logp({}), lambda: pm.draw(y, mode="FAST_COMPILE")):
            with pytest.raises(ValueError, match="length is not the number of rows"):
                use()
        pm.set_data({"rho": RHO})
    assert np.isfinite(logp({}))


@pytest.mark.parametrize(
    "name", ["gaussian", "student_t", "frank", "clayton_90", "gumbel_180", "joe", "bb1", "bb7_270"]
)
def test_from_tau_gives_that_tau_and_its_gradient(name):
    rotated = COPULAS[name]
    family = type(public_copula(name, *[0.5 if name in ("gaussian", "student_t") else 2.0, 2.0][: rotated.size]))
    others = {"student_t": (4.0,), "bb1": (1.2,), "bb7": (0.5,)}.get(rotated.family.name, ())
    target, tau = 0.4 * (rotated.direction if rotated.family.rotates else -1), pt.dscalar()
    fixed, free = (family.from_tau(one, *others, rotation=rotated.rotation) for one in (target, tau))
    assert error(peer_copula(name, run(list(fixed._parameters))).tau, target) < 1e-6
    function = pytensor.function([tau], [free.tau(), pt.grad(free.tau(), tau), free.logpdf(0.3, 0.6)], mode=PYTHON)
    assert error(function(target)[:2], [target, 1]) < 1e-8
    assert function(3 * target)[2] == -np.inf
    assert (function(-target)[2] == -np.inf) == rotated.family.rotates


@pytest.mark.parametrize(("family", "upper"), [(cb.copulas.BB1, "gumbel"), (cb.copulas.BB7, "joe")])
def test_the_tail_share_runs_from_clayton_to_the_upper_tails_family(family, upper):
    share, point = pt.dscalar(), np.asfortranarray([[0.2, 0.7]])
    got = run(family.from_tau(0.3, tail_share=[0, 1]).logpdf(*point[0]))
    for logpdf, name in zip(got, ["clayton", upper], strict=True):
        peer = peer_copula(name, peer_copula(name, 2.0).tau_to_parameters(0.3))
        assert error(logpdf, np.log(peer.pdf(point))) < 1e-6
    free = family.from_tau(0.3, tail_share=share)
    assert error(run([free.tau(), pt.grad(free.tau(), share)], {share: 0.4}), [0.3, 0]) < 1e-8
    assert run(free.logpdf(0.2, 0.7), {share: 1.1}) == -np.inf


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cb.copulas.Gumbel.from_tau(-0.3), "rotation of 90 or 270"),
        (lambda: cb.copulas.Joe.from_tau([-0.1, 0.3], rotation=270), "rotation of 0 or 180"),
        (lambda: cb.copulas.Gaussian.from_tau(1.0), r"tau in \(-1, 1\)"),
        (lambda: cb.copulas.Frank.from_tau(0.1, rotation=45), "Unknown rotation"),
        (lambda: cb.copulas.BB1.from_tau(0.3, delta=2), "give tail_share"),
        (lambda: cb.copulas.BB7.from_tau(0.3, delta=2), "give tail_share"),
        (lambda: cb.copulas.BB7.from_tau(0.3, tail_share=1.5), r"tail_share in \[0, 1"),
        (lambda: cb.copulas.Independence.from_tau(0.1), "another family"),
    ],
)
def test_a_tau_that_the_family_cannot_have_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
