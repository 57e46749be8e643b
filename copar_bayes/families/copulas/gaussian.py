"""The Gaussian copula."""

from __future__ import annotations

import math

from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.elementary import asin, log, one_minus_square, sin, sqrt
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain

RHO = Domain("rho", -1.0, 1.0)


def evaluate(a: Num, b: Num, rho: Num) -> tuple[Num, Num, Num]:
    x, y = normal.score(a), normal.score(b)
    scale = 1.0 / sqrt(one_minus_square(rho))
    second = (y - rho * x) * scale
    logpdf = log(scale) + 0.5 * (y - second) * (y + second)
    return logpdf, normal.logit(second), normal.logit((x - rho * y) * scale)


def inverse(a: Num, w: Num, rho: Num) -> Num:
    return normal.logit(rho * normal.score(a) + sqrt(one_minus_square(rho)) * normal.score(w))


def tau(rho: Num) -> Num:
    return asin(rho) * (2 / math.pi)


def from_tau(tau: Num) -> Num:
    return sin(tau * (math.pi / 2))


FAMILY = CopulaFamily("gaussian", (RHO,), evaluate=evaluate, inverse=inverse, tau=tau, from_tau=from_tau)
