"""Making a specification's open choices: each series by itself, and then the links among them."""

from __future__ import annotations

import numpy as np

from copar_bayes.automatic.links import choose_links
from copar_bayes.automatic.series import SeriesSearch
from copar_bayes.families.copulas import INDEPENDENCE
from copar_bayes.specification.checks import can_move, check_data, check_open
from copar_bayes.specification.specification import Specification, Trial

_AGAINST_VARYING_SCALE = 2.0


def _vary_scale(searches: list[SeriesSearch]) -> tuple[bool, list[Trial]]:
    """Whether the regressors move the scales too, which is one choice for all series. The searches take it on."""
    able = [search for search in searches if can_move(search.best.candidate.margin)]
    varied = [search.with_varying_scale() for search in able]
    gain = sum(new.score - old.best.score - _AGAINST_VARYING_SCALE for new, old in zip(varied, able, strict=True))
    for search, new in zip(able, varied if gain > 0 else (), strict=False):
        search.best = new
    trials = [Trial("vary_scale", "all", "True", max(-gain, 0.0)), Trial("vary_scale", "all", "False", max(gain, 0.0))]
    return gain > 0, trials


def choose(asked: Specification) -> Specification:
    """The model with every open choice made from its own rows. One with none open is returned as it is."""
    if not asked.is_open:
        return asked
    check_open(asked)
    searches = [SeriesSearch(asked, j) for j in range(len(asked.margins))]
    trials = [trial for search in searches for trial in search.trials]
    spec = asked.replace(
        transforms=tuple(search.best.candidate.transform for search in searches),
        dynamics=tuple(search.best.candidate.states for search in searches),
        margins=tuple(search.margins for search in searches),
    )
    if "vary_scale" in asked.undecided:
        vary_scale, tried = _vary_scale(searches)
        spec = spec.replace(vary_scale=vary_scale)
        trials += tried
    if {"order", "copulas"} & set(asked.undecided):
        scores = np.column_stack([search.best.scores for search in searches])
        scores[np.isnan(spec.data.values)] = scores[: spec.skip] = np.nan
        links = choose_links(spec, scores)
        copulas = {pair: (name,) for pair, name in links.families.items()} | dict(asked.copulas)
        order = max((pair.lag for pair in copulas), default=0) if "order" in asked.undecided else asked.order
        spec = spec.replace(order=order, copulas=copulas, other_copulas=(INDEPENDENCE,))
        trials += links.trials
    spec = spec.replace(undecided=(), asked=asked, trials=tuple(trials))
    check_data(spec)
    return spec
