"""Student's t in the angle s = asinh(x / sqrt(nu)), whose density is proportional to cosh(s)^-nu.

The angle grows like the logit of the probability, so it stays finite where x itself would overflow.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from copar_bayes._kernels.control import per_parameter, replace_where
from copar_bayes._kernels.number import Mask, Num, chain, local, maximum, minimum, sign, where
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.chebyshev import tabulated
from copar_bayes._kernels.special.elementary import (
    exp,
    inverse_log_cosh,
    log,
    log1p,
    log_cosh,
    logit_of_log,
    polynomial,
    sqrt,
    tanh,
)
from copar_bayes._kernels.special.gamma import beta_fraction, log_gamma
from copar_bayes._kernels.special.roots import solve

_TABLE_DEPTH = 15.0  # interpolants cover probabilities down to about exp(-15)
_NEARLY_NORMAL = 5e5  # beyond this nu the continued fraction loses more digits than a normal score does


@per_parameter
def log_constant(nu: Num) -> Num:
    """The log density of the angle at zero."""
    # For large nu the two log gammas nearly cancel, so an asymptotic series replaces their difference.
    asymptotic = 0.5 * log(0.5 * nu) + polynomial(1.0 / nu, [0.0, -1 / 4, 0.0, 1 / 24, 0.0, -1 / 20])
    ratio = where(nu > 150.0, asymptotic, log_gamma(0.5 * nu + 0.5) - log_gamma(0.5 * nu))
    return ratio - 0.5 * math.log(math.pi)


def logpdf(s: Num, nu: Num) -> Num:
    """The log density of x (not of the angle), at the angle s."""
    return log_constant(nu) - 0.5 * log(nu) - (nu + 1.0) * log_cosh(s)


def _beta_fraction(s: Num, nu: Num) -> tuple[Mask, Num, Num]:
    """The incomplete beta function at s >= 0, as (central, factor, rest).

    exp(factor) * rest is the probability between 0 and s where `central`, and that above s elsewhere.
    """
    derivative = tanh(s)
    spread = log_cosh(s)
    half = 0.5 * nu
    central = derivative * derivative * (half + 2.5) < 1.5 + 2.0 * half / (half + 5.0)
    a, b = where(central, 0.5, half), where(central, half, 0.5)
    x = where(central, derivative * derivative, exp(-2.0 * spread))
    return central, log_constant(nu) - nu * spread, derivative * beta_fraction(a, b, x) / (2.0 * a)


def _score(s: Num, nu: Num) -> Num:
    """The normal score of the angle s, with an error of order 1 / nu^2."""
    return s * sqrt((nu - 0.5) * where(abs(s) < 1e-4, 1.0 - s * s / 6.0, 2.0 * log_cosh(s) / (s * s)))


@local
def log_tail(s: Num, nu: Num) -> Num:
    """The log probability above the angle s >= 0."""
    central, factor, rest = _beta_fraction(s, minimum(nu, _NEARLY_NORMAL))
    value = where(central, log(0.5 - exp(factor) * rest), factor + log(rest))
    return replace_where(value, nu > _NEARLY_NORMAL, lambda: normal.log_tail(_score(s, nu)))


@local
def _logit(s: Num, nu: Num) -> tuple[Num, Num]:
    """The logit at s >= 0, and its derivative in s, which is cheaper from the density than through the fraction."""
    central, factor, rest = _beta_fraction(s, nu)
    mass = exp(factor) * rest
    value = where(central, log1p(2.0 * mass / (0.5 - mass)), -logit_of_log(factor + log(rest)))
    return value, where(central, exp(factor) / (0.25 - mass * mass), 1.0 / (rest * (1.0 - mass))).plain


def logit(s: Num, nu: Num) -> Num:
    """The logit of the probability below the angle s."""
    value, derivative = _logit(abs(s.plain), minimum(nu, _NEARLY_NORMAL))
    value = chain(sign(s) * value, (value, sign(s)), (s, derivative))
    return replace_where(value, nu > _NEARLY_NORMAL, lambda: normal.logit(_score(s, nu)))


def angle(x: Num, nu: Num) -> Num:
    """The angle below which lies the probability with logit x."""
    z = normal.score(x.plain)
    # 2 nu log cosh(s) is close to z^2, corrected here to first order in 1 / nu.
    excess = 1.0 + 0.5 / (maximum(nu.plain, 1.0) * maximum(0.25 * z * z / nu.plain, 1.0))
    return solve(logit, x, sign(x) * inverse_log_cosh(0.5 * z * z * excess / nu.plain), nu)


def fast_logit(nu: Num) -> Callable[[Num], Num]:
    """`logit` at this nu, from an interpolant where that is faster."""
    knee, reach = per_parameter(lambda nu: (5.0 / sqrt(nu), inverse_log_cosh((_TABLE_DEPTH - 2.0) / nu)))(nu.plain)
    return tabulated(logit, nu, knee, reach, odd=True)


def fast_angle(nu: Num) -> Callable[[Num], Num]:
    """`angle` at this nu, from an interpolant where that is faster."""
    return tabulated(angle, nu, 5.0, _TABLE_DEPTH, odd=True)
