"""Pair copulas for use with `COPAR` in a PyMC model.

Parameters are numbers or PyTensor expressions. In `COPAR` each is a scalar, or a vector whose entry t belongs to the
pair whose target is row t. Every method broadcasts its arguments against the parameters and returns a differentiable
PyTensor variable.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from copar_bayes import errors
from copar_bayes._kernels.kernel import Formula
from copar_bayes._utils import compat
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.copulas.family import SIGNS, Rotated
from copar_bayes.families.domain import Domain
from copar_bayes.pymc_layer import roots
from copar_bayes.pymc_layer.loops import numpy_function
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.pymc_layer.parameters import (
    Parametrised,
    TensorLike,
    as_floats,
    checked,
    fall_back,
    inner_probability,
    logit,
    probability,
    rounded_logit,
    undefined,
)

__all__ = ["BB1", "BB7", "Clayton", "Copula", "Frank", "Gaussian", "Gumbel", "Independence", "Joe", "StudentT"]

_TAU = Domain("tau", -1.0, 1.0)
_POSITIVE_TAU = Domain("tau", 0.0, 1.0, closed=True)
_TAIL_SHARE = Domain("tail_share", 0.0, np.nextafter(1.0, 2.0), closed=True)  # closed at 1 too
_ROUNDING = 1e-12


class Copula:
    """What every pair copula offers, and the class to subclass for a family of your own.

    The first argument, u, is the source, and the second, v, is the target.

    A subclass defines `logpdf`, `hfunc1` and `hfunc2` in PyTensor, element by element. Its ``__init__`` is its own, and
    may keep tensors, numbers or anything else in ordinary attributes. It may add `hinv1`, for faster draws. `COPAR`
    keeps the probabilities that it passes to a subclass 2e-16 away from 0 and 1.

    References
    ----------
    Joe, H. (2014). *Dependence Modeling with Copulas*. CRC Press. It describes the built-in families.

    Examples
    --------
    The Farlie-Gumbel-Morgenstern family:

    >>> class FGM(cb.copulas.Copula):
    ...     def __init__(self, theta):
    ...         self.theta = theta
    ...
    ...     def logpdf(self, u, v):
    ...         return np.log1p(self.theta * (1 - 2 * u) * (1 - 2 * v))
    ...
    ...     def hfunc1(self, u, v):
    ...         return v + self.theta * v * (1 - v) * (1 - 2 * u)
    ...
    ...     def hfunc2(self, u, v):
    ...         return self.hfunc1(v, u)
    >>> print(FGM(0.9).tau().eval().round(4))  # 2 theta / 9
    0.2
    """

    _compiled: ClassVar[bool] = False

    def logpdf(self, u: TensorLike, v: TensorLike) -> TensorVariable:
        r"""The log density, :math:`\log \partial^2 C(u, v) / \partial u \, \partial v`.

        Parameters
        ----------
        u, v : tensor_like
            Probabilities of the source and of the target.

        Examples
        --------
        >>> print(cb.copulas.Gaussian(0.6).logpdf(0.5, 0.5).eval().round(4))  # -log 0.8
        0.2231
        """
        raise undefined(self, "logpdf")

    def hfunc1(self, u: TensorLike, v: TensorLike) -> TensorVariable:
        r"""The target's cdf given the source, :math:`P(V \le v \mid U = u) = \partial C(u, v) / \partial u`.

        Parameters
        ----------
        u, v : tensor_like
            Probabilities of the source and of the target.

        Examples
        --------
        >>> print(cb.copulas.Clayton(2, rotation=90).hfunc1(0.2, 0.7).eval().round(4))
        0.465
        """
        raise undefined(self, "hfunc1")

    def hfunc2(self, u: TensorLike, v: TensorLike) -> TensorVariable:
        r"""The source's cdf given the target, :math:`P(U \le u \mid V = v) = \partial C(u, v) / \partial v`.

        Parameters
        ----------
        u, v : tensor_like
            Probabilities of the source and of the target.

        Examples
        --------
        >>> print(cb.copulas.Clayton(2, rotation=270).hfunc2(0.7, 0.2).eval().round(4))
        0.465
        """
        raise undefined(self, "hfunc2")

    def hinv1(self, u: TensorLike, w: TensorLike) -> TensorVariable:
        """The v at which ``hfunc1(u, v)`` is w. Unless a family defines it, it is found numerically.

        Parameters
        ----------
        u : tensor_like
            The source's probability.
        w : tensor_like
            The conditional probability. Uniform draws of it give draws of v given u.

        Examples
        --------
        >>> print(cb.copulas.Gaussian(0.5).hinv1(0.975, 0.5).eval().round(4))
        0.8365
        """
        u = as_floats(u)
        return _inverse(lambda v: self.hfunc1(u, v), lambda v: self.logpdf(u, v), w)

    def hinv2(self, w: TensorLike, v: TensorLike) -> TensorVariable:
        """The u at which ``hfunc2(u, v)`` is w. Unless a family defines it, it is found numerically.

        Parameters
        ----------
        w : tensor_like
            The conditional probability.
        v : tensor_like
            The target's probability.

        Examples
        --------
        >>> print(cb.copulas.Gaussian(0.5).hinv2(0.5, 0.975).eval().round(4))
        0.8365
        """
        v = as_floats(v)
        return _inverse(lambda u: self.hfunc2(u, v), lambda u: self.logpdf(u, v), w)

    def tau(self) -> TensorVariable:
        r"""Kendall's tau. Unless a family defines it, it is found by quadrature, to about three decimals.

        .. math:: \tau = 1 - 4 \int_0^1 \int_0^1 \frac{\partial C}{\partial u} \frac{\partial C}{\partial v} \, du \, dv

        Examples
        --------
        >>> print(cb.copulas.Gumbel(2, rotation=90).tau().eval().round(4))
        -0.5
        """
        nodes, weights = np.polynomial.legendre.leggauss(96)
        with compat.double_literals():
            spare = tuple(range(1, 1 + as_floats(self.hfunc1(as_floats(0.5), as_floats(0.5))).ndim))
            u, v = (as_floats(np.expand_dims(grid.ravel(), spare)) for grid in np.meshgrid(*[(1 + nodes) / 2] * 2))
            return 1 - pt.tensordot(np.outer(weights, weights).ravel(), self.hfunc1(u, v) * self.hfunc2(u, v), 1)

    def _on_logits(self, a: TensorVariable, b: TensorVariable) -> list[TensorVariable]:
        """The log density and both h-functions, with logits in place of probabilities."""
        u = inner_probability(a)
        v = inner_probability(b)
        return [self.logpdf(u, v), rounded_logit(self.hfunc1(u, v)), rounded_logit(self.hfunc2(u, v))]

    def _inverse_on_logits(self, a: TensorVariable, w: TensorVariable) -> TensorVariable:
        return rounded_logit(self.hinv1(inner_probability(a), inner_probability(w)))


def _inverse(hfunc: roots.Function, logpdf: roots.Function, w: TensorLike) -> TensorVariable:
    """The argument at which an h-function, whose slope is the density, equals w."""
    with compat.double_literals():
        root = pt.sigmoid(roots.conditional_quantile(lambda x: rounded_logit(hfunc(pt.sigmoid(x))), logit(w)))
        return probability(logit(roots.with_gradient(root, hfunc(root) - as_floats(w), pt.exp(logpdf(root)))), w)


class _BuiltIn(Parametrised, Copula):
    """A copula whose formulas are compiled kernels."""

    _compiled = True
    _family_name: ClassVar[str]
    rotation: int

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        derived = ["_compiled", "_on_logits", "_inverse_on_logits"]
        fall_back(cls, _BuiltIn, Copula, ["logpdf", "hfunc1", "hfunc2", "hinv1"], derived)
        fall_back(cls, _BuiltIn, Copula, ["hfunc1", "hfunc2"], ["hinv1", "hinv2", "tau"])

    @classmethod
    def _rotated(cls, rotation: int) -> Rotated:
        if rotation not in SIGNS:
            raise ValueError(errors.unknown("rotation", rotation, SIGNS))
        family = COPULAS[cls._family_name].family
        return Rotated(family, int(rotation) if family.rotates else 0)

    @property
    def _copula(self) -> Rotated:
        return self._rotated(self.rotation)

    def _build(self, *values: TensorLike, rotation: int = 0) -> None:
        copula = self._rotated(rotation)
        advice = " For negative dependence, keep the parameters in their ranges and use rotation=90 or rotation=270."
        self._assign(copula.family.parameters, values, advice if copula.family.rotates else "")
        vars(self).update(rotation=copula.rotation)

    def _shown(self) -> list[str]:
        return super()._shown() + [f"rotation={self.rotation}"] * bool(self.rotation)

    def _on_logits(self, a: TensorVariable, b: TensorVariable) -> list[TensorVariable]:
        # A parameter out of range gives zero density. The logits then pass on unchanged, so no later term is NaN.
        first, second = self._copula.signs
        logpdf, h1, h2 = elementwise(self._copula.family.evaluate, first * a, second * b, *self._parameters)
        return [self._where_valid(logpdf, -np.inf), self._where_valid(second * h1, b), self._where_valid(first * h2, a)]

    def _invert(self, given: TensorVariable, w: TensorVariable, first: int, second: int) -> TensorVariable:
        (x,) = elementwise(self._copula.family.inverse, first * given, second * w, *self._parameters)
        return second * x

    def _inverse_on_logits(self, a: TensorVariable, w: TensorVariable) -> TensorVariable:
        return self._where_valid(self._invert(a, w, *self._copula.signs))

    def _evaluate(self, u: TensorLike, v: TensorLike) -> list[TensorVariable]:
        return _BuiltIn._on_logits(self, logit(u), logit(v))  # a subclass's own version may call the methods below

    def logpdf(self, u: TensorLike, v: TensorLike) -> TensorVariable:
        return self._evaluate(u, v)[0]

    def hfunc1(self, u: TensorLike, v: TensorLike) -> TensorVariable:
        return self._where_valid(probability(self._evaluate(u, v)[1], v))

    def hfunc2(self, u: TensorLike, v: TensorLike) -> TensorVariable:
        return self._where_valid(probability(self._evaluate(u, v)[2], u))

    def hinv1(self, u: TensorLike, w: TensorLike) -> TensorVariable:
        return self._where_valid(probability(self._invert(logit(u), logit(w), *self._copula.signs), w))

    def hinv2(self, w: TensorLike, v: TensorLike) -> TensorVariable:
        return self._where_valid(probability(self._invert(logit(v), logit(w), *reversed(self._copula.signs)), w))

    def tau(self) -> TensorVariable:
        if not self._parameters:
            return pt.constant(0.0, dtype="float64")
        family = self._copula.family
        (tau,) = elementwise(family.tau, *self._parameters[: family.tau_size])
        return self._where_valid(self._copula.direction * tau)

    @classmethod
    def _unrotated_tau(cls, tau: TensorLike, rotation: int) -> TensorVariable:
        """The tau that the family has before it is rotated, or NaN where the family cannot reach it."""
        copula = cls._rotated(rotation)
        tau = checked(cls.__name__, _TAU, tau)
        tau = as_floats(copula.direction * tau.data) if isinstance(tau, Constant) else copula.direction * tau
        if copula.family.rotates and isinstance(tau, Constant) and np.any(tau.data < 0):
            sign, other = ("negative", "90 or 270") if copula.direction > 0 else ("positive", "0 or 180")
            raise ValueError(f"{cls.__name__} has no {sign} tau at rotation={rotation}. Use a rotation of {other}.")
        return _or_nan(_POSITIVE_TAU if copula.family.rotates else _TAU, tau)

    @classmethod
    def _native(cls, rotation: int, tau: TensorLike, *others: TensorVariable) -> list[TensorLike]:
        return _apply(COPULAS[cls._family_name].family.from_tau, cls._unrotated_tau(tau, rotation), *others)

    @classmethod
    def from_tau(cls, tau: TensorLike, rotation: int = 0) -> Self:
        """The member of the family with this Kendall's tau, differentiable in it, so that tau can have the prior.

        Parameters
        ----------
        tau : tensor_like
            The tau of the result, in (-1, 1). For a family that is rotated, it is at least 0 at 0 and 180 degrees, and
            at most 0 at 90 and 270. An expression that leaves its range has no density there.
        rotation : {0, 90, 180, 270}
            As for `Clayton`. It changes nothing in the Gaussian, Student-t and Frank families.

        Examples
        --------
        >>> cb.copulas.Clayton.from_tau(-0.5, rotation=90)
        Clayton(theta=2.0, rotation=90)
        """
        make: Callable[..., Self] = cls
        rotated = {"rotation": rotation} if cls._rotated(rotation).family.rotates else {}
        return make(*cls._native(rotation, tau), **rotated)


def _or_nan(domain: Domain, value: TensorVariable) -> TensorVariable:
    """An expression where it lies in the domain, and NaN elsewhere. Numbers have been checked already."""
    return value if isinstance(value, Constant) else pt.switch(domain.holds(value), value, np.nan)


def _apply(formula: Formula, *arguments: TensorVariable) -> list[TensorLike]:
    """A formula's outputs, NaN where an argument is. Constant arguments give arrays, which can be checked at once."""
    if all(isinstance(argument, Constant) for argument in arguments):
        return list(formula(*(argument.data for argument in arguments)))
    lost = pt.isnan(pt.add(*arguments))
    outputs = elementwise(formula, *(pt.switch(lost, 0.5, argument) for argument in arguments))
    return [pt.switch(lost, np.nan, output) for output in outputs]


