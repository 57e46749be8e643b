"""The Student-t margin."""

from __future__ import annotations

import functools

from copar_bayes._kernels.control import per_parameter
from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special import student, student_series
from copar_bayes._kernels.special.elementary import asinh, log, sinh, sqrt
from copar_bayes.families.margins.family import MU, NU, SIGMA, traced_family


def angle(y: Num, mu: Num, sigma: Num, nu: Num) -> Num:
    return asinh((y - mu) / (sigma * sqrt(nu)))


def logpdf(y: Num, mu: Num, sigma: Num, nu: Num) -> Num:
    return student.logpdf(angle(y, mu, sigma, nu), nu) - log(sigma)


@per_parameter
def constants(sigma: Num, nu: Num) -> tuple[Num, Num, Num]:
    """The factor from y - mu to the variate x of `student_series`, the log density at mu, and sqrt(nu)."""
    unit = sigma * sqrt(nu)
    return 1.0 / unit, student.log_constant(nu) - log(unit), sqrt(nu)


def quick(carried_as: student_series.Scale, y: Num, mu: Num, sigma: Num, nu: Num) -> tuple[Num, Num]:
    shrink, constant, stretch = constants(sigma, nu)
    r = student_series.root((y - mu) * shrink)
    return constant - 0.5 * (nu + 1.0) * (r * r), carried_as.from_root(stretch * r, nu)


FAMILY = traced_family(
    "student_t",
    (MU, SIGMA, NU),
    ("centre", "spread", "margin_nu"),
    logpdf=logpdf,
    logit=lambda y, mu, sigma, nu: student.fast_logit(nu)(angle(y, mu, sigma, nu)),
    quantile=lambda x, mu, sigma, nu: mu + sigma * sqrt(nu) * sinh(student.fast_angle(nu)(x)),
    location_scale=lambda mu, sigma, nu: (mu, sigma, 1.0 / nu),
    quick=functools.partial(quick, student_series.LOGITS),
    quick_on_scores=functools.partial(quick, student_series.SCORES),
)
