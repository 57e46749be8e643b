"""Student's cdf and quantile from series in both the argument and nu, fitted once when a kernel is compiled.

A variate t enters as x = t / sqrt(nu), and as its root w = sign(x) sqrt(nu log(1 + x^2)), which is close to its normal
score and equal to it at nu = infinity. The series join w to the logit or to the normal score of the probability.

They serve rows that share one nu of at least 2, down to probabilities of about 1e-7, and give NaN for the rest, which
`special.student` computes exactly.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # it loads scipy.special on first use
from numpy.polynomial.chebyshev import chebder

from copar_bayes._kernels.control import Cell, Memory, counted, once_if_shared
from copar_bayes._kernels.number import LANES, Num, Real, chain, local, number, only_if, sign
from copar_bayes._kernels.special import chebyshev
from copar_bayes._kernels.special.elementary import expm1, log1p, polynomial, sqrt

_LEAST_NU = 2.0
_NU_TERMS = 28
_TINY = 1e-100  # added to a size, so that a ratio to it keeps its limit at zero


def _nu_place(nu: Num) -> Num:
    """From -1 at nu = infinity to 1 at the least nu."""
    return 4.0 * _LEAST_NU / (nu + _LEAST_NU) - 1.0


@dataclass(frozen=True)
class Surface:
    """An odd `function(x, nu)`, as x times a polynomial in s / (s + knee) for s = |x|^power and |x| up to `reach`."""

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    power: int
    knee: float
    reach: float
    terms: int

    @property
    def _top(self) -> float:
        return self.reach**self.power / (self.reach**self.power + self.knee)

    @functools.cached_property
    def _matrix(self) -> np.ndarray:
        """By degree in nu: the polynomial, its derivative, and its derivative in the place of nu, side by side."""
        fraction = 0.5 * self._top * (chebyshev.nodes(self.terms) + 1.0)
        x = (self.knee * fraction / (1.0 - fraction)) ** (1 / self.power)
        nu = 4.0 * _LEAST_NU / (chebyshev.nodes(_NU_TERMS)[:, None] + 1.0) - _LEAST_NU
        value = chebyshev.surface_coefficients(self.function(x, nu) / x)
        in_x = np.pad(value[:, 1:] * np.arange(1, self.terms), [(0, 0), (0, 1)])
        in_nu = np.pad(chebder(value), [(0, 1), (0, 0)])
        return np.pad(np.hstack([value, in_x, in_nu]), [(0, 0), (0, -3 * self.terms % LANES)])

    def __call__(self, x: Num, nu: Real) -> Num:
        """On its first rows the kernel sums the series in nu, which leaves a polynomial for each row to evaluate."""
        nu = number(nu)
        width = self._matrix.shape[1]
        matrix = Memory.constant(self._matrix)
        coefficients = Memory.scratch(width)
        summed_at = Cell(differentiable=False)
        nu_place = _nu_place(nu)
        with once_if_shared([nu]):
            basis = [number(1.0), nu_place.plain]
            while len(basis) < _NU_TERMS:
                basis.append(2.0 * basis[1] * basis[-1] - basis[-2])
            with counted(width, LANES) as column:
                products = [term * matrix.load(degree * width, column) for degree, term in enumerate(basis)]
                coefficients.store(functools.reduce(Num.__add__, reversed(products)), column)
            summed_at.set(only_if(nu >= _LEAST_NU, nu))

        @local
        def evaluate(x: Num, nu_place: Num) -> Num:
            size = abs(x) if self.power == 1 else x * x
            place = (2.0 / self._top - 1.0) - (2.0 * self.knee / self._top) / (size + self.knee)
            value, in_x, in_nu = (
                polynomial(place.plain, [coefficients.element(row * self.terms + n) for n in range(self.terms)])
                for row in range(3)
            )
            value = only_if(summed_at.get().equals(nu) & (place <= 1.0), value)
            return x * chain(value, (place, in_x), (nu_place, in_nu))

        return evaluate(x, nu_place)


def _masses(w: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities inside and outside (-w, w)."""
    share = -np.expm1(-w * w / nu)
    far = scipy.special.betainc(nu / 2, 0.5, np.exp(-w * w / nu))
    near = scipy.special.betaincc(0.5, nu / 2, share)
    return scipy.special.betainc(0.5, nu / 2, share), np.where(share < 0.5, near, far)


def _root(inside: np.ndarray, outside: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """The w with these probabilities inside and outside (-w, w)."""
    from_inside = scipy.special.betaincinv(0.5, nu / 2, inside)
    share = np.where(inside < 0.5, from_inside, scipy.special.betainccinv(0.5, nu / 2, outside))
    far = -np.log(scipy.special.betaincinv(nu / 2, 0.5, outside))
    return np.sqrt(nu * np.where(share < 0.5, -np.log1p(-np.minimum(share, 0.5)), far))


def _logit_of_root(w: np.ndarray, nu: np.ndarray) -> np.ndarray:
    inside, outside = _masses(w, nu)
    return np.log1p(2.0 * inside / outside)


def _root_of_logit(logit: np.ndarray, nu: np.ndarray) -> np.ndarray:
    return _root(np.tanh(logit / 2), 2.0 / (1.0 + np.exp(logit)), nu)


def _score_of_root(w: np.ndarray, nu: np.ndarray) -> np.ndarray:
    inside, outside = _masses(w, nu)
    return math.sqrt(2.0) * np.where(inside < 0.5, scipy.special.erfinv(inside), scipy.special.erfcinv(outside))


def _root_of_score(score: np.ndarray, nu: np.ndarray) -> np.ndarray:
    return _root(scipy.special.erf(score / math.sqrt(2.0)), scipy.special.erfc(score / math.sqrt(2.0)), nu)


class Scale(NamedTuple):
    """A way of carrying probabilities, as the maps between it and the root w."""

    to_root: Surface
    from_root: Surface


LOGITS = Scale(Surface(_root_of_logit, 1, 5.0, 20.0, 28), Surface(_logit_of_root, 2, 30.0, 5.5, 24))
SCORES = Scale(Surface(_root_of_score, 2, 20.0, 6.5, 20), Surface(_score_of_root, 2, 20.0, 6.5, 22))


def variate(r: Num) -> Num:
    """x, from r = w / sqrt(nu)."""
    size = abs(r.plain) + _TINY
    square = expm1(size * size)
    x = sqrt(square)
    return chain(sign(r) * x, (r, size * (1.0 + square) / x))


def root(x: Num) -> Num:
    """w / sqrt(nu), from x."""
    size = abs(x.plain) + _TINY
    r = sqrt(log1p(size * size))
    return chain(sign(x) * r, (x, size / (r * (1.0 + size * size))))


def cosine(x: Num) -> Num:
    """1 / sqrt(1 + x^2)."""
    value = 1.0 / sqrt(1.0 + x.plain * x.plain)
    return chain(value, (x, -x.plain * (value * value * value)))
