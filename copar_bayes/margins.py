"""Margins for use with `COPAR` in a PyMC model.

Parameters are numbers or PyTensor expressions. In `COPAR` each is a scalar, or a vector with one value for each row.
Every method broadcasts its argument against the parameters and returns a differentiable PyTensor variable.
"""

from __future__ import annotations

import copy
from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from copar_bayes._kernels.kernel import Formula
from copar_bayes._utils import compat
from copar_bayes.families.margins import MARGINS
from copar_bayes.families.margins.coarse import PLACE_COUNT
from copar_bayes.families.margins.empirical import empirical
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.pymc_layer import roots
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.pymc_layer.parameters import (
    LAST_LOGIT,
    Parametrised,
    TensorLike,
    as_floats,
    at_edge,
    fall_back,
    inner_probability,
    logit,
    undefined,
)

__all__ = [
    "Empirical",
    "Gamma",
    "Hyperbolic",
    "LogNormal",
    "Margin",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "SkewNormal",
    "SkewT",
    "StudentT",
]


class Margin:
    """What every margin offers, and the class to subclass for a family of your own.

    A subclass defines `logpdf` and `logcdf` in PyTensor, element by element. Its ``__init__`` is its own, and may keep
    tensors, numbers or anything else in ordinary attributes. It may add `logsf`, for an accurate upper tail, and `ppf`,
    for faster draws.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> class Logistic(cb.margins.Margin):
    ...     def __init__(self, mu):
    ...         self.mu = mu
    ...
    ...     def logpdf(self, value):
    ...         return self.mu - value - 2 * pt.softplus(self.mu - value)
    ...
    ...     def logcdf(self, value):
    ...         return -pt.softplus(self.mu - value)
    >>> print(Logistic(1.0).ppf(0.75).eval().round(4))  # 1 + log 3
    2.0986
    """

    _compiled: ClassVar[bool] = False

    def logpdf(self, value: TensorLike) -> TensorVariable:
        """The log density.

        Parameters
        ----------
        value : tensor_like

        Examples
        --------
        >>> print(cb.margins.Normal(0, 2).logpdf(1.0).eval().round(4))
        -1.7371
        """
        raise undefined(self, "logpdf")

    def logcdf(self, value: TensorLike) -> TensorVariable:
        r"""The log of the distribution function, :math:`\log P(Y \le y)`.

        Parameters
        ----------
        value : tensor_like

        Examples
        --------
        >>> print(cb.margins.Normal().logcdf(-10.0).eval().round(2))
        -53.23
        """
        raise undefined(self, "logcdf")

    def logsf(self, value: TensorLike) -> TensorVariable:
        r"""The log of the survival function, :math:`\log P(Y > y)`. Unless a family defines it, it is from `logcdf`.

        Parameters
        ----------
        value : tensor_like

        Examples
        --------
        >>> print(cb.margins.Gamma(1, 2).logsf(50.0).eval().round(2))
        -100.0
        """
        logcdf = self.logcdf(as_floats(value))
        return pt.switch(logcdf >= 0, -np.inf, pt.log1mexp(pt.switch(logcdf >= 0, -1.0, logcdf)))

    def ppf(self, q: TensorLike) -> TensorVariable:
        """The quantile function. Unless a family defines it, it is found numerically, and is NaN at 0 and 1.

        Parameters
        ----------
        q : tensor_like
            The probability below the quantile.

        Examples
        --------
        >>> print(cb.margins.Normal().ppf([0.5, 0.975]).eval().round(2))
        [0.   1.96]
        """
        target = logit(q, far=np.nan)
        with compat.double_literals():
            root = roots.quantile(self._on_logits, target)
            density, reached = self._on_logits(root)
        slope = pt.exp(density + pt.softplus(reached) + pt.softplus(-reached))  # of the cdf's logit: f / (F (1 - F))
        return roots.with_gradient(root, reached - target, slope)

    def _on_logits(self, y: TensorVariable) -> list[TensorVariable]:
        """The log density, and the logit of the cdf."""
        density = pt.switch(pt.isinf(y), -np.inf, self.logpdf(y))
        found = self.logcdf(y) - self.logsf(y)
        found = pt.switch(pt.isinf(found), (LAST_LOGIT + 1) * pt.sign(found), found)  # the cdf has rounded to 0 or 1
        return [density, _inside_support(density, found)]

    def _inverse_on_logits(self, w: TensorVariable) -> TensorVariable:
        return self.ppf(inner_probability(w))


def _inside_support(density: TensorVariable, found: TensorVariable) -> TensorVariable:
    """Outside the support the density is already zero, and an infinite logit would turn that into NaN."""
    return pt.switch(density > -np.inf, found, 0.0)


