"""Making a request's open choices: its seasons, each series by itself, and then the links among them."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from copar_bayes.automatic.corrections import choose_corrections, groups_of
from copar_bayes.automatic.dependence import choose_movers
from copar_bayes.automatic.harmonics import choose_harmonics
from copar_bayes.automatic.links import Links, choose_links, seasonal_lags
from copar_bayes.automatic.seasons import choose_seasons
from copar_bayes.automatic.series import STATE_BONUS, Choice, SeriesSearch
from copar_bayes.errors import collected_warnings
from copar_bayes.families.copulas import INDEPENDENCE
from copar_bayes.specification.checks import check_data, check_open, is_continuous_and_movable
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import AUTO, MOVING, Options
from copar_bayes.specification.parsing import with_searchable_order
from copar_bayes.specification.request import Request, Search, Trial, either
from copar_bayes.vine.pairs import Pair

Transforms = tuple[str | None, ...]

_VARYING_SCALE_PENALTY = 2.0  # for each series, added to AIC's penalty
_LEADS = 5.0  # the log-likelihood that a series' lagged links with others must add for it to be a leader or follower
_MOST_RECONSIDERED = 3


def _in_leads(links: Links, role: str) -> list[int]:
    """The series that gain most as the "source" or the "target" of lagged links with other series."""
    gains: dict[int, float] = defaultdict(float)
    for pair, link in links.kept.items():
        if pair.lag > 0 and pair.target != pair.source:
            gains[getattr(pair, role)] += link.gain
    largest = sorted(gains, key=gains.__getitem__, reverse=True)[:_MOST_RECONSIDERED]
    return [series for series in largest if gains[series] >= _LEADS]


class Chooser:
    """Makes the choices that a request's models share, and scores each series' transforms. `model` does the rest."""

    def __init__(self, asked: Request) -> None:
        check_open(asked)
        self._asked = request = asked
        self._trials: list[Trial] = []
        for choice, decide in ("seasons", choose_seasons), ("harmonics", choose_harmonics):
            if asked.leaves_open(choice):
                request, trials = decide(request)
                self._trials += trials
        if asked.leaves_open("seasons"):
            request = with_searchable_order(request.replace(undecided=tuple(set(asked.undecided) - {"seasons"})))
            check_open(request)
        self._searches = [SeriesSearch(request, j) for j in range(len(asked.margins))]
        self._trials += [trial for search in self._searches for trial in search.trials]
        request = request.replace(bounds=tuple((j, one.bounds) for j, one in enumerate(self._searches) if one.bounds))
        if asked.leaves_open("error_correction"):
            corrections, trials = choose_corrections(self._searches)
            request = request.replace(corrections=corrections)
            self._trials += trials
        self._request = request
        groups = groups_of(len(asked.margins), request.corrections)
        self.scores = [
            self._shared_scores(group) or own.scores for group, own in zip(groups, self._searches, strict=True)
        ]
        self.best: Transforms = tuple(max(scores, key=scores.__getitem__) for scores in self.scores)
        self._vary_scale = asked.leaves_open("vary_scale") and bool(request.regressors.names) and self._scale_varies()

    def _shared_scores(self, group: frozenset[int]) -> dict[str | None, float]:
        """Series that error correction joins take one transform if they can, or their gaps would have no meaning."""
        every = [self._searches[j].scores for j in sorted(group)]
        shared = [one for one in every[0] if all(one in scores for scores in every)]
        return {one: float(np.mean([scores[one] for scores in every])) for one in shared}

    def _choices(self, transforms: Transforms, vary_scale: bool) -> list[Choice]:
        found = []
        for j, (search, transform) in enumerate(zip(self._searches, transforms, strict=True)):
            choice = functools.partial(search.choice, transform, bool(self._request.partners(j)))
            found.append(choice(vary_scale and is_continuous_and_movable(choice(False).fitted.candidate.margin)))
        return found

    def _scale_varies(self) -> bool:
        """Whether the regressors move the scales too, which holds for all series or none."""
        plain, varied = (self._choices(self.best, vary) for vary in (False, True))
        changed = [(new.fitted, old.fitted) for new, old in zip(varied, plain, strict=True) if new is not old]
        gain = sum(new.score - old.score - _VARYING_SCALE_PENALTY for new, old in changed)
        order = 0 if self._request.leaves_open("order") else self._request.order
        try:
            with collected_warnings():
                check_data(self._specification(varied).replace(order=order))
        except ValueError:  # above all, there may be too few rows
            return False
        self._trials += either("vary_scale", "all", "False", "True", gain)
        return gain > 0

    def _specification(self, choices: Sequence[Choice]) -> Specification:
        fits = [one.fitted for one in choices]
        return Specification.of(
            self._request,
            transforms=tuple(one.candidate.transform for one in fits),
            dynamics=tuple(one.candidate.states for one in fits),
            margins=tuple(search.margins(one) for search, one in zip(self._searches, fits, strict=True)),
            vary_scale=any(one.candidate.vary_scale for one in fits),
            shrunk=self._request.automatic,
        )

    def _links(self, choices: Sequence[Choice], costs: Mapping[Pair, float] | None = None) -> Links:
        spec, request = self._specification(choices), self._request
        scores = np.full(spec.data.values.shape, np.nan)
        for column, search, one in zip(scores.T, self._searches, choices, strict=True):
            column[search.span][spec.skip :] = one.fitted.scores[spec.skip :]
        scores[np.isnan(spec.data.values)] = np.nan
        further = seasonal_lags(spec) if request.leaves_open("order") else []
        return choose_links(spec, scores, request.leaves_open("copulas"), costs or {}, further)

    def _links_and_states(self, choices: list[Choice]) -> Links:
        """Choose the links, and fix any state of `choices` whose removal improves the margins and links together.

        When one series leads another, the leader's moving level can absorb the swings that predict the follower. The
        follower's moving scale can mistake the leader's effect for volatility, and then exaggerate it.
        """
        links = self._links(choices)
        for role, state, bonus in ("source", "level", 0.0), ("target", "scale", STATE_BONUS):
            for j in _in_leads(links, role):
                own, search = choices[j], self._searches[j]
                if (fixed := search.with_fixed(own.fitted, state, bool(self._request.partners(j)))) is None:
                    continue
                other = self._links([*choices[:j], Choice(fixed), *choices[j + 1 :]])
                gain = fixed.unlinked - own.fitted.unlinked + other.gain - links.gain - bonus
                choices[j] = own.against(fixed, gain, state, search.label, "moving", "fixed")
                links = other if gain > 0 else links
        return links

    def model(self, transforms: Transforms) -> Specification:
        """The model with these transforms, and with every other choice made to suit them."""
        asked, shared = self._asked, list(self._trials)
        choices = self._choices(transforms, self._vary_scale)
        links = self._links_and_states(choices) if {"order", "copulas"} & set(asked.undecided) else None
        spec = self._specification(choices)
        if asked.leaves_open("dependence") or (links and asked.dependence == MOVING):
            moved = choose_movers(spec, functools.partial(self._links, choices), links)
            spec = spec.replace(movers=moved.movers)
            shared += [trial for trial in moved.trials if trial.choice == "dependence" and links is None]
            links = links and moved
        if links is not None:
            copulas = {pair: (link.family,) for pair, link in links.kept.items()} | dict(asked.copulas)
            order = max((pair.lag for pair in copulas), default=0) if asked.leaves_open("order") else asked.order
            tau_sds = tuple((pair, link.tau_sd) for pair, link in links.kept.items() if pair.lag)
            spec = spec.replace(order=order, copulas=copulas, other_copulas=(INDEPENDENCE,), tau_sds=tau_sds)
            shared += links.trials
        trials = []
        for j, (label, scores, choice) in enumerate(zip(spec.data.labels, self.scores, choices, strict=True)):
            tried = scores.items() if asked.transforms[j] == AUTO else ()
            losses = {one or "none": scores[transforms[j]] - score for one, score in tried}
            trials += [*(Trial("transform", label, name, loss) for name, loss in losses.items()), *choice.trials]
        spec = spec.replace(search=Search(asked, (*trials, *shared)))
        check_data(spec)
        return spec


def choose(asked: Options) -> Specification:
    """The model with every open choice made from its own rows. One with none open is returned as it is."""
    if isinstance(asked, Specification):
        return asked
    assert isinstance(asked, Request)
    chooser = Chooser(asked)
    return chooser.model(chooser.best)