class Independence(_BuiltIn):
    """The independence copula.

    .. math:: C(u, v) = u v

    Examples
    --------
    >>> print(cb.copulas.Independence().hfunc1(0.2, 0.7).eval().round(4))
    0.7
    """

    _family_name = "independence"

    def __init__(self) -> None:
        self._build()

    @classmethod
    def from_tau(cls, tau: TensorLike = 0.0, rotation: int = 0) -> Self:
        """The independence copula. This method exists so that every family has `from_tau`.

        Parameters
        ----------
        tau : float
            It must be 0.
        rotation : {0, 90, 180, 270}
            It changes nothing.

        Examples
        --------
        >>> cb.copulas.Independence.from_tau(0)
        Independence()
        """
        tau = cls._unrotated_tau(tau, rotation)
        if not isinstance(tau, Constant) or np.any(tau.data):
            raise ValueError("Independence has a tau of 0 and no other. Use another family, such as Gaussian.from_tau.")
        return cls()


class Gaussian(_BuiltIn):
    r"""The Gaussian copula: symmetric, with no tail dependence.

    .. math:: C(u, v) = \Phi_\rho\left(\Phi^{-1}(u), \Phi^{-1}(v)\right), \quad \tau = \frac{2}{\pi} \arcsin \rho

    Parameters
    ----------
    rho : tensor_like
        Correlation, in (-1, 1).

    Examples
    --------
    >>> print(cb.copulas.Gaussian(0.5).tau().eval().round(4))
    0.3333
    """

    _family_name = "gaussian"

    def __init__(self, rho: TensorLike) -> None:
        self._build(rho)


