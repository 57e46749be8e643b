"""The Frank copula, written so that theta = 0 (independence) is an ordinary point.

The odds of P(V <= v | u) are exp(theta (v - u)) expm1(-theta v) / expm1(-theta (1 - v)). Their three factors are called
the lean, and the masses below and above v.
"""

from __future__ import annotations

from copar_bayes._kernels.control import per_parameter
from copar_bayes._kernels.number import Num, minimum, only_if, sign, where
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
from copar_bayes._kernels.special.quadrature import DEPTH, integrate
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain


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
    size = abs(theta)
    debye = integrate(lambda t: t / expm1(t), minimum(size, DEPTH + 4.0))
    series = theta * polynomial(theta * theta, [1 / 9, -1 / 900, 1 / 52920, -1 / 2721600, 1 / 131725440])
    return where(size < 0.3, series, sign(theta) * (1.0 + 4.0 * (debye / size - 1.0) / size))


def from_tau(target: Num) -> Num:
    size = abs(target)
    return solve(tau, target, target * (9.0 - 8.0 * size + 3.0 * size * size) / (1.0 - size))


FAMILY = CopulaFamily(
    "frank", (Domain("theta"),), evaluate=evaluate, inverse=inverse, tau=tau, from_tau=from_tau, quick=quick
)
