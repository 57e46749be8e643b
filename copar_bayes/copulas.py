"""Pair copulas for use with `COPAR` in a PyMC model.

Parameters are numbers or PyTensor expressions. Every method broadcasts its arguments against the
parameters and returns a differentiable PyTensor variable.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from copar_bayes import errors
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.copulas.family import SIGNS, Rotated
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.pymc_layer.parameters import Parametrised, logit, probability

__all__ = ["Clayton", "Copula", "Frank", "Gaussian", "Gumbel", "Independence", "Joe", "StudentT"]


class Copula(Parametrised):
    """What every pair copula offers. The first argument, u, is the source; the second, v, is the target."""

    _copula: Rotated

    def _build(self, name: str, *values: Any, rotation: int = 0) -> None:
        if rotation not in SIGNS:
            raise ValueError(errors.unknown("rotation", rotation, SIGNS))
        family = COPULAS[name].family
        advice = " For negative dependence, keep theta in that range and use rotation=90 or rotation=270."
        self._assign(family.parameters, values, advice if family.rotates else "")
        vars(self).update(_copula=COPULAS[Rotated(family, int(rotation)).name], rotation=int(rotation))

    def _shown(self) -> list[str]:
        return super()._shown() + [f"rotation={self._copula.rotation}"] * bool(self._copula.rotation)

    def _evaluate(self, u: Any, v: Any) -> list[Any]:
        first, second = self._copula.signs
        formula = self._copula.family.evaluate
        logpdf, h1, h2 = elementwise(formula, first * logit(u), second * logit(v), *self._parameters)
        return [logpdf, second * h1, first * h2]

    def _invert(self, given: Any, w: Any, first: int, second: int) -> Any:
        (x,) = elementwise(self._copula.family.inverse, first * logit(given), second * logit(w), *self._parameters)
        return self._where_valid(probability(second * x, w))

    def logpdf(self, u: Any, v: Any) -> Any:
        """The log density at (u, v)."""
        return self._where_valid(self._evaluate(u, v)[0], -np.inf)

    def hfunc1(self, u: Any, v: Any) -> Any:
        """P(V <= v | U = u)."""
        return self._where_valid(probability(self._evaluate(u, v)[1], v))

    def hfunc2(self, u: Any, v: Any) -> Any:
        """P(U <= u | V = v)."""
        return self._where_valid(probability(self._evaluate(u, v)[2], u))

    def hinv1(self, u: Any, w: Any) -> Any:
        """The v at which ``hfunc1(u, v)`` is w."""
        return self._invert(u, w, *self._copula.signs)

    def hinv2(self, w: Any, v: Any) -> Any:
        """The u at which ``hfunc2(u, v)`` is w."""
        return self._invert(v, w, *reversed(self._copula.signs))

    def tau(self) -> Any:
        """Kendall's tau."""
        if not self._parameters:
            return pt.constant(0.0, dtype="float64")
        return self._where_valid(self._copula.direction * elementwise(self._copula.family.tau, self._parameters[0])[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parameters + (self._copula.rotation,) * self._copula.family.rotates


class Independence(Copula):
    """The independence copula, C(u, v) = u v."""

    def __init__(self) -> None:
        self._build("independence")


class Gaussian(Copula):
    """The Gaussian copula: symmetric, with no tail dependence.

    Parameters
    ----------
    rho : tensor_like
        Correlation, in (-1, 1).
    """

    def __init__(self, rho: Any) -> None:
        self._build("gaussian", rho)


class StudentT(Copula):
    """The Student-t copula: symmetric, with dependence in both tails.

    Parameters
    ----------
    rho : tensor_like
        Correlation, in (-1, 1).
    nu : tensor_like
        Degrees of freedom, above 0.
    """

    def __init__(self, rho: Any, nu: Any) -> None:
        self._build("student_t", rho, nu)


class Frank(Copula):
    """The Frank copula: symmetric, with lighter tails than the Gaussian.

    Parameters
    ----------
    theta : tensor_like
        Any real number. 0 is independence.
    """

    def __init__(self, theta: Any) -> None:
        self._build("frank", theta)


class Clayton(Copula):
    """The Clayton copula, with dependence in the lower tail.

    Parameters
    ----------
    theta : tensor_like
        At least 0, which is independence.
    rotation : {0, 90, 180, 270}
        The density is c(1 - u, v) at 90, c(1 - u, 1 - v) at 180 and c(u, 1 - v) at 270.
    """

    def __init__(self, theta: Any, rotation: int = 0) -> None:
        self._build("clayton", theta, rotation=rotation)


class Gumbel(Copula):
    """The Gumbel copula, with dependence in the upper tail.

    Parameters
    ----------
    theta : tensor_like
        At least 1, which is independence.
    rotation : {0, 90, 180, 270}
        As for `Clayton`.
    """

    def __init__(self, theta: Any, rotation: int = 0) -> None:
        self._build("gumbel", theta, rotation=rotation)


class Joe(Copula):
    """The Joe copula, with dependence in the upper tail and little in the lower.

    Parameters
    ----------
    theta : tensor_like
        At least 1, which is independence.
    rotation : {0, 90, 180, 270}
        As for `Clayton`.
    """

    def __init__(self, theta: Any, rotation: int = 0) -> None:
        self._build("joe", theta, rotation=rotation)
