import itertools

import numpy as np
import pytest
from scipy import special, stats

import copar_bayes as cb
from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import COPULAS
from tests.families import references
from tests.numerics import error, gradient, logit_error
from tests.oracles import PEERED, peer_copula

# From independence to a Kendall's tau of just over 0.95.
PARAMETERS = {
    "gaussian": [(-0.997,), (0.0,), (1e-9,), (0.6,), (0.997,)],
    "student_t": [(0.997, 1.0), (-0.997, 2.0), (0.0, 4.0), (0.5, 7.3), (-0.3, 30.0), (0.997, 200.0)],
    "frank": [(-80.0,), (-0.2,), (0.0,), (1e-8,), (0.09,), (5.0,), (80.0,)],
    "clayton": [(0.0,), (1e-9,), (0.004,), (2.0,), (38.5,)],
    "gumbel": [(1.0,), (1 + 1e-9,), (1.01,), (2.5,), (20.5,)],
    "joe": [(1.0,), (1 + 1e-9,), (1.01,), (2.0,), (39.0,)],
    "bb1": [(0.0, 1.0), (1e-9, 1 + 1e-9), (0.0, 2.5), (2.0, 1.0), (0.6, 1.4)],
    "bb7": [(1.0, 0.0), (1 + 1e-9, 1e-9), (2.0, 0.0), (1.0, 2.0), (2.0, 0.7)],
}
UPPER_TAILS = {"bb1": ("gumbel", 1), "bb7": ("joe", 0)}  # the family within each, and the place of its parameter
CASES = [(family, values) for family, every in PARAMETERS.items() for values in every]
# At a tau of 0.95 these references need a thousand digits, which is too slow for their slopes and inverses.
STRONG = [("bb1", (5.0, 6.0)), ("bb7", (1.3, 45.0)), ("bb7", (38.0, 3.0))]
LOGITS = [-34.6, -14.0, -2.2, 0.0, 0.4, 6.0, 34.6]  # from 1e-15 to 1 - 1e-15
A, B = np.array(list(itertools.product(LOGITS, repeat=2))).T
every_case = pytest.mark.parametrize(("family", "parameters"), CASES, ids=str)
strong_too = pytest.mark.parametrize(("family", "parameters"), CASES + STRONG, ids=str)


def on_both_paths(kernel, *arguments):
    """A kernel's results from one long call, in which Student's t is interpolated, and from short ones."""
    columns = np.array(np.broadcast_arrays(*arguments))
    assert columns.shape[1] >= 48
    return np.array([kernel(*columns), np.hstack([kernel(*part) for part in np.array_split(columns, 4, axis=1)])])


def exact(function, family, first, second, parameters):
    return np.array([function(family, a, b, *parameters) for a, b in zip(first, second, strict=True)]).T


def test_every_family_has_its_cases_here_and_is_named_to_users():
    families = {copula.family.name for copula in COPULAS.values()}
    assert families == {"independence", *PARAMETERS}
    assert [name for name in families if name not in cb.CoparModel.__doc__] == []


@strong_too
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


@strong_too
def test_slopes_of_the_inverse_follow_from_those_of_the_h_function(family, parameters):
    kernels = COPULAS[family].family
    got = on_both_paths(kernels.inverse.derivatives, A, B, *parameters)
    count = 2 + len(parameters)
    in_a, in_b, *others = kernels.evaluate.derivatives(A, got[1, 0], *parameters)[3 + count : 3 + 2 * count]
    assert error(got[:, 1:], np.array([-in_a, np.ones_like(A), *np.negative(others)]) / in_b) < 1e-7


@strong_too
def test_tau_and_its_inverse_match_mpmath(family, parameters):
    kernels = COPULAS[family].family
    linked = np.array(parameters[: kernels.tau_size])
    want = references.tau(family, *parameters)
    tau, *steepness = kernels.tau.derivatives(*linked)
    assert error(tau, want, floor=1e-6) < 1e-9
    assert error(steepness, gradient(lambda point: kernels.tau(*point)[0], linked, 1e-5), floor=1e-2) < 1e-7
    coordinates = [max(want, 0.0) if kernels.rotates else want, *parameters[1:]]
    if family in UPPER_TAILS:
        upper, place = UPPER_TAILS[family]
        coordinates[1] = min(references.tau(upper, parameters[place]) / want, 1.0) if want > 1e-15 else 0.5
    back, jacobian = COPULAS[family].to_native(np.array(coordinates))
    # A second parameter near zero is known only as a difference of two taus, each with its rounding.
    assert error(back, parameters, floor=np.array([1e-6, 1e-4])[: len(back)]) < 1e-9
    assert all(domain.holds(value) for domain, value in zip(kernels.parameters, back, strict=True))
    assert error(steepness @ jacobian[: kernels.tau_size], np.eye(len(back))[0]) < 1e-9


@pytest.mark.parametrize("family", PARAMETERS)
def test_from_tau_covers_the_whole_fitting_range(family):
    kernels = COPULAS[family].family
    tau = np.linspace(0.0 if kernels.rotates else -0.999, 0.999, 2001)
    shares = [np.array([0.0, 0.01, 0.5, 0.9, 0.997, 1.0])[:, None]] * (family in UPPER_TAILS)
    found = kernels.from_tau.derivatives(tau, *shares)
    assert np.isfinite(found).all()
    assert all(
        domain.holds(value).all() for domain, value in zip(kernels.parameters[: kernels.tau_size], found, strict=False)
    )
    assert error(kernels.tau(*found[: kernels.tau_size])[0], tau, floor=1e-3) < 1e-9


