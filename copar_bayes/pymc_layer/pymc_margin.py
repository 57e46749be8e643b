"""Any continuous PyMC distribution as a margin.

Its graph is compiled by PyTensor, and the vine's routines reach it through a callback that has the signature of
a kernel. So it works wherever a built-in margin does, at the cost of holding the GIL.
"""

from __future__ import annotations

import ctypes
import functools
import inspect
import math
import secrets
import weakref
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.op import RandomVariable

from copar_bayes._kernels.callbacks import PythonKernel
from copar_bayes._kernels.kernel import Formula, Kernel
from copar_bayes._utils import compat
from copar_bayes.families.domain import Domain
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.pymc_layer.custom_prior import CustomPrior, arguments, check_distribution, compiled, random_inputs

_LIVE: weakref.WeakValueDictionary[float, PymcMargin] = weakref.WeakValueDictionary()


def _array_at(address: int, *shape: int) -> np.ndarray:
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_double)), shape)


@functools.cache
def _kernel(method: str, inputs: int, outputs: int) -> Kernel:
    """A kernel that finds its margin by the key in its constants, and runs one of its methods."""

    def callback(n: int, source: int, target: int, stride: int, constants: int) -> None:
        margin = _LIVE[_array_at(constants, 1)[0]]
        given = _array_at(source, inputs, stride)[:, :n].copy()
        with np.errstate(all="ignore"):
            _array_at(target, outputs, stride)[:, :n] = getattr(margin, method)(*given)

    return Kernel(f"pymc_margin_{method}_{inputs}", inputs, outputs, lambda: PythonKernel(callback))


