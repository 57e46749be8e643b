import pickle
import zlib

import numpy as np
import pytest

from copar_bayes._kernels.control import iterate, per_parameter
from copar_bayes._kernels.kernel import BLOCK, Formula
from copar_bayes._kernels.number import LANES, where
from tests.numerics import error


def _formula(x, y):
    def halve(turn, value, _):
        return [0.5 * value, turn], value < 2.0

    return (
        (x * x - 3.0) / y + abs(x) * per_parameter(lambda y: 1.0 / (y * y))(y),
        where(x > 0.0, x * y, (x - x) / (x - x) * 0.0),
        iterate(halve, [abs(x), 0.0], 10)[1],
    )


def _compiled(name):
    """Compiled afresh when this file changes, which the cache of kernels does not watch for."""
    with open(__file__, "rb") as source:
        return Formula.traced(f"{name}_{zlib.crc32(source.read())}", _formula, 3)


FORMULA = _compiled("test_formula")


@pytest.mark.parametrize("size", [1, LANES - 1, LANES, LANES + 1, 2 * BLOCK + 3])
def test_values_and_slopes_at_any_length(size):
    rng = np.random.default_rng(size)
    x, y = rng.normal(size=size), np.sort(rng.choice([-2.0, 0.5, 3.0], size))
    got = FORMULA.derivatives(x, y)
    want = (x * x - 3) / y + abs(x) / y**2, 2 * x / y + np.sign(x) / y**2, (3 - x * x) / y**2 - 2 * abs(x) / y**3
    assert error(got[[0, 3, 4]], want) < 1e-14
    assert error(FORMULA(x, y)[0], want[0]) < 1e-14


def test_nan_in_the_branch_not_taken_stays_out():
    np.testing.assert_array_equal(FORMULA.derivatives([2.0, -2.0], 3.0)[[1, 5, 6]], [[6, np.nan], [3, np.nan], [2, 0]])


def test_each_lane_stops_on_its_own_and_gives_nan_past_the_limit():
    np.testing.assert_array_equal(FORMULA([1.0, 5.0, 1e9, 1000.0], 1.0)[2], [1, 3, np.nan, 10])


def test_arguments_broadcast():
    assert FORMULA(np.ones((4, 1)), np.ones(5)).shape == (3, 4, 5)
    assert FORMULA(np.ones(0), 1.0).shape == (3, 0)


def test_a_wrong_number_of_arguments_is_refused():
    with pytest.raises(TypeError, match="takes 2 arguments"):
        FORMULA(1.0)


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(FORMULA.values)) is FORMULA.values
