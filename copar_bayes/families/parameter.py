"""One unknown of a model."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

MAX_SHARE = 0.9999  # the bound of a parameter whose range ends just short of 1


@dataclass(frozen=True)
class Parameter:
    """One unknown. Its default prior is normal, on the log scale if `log`, and cut off at its bounds."""

    group: str
    label: str
    mean: float
    sd: float
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False
    start: float = 0.0
    prior: Any = None  # None for the default, FLAT, or a CustomPrior

    @property
    def name(self) -> str:
        return f"{self.group}[{self.label}]"

    def replace(self, **changes: Any) -> Parameter:
        return dataclasses.replace(self, **changes)


def positive(group: str, label: str, *, median: float, sd: float, upper: float) -> Parameter:
    """A parameter between 0.0001 and `upper`, with a lognormal prior. `sd` is that of its logarithm."""
    return Parameter(group, label, math.log(median), sd, 1e-4, upper, log=True, start=median)
