"""What a user has added to `CoparModel.pymc_model`: potentials, observed variables and deterministics."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.replace import graph_replace

from copar_bayes.inference.density import Term
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.tables import OBSERVED
from copar_bayes.pymc_layer.custom_prior import compiled
from copar_bayes.specification.priors import POSITION


class AddedTerms:
    """The variables of a problem's PyMC model that the problem did not put there, by name."""

    def __init__(self, problem: Problem, model: pm.Model) -> None:
        self._problem = problem
        self._model = model
        own = {OBSERVED, POSITION.group, *problem.variables}
        self.unknowns, self.terms, self.deterministics = (
            [variable.name for variable in variables if variable.name not in own]
            for variables in (model.free_RVs, model.potentials + model.observed_RVs, model.deterministics)
        )

    def __bool__(self) -> bool:
        return bool(self.unknowns or self.terms or self.deterministics)

    def _graphs(self, build: Callable[[pm.Model], Sequence[Any]]) -> tuple[Any, list[Any]]:
        """An input vector of the problem's parameters, and the graphs from `build` as functions of that vector."""
        model = remove_value_transforms(self._model)
        parameters = pt.dvector()
        parts = {
            model.rvs_to_values[model[one.name]]: pt.specify_shape(parameters[one.places], len(one.places))
            for one in self._problem.random_variables
        }
        return parameters, graph_replace(list(build(model)), parts, strict=False)

    def log_density(self) -> Term:
        """The sum of the terms, and its gradient."""
        parameters, (total,) = self._graphs(lambda model: [model.logp([model[name] for name in self.terms])])
        return compiled([parameters], [total, pt.grad(total, parameters, disconnected_inputs="ignore")])

    def evaluate(self, draws: np.ndarray) -> xr.Dataset:
        """The deterministics at draws by (chain, draw, parameter), labelled as the model labels them."""
        names = self.deterministics
        parameters, outputs = self._graphs(lambda model: model.replace_rvs_by_values([model[name] for name in names]))
        function = compiled([parameters], outputs)
        results = zip(*map(function, np.array(draws).reshape(-1, draws.shape[2])), strict=True)
        variables = {}
        for name, result in zip(names, map(np.array, results), strict=True):
            declared = self._model.named_vars_to_dims.get(name) or [None] * (result.ndim - 1)
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(declared)]
            coords = {dim: own for dim in dims if (own := self._model.coords.get(dim)) is not None}
            labels = {dim: pd.Index(list(own), tupleize_cols=False) for dim, own in coords.items()}
            values = result.reshape(*draws.shape[:2], *result.shape[1:])
            variables[name] = xr.DataArray(values, labels, ["chain", "draw", *dims])
        return xr.Dataset(variables)

    def pickled(self) -> bytes:
        """The whole PyMC model, for `pickle.loads`. The standard pickler cannot write one."""
        try:
            return cloudpickle.dumps(self._model)
        except Exception as error:
            raise pickle.PicklingError(
                f"What was added to pymc_model cannot be copied ({error}). Copy the model first, and add to the copy."
            ) from error
