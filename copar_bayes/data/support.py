"""The values that a series can take: between its bounds and, for a count, only whole ones."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from copar_bayes.data.series import SeriesData


class Bounds(NamedTuple):
    lower: float = -math.inf
    upper: float = math.inf

    def __bool__(self) -> bool:
        return self != (-math.inf, math.inf)

    def __str__(self) -> str:
        return f"({', '.join(f'{end:.12g}' if math.isfinite(end) else 'None' for end in self)})"

    def reached(self, values: Any) -> Any:
        """Which values, of an array or a tensor, lie on a bound or past it."""
        return (values <= self.lower) | (values >= self.upper)

    def passed(self, values: np.ndarray) -> np.ndarray:
        return (values < self.lower) | (values > self.upper)


def not_counts(values: np.ndarray) -> np.ndarray:
    """Which known values are negative or have a fraction."""
    return (values < 0) | (values > np.floor(values))


def refuse_cells(data: SeriesData, series: int, wrong: np.ndarray, reason: str) -> None:
    """Raise if any row of a series is `wrong`, and name the first."""
    if wrong.any():
        raise ValueError(f"{data.describe_cells(np.outer(wrong, np.arange(len(data.columns)) == series))}, {reason}")


def check_values(data: SeriesData, series: int, bounds: Bounds, counted: bool) -> None:
    """Raise, naming the cell, unless a series keeps to its bounds and, if it is `counted`, to counts."""
    name, values = data.columns[series], data.values[:, series]
    remedy = f"Correct it, or fit a model with wider ones, such as bounds={{{name!r}: (None, None)}}."
    refuse_cells(data, series, bounds.passed(values), f"outside its bounds {bounds}. {remedy}")
    remedy = f'Correct it, or fit a model with a continuous margin, such as margins={{{name!r}: "student_t"}}.'
    refuse_cells(data, series, counted & not_counts(values), f"but a count is a whole number from 0. {remedy}")
