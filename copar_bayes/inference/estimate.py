"""What an estimator found, as arrays: posterior draws, or one point."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from copar_bayes._utils import limits
from copar_bayes.data.series import SeriesData, read_only
from copar_bayes.inference import latent
from copar_bayes.inference.optimise import covariance
from copar_bayes.inference.problem import Problem
from copar_bayes.process.particles import OneStep, integrated
from copar_bayes.process.process import Evaluation, Filtered
from copar_bayes.specification.priors import gap_parameters

if TYPE_CHECKING:
    import xarray as xr

_POSITION_DRAWS = 16  # over which the terms of each parameter draw are averaged


def evenly_spaced(size: int, count: int) -> np.ndarray:
    """At most `count` evenly spaced numbers below `size`."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Coordinates by (chain, draw, coordinate). A point fit has one chain of one draw."""

    problem: Problem
    method: str
    values: np.ndarray
    stats: Mapping[str, np.ndarray] = field(default_factory=dict)  # the sampler's, by (chain, draw)
    failure: str | None = None  # why the optimiser may not have converged
    deterministics: xr.Dataset | None = None  # draws of any pm.Deterministic that the user added to the PyMC model

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", read_only(self.values))

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, (self.problem, self.method, self.values, self.stats, self.failure, self.deterministics)

    def on_longer(self, data: SeriesData, regressors: np.ndarray) -> Estimate:
        """The same process and draws on longer data, with the later `regressors`. A new empty cell takes its median."""
        old = self.problem
        matrix = np.vstack([old.spec.regressors.matrix, regressors])
        spec = old.spec.replace(data=data, regressors=replace(old.spec.regressors, matrix=matrix))
        problem, size = replace(old, spec=spec), old.process.size
        vars(problem).update(process=old.process, parameters=[*old.parameters[:size], *gap_parameters(spec)])
        values = np.zeros((*self.values.shape[:2], len(problem.parameters)))
        values[..., np.r_[np.ones(size, bool), problem.gaps[:, 1] < len(old.spec.data)]] = self.values
        return replace(self, problem=problem, values=values)

    @property
    def draws(self) -> np.ndarray:
        """One row per draw, chain after chain."""
        return self.values.reshape(math.prod(self.values.shape[:2]), self.values.shape[2])

    @functools.cached_property
    def thetas(self) -> np.ndarray:
        """The vine's parameters, one row per draw."""
        return read_only(self.problem.density.theta(self.draws))

    def spaced(self, count: int) -> np.ndarray:
        """The indices of at most `count` evenly spaced draws."""
        return evenly_spaced(len(self.thetas), count)

    @functools.cached_property
    def centre(self) -> np.ndarray:
        """The vine's parameters at the mean of the coordinates."""
        return read_only(self.problem.density.theta(self.draws.mean(axis=0)))

    @property
    def _data(self) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.spec.data.values, self.problem.spec.regressors.matrix

    @functools.cached_property
    def positions(self) -> np.ndarray | None:
        """One draw of the coarse cells' positions at the `centre`, if any matter."""
        if not self.problem.hidden.any():
            return None
        chain = latent.Chain(self.problem, self.draws.mean(axis=0)).move(latent.BURN_IN)
        return chain.density.positions(chain.values)

    @functools.cached_property
    def evaluate(self) -> Callable[[np.ndarray], Evaluation]:
        """The model on its data and those positions, as a function of one row of `thetas`."""
        return self.problem.process.evaluator(*self._data, self.positions)

    @functools.cached_property
    def with_drawn_gaps(self) -> Estimate:
        """A point fit with draws of its empty cells, the first of which is their mean. A posterior has its own."""
        if self.method == "nuts" or not len(self.problem.gaps):
            return self
        return replace(self, values=latent.gap_draws(self.problem, self.draws[0])[None])

    @functools.cached_property
    def _at_centre(self) -> Evaluation | OneStep:
        if self.problem.hidden.any() or (self.method != "nuts" and len(self.problem.gaps)):
            return integrated(self.problem.process, self.centre, *self._data)
        return self.evaluate(self.centre)

    def one_step(self) -> Iterator[Evaluation | OneStep]:
        """For each draw, the term and the residual of each cell given the values before it."""
        if len(self.thetas) == 1:
            return iter([self._at_centre])
        if self.problem.hidden.any():
            exact = self._at_centre
            every = latent.changes(self.problem, self.draws.mean(axis=0), self.thetas, _POSITION_DRAWS)
            return (OneStep(exact.logp + one.logp, exact.residuals + one.residuals) for one in every)
        return map(self.evaluate, self.thetas)

    @functools.cached_property
    def pointwise(self) -> np.ndarray:
        """The log density of each row given the earlier ones, by (chain, draw, time)."""
        limits.check_posterior_size(len(self.draws), len(self.problem.spec.data))
        terms = np.empty((len(self.thetas), len(self.problem.spec.data)))
        for row, found in zip(terms, self.one_step(), strict=True):
            row[:] = found.logp.sum(axis=1)
        terms.flags.writeable = False
        return terms.reshape(*self.values.shape[:2], -1)

    @property
    def loglik(self) -> float:
        """The log-likelihood of a point fit."""
        return float(self.pointwise[0, 0].sum())

    def criterion(self, name: str) -> float:
        """The "aic", "bic" or "hqc" of a point fit. The penalties count every scored cell as an observation."""
        cells = np.count_nonzero(~self.problem.process.unscored(self.problem.spec.data.values))
        penalty = {"aic": 2.0, "bic": math.log(cells), "hqc": 2 * math.log(math.log(cells))}[name]
        return penalty * self.problem.process.size - 2 * self.loglik

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of the coordinates of an "ml" or "map" fit, from the Hessian at the maximum."""
        density, point = self.problem.density, self.draws[0]
        target: Any = self.method
        space, scale = density.space, 1 / math.sqrt(len(density.y))
        stretch = space.stretch(point)
        if self.problem.has_latent_cells:
            return latent.covariance(self.problem, point, target, scale) * np.outer(stretch, stretch)
        objective = functools.partial(density, target=target)
        return covariance(objective, space.standardise(point), space.bounds, scale) * np.outer(stretch, stretch)

    def residuals(self) -> np.ndarray:
        """The one-step transforms as normal scores, at the posterior mean of the coordinates; NaN in empty cells."""
        return np.where(self.problem.process.unscored(self.problem.spec.data.values), np.nan, self._at_centre.residuals)

    def filtered(self, theta: np.ndarray) -> Filtered:
        """The data after the filters, and the moving states, at one row of `thetas`."""
        spec = self.problem.spec
        return self.problem.process.filtered(spec.data.values, theta, spec.regressors.matrix)

    @functools.cached_property
    def imputed(self) -> np.ndarray:
        """The values of the empty cells, by (draw, cell)."""
        series, rows = self.problem.gaps.T
        values = np.empty((len(self.thetas), len(rows)))
        for draw, theta in zip(values, self.thetas if len(rows) else (), strict=False):
            draw[:] = self.filtered(theta).completed[rows, series]
        return read_only(values)
