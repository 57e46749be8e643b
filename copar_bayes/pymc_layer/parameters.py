"""What the public copula and margin classes share: parameters that are numbers or PyTensor expressions, and logits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorVariable

from copar_bayes.families.domain import Domain

TensorLike: TypeAlias = TensorVariable | ArrayLike

LAST_LOGIT = 36.0  # about the largest logit whose probability does not round to 1
_FAR = 1e9  # stands in for the logit of 0 or 1 where a formula needs a finite argument


def defines(member: object, method: str, base: type) -> bool:
    """Whether a margin or copula has its own version of a method of `base`."""
    return getattr(getattr(member, method), "__func__", None) is not getattr(base, method)


def undefined(member: object, method: str) -> NotImplementedError:
    name = (member if isinstance(member, type) else type(member)).__name__
    return NotImplementedError(f"{name} does not define {method}. Add that method to the class.")


def fall_back(subclass: type, built_in: type, general: type, formulas: Sequence[str], derived: Sequence[str]) -> None:
    """If `subclass` overrides any of the `formulas`, give it the `general` version of each `derived` attribute.

    The built-in versions would still describe the built-in family, and so disagree with the new formulas.
    """
    if any(getattr(subclass, name) is not getattr(built_in, name) for name in formulas):
        for name in derived:
            if getattr(subclass, name) is getattr(built_in, name):
                setattr(subclass, name, getattr(general, name))


class Parametrised:
    """A member of a built-in family, whose parameters are attributes that cannot be changed."""

    _domains: tuple[Domain, ...]
    _parameters: tuple[TensorVariable, ...]

    def _assign(self, domains: Sequence[Domain], values: Sequence[TensorLike], advice: str = "") -> None:
        name = type(self).__name__
        tensors = [checked(name, domain, value, advice) for domain, value in zip(domains, values, strict=True)]
        vars(self).update(zip((domain.name for domain in domains), tensors, strict=True))
        vars(self).update(_domains=tuple(domains), _parameters=tuple(tensors))

    def _where_valid(self, value: TensorVariable, otherwise: TensorLike = np.nan) -> TensorVariable:
        for domain, parameter in zip(self._domains, self._parameters, strict=True):
            if not isinstance(parameter, Constant):
                value = pt.switch(domain.holds(parameter), value, otherwise)
        return value

    def __setattr__(self, name: str, value: object) -> None:
        built_in = type(self).__module__.startswith("copar_bayes.")
        if built_in or name in [domain.name for domain in vars(self).get("_domains", ())]:
            raise AttributeError(f"{type(self).__name__} is immutable: make a new one.")
        super().__setattr__(name, value)

    def _shown(self) -> list[str]:
        values = [parameter.data if isinstance(parameter, Constant) else parameter for parameter in self._parameters]
        return [f"{domain.name}={value}" for domain, value in zip(self._domains, values, strict=True)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._shown())})"


def checked(owner: str, domain: Domain, value: TensorLike, advice: str = "") -> TensorVariable:
    """A parameter as a tensor of doubles. Numbers outside the domain are refused."""
    if isinstance(value, Constant) or not isinstance(value, Variable):
        try:
            value = np.asarray(value.data if isinstance(value, Constant) else value) * np.float64(1)
        except (TypeError, ValueError):
            if isinstance(value, list | tuple) and any(isinstance(part, Variable) for part in value):
                return as_floats(pt.stack(value))
            raise TypeError(f"{domain.name} must be a number or a PyTensor variable, not {value!r}.") from None
        outside = np.asarray(value)[~domain.holds(value)]
        if outside.size:
            raise ValueError(f"{owner} needs {domain}, but got {outside[0]}.{advice}")
    return as_floats(value)


def as_floats(value: TensorLike) -> TensorVariable:
    return pt.cast(pt.as_tensor_variable(value if isinstance(value, Variable) else np.asarray(value, float)), "float64")


def at_edge(u: TensorVariable) -> TensorVariable:
    return pt.eq(u, 0) | pt.eq(u, 1)


def logit(u: TensorLike, far: float = _FAR) -> TensorVariable:
    """The logit of a probability: -`far` at 0, `far` at 1, and NaN outside them."""
    u = as_floats(u)
    inside = pt.switch(at_edge(u), 0.5, u)
    return pt.switch(at_edge(u), far * pt.sign(u - 0.5), pt.log(inside) - pt.log1p(-inside))


def probability(x: TensorVariable, edge: TensorLike) -> TensorVariable:
    """The probability with logit x, except that where `edge` is exactly 0 or 1, the result is `edge`."""
    edge = as_floats(edge)
    return pt.switch(at_edge(edge), edge, pt.sigmoid(x))


def inner_probability(x: TensorVariable) -> TensorVariable:
    """The probability with logit x, held far enough from 0 and 1 for a user's formula to take 1 - u."""
    return pt.sigmoid(pt.clip(x, -LAST_LOGIT, LAST_LOGIT))


def rounded_logit(u: TensorLike) -> TensorVariable:
    """The finite logit of a probability from a user's formula, which may have rounded to 0 or 1, or just past them."""
    u = as_floats(u)
    return logit(pt.switch(abs(u - 0.5) < 0.5 + 1e-6, pt.clip(u, 0.0, 1.0), np.nan), LAST_LOGIT + 1)
