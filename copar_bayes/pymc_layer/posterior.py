"""Expressions in a user's PyMC model, evaluated over the draws of its posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from copar_bayes._utils import compat
from copar_bayes.pymc_layer.custom_prior import is_random
from copar_bayes.pymc_layer.graphs import rebuild
from copar_bayes.pymc_layer.loops import numpy_function

_SAMPLE_DIMS = ("chain", "draw", "sample")


def _group(idata: Any, name: str) -> xr.Dataset | None:
    has_group = not isinstance(idata, xr.Dataset) and hasattr(idata, "groups") and name in idata
    return compat.group(idata, name) if has_group else None


def _as_dataset(idata: Any) -> xr.Dataset:
    """The posterior group of either ArviZ container, that group alone, or one point as `pm.find_MAP` gives it."""
    if (found := _group(idata, "posterior")) is not None:
        return found
    if isinstance(idata, xr.Dataset | xr.DataTree) and idata.data_vars:
        return idata if isinstance(idata, xr.Dataset) else idata.to_dataset()
    if isinstance(idata, Mapping) and not hasattr(idata, "groups"):
        axes = {name: [f"{name}_dim_{axis}" for axis in range(np.ndim(value))] for name, value in idata.items()}
        return xr.Dataset({name: (axes[name], np.asarray(value)) for name, value in idata.items()})
    raise TypeError(
        f"idata must be what pm.sample returns, or one group of draws such as idata.prior. This {type(idata).__name__} "
        "has no posterior."
    )


class Posterior:
    """A model with its draws, numbered from 0 across the chains.

    Expressions are computed from the draws of the free variables and from the data as they now stand. A stored
    `pm.Deterministic` is read only where a free variable behind it was not stored.
    """

    def __init__(self, model: pm.Model, idata: Any) -> None:
        self.model = model
        self._idata = idata
        self._dataset = _as_dataset(idata)
        self._dims = [dim for dim in _SAMPLE_DIMS if dim in self._dataset.dims]
        self.shape = tuple(self._dataset.sizes[dim] for dim in self._dims)
        self.size = math.prod(self.shape)
        if not self.size:
            raise ValueError("The posterior has no draws. Check how it was thinned.")
        self._draws: dict[TensorVariable, xr.DataArray] = {}
        self.known: dict[TensorVariable, TensorVariable] = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        for variable in [*model.free_RVs, *model.deterministics]:
            if variable.name in self._dataset and (variable in model.free_RVs or self._absent([variable])):
                self.known[variable] = self.add(self._dataset[variable.name], variable)

    def add(self, draws: xr.DataArray | np.ndarray, like: TensorVariable) -> TensorVariable:
        """A new graph input with one of these values in each draw. An array must start with the posterior's axes."""
        if not isinstance(draws, xr.DataArray):
            draws = xr.DataArray(draws, dims=[*self._dims, *(f"axis_{axis}" for axis in range(like.ndim))])
        labels = {dim: self._dataset[dim] for dim in self._dims if dim in draws.indexes}
        if not all(np.array_equal(draws[dim], found) for dim, found in labels.items()):
            draws = draws.sel(labels)
        named = self.model.named_vars_to_dims.get(like.name, ())
        own = [dim for dim in draws.dims if dim not in self._dims]
        draws = draws.expand_dims({d: n for d, n in zip(self._dims, self.shape, strict=True) if d not in draws.dims})
        stand_in = like.type(like.name)
        self._draws[stand_in] = draws.transpose(*self._dims, *(named if set(named) == set(own) else own))
        return stand_in

    def has_draws(self, values: ArrayLike, ndim: int) -> bool:
        """Whether values for a variable of `ndim` dimensions come with one set for each draw."""
        if isinstance(values, xr.DataArray):
            return not set(values.dims).isdisjoint(self._dims)
        return bool(self.shape) and np.ndim(values) > ndim and np.shape(values)[:-ndim] == self.shape

    def _absent(self, expressions: Sequence[TensorVariable]) -> list[str]:
        behind = set(ancestors(expressions, blockers=self.known))
        return [rv.name for rv in self.model.free_RVs if rv in behind and rv not in self.known]

    def check_covers(self, expressions: Sequence[TensorVariable]) -> None:
        """Refuse a posterior from which the expressions cannot be computed."""
        if absent := self._absent(expressions):
            raise ValueError(
                f"The posterior has no draws of {', '.join(map(repr, absent))}. Pass the result of pm.sample for this "
                "model, with these among its var_names."
            )
        for stand_in in set(ancestors(self.resolved(expressions))) & set(self._draws):
            self._table(stand_in)
        then: Mapping[Any, Any] = _group(self._idata, "constant_data") or {}
        stored = set(ancestors(expressions, blockers=self.known)) & set(self.model.deterministics) & set(self.known)
        for data in set(ancestors(stored, blockers=self.model.basic_RVs)) & set(self.model.data_vars):
            if data.name in then and not np.array_equal(then[data.name], data.eval(), equal_nan=True):
                raise ValueError(
                    f"{data.name!r} has changed since sampling, and the posterior lacks the free variables with which "
                    "to compute from it. Sample again without var_names, or set the data back."
                )

    def resolved(self, expressions: Sequence[TensorVariable]) -> list[TensorVariable]:
        """The expressions with data in place of the observed variables, and inputs in place of the sampled ones."""
        return rebuild(expressions, self.known)

    def varies(self, expression: TensorVariable) -> bool:
        """Whether the expression differs from draw to draw."""
        return any(one in self._draws or is_random(one) for one in ancestors(self.resolved([expression])))

    def evaluate(
        self, expressions: Sequence[TensorVariable], draws: np.ndarray, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """Each expression at these numbered draws, along a first axis.

        A random variable that the posterior does not hold is drawn afresh each time.
        """
        if not expressions:
            return []
        outputs = self.resolved(expressions)
        behind = list(ancestors(outputs))
        inputs = [one for one in behind if one in self._draws]
        if any(map(is_random, behind)):
            back = np.arange(len(draws))
            seed = int(rng.integers(2**30))
            function = pm.compile(inputs, outputs, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore")
        else:
            draws, back = np.unique(draws if inputs else np.zeros_like(draws), return_inverse=True)
            function = numpy_function(inputs, outputs)
        tables = [self._table(one) for one in inputs]
        results = [function(*(table[draw] for table in tables)) for draw in draws]
        return [np.array(column)[back] for column in zip(*results, strict=True)]

    def first(self, expressions: Sequence[TensorVariable]) -> list[np.ndarray]:
        """Each expression at the first draw, for a check."""
        return [found[0] for found in self.evaluate(expressions, np.zeros(1, int), np.random.default_rng(0))]

    def _table(self, stand_in: TensorVariable) -> np.ndarray:
        values = self._draws[stand_in].to_numpy()
        leading, shape = values.shape[: len(self.shape)], values.shape[len(self.shape) :]
        fits = len(shape) == stand_in.ndim and all(
            n in (None, found) for n, found in zip(stand_in.type.shape, shape, strict=True)
        )
        if leading != self.shape or not fits:
            raise ValueError(
                f"The draws of {stand_in.name!r} have the shape {values.shape}, which is not that of this model and "
                "posterior. Pass the result of pm.sample for this model."
            )
        return values.reshape(self.size, *shape).astype(stand_in.dtype, copy=False)
