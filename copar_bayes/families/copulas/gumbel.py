"""The Gumbel copula."""

from __future__ import annotations

from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain
from copar_bayes.simd.number import Num
from copar_bayes.special.elementary import exp, inverse_log_softplus, log, log_add, log_exprel, log_softplus, softplus
from copar_bayes.special.roots import solve


def _hfunc(a: Num, b: Num, theta: Num) -> Num:
    # With x = -log u and -log C = x exp(g): -log h = x (exp(g) - 1) + (theta - 1) g.
    log_x = log_softplus(-a)
    gap = theta * (log_softplus(-b) - log_x)
    log_g = log_softplus(gap) - log(theta)
    return -inverse_log_softplus(log_g + log_add(log_x + log_exprel(softplus(gap) / theta), theta - 1.0))


def evaluate(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    log_x = log_softplus(-a)
    gap = theta * (log_softplus(-b) - log_x)
    log_depth = log_x + softplus(gap) / theta  # log(-log C)
    logpdf = softplus(-a) + softplus(-b) - exp(log_depth) - tau(theta) * (softplus(gap) + softplus(-gap))
    return logpdf + (log_add(log_depth, theta - 1.0) - log_depth), _hfunc(a, b, theta), _hfunc(b, a, theta)


def inverse(a: Num, w: Num, theta: Num) -> Num:
    start = tau(theta) * a + w / theta
    return solve(lambda b, a, theta: _hfunc(a, b, theta), w, start, a, theta)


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
)
