import functools

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from copar_bayes._kernels.special import normal
from copar_bayes.families.margins import MARGINS
from copar_bayes.families.margins.empirical import empirical
from tests.families import references
from tests.numerics import error, gradient, logit_error, slope

# The bounds of fitting, the symmetric cases, and points between.
PARAMETERS = {
    "normal": [(0.3, 1.7)],
    "student_t": [(0.3, 1.7, nu) for nu in (1.0, 2.0, 4.5, 30.0, 200.0)],
    "skew_normal": [(0.3, 1.7, alpha) for alpha in (-100.0, -3.0, 0.0, 1e-6, 0.4, 15.0, 100.0)],
    "skew_t": [(0.3, 1.7, alpha, nu) for alpha in (-100.0, 0.0, 0.3, 4.0) for nu in (1.0, 5.5, 200.0)],
    "hyperbolic": [(shape, 0.3, 1.7, gamma) for shape in (1e-4, 0.02, 1.0, 1e3) for gamma in (-120.0, 0.0, 0.8)],
    "lognormal": [(0.3, 0.01), (-2.0, 3.0)],
    "gamma": [(shape, 1.7) for shape in (0.05, 0.7, 1.0, 3.0, 80.0, 1e4)],
}
CASES = [(family, values) for family, every in PARAMETERS.items() for values in every]
LOGITS = np.array([-34.6, -13.0, -5.0, -1.5, -0.1, 0.7, 3.0, 9.0, 34.6])  # from 1e-15 to 1 - 1e-15
every_case = pytest.mark.parametrize(("family", "parameters"), CASES, ids=str)


def on_both_paths(kernel, first, *parameters):
    """A kernel's results from a short call, and from a long one, in which some cdfs are interpolated."""
    return np.array([kernel(first, *parameters), kernel(np.tile(first, 8), *parameters)[:, : len(first)]])


@functools.cache
def exact(family, parameters):
    """The quantiles at LOGITS and then mu, with the log density and the logit at each."""
    y = np.r_[MARGINS[family].quantile(LOGITS, *parameters)[0], [] if MARGINS[family].positive else [0.3]]
    return y, *np.array([references.margin(family, value, *parameters) for value in y]).T


@every_case
def test_density_and_both_tails_match_mpmath(family, parameters):
    y, logpdf, logit = exact(family, parameters)
    for kernel in (MARGINS[family].evaluate.values, MARGINS[family].evaluate.derivatives):
        got = on_both_paths(kernel, y, *parameters)
        assert error(got[:, 0], logpdf) < 1e-9
        assert logit_error(got[:, 1], logit) < 1e-9
    assert error(on_both_paths(MARGINS[family].logpdf, y, *parameters), logpdf) < 1e-9


@every_case
def test_quantile_matches_mpmath(family, parameters):
    y, logpdf, logit = (part[: len(LOGITS)] for part in exact(family, parameters))
    want = y + (LOGITS - logit) * np.exp(stats.logistic.logpdf(logit) - logpdf)  # one Newton step gives the true root
    assert error(on_both_paths(MARGINS[family].quantile, LOGITS, *parameters), want, floor=0.0) < 1e-9


@every_case
def test_slopes_match_numerical_ones(family, parameters):
    margin, (y, logpdf, logit) = MARGINS[family], exact(family, parameters)
    got = on_both_paths(margin.evaluate.derivatives, y, *parameters)[:, 2:].reshape(2, 2, -1, len(y))
    steepness = np.exp(logpdf - stats.logistic.logpdf(logit))
    assert error(got[:, 1, 0], steepness, floor=0.0) < 1e-8
    point = np.array(np.broadcast_arrays(y, *parameters))
    for which, unit in enumerate(np.eye(len(point))[:, :, None]):
        # In units of a change that is small beside the value and moves no output by much more than one.
        size = 1 / np.maximum(np.abs(got[0, :, which]).max(axis=0), 1 / np.where(point[which], abs(point[which]), 1))
        if family == "hyperbolic" and which in (0, 2):
            size = np.minimum(size, np.hypot(y - 0.3, 30 * parameters[0]))  # its peak is as sharp as alpha_bar is small
        want = slope(lambda h, move=unit * size: margin.evaluate(*(point + h * move)), 3e-4)
        assert error(got[:, :, which] * size, want) < 1e-6


@every_case
def test_slopes_of_the_quantile_follow_from_those_of_the_cdf(family, parameters):
    margin = MARGINS[family]
    got = on_both_paths(margin.quantile.derivatives, LOGITS, *parameters)
    in_y, *others = margin.evaluate.derivatives(got[0, 0], *parameters)[3 + len(parameters) :]
    assert error(got[:, 1:] * in_y, [np.ones_like(in_y), *np.negative(others)]) < 1e-7


@pytest.mark.parametrize(("y", "alpha"), [(-1.0, 3.0), (0.5, 3.0), (2.0, -0.7)])
def test_the_skewed_references_are_integrals_of_their_densities(y, alpha):
    for family, shape in (("skew_normal", (alpha,)), ("skew_t", (alpha, 4.0))):
        mass = mp.fp.quad(
            lambda x, family=family, shape=shape: np.exp(MARGINS[family].logpdf(x, 0.0, 1.0, *shape)[0]),
            [-np.inf, y - 3, y - 1, y],
        )
        assert error(special.expit(references.margin(family, y, 0.0, 1.0, *shape)[1]), mass, floor=0.0) < 1e-9


