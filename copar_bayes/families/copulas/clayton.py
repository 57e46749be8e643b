"""The Clayton copula, written so that theta = 0 (independence) is an ordinary point."""

from __future__ import annotations

from copar_bayes._kernels.control import per_parameter
from copar_bayes._kernels.number import Num, only_if
from copar_bayes._kernels.special.elementary import (
    exp,
    expm1,
    inverse_log_softplus,
    log1p,
    log_exprel,
    log_shrunk,
    log_softplus,
    logit_of_log,
    softplus,
)
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain


def log_generator(log_depth: Num, theta: Num) -> Num:
    """log((v^-theta - 1) / theta), from log(-log v). `log_shrunk` is its inverse."""
    return log_depth + log_exprel(theta * exp(log_depth))


def log_fall(a: Num, b: Num, theta: Num) -> Num:
    """log(-log(C / u)). The h-function given u is C / u to the power 1 + theta."""
    return log_shrunk(log_generator(log_softplus(-b), theta) - theta * softplus(-a), theta)


def evaluate(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    x, y = softplus(-a), softplus(-b)
    first, second = log_fall(a, b, theta), log_fall(b, a, theta)
    lift = log1p(theta)
    logpdf = lift + y + theta * (y - x) - (1.0 + 2.0 * theta) * exp(first)
    return logpdf, -inverse_log_softplus(lift + first), -inverse_log_softplus(lift + second)


def quick(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    x, y = softplus(-a), softplus(-b)
    p, q = expm1(theta * x), expm1(theta * y)
    power, lift = per_parameter(lambda theta: (1.0 + 1.0 / theta, log1p(theta)))(theta)
    first, second = log1p(q / (1.0 + p)), log1p(p / (1.0 + q))
    logpdf = lift + y + theta * (y - x) - (1.0 + power) * first
    return (
        only_if((theta > 1e-6) & (p + q < 1e100), logpdf),
        logit_of_log(-power * first),
        logit_of_log(-power * second),
    )


def inverse(a: Num, w: Num, theta: Num) -> Num:
    generator = log_generator(log_softplus(-w) - log1p(theta), theta) + theta * softplus(-a)
    return -inverse_log_softplus(log_shrunk(generator, theta))


FAMILY = CopulaFamily(
    "clayton",
    (Domain("theta", 0.0, closed=True),),
    evaluate=evaluate,
    inverse=inverse,
    tau=lambda theta: theta / (theta + 2.0),
    from_tau=lambda tau: 2.0 * tau / (1.0 - tau),
    rotates=True,
    quick=quick,
)
