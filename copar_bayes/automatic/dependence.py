"""Which same-row pairs have a dependence that moves."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from copar_bayes._utils import limits
from copar_bayes.automatic.links import Links
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import FIXED, MOVING
from copar_bayes.specification.request import either
from copar_bayes.vine.pairs import Pair

_PENALTY = 2.0  # added to the log of the number of pairs, which corrects for multiple testing
# Letting a constant dependence move harms a forecast little, whereas fixing one that moves harms it much.
_BONUS = 3.0


def choose_movers(spec: Specification, search: Callable[[Mapping[Pair, float]], Links], fixed: Links | None) -> Links:
    """The links, given a `search` that takes what it costs each pair to move, and perhaps the links if none does.

    Some pair must first show clearly that it moves, and the whole vine must gain by it: between persistent series a
    moving pair would otherwise do the work of the lags. After that, a pair of series whose scales both move needs
    evidence to stay fixed. If two variances change by different causes, the correlation seldom stays the same.
    """
    pairs = spec.same_row
    if spec.dependence == MOVING:
        return search(dict.fromkeys(pairs, -math.inf))
    if fixed and len(spec.data) * len({*pairs, *fixed.kept}) > limits.MAX_MOVING_PAIR_ROWS:
        return fixed
    penalty = _PENALTY + math.log(len(pairs))
    found = search(dict.fromkeys(pairs, penalty))
    if not found.movers:
        return found
    fixed = fixed or search({})
    if (gain := found.gain - fixed.gain - penalty) < 0:
        return fixed._replace(trials=fixed.trials + either("dependence", "all", FIXED, MOVING, gain))
    likely = {pair: -_BONUS for pair in pairs if all("scale" in spec.dynamics[j] for j in pair[:2])}
    return search(dict.fromkeys(pairs, penalty) | likely) if likely.keys() - set(found.movers) else found
