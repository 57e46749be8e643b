"""The hyperbolic margin.

With y = mu + delta sinh(r + tilt), the density of y is proportional to exp(-alpha_bar cosh r).
"""

from __future__ import annotations

from collections.abc import Callable

from copar_bayes._kernels.control import per_parameter
from copar_bayes._kernels.number import Num, local, minimum, number, sign
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.chebyshev import tabulated
from copar_bayes._kernels.special.elementary import (
    asinh,
    exp,
    hypot1,
    inverse_log_cosh,
    log,
    log1p,
    log_cosh,
    logit_of_log,
    one_minus_square,
    sigmoid,
    sinh,
    sqrt,
)
from copar_bayes._kernels.special.quadrature import DEPTH, integrate
from copar_bayes._kernels.special.roots import solve
from copar_bayes.families.domain import Domain
from copar_bayes.families.margins.family import MU, SIGMA, traced_family

_TABLE_DEPTH = 20.0  # the interpolant covers densities down to exp(-20) of the peak


def _height(r: Num) -> Num:
    """cosh(r) - 1."""
    half = sinh(0.5 * r)
    return 2.0 * half * half


def _reach(height: Num) -> Num:
    return inverse_log_cosh(log1p(height))


@local
def _remainder(r: Num, alpha_bar: Num) -> Num:
    """The integral over t > r of exp(-t - alpha_bar (cosh t - cosh r)): the part of a tail with no closed form."""
    level = 1.0 + _height(r)

    def integrand(step: Num) -> Num:
        down = exp(-(r + step))
        return down * exp(alpha_bar * (level - 0.5 * (down + 1.0 / down)))

    return integrate(integrand, (_reach(_height(r) + DEPTH / alpha_bar) - r).plain)


@per_parameter
def _geometry(alpha_bar: Num, sigma: Num, gamma: Num) -> tuple[Num, Num, Num]:
    """delta, the tilt, and log(exp(alpha_bar) K1(alpha_bar))."""
    k0 = integrate(lambda t: exp(-alpha_bar * _height(t)), _reach(DEPTH / alpha_bar).plain, nodes=64)
    k1 = 1.0 / alpha_bar + _remainder(0.0, alpha_bar)
    root_psi = sqrt(2.0 + alpha_bar * k0 / k1)
    return sigma * alpha_bar / root_psi, asinh(gamma / (sigma * root_psi)), log(k1)


def _placed(y: Num, alpha_bar: Num, mu: Num, sigma: Num, gamma: Num) -> tuple[Num, ...]:
    delta, tilt, log_k1 = _geometry(alpha_bar, sigma, gamma)
    return asinh((y - mu) / delta) - tilt, alpha_bar, tilt, log_k1, delta


def logpdf(r: Num, alpha_bar: Num, tilt: Num, log_k1: Num, delta: Num) -> Num:
    return -alpha_bar * _height(r) - log(2.0 * delta) - log_k1 - log_cosh(tilt)


def _logit(r: Num, alpha_bar: Num, tilt: Num, log_k1: Num, remainder: Callable[[Num], Num]) -> Num:
    side = sign(r)
    # The remainder falls like exp(-2 r), and further out its integrand would lose all digits.
    mass = sigmoid(2.0 * side * tilt) / alpha_bar + 0.5 * remainder(minimum(abs(r), 22.0))
    return -side * logit_of_log(log(mass) - alpha_bar * _height(r) - log_k1)


def logit(r: Num, alpha_bar: Num, tilt: Num, log_k1: Num, _: Num) -> Num:
    reach = per_parameter(lambda alpha_bar: _reach(_TABLE_DEPTH / alpha_bar))(alpha_bar.plain)
    table = tabulated(lambda r, alpha_bar: log(_remainder(r, alpha_bar)), alpha_bar, 100.0 * reach, reach)
    return _logit(r, alpha_bar, tilt, log_k1, lambda size: exp(table(size)))


def quantile(x: Num, alpha_bar: Num, mu: Num, sigma: Num, gamma: Num) -> Num:
    def exact(r: Num, alpha_bar: Num, tilt: Num, log_k1: Num) -> Num:
        return _logit(r, alpha_bar, tilt, log_k1, lambda size: _remainder(size, alpha_bar))

    delta, tilt, log_k1 = _geometry(alpha_bar, sigma, gamma)
    start = asinh((gamma + sigma * normal.score(x)) / delta) - tilt
    return mu + delta * sinh(solve(exact, x, start, alpha_bar, tilt, log_k1) + tilt)


def to_native(alpha_bar: Num, centre: Num, spread: Num, skewness: Num) -> tuple[Num, Num, Num, Num]:
    """From the mean, mu + gamma, the spread hypot(sigma, gamma), and gamma's share of that spread."""
    return alpha_bar, centre - spread * skewness, spread * sqrt(one_minus_square(skewness)), spread * skewness


FAMILY = traced_family(
    "hyperbolic",
    (Domain("alpha_bar", 0.0), MU, SIGMA, Domain("gamma")),
    ("alpha_bar", "centre", "spread", "skewness"),
    logpdf=logpdf,
    logit=logit,
    quantile=quantile,
    to_native=to_native,
    location_scale=lambda alpha_bar, mu, sigma, gamma: (mu + gamma, sigma * hypot1(gamma / sigma), number(0.0)),
    shared=_placed,
)
