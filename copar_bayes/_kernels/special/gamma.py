"""The gamma function and its incomplete and derivative relatives."""

from __future__ import annotations

import math
from collections.abc import Callable

from copar_bayes._kernels.control import iterate, negligible, per_parameter, replace_where
from copar_bayes._kernels.number import Mask, Num, Real, local, number, where
from copar_bayes._kernels.special.elementary import exp, log, log1p, log_shrunk, logit_of_log, polynomial

_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6]  # B2, B4, ...


def _stirling(x: Num) -> Num:
    """What log Gamma(x) has beyond Stirling's formula, for x from 10."""
    return polynomial(1.0 / (x * x), [b / (2 * n * (2 * n - 1)) for n, b in enumerate(_BERNOULLI, 1)]) / x


@per_parameter
def log_gamma(x: Num) -> Num:
    """Stirling's series, after ten steps up the recurrence."""
    product = x
    for step in range(1, 10):
        product = product * (x + step)
    x = x + 10.0
    return (x - 0.5) * log(x) - x + 0.5 * math.log(2 * math.pi) + _stirling(x) - log(product)


@local
def log_rising(x: Num, n: Num) -> Num:
    """log(Gamma(x + n) / (Gamma(x) x^n)). For a large x the terms of that nearly cancel, so they are not formed."""
    large = (x + n - 0.5) * log1p(n / x) - n + _stirling(x + n) - _stirling(x)
    return replace_where(large, x < 10.0, lambda: log_gamma(x + n) - log_gamma(x) - n * log(x))


def digamma_slope(x: Num, y: Real) -> Num:
    """(digamma(x) - digamma(y)) / (x - y), smooth through x = y."""
    steps = 10
    total = sum((1.0 / ((x + n) * (y + n)) for n in range(1, steps)), 1.0 / (x * y))
    p, q = 1.0 / (x + steps), 1.0 / (y + steps)
    # log1p(d) / d with d >= 0, from whichever end is smaller
    smaller = where(x < y, p, q)
    total = total + smaller * exp(log_shrunk(0.0, abs(x - y) * smaller)) + 0.5 * p * q
    homogeneous = p + q  # (p^2n - q^2n) / (p - q)
    power = q * q
    for n, b in enumerate(_BERNOULLI, 1):
        total = total + b / (2 * n) * p * q * homogeneous
        homogeneous = homogeneous * p * p + (p + q) * power
        power = power * q * q
    return total


def continued_fraction(terms: Callable[[Num], list[Num]]) -> Num:
    """1 / (1 + d1 / (1 + d2 / (1 + ...))), where terms(n) gives the n-th group of d's."""

    def step(n: Num, top: Num, last_top: Num, last_bottom: Num) -> tuple[list[Num], Mask]:
        before = top
        bottom = number(1.0)
        for d in terms(n):
            top, last_top = top + d * last_top, top
            bottom, last_bottom = bottom + d * last_bottom, bottom
        scale = 1.0 / bottom
        return [top * scale, last_top * scale, last_bottom * scale], negligible(top * scale - before, before)

    return iterate(step, [1.0, 0.0, 1.0], 20_000)[0]


def beta_fraction(a: Num, b: Num, x: Num) -> Num:
    """The incomplete beta function over x^a (1 - x)^b / (a B(a, b)). It is quick for x below (a + 1) / (a + b + 2)."""

    def terms(n: Num) -> list[Num]:
        middle = a + 2.0 * n - 1.0
        scale = x / ((middle - 1.0) * middle * (middle + 1.0))
        return [-(a + n - 1.0) * (a + b + n - 1.0) * (middle + 1.0) * scale, n * (b - n) * (middle - 1.0) * scale]

    return continued_fraction(terms)


@local
def incomplete_gamma_logit(shape: Num, log_x: Num) -> Num:
    """The logit of the regularised lower incomplete gamma function."""
    x = exp(log_x)
    lower = x < shape + 1.0
    small, large = where(lower, x, 0.0), where(lower, 1e9 * (shape + 1.0), x)

    def add_term(n: Num, term: Num, total: Num) -> tuple[list[Num], Mask]:
        term = term * small / (shape + n)
        return [term, total + term], negligible(term, total, 1e-17)

    def denominator(n: Real) -> Num:
        return large - shape + (2.0 * n + 1.0)

    series = iterate(add_term, [1.0, 1.0], 100_000)[1] / shape
    fraction = continued_fraction(lambda n: [n * (shape - n) / denominator(n - 1.0) / denominator(n)])
    tail = logit_of_log(shape * log_x - x - log_gamma(shape) + log(where(lower, series, fraction / denominator(0.0))))
    return where(lower, tail, -tail)
