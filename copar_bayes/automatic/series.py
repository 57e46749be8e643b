"""The transform, moving states and margin of one series.

Candidates are scored by AIC, as a log-likelihood less one for each parameter. The bonuses and penalties below are added
to that score where the one-step likelihood is a poor guide to forecasts several steps ahead.
"""

from __future__ import annotations

import math

import numpy as np

from copar_bayes.automatic.candidate import Candidate, Scored, alone, fit
from copar_bayes.data.checks import rows_needed
from copar_bayes.data.regressors import less_regressors
from copar_bayes.data.ties import describe_ties
from copar_bayes.families.margins import AUTO_MARGINS, EMPIRICAL
from copar_bayes.marginal import season
from copar_bayes.marginal.transform import TRANSFORMS, takes_difference, takes_log, transform_values
from copar_bayes.specification.checks import can_move, further_parameters, is_positive
from copar_bayes.specification.options import AUTO
from copar_bayes.specification.request import Request, Trial

_LOG_BONUS = 3.0  # a logarithm keeps forecasts positive, and their spread proportional to the level
_LOG_PENALTY = 10.0  # replaces that bonus if the logarithm skews the series to the left
_DIFFERENCE_BONUS = 3.0  # on a random walk, a mean-reverting level gains about this much by chance
# Added if the series drifts. A level that slowly reverts to a distant mean fits a drift, but its forecasts level off.
_DRIFT_BONUS = 6.0
_GROWTH_BONUS = 4.0  # added to that for a log difference, since positive series mostly grow by a percentage
# Letting a constant state move harms a forecast little, whereas fixing one that moves harms it much.
STATE_BONUS = {"level": 2.0, "season": 3.0, "scale": 3.5}
_SKEW_PENALTY = 3.0

_DRIFT_T = 1.3  # a t-test at the 20% level, since missing a real trend does more harm than fitting a false one
_FLEETING = 0.5  # the decay above which a level's bonus becomes a penalty
_PERSISTENT = 0.6  # the lag-1 autocorrelation above which the level must move
_FEWEST_SPELLS = 5  # separate visits to a floor, ceiling or peg that make it a point mass
_MOSTLY_UNCHANGED = 0.6  # the share of unchanged rows above which the changes are modelled


def _returns_to_a_point(values: np.ndarray) -> bool:
    """Whether a series keeps coming back to a floor, a ceiling or a peg, as rain and small counts do to zero."""
    ties = describe_ties(values)
    if ties.pile is not None:
        point = ties.levels[ties.pile]
    elif ties.few_levels and ties.levels[0] == 0:
        point = 0.0
    elif ties.dominant and ties.mass_share:
        point = ties.value
    else:
        return False
    on_it = np.isclose(values, point, rtol=1e-9, atol=0)
    return bool(np.count_nonzero(on_it[1:] & ~on_it[:-1]) >= _FEWEST_SPELLS)


def _for_point_mass(values: np.ndarray) -> tuple[str | None, ...]:
    """The transforms under which a series has a point mass, the best first. It then needs the empirical margin."""
    if _returns_to_a_point(values):
        return (None,)
    ties = describe_ties(values)
    if ties.unchanged > _MOSTLY_UNCHANGED and not ties.few_levels:
        return ("log_diff", "diff") if values.min() > 0 else ("diff",)
    return ()


def _remainder(one: Request, transform: str | None) -> np.ndarray:
    values = transform_values(one.data.values[:, 0], transform)
    return less_regressors(values, one.regressors.matrix)[1:]


def _drifts(changes: np.ndarray) -> bool:
    """Whether the mean change differs from zero, by a t-test on block means, which allows for autocorrelation."""
    means = np.array([block.mean() for block in np.array_split(changes, max(round(len(changes) ** (1 / 2)), 3))])
    return bool(abs(means.mean()) > _DRIFT_T * means.std(ddof=1) / math.sqrt(len(means)))


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))


def _log_bonus(values: np.ndarray) -> float:
    """The bonus for a logarithm, or a penalty if the logarithms are skewed to the left.

    A symmetric margin fitted to those would give the forecasts a long upper tail that the data lack.
    """
    lopsided = _skewness(np.log(values)) < -abs(_skewness(values)) - 0.5
    return -_LOG_PENALTY if lopsided else _LOG_BONUS


