"""The standard normal distribution, between normal scores and logits."""

from __future__ import annotations

import functools
import math

import numpy as np

from copar_bayes._kernels.kernel import Formula
from copar_bayes._kernels.number import Num, chain, sign, where
from copar_bayes._kernels.special import chebyshev
from copar_bayes._kernels.special.elementary import exp, log, log1p, polynomial, sigmoid, softplus, sqrt

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_KNEE = 5.0
_MEDIAN = (2 * math.log(2)) ** 0.25


@functools.cache
def _series() -> tuple[list[float], list[float]]:
    """Coefficients for Mills' ratio, and for a first guess at the quantile."""
    from scipy import special

    def scaled_ratio(place: np.ndarray) -> np.ndarray:
        z = _KNEE * (1 + place) / (1 - place)
        return special.erfcx(z / math.sqrt(2)) * math.sqrt(math.pi / 2) * (z + 1)

    def shortfall(place: np.ndarray) -> np.ndarray:
        radius = (2 * _MEDIAN / (place + 1)) ** 2
        return radius + special.ndtri_exp(-radius * radius / 2)

    guess = [round(term, 9) for term in chebyshev.coefficients(shortfall, 12)]
    return chebyshev.coefficients(scaled_ratio, 24), guess


def _mills(z: Num) -> Num:
    """Upper tail over density, for z from just below zero to infinity."""
    return polynomial(1.0 - 2 * _KNEE / (z + _KNEE), _series()[0]) / (z + 1.0)


def logpdf(z: Num) -> Num:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def log_tail(z: Num) -> Num:
    """log P(Z > z) for z >= 0."""
    ratio = _mills(z.plain)
    return chain(logpdf(z.plain) + log(ratio), (z, -1.0 / ratio))


def tail(z: Num) -> Num:
    """P(Z > z) for z >= 0."""
    density = exp(logpdf(z.plain))
    return chain(density * _mills(z.plain), (z, -density))


def logit(z: Num) -> Num:
    """The logit of the probability below the normal score z."""
    size = abs(z.plain)
    ratio = _mills(size)
    above = tail(size)
    value = -logpdf(size) - log(ratio) + log1p(-above)
    return chain(sign(z) * value, (z, 1.0 / (ratio * (1.0 - above))))


def score(x: Num) -> Num:
    """The normal score of the probability whose logit is x."""
    size = abs(x.plain)
    depth = softplus(size)
    radius = sqrt(2.0 * depth)
    z = radius - polynomial(2 * _MEDIAN / sqrt(radius) - 1.0, _series()[1])
    # One step of Halley's method on the log tail turns five digits into fifteen.
    ratio = _mills(z)
    miss = log_tail(z) + depth
    bend = z * ratio - 1.0
    move = miss * ratio / (1.0 - 0.5 * miss * bend)
    derivative = (ratio + move * (bend + 0.5 * move * (ratio + z * bend))) * sigmoid(size)
    return chain(sign(x) * where(size < 1e14, z + move, radius), (x, where(size < 1e14, derivative, 1.0 / radius)))


to_logit = Formula.traced("normal_to_logit", logit, 1)
to_score = Formula.traced("normal_to_score", score, 1)
