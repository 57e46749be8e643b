"""The Gaussian copula."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

from copar_bayes._kernels.control import per_parameter, replace_where
from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special import normal, student_series
from copar_bayes._kernels.special.elementary import asin, log, one_minus_square, sin, sqrt
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain

RHO = Domain("rho", -1.0, 1.0)


@per_parameter
def conditional_scale(rho: Num) -> tuple[Num, Num]:
    """The reciprocal of the standard deviation of one normal score given the other, and its log."""
    scale = 1.0 / sqrt(one_minus_square(rho))
    return scale, log(scale)


def on_scores(x: Num, y: Num, rho: Num) -> tuple[Num, Num, Num]:
    scale, log_scale = conditional_scale(rho)
    y_given_x = (y - rho * x) * scale
    return log_scale + 0.5 * (y - y_given_x) * (y + y_given_x), y_given_x, (x - rho * y) * scale


def evaluate(a: Num, b: Num, rho: Num) -> tuple[Num, Num, Num]:
    logpdf, y_given_x, x_given_y = on_scores(normal.score(a), normal.score(b), rho)
    return logpdf, normal.logit(y_given_x), normal.logit(x_given_y)


def quick(a: Num, b: Num, rho: Num) -> tuple[Num, Num, Num]:
    score, logit = student_series.LOGITS  # the normal is Student's t at nu = infinity
    logpdf, y_given_x, x_given_y = on_scores(score(a, math.inf), score(b, math.inf), rho)
    return logpdf, logit(y_given_x, math.inf), logit(x_given_y, math.inf)


def inverse(a: Num, w: Num, rho: Num) -> Num:
    def by(score: Callable[[Num], Num], logit: Callable[[Num], Num]) -> Num:
        return logit(rho * score(a) + sqrt(one_minus_square(rho)) * score(w))

    found = by(*(functools.partial(series, nu=math.inf) for series in student_series.LOGITS))
    return replace_where(found, found.is_nan(), lambda: by(normal.score, normal.logit))


def tau(rho: Num) -> Num:
    return asin(rho) * (2 / math.pi)


def from_tau(tau: Num) -> Num:
    return sin(tau * (math.pi / 2))


FAMILY = CopulaFamily(
    "gaussian",
    (RHO,),
    evaluate=evaluate,
    inverse=inverse,
    tau=tau,
    from_tau=from_tau,
    quick=quick,
    quick_on_scores=on_scores,
)
