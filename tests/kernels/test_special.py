import zlib
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

from copar_bayes._kernels.kernel import Formula
from copar_bayes._kernels.special import elementary, gamma, normal
from tests.families import references
from tests.numerics import error

SIZES = np.r_[np.geomspace(1e-12, 300, 41), 0.0999, 0.1001, 0.88, 0.89, 19.9, 20.1, 39.9, 40.1]
REALS = np.r_[-SIZES, SIZES]
# name: the traced function, its twin in mpmath, and arguments
FUNCTIONS = {
    "exp": (elementary.exp, mp.exp, REALS),
    "expm1": (elementary.expm1, mp.expm1, REALS),
    "log": (elementary.log, mp.log, np.r_[SIZES, 1e-305, 1 + 1e-12, 1e300]),
    "log1p": (elementary.log1p, mp.log1p, np.r_[SIZES, -SIZES[SIZES < 1]]),
    "softplus": (elementary.softplus, lambda x: mp.log1p(mp.exp(x)), REALS),
    "log_softplus": (elementary.log_softplus, lambda x: mp.log(mp.log1p(mp.exp(x))), REALS),
    "log_exprel": (elementary.log_exprel, lambda x: mp.log(mp.expm1(x) / x), REALS),
    "log_cosh": (elementary.log_cosh, lambda x: mp.log(mp.cosh(x)), REALS),
    "sinh": (elementary.sinh, mp.sinh, REALS),
    "asinh": (elementary.asinh, mp.asinh, np.r_[REALS, 1e200]),
    "log_gamma": (lambda x: gamma.log_gamma(x) + 1.0, lambda x: mp.loggamma(x) + 1, np.r_[SIZES, 1e8]),
    "log_tail": (normal.log_tail, lambda z: mp.log(mp.ncdf(-z)), SIZES),
}
# The cache of kernels does not watch this file, so the name does.
_NAME = f"test_functions_{zlib.crc32(Path(__file__).read_bytes())}"
EVERY = Formula.traced(_NAME, lambda x: [function(x) for function, _, _ in FUNCTIONS.values()], len(FUNCTIONS))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_value_and_slope_match_mpmath(name):
    _, exact, arguments = FUNCTIONS[name]
    value, slope = EVERY.derivatives(arguments)[list(FUNCTIONS).index(name) :: len(FUNCTIONS)]
    with mp.workdps(180):
        points = [mp.mpf(x) for x in arguments]
        assert error(value, [exact(x) for x in points], floor=0.0) < 1e-13
        assert error(slope, [mp.diff(exact, x, h=abs(x) * 1e-15) for x in points], floor=0.0) < 1e-12


def test_limits():
    values = dict(zip(FUNCTIONS, EVERY.derivatives([-np.inf, -1.0, 0.0, np.inf, np.nan]), strict=False))
    np.testing.assert_allclose(values["exp"], [0, np.exp(-1), 1, np.inf, np.nan], rtol=1e-15)
    np.testing.assert_array_equal(values["log"], [np.nan, np.nan, -np.inf, np.inf, np.nan])


def test_normal_scores_and_logits_far_into_both_tails():
    z = np.r_[REALS, 0.0, 1e4, -1e6, 1e8, -1e12]
    with mp.workdps(40):
        want = np.array([references.normal_logit(mp.mpf(score)) for score in z], float)
    logit, slope = normal.to_logit.derivatives(z)
    score, inverse_slope = normal.to_score.derivatives(want)
    assert error(logit, want) < 1e-14
    assert error(score, z) < 1e-14
    assert error(slope * inverse_slope, 1.0) < 1e-9