class StudentT(_BuiltIn):
    r"""The Student-t copula: symmetric, with dependence in both tails.

    .. math::

        C(u, v) = T_{\rho, \nu}\left(T_\nu^{-1}(u), T_\nu^{-1}(v)\right), \quad \tau = \frac{2}{\pi} \arcsin \rho

    Parameters
    ----------
    rho : tensor_like
        Correlation, in (-1, 1).
    nu : tensor_like
        Degrees of freedom, above 0.

    Examples
    --------
    >>> print(cb.copulas.StudentT(0.5, 4).tau().eval().round(4))
    0.3333
    """

    _family_name = "student_t"

    def __init__(self, rho: TensorLike, nu: TensorLike) -> None:
        self._build(rho, nu)

    @classmethod
    def from_tau(cls, tau: TensorLike, nu: TensorLike, rotation: int = 0) -> Self:  # type: ignore[override]
        r"""The member with this Kendall's tau, differentiable in it: :math:`\rho = \sin(\pi \tau / 2)`.

        Parameters
        ----------
        tau : tensor_like
            In (-1, 1).
        nu : tensor_like
            Degrees of freedom, above 0.
        rotation : {0, 90, 180, 270}
            It changes nothing.

        Examples
        --------
        >>> print(cb.copulas.StudentT.from_tau(1 / 3, nu=4).rho.eval().round(4))
        0.5
        """
        return cls(cls._native(rotation, tau)[0], nu)


