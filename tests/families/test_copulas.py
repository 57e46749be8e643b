import itertools

import numpy as np
import pytest
from scipy import special, stats

from copar_bayes.families.copulas import COPULAS
from tests.families import references
from tests.numerics import error, logit_error, slope
from tests.oracles import peer_copula

# From independence to a Kendall's tau of just over 0.95.
PARAMETERS = {
    "gaussian": [(-0.997,), (0.0,), (1e-9,), (0.6,), (0.997,)],
    "student_t": [(0.997, 1.0), (-0.997, 2.0), (0.0, 4.0), (0.5, 7.3), (-0.3, 30.0), (0.997, 200.0)],
    "frank": [(-80.0,), (-0.2,), (0.0,), (1e-8,), (0.09,), (5.0,), (80.0,)],
    "clayton": [(0.0,), (1e-9,), (0.004,), (2.0,), (38.5,)],
    "gumbel": [(1.0,), (1 + 1e-9,), (1.01,), (2.5,), (20.5,)],
    "joe": [(1.0,), (1 + 1e-9,), (1.01,), (2.0,), (39.0,)],
}
CASES = [(family, values) for family, every in PARAMETERS.items() for values in every]
LOGITS = [-34.6, -14.0, -2.2, 0.0, 0.4, 6.0, 34.6]  # from 1e-15 to 1 - 1e-15
A, B = np.array(list(itertools.product(LOGITS, repeat=2))).T
every_case = pytest.mark.parametrize(("family", "parameters"), CASES, ids=str)


def on_both_paths(kernel, *arguments):
    """A kernel's results from one long call, in which Student's t is interpolated, and from short ones."""
    columns = np.array(np.broadcast_arrays(*arguments))
    assert columns.shape[1] >= 48
    return np.array([kernel(*columns), np.hstack([kernel(*part) for part in np.array_split(columns, 4, axis=1)])])


def exact(function, family, first, second, parameters):
    return np.array([function(family, a, b, *parameters) for a, b in zip(first, second, strict=True)]).T


@every_case
def test_density_and_h_functions_match_mpmath_in_every_rotation(family, parameters):
    logpdf, h1 = exact(references.copula, family, A, B, parameters)
    h2 = exact(references.copula, family, B, A, parameters)[1]
    for copula in (one for one in COPULAS.values() if one.family.name == family):
        first, second = references.SIGNS[copula.rotation]
        got = on_both_paths(copula.evaluate, first * A, second * B, *parameters)
        assert error(got[:, 0], logpdf) < 1e-9
        assert logit_error(got[:, 1], second * h1) < 1e-9
        assert logit_error(got[:, 2], first * h2) < 1e-9
    assert error(on_both_paths(COPULAS[family].family.logpdf, A, B, *parameters), logpdf) < 1e-9


@every_case
def test_slopes_match_mpmath(family, parameters):
    logpdf, h1 = exact(references.copula_slopes, family, A, B, parameters)
    h2 = exact(references.copula_slopes, family, B, A, parameters)[1]
    h2[[0, 1]] = h2[[1, 0]]
    got = on_both_paths(COPULAS[family].family.evaluate.derivatives, A, B, *parameters)
    assert error(got[:, :3], COPULAS[family].family.evaluate(A, B, *parameters)) < 1e-9
    assert error(got[:, 3:], np.vstack([logpdf, h1, h2])) < 1e-7


@every_case
def test_inverse_matches_mpmath_in_every_rotation(family, parameters):
    for copula in (one for one in COPULAS.values() if one.family.name == family):
        first, second = references.SIGNS[copula.rotation]
        for b in second * on_both_paths(copula.inverse, first * A, second * B, *parameters):
            logpdf, reached = exact(references.copula, family, A, b, parameters)
            steepness = np.exp(logpdf + stats.logistic.logpdf(b) - stats.logistic.logpdf(reached))
            assert logit_error(b, b + (B - reached) / steepness) < 1e-9  # one Newton step gives the true root


@every_case
def test_slopes_of_the_inverse_follow_from_those_of_the_h_function(family, parameters):
    kernels = COPULAS[family].family
    got = on_both_paths(kernels.inverse.derivatives, A, B, *parameters)
    count = 2 + len(parameters)
    in_a, in_b, *others = kernels.evaluate.derivatives(A, got[1, 0], *parameters)[3 + count : 3 + 2 * count]
    assert error(got[:, 1:], np.array([-in_a, np.ones_like(A), *np.negative(others)]) / in_b) < 1e-7


@every_case
def test_tau_and_its_inverse_match_mpmath(family, parameters):
    kernels, theta = COPULAS[family].family, parameters[0]
    want = references.tau(family, theta) if theta else 0.0
    tau, steepness = kernels.tau.derivatives(theta)
    assert error(tau, want, floor=1e-6) < 1e-9
    assert error(steepness, slope(lambda h: kernels.tau(theta + h)[0], 1e-5), floor=1e-2) < 1e-7
    back, inverse_steepness = kernels.from_tau.derivatives(max(want, 0.0) if kernels.rotates else want)
    assert error(back, theta, floor=1e-6) < 1e-9
    assert kernels.parameters[0].holds(back)
    assert error(inverse_steepness * steepness, 1.0) < 1e-9


@pytest.mark.parametrize("family", PARAMETERS)
def test_from_tau_covers_the_whole_fitting_range(family):
    kernels = COPULAS[family].family
    tau = np.linspace(0.0 if kernels.rotates else -0.999, 0.999, 2001)
    assert error(kernels.tau(kernels.from_tau(tau)[0])[0], tau, floor=1e-3) < 1e-9


@pytest.mark.parametrize("name", COPULAS)
def test_conventions_are_those_of_pyvinecopulib(name):
    copula = COPULAS[name]
    parameters = {"independence": (), "gaussian": (-0.4,), "student_t": (0.5, 4.0)}.get(name, (2.3,))
    peer, u = peer_copula(name, parameters), np.asfortranarray(np.random.default_rng(0).uniform(0.02, 0.98, (20, 2)))
    logpdf, h1, h2 = copula.evaluate(*special.logit(u.T), *parameters)
    assert error(np.exp(logpdf), peer.pdf(u)) < 1e-10
    assert error(special.expit([h1, h2]), [peer.hfunc1(u), peer.hfunc2(u)]) < 1e-10
    assert error(special.expit(copula.inverse(*special.logit(u.T), *parameters)), peer.hinv1(u)) < 1e-7
    assert error(copula.direction * copula.family.tau(parameters[0] if parameters else 0.0), peer.tau) < 1e-7


def test_a_row_with_its_own_nu_does_not_use_the_interpolant_of_the_others():
    nu = np.where(np.arange(len(A)) == 30, 3.0, 9.0)
    evaluate = COPULAS["student_t"].family.evaluate.derivatives
    assert error(*on_both_paths(evaluate, A, B, 0.5, nu)) < 1e-8
