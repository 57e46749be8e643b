"""What a fit, a stack and a baseline share, and all that a backtest needs: extend, simulate and score."""

from __future__ import annotations

from typing import Protocol, Self

import numpy as np

FIELDS = ("mean", "median", "lower", "upper", "crps", "log_score")


class Predictive(Protocol):
    """A fitted model at the end of some rows, with the regressors of those to come. It works in the data's units."""

    def extend(self, rows: np.ndarray) -> Self:
        """The same model, with the same parameters, after these further rows by (time, series)."""

    def simulate(self, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` paths, by (path, step, series)."""

    def score(self, actual: np.ndarray, count: int, prob: float, rng: np.random.Generator) -> np.ndarray:
        """The forecasts of the next rows against their `actual` values, by (kind, step, series, one of `FIELDS`).

        Kind 0 knows only the past. Kind 1 also knows the earlier series' values at that step, but not the values at
        the earlier steps. The intervals have the probability `prob`. What has no closed form comes from `count` paths.
        """


def levels(prob: float) -> np.ndarray:
    """The quantile levels of the median and of the interval's ends."""
    return np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])
