"""Logarithms and differences.

A logarithm is taken once, before any compiled code sees the data. A difference is a component, since the value before
may be an empty cell or a simulated one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from copar_bayes._kernels.number import Num
from copar_bayes.marginal.component import Cell, Component, NewStates, Own

TRANSFORMS = ("log", "diff", "log_diff")
_LARGEST_LOG = 700.0  # its exponential is finite, and that of its negative is above zero


def takes_log(transform: str | None) -> bool:
    return transform in ("log", "log_diff")


def takes_difference(transform: str | None) -> bool:
    return transform in ("diff", "log_diff")


def transform_values(values: np.ndarray, transform: str | None) -> np.ndarray:
    """Values by time along the first axis, after a transform. Differences keep their rows, so the first is NaN."""
    values = np.log(values) if takes_log(transform) else values
    return np.diff(values, axis=0, prepend=np.nan) if takes_difference(transform) else values


@np.errstate(divide="ignore", invalid="ignore")
def logs_where(logged: np.ndarray, values: Any, library: Any = np) -> Any:
    """Take logs of the `logged` series, which lie along the last axis. `library` is NumPy or `pytensor.tensor`."""
    return library.where(logged, library.log(library.where(logged, values, 1.0)), values) if logged.any() else values


def exponentials_where(logged: np.ndarray, values: Any, library: Any = np) -> Any:
    """The inverse of `logs_where`."""
    if not logged.any():
        return values
    return library.where(logged, library.exp(library.clip(values, -_LARGEST_LOG, _LARGEST_LOG)), values)


def log_jacobian(logged: np.ndarray, logs: Any, library: Any = np) -> Any:
    """The log Jacobian of `logs_where`, from its result. It is zero in an empty cell."""
    return library.where(logged & ~library.isnan(logs), -logs, 0.0)


@dataclass(frozen=True)
class Difference(Component):
    """Each row starts from the value before it."""

    name = "difference"
    states = ("last",)
    needs_first_row = True

    @staticmethod
    def effect(own: Own, cell: Cell) -> Num:
        return own.last

    @staticmethod
    def step(own: Own, cell: Cell) -> NewStates:
        return {"last": cell.cleaned}

    first = step
