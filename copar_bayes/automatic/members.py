"""The few whole models that an ensemble keeps, with their weights."""

from __future__ import annotations

from typing import NamedTuple

from copar_bayes.automatic.choice import choose
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import AUTO, Options


class Member(NamedTuple):
    spec: Specification
    weight: float


def choose_members(asked: Options) -> tuple[Member, ...]:
    """The members, the heaviest first. Their weights add up to 1."""
    best = choose(asked)
    if AUTO not in asked.transforms:
        return (Member(best, 1.0),)
    other = {None: "diff", "diff": None, "log": "log_diff", "log_diff": "log"}
    flipped = choose(asked.replace(transforms=tuple(other[one] for one in best.transforms)))
    return Member(best, 0.6), Member(flipped, 0.4)