class SeriesSearch:
    """A greedy search for one series: the transform with every state moving, then each state, then the margin."""

    def __init__(self, spec: Request, series: int) -> None:
        self.one = alone(spec, series)
        self.label = spec.data.labels[series]
        self.trials: list[Trial] = []
        self._open_states = spec.dynamics[series] == AUTO
        transform = spec.transforms[series]
        states = self._possible_states(spec) if self._open_states else spec.dynamics[series]
        margins = spec.margins[series]
        open_margin = spec.leaves_open("margins") and margins == AUTO_MARGINS
        further = further_parameters(len(spec.regressors.names), spec.vary_scale, spec.garch)
        # Empty cells can leave too few changes for a difference.
        can_difference = np.isfinite(np.diff(spec.data.values[:, series])).sum() >= rows_needed(1, 0, further)
        self._usable = [one for one in (None, *TRANSFORMS) if can_difference or not takes_difference(one)]
        showing = _for_point_mass(self.one.data.values[:, 0])
        allowed = [one for one in showing if transform in (one, AUTO) and one in self._usable]
        if allowed and open_margin and (self._open_states or not states):
            transform = allowed[0]
            margins = (EMPIRICAL,)
            open_margin = False
        if not all(map(can_move, margins)):
            states = ()
        self.margins = margins
        first = Candidate(
            None, states, "student_t" if "student_t" in margins else margins[0], spec.vary_scale, spec.order > 0
        )
        transformed = {
            name or "none": (fit(self.one, first._replace(transform=name)), self._transform_bonus(name))
            for name in (self._possible_transforms() if transform == AUTO else [transform])
        }
        self.best = self._pick("transform", transformed)
        for state in reversed(states if self._open_states else ()):
            if (fixed := self.with_fixed(state)) is not None:
                self.best = self._pick(state, {"moving": (self.best, self._bonus(state)), "fixed": (fixed, 0.0)})
        if open_margin:
            self._try_skewness()
            self.margins = (self.best.candidate.margin,)

    def _possible_states(self, spec: Request) -> tuple[str, ...]:
        possible = {"level": True, "season": season.cycle(spec.regressors) is not None, "scale": not spec.garch}
        return tuple(state for state, can in possible.items() if can)

    def _possible_transforms(self) -> list[str | None]:
        if any(margin == EMPIRICAL or is_positive(margin) or not isinstance(margin, str) for margin in self.margins):
            return [None]  # such a margin describes the values as they are
        positive = (self.one.data.values > 0).all()
        return [transform for transform in self._usable if positive or not takes_log(transform)]

    def _pick(self, choice: str, options: dict[str, tuple[Scored, float]]) -> Scored:
        """The best of some fits, each given by name with its bonus. If there are several, the trial is recorded."""
        scores = {name: fitted.score + bonus for name, (fitted, bonus) in options.items()}
        best = max(scores, key=scores.__getitem__)
        if len(options) > 1:
            self.trials += [Trial(choice, self.label, name, scores[best] - score) for name, score in scores.items()]
        return options[best][0]

    def _transform_bonus(self, transform: str | None) -> float:
        bonus = _log_bonus(self.one.data.values[:, 0]) if takes_log(transform) else 0.0
        if takes_difference(transform):
            bonus += _DIFFERENCE_BONUS
            if _drifts(_remainder(self.one, transform)):
                bonus += _DRIFT_BONUS + _GROWTH_BONUS * takes_log(transform)
        return bonus

    def _bonus(self, state: str) -> float:
        """A level that is gone in a row or two repeats the work of the lags, and its posterior is hard to sample."""
        fleeting = state == "level" and self.best.values[f"level_decay[{self.label}]"] > _FLEETING
        return -STATE_BONUS[state] if fleeting else STATE_BONUS[state]

    def _can_fix_level(self) -> bool:
        """Whether the level may be fixed. In a persistent series, a moving scale would take its swings for errors."""
        rest = _remainder(self.one, self.best.candidate.transform)
        return bool(np.corrcoef(rest[1:], rest[:-1])[0, 1] <= _PERSISTENT)

    def with_fixed(self, state: str) -> Scored | None:
        """The best candidate refitted without this moving state. None if it lacks the state or must keep it."""
        candidate = self.best.candidate
        if not (self._open_states and state in candidate.states) or (state == "level" and not self._can_fix_level()):
            return None
        states = tuple(other for other in candidate.states if other != state)
        return fit(self.one, candidate._replace(states=states), self.best)

    def _try_skewness(self) -> None:
        """A skewed margin is slow to fit, so it is tried only if the normal scores lean to one side."""
        scores = self.best.scores[1:]
        if len(scores) * _skewness(scores) ** 2 / 6 > _SKEW_PENALTY:
            skewed = fit(self.one, self.best.candidate._replace(margin="skew_t"), self.best)
            self.best = self._pick("margin", {"student_t": (self.best, 0.0), "skew_t": (skewed, -_SKEW_PENALTY)})

    def with_varying_scale(self) -> Scored:
        """The best candidate with the regressors in its scale too."""
        return fit(self.one, self.best.candidate._replace(vary_scale=True), self.best)
