"""Azzalini's skew-normal margin."""

from __future__ import annotations

import math

from copar_bayes._kernels.control import per_parameter
from copar_bayes._kernels.number import Num, local, minimum, number, only_if, sign, where
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.chebyshev import series
from copar_bayes._kernels.special.elementary import LOG2, exp, hypot1, log, softplus, sqrt
from copar_bayes._kernels.special.quadrature import DEPTH
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.margins import normal as symmetric
from copar_bayes.families.margins.family import MU, SIGMA, traced_family
from copar_bayes.families.margins.skewing import (
    ALPHA,
    HALF_NORMAL_MEAN,
    centred,
    direct,
    first_guess,
    quick_logit,
    skewed_logit,
)


def logpdf(y: Num, mu: Num, sigma: Num, alpha: Num) -> Num:
    return LOG2 + symmetric.logpdf(y, mu, sigma) - softplus(-normal.logit(alpha * (y - mu) / sigma))


@local
def _logit(z: Num, alpha: Num) -> Num:
    # Beyond a logit of 5e11 the quadrature loses all precision, so only the leading, quadratic term is continued.
    steepness = where(alpha * z < 0.0, 1.0 + alpha * alpha, 1.0)
    size = minimum(abs(z), 1e6 / sqrt(steepness))
    near = skewed_logit(
        sign(z),
        alpha,
        log_tail=normal.log_tail(size),
        depth=0.5 * size * size,
        rate=size * size,
        decay=lambda q: 0.5 * q,
        exhausted=lambda q: q + 2 * DEPTH,
    )
    return near + 0.5 * sign(z) * steepness * (abs(z) - size) * (abs(z) + size)


def _short_tail(u: Num, slant: Num) -> Num:
    """The log of the short tail beyond |z| = u / hypot(1, slant), without its leading term -u^2 / 2."""
    return 0.5 * u * u - softplus(-_logit(-u / hypot1(slant), slant))


def quick(y: Num, mu: Num, sigma: Num, alpha: Num) -> tuple[Num, Num]:
    density, cdf = _quick((y - mu) / sigma, alpha)
    return density - per_parameter(log)(sigma), cdf


@local
def _quick(z: Num, alpha: Num) -> tuple[Num, Num]:
    tilt = alpha * z
    beyond = normal.tail(abs(tilt))
    density = normal.logpdf(z) + log(only_if(tilt > -20.0, 2.0 * where(tilt < 0.0, beyond, 1.0 - beyond)))
    u = abs(z) * per_parameter(hypot1)(alpha)
    short = series(_short_tail, [abs(alpha)], knee=5.0, reach=10.0)(u) - 0.5 * u * u
    return density, quick_logit(
        sign(z), alpha, symmetric_tail=normal.tail(abs(z)), log_short_tail=short, fall=0.5 * tilt * tilt
    )


def quantile(x: Num, mu: Num, sigma: Num, alpha: Num) -> Num:
    return mu + sigma * solve(_logit, x, first_guess(normal.score(x), alpha), alpha)


def to_native(centre: Num, spread: Num, skewness: Num) -> tuple[Num, Num, Num]:
    """From the mean, the standard deviation, and the skewness as a share of the largest possible, 0.995."""
    largest = HALF_NORMAL_MEAN / math.sqrt(1 - HALF_NORMAL_MEAN**2)
    # Skewness is the cube of this ratio of mean to spread. The 1e-12 keeps the slope of the cube root finite at zero.
    ratio = largest * sign(skewness) * exp(log(abs(skewness) + 1e-12) / 3.0)
    return direct(centre, spread, ratio / hypot1(ratio) / HALF_NORMAL_MEAN)


FAMILY = traced_family(
    "skew_normal",
    (MU, SIGMA, ALPHA),
    ("centre", "spread", "skewness"),
    logpdf=logpdf,
    logit=lambda y, mu, sigma, alpha: _logit((y - mu) / sigma, alpha),
    quantile=quantile,
    to_native=to_native,
    quick=quick,
    location_scale=lambda mu, sigma, alpha: (*centred(mu, sigma, alpha), number(0.0)),
)
