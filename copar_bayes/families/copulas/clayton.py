"""The Clayton copula, written so that theta = 0 (independence) is an ordinary point."""

from __future__ import annotations

from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special.elementary import (
    exp,
    inverse_log_softplus,
    log1p,
    log_exprel,
    log_shrunk,
    log_softplus,
    softplus,
)
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain


def _log_generator(log_depth: Num, theta: Num) -> Num:
    """log((v^-theta - 1) / theta), from log(-log v). `log_shrunk` is its inverse."""
    return log_depth + log_exprel(theta * exp(log_depth))


def evaluate(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    x, y, lift = softplus(-a), softplus(-b), log1p(theta)
    # log(-log(C / u)) and log(-log(C / v)); each h-function is such a ratio to the power 1 + theta
    first = log_shrunk(_log_generator(log_softplus(-b), theta) - theta * x, theta)
    second = log_shrunk(_log_generator(log_softplus(-a), theta) - theta * y, theta)
    logpdf = lift + y + theta * (y - x) - (1.0 + 2.0 * theta) * exp(first)
    return logpdf, -inverse_log_softplus(lift + first), -inverse_log_softplus(lift + second)


def inverse(a: Num, w: Num, theta: Num) -> Num:
    generator = _log_generator(log_softplus(-w) - log1p(theta), theta) + theta * softplus(-a)
    return -inverse_log_softplus(log_shrunk(generator, theta))


FAMILY = CopulaFamily(
    "clayton",
    (Domain("theta", 0.0, closed=True),),
    evaluate=evaluate,
    inverse=inverse,
    tau=lambda theta: theta / (theta + 2.0),
    from_tau=lambda tau: 2.0 * tau / (1.0 - tau),
    rotates=True,
)
