"""Making a request's open choices: its seasons, each series by itself, and then the links among them."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from copar_bayes.automatic.candidate import Scored
from copar_bayes.automatic.dependence import choose_movers
from copar_bayes.automatic.harmonics import choose_harmonics
from copar_bayes.automatic.links import Links, choose_links
from copar_bayes.automatic.series import STATE_BONUS, SeriesSearch
from copar_bayes.errors import collected_warnings
from copar_bayes.families.copulas import INDEPENDENCE
from copar_bayes.specification.checks import can_move, check_data, check_open
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import MOVING, Options
from copar_bayes.specification.request import Request, Search, Trial, either
from copar_bayes.vine.pairs import Pair

_VARYING_SCALE_PENALTY = 2.0  # for each series, added to AIC's penalty
_LEADS = 5.0  # the log-likelihood that a series' lagged links with others must add for it to be a leader or follower
_MOST_RECONSIDERED = 3


def _allows_varying_scale(spec: Request, searches: list[SeriesSearch]) -> bool:
    """Whether the data pass their checks, above all on the number of rows, with regressors in the scales too."""
    varied = _with_series(spec, searches, [search.best for search in searches])
    order = 0 if spec.leaves_open("order") else spec.order
    try:
        with collected_warnings():
            check_data(varied.replace(vary_scale=True, order=order))
    except ValueError:
        return False
    return True


def _vary_scale(spec: Request, searches: list[SeriesSearch]) -> list[Trial]:
    """Decide, for all series at once, whether the regressors move the scales too, and update the searches."""
    able = [search for search in searches if can_move(search.best.candidate.margin)]
    varied = [search.with_varying_scale() for search in able]
    gain = sum(new.score - old.best.score - _VARYING_SCALE_PENALTY for new, old in zip(varied, able, strict=True))
    if gain > 0 and not _allows_varying_scale(spec, searches):
        return []
    if gain > 0:
        for search, new in zip(able, varied, strict=True):
            search.best = new
    return either("vary_scale", "all", "False", "True", gain)


def _with_series(asked: Request, searches: list[SeriesSearch], fitted: list[Scored]) -> Specification:
    return Specification.of(
        asked,
        transforms=tuple(one.candidate.transform for one in fitted),
        dynamics=tuple(one.candidate.states for one in fitted),
        margins=tuple(search.margins for search in searches),
        vary_scale=any(one.candidate.vary_scale for one in fitted),
    )


def _links(
    asked: Request, searches: list[SeriesSearch], fitted: list[Scored], costs: Mapping[Pair, float] | None = None
) -> Links:
    spec = _with_series(asked, searches, fitted)
    scores = np.column_stack([one.scores for one in fitted])
    scores[np.isnan(spec.data.values)] = scores[: spec.skip] = np.nan
    return choose_links(spec, scores, asked.leaves_open("copulas"), costs or {})


def _in_leads(links: Links, role: str) -> list[int]:
    """The series that gain most as the "source" or the "target" of lagged links with other series."""
    gains: dict[int, float] = defaultdict(float)
    for pair, link in links.kept.items():
        if pair.lag > 0 and pair.target != pair.source:
            gains[getattr(pair, role)] += link.gain
    largest = sorted(gains, key=gains.__getitem__, reverse=True)[:_MOST_RECONSIDERED]
    return [series for series in largest if gains[series] >= _LEADS]


def _links_and_states(asked: Request, searches: list[SeriesSearch]) -> Links:
    """Choose the links, and fix any moving state whose removal improves the score of the margins and links together.

    When one series leads another, the leader's moving level can absorb the swings that predict the follower. The
    follower's moving scale can mistake the leader's effect for volatility, and then exaggerate it.
    """
    links = _links(asked, searches, [search.best for search in searches])
    for role, state, bonus in ("source", "level", 0.0), ("target", "scale", STATE_BONUS["scale"]):
        for own in [searches[j] for j in _in_leads(links, role)]:
            if (fixed := own.with_fixed(state)) is None:
                continue
            other = _links(asked, searches, [fixed if search is own else search.best for search in searches])
            gain = fixed.unlinked - own.best.unlinked + other.gain - links.gain - bonus
            own.trials = [trial for trial in own.trials if trial.choice != state]
            own.trials += either(state, own.label, "moving", "fixed", gain)
            if gain > 0:
                own.best = fixed
                links = other
    return links


def choose(asked: Options) -> Specification:
    """The model with every open choice made from its own rows. One with none open is returned as it is."""
    if isinstance(asked, Specification):
        return asked
    assert isinstance(asked, Request)
    check_open(asked)
    request, shared = choose_harmonics(asked) if asked.leaves_open("harmonics") else (asked, [])
    searches = [SeriesSearch(request, j) for j in range(len(asked.margins))]
    shared += _vary_scale(request, searches) if asked.leaves_open("vary_scale") else []
    links = _links_and_states(request, searches) if {"order", "copulas"} & set(asked.undecided) else None
    fitted = [search.best for search in searches]
    spec = _with_series(request, searches, fitted)
    if asked.leaves_open("dependence") or (links and asked.dependence == MOVING):
        moved = choose_movers(spec, functools.partial(_links, request, searches, fitted), links)
        spec = spec.replace(movers=moved.movers)
        shared += [trial for trial in moved.trials if trial.choice == "dependence" and links is None]
        links = links and moved
    if links is not None:
        copulas = {pair: (link.family,) for pair, link in links.kept.items()} | dict(asked.copulas)
        order = max((pair.lag for pair in copulas), default=0) if asked.leaves_open("order") else asked.order
        tau_sds = tuple((pair, link.tau_sd) for pair, link in links.kept.items() if pair.lag)
        spec = spec.replace(order=order, copulas=copulas, other_copulas=(INDEPENDENCE,), tau_sds=tau_sds)
        shared += links.trials
    trials = [trial for search in searches for trial in search.trials] + shared
    spec = spec.replace(search=Search(asked, tuple(trials)))
    check_data(spec)
    return spec
