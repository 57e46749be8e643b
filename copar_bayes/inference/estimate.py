"""What an estimator found, as arrays: posterior draws, or one point."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from copar_bayes._utils import limits
from copar_bayes.data.series import read_only
from copar_bayes.inference.optimise import covariance
from copar_bayes.inference.problem import Problem
from copar_bayes.vine.compiled import layout


@dataclass(frozen=True, eq=False)
class Estimate:
    """Coordinates by (chain, draw, coordinate). A point fit has one chain of one draw."""

    problem: Problem
    method: str
    values: np.ndarray
    stats: Mapping[str, np.ndarray] = field(default_factory=dict)  # the sampler's, by (chain, draw)
    failure: str | None = None  # why the optimiser may not have converged

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", read_only(self.values))

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, (self.problem, self.method, self.values, self.stats, self.failure)

    @property
    def draws(self) -> np.ndarray:
        """One row per draw, chain after chain."""
        return self.values.reshape(math.prod(self.values.shape[:2]), self.values.shape[2])

    @functools.cached_property
    def thetas(self) -> np.ndarray:
        """The vine's parameters, one row per draw."""
        return read_only(self.problem.density.theta(self.draws))

    def spaced(self, count: int) -> np.ndarray:
        """The numbers of at most `count` evenly spaced draws."""
        return np.unique(np.linspace(0, len(self.thetas) - 1, count).round().astype(int))

    @functools.cached_property
    def evaluate(self) -> Any:
        """The model on its data, as a function of one row of `thetas`."""
        return self.problem.vine.evaluator(self.problem.spec.data.values, self.problem.spec.regressors.matrix)

    @functools.cached_property
    def pointwise(self) -> np.ndarray:
        """The log density of each row given the earlier ones, by (chain, draw, time)."""
        limits.check_posterior_size(len(self.draws), len(self.problem.spec.data))
        terms = np.empty((len(self.thetas), len(self.problem.spec.data)))
        for row, theta in zip(terms, self.thetas, strict=True):
            row[:] = self.evaluate(theta).logp.sum(axis=1)
        terms.flags.writeable = False
        return terms.reshape(*self.values.shape[:2], -1)

    @property
    def loglik(self) -> float:
        """Of a point fit."""
        return float(self.pointwise[0, 0].sum())

    def criterion(self, name: str) -> float:
        """The "aic", "bic" or "hqc" of a point fit. The penalties count every cell as an observation."""
        cells = self.problem.spec.data.values.size
        penalty = {"aic": 2.0, "bic": math.log(cells), "hqc": 2 * math.log(math.log(cells))}[name]
        return penalty * self.problem.vine.size - 2 * self.loglik

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """Of the coordinates of a joint maximum, from the curvature there."""
        density, point = self.problem.density, self.draws[0]
        objective = functools.partial(density, target=self.method)  # type: ignore[arg-type]
        space, scale = density.space, 1 / math.sqrt(len(density.y))
        stretch = space.stretch(point)
        return covariance(objective, space.standardise(point), space.bounds, scale) * np.outer(stretch, stretch)

    def residuals(self) -> np.ndarray:
        """The one-step transforms as normal scores, at the posterior mean of the coordinates; NaN in empty cells."""
        theta = self.problem.density.theta(self.draws.mean(axis=0))
        return np.where(np.isnan(self.problem.spec.data.values), np.nan, self.evaluate(theta).residuals)

    @functools.cached_property
    def imputed(self) -> np.ndarray:
        """The values of the empty cells, by (draw, cell)."""
        vine, thetas, regressors = self.problem.vine, self.thetas, self.problem.spec.regressors.matrix
        values = np.empty((len(thetas), len(self.problem.gaps)))
        for cell, (j, t) in enumerate(self.problem.gaps.tolist()):
            margin, parameters = vine.margins[j], thetas[:, vine.slices["margin", j]].T
            plain = margin.quantile(thetas[:, vine.size + cell], *parameters, constants=margin.constants)[0]
            parts = (thetas[:, vine.slices[part, j]] for part in ("location", "scale"))
            location, log_scale = (part @ regressors[t, : part.shape[1]] for part in parts)
            values[:, cell] = layout.restore.py_func(plain, location, np.exp(log_scale), vine.regressions[j].pivot)
        return read_only(values)
