"""Coarse cells: counts, and values on a bound. Such a cell tells only an interval of its margin's probability.

Its unknown position r, between 0 and 1, gives it the probability P(Y < y) + r P(Y = y), which the copulas take like
any other. Its term is log P(Y = y) plus theirs. Integrating r out gives the exact likelihood, with no copula cdf.
"""

from __future__ import annotations

import functools
import math

from copar_bayes._kernels.kernel import Formula
from copar_bayes._kernels.number import Num, Real, maximum, minimum, number, where
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.elementary import expm1, log, log_add, softplus

FAR = 700.0  # a logit that stands for the probability 1, and its negative for 0
_TINY = 1e-300


def _at(position: Real, below: Num, own: Num, above: Num) -> Num:
    """The logit at a position, given as a logit, from the log probabilities below, in and above its interval."""
    position = number(position)
    return log_add(below, 1.0, own - softplus(-position)) - log_add(above, 1.0, own - softplus(position))


def _placed(counted: bool, logp: Num, logit: Num, side: Num, position: Num) -> tuple[Num, Num]:
    """A cell's term and its logit, from its margin's. `side` is -1 on the floor, 1 on the ceiling, 2 past either."""
    below, not_below = -softplus(-logit), -softplus(logit)
    floor = log_add(below, 1.0, logp) if counted else below
    own = where(side < 0.0, floor, where(side > 0.0, not_below, logp))
    above = not_below + log(maximum(-expm1(minimum(logp - not_below, 0.0)), _TINY)) if counted else not_below
    placed = _at(position, where(side < 0.0, own - FAR, below), own, where(side > 0.0, own - FAR, above))
    return where(side > 1.0, -math.inf, own), placed if counted else where(side.equals(0.0), logit, placed)


def _drawn(low: Num, high: Num, noise: Num, sd: Num) -> tuple[Num, Num, Num]:
    """From the one-step logits of an interval's ends: its log probability, a logit drawn in it, and its middle score.

    `sd` is that of the one-step normal scores, which GARCH moves.
    """
    low, high = (normal.logit(normal.score(end) / sd) for end in (low, high))
    below, above = -softplus(-low), -softplus(high)
    own = log(maximum(-expm1(low - high), _TINY)) - softplus(-high) - softplus(low)
    drawn, middle = (normal.score(_at(position, below, own, above)) for position in (normal.logit(noise), 0.0))
    return own, normal.logit(drawn * sd), middle


PLACE_COUNT = Formula.traced("place_count", functools.partial(_placed, True), 2, 4)
PLACE_CENSORED = Formula.traced("place_censored", functools.partial(_placed, False), 2, 4)
DRAW = Formula.traced("draw_in_interval", _drawn, 3)