class _BuiltIn(Parametrised, Margin):
    """A margin whose formulas are compiled kernels."""

    _compiled = True
    _family: MarginFamily

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        derived = ["_compiled", "_on_logits", "_inverse_on_logits"]
        fall_back(cls, _BuiltIn, Margin, ["logpdf", "logcdf", "logsf", "ppf"], derived)
        fall_back(cls, _BuiltIn, Margin, ["logcdf"], ["logsf", "ppf"])

    def _build(self, family: MarginFamily, *values: TensorLike) -> None:
        self._assign(family.parameters, values)
        vars(self).update(_family=family)

    def _apply(self, formula: Formula, value: TensorVariable) -> list[TensorVariable]:
        finite = pt.switch(pt.isinf(value), 1.0, value)
        return elementwise(formula, finite, *self._parameters, constants=self._family.constants)

    def _density(self, y: TensorVariable, found: TensorVariable) -> TensorVariable:
        return self._where_valid(pt.switch(pt.isinf(y), -np.inf, found), -np.inf)

    def _logit(self, value: TensorLike) -> TensorVariable:
        y = as_floats(value)
        return self._where_valid(pt.switch(pt.isinf(y), y, self._apply(self._family.evaluate, y)[1]))

    def _on_logits(self, y: TensorVariable) -> list[TensorVariable]:
        density, found = self._apply(self._family.evaluate, y)
        density = self._density(y, density)
        return [density, _inside_support(density, found)]

    def _inverse_on_logits(self, w: TensorVariable) -> TensorVariable:
        return self._where_valid(self._apply(self._family.quantile, w)[0])

    def logpdf(self, value: TensorLike) -> TensorVariable:
        y = as_floats(value)
        return self._density(y, self._apply(self._family.logpdf, y)[0])

    def logcdf(self, value: TensorLike) -> TensorVariable:
        return -pt.softplus(-self._logit(value))

    def logsf(self, value: TensorLike) -> TensorVariable:
        return -pt.softplus(self._logit(value))

    def ppf(self, q: TensorLike) -> TensorVariable:
        q = as_floats(q)
        inside = self._apply(self._family.quantile, logit(q, far=0.0))[0]
        lowest = 0.0 if self._family.positive or self._family.counted else -np.inf
        return self._where_valid(pt.switch(at_edge(q), pt.switch(q < 1, lowest, np.inf), inside))


class Normal(_BuiltIn):
    r"""The normal distribution.

    .. math:: f(y) = \frac{1}{\sigma} \phi\left(\frac{y - \mu}{\sigma}\right)

    Parameters
    ----------
    mu, sigma : tensor_like
        Mean and standard deviation.

    Examples
    --------
    >>> print(cb.margins.Normal(1, 2).ppf(0.975).eval().round(2))
    4.92
    """

    def __init__(self, mu: TensorLike = 0.0, sigma: TensorLike = 1.0) -> None:
        self._build(MARGINS["normal"], mu, sigma)


class StudentT(_BuiltIn):
    r"""Student's t distribution.

    .. math:: f(y) = \frac{1}{\sigma} t_\nu\left(\frac{y - \mu}{\sigma}\right)

    Parameters
    ----------
    mu, sigma, nu : tensor_like
        Location, scale and degrees of freedom.

    Examples
    --------
    >>> print(cb.margins.StudentT(0, 1, 4).ppf(0.975).eval().round(3))
    2.776
    """

    def __init__(self, mu: TensorLike, sigma: TensorLike, nu: TensorLike) -> None:
        self._build(MARGINS["student_t"], mu, sigma, nu)


class SkewNormal(_BuiltIn):
    r"""Azzalini's skew-normal distribution.

    .. math:: f(y) = \frac{2}{\sigma} \phi(z) \Phi(\alpha z), \quad z = \frac{y - \mu}{\sigma}

    Parameters
    ----------
    mu, sigma, alpha : tensor_like
        Location, scale and slant.

    References
    ----------
    Azzalini, A. (1985). A class of distributions which includes the normal ones. *Scandinavian Journal of Statistics*
    12, 171-178.

    Examples
    --------
    >>> print(np.exp(cb.margins.SkewNormal(0, 1, 1).logcdf(0.0).eval()).round(4))
    0.25
    """

    def __init__(self, mu: TensorLike, sigma: TensorLike, alpha: TensorLike) -> None:
        self._build(MARGINS["skew_normal"], mu, sigma, alpha)


class SkewT(_BuiltIn):
    r"""Azzalini's skew-t distribution.

    .. math::

        f(y) = \frac{2}{\sigma} t_\nu(z) \, T_{\nu + 1}\left(\alpha z \sqrt{\frac{\nu + 1}{\nu + z^2}}\right),
        \quad z = \frac{y - \mu}{\sigma}

    Parameters
    ----------
    mu, sigma, alpha, nu : tensor_like
        Location, scale, slant and degrees of freedom.

    References
    ----------
    Azzalini, A. and Capitanio, A. (2003). Distributions generated by perturbation of symmetry with emphasis on a
    multivariate skew t-distribution. *Journal of the Royal Statistical Society B* 65, 367-389.

    Examples
    --------
    >>> print(np.exp(cb.margins.SkewT(0, 1, 1, 5).logcdf(0.0).eval()).round(4))
    0.25
    """

    def __init__(self, mu: TensorLike, sigma: TensorLike, alpha: TensorLike, nu: TensorLike) -> None:
        self._build(MARGINS["skew_t"], mu, sigma, alpha, nu)


