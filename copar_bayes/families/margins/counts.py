"""The Poisson and negative binomial margins, by their mean and, as in PyMC, the shape of the gamma that mixes it."""

from __future__ import annotations

import math
from collections.abc import Callable

from copar_bayes._kernels.control import iterate
from copar_bayes._kernels.kernel import Formula
from copar_bayes._kernels.number import Mask, Num, intrinsic, maximum, number, variables, where
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.elementary import exp, log, log1p, logit_of_log, sqrt
from copar_bayes._kernels.special.gamma import beta_fraction, incomplete_gamma_logit, log_gamma, log_rising
from copar_bayes.families.domain import Domain
from copar_bayes.families.margins.coarse import FAR
from copar_bayes.families.margins.family import MarginFamily

MEAN = Domain("mu", 0.0)


def _poisson(y: Num, mu: Num) -> Num:
    return y * log(mu) - mu - log_gamma(y + 1.0)


def _poisson_below(y: Num, log_probability: Num, mu: Num) -> Num:
    return -incomplete_gamma_logit(y, log(mu))


def _negative_binomial(y: Num, mu: Num, alpha: Num) -> Num:
    return y * log(mu) - (alpha + y) * log1p(mu / alpha) + log_rising(alpha, y) - log_gamma(y + 1.0)


def _negative_binomial_below(y: Num, log_probability: Num, mu: Num, alpha: Num) -> Num:
    """P(Y < y) is an incomplete beta function. The smaller tail is taken, as a multiple of P(Y = y)."""
    lower = alpha * (y + 1.0) < mu * (alpha + 1.0)
    fraction = beta_fraction(where(lower, alpha, y), where(lower, y, alpha), where(lower, alpha, mu) / (alpha + mu))
    tail = logit_of_log(log_probability + log(where(lower, y / alpha, 1.0) * fraction))
    return where(lower, tail, -tail)


def _whole(x: Num) -> Num:
    return intrinsic("floor", x)


def _guess(x: Num, mu: Num, dispersion: Num) -> Num:
    """About the quantile at the logit x: that of a gamma with the same two moments, after Wilson and Hilferty."""
    spread = sqrt(1.0 / mu + dispersion * dispersion) / 3.0
    root = maximum(1.0 - spread * spread + normal.score(x) * spread, 0.0)
    return _whole(mu * root * root * root + 0.5)


def _least(reaches: Callable[[Num], Mask], guess: Num) -> Num:
    """The least count at which `reaches` holds. Steps double until they pass it, and then the bracket is halved."""

    def step(turn: Num, y: Num, low: Num, high: Num, stride: Num) -> tuple[list[Num], Mask]:
        enough = reaches(y)
        low, high = where(enough, low, y), where(enough, y, high)
        middle = _whole(0.5 * (low + high))
        onward = where(enough, maximum(y - stride, middle), where(y + stride < middle, y + stride, middle))
        return [onward, low, high, 2.0 * stride], ~(high - low > 1.5 + 1e-15 * low)

    return iterate(step, [guess, -1.0, math.inf, 1.0], 200)[2]


def _family(
    name: str,
    parameters: tuple[Domain, ...],
    groups: tuple[str, ...],
    logpmf: Callable[..., Num],
    below: Callable[..., Num],
    to_native: Callable[..., tuple[Num, ...]],
    dispersion: Callable[..., Num],
) -> MarginFamily:
    """`below` is the logit of P(Y < y) for y from 1. `dispersion` is the d in the variance mu + (d mu)^2."""

    def log_probability(y: Num, *given: Num) -> Num:
        possible = (y >= 0.0) & y.equals(_whole(y))
        return where(possible, logpmf(where(possible, y.plain, 0.0), *given), -math.inf)

    def evaluate(y: Num, *given: Num) -> tuple[Num, Num]:
        own = log_probability(y, *given)
        positive = (y > 0.0) & (own > -math.inf)
        return own, where(positive, below(where(positive, y.plain, 1.0), where(positive, own, -FAR), *given), own - FAR)

    def quantile(x: Num, *given: Num) -> Num:
        x, *fixed = (one.plain for one in (x, *given))
        with variables([], []):
            return _least(lambda y: evaluate(y + 1.0, *fixed)[1] >= x, _guess(x, fixed[0], dispersion(*fixed)))

    def traced(suffix: str, function: Callable[..., object], outputs: int, given: int) -> Formula:
        return Formula.traced(f"{name}_margin{suffix}", function, outputs, given + len(parameters))

    return MarginFamily(
        name,
        parameters,
        groups,
        traced("_logpdf", log_probability, 1, 1),
        traced("", evaluate, 2, 1),
        traced("_quantile", quantile, 1, 1),
        traced("_to_native", to_native, len(parameters), 0),
        location_scale=traced("_location_scale", lambda *own: (log(own[0]), dispersion(*own), number(0.0)), 3, 0),
        score=traced("_score", lambda x, *_: normal.score(x), 1, 1),
    )


POISSON = _family(
    "poisson", (MEAN,), ("centre",), _poisson, _poisson_below, lambda centre: (exp(centre),), lambda mu: number(0.0)
)
NEGATIVE_BINOMIAL = _family(
    "negative_binomial",
    (MEAN, Domain("alpha", 0.0)),
    ("centre", "dispersion"),
    _negative_binomial,
    _negative_binomial_below,
    lambda centre, dispersion: (exp(centre), 1.0 / (dispersion * dispersion)),
    lambda mu, alpha: 1.0 / sqrt(alpha),
)
