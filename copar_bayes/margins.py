"""Margins for use with `COPAR` in a PyMC model.

Parameters are numbers or PyTensor expressions. Every method broadcasts its argument against the
parameters and returns a differentiable PyTensor variable.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from copar_bayes._kernels.kernel import Formula
from copar_bayes.families.margins import MARGINS
from copar_bayes.families.margins.empirical import empirical
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.pymc_layer.parameters import Parametrised, as_floats, logit

__all__ = ["Empirical", "Gamma", "Hyperbolic", "LogNormal", "Margin", "Normal", "SkewNormal", "SkewT", "StudentT"]


class Margin(Parametrised):
    """What every margin offers."""

    _family: MarginFamily

    def _build(self, family: MarginFamily, *values: Any) -> None:
        self._assign(family.parameters, values)
        vars(self).update(_family=family)

    def _apply(self, formula: Formula, value: Any) -> list[Any]:
        return elementwise(formula, value, *self._parameters, constants=self._family.constants)

    def _finite(self, formula: Formula, output: int, value: Any, at_infinity: Any) -> Any:
        infinite = pt.isinf(value)
        return pt.switch(infinite, at_infinity, self._apply(formula, pt.switch(infinite, 1.0, value))[output])

    def _logit(self, value: Any) -> Any:
        return self._where_valid(self._finite(self._family.evaluate, 1, as_floats(value), as_floats(value)))

    def logpdf(self, value: Any) -> Any:
        """The log density."""
        return self._where_valid(self._finite(self._family.logpdf, 0, as_floats(value), -np.inf), -np.inf)

    def logcdf(self, value: Any) -> Any:
        """log P(Y <= value)."""
        return -pt.softplus(-self._logit(value))

    def logsf(self, value: Any) -> Any:
        """log P(Y > value)."""
        return -pt.softplus(self._logit(value))

    def ppf(self, q: Any) -> Any:
        """The quantile at probability q."""
        q = as_floats(q)
        inside = self._apply(self._family.quantile, logit(pt.switch(pt.eq(q, 0) | pt.eq(q, 1), 0.5, q)))[0]
        lowest = 0.0 if self._family.positive else -np.inf
        return self._where_valid(pt.switch(pt.eq(q, 0), lowest, pt.switch(pt.eq(q, 1), np.inf, inside)))


class Normal(Margin):
    """The normal distribution.

    Parameters
    ----------
    mu, sigma : tensor_like
        Mean and standard deviation.
    """

    def __init__(self, mu: Any = 0.0, sigma: Any = 1.0) -> None:
        self._build(MARGINS["normal"], mu, sigma)


class StudentT(Margin):
    """Student's t distribution.

    Parameters
    ----------
    mu, sigma, nu : tensor_like
        Location, scale and degrees of freedom.
    """

    def __init__(self, mu: Any, sigma: Any, nu: Any) -> None:
        self._build(MARGINS["student_t"], mu, sigma, nu)


class SkewNormal(Margin):
    """Azzalini's skew-normal distribution, with density 2 phi(z) Phi(alpha z) / sigma at z = (y - mu) / sigma.

    Parameters
    ----------
    mu, sigma, alpha : tensor_like
        Location, scale and slant.
    """

    def __init__(self, mu: Any, sigma: Any, alpha: Any) -> None:
        self._build(MARGINS["skew_normal"], mu, sigma, alpha)


class SkewT(Margin):
    """Azzalini's skew-t distribution.

    Parameters
    ----------
    mu, sigma, alpha, nu : tensor_like
        Location, scale, slant and degrees of freedom.
    """

    def __init__(self, mu: Any, sigma: Any, alpha: Any, nu: Any) -> None:
        self._build(MARGINS["skew_t"], mu, sigma, alpha, nu)


class Hyperbolic(Margin):
    """The hyperbolic distribution: mu + gamma W + sigma sqrt(W) Z, with W generalised inverse Gaussian of mean one.

    Parameters
    ----------
    alpha_bar : tensor_like
        Shape, above 0: near 0 a skewed Laplace distribution, and towards infinity a normal one.
    mu, sigma, gamma : tensor_like
        Location, scale and skew.
    """

    def __init__(self, alpha_bar: Any, mu: Any, sigma: Any, gamma: Any) -> None:
        self._build(MARGINS["hyperbolic"], alpha_bar, mu, sigma, gamma)


class LogNormal(Margin):
    """The lognormal distribution.

    Parameters
    ----------
    mu, sigma : tensor_like
        Mean and standard deviation of the logarithm.
    """

    def __init__(self, mu: Any = 0.0, sigma: Any = 1.0) -> None:
        self._build(MARGINS["lognormal"], mu, sigma)


class Gamma(Margin):
    """The gamma distribution.

    Parameters
    ----------
    alpha, beta : tensor_like
        Shape and rate, as in PyMC.
    """

    def __init__(self, alpha: Any, beta: Any) -> None:
        self._build(MARGINS["gamma"], alpha, beta)


class Empirical(Margin):
    """The distribution of a sample: rank / (n + 1) at its values, interpolated, with exponential tails.

    Its `logpdf` is a smoothed slope of that cdf.

    Parameters
    ----------
    sample : array_like
        The observed values.
    """

    def __init__(self, sample: ArrayLike) -> None:
        self._build(empirical(sample))