@pytest.mark.parametrize("name", ["bb1", "bb1_90", "bb7_180", "bb7_270"])
def test_slopes_of_a_link_from_tau_and_the_tail_share(name):
    copula = COPULAS[name]
    point = np.array([0.45 * copula.direction, 0.3])
    assert error(copula.to_native(point)[1], gradient(lambda moved: copula.to_native(moved)[0], point)) < 1e-8


@pytest.mark.parametrize("family", UPPER_TAILS)
def test_the_tail_share_runs_from_clayton_to_the_family_of_the_upper_tail(family):
    for share, name in [(0.0, "clayton"), (1.0, UPPER_TAILS[family][0])]:
        got = COPULAS[family].evaluate(A, B, *COPULAS[family].family.from_tau(0.4, share))
        assert error(got, COPULAS[name].evaluate(A, B, *COPULAS[name].family.from_tau(0.4))) < 1e-9


@pytest.mark.parametrize("name", PEERED)
def test_conventions_are_those_of_pyvinecopulib(name):
    copula = COPULAS[name]
    parameters = {"independence": (), "gaussian": (-0.4,), "student_t": (0.5, 4.0)}.get(name, (2.3, 1.4))
    parameters = parameters[: copula.size]
    peer, u = peer_copula(name, parameters), np.asfortranarray(np.random.default_rng(0).uniform(0.02, 0.98, (20, 2)))
    logpdf, h1, h2 = copula.evaluate(*special.logit(u.T), *parameters)
    assert error(np.exp(logpdf), peer.pdf(u)) < 1e-10
    assert error(special.expit([h1, h2]), [peer.hfunc1(u), peer.hfunc2(u)]) < 1e-10
    assert error(special.expit(copula.inverse(*special.logit(u.T), *parameters)), peer.hinv1(u)) < 1e-7
    assert (
        error(copula.direction * copula.family.tau(*(parameters or [0.0])[: copula.family.tau_size]), peer.tau) < 1e-7
    )


def test_a_row_with_its_own_nu_does_not_use_the_interpolant_of_the_others():
    nu = np.where(np.arange(len(A)) == 30, 3.0, 9.0)
    evaluate = COPULAS["student_t"].family.evaluate.derivatives
    assert error(*on_both_paths(evaluate, A, B, 0.5, nu)) < 1e-8


ORDINARY = np.random.default_rng(0).logistic(size=(2, 400)) * np.linspace(0, 3, 400)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("gaussian", (rho,)) for rho in (-0.9, 0.0, 0.4)]
    + [("student_t", (rho, nu)) for rho in (-0.9, 0.4) for nu in (1.9, 2.0, 3.3, 12.0, 200.0)],
    ids=str,
)
def test_series_equal_the_exact_formulas_on_logits_and_on_scores(family, parameters):
    kernels = COPULAS[family].family
    parts = np.array_split(ORDINARY, 40, axis=1)  # too short for a series
    want = np.hstack([kernels.evaluate.derivatives(*part, *parameters) for part in parts])
    got = kernels.evaluate.derivatives(*ORDINARY, *parameters)
    assert error(got[:3], want[:3]) < 1e-11
    assert error(got[3:], want[3:]) < 1e-9

    scores, d_scores = normal.to_score.derivatives(ORDINARY)
    got = kernels.on_scores.evaluate.derivatives(*scores, *parameters)
    logits, d_logits = normal.to_logit.derivatives(got[1:3])
    slopes = got[3:].reshape(3, -1, 400).copy()
    slopes[1:] *= d_logits[:, None]
    slopes[:, :2] *= d_scores
    assert error([got[0], *logits], want[:3]) < 1e-11
    assert error(slopes.reshape(-1, 400), want[3:]) < 1e-9


@pytest.mark.parametrize("family", ["clayton", "gumbel", "joe"])
@pytest.mark.parametrize("tau", [1e-6, 0.01, 0.4, 0.9])
def test_quick_archimedean_formulas_equal_the_two_parameter_families_at_their_ends(family, tau):
    (theta,) = COPULAS[family].family.from_tau(tau)
    wider, parameters, place = {
        "clayton": ("bb1", (theta, 1.0), 2),
        "gumbel": ("bb1", (0.0, theta), 3),
        "joe": ("bb7", (theta, 0.0), 2),
    }[family]
    got = COPULAS[family].family.evaluate.derivatives(*ORDINARY, theta)
    want = COPULAS[wider].family.evaluate.derivatives(*ORDINARY, *parameters)
    assert error(got[:3], want[:3]) < 1e-11
    assert error(got[3:].reshape(3, 3, -1), want[3:].reshape(3, 4, -1)[:, [0, 1, place]]) < 1e-8


@pytest.mark.parametrize("theta", [-99.0, -3.0, -0.0011, 0.0011, 0.2, 40.0, 99.0])
def test_the_quick_frank_formula_matches_mpmath_over_its_whole_range(theta):
    a, b = ORDINARY[:, ::20]
    got = COPULAS["frank"].family.evaluate.derivatives(a, b, theta)
    assert error(got[:2], exact(references.copula, "frank", a, b, (theta,))) < 1e-11
    assert error(got[3:9], np.vstack(exact(references.copula_slopes, "frank", a, b, (theta,)))) < 1e-9
