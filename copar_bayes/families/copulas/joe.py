"""The Joe copula, in terms of p = (1 - u)^theta and q = (1 - v)^theta."""

from __future__ import annotations

from copar_bayes._kernels.number import Num, maximum, only_if, where
from copar_bayes._kernels.special.elementary import (
    expm1,
    inverse_log_softplus,
    log,
    log1p,
    log_add,
    log_softplus,
    logit_of_log,
    polynomial,
    softplus,
)
from copar_bayes._kernels.special.gamma import digamma_slope
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain


def bent_logit(a: Num, theta: Num) -> Num:
    """log((1 - p) / p): the logit of u bent to 1 - (1 - u)^theta."""
    return inverse_log_softplus(log(theta) + log_softplus(a))


def _hfunc(a: Num, b: Num, theta: Num) -> Num:
    # -log h = -log(1 - q) + (1 - 1 / theta) log(1 + q (1 - p) / p)
    own = log_softplus(-bent_logit(b, theta))
    shared = log_softplus(bent_logit(a, theta) - theta * softplus(b))
    return -inverse_log_softplus(log_add(own, (theta - 1.0) / theta, shared))


def evaluate(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    log_p, log_q = -theta * softplus(a), -theta * softplus(b)
    log_sum = log_p + softplus(bent_logit(a, theta) + log_q)  # log(p + q - p q)
    logpdf = (theta - 1.0) / theta * (log_p + log_q - log_sum) + (log_add(log_sum, theta - 1.0) - log_sum)
    return logpdf, _hfunc(a, b, theta), _hfunc(b, a, theta)


def quick(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    depth = theta * softplus(b)  # -log q
    odds_a, odds_b = expm1(theta * softplus(a)), expm1(depth)
    p, q = 1.0 / (1.0 + odds_a), 1.0 / (1.0 + odds_b)
    power = (theta - 1.0) / theta
    first, second = power * log1p(q * odds_a), power * log1p(p * odds_b)
    logpdf = log1p((theta - 1.0) / (p + q - p * q)) - power * depth - first
    return (
        only_if(odds_a + odds_b < 1e100, logpdf),
        logit_of_log(-first - log1p(1.0 / odds_b)),
        logit_of_log(-second - log1p(1.0 / odds_a)),
    )


def inverse(a: Num, w: Num, theta: Num) -> Num:
    start = (theta - 1.0) / theta * maximum(a, -log(theta)) + w / theta
    return solve(lambda b, a, theta: _hfunc(a, b, theta), w, start, a, theta)


def tau(theta: Num) -> Num:
    return 1.0 - 2.0 / theta * digamma_slope(2.0 / theta + 1.0, 2.0)


def from_tau(target: Num) -> Num:
    start = polynomial(target, [1.0, 0.72499, 0.24288, 0.04355, -0.00552, -0.00591])  # by least squares, within 1e-5
    theta = solve(tau, target, start / (1.0 - target))
    return theta - where(theta < 1.0, theta.plain - 1.0, 0.0)  # rounding must not take it below 1


FAMILY = CopulaFamily(
    "joe",
    (Domain("theta", 1.0, closed=True),),
    evaluate=evaluate,
    inverse=inverse,
    tau=tau,
    from_tau=from_tau,
    rotates=True,
    quick=quick,
)
