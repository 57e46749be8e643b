"""Azzalini's skew-t margin."""

from __future__ import annotations

from copar_bayes._kernels.number import Num, local, sign
from copar_bayes._kernels.special import normal, student
from copar_bayes._kernels.special.elementary import LOG2, asinh, expm1, log1p, log_cosh, sinh, softplus, sqrt, tanh
from copar_bayes._kernels.special.quadrature import DEPTH
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.margins import student_t as symmetric
from copar_bayes.families.margins.family import MU, NU, SIGMA, traced_family
from copar_bayes.families.margins.skewing import ALPHA, centred, direct, first_guess, skewed_logit


def logpdf(y: Num, mu: Num, sigma: Num, alpha: Num, nu: Num) -> Num:
    tilt = student.fast_logit(nu + 1.0)(asinh(alpha * tanh(symmetric.angle(y, mu, sigma, nu))))
    return LOG2 + symmetric.logpdf(y, mu, sigma, nu) - softplus(-tilt)


@local
def _logit(s: Num, alpha: Num, nu: Num) -> Num:
    return skewed_logit(
        sign(s),
        alpha,
        log_tail=student.log_tail(abs(s), nu),
        depth=nu * log_cosh(s),
        rate=nu * tanh(s) * tanh(s),
        decay=lambda q: 0.5 * nu * log1p(q * (1.0 / nu)),
        exhausted=lambda q: q + (nu + q) * expm1(2 * DEPTH / (nu + 1.0)),
    )


def quantile(x: Num, mu: Num, sigma: Num, alpha: Num, nu: Num) -> Num:
    start = asinh(first_guess(normal.score(x), alpha) / sqrt(nu))
    return mu + sigma * sqrt(nu) * sinh(solve(_logit, x, start, alpha, nu))


FAMILY = traced_family(
    "skew_t",
    (MU, SIGMA, ALPHA, NU),
    ("centre", "spread", "skewness", "margin_nu"),
    logpdf=logpdf,
    logit=lambda y, mu, sigma, alpha, nu: _logit(symmetric.angle(y, mu, sigma, nu), alpha, nu),
    quantile=quantile,
    link=lambda centre, spread, skewness, nu: (*direct(centre, spread, skewness), nu),
    yardstick=lambda mu, sigma, alpha, nu: (*centred(mu, sigma, alpha), 1.0 / nu),
)