def test_the_hyperbolic_form_is_the_papers():
    alpha_bar, mu, sigma, gamma = parameters = 0.8, 0.3, 1.7, -0.6
    psi = alpha_bar * special.kv(2, alpha_bar) / special.kv(1, alpha_bar)
    delta, beta = sigma * alpha_bar / np.sqrt(psi), gamma / sigma**2
    peer = stats.genhyperbolic(1, np.sqrt(psi / sigma**2 + beta**2) * delta, beta * delta, mu, delta)
    y = np.linspace(-8, 8, 9)
    assert error(MARGINS["hyperbolic"].logpdf(y, *parameters), peer.logpdf(y)) < 1e-12
    assert peer.mean() == pytest.approx(mu + gamma)


@pytest.mark.parametrize("nu", [0.3, 149.0, 151.0, 1e4, 4.9e5, 5.1e5, 1e8, 1e17])
def test_student_t_beyond_the_bounds_of_fitting(nu):
    y, peer = np.linspace(-8, 8, 801), stats.t(nu)
    for got in (
        MARGINS["student_t"].evaluate.derivatives(y, 0, 1, nu),
        MARGINS["skew_t"].evaluate.derivatives(y, 0, 1, 0, nu),
    ):
        assert np.isfinite(got).all()
        assert error(got[0], peer.logpdf(y)) < 1e-9
        assert logit_error(got[1], peer.logcdf(y) - peer.logsf(y)) < 1e-9


@every_case
def test_values_absurdly_far_out_keep_their_order(family, parameters):
    sizes = np.geomspace(1e3, 1e100, 300)
    got = MARGINS[family].evaluate.derivatives(
        np.r_[1 / sizes[::-1] if MARGINS[family].positive else -sizes[::-1], sizes], *parameters
    )
    assert np.isfinite(got).all()
    assert (np.diff(got[1]) > 0).all()


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_a_positive_margin_has_no_mass_from_zero_down(family):
    got = MARGINS[family].evaluate.derivatives(np.array([-1.0, 0.0]), 2.0, 1.0)
    assert (got[:2] == -np.inf).all()
    assert (got[2:] == 0).all()


@pytest.mark.parametrize(
    ("family", "coordinates"),
    [
        ("skew_normal", (0.3, 1.7, -0.6)),
        ("skew_t", (0.3, 1.7, 0.5, 6.0)),
        ("skew_t", (0.3, 1.7, 0.0, 6.0)),
        ("hyperbolic", (0.8, 0.3, 1.7, -0.4)),
        ("gamma", (0.3, 0.6)),
    ],
)
def test_slopes_of_the_links(family, coordinates):
    link, count = MARGINS[family].to_native, len(coordinates)
    want = gradient(lambda point: link(*point), np.array(coordinates))
    assert error(link.derivatives(*coordinates)[count:].reshape(count, count), want) < 1e-8


def test_skew_normal_coordinates_are_its_moments():
    mu, sigma, alpha = MARGINS["skew_normal"].to_native(0.3, 1.7, -0.6)
    assert error(stats.skewnorm(alpha, mu, sigma).stats("mvs"), [0.3, 1.7**2, -0.6 * 0.99527174643]) < 1e-9


def test_the_empirical_margin_gives_ranks_and_inverts():
    sample = np.round(np.random.default_rng(0).normal(size=60), 1)
    margin = empirical(np.r_[sample, np.nan])
    logits = margin.evaluate(sample, constants=margin.constants)[1]
    assert error(special.expit(logits), stats.rankdata(sample) / 61) < 1e-13
    y = np.linspace(-50, 50, 400) + 0.003
    _, logits, *slopes = margin.evaluate.derivatives(y, constants=margin.constants)
    assert error(margin.quantile(logits, constants=margin.constants), y) < 1e-12
    assert error(slopes, slope(lambda h: margin.evaluate(y + h, constants=margin.constants), 1e-5)) < 1e-6


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("hyperbolic", (shape, 0.3, 1.7, -2.0)) for shape in np.geomspace(1e-4, 1e3, 15)]
    + [("student_t", (0.3, 1.7, nu)) for nu in (*np.geomspace(1, 200, 8), 2.0, 1e5)]
    + [("skew_normal", (0.3, 1.7, alpha)) for alpha in (-70.0, -4.0, 0.0, 1e-4, 0.7, 12.0)]
    + [("skew_t", (0.3, 1.7, alpha, nu)) for alpha in (-70.0, -1.0, 0.0, 4.0) for nu in (1.5, 2.0, 7.0, 200.0)],
    ids=str,
)
def test_an_interpolant_equals_the_exact_cdf_between_its_nodes_and_past_its_reach(family, parameters):
    margin = MARGINS[family]
    y = margin.quantile(np.linspace(-30, 30, 601), *parameters)[0]
    tabulated = margin.evaluate.derivatives(y, *parameters)
    direct = np.hstack([margin.evaluate.derivatives(part, *parameters) for part in np.array_split(y, 40)])
    assert error(tabulated[:2], direct[:2]) < 1e-10
    assert error(tabulated[2:], direct[2:]) < 1e-8


@pytest.mark.parametrize("family", ["normal", "student_t", "skew_normal"])
def test_normal_scores_are_those_of_the_logits(family):
    margin, parameters = MARGINS[family], PARAMETERS[family][len(PARAMETERS[family]) // 2]
    y = margin.quantile(np.linspace(-60, 60, 241), *parameters)[0]
    want = margin.evaluate.derivatives(y, *parameters)
    want[1], steepness = normal.to_score.derivatives(want[1])
    want[3 + len(parameters) :] *= steepness
    got = margin.on_scores.derivatives(y, *parameters)
    assert error(got[:2], want[:2]) < 1e-12
    assert error(got[2:], want[2:]) < 1e-9