class Hyperbolic(_BuiltIn):
    r"""The hyperbolic distribution, as Brechmann and Czado parameterise it.

    .. math:: Y = \mu + \gamma W + \sigma \sqrt{W} Z

    Z is standard normal, and W is generalised inverse Gaussian with index one and mean one.

    Parameters
    ----------
    alpha_bar : tensor_like
        Shape, above 0: near 0 a skewed Laplace distribution, and towards infinity a normal one.
    mu, sigma, gamma : tensor_like
        Location, scale and skew.

    Examples
    --------
    >>> print(cb.margins.Hyperbolic(1.5, 3, 1, 0).ppf(0.5).eval().round(4))
    3.0
    """

    def __init__(self, alpha_bar: TensorLike, mu: TensorLike, sigma: TensorLike, gamma: TensorLike) -> None:
        self._build(MARGINS["hyperbolic"], alpha_bar, mu, sigma, gamma)


class LogNormal(_BuiltIn):
    r"""The lognormal distribution.

    .. math:: f(y) = \frac{1}{\sigma y} \phi\left(\frac{\log y - \mu}{\sigma}\right), \quad y > 0

    Parameters
    ----------
    mu, sigma : tensor_like
        Mean and standard deviation of the logarithm.

    Examples
    --------
    >>> print(cb.margins.LogNormal(1, 0.5).ppf(0.5).eval().round(4))
    2.7183
    """

    def __init__(self, mu: TensorLike = 0.0, sigma: TensorLike = 1.0) -> None:
        self._build(MARGINS["lognormal"], mu, sigma)


class Gamma(_BuiltIn):
    r"""The gamma distribution.

    .. math:: f(y) = \frac{\beta^\alpha}{\Gamma(\alpha)} y^{\alpha - 1} e^{-\beta y}, \quad y > 0

    Parameters
    ----------
    alpha, beta : tensor_like
        Shape and rate, as in PyMC.

    Examples
    --------
    >>> print(cb.margins.Gamma(1, 1).ppf(0.5).eval().round(4))  # log 2
    0.6931
    """

    def __init__(self, alpha: TensorLike, beta: TensorLike) -> None:
        self._build(MARGINS["gamma"], alpha, beta)


class _Counts(_BuiltIn):
    """A margin of counts. Its `logpdf` is a log probability."""

    _compiled = False  # the recursion takes its positions as one more parameter by row
    _position: TensorLike = 0.0

    def _at(self, position: TensorVariable) -> Self:
        """The same margin, with the logit of each row's position in the interval of its count."""
        placed = copy.copy(self)
        vars(placed).update(_position=position)
        return placed

    def _logit(self, value: TensorLike) -> TensorVariable:
        y = as_floats(value)
        return super()._logit(pt.switch(y < 0, -np.inf, pt.floor(y) + 1))

    def _on_logits(self, y: TensorVariable) -> list[TensorVariable]:
        density, below = super()._on_logits(y)
        placed = elementwise(PLACE_COUNT, pt.switch(density > -np.inf, density, -1.0), below, 0.0, self._position)
        return [density, placed[1]]


class Poisson(_Counts):
    r"""The Poisson distribution of counts.

    .. math:: P(Y = y) = \frac{\mu^y e^{-\mu}}{y!}

    Parameters
    ----------
    mu : tensor_like
        The mean.

    Examples
    --------
    >>> print(cb.margins.Poisson(2).ppf([0.1, 0.5, 0.99]).eval())
    [0. 2. 6.]
    """

    def __init__(self, mu: TensorLike) -> None:
        self._build(MARGINS["poisson"], mu)


class NegativeBinomial(_Counts):
    r"""The negative binomial distribution of counts, whose variance is :math:`\mu + \mu^2 / \alpha`.

    .. math::

        P(Y = y) = \binom{y + \alpha - 1}{y} \left(\frac{\alpha}{\mu + \alpha}\right)^\alpha
        \left(\frac{\mu}{\mu + \alpha}\right)^y

    Parameters
    ----------
    mu, alpha : tensor_like
        The mean and the shape, as in PyMC. The ``alpha`` of statsmodels is the reciprocal of this one.

    Examples
    --------
    >>> print(np.exp(cb.margins.NegativeBinomial(3, 1).logcdf(0).eval()).round(4))
    0.25
    """

    def __init__(self, mu: TensorLike, alpha: TensorLike) -> None:
        self._build(MARGINS["negative_binomial"], mu, alpha)


class Empirical(_BuiltIn):
    """The distribution of a sample: rank / (n + 1) at its values, interpolated, with exponential tails.

    Its `logpdf` is a smoothed slope of that cdf. Tied values get their mid-rank. `ppf` keeps the ties that matter: it
    returns a point mass as often as the sample does, stays within a floor or ceiling on which the sample piles up, and
    keeps counts on their grid.

    Parameters
    ----------
    sample : array_like
        The observed values.

    Examples
    --------
    >>> print(np.exp(cb.margins.Empirical([1, 2, 4]).logcdf(4.0).eval()).round(4))
    0.75
    """

    def __init__(self, sample: ArrayLike) -> None:
        self._build(empirical(sample))
