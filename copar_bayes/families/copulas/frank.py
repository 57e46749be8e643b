"""The Frank copula, written so that theta = 0 (independence) is an ordinary point.

The odds of P(V <= v | u) are exp(theta (v - u)) expm1(-theta v) / expm1(-theta (1 - v)). Their three factors are called
the lean, and the masses below and above v.
"""

from __future__ import annotations

import math

from copar_bayes._kernels.control import per_parameter
from copar_bayes._kernels.number import Num, only_if, sign, where
from copar_bayes._kernels.special.elementary import (
    exp,
    expm1,
    log,
    log_exprel,
    log_shrunk,
    polynomial,
    sigmoid,
    softplus,
)
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain

_TERMS = 18  # either series of tau has then converged at |theta| = 2


def evaluate(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    u, v = sigmoid(a), sigmoid(b)
    lean = theta * (v - u)
    below = log_exprel(-theta * v)
    h1 = b + lean + below - log_exprel(-theta * sigmoid(-b))
    h2 = a - lean + log_exprel(-theta * u) - log_exprel(-theta * sigmoid(-a))
    return per_parameter(log_exprel)(-theta) - lean - 2.0 * (below + softplus(-h1) - softplus(-b)), h1, h2


def quick(a: Num, b: Num, theta: Num) -> tuple[Num, Num, Num]:
    u, v = sigmoid(a), sigmoid(b)
    below_u, above_u = expm1(-theta * u), expm1(-theta * sigmoid(-a))
    below_v, above_v = expm1(-theta * v), expm1(-theta * sigmoid(-b))
    lean = theta * (v - u)
    constant, unit = per_parameter(lambda theta: (log_exprel(-theta), -1.0 / theta))(theta)
    denominator = unit * (exp(-theta * u) * below_v + exp(-theta * v) * above_v)  # both terms have one sign
    logpdf = constant - theta * (u + v) - 2.0 * log(denominator)
    return (
        only_if((abs(theta) > 1e-3) & (abs(theta) < 100.0), logpdf),
        lean + log(below_v / above_v),
        log(below_u / above_u) - lean,
    )


def inverse(a: Num, w: Num, theta: Num) -> Num:
    a = a * sign(theta)  # negating theta reflects one argument
    theta = abs(theta)

    def log_v(a: Num, w: Num) -> Num:
        odds = w + theta * sigmoid(a)
        return log_shrunk(odds + log_exprel(-theta) - softplus(odds - theta), theta)

    return log_v(a, w) - log_v(-a, -w)  # the copula is radially symmetric


def tau(theta: Num) -> Num:
    """By the two series of the Debye integral (Abramowitz and Stegun, 27.1.1 and 27.1.2)."""
    taylor = [1.0]  # of t / (exp(t) - 1): the Bernoulli numbers over n!
    for n in range(1, 2 * _TERMS):
        taylor.append(-math.fsum(one / math.factorial(n + 1 - k) for k, one in enumerate(taylor)))
    near = theta * polynomial(theta * theta, [4 * taylor[n] / (n + 1) for n in range(2, 2 * _TERMS, 2)])
    size = abs(theta)
    first, second = (polynomial(exp(-size), [0.0] + [k**-power for k in range(1, _TERMS)]) for power in (1, 2))
    debye = (math.pi**2 / 6 - second) / size - first
    return where(size < 2.0, near, sign(theta) * (1.0 + 4.0 * (debye - 1.0) / size))


def from_tau(target: Num) -> Num:
    size = abs(target)
    start = polynomial(size, [9.0, -9.00759, 7.34124, -7.10275, 5.57891, -1.80999])  # by least squares, within 1e-4
    return solve(tau, target, target * start / (1.0 - size))


FAMILY = CopulaFamily(
    "frank", (Domain("theta"),), evaluate=evaluate, inverse=inverse, tau=tau, from_tau=from_tau, quick=quick
)
