import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGINS
from copar_bayes.vine.pairs import pairs
from tests.process.models import assemble, likelihood

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def magnitudes(lower, upper):
    return st.floats(np.log(lower), np.log(upper)).map(np.exp)


def _copula(name, tau, negative, nu, share):
    copula = COPULAS[name]
    coordinates = [-tau if negative and not copula.family.rotates else tau, share]
    return name, *[*copula.family.from_tau(*coordinates[: copula.family.tau_size]).tolist(), nu][: copula.size]


TAUS = st.sampled_from([0.0, 0.95, 0.999]) | st.floats(0, 0.999)
copulas = st.builds(_copula, st.sampled_from(list(COPULAS)), TAUS, st.booleans(), magnitudes(1, 200), st.floats(0, 1))
MU, SIGMA, NU, SLANT = st.floats(-3, 3), magnitudes(0.1, 10), magnitudes(1, 200), st.floats(-100, 100)
DOMAINS = {
    "normal": (MU, SIGMA),
    "student_t": (MU, SIGMA, NU),
    "skew_normal": (MU, SIGMA, SLANT),
    "skew_t": (MU, SIGMA, SLANT, NU),
    "hyperbolic": (magnitudes(1e-4, 1e3), MU, SIGMA, SLANT),
    "lognormal": (MU, magnitudes(0.01, 3)),
    "gamma": (magnitudes(0.05, 1e4), SIGMA),
}
margins = st.one_of([st.tuples(st.just(name), *parameters) for name, parameters in DOMAINS.items()])


def _with_outliers(margin, rng):
    """Sixty values about the median, three of them fifty standard deviations out: of the logarithm, if positive."""
    name, *parameters = margin
    family, z = MARGINS[name], rng.normal(size=60)
    z[rng.integers(60, size=3)] = rng.choice([-50, 50], 3)
    marks = family.quantile(normal.to_logit([-1.0, 0.0, 1.0])[0], *parameters)[0]
    low, middle, high = np.log(marks) if family.positive else marks
    y = middle + z * (high - low) / 2
    return np.exp(np.clip(y, -200, 40)) if family.positive else y


@seeded
@given(
    st.lists(margins, min_size=1, max_size=4),
    st.lists(copulas, min_size=1, max_size=7),
    st.integers(0, 3),
    st.booleans(),
    st.integers(0, 1000),
)
@example([("normal", 0.0, 1.0)] * 4, [("gaussian", 0.9999987)], 3, True, 0)
@example([("normal", 0.0, 1.0)] * 4, [("gumbel_90", 1000.0), ("gumbel", 1.0), ("gaussian", -0.9999987)], 3, False, 0)
@example(
    [("normal", 0.0, 1.0)] * 4,
    [("bb1", 0.0, 1.0), ("gaussian", 0.707), ("independence",), ("gaussian", 0.997)],
    1,
    True,
    0,
)
def test_outliers_leave_the_density_and_its_gradient_finite(margins, copulas, order, garch, seed):
    dealt = {pair: copulas[place % len(copulas)] for place, pair in enumerate(pairs(len(margins), range(order + 1)))}
    process, theta = assemble(margins, dealt, garch=garch)
    rng = np.random.default_rng(seed)
    y = np.column_stack([_with_outliers(margin, rng) for margin in margins])
    value, gradient = likelihood(process, y, theta)
    assert np.isfinite(gradient).all()
    # Huge terms cancel along a chain. What rounding leaves of them must not pass for a good fit.
    assert -np.inf < value < 200 * y.size


@seeded
@given(copulas, st.lists(st.floats(-50, 50), min_size=2, max_size=2), st.sampled_from([1, 64]))
def test_h_functions_and_inverses_round_trip(copula, scores, rows):
    name, *parameters = copula
    family, (a, w) = COPULAS[name].family, normal.to_logit(np.repeat(np.array(scores)[:, None], rows, axis=1))[0]
    b = family.inverse(a, w, *parameters)[0]
    got = family.evaluate.derivatives(a, b, *parameters)
    steepness = got[3 + (2 + len(parameters)) + 1]  # by which the h-function multiplies an error in b
    assert (abs(got[1] - w) <= 1e-9 * (1 + abs(w)) + 1e-12 * steepness * (1 + abs(b))).all()
    h = family.evaluate(a, w, *parameters)[1]
    back, _, steepness, *_ = family.inverse.derivatives(a, h, *parameters)
    assert (abs(back - w) <= 1e-9 * (1 + abs(w)) + 1e-12 * steepness * (1 + abs(h))).all()


@seeded
@given(margins, st.floats(-8, 8))
def test_cdfs_and_quantiles_round_trip(margin, score):
    name, *parameters = margin
    logit = normal.to_logit(score)[0]
    y = MARGINS[name].quantile(logit, *parameters)[0]
    assume(abs(y) > 1e-300)  # a gamma quantile at a small shape can be less than any double
    np.testing.assert_allclose(MARGINS[name].evaluate(y, *parameters)[1], logit, rtol=1e-9, atol=1e-9)
