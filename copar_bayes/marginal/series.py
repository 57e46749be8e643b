"""One series with the choices made for it: what its components and its default priors are learnt from."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from copar_bayes.data.regressors import Regressors, least_squares
from copar_bayes.data.support import Bounds
from copar_bayes.data.ties import Ties, describe_ties
from copar_bayes.marginal import STATES
from copar_bayes.marginal.transform import takes_difference, takes_log, transform_values


def needs_first_row(transform: str | None, states: tuple[str, ...]) -> bool:
    """Whether a series has no distribution until one row is known."""
    return takes_difference(transform) or any(STATES[state].needs_first_row for state in states)


@dataclass(frozen=True, eq=False)
class Series:
    label: str
    values: np.ndarray  # in the data's own units, with NaN in an empty cell
    transform: str | None
    states: tuple[str, ...]  # the names of those that move
    regressors: Regressors
    vary_scale: bool = False
    automatic: bool = False  # whether the model comes from `CoparModel.auto`
    others: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # the states of the series that it may read
    partners: Mapping[int, np.ndarray] = field(default_factory=dict)  # the levels of those that it wanders with
    shrunk: bool = False  # whether the default priors of its seasonal terms are as narrow as its data suggest
    positive: bool = False  # whether the margin has positive support, and so its parameters on the log scale
    counted: bool = False  # whether the margin is one of counts
    bounds: Bounds = Bounds()
    unused: tuple[int, ...] = ()  # the places of the model's regressors that its own `regressors` lack

    @functools.cached_property
    def censored(self) -> np.ndarray:
        """Whether each value lies on a bound."""
        return self.bounds.reached(self.values)

    @property
    def differenced(self) -> bool:
        return takes_difference(self.transform)

    @property
    def is_filtered(self) -> bool:
        return bool(self.transform or self.states)

    @functools.cached_property
    def levels(self) -> np.ndarray:
        """The values after any logarithm, and before any difference."""
        return np.log(self.values) if takes_log(self.transform) else self.values

    @functools.cached_property
    def modelled(self) -> np.ndarray:
        """The values after their transform. A difference is NaN in the first row, and after an empty cell."""
        return transform_values(self.levels, "diff") if self.differenced else self.levels

    @functools.cached_property
    def response(self) -> np.ndarray:
        """The values on which the regressors act linearly. For counts that is only a guide, to priors and starts."""
        if self.counted:
            return np.log(self.values + min(np.nanmean(self.values), 1.0) / 2)
        return np.log(self.modelled) if self.positive else self.modelled

    @functools.cached_property
    def slopes(self) -> np.ndarray:
        """Of the response on the regressors, by least squares."""
        return least_squares(self.response, self.regressors.matrix)

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """The known values of the response, less the regressors' effects."""
        return (self.response - self.regressors.matrix @ self.slopes)[np.isfinite(self.response)]

    @property
    def tied_values(self) -> np.ndarray:
        """The values to check for ties: the differences under a difference or a moving level, or else the series.

        A value on a bound is not a tie, and is NaN here.
        """
        values = self.modelled if self.is_filtered else self.response
        if needs_first_row(self.transform, self.states) and not self.counted:
            values = transform_values(self.levels, "diff")
        return np.where(self.censored, np.nan, values)

    @functools.cached_property
    def ties(self) -> Ties:
        return describe_ties(self.tied_values)
