"""The Student-t copula, written in the angle s = asinh(x / sqrt(nu)) of each variate, as `special.student` is."""

from __future__ import annotations

import functools

from copar_bayes._kernels.control import outlined, per_parameter
from copar_bayes._kernels.number import Num, Real, local, maximum, minimum, sign
from copar_bayes._kernels.special import student, student_series
from copar_bayes._kernels.special.elementary import asinh, exp, log1p, log_cosh, one_minus_square, sqrt, tanh
from copar_bayes.families.copulas import gaussian
from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.families.domain import Domain

_HUGE = 300.0


@local
def _asinh_of_sum(size: Num, factor: Num, rest: Real = 0.0) -> tuple[Num, Num]:
    """asinh(exp(size) factor + rest) and its log cosh, for a modest factor and rest, even if exp(size) overflows."""
    total = exp(minimum(size, _HUGE)) * factor + rest
    excess = maximum(size - _HUGE, 0.0)
    return asinh(total) + sign(factor) * excess, 0.5 * log1p(total * total) + excess


@per_parameter
def _constant_of_nu(nu: Num) -> Num:
    return student.log_constant(nu + 1.0) - student.log_constant(nu)


def _constants(rho: Num, nu: Num) -> tuple[Num, Num, Num]:
    scale, log_scale = gaussian.conditional_scale(rho)
    return _constant_of_nu(nu) + log_scale, scale, scale * rho


def evaluate(a: Num, b: Num, rho: Num, nu: Num) -> tuple[Num, Num, Num]:
    angle = outlined(student.angle, 2, bool(nu.partials))
    logit = outlined(student.logit, 2, bool(nu.partials))
    s, t = angle(a, nu), angle(b, nu)
    constant, scale, lean = _constants(rho, nu)
    # The angles, under nu + 1 degrees of freedom, of each variable given the other.
    second, spread = _asinh_of_sum(log_cosh(t) - log_cosh(s), scale * tanh(t), -lean * tanh(s))
    first, _ = _asinh_of_sum(log_cosh(s) - log_cosh(t), scale * tanh(s), -lean * tanh(t))
    logpdf = constant - (nu + 2.0) * spread - log_cosh(s) + (nu + 1.0) * log_cosh(t)
    return logpdf, logit(second, nu + 1.0), logit(first, nu + 1.0)


def quick(carried_as: student_series.Scale, a: Num, b: Num, rho: Num, nu: Num) -> tuple[Num, Num, Num]:
    """`evaluate` in the variates x and roots w of `student_series`, where r = w / sqrt(nu) has r^2 = log(1 + x^2)."""
    to_root, from_root = carried_as
    constant, scale, lean = _constants(rho, nu)
    shrink, stretch = per_parameter(lambda nu: (1.0 / sqrt(nu), sqrt(nu + 1.0)))(nu)
    r, s = shrink * to_root(a, nu), shrink * to_root(b, nu)
    x, y = student_series.variate(r), student_series.variate(s)
    second = student_series.root((scale * y - lean * x) * student_series.cosine(x))
    first = student_series.root((scale * x - lean * y) * student_series.cosine(y))
    logpdf = constant + 0.5 * ((nu + 1.0) * (s * s) - r * r - (nu + 2.0) * (second * second))
    return logpdf, from_root(stretch * second, nu + 1.0), from_root(stretch * first, nu + 1.0)


def inverse(a: Num, w: Num, rho: Num, nu: Num) -> Num:
    s = student.fast_angle(nu)(a)
    given = student.fast_angle(nu + 1.0)(w)
    size = log_cosh(given)
    factor = sqrt(one_minus_square(rho)) * tanh(given) + rho * tanh(s) * exp(-size)
    return student.fast_logit(nu)(_asinh_of_sum(log_cosh(s) + size, factor)[0])


FAMILY = CopulaFamily(
    "student_t",
    (gaussian.RHO, Domain("nu", 0.0)),
    groups=("tau", "nu"),
    evaluate=evaluate,
    inverse=inverse,
    tau=gaussian.tau,
    from_tau=gaussian.from_tau,
    quick=functools.partial(quick, student_series.LOGITS),
    quick_on_scores=functools.partial(quick, student_series.SCORES),
)
