"""A pair copula whose dependence follows its own past.

The sum and the difference of two normal scores of correlation rho have mean squares 2 (1 + rho) and 2 (1 - rho). Both
are smoothed over time, and their ratio gives the next row's correlation, much as in Engle's DCC model. Any family then
takes the Kendall's tau that a Gaussian copula of that correlation has.
"""

from __future__ import annotations

import functools
from typing import Any

from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special.elementary import sqrt
from copar_bayes.families.copulas import COPULAS, gaussian
from copar_bayes.families.copulas.family import CopulaFamily, Rotated
from copar_bayes.families.domain import Domain
from copar_bayes.families.smoothing import slow_average

GROUPS = ("dependence_gain", "dependence_decay", "dependence_leverage")
STATES = 5
_LARGEST_SQUARE = 100.0  # of a row's two scores together, so that no outlier takes the correlation to 1
_LEAST_TAU = 0.02  # the softness of the floor at zero, in a family that has positive dependence only


def _smoothed(fast: Any, slow: Any, news: Any, gain: Any, decay: Any) -> tuple[Any, Any]:
    """A fast average that reverts to a slow one, and that one, after some news. All are measured from the long run."""
    return (1 - decay) * (fast + gain * (news - fast)) + decay * slow, slow_average(slow, news, gain)


def step(x: Any, y: Any, *given: Any) -> tuple[Any, ...]:
    """The states after a row with the normal scores x and y. It takes traced numbers or PyTensor variables.

    `given` has the states, which start at zero, the long-run correlation and the parameters of `GROUPS`. The first
    state is the next row's correlation less the long-run one.
    """
    _, fast_sum, slow_sum, fast_gap, slow_gap, rho, gain, decay, leverage = given
    total, gap = x + y, x - y
    weight = 0.5 / (1 + (x * x + y * y) / _LARGEST_SQUARE)
    lean = leverage * total / (1 + abs(total))
    fast_sum, slow_sum = _smoothed(fast_sum, slow_sum, weight * total * total * (1 + lean) - (1 + rho), gain, decay)
    fast_gap, slow_gap = _smoothed(fast_gap, slow_gap, weight * gap * gap * (1 - lean) - (1 - rho), gain, decay)
    shift = (fast_sum * (1 - rho) - fast_gap * (1 + rho)) / (2 + fast_sum + fast_gap)
    return shift, fast_sum, slow_sum, fast_gap, slow_gap


def tau_of(family: CopulaFamily, rho: Num) -> Num:
    """The Kendall's tau that an unrotated family takes at this correlation."""
    tau = gaussian.tau(rho)
    return 0.5 * (tau + sqrt(tau * tau + _LEAST_TAU**2)) if family.rotates else tau


@functools.cache
def _by_correlation(family: CopulaFamily) -> CopulaFamily:
    """The family with a correlation as its first parameter, and its further coordinates as the others."""
    evaluate, inverse, from_tau, quick = family.formulas
    if from_tau is gaussian.from_tau:
        return family

    def converted(formula: Any) -> Any:
        def at_correlation(a: Num, b: Num, rho: Num, *others: Num) -> Any:
            own = from_tau(tau_of(family, rho), *others)
            return formula(a, b, *(own if isinstance(own, tuple) else [own]))

        return formula and at_correlation

    return CopulaFamily(
        f"moving_{family.name}",
        (gaussian.RHO, *(Domain(group, 0.0, closed=True) for group in family.groups[1:])),
        groups=family.groups,
        rotates=family.rotates,
        evaluate=converted(evaluate),
        quick=converted(quick),
        inverse=converted(inverse),
        tau=lambda rho: tau_of(family, rho),
        from_tau=gaussian.from_tau,
    )


def link(name: str) -> Rotated:
    """A copula of `COPULAS` as a moving pair has it."""
    return Rotated(_by_correlation(COPULAS[name].family), COPULAS[name].rotation)
