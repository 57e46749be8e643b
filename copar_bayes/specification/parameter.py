"""One unknown of a model."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any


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