class Frank(_BuiltIn):
    r"""The Frank copula: symmetric, with lighter tails than the Gaussian.

    .. math::

        C(u, v) = -\frac{1}{\theta} \log\left(1 + \frac{(e^{-\theta u} - 1)(e^{-\theta v} - 1)}{e^{-\theta} - 1}\right)

    Parameters
    ----------
    theta : tensor_like
        Any real number. 0 is independence.

    Examples
    --------
    >>> print(cb.copulas.Frank(-5).tau().eval().round(4))
    -0.4567
    """

    _family_name = "frank"

    def __init__(self, theta: TensorLike) -> None:
        self._build(theta)


class Clayton(_BuiltIn):
    r"""The Clayton copula, with dependence in the lower tail.

    .. math:: C(u, v) = (u^{-\theta} + v^{-\theta} - 1)^{-1 / \theta}, \quad \tau = \frac{\theta}{\theta + 2}

    Parameters
    ----------
    theta : tensor_like
        At least 0, which is independence.
    rotation : {0, 90, 180, 270}
        The density is c(1 - u, v) at 90, c(1 - u, 1 - v) at 180 and c(u, 1 - v) at 270.

    Examples
    --------
    >>> print(cb.copulas.Clayton(2).tau().eval().round(4))
    0.5
    """

    _family_name = "clayton"

    def __init__(self, theta: TensorLike, rotation: int = 0) -> None:
        self._build(theta, rotation=rotation)


