"""What Azzalini's skew-normal and skew-t share: the cdf, the quantile, and location and scale from moments."""

from __future__ import annotations

import math
from collections.abc import Callable

from copar_bayes._kernels.number import Num, only_if, sign, where
from copar_bayes._kernels.special.elementary import (
    LOG2,
    asinh,
    exp,
    hypot1,
    log,
    log1p,
    logit_of_log,
    one_minus_square,
    sqrt,
)
from copar_bayes._kernels.special.quadrature import integrate
from copar_bayes.families.domain import Domain

ALPHA = Domain("alpha")
NEGLIGIBLE_FALL = 32.0
HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)


def skewed_logit(
    side: Num,
    alpha: Num,
    *,
    log_tail: Num,
    depth: Num,
    rate: Num,
    decay: Callable[[Num], Num],
    exhausted: Callable[[Num], Num],
) -> Num:
    """The logit of the cdf at z, as a sum of positive terms in the short tail, where the textbook form cancels.

    The short tail beyond |z| is the integral over s > asinh|alpha| of G(z^2 cosh^2 s) / (pi cosh s). G is the survival
    function of the squared radius of the symmetric law in two dimensions, whose own tail has the log `log_tail`:
    -log G(z^2) is `depth`, and -log G(z^2 cosh^2 s) exceeds that by decay(rate sinh^2 s). `exhausted(q)` is the
    argument of `decay` past which nothing adds to an integral that starts at q. `side` is the sign of z.
    """
    slant = -side * alpha  # positive in the short tail
    edge = asinh(abs(slant))
    at_edge = rate * slant * slant
    fall = decay(at_edge)
    # While G falls little before the edge, integrate up to it and subtract from the symmetric tail.
    inside = fall < 2.0
    start, base = where(inside, 0.0, edge), where(inside, 0.0, fall)
    stop = where(inside, edge, asinh(sqrt(exhausted(at_edge) / rate)).plain)

    def integrand(step: Num) -> Num:
        up = exp(start + step)
        down = 1.0 / up
        return exp(base - decay(0.25 * rate * (up - down) * (up - down))) * (2.0 / (up + down))

    area = integrate(integrand, stop - start) / math.pi
    level = -depth - log_tail - base
    short = where(inside, log1p(-area * exp(level)), log(area) + level)  # as a share of the symmetric tail
    long = LOG2 + where(fall > 100.0, 0.0, log1p(-0.5 * exp(short)))
    return -side * logit_of_log(log_tail + where(slant >= 0.0, short, long))


def quick_logit(side: Num, alpha: Num, *, symmetric_tail: Num, log_short_tail: Num, fall: Num) -> Num:
    """The same logit, from the symmetric and the short tail beyond |z|. The short tail is NaN where it is not known.

    The short tail is about exp(-fall) times the symmetric one, so the long tail does not need it if `fall` is large.
    """
    short = exp(log_short_tail)
    long = 2.0 * symmetric_tail - where(fall > NEGLIGIBLE_FALL, 0.0, short)
    tail = where(side * sign(alpha) < 0.0, short, long)
    return side * log(only_if(tail > 1e-100, 1.0 / tail - 1.0))


def first_guess(score: Num, alpha: Num) -> Num:
    """The standardised quantile of the normal distribution with the skew-normal's mean and variance."""
    mean = HALF_NORMAL_MEAN * alpha / hypot1(alpha)
    return mean + sqrt(one_minus_square(mean)) * score


def direct(centre: Num, spread: Num, delta: Num) -> tuple[Num, Num, Num]:
    """(mu, sigma, alpha) of the skew-normal with this mean, standard deviation and delta = alpha / hypot(1, alpha)."""
    sigma = spread / sqrt(one_minus_square(HALF_NORMAL_MEAN * delta))
    return centre - sigma * HALF_NORMAL_MEAN * delta, sigma, delta / sqrt(one_minus_square(delta))


def centred(mu: Num, sigma: Num, alpha: Num) -> tuple[Num, Num]:
    """The mean and standard deviation of the skew-normal with these parameters."""
    shift = HALF_NORMAL_MEAN * alpha / hypot1(alpha)
    return mu + sigma * shift, sigma * sqrt(one_minus_square(shift))
