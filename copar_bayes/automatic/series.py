"""The transform, moving states and margin of one series.

Candidates are scored by AIC, as a log-likelihood less one for each parameter.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from copar_bayes.automatic.candidate import Candidate, Scored, alone, fit
from copar_bayes.automatic.harmonics import FEWEST_CYCLES
from copar_bayes.automatic.support import for_point_mass, found_bounds, may_be_count, may_reach_zero
from copar_bayes.data.checks import rows_needed
from copar_bayes.data.gaps import known_span
from copar_bayes.data.regressors import less_regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.data.support import Bounds
from copar_bayes.data.ties import describe_ties
from copar_bayes.families.margins import AUTO_MARGINS, COUNT_MARGINS, EMPIRICAL
from copar_bayes.marginal import STATES
from copar_bayes.marginal.series import needs_first_row
from copar_bayes.marginal.transform import TRANSFORMS, takes_difference, takes_log, transform_values
from copar_bayes.specification.checks import COUNT_STATES, can_move, further_parameters, is_continuous_and_movable
from copar_bayes.specification.options import AUTO
from copar_bayes.specification.request import Request, Trial, either

# Letting a constant state move harms a forecast little, whereas fixing one that moves harms it much.
STATE_BONUS = 3.0
_SKEW_PENALTY = 3.0
_STANDARD_ERRORS = 2.0  # by which a continuous margin must beat one of counts
_FLEETING = 0.5  # the decay above which a level's bonus becomes a penalty
_PERSISTENT = 0.6  # the lag-1 autocorrelation above which the level must move


def _persistence(one: Request, transform: str | None) -> float:
    """The lag-1 autocorrelation of a transformed series less its regressors."""
    rest = less_regressors(transform_values(one.data.values[:, 0], transform), one.regressors.matrix)[1:]
    return float(np.corrcoef(rest[1:], rest[:-1])[0, 1])


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))


def _error_of_sum(terms: np.ndarray) -> float:
    """The standard error of a sum over rows that depend on their neighbours, from moving sums of root n of them."""
    window = round(math.sqrt(len(terms)))
    return float(np.convolve(terms, np.ones(window), "valid").std() * math.sqrt(len(terms) / window))


class Choice(NamedTuple):
    """A series' model, and the trials that led to it from its transform."""

    fitted: Scored
    trials: tuple[Trial, ...] = ()

    def against(self, other: Scored, gain: float, choice: str, subject: str, *names: str) -> Choice:
        """The better of this and another, which scores `gain` more. Both are recorded under their `names`."""
        earlier = (one for one in self.trials if one.choice != choice)
        trials = either(choice, subject, names[0], names[1], gain)
        return Choice(other if gain > 0 else self.fitted, (*earlier, *trials))


