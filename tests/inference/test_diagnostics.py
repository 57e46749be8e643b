import numpy as np
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.inference.diagnostics import convergence_failure, rhat
from copar_bayes.inference.estimate import Estimate


def split_rhat(chain):
    """Vehtari and others' formula, on a chain's ranks."""
    halves = stats.norm.ppf((stats.rankdata(chain) - 0.375) / (len(chain) + 0.25)).reshape(2, -1)
    within = halves.var(axis=1, ddof=1).mean()
    return np.sqrt(1 - 1 / halves.shape[1] + halves.mean(axis=1).var(ddof=1) / within)


def test_one_chain_is_compared_with_itself():
    draws = np.random.default_rng(0).normal(size=(1, 2000, 3))
    draws[0, 1000:, 1] += 0.5
    draws[0, 1000:, 2] *= 2
    want = [max(split_rhat(x), split_rhat(np.abs(x - np.median(x)))) for x in draws[0].T]
    np.testing.assert_allclose(rhat(draws), want, rtol=1e-6)
    assert want[0] < 1.01 < min(want[1:])


@pytest.mark.parametrize("widening", [1, 2])
def test_one_chain_has_converged_only_if_its_halves_agree(widening):
    rng = np.random.default_rng(1)
    problem = cb.CoparModel(rng.normal(size=50), 0, margins="normal")._problem()
    noise = rng.normal(0, 0.1, size=(1, 2000, 2))
    noise[0, 1000:] *= widening
    failure = convergence_failure(Estimate(problem, "nuts", problem.start + noise))
    assert failure is None if widening == 1 else "R-hat is 1." in failure
