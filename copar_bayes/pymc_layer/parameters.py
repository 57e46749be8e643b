"""Parameters of the public copula and margin classes: numbers or PyTensor expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from copar_bayes.families.domain import Domain

# Stands in for the logit of 0 or 1 where a formula needs a finite argument.
_FAR = 1e9


class Parametrised:
    """An immutable family member whose parameters are its attributes."""

    _domains: tuple[Domain, ...]
    _parameters: tuple[Any, ...]

    def _assign(self, domains: Sequence[Domain], values: Sequence[Any], advice: str = "") -> None:
        tensors = []
        for domain, value in zip(domains, values, strict=True):
            if isinstance(value, Constant) or not isinstance(value, Variable):
                try:
                    value = np.asarray(value.data if isinstance(value, Constant) else value) * 1.0
                except (TypeError, ValueError):
                    raise TypeError(f"{domain.name} must be a number or a PyTensor variable, not {value!r}.") from None
                if not np.all(domain.holds(value)):
                    raise ValueError(f"{type(self).__name__} needs {domain}, but got {value}.{advice}")
            tensors.append(pt.cast(pt.as_tensor_variable(value), "float64"))
        vars(self).update(zip((domain.name for domain in domains), tensors, strict=True))
        vars(self).update(_domains=tuple(domains), _parameters=tuple(tensors))

    def _where_valid(self, value: Any, otherwise: float = np.nan) -> Any:
        for domain, parameter in zip(self._domains, self._parameters, strict=True):
            if not isinstance(parameter, Constant):
                value = pt.switch(domain.holds(parameter), value, otherwise)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one.")

    def _shown(self) -> list[str]:
        values = [parameter.data if isinstance(parameter, Constant) else parameter for parameter in self._parameters]
        return [f"{domain.name}={value}" for domain, value in zip(self._domains, values, strict=True)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._shown())})"


def as_floats(value: Any) -> Any:
    return pt.cast(pt.as_tensor_variable(value if isinstance(value, Variable) else np.asarray(value, float)), "float64")


def logit(u: Any) -> Any:
    """The logit of a probability, finite at 0 and 1, and NaN outside them."""
    u = as_floats(u)
    edge = pt.eq(u, 0) | pt.eq(u, 1)
    inside = pt.switch(edge, 0.5, u)
    return pt.switch(edge, _FAR * pt.sign(u - 0.5), pt.log(inside) - pt.log1p(-inside))


def probability(x: Any, edge: Any) -> Any:
    """The probability with logit x, or `edge` where that is 0 or 1."""
    edge = as_floats(edge)
    return pt.switch(pt.eq(edge, 0) | pt.eq(edge, 1), edge, pt.sigmoid(x))
