"""The `Predictive` of a weighted mixture of models, whose columns may stand in different orders."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from copar_bayes import errors
from copar_bayes.data.series import SeriesData
from copar_bayes.forecasting.cells import CellForecast, cell_forecasts, summarised
from copar_bayes.forecasting.history import check_support
from copar_bayes.forecasting.origin import Drawn, Origin
from copar_bayes.forecasting.scenarios import Scenario, normalise, resample
from copar_bayes.forecasting.scores import log_score
from copar_bayes.process.process import Process

_OUTSIDE = "A series has fallen to zero or below, passed a bound or ceased to be a count"
_EVIDENCE_DRAWS = 1000
_EVIDENCE_PATHS = 8000


@dataclass(frozen=True, eq=False)
class Mixture:
    columns: tuple[Hashable, ...]
    members: Sequence[Origin]
    weights: np.ndarray  # all above zero

    def _for(self, member: Origin, values: np.ndarray) -> np.ndarray:
        return values[..., [self.columns.index(name) for name in member.columns]]

    def admitting(self, values: np.ndarray) -> np.ndarray:
        """Whether each member's series can take these values, by (row, series). A logarithm may rule some out."""
        return np.array([_admits(one, self._for(one, values)) for one in self.members])

    def extend(self, rows: np.ndarray) -> Mixture:
        """The members that cannot take the rows are left out."""
        able = self.admitting(rows)
        if not able.any():
            raise ValueError(f"{_OUTSIDE}, which no member allows. Refit more often.")
        weights = self.weights
        if not able.all():
            errors.warn(
                f"{_OUTSIDE}, so members with a weight of {weights[~able].sum():.2g} are left out until the next "
                "refit.",
                errors.DataWarning,
            )
            weights = weights[able] / weights[able].sum()
        members = [one.extend(self._for(one, rows)) for one in itertools.compress(self.members, able)]
        return replace(self, members=members, weights=weights)

    def given(
        self,
        pins: np.ndarray,
        count: int,
        rng: np.random.Generator,
        progress: Callable[[int], None] = lambda _: None,
        *,
        intervene: bool = False,
    ) -> Drawn:
        """As for `Origin`. Without `intervene`, each member's weight is multiplied by the density of the pins."""
        weights = self.weights
        if not (intervene or np.isnan(pins).all()):
            densities = [_log_density(one.spaced(_EVIDENCE_DRAWS), self._for(one, pins), rng) for one in self.members]
            weights = normalise(np.log(weights) + densities)
        chosen = resample(weights, count, rng)
        values, recent = np.empty((count, *pins.shape)), np.empty((count, 0, len(self.columns)))
        shares = 0.0  # the sum of share^2 / ESS, which is the reciprocal of the mixture's ESS
        for k, paths in zip(*np.unique(chosen, return_counts=True), strict=True):
            member = self.members[k]
            own = member.given(self._for(member, pins), paths, rng, progress, intervene=intervene)
            order, rows = [member.columns.index(name) for name in self.columns], own.recent.shape[1]
            recent = np.pad(recent, [(0, 0), (max(rows - recent.shape[1], 0), 0), (0, 0)], constant_values=np.nan)
            values[chosen == k] = own.values[..., order]
            recent[chosen == k, recent.shape[1] - rows :] = own.recent[..., order]
            shares += (paths / count) ** 2 / own.effective
        return Drawn(values, min(round(1 / shares, 6), float(count)), recent)

    def simulate(self, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.given(np.full((steps, len(self.columns)), np.nan), count, rng)[0]

    def score(self, actual: np.ndarray, count: int, prob: float, rng: np.random.Generator) -> np.ndarray:
        if any(one.columns != self.columns for one in self.members):
            raise ValueError("A forecast given the earlier series needs every model's columns in the same order.")
        each = zip(*(cell_forecasts(one.spaced(count), actual, count, rng) for one in self.members), strict=True)
        return summarised(([*map(self._pooled, zip(*cell, strict=True))] for cell in each), actual, prob)

    def _pooled(self, own: Sequence[CellForecast]) -> CellForecast:
        log_weights = np.log(self.weights) + [one.log_evidence for one in own]
        total = logsumexp(log_weights)
        if not np.isfinite(total):
            return own[0]
        kept = [(one, share) for one, share in zip(own, log_weights - total, strict=True) if share > -np.inf]
        weights = [np.exp(share) * one.path_weights for one, share in kept]
        density = logsumexp([share + one.log_score for one, share in kept])
        return CellForecast(np.concatenate([one.values for one, _ in kept]), np.concatenate(weights), density, total)


def _admits(member: Origin, values: np.ndarray) -> bool:
    assert isinstance(member.model, Process)
    try:
        check_support(SeriesData(values, member.columns, pd.RangeIndex(len(values))), member.model)
    except ValueError:
        return False
    return True


def _log_density(start: Origin, pins: np.ndarray, rng: np.random.Generator) -> float:
    """The log predictive density of the pinned values, by importance sampling."""

    start = start.settled(rng)

    def of(cells: np.ndarray) -> float:
        if np.isnan(cells).all():
            return 0.0
        scenario = Scenario(start, cells)
        try:
            proposal = scenario.adapt(rng)
        except ValueError:  # no path gives the pins any density
            return -np.inf
        log_weights = scenario.candidates(proposal, _EVIDENCE_PATHS, rng).log_weights
        return log_score(np.where(np.isnan(log_weights), -np.inf, log_weights))

    return of(np.vstack([start.lead, pins])) - of(start.lead)
