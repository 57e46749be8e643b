"""Azzalini's skew-t margin."""

from __future__ import annotations

from copar_bayes._kernels.control import outlined, per_parameter, replace_where
from copar_bayes._kernels.number import Num, local, minimum, sign, where
from copar_bayes._kernels.special import normal, student, student_series
from copar_bayes._kernels.special.chebyshev import series
from copar_bayes._kernels.special.elementary import (
    LOG2,
    asinh,
    expm1,
    hypot1,
    inverse_log_cosh,
    log1p,
    log_cosh,
    sigmoid,
    sinh,
    softplus,
    sqrt,
    tanh,
)
from copar_bayes._kernels.special.quadrature import DEPTH
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.margins import student_t as symmetric
from copar_bayes.families.margins.family import MU, NU, SIGMA, traced_family
from copar_bayes.families.margins.skewing import (
    ALPHA,
    NEGLIGIBLE_FALL,
    centred,
    direct,
    first_guess,
    quick_logit,
    skewed_logit,
)

_QUANTILE_DEPTH = 20.0  # the largest logit that the quantile's series cover
_SYMMETRIC_DEPTH = 15.0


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


def _short_tail(u: Num, slant: Num, nu: Num) -> Num:
    """The log of the short tail beyond |x| = sinh(u) / hypot(1, slant), without its leading term -nu log cosh(u)."""
    return nu * log_cosh(u) - softplus(-_logit(-asinh(sinh(u) / hypot1(slant)), slant, nu))


@per_parameter
def _extent(alpha: Num, nu: Num) -> tuple[Num, Num]:
    """The `knee` and `reach` for the short tail's `series`, so that it covers the range of the symmetric tail's."""
    depth = _SYMMETRIC_DEPTH + minimum(0.5 * nu * log1p(alpha * alpha), NEGLIGIBLE_FALL)
    return 5.0 / sqrt(nu), inverse_log_cosh(depth / nu)


def quick(y: Num, mu: Num, sigma: Num, alpha: Num, nu: Num) -> tuple[Num, Num]:
    shrink, constant, _ = symmetric.constants(sigma, nu)
    density, cdf = _quick((y - mu) * shrink, alpha, nu)
    return LOG2 + constant + density, cdf


@local
def _quick(x: Num, alpha: Num, nu: Num) -> tuple[Num, Num]:
    """The log density less its constant, and the logit, at the variate x of `student_series`."""
    logit = student_series.LOGITS.from_root
    stretch, tilt_stretch = per_parameter(lambda nu: (sqrt(nu), sqrt(nu + 1.0)))(nu)
    r = student_series.root(abs(x))
    slanted = alpha * (x * student_series.cosine(x))
    tilt = student_series.root(slanted)
    odds = logit(tilt_stretch * tilt, nu + 1.0)
    # With a large alpha the argument can lie beyond the range of the series, so the exact cdf takes over.
    odds = replace_where(odds, odds.is_nan(), lambda: student.logit(asinh(slanted), nu + 1.0))
    density = -0.5 * (nu + 1.0) * (r * r) - softplus(-odds)
    fall = 0.5 * nu * (tilt * tilt)
    u = asinh(abs(x) * per_parameter(hypot1)(alpha))
    short = series(_short_tail, [abs(alpha), nu], *_extent(alpha.plain, nu.plain))(u) - 0.5 * nu * (r * r) - fall
    tail = sigmoid(-logit(stretch * r, nu))
    return density, quick_logit(sign(x), alpha, symmetric_tail=tail, log_short_tail=short, fall=fall)


def _angle(x: Num, alpha: Num, nu: Num) -> Num:
    return solve(_logit, x, asinh(first_guess(normal.score(x), alpha) / sqrt(nu)), alpha, nu)


def quantile(x: Num, mu: Num, sigma: Num, alpha: Num, nu: Num) -> Num:
    """Rows that share their shape take each half from a series. The lower half mirrors the upper one of -alpha."""
    exactly = outlined(_angle, 3, bool(nu.partials))
    upper, lower = (series(exactly, [slant, nu], 5.0, _QUANTILE_DEPTH) for slant in (alpha, -alpha))
    angle = where(x < 0.0, -lower(-x), upper(x))
    return mu + sigma * sqrt(nu) * sinh(replace_where(angle, angle.is_nan(), lambda: exactly(x, alpha, nu)))


FAMILY = traced_family(
    "skew_t",
    (MU, SIGMA, ALPHA, NU),
    ("centre", "spread", "skewness", "margin_nu"),
    logpdf=logpdf,
    logit=lambda y, mu, sigma, alpha, nu: _logit(symmetric.angle(y, mu, sigma, nu), alpha, nu),
    quantile=quantile,
    quick=quick,
    to_native=lambda centre, spread, skewness, nu: (*direct(centre, spread, skewness), nu),
    location_scale=lambda mu, sigma, alpha, nu: (*centred(mu, sigma, alpha), 1.0 / nu),
)
