"""The log-likelihood and log posterior as functions of standardised coordinates, straight from the kernels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import reads, routine, writes
from copar_bayes._kernels.rows import dot
from copar_bayes.inference.prior_programs import STEP_WIDTH, program, run_program
from copar_bayes.process.native import conversion_table, jacobian_columns, to_native
from copar_bayes.process.process import Process
from copar_bayes.process.sweep import sweep
from copar_bayes.specification.options import FLAT
from copar_bayes.specification.priors import Parameter

Target = Literal["ml", "map", "nuts"]
Term = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A part of the log posterior: its value and gradient at a vector of parameters."""


@routine(types.UniTuple(writes(1), 2), reads(1), reads(2), brief=True)
def _restore(w: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates at standardised values w, and their derivatives. w may hold several points, end to end."""
    values = np.empty(len(w))
    derivatives = np.empty(len(w))
    for i in range(len(w)):
        mean, sd, lower, upper, logged = table[i % len(table)]
        value = np.exp(np.minimum(mean + sd * w[i], 700.0)) if logged else mean + sd * w[i]
        values[i] = np.minimum(np.maximum(value, lower), upper)  # rounding must not cross a bound
        derivatives[i] = sd * value if logged else sd
    return values, derivatives


_DATA = reads(2, types.int64), reads(1), reads(2), reads(2), types.int64
MODEL = types.Tuple((*[reads(2)] * 3, *[reads(2, types.int64)] * 2, reads(1, types.int64), *_DATA))


@routine(types.Tuple((types.float64, writes(1))), reads(1), reads(1), MODEL)
def log_density(w: np.ndarray, d_symbolic: np.ndarray, model: tuple[np.ndarray, ...]) -> tuple[float, np.ndarray]:
    """The log density at w, and its gradient.

    The value leaves out the terms that PyTensor evaluates, but the gradient includes theirs, `d_symbolic`. `model`
    comes from `Density.model`, and gives the default priors as a linear and a quadratic term in w.
    """
    prior, custom_priors, space, blocks, columns, places, table, constants, y, regressors, first = model
    values, stretch = _restore(w, space)
    theta, derivatives = to_native(blocks, values)
    weights = np.ones(y.shape[1])
    size, data = len(theta) - len(places), y.copy()
    for i in range(len(places)):  # the last coordinates are positions, which the sweep takes among its data
        data.ravel()[places[i]] = theta[size + i]
    logp, _, _, _, _, d_theta, d_data = sweep(table, constants, data, regressors, first, theta[:size], weights)
    gradient = d_symbolic.copy()
    total = run_program(custom_priors, values, gradient)
    for j in range(len(logp)):
        total += dot(logp[j], weights, len(weights))
    for i in range(len(w)):
        slope = d_theta[i] if i < size else d_data.ravel()[places[i - size]]
        for k in range(derivatives.shape[1]):
            gradient[columns[i, k]] += derivatives[i, k] * slope
    for i in range(len(w)):
        total += w[i] * (prior[0, i] - 0.5 * prior[1, i] * w[i])
        gradient[i] = gradient[i] * stretch[i] + prior[0, i] - prior[1, i] * w[i]
    return total, gradient


class Space:
    """Coordinates as arrays, and their standardised form w, in which every default prior is standard normal."""

    def __init__(self, coordinates: Sequence[Parameter]) -> None:
        self.parameters = tuple(coordinates)
        self.mean, self.sd, self.lower, self.upper = (
            np.array([getattr(one, part) for one in coordinates], dtype=float)
            for part in ("mean", "sd", "lower", "upper")
        )
        self.logged = np.array([one.log for one in coordinates], dtype=bool)
        self.table = np.column_stack([self.mean, self.sd, self.lower, self.upper, self.logged]).copy(order="C")
        self.default = np.array([one.prior is None for one in coordinates], dtype=float)
        custom: dict[Any, list[int]] = {}
        for place, one in enumerate(coordinates):
            if one.prior not in (None, FLAT):
                custom.setdefault(one.prior, []).append(place)
        self.custom = {prior: np.array(places) for prior, places in custom.items()}
        self.bounds = self.standardise(self.lower), self.standardise(self.upper)
        self.start = np.clip([one.start for one in coordinates], self.lower, self.upper)

    def __len__(self) -> int:
        return len(self.parameters)

    def standardise(self, values: np.ndarray) -> np.ndarray:
        w = np.array(values, dtype=float)
        with np.errstate(divide="ignore"):
            w[..., self.logged] = np.log(w[..., self.logged])
        return (w - self.mean) / self.sd

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The standardised values, moved off any bound. A prior such as Beta's is too steep there to climb."""
        inset = np.minimum(0.01, 0.1 * (self.bounds[1] - self.bounds[0]))
        return np.clip(self.standardise(values), self.bounds[0] + inset, self.bounds[1] - inset)

    def restore(self, w: np.ndarray) -> np.ndarray:
        return self.with_derivatives(w.ravel())[0].reshape(w.shape)

    def with_derivatives(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates at one point, and the derivative of each in its standardised form."""
        return _restore(w, self.table)

    def stretch(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each coordinate in its standardised form, at these values of the coordinates."""
        return self.with_derivatives(self.standardise(values))[1]

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Coordinates drawn from the prior, one row each."""
        from scipy.stats import truncnorm

        values = self.restore(truncnorm.rvs(*self.bounds, size=(count, len(self)), random_state=rng))
        for place, one in enumerate(self.parameters):
            if one.prior == FLAT:
                raise ValueError(f"{one.name} has a flat prior, which cannot be drawn from. Use a proper prior.")
            if one.prior is not None:
                values[:, place] = one.prior.draw(count, one.lower, one.upper, rng)
        return values


def _on_places(term: Term, places: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    gradient = np.zeros(len(values))
    total, gradient[places] = term(values[places])
    return total, gradient


class Density:
    """A process on data after any logarithm, with priors and any terms that the user `added` to the PyMC model.

    The positions of the cells that are `hidden` are its last coordinates, as normal scores by series and time. Those of
    any other coarse cells are jittered.
    """

    def __init__(
        self,
        process: Process,
        coordinates: Sequence[Parameter],
        y: np.ndarray,
        regressors: np.ndarray,
        added: Sequence[Term] = (),
        hidden: np.ndarray | None = None,
    ) -> None:
        self.process = process
        self.space = Space(coordinates)
        self.y = y
        self.regressors = regressors
        self.added = added
        self.hidden = np.zeros(y.shape, bool) if hidden is None else hidden
        self.kept = len(self.space) - int(self.hidden.sum())  # how many coordinates come before the positions
        self._log_jacobian = float(process.log_jacobian(y).sum())
        self.no_terms = 0.0, np.zeros(len(self.space))  # what `symbolic` would give without any terms
        self._table = conversion_table(process, len(self.space))
        self._columns = jacobian_columns(self._table, len(self.space))
        self._models: dict[Target, tuple[np.ndarray, ...]] = {}

    def adding(self, term: Term) -> Density:
        """This density with one more term in its log posterior."""
        added: list[Term] = [*self.added, functools.partial(_on_places, term, np.arange(self.kept))]
        return Density(self.process, self.space.parameters, self.y, self.regressors, added, self.hidden)

    def positions(self, values: np.ndarray) -> np.ndarray:
        """The position of each cell at these coordinates, as `Process` takes them."""
        positions = self.process.jittered(self.y)
        positions.T[self.hidden.T] = self.theta(values)[self.kept :]
        return positions

    @functools.cached_property
    def _programs(self) -> dict[Any, np.ndarray | None]:
        return {prior: program(prior.dist, places) for prior, places in self.space.custom.items()}

    @functools.cached_property
    def symbolic_terms(self) -> list[Term]:
        """What PyTensor has to evaluate: the added terms, and any custom prior that `program` cannot translate."""
        rare = [prior for prior, steps in self._programs.items() if steps is None]
        return [*self.added, *(functools.partial(_on_places, one.logp, self.space.custom[one]) for one in rare)]

    def _prior(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        """The linear and quadratic terms of the default priors and of the Jacobian, and the custom priors' program."""
        no_steps = np.empty((0, STEP_WIDTH))
        if target == "ml":
            return np.zeros((2, len(self.space))), no_steps
        default = self.space.default
        d_log_jacobian = self.space.sd * self.space.logged
        linear = -d_log_jacobian * default if target == "map" else d_log_jacobian * (1 - default)
        programs = [steps for steps in self._programs.values() if steps is not None]
        return np.array([linear, default]), np.concatenate([no_steps, *programs])

    def model(self, target: Target) -> tuple[np.ndarray, ...]:
        """The arrays that `log_density` needs."""
        if target not in self._models:
            if self.kept != self.process.size + np.isnan(self.y).sum():
                raise ValueError("The coordinates do not have the size of this model.")
            data = self.process.sweep_inputs(self.y, self.regressors, logits=False, gradient=True)
            hidden = self.hidden.T[self.process.coarse_series]
            places = data[2].size - hidden.size + np.flatnonzero(hidden)
            self._models[target] = *self._prior(target), self.space.table, self._table, self._columns, places, *data
        return self._models[target]

    def checked(self, point: np.ndarray) -> np.ndarray:
        """The point as a contiguous array of the right length, since compiled code does not check bounds."""
        if point.shape != self.space.mean.shape:
            raise ValueError("The point does not have the size of this model.")
        return np.ascontiguousarray(point)

    @np.errstate(all="ignore")  # a diverging trajectory may overflow, and the sampler rejects it
    def symbolic(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the `symbolic_terms`, and its gradient in the parameters."""
        values = self.space.restore(w)
        totals, gradients = zip(*(term(values) for term in self.symbolic_terms), strict=True)
        return float(sum(totals)), np.add.reduce(gradients)

    def theta(self, values: np.ndarray) -> np.ndarray:
        """The vine's parameters at coordinates, which lie along the last axis."""
        rows = np.array(values, dtype=float).reshape(int(np.prod(values.shape[:-1])), len(self.space))
        return np.array([to_native(self._table, row)[0] for row in rows]).reshape(values.shape)

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        """The derivatives of the vine's parameters (rows) in the coordinates (columns)."""
        matrix = np.zeros((len(values), len(values)))
        derivatives = to_native(self._table, np.array(values))[1]
        np.add.at(matrix, (np.arange(len(values))[:, None], self._columns), derivatives)
        return matrix

    def __call__(self, w: np.ndarray, target: Target) -> tuple[float, np.ndarray]:
        """The value and gradient in w of the log-likelihood ("ml") or, up to a constant, the log posterior.

        For "map" that is a density of the coordinates, so a flat prior adds nothing; for "nuts" it is one of w.
        """
        symbolic, d_symbolic = self.symbolic(w) if target != "ml" and self.symbolic_terms else self.no_terms
        value, gradient = log_density(self.checked(w), d_symbolic, self.model(target))
        return value + symbolic + self._log_jacobian, gradient
