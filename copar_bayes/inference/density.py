"""The log-likelihood and log posterior as functions of standardised coordinates, straight from the kernels."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from copar_bayes.inference.priors import Coordinate
from copar_bayes.inference.specification import FLAT
from copar_bayes.vine.links import apply_links, link_table, links, slope_columns
from copar_bayes.vine.structure import Vine

Target = Literal["ml", "map", "nuts"]


class Space:
    """Coordinates as arrays, and their standardised form w, in which every default prior is standard normal."""

    def __init__(self, coordinates: Sequence[Coordinate]) -> None:
        self.coordinates = tuple(coordinates)
        self.mean, self.sd, self.lower, self.upper = (
            np.array([getattr(one, part) for one in coordinates], dtype=float)
            for part in ("mean", "sd", "lower", "upper")
        )
        self.logged = np.flatnonzero([one.log for one in coordinates])
        self.default = np.array([one.prior is None for one in coordinates], dtype=float)
        custom: dict[Any, list[int]] = {}
        for place, one in enumerate(coordinates):
            if one.prior not in (None, FLAT):
                custom.setdefault(one.prior, []).append(place)
        self.custom = {prior: np.array(places) for prior, places in custom.items()}
        self.bounds = self.standardise(self.lower), self.standardise(self.upper)
        self.start = np.clip([one.start for one in coordinates], self.lower, self.upper)

    def __len__(self) -> int:
        return len(self.coordinates)

    def standardise(self, values: np.ndarray) -> np.ndarray:
        w = np.array(values, dtype=float)
        with np.errstate(divide="ignore"):
            w[..., self.logged] = np.log(w[..., self.logged])
        return (w - self.mean) / self.sd

    def restore(self, w: np.ndarray) -> np.ndarray:
        values = self.mean + self.sd * w
        values[..., self.logged] = np.exp(np.minimum(values[..., self.logged], 700.0))
        return np.minimum(np.maximum(values, self.lower), self.upper)  # rounding must not cross a bound

    def stretch(self, values: np.ndarray) -> np.ndarray:
        """The slope of each coordinate in its standardised form."""
        slopes = self.sd.copy()
        slopes[self.logged] *= values[self.logged]
        return slopes

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Coordinates drawn from the prior, one row each."""
        from scipy.stats import truncnorm

        values = self.restore(truncnorm.rvs(*self.bounds, size=(count, len(self)), random_state=rng))
        for place, one in enumerate(self.coordinates):
            if one.prior == FLAT:
                raise ValueError(f"{one.name} has a flat prior, which cannot be drawn from. Use a proper prior.")
            if one.prior is not None:
                values[:, place] = one.prior.draw(count, one.lower, one.upper, rng)
        return values


class Density:
    """A vine on data, with priors."""

    def __init__(self, vine: Vine, coordinates: Sequence[Coordinate], y: np.ndarray, regressors: np.ndarray) -> None:
        self.vine, self.space, self.y, self.regressors = vine, Space(coordinates), y, regressors
        self.links = links(vine, len(self.space))
        self._table = link_table(self.links)
        self._columns = slope_columns(self._table, len(self.space))
        self._log_sd = np.zeros(len(self.space))
        self._log_sd[self.space.logged] = self.space.sd[self.space.logged]

    @functools.cached_property
    def _likelihood(self) -> Any:
        return self.vine.likelihood(self.y, self.regressors)

    def theta(self, values: np.ndarray) -> np.ndarray:
        """The vine's parameters at coordinates, which lie along the last axis."""
        rows = np.array(values, dtype=float).reshape(int(np.prod(values.shape[:-1])), len(self.space))
        return np.array([apply_links(self._table, row)[0] for row in rows]).reshape(values.shape)

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        """The slopes of the vine's parameters (rows) in the coordinates (columns)."""
        matrix = np.zeros((len(values), len(values)))
        slopes = apply_links(self._table, np.array(values))[1]
        np.add.at(matrix, (np.arange(len(values))[:, None], self._columns), slopes)
        return matrix

    def __call__(self, w: np.ndarray, target: Target) -> tuple[float, np.ndarray]:
        """The value and gradient in w of the log-likelihood ("ml") or, up to a constant, the log posterior.

        For "map" that is a density of the coordinates, so a flat prior adds nothing; for "nuts" it is one of w.
        """
        space = self.space
        values = space.restore(w)
        theta, slopes = apply_links(self._table, values)
        total, d_theta = self._likelihood(theta)
        gradient = np.bincount(self._columns.ravel(), (slopes * d_theta[:, None]).ravel(), len(w))
        if target == "ml":
            return total, gradient * space.stretch(values)
        for prior, places in space.custom.items():
            term, slope = prior.logp(values[places])
            total += term
            gradient[places] += slope
        pull = space.default * w
        tilt = self._log_sd * ((target == "nuts") - space.default)  # from the logarithms' Jacobians
        return total + (tilt - 0.5 * pull) @ w, gradient * space.stretch(values) + tilt - pull
