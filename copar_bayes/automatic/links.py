"""Which pairs become links, and of which family. A link is a pair whose copula is not independence.

A link is kept if the log-likelihood that it adds exceeds its penalty, which is in the same units. All other pairs are
independent, so a long lag needs no links at the lags before it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from copar_bayes._kernels.special import normal
from copar_bayes._utils import limits
from copar_bayes.families.copulas import AUTO_COPULAS, COPULAS, INDEPENDENCE
from copar_bayes.inference.pair_fits import Piece, fit_copula, fit_moving
from copar_bayes.specification import priors
from copar_bayes.specification.checks import rows_allow
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import FIXED, MOVING
from copar_bayes.specification.request import Trial, either
from copar_bayes.vine.pairs import Pair, pairs, walk

WEAK_TAU = 0.05  # the standard deviation of tau's prior for a link across time, unless the evidence is strong
_STRONG = 8.0  # the gain in log-likelihood (a z-score of 4) above which that prior widens towards the estimate
_STUDENT_PENALTY = 2.0  # added to the link's own penalty
_ASYMMETRY_PENALTY = 8.0  # added for any other family but the Gaussian, since one of so many often wins by chance
# A slight asymmetry often comes from a misfitted margin, and a joint fit would then make the margin worse.
_ASYMMETRY_PENALTY_PER_ROW = 0.02
# Below this correlation the Student-t copula needs as much evidence. It would then join an extreme to the opposite
# extreme too, so that a scenario's forecast has two humps.
_WEAK = 0.3
_ROWS_FOR_TAILS = 250  # with fewer, two or three rows would decide for that copula, so only a strong link may have it
_STRONG_LEAD = 0.5  # the correlation with another series' past above which the Student-t copula is not tried
_TIED = 0.1  # the share of rows on one value above which a series gets only Gaussian links
_FEWEST_ROWS = 10


class Link(NamedTuple):
    family: str
    gain: float  # what it adds to the log-likelihood, less its penalty
    tau_sd: float
    moves: bool = False


class Links(NamedTuple):
    kept: dict[Pair, Link]
    trials: list[Trial]

    @property
    def gain(self) -> float:
        return sum(link.gain for link in self.kept.values())

    @property
    def movers(self) -> tuple[Pair, ...]:
        return tuple(pair for pair, link in self.kept.items() if link.moves)


def seasonal_lags(spec: Specification) -> list[int]:
    """The lags around one and two cycles of each season, as far as the rows and the limits on size allow."""
    rows, series = spec.data.values.shape
    cycles = [round(count * period) for count in (1, 2) for period in spec.regressors.periods]
    lags = dict.fromkeys(cycle + shift for cycle in cycles for shift in (0, 1, -1))
    most = min(limits.MAX_PAIR_COPULAS, limits.MAX_PAIR_ROWS // rows) - limits.pair_count(series, spec.order)
    longer = [lag for lag in lags if spec.order < lag <= min(rows // 4, limits.MAX_ORDER)]
    allowed = [lag for lag in longer if rows_allow(spec, lag, len(spec.regressors.names), spec.vary_scale, sparse=True)]
    return allowed[: max(most, 0) // series**2]


def _penalty(pair: Pair, rank: int, series: int, kept: dict[Pair, Link]) -> float:
    """The log-likelihood that a link must add to be kept.

    It is AIC's 1 for the parameter, plus a correction for multiple testing: about the log of the number of similar
    pairs at lags of this `rank` or a lower one. A short lag's rank is the lag itself.
    """
    if pair.lag == 0:
        return 1 + max(math.log(series / 4), 0.0)
    if pair.source == pair.target:
        # A series' own first lag gets a bonus: beside a moving level, it lets large errors fade faster than small ones.
        return -1.0 if pair.lag == 1 else 1 + math.log(rank)
    if pair.lag > 1 and pair._replace(lag=pair.lag - 1) in kept:  # one series seldom leads another at a single lag
        return 1.5
    return 1 + math.log(2 * (series - 1) * rank)


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    x = x - x.mean()
    y = y - y.mean()
    return float(np.clip(x @ y / math.sqrt((x @ x) * (y @ y) + 1e-300), -0.9999, 0.9999))


def _gain(correlation: float, rows: int) -> float:
    """What a Gaussian link of this correlation adds to the log-likelihood."""
    return -0.5 * rows * math.log1p(-(correlation**2))


def _shared_size(x: np.ndarray, y: np.ndarray) -> float:
    """The log-likelihood gain from correlated absolute values, as when volatility spills over between series."""
    rest = y - _correlation(x, y) * x
    return _gain(max(_correlation(np.abs(x), np.abs(rest)), 0.0), len(x))


class LinkSearch:
    """Walks the vine, and decides each pair as it is reached. Correlations rule out most pairs before any fit."""

    def __init__(self, spec: Specification, any_family: bool, costs: Mapping[Pair, float], further: list[int]) -> None:
        self.ranks = {lag: rank for rank, lag in enumerate(further, spec.order + 1)}
        self.spec = spec
        self.costs = costs
        self.any_family = any_family
        self.found = Links({}, [])
        self._tied = [max(one.ties.tied_share, one.censored.mean()) > _TIED for one in spec.series]

    def _candidates(self, pair: Pair, x: np.ndarray, y: np.ndarray, penalty: float) -> dict[str, float]:
        """The families worth fitting to these normal scores, each with what it adds to the link's `penalty`."""
        spec = self.spec
        correlation = _correlation(x, y)
        gain = _gain(correlation, len(x))
        if pair in spec.copulas or not self.any_family:
            names = spec.candidates(pair)
            worth = pair in spec.copulas or gain > penalty or ("student_t" in names and _shared_size(x, y) > penalty)
            return {name: max(COPULAS[name].size - 1, 0) for name in names if worth}
        penalties = {"gaussian": 0.0} if gain > penalty else {}
        if self._tied[pair.source] or self._tied[pair.target]:
            return penalties  # rows that are tied on both sides would pull any other family to perfect dependence
        if pair.source == pair.target and "scale" in spec.dynamics[pair.target]:
            return penalties  # other copulas also model volatility, and would feed back on the moving scale
        # With a strong lead, a Student-t copula would give too little weight to the largest errors, which matter most
        # in forecasts.
        leads = pair.lag > 0 and pair.source != pair.target and abs(correlation) > _STRONG_LEAD
        strong = gain > 2 * _ASYMMETRY_PENALTY
        heavy = len(x) >= _ROWS_FOR_TAILS and _shared_size(x, y) > (_STUDENT_PENALTY / 2 if penalties else penalty)
        weak = abs(correlation) < _WEAK
        if (strong or heavy) and not leads:
            penalties["student_t"] = _ASYMMETRY_PENALTY if weak else _STUDENT_PENALTY
        if strong:
            others = (name for name in AUTO_COPULAS if name not in ("gaussian", "student_t", INDEPENDENCE))
            positive = x @ y > len(x) * x.mean() * y.mean()
            further = _ASYMMETRY_PENALTY + _ASYMMETRY_PENALTY_PER_ROW * len(x)
            penalties |= {name: further for name in others if positive or not COPULAS[name].family.rotates}
        return penalties

    def _decide(self, pair: Pair, a: np.ndarray, b: np.ndarray) -> Piece | None:
        x, y = normal.to_score(np.array([a, b]))[0]
        penalty = _penalty(pair, self.ranks.get(pair.lag, pair.lag), len(self.spec.margins), self.found.kept)
        penalties = self._candidates(pair, x, y, penalty)
        if not penalties:
            return None
        guess = 0.95 * 2 / math.pi * math.asin(_correlation(x, y))
        pieces = {
            name: fit_copula(name, priors.copula_parameters(self.spec, pair, name), a, b, guess) for name in penalties
        }
        scores = {name: piece.loglik - penalty - penalties[name] for name, piece in pieces.items()}
        if pair not in self.spec.copulas:
            scores[INDEPENDENCE] = 0.0
        best = max(scores, key=scores.__getitem__)
        label = self.spec.label(pair)
        self.found.trials.extend(Trial("copula", label, name, scores[best] - score) for name, score in scores.items())
        if best == INDEPENDENCE:
            return None
        piece = pieces[best]
        width = abs(float(piece.coordinates[0])) * (1 - _STRONG / max(piece.loglik, _STRONG))
        self.found.kept[pair] = Link(best, scores[best], max(width, WEAK_TAU))
        return piece

    def _move(self, pair: Pair, piece: Piece | None, a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
        """Let the pair's dependence move if that adds more than it costs. An unlinked pair may then become a link."""
        link, cost = self.found.kept.get(pair), self.costs[pair]
        if math.isfinite(cost) and (self._tied[pair.source] or self._tied[pair.target]):
            return None  # a run of ties on both sides looks like a spell of perfect dependence
        if link is None or piece is None:
            if pair in self.spec.copulas or "gaussian" not in self.spec.candidates(pair):
                return None
            link, piece = Link("gaussian", 0.0, WEAK_TAU), Piece("gaussian", np.zeros(1), np.zeros(1), 0.0)
        elif piece.family == INDEPENDENCE:
            return None
        moved = fit_moving(self.spec, pair, piece, a, b)
        movement = moved.score - piece.loglik
        gain = movement - cost
        if math.isfinite(cost):
            self.found.trials.extend(either("dependence", self.spec.label(pair), FIXED, MOVING, gain))
        if not gain > 0:
            return None
        self.found.kept[pair] = link._replace(gain=link.gain + movement, moves=True)
        return moved.conditioned

    def visit(self, pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        known = np.isfinite(a + b)
        if known.sum() < _FEWEST_ROWS:
            return np.array([b, a])
        piece = self._decide(pair, a[known], b[known])
        if pair in self.costs and (conditioned := self._move(pair, piece, a, b)) is not None:
            return conditioned
        if piece is None:
            return np.array([b, a])
        return COPULAS[str(piece.family)].condition(a, b, *piece.parameters)


def choose_links(
    spec: Specification, scores: np.ndarray, any_family: bool, costs: Mapping[Pair, float], further: list[int]
) -> Links:
    """The links up to the order of `spec` and at the `further` lags, given each cell's normal score under its margin.

    Unless `any_family` may be chosen, each pair has the candidates of `spec`. The dependence of a pair that has a cost
    moves if that adds more to the log-likelihood.
    """
    search = LinkSearch(spec, any_family, costs, further)
    walk(normal.to_logit(scores)[0], [*spec.linkable, *pairs(len(spec.margins), further)], search.visit)
    return search.found
