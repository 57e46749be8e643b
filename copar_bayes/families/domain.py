"""The values that a family's parameter may take."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Domain:
    """An interval, open except at its lower end if `closed`."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def holds(self, value: Any) -> Any:
        """Whether an array or a tensor lies inside, element by element."""
        return ((value >= self.lower) if self.closed else (value > self.lower)) & (value < self.upper)

    @property
    def inside(self) -> float:
        """Some value that lies inside."""
        return min(self.lower + 1.0, (self.lower + self.upper) / 2) if math.isfinite(self.lower) else 0.0

    def __str__(self) -> str:
        return f"{self.name} in {'[' if self.closed else '('}{self.lower:g}, {self.upper:g})"
