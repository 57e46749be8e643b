import pickle

import cloudpickle
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import copar_bayes as cb
from copar_bayes.families.copulas import COPULAS
from tests.families import references
from tests.numerics import error, gradient
from tests.oracles import PEERED, peer_copula
from tests.pymc_layer.graphs import PYTHON, public_copula, public_margin, run

PARAMETERS = {"independence": (), "gaussian": (-0.4,), "student_t": (0.5, 4.0)}
PARAMETERS |= {name: (1.4, 1.8) for name in COPULAS if name.startswith("bb")}
MARGINS = [
    ("normal", 0.3, 1.7),
    ("student_t", 0.3, 1.7, 4.0),
    ("skew_normal", 0.3, 1.7, 0.0),
    ("skew_t", 0.3, 1.7, -2.0, 4.0),
    ("hyperbolic", 0.8, 0.3, 1.7, -0.6),
    ("lognormal", 0.3, 1.7),
    ("gamma", 0.7, 1.7),
]


def _value_and_gradient_check(build, point):
    """Compare the Jacobian of build(*scalars), a list of scalars, with a numerical one."""
    x = pt.dvector()
    total = pt.stack(build(*(x[i] for i in range(len(point)))))
    weighted = total @ np.linspace(1, 2, total.type.shape[0])
    function = pytensor.function([x], [weighted, pt.grad(weighted, x)], mode=PYTHON)
    return error(function(point)[1], gradient(lambda at: function(at)[0], np.array(point)))


@pytest.mark.parametrize("name", PEERED)
def test_every_copula_method_matches_pyvinecopulib(name):
    parameters = PARAMETERS.get(name, (2.3,))
    copula, peer = public_copula(name, *parameters), peer_copula(name, parameters)
    points = np.asfortranarray(np.random.default_rng(0).uniform(0.02, 0.98, (9, 2)))
    methods = ["hfunc1", "hfunc2", "hinv1", "hinv2"]
    logpdf, tau, *rest = run(
        [copula.logpdf(*points.T), copula.tau(), *(getattr(copula, m)(*points.T) for m in methods)]
    )
    assert error(logpdf, np.log(peer.pdf(points))) < 1e-9
    assert error(tau, peer.tau) < 1e-7
    assert error(rest, [getattr(peer, method)(points) for method in methods]) < 1e-7


@pytest.mark.parametrize("name", ["student_t", "frank", "clayton_90", "joe_270", "bb1_180", "bb7"])
@pytest.mark.parametrize("point", [(0.2, 0.7), (0.5, 0.5)])
def test_gradients_of_the_copula_methods(name, point):
    def build(u, v, *parameters):
        one = public_copula(name, *parameters)
        return [one.tau(), *(method(u, v) for method in (one.logpdf, one.hfunc1, one.hfunc2, one.hinv1, one.hinv2))]

    assert _value_and_gradient_check(build, [*point, *PARAMETERS.get(name, (2.0,))]) < 1e-7


@pytest.mark.parametrize("margin", MARGINS, ids=str)
def test_every_margin_method_matches_mpmath(margin):
    one, q = public_margin(*margin), np.array([1e-15, 0.3, 1 - 2.0**-50])
    y = one.ppf(q)
    y, logpdf, logcdf, logsf = run([y, one.logpdf(y), one.logcdf(y), one.logsf(y)])
    want, logit = np.array([references.margin(margin[0], value, *margin[1:]) for value in y]).T
    assert error(logpdf, want) < 1e-9
    assert error([logcdf, logsf], special.log_expit([logit, -logit]), floor=0.0) < 1e-9
    assert error(logit, special.logit(q)) < 1e-9


@pytest.mark.parametrize("margin", [*MARGINS, ("empirical",)], ids=str)
def test_gradients_and_limits_of_the_margin_methods(margin):
    name, *fixed = margin
    sample = [np.random.default_rng(0).normal(size=30)] * (name == "empirical")

    def build(y, *parameters):
        one = public_margin(name, *sample, *parameters)
        return [one.logpdf(y), one.logcdf(y), one.logsf(y), one.ppf(y)]

    assert _value_and_gradient_check(build, [0.3, *fixed]) < 1e-7
    one, ends = public_margin(name, *sample, *fixed), [-np.inf, np.inf, np.nan]
    got = run([one.logpdf(ends), one.logcdf(ends), one.logsf(ends), one.ppf([0, 1, 1.5])])
    lowest = 0 if name in ("gamma", "lognormal") else -np.inf
    np.testing.assert_array_equal(
        np.array(got).T, [[-np.inf, -np.inf, 0, lowest], [-np.inf, 0, -np.inf, np.inf], [np.nan] * 4]
    )


