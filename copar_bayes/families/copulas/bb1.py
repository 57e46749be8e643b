"""The BB1 copula, with the generator (t^-theta - 1)^delta. It is Gumbel's at theta = 0 and Clayton's at delta = 1."""

from __future__ import annotations

from copar_bayes._kernels.number import Num, where
from copar_bayes._kernels.special.elementary import (
    exp,
    inverse_log_softplus,
    log,
    log1p,
    log_add,
    log_exprel,
    log_shrunk,
    log_softplus,
    softplus,
)
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.copulas import clayton
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain


def _conditional(a: Num, b: Num, theta: Num, delta: Num) -> tuple[Num, Num]:
    """log(-log h) for h = P(V <= v | u), and log(-log(C / u))."""
    log_x = log_softplus(-a)
    at_v = clayton.log_generator(log_softplus(-b), theta)
    gap = delta * (at_v - clayton.log_generator(log_x, theta))
    # Clayton's generator is exp(growth) times as large at C as at u.
    growth = softplus(gap) / delta
    log_growth = log_softplus(gap) - log(delta)
    # The log of u^theta times that generator at C, computed from whichever of u and v avoids cancellation.
    from_u = clayton.log_generator(log_x, -theta) + growth
    from_v = at_v - theta * softplus(-a) + softplus(-gap) / delta
    log_fall = log_shrunk(where(gap < 0.0, from_u, from_v) + log_growth + log_exprel(-growth), theta)
    # -log h = (1 + theta) (-log(C / u)) + (delta - 1) growth
    return log_add(log1p(theta) + log_fall, delta - 1.0, log_growth), log_fall


def evaluate(a: Num, b: Num, theta: Num, delta: Num) -> tuple[Num, Num, Num]:
    first, log_fall = _conditional(a, b, theta, delta)
    second, _ = _conditional(b, a, theta, delta)
    log_depth = log_add(log_softplus(-a), 1.0, log_fall)  # log(-log C)
    # An Archimedean density is the product of the h-functions and of -generator''(C) / generator'(C).
    bend = log_add(log1p(theta), delta - 1.0, -clayton.log_generator(log_depth, -theta))
    logpdf = exp(log_depth) - exp(first) - exp(second) + bend
    return logpdf, -inverse_log_softplus(first), -inverse_log_softplus(second)


def inverse(a: Num, w: Num, theta: Num, delta: Num) -> Num:
    def hfunc(b: Num, a: Num, theta: Num, delta: Num) -> Num:
        return -inverse_log_softplus(_conditional(a, b, theta, delta)[0])

    strength = tau(theta, delta)
    return solve(hfunc, w, strength * a + (1.0 - strength) * w, a, theta, delta)


def tau(theta: Num, delta: Num) -> Num:
    return ((delta - 1.0) + theta / (theta + 2.0)) / delta


def from_tau(tau: Num, tail_share: Num) -> tuple[Num, Num]:
    """The parameters with this tau, of which Gumbel's copula of delta alone would have the share `tail_share`."""
    return 2.0 * tau * (1.0 - tail_share) / (1.0 - tau), 1.0 / (1.0 - tail_share * tau)


FAMILY = CopulaFamily(
    "bb1",
    (Domain("theta", 0.0, closed=True), Domain("delta", 1.0, closed=True)),
    groups=("tau", "tail_share"),
    evaluate=evaluate,
    inverse=inverse,
    tau=tau,
    from_tau=from_tau,
    rotates=True,
)
