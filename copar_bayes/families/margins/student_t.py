"""The Student-t margin."""

from __future__ import annotations

from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special import student
from copar_bayes._kernels.special.elementary import asinh, log, sinh, sqrt
from copar_bayes.families.margins.family import MU, NU, SIGMA, traced_family


def angle(y: Num, mu: Num, sigma: Num, nu: Num) -> Num:
    return asinh((y - mu) / (sigma * sqrt(nu)))


def logpdf(y: Num, mu: Num, sigma: Num, nu: Num) -> Num:
    return student.logpdf(angle(y, mu, sigma, nu), nu) - log(sigma)


FAMILY = traced_family(
    "student_t",
    (MU, SIGMA, NU),
    ("centre", "spread", "margin_nu"),
    logpdf=logpdf,
    logit=lambda y, mu, sigma, nu: student.fast_logit(nu)(angle(y, mu, sigma, nu)),
    quantile=lambda x, mu, sigma, nu: mu + sigma * sqrt(nu) * sinh(student.fast_angle(nu)(x)),
    yardstick=lambda mu, sigma, nu: (mu, sigma, 1.0 / nu),
)