@pytest.mark.parametrize(
    ("copula", "point", "logpdf", "hfunc1"),
    [
        (("gumbel_180", 63.3), (0.002115107, 0.002104631), 8.894364332539, 0.416968050848),
        (("frank", 35), (0.99, 0.99), None, 0.772014826748),
        (("frank", 80), (0.5, 0.5), 2.995732273554, None),
        (("joe", 30), (1 - 2.0**-30,) * 2, 22.798521791684, None),
        (("clayton", 2), (1e-15, 1e-15), 33.904520732179, None),
        (("clayton_90", 2), (0.2, 0.7), 0.446102418278, 0.464985731065),
        (("clayton_270", 2), (0.2, 0.7), 0.642550348321, 0.399181698477),
        (("gaussian", 0.99), special.ndtr([3, -3]), -889.041482226, None),
    ],
)
def test_hard_values(copula, point, logpdf, hfunc1):
    one = public_copula(*copula)
    for got, want in zip(run([one.logpdf(*point), one.hfunc1(*point)]), (logpdf, hfunc1), strict=True):
        assert want is None or got == pytest.approx(want, rel=1e-11)


def test_frank_next_to_independence():
    assert run(cb.copulas.Frank(1e-8).logpdf(0.3, 0.7)) == pytest.approx(-8.0e-10, rel=1e-5, abs=0)


def test_the_short_tail_of_the_skew_normal():
    got = run(cb.margins.SkewNormal(0, 1, [5, 2]).logcdf([-3, -6]))
    assert got == pytest.approx([-125.2223, -97.0485], abs=5e-5)


@pytest.mark.parametrize(("name", "value"), [("frank", 0.0), ("clayton", 0.0), ("gumbel", 1.0), ("joe", 1.0)])
def test_independence_is_an_ordinary_point(name, value):
    theta = pt.dscalar()
    logpdf = public_copula(name, theta).logpdf(0.3, 0.8)
    want = references.copula_slopes(name, *special.logit([0.3, 0.8]), value)[2][0]
    assert error(run([logpdf, pt.grad(logpdf, theta)], {theta: value}), [0, want]) < 1e-12


@pytest.mark.parametrize("copula", [("frank", 80), ("joe", 20)])
def test_draws_of_strong_copulas_are_uniform(copula):
    v = run(public_copula(*copula).hinv1(*np.random.default_rng(0).uniform(size=(2, 20_000))))
    assert ((v > 0) & (v < 1)).all()
    assert stats.kstest(v, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", COPULAS)
def test_inverses_at_the_edges_give_their_limits(name):
    copula, edges = public_copula(name, *PARAMETERS.get(name, (2.3,))), np.array([0.0, 1.0])
    near = np.array([1e-300, 1 - 1e-16])
    got = run([copula.hinv1(0.3, edges), copula.hinv2(edges, 0.3), copula.hinv1(edges, 0.3), copula.hinv1(near, 0.3)])
    np.testing.assert_array_equal(got[:2], [edges, edges])
    np.testing.assert_allclose(got[2], got[3], atol=0.01)


def test_parameters_and_arguments_broadcast():
    rho, u = np.array([[0.2], [-0.5]]), np.array([0.1, 0.4, 0.9])
    got = cb.copulas.Gaussian(rho).hfunc1(u, 0.6)
    assert got.type.shape == (2, 3)
    assert error(run(got), special.ndtr((special.ndtri(0.6) - rho * special.ndtri(u)) / np.sqrt(1 - rho**2))) < 1e-14


@pytest.mark.parametrize(
    ("build", "kind", "message"),
    [
        (lambda: cb.copulas.Clayton(-2), ValueError, "rotation=90"),
        (lambda: cb.copulas.Gumbel(2, rotation=45), ValueError, "Unknown rotation 45"),
        (lambda: cb.copulas.Gaussian(1), ValueError, r"rho in \(-1, 1\)"),
        (lambda: cb.copulas.Frank(np.nan), ValueError, "theta in"),
        (lambda: cb.margins.Normal(0, 0), ValueError, "sigma in"),
        (lambda: cb.margins.Normal("a", 1), TypeError, "mu must be a number"),
        (lambda: cb.margins.Normal(None, 1), TypeError, "mu must be a number"),
        (lambda: cb.margins.Empirical([1, 1, 2]), ValueError, "3 distinct"),
    ],
)
def test_bad_parameters_are_refused(build, kind, message):
    with pytest.raises(kind, match=message):
        build()


def test_a_symbolic_parameter_outside_its_domain_has_no_density():
    theta = pt.dscalar()
    copula = cb.copulas.Gumbel(theta)
    np.testing.assert_array_equal(run([copula.logpdf(0.2, 0.3), copula.tau()], {theta: 0.5}), [-np.inf, np.nan])


@pytest.mark.parametrize("pickler", [pickle, cloudpickle])
def test_members_are_immutable_and_pickle(pickler):
    copula, margins = cb.copulas.Joe(2, rotation=90), [cb.margins.SkewT(0, 1, 2, 3), cb.margins.Empirical([1, 2, 4])]
    assert repr(pickle.loads(pickler.dumps(copula))) == "Joe(theta=2.0, rotation=90)"
    for margin in margins:
        assert run(pickle.loads(pickler.dumps(margin)).logcdf(1.5)) == run(margin.logcdf(1.5))
    with pytest.raises(AttributeError, match="immutable"):
        copula.theta = 3
