"""What was asked for, where some of it is left to be chosen from the data; and the log of the search that chose it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from copar_bayes.specification.options import AUTO, Options


@dataclass(frozen=True, eq=False, kw_only=True)
class Request(Options):
    """Options of which some may be open. `automatic.choice.choose` makes a `Specification` of them."""

    # Any of "seasons", "harmonics", "margins", "vary_scale", "error_correction", "order", "copulas" and "dependence".
    undecided: tuple[str, ...] = ()

    @property
    def is_open(self) -> bool:
        return bool(self.undecided) or AUTO in self.transforms or AUTO in self.dynamics

    def leaves_open(self, choice: str) -> bool:
        return choice in self.undecided


class Trial(NamedTuple):
    """One candidate for an automatic choice."""

    choice: str  # such as "transform"
    subject: str  # the series or pair that it was tried for, or "all"
    candidate: str
    loss: float  # how far its score, a penalised log density, fell short of the chosen one's


def either(choice: str, subject: str, first: str, second: str, gain: float) -> list[Trial]:
    """The record of a choice in which the second candidate scored `gain` more than the first."""
    return [Trial(choice, subject, first, max(gain, 0.0)), Trial(choice, subject, second, max(-gain, 0.0))]


class Search(NamedTuple):
    request: Request
    trials: tuple[Trial, ...]