class Gumbel(_BuiltIn):
    r"""The Gumbel copula, with dependence in the upper tail.

    .. math::

        C(u, v) = \exp\left(-\left((-\log u)^\theta + (-\log v)^\theta\right)^{1 / \theta}\right),
        \quad \tau = 1 - \frac{1}{\theta}

    Parameters
    ----------
    theta : tensor_like
        At least 1, which is independence.
    rotation : {0, 90, 180, 270}
        As for `Clayton`.

    Examples
    --------
    >>> print(cb.copulas.Gumbel(4).tau().eval().round(4))
    0.75
    """

    _family_name = "gumbel"

    def __init__(self, theta: TensorLike, rotation: int = 0) -> None:
        self._build(theta, rotation=rotation)


class Joe(_BuiltIn):
    r"""The Joe copula, with dependence in the upper tail and little in the lower.

    .. math:: C(u, v) = 1 - (p + q - p q)^{1 / \theta}, \quad p = (1 - u)^\theta, \quad q = (1 - v)^\theta

    Parameters
    ----------
    theta : tensor_like
        At least 1, which is independence.
    rotation : {0, 90, 180, 270}
        As for `Clayton`.

    Examples
    --------
    >>> print(cb.copulas.Joe(2).tau().eval().round(4))
    0.3551
    """

    _family_name = "joe"

    def __init__(self, theta: TensorLike, rotation: int = 0) -> None:
        self._build(theta, rotation=rotation)


class _TwoTailed(_BuiltIn):
    """A family whose two parameters share Kendall's tau between the two tails."""

    def __init__(self, theta: TensorLike, delta: TensorLike, rotation: int = 0) -> None:
        self._build(theta, delta, rotation=rotation)

    @classmethod
    def _theta(cls, tau: TensorVariable, delta: TensorVariable) -> TensorVariable:
        """The theta that gives this tau with this delta, or NaN if delta alone gives more."""
        raise NotImplementedError

    @classmethod
    def from_tau(  # type: ignore[override]
        cls,
        tau: TensorLike,
        delta: TensorLike | None = None,
        rotation: int = 0,
        *,
        tail_share: TensorLike | None = None,
    ) -> Self:
        """The member with this Kendall's tau, and either this delta or this balance of the tails. It is differentiable.

        Parameters
        ----------
        tau : tensor_like
            The tau of the result: in [0, 1) at 0 and 180 degrees, and in (-1, 0] at 90 and 270.
        delta : tensor_like, optional
            The second parameter. With theta at its lower bound, it must not already give more than `tau`.
        rotation : {0, 90, 180, 270}
            As for `Clayton`.
        tail_share : tensor_like, optional
            In place of `delta`, the share of tau that the upper tail's family would have alone: 0 is Clayton's copula,
            and 1 is Gumbel's in BB1 and Joe's in BB7. Any share goes with any tau, which suits priors. By default 0.5.

        Examples
        --------
        >>> cb.copulas.BB1.from_tau(0.75, delta=2)
        BB1(theta=2.0, delta=2.0)
        >>> print(cb.copulas.BB7.from_tau(0.4, tail_share=0.3).tau().eval().round(4))
        0.4
        """
        if delta is None:
            share = checked(cls.__name__, _TAIL_SHARE, 0.5 if tail_share is None else tail_share)
            theta, delta = cls._native(rotation, tau, _or_nan(_TAIL_SHARE, share))
            return cls(theta, delta, rotation)
        if tail_share is not None:
            raise TypeError("Give delta or tail_share, not both.")
        tau = cls._unrotated_tau(tau, rotation)
        delta = checked(cls.__name__, COPULAS[cls._family_name].family.parameters[1], delta)
        theta = cls._theta(tau, delta)
        if isinstance(tau, Constant) and isinstance(delta, Constant):
            (theta,) = numpy_function([], [theta])()
            if np.isnan(theta).any():
                raise ValueError(
                    f"{cls.__name__} has more than that tau from delta alone. Lower it, or give tail_share."
                )
        return cls(theta, delta, rotation)