class PymcMargin(MarginFamily):
    """The margin `dist`, whose graph has the scalar `inputs` as its parameters."""

    def __init__(
        self,
        dist: Any,
        inputs: Sequence[Any],
        names: Sequence[str],
        priors: Sequence[CustomPrior] = (),
        key: float | None = None,
    ) -> None:
        count = 1 + len(inputs)
        key = float(secrets.randbits(52)) if key is None else key
        evaluate = Formula(_kernel("values", count, 2), _kernel("derivatives", count, 2 + 2 * count))
        quantile = Formula(*[_kernel("invert", count, 1)] * 2)
        name = f"pymc.{getattr(dist.owner.op, '_print_name', [dist.owner.op.name])[0]}"
        domains = tuple(map(Domain, names))
        super().__init__(name, domains, tuple(names), evaluate, evaluate, quantile, constants=np.array([key]))
        vars(self).update(dist=dist, inputs=tuple(inputs), priors=tuple(priors))
        self._graph  # noqa: B018 - refuse an unusable distribution now
        _LIVE[key] = self

    dist: Any
    inputs: tuple[Any, ...]
    priors: tuple[CustomPrior, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (cloudpickle.dumps((self.dist, self.inputs)), self.groups, self.priors, self.constants[0])

    @functools.cached_property
    def _graph(self) -> tuple[Any, list[Any]]:
        """The input y, and the outputs: the log density, the logit of the cdf, and then the derivatives of each."""
        y = pt.dscalar()
        try:
            with compat.double_literals():
                logit = pm.logcdf(self.dist, y) - pm.logccdf(self.dist, y)
                return y, self._with_derivatives(y, pm.logp(self.dist, y), logit)
        except (NotImplementedError, NullTypeGradError) as error:
            raise ValueError(
                f"{self.name} cannot be a margin: PyMC has no differentiable logcdf for it. "
                "Use a built-in margin, or a pm.CustomDist with logp and logcdf, letting logcdf take **kwargs too."
            ) from error

    def _with_derivatives(self, y: Any, *values: Any) -> list[Any]:
        derivatives = [pt.grad(value, [y, *self.inputs], disconnected_inputs="ignore") for value in values]
        return [*values, *(derivative for row in derivatives for derivative in row)]

    def _compile(self, first: Any, outputs: list[Any]) -> Any:
        vectors = {scalar: pt.dvector() for scalar in (first, *self.inputs)}
        typed = {scalar: pt.cast(vector, scalar.dtype) for scalar, vector in vectors.items()}
        rows = [row + pt.zeros_like(vectors[first]) for row in vectorize_graph(outputs, typed)]
        return compiled(list(vectors.values()), rows)

    @functools.cached_property
    def _values(self) -> Any:
        return self._compile(self._graph[0], self._graph[1][:2])

    @functools.cached_property
    def _derivatives(self) -> Any:
        return self._compile(*self._graph)

    @functools.cached_property
    def _asymptote(self) -> Any:
        """As `_derivatives`, but with the tail probability approximated by density / |d log density / dy|."""
        y, (logp, _, rate, *_) = self._graph
        return self._compile(y, self._with_derivatives(y, logp, pt.sign(rate) * (logp - pt.log(abs(rate)))))

    def _mended(self, function: Any, given: Sequence[np.ndarray]) -> np.ndarray:
        """Call `function`, and use `_asymptote` where PyMC's cdf has rounded to 0 or 1 but the density is positive."""
        rows = np.array(function(*given))
        lost = np.isfinite(rows[0]) & ~np.isfinite(rows[1])
        if lost.any():
            rows[:, lost] = self._asymptote(*(row[lost] for row in given))[: len(rows)]
            rows[0, lost & ~np.isfinite(rows[1])] = -np.inf  # the very end of a bounded support
        return rows

    def values(self, *given: np.ndarray) -> np.ndarray:
        return self._mended(self._values, given)

    def derivatives(self, *given: np.ndarray) -> np.ndarray:
        return self._mended(self._derivatives, given)

    @functools.cached_property
    def _icdf(self) -> Any:
        q = pt.dscalar()
        try:
            return self._compile(q, [pm.icdf(self.dist, q)])
        except NotImplementedError:
            return None

    def invert(self, logits: np.ndarray, *parameters: np.ndarray) -> list[np.ndarray]:
        if self._icdf is not None and np.abs(logits).max() < 12:  # further out, a probability loses its digits
            return self._icdf(1 / (1 + np.exp(-logits)), *parameters)
        # Bisect on the bit patterns of the doubles, read as integers. That needs no scale, and ends in 64 steps.
        high = np.full(len(logits), np.float64(1e150).view(np.int64))
        low = -high
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            y = np.sign(middle) * np.abs(middle).view(np.float64)
            reached = self._values(y, *parameters)[1]
            above = np.where(np.isnan(reached), y > 0, reached > logits)  # PyMC's formulas can overflow far out
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return [y]


def _restore(graph: bytes, names: Sequence[str], priors: Sequence[CustomPrior], key: float) -> PymcMargin:
    dist, inputs = cloudpickle.loads(graph)
    return _LIVE.get(key) or PymcMargin(dist, inputs, names, priors, key)


def _detach(dist: Any, variables: list[Any]) -> tuple[Any, list[Any]]:
    """The distribution with a new scalar input in place of each element of these variables."""
    inputs = []
    replacements = {}
    for variable in variables:
        shape = variable.type.shape
        scalars = [pt.dscalar() for _ in range(math.prod(shape))]
        replacements[variable] = pt.cast(pt.stack(scalars).reshape(shape) if shape else scalars[0], variable.dtype)
        inputs += scalars
    return graph_replace(dist, replacements, strict=False) if inputs else dist, inputs


def _varies(variable: Any) -> bool:
    return not all(isinstance(leaf, Constant) for leaf in graph_inputs([variable]))


def margin_of_expressions(dist: Any) -> tuple[PymcMargin, list[Any]]:
    """The family of a distribution inside a user's model, and the expressions that are its parameters."""
    check_distribution(dist, "A margin that is not from copar_bayes.margins")
    variables = [given for given in dict.fromkeys(arguments(dist)) if _varies(given)]
    for given in variables:
        if None in given.type.shape:
            raise ValueError(f"The margin's parameter {given} has no fixed length. Give it one with pt.specify_shape.")
    elements = [given[place] for given in variables for place in np.ndindex(given.type.shape)]
    return PymcMargin(*_detach(dist, variables), [f"parameter_{i}" for i in range(len(elements))]), elements


def margin_with_priors(dist: Any, series: object) -> PymcMargin:
    """The family of a distribution whose unknown parameters are themselves distributions: their priors."""
    check_distribution(dist, f"The margin of {series!r}, unless it is a name,")
    given = dist.owner.op.dist_params(dist.owner) if isinstance(dist.owner.op, RandomVariable) else arguments(dist)
    given = [one for one in given if one.ndim == 0 or one.dtype.startswith("float")]  # leaves out the size argument
    family: Any = getattr(pm, getattr(dist.owner.op, "_print_name", [""])[0], None)
    labels = list(inspect.signature(family.logp).parameters)[1:] if hasattr(family, "logp") else []
    names: dict[Any, str] = {}
    for place, argument in enumerate(given):
        for unknown in random_inputs(dist):
            if unknown not in names and unknown in ancestors([argument]):
                label = labels[place] if argument is unknown and len(labels) == len(given) else None
                names[unknown] = unknown.name or label or f"parameter_{len(names)}"
    priors = [CustomPrior(unknown, f"{name} in the margin of {series!r}") for unknown, name in names.items()]
    return PymcMargin(*_detach(dist, list(names)), list(names.values()), priors)
