"""The Gumbel copula."""

from __future__ import annotations

from copar_bayes._kernels.number import Num, where
from copar_bayes._kernels.special.elementary import (
    expm1,
    inverse_log_softplus,
    log,
    log1p,
    log_add,
    log_exprel,
    log_softplus,
    logit_of_log,
    softplus,
)
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain


def _depth(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    """With x = -log u and y = -log v: theta log(y / x), log(-log C), and log(-log C) - log max(x, y)."""
    log_x, log_y = log_softplus(-a), log_softplus(-b)
    gap = theta * (log_y - log_x)
    excess = where(gap < 0.0, softplus(gap), softplus(-gap)) / theta
    return gap, where(gap < 0.0, log_x, log_y) + excess, excess


def _hfunc(gap: Num, log_depth: Num, theta: Num) -> Num:
    # With -log C = x exp(g): -log h = -log C (1 - exp(-g)) + (theta - 1) g.
    log_g = log_softplus(gap) - log(theta)
    return -inverse_log_softplus(log_g + log_add(log_depth + log_exprel(-softplus(gap) / theta), theta - 1.0))


def evaluate(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    gap, log_depth, excess = _depth(a, b, theta)
    x, y = softplus(-a), softplus(-b)
    ratio = where(gap < 0.0, y, x) - where(gap < 0.0, x, y) * expm1(excess)  # log(C / (u v))
    logpdf = ratio - tau(theta) * (softplus(gap) + softplus(-gap)) + (log_add(log_depth, theta - 1.0) - log_depth)
    return logpdf, _hfunc(gap, log_depth, theta), _hfunc(-gap, log_depth, theta)


def quick(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    x, y = softplus(-a), softplus(-b)
    gap = theta * log(y / x)
    g, k = softplus(gap) * (1.0 / theta), softplus(-gap) * (1.0 / theta)  # -log C = x exp(g) = y exp(k)
    excess = x * expm1(g)
    first = excess + (theta - 1.0) * g
    second = y * expm1(k) + (theta - 1.0) * k
    logpdf = x - (theta - 1.0) * g - second + log1p((theta - 1.0) / (x + excess))
    return logpdf, logit_of_log(-first), logit_of_log(-second)


def inverse(a: Num, w: Num, theta: Num) -> Num:
    start = tau(theta) * a + w / theta
    return solve(lambda b, a, theta: _hfunc(*_depth(a, b, theta)[:2], theta), w, start, a, theta)


def tau(theta: Num) -> Num:
    return (theta - 1.0) / theta


FAMILY = CopulaFamily(
    "gumbel",
    (Domain("theta", 1.0, closed=True),),
    evaluate=evaluate,
    inverse=inverse,
    tau=tau,
    from_tau=lambda tau: 1.0 / (1.0 - tau),
    rotates=True,
    quick=quick,
)
