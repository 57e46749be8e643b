"""The BB7 copula, with the generator (1 - (1 - t)^theta)^-delta - 1. It is Joe's at delta = 0, Clayton's at theta = 1.

Call 1 - (1 - t)^theta the bent value of a probability t. The bent value of C(u, v), written S below, is Clayton's
copula of delta at the bent values of u and v.
"""

from __future__ import annotations

from copar_bayes._kernels.number import Num, where
from copar_bayes._kernels.special.elementary import (
    exp,
    expm1,
    inverse_log_softplus,
    log,
    log1p,
    log_add,
    log_exprel,
    log_softplus,
    softplus,
)
from copar_bayes._kernels.special.gamma import digamma_slope
from copar_bayes._kernels.special.quadrature import integrate
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.copulas import clayton, joe
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain


def _conditional(a: Num, b: Num, theta: Num, delta: Num) -> tuple[Num, Num]:
    """log(-log h) for h = P(V <= v | u), and the logit of S."""
    bent = joe.bent_logit(a, theta)
    log_fall = clayton.log_fall(bent, joe.bent_logit(b, theta), delta)
    # With s the bent u: -log h = (1 + delta) (-log(S / s)) + (1 - 1 / theta) log((1 - S) / (1 - s))
    rise = bent + log_fall + log_exprel(-exp(log_fall))
    joint = bent - exp(log_fall) - softplus(rise)
    return log_add(log1p(delta) + log_fall, (theta - 1.0) / theta, log_softplus(rise)), joint


def evaluate(a: Num, b: Num, theta: Num, delta: Num) -> tuple[Num, Num, Num]:
    first, joint = _conditional(a, b, theta, delta)
    second, _ = _conditional(b, a, theta, delta)
    # An Archimedean density is the product of the h-functions and of -generator''(C) / generator'(C).
    bend = softplus(joint) / theta + log_add(log1p(delta) + log(theta) - joint, theta - 1.0)
    return bend - exp(first) - exp(second), -inverse_log_softplus(first), -inverse_log_softplus(second)


def inverse(a: Num, w: Num, theta: Num, delta: Num) -> Num:
    def hfunc(b: Num, a: Num, theta: Num, delta: Num) -> Num:
        return -inverse_log_softplus(_conditional(a, b, theta, delta)[0])

    weakness = 1.0 / where(a > 0.0, theta, 1.0 + delta)
    return solve(hfunc, w, (1.0 - weakness) * a + weakness * w, a, theta, delta)


def _log_shortfall(theta: Num, delta: Num) -> Num:
    """log(1 - tau).

    With c = 2 / theta - 1, 1 - tau is (2 / theta) (1 - R) / (c delta), where R = B(c, delta + 2) / B(c, 2). Writing
    -log R as c delta times a mean slope of the digamma function removes the poles at theta = 2 and delta = 0.
    """
    c = 2.0 / theta - 1.0
    slope = integrate(lambda t: digamma_slope(2.0 + c * t + delta, 2.0 + c * t), 1.0, nodes=10)
    return log(2.0 * slope / theta) + log_exprel(-c * delta * slope)


def tau(theta: Num, delta: Num) -> Num:
    return -expm1(_log_shortfall(theta, delta))


def from_tau(tau: Num, tail_share: Num) -> tuple[Num, Num]:
    """The parameters with this tau, of which Joe's copula of theta alone would have the share `tail_share`.

    It solves for delta, because tau is monotonic in delta but not in theta.
    """
    theta = joe.from_tau(tail_share * tau)
    start = log1p(2.0 * tau * (1.0 - tail_share) / (1.0 - tau))
    delta = expm1(solve(lambda lift, theta: -_log_shortfall(theta, expm1(lift)), -log1p(-tau), start, theta))
    return theta, delta - where(delta < 0.0, delta.plain, 0.0)  # rounding must not take it below 0


FAMILY = CopulaFamily(
    "bb7",
    (Domain("theta", 1.0, closed=True), Domain("delta", 0.0, closed=True)),
    groups=("tau", "tail_share"),
    evaluate=evaluate,
    inverse=inverse,
    tau=tau,
    from_tau=from_tau,
    rotates=True,
)