class BB1(_TwoTailed):
    r"""The BB1 copula, whose two tails have different strengths. It is parameterised as in vinecopulib.

    .. math::

        C(u, v) = \left(1 + \left((u^{-\theta} - 1)^\delta + (v^{-\theta} - 1)^\delta\right)^{1 / \delta}\right)
        ^{-1 / \theta}, \quad \tau = 1 - \frac{2}{\delta (\theta + 2)}

    The tail dependence is :math:`2^{-1 / (\theta \delta)}` below, and :math:`2 - 2^{1 / \delta}` above.

    Parameters
    ----------
    theta : tensor_like
        At least 0, which gives Gumbel's copula of `delta`.
    delta : tensor_like
        At least 1, which gives Clayton's copula of `theta`.
    rotation : {0, 90, 180, 270}
        As for `Clayton`.

    Examples
    --------
    >>> print(cb.copulas.BB1(2, 2).tau().eval().round(4))
    0.75
    """

    _family_name = "bb1"

    @classmethod
    def _theta(cls, tau: TensorVariable, delta: TensorVariable) -> TensorVariable:
        theta = 2 / (delta * (1 - tau)) - 2
        return pt.switch(theta > -_ROUNDING, pt.maximum(theta, 0.0), np.nan)


class BB7(_TwoTailed):
    r"""The BB7 copula, in which each tail has a parameter of its own. It is parameterised as in vinecopulib.

    .. math::

        C(u, v) = 1 - \left(1 - (p^{-\delta} + q^{-\delta} - 1)^{-1 / \delta}\right)^{1 / \theta},
        \quad p = 1 - (1 - u)^\theta, \quad q = 1 - (1 - v)^\theta

    The tail dependence is :math:`2^{-1 / \delta}` below, and :math:`2 - 2^{1 / \theta}` above.

    Parameters
    ----------
    theta : tensor_like
        At least 1, which gives Clayton's copula of `delta`.
    delta : tensor_like
        At least 0, which gives Joe's copula of `theta`.
    rotation : {0, 90, 180, 270}
        As for `Clayton`.

    Examples
    --------
    >>> print(cb.copulas.BB7(1, 2).tau().eval().round(4))
    0.5
    """

    _family_name = "bb7"

    @classmethod
    def _theta(cls, tau: TensorVariable, delta: TensorVariable) -> TensorVariable:
        # Tau may first fall as theta rises from 1, but it passes each value above the one at 1 only once.
        def reached(theta: TensorVariable) -> TensorVariable:
            return elementwise(COPULAS["bb7"].family.tau, theta, delta)[0]

        root = pt.exp(roots.solve(lambda x: reached(pt.exp(x)), tau, as_floats(1.0), 0.0, 20.0))
        there = reached(root)
        theta = roots.with_gradient(root, there - tau, pt.grad(there.sum(), root))
        return pt.switch(tau > delta / (delta + 2) - _ROUNDING, theta, np.nan)
