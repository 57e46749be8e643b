"""Which pairs get a copula, and of which family. All others are independent, so a long lag costs one link."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import AUTO_COPULAS, COPULAS, INDEPENDENCE
from copar_bayes.inference.pair_fits import Piece, fit_copula
from copar_bayes.specification import priors
from copar_bayes.specification.specification import Specification, Trial
from copar_bayes.vine.pairs import Pair, walk

_FOR_STUDENT = 2.0
_FOR_ASYMMETRY = 8.0
_SAME_ROW = 1.0
_OWN_FIRST = -1.0
_NEXT = 1.5
_BASE = 1.0
_SPILL = 1.0
_TIED = 0.1
_OWN_T = False


class Links(NamedTuple):
    families: dict[Pair, str]  # of the pairs that are kept
    gains: dict[Pair, float]  # what each adds to the log-likelihood, less its price
    trials: list[Trial]


def _price(pair: Pair, series: int, kept: dict[Pair, str]) -> float:
    """The log-likelihood that a link must add: AIC's one, plus the log of how many such links compete with it."""
    if pair.lag == 0:
        return _SAME_ROW + max(math.log(series / 4), 0.0)
    if pair.source == pair.target:
        return _OWN_FIRST if pair.lag == 1 else _BASE + math.log(pair.lag)
    if pair._replace(lag=pair.lag - 1) in kept and pair.lag > 1:  # a lead is seldom confined to one lag
        return _NEXT
    return _BASE + math.log(2 * (series - 1) * pair.lag)


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    x = x - x.mean()
    y = y - y.mean()
    return float(np.clip(x @ y / math.sqrt((x @ x) * (y @ y) + 1e-300), -0.9999, 0.9999))


def _gain(correlation: float, rows: int) -> float:
    """What a Gaussian link of this correlation adds to the log-likelihood."""
    return -0.5 * rows * math.log1p(-(correlation**2))


class LinkSearch:
    """The recursion, deciding each pair as it is reached. Cheap correlations screen out most before any fit."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self._tied = [spec.floor(j).share for j in range(len(spec.margins))]
        self.found = Links({}, {}, [])

    def _candidates(self, pair: Pair, gain: float, shared_size: float, price: float) -> dict[str, float]:
        """The families worth fitting, each with its further price."""
        if pair in self.spec.copulas or "copulas" not in self.spec.undecided:
            names = self.spec.candidates(pair)
            return {name: max(COPULAS[name].size - 1, 0) for name in names if gain > price or pair in self.spec.copulas}
        names = {"gaussian": 0.0} if gain > price else {}
        if max(self._tied[pair.source], self._tied[pair.target]) > _TIED:
            return names  # rows that are tied in both series would pull any other family to perfect dependence
        own_scale = pair.source == pair.target and "scale" in self.spec.dynamics[pair.target]
        if own_scale and not _OWN_T:
            return names
        if shared_size > (_FOR_STUDENT / 2 if names else _SPILL * price):
            names["student_t"] = _FOR_STUDENT
        if gain > 2 * _FOR_ASYMMETRY:
            names |= {
                name: _FOR_ASYMMETRY for name in AUTO_COPULAS if name not in ("gaussian", "student_t", INDEPENDENCE)
            }
        return names

    def _decide(self, pair: Pair, a: np.ndarray, b: np.ndarray) -> Piece | None:
        x, y = normal.to_score(np.array([a, b]))[0]
        correlation = _correlation(x, y)
        # Large values of either sign that come together, as when volatility spills over, call for a Student-t copula.
        sizes = _correlation(
            np.abs(x + y) if pair.lag == 0 else np.abs(x),
            np.abs(x - y) if pair.lag == 0 else np.abs(y - correlation * x),
        )
        price = _price(pair, len(self.spec.margins), self.found.families)
        prices = self._candidates(pair, _gain(correlation, len(x)), _gain(max(sizes, 0.0), len(x)), price)
        if not prices:
            return None
        tau = 0.95 * 2 / math.pi * math.asin(correlation)
        pieces = {name: fit_copula(name, priors.copula_parameters(self.spec, pair, name), a, b, tau) for name in prices}
        scores = {name: piece.loglik - price - prices[name] for name, piece in pieces.items()}
        if pair not in self.spec.copulas:
            scores[INDEPENDENCE] = 0.0
        best = max(scores, key=scores.__getitem__)
        self.found.trials.extend(
            Trial("copula", self.spec.label(pair), name, scores[best] - score) for name, score in scores.items()
        )
        if best == INDEPENDENCE:
            return None
        self.found.gains[pair] = scores[best]
        return pieces[best]

    def visit(self, pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        known = np.isfinite(a + b)
        piece = self._decide(pair, a[known], b[known]) if known.sum() >= 10 else None
        if piece is None:
            return np.array([b, a])
        self.found.families[pair] = str(piece.family)
        return COPULAS[str(piece.family)].condition(a, b, *piece.parameters)


def choose_links(spec: Specification, scores: np.ndarray) -> Links:
    """The links up to the order of `spec`, given the normal score of each cell under its margin."""
    search = LinkSearch(spec)
    walk(normal.to_logit(scores)[0], spec.order, search.visit)
    return search.found
