"""The gamma margin, by shape and rate."""

from __future__ import annotations

import math

from copar_bayes._kernels.number import Num, where
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.elementary import asinh, exp, log, sqrt
from copar_bayes._kernels.special.gamma import incomplete_gamma_logit, log_gamma
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.domain import Domain
from copar_bayes.families.margins.family import traced_family


def logpdf(y: Num, alpha: Num, beta: Num) -> Num:
    return where(y <= 0.0, -math.inf, alpha * log(beta * y) - beta * y - log(y) - log_gamma(alpha))


def logit(y: Num, alpha: Num, beta: Num) -> Num:
    return where(y <= 0.0, -math.inf, incomplete_gamma_logit(alpha, log(beta * where(y <= 0.0, 1.0, y))))


def quantile(x: Num, alpha: Num, beta: Num) -> Num:
    start = log(alpha) + asinh(normal.score(x) / sqrt(alpha))
    return exp(solve(lambda log_y, alpha: incomplete_gamma_logit(alpha, log_y), x, start, alpha)) / beta


def to_native(centre: Num, spread: Num) -> tuple[Num, Num]:
    """From the log of the mean and the coefficient of variation."""
    alpha = 1.0 / (spread * spread)
    return alpha, alpha * exp(-centre)


FAMILY = traced_family(
    "gamma",
    (Domain("alpha", 0.0), Domain("beta", 0.0)),
    ("centre", "spread"),
    logpdf=logpdf,
    logit=logit,
    quantile=quantile,
    to_native=to_native,
    positive=True,
)