class SeriesSearch:
    """Each transform of a series is scored with every state moving. `choice` then decides the rest, for one of them."""

    def __init__(self, spec: Request, series: int) -> None:
        self.one = alone(spec, series)
        self.values, self.span = self.one.data.values[:, 0], known_span(spec.data.values[:, series])
        self.label = spec.data.labels[series]
        self._open_states = spec.dynamics[series] == AUTO
        self._garch = spec.garch
        self._corrected = bool(spec.partners(series))
        transform, states, margins = spec.transforms[series], spec.dynamics[series], spec.margins[series]
        self._open_margin = spec.leaves_open("margins") and margins == AUTO_MARGINS
        further = further_parameters(len(self.one.regressors.names), spec.vary_scale, spec.garch)
        # Empty cells can leave too few changes for a difference.
        can_difference = np.isfinite(np.diff(spec.data.values[:, series])).sum() >= rows_needed(1, 0, further)
        usable = [one for one in (None, *TRANSFORMS) if can_difference or not takes_difference(one)]
        open_bounds = spec.automatic and series not in dict(spec.bounds)
        self.bounds = found_bounds(self.values) if open_bounds else spec.bounds_of(series)
        self._margins, self._linked = margins, spec.order > 0
        self.trials: list[Trial] = []
        free = self._open_margin and not self._corrected
        countable = free and transform in (None, AUTO) and (self._open_states or set(states) <= set(COUNT_STATES))
        countable = countable and may_be_count(self.values)
        allowed = [
            one for one in for_point_mass(self.values, self.bounds) if transform in (one, AUTO) and one in usable
        ]
        if countable and describe_ties(self.values).few_levels:
            self._margins = COUNT_MARGINS
        elif allowed and free and (self._open_states or not states):
            transform, self._margins, self._open_margin, countable = allowed[0], (EMPIRICAL,), False, False
        if self._margins == (EMPIRICAL,) and not takes_difference(transform):  # that margin keeps to its own ends
            self.bounds = spec.bounds_of(series)
        self.one = self.one.replace(bounds=((0, self.bounds),))
        self._fits = self._first_fits(self._transforms(usable) if transform == AUTO else [transform])
        if countable and not self._counted:
            self._try_counts()
        self.scores = {one: fitted.score for one, fitted in self._fits.items()}
        self.choice = functools.cache(self._choice)

    @property
    def _counted(self) -> bool:
        return self._margins[0] in COUNT_MARGINS

    def _first_fits(self, transforms: list[str | None]) -> dict[str | None, Scored]:
        margin = next((name for name in ("student_t", "negative_binomial") if name in self._margins), self._margins[0])
        return {
            one: fit(self.one, Candidate(one, self._states(one), margin, self.one.vary_scale, self._linked))
            for one in transforms
        }

    def _try_counts(self) -> None:
        """Take a margin of counts, unless Vuong's test finds that a continuous one gives the values more probability.

        So the few rows of one outbreak do not decide that a series is no longer a count.

        The density at a whole number is about the probability of rounding to it. For a value on a bound that holds
        once the bound is moved in by a half.
        """
        margins, rival = self._margins, max(self._fits.values(), key=lambda one: one.score)
        if self.bounds.reached(self.values).any():
            inner, data = Bounds(self.bounds.lower + 0.5, self.bounds.upper - 0.5), self.one.data
            rounded = SeriesData(np.clip(data.values, *inner), data.columns, data.index)
            rival = fit(self.one.replace(data=rounded, bounds=((0, inner),)), rival.candidate, rival)
        self._margins = COUNT_MARGINS
        counts = self._first_fits([None])
        gain = counts[None].score - rival.score + _STANDARD_ERRORS * _error_of_sum(counts[None].terms - rival.terms)
        self.trials += either("counts", self.label, "no", "yes", gain)
        self._margins, self._fits = (COUNT_MARGINS, counts) if gain > 0 else (margins, self._fits)

    @property
    def can_be_corrected(self) -> bool:
        """Whether every model that may be chosen for it could have error correction."""
        candidates = [one.candidate for one in self._fits.values()]
        return all(map(is_continuous_and_movable, self._margins)) and all(
            needs_first_row(*one[:2]) for one in candidates
        )

    def margins(self, fitted: Scored) -> tuple:
        """The candidate margins of a model that has this fit."""
        return (fitted.candidate.margin,) if self._open_margin else self._margins

    def _states(self, transform: str | None) -> tuple[str, ...]:
        """The states that were asked for, or else all that could move."""
        if not all(map(can_move, self._margins)):
            return ()
        if not self._open_states:
            return self.one.dynamics[0]
        seasonal = any(len(self.values) >= FEWEST_CYCLES * period for period in self.one.regressors.periods)
        can = {
            "season": seasonal,
            "scale": not self._garch,
            "mean": not takes_difference(transform),
            "seasonal_scale": seasonal and not self._garch,
        }
        return tuple(state for state in (COUNT_STATES if self._counted else STATES) if can.get(state, True))

    def _transforms(self, usable: list[str | None]) -> list[str | None]:
        if not all(map(is_continuous_and_movable, self._margins)):
            return [None]  # such a margin describes the values as they are
        usable = [one for one in usable if not (takes_log(one) and may_reach_zero(self.values, self.bounds))]
        # A series that shows no persistence does not wander, however well its differences fit a few rows.
        chance = 2 / math.sqrt(len(self.values) - len(self.one.regressors.names))
        if not (self._corrected or max(_persistence(self.one, one) for one in {None, "log"} & {*usable}) > chance):
            return [one for one in usable if not takes_difference(one)]
        return [one for one in usable if not self._corrected or needs_first_row(one, self._states(one))]

    def _choice(self, transform: str | None, corrected: bool, vary_scale: bool) -> Choice:
        """Decide each state in turn, and then the margin. A series that is `corrected` must be free to wander."""
        if vary_scale:
            plain = self.choice(transform, corrected, False)
            return plain._replace(fitted=fit(self.one, plain.fitted.candidate._replace(vary_scale=True), plain.fitted))
        best = Choice(self._fits[transform])
        # A moving season is always kept: it helps forecasts even where it lowers the likelihood.
        for state in "seasonal_scale", "scale", "level":
            if (fixed := self.with_fixed(best.fitted, state, corrected)) is not None:
                gain = fixed.score - best.fitted.score - self._bonus(best.fitted, state)
                best = best.against(fixed, gain, state, self.label, "moving", "fixed")
        scores = best.fitted.scores[1:]
        if self._open_margin and self._counted:
            poisson = fit(self.one, best.fitted.candidate._replace(margin="poisson"), best.fitted)
            gain = poisson.score - best.fitted.score
            return best.against(poisson, gain, "margin", self.label, "negative_binomial", "poisson")
        # A skewed margin is slow to fit, so it is tried only if the normal scores lean to one side.
        if self._open_margin and len(scores) * _skewness(scores) ** 2 / 6 > _SKEW_PENALTY:
            skewed = fit(self.one, best.fitted.candidate._replace(margin="skew_t"), best.fitted)
            gain = skewed.score - best.fitted.score - _SKEW_PENALTY
            best = best.against(skewed, gain, "margin", self.label, "student_t", "skew_t")
        return best

    def _bonus(self, fitted: Scored, state: str) -> float:
        """A level that is gone in a row or two repeats the work of the lags, and its posterior is hard to sample."""
        fleeting = state == "level" and fitted.values[f"level_decay[{self.label}]"] > _FLEETING
        return -STATE_BONUS if fleeting else STATE_BONUS

    def with_fixed(self, fitted: Scored, state: str, corrected: bool) -> Scored | None:
        """A candidate refitted without this moving state. None if it lacks the state or must keep it."""
        candidate = fitted.candidate
        if not (self._open_states and state in candidate.states):
            return None
        states = [other for other in candidate.states if other != state]
        if state == "level":
            # In a persistent series, a moving scale would take the swings for errors.
            if _persistence(self.one, candidate.transform) > _PERSISTENT:
                return None
            states = [other for other in states if other != "mean"]
        if not needs_first_row(candidate.transform, tuple(states)):
            if corrected:
                return None
            states = [other for other in states if other != "outliers" or "season" in states]
        return fit(self.one, candidate._replace(states=tuple(states)), fitted)
