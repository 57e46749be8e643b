"""What stands between a series and the vine: its transform, its regressors and its moving states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

TRANSFORMS = ("log", "diff", "log_diff")
STATE_PARAMETERS = {
    "level": ("level_gain", "level_decay", "level_momentum"),
    "season": ("season_gain",),
    "scale": ("scale_gain", "scale_decay", "scale_leverage"),
}


@dataclass(frozen=True)
class Regression:
    """How `columns` regressors act on a series: on its location, and on its log scale about `pivot`."""

    columns: int = 0
    location: bool = False
    scale: bool = False
    pivot: float = 0.0


@dataclass(frozen=True)
class Filter:
    """A series' transform and the states that move, whose equations are in `vine.compiled.states`."""

    transform: str | None = None
    states: tuple[str, ...] = ()  # in the order of STATE_PARAMETERS
    period: int = 1  # the rows in the cycle of a moving season
    floor: float = 0.0  # the least size that an error counts as having, when it moves the scale
    first_value: float = 1.0  # where a simulation from nothing starts, if the first row is only conditioned on
    imputes: bool = False  # whether the series may have empty cells

    @property
    def log(self) -> bool:
        return takes_log(self.transform)

    @property
    def difference(self) -> bool:
        return takes_difference(self.transform)

    @property
    def remembers(self) -> bool:
        """Whether a filtered value depends on earlier rows."""
        return self.difference or bool(self.states)

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for state in self.states for name in STATE_PARAMETERS[state])


def takes_log(transform: str | None) -> bool:
    return transform in ("log", "log_diff")


def takes_difference(transform: str | None) -> bool:
    return transform in ("diff", "log_diff")


def transform_values(values: np.ndarray, transform: str | None) -> np.ndarray:
    """Values by time along the first axis, after a transform. Differences keep their rows, so the first is NaN."""
    values = np.log(values) if takes_log(transform) else values
    return np.diff(values, axis=0, prepend=np.nan) if takes_difference(transform) else values


def needs_first_row(transform: str | None, states: tuple[str, ...]) -> bool:
    """Whether a series has no distribution until one row is known."""
    return takes_difference(transform) or "level" in states
