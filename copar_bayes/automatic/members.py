"""The few whole models that an ensemble keeps, with their weights.

They differ where one-step likelihood says least about longer forecasts: in whether each series takes a logarithm, and
whether it wanders or reverts. Their states, margins and links are then chosen to suit.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from copar_bayes.automatic.choice import Chooser
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import Options
from copar_bayes.specification.request import Request

_SEATS = 5  # of equal weight. Those that get the same transforms are one member
_TEMPERING = 0.15  # the power of the likelihood in a weight. The likelihood itself is too sure of long horizons


class Member(NamedTuple):
    spec: Specification
    weight: float


def _seated(scores: Mapping[str | None, float]) -> list[str | None]:
    """A series' transform in each seat, the best first, each in about as many seats as its weight earns."""
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    shares = np.cumsum(softmax(_TEMPERING * np.nan_to_num([scores[one] for one in ranked])))
    return [ranked[place] for place in np.searchsorted(shares, (np.arange(_SEATS) + 0.5) / _SEATS)]


def choose_members(asked: Options) -> tuple[Member, ...]:
    """The members, the heaviest first. Their weights add up to 1, and one of them is the choice of `choose`."""
    if isinstance(asked, Specification):
        return (Member(asked, 1.0),)
    assert isinstance(asked, Request)
    chooser = Chooser(asked)
    seats = Counter(zip(*map(_seated, chooser.scores), strict=True))
    return tuple(Member(chooser.model(transforms), count / _SEATS) for transforms, count in seats.most_common())
