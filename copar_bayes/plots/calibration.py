"""The calibration plot: how far the ECDF of probability transforms lies from the uniform one."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from copar_bayes import errors
from copar_bayes.plots import style

_GRID = np.linspace(0, 1, 101)
_BAND_SIMULATIONS = 4000


def ecdf_band(count: int, grid: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that hold the ECDF of `count` uniform values at all points of `grid` at once, with probability `prob`.

    They are binomial intervals, whose common level is found by a simulation with a fixed seed.
    """
    cells = np.diff(grid, prepend=0.0, append=1.0)
    below = np.random.default_rng(0).multinomial(count, cells, _BAND_SIMULATIONS).cumsum(axis=1)[:, :-1]
    tails = np.minimum(binom.cdf(below, count, grid), binom.sf(below - 1, count, grid))
    tail = np.quantile(tails.min(axis=1), 1 - prob)
    return binom.ppf(tail, count, grid) / count, binom.isf(tail, count, grid) / count


def calibration(pit: pd.DataFrame, *, prob: float, ax: style.AxesLike) -> np.ndarray:
    """A panel for each column of transforms, with dots where its ECDF leaves the band."""
    prob = errors.check_probability("prob", prob)
    panels = style.series_panels(ax, list(pit.columns), sharex=True, sharey=True)
    legend: style.Legend = {}
    for axes, column in zip(panels.axes, pit.to_numpy().T, strict=True):
        known = np.sort(column[np.isfinite(column)])
        ecdf, lower, upper = np.array([_GRID] * 3)
        ecdf[1:-1] = np.searchsorted(known, _GRID[1:-1], side="right") / len(known)
        lower[1:-1], upper[1:-1] = ecdf_band(len(known), _GRID[1:-1], prob)
        legend["data"] = axes.plot(_GRID, ecdf - _GRID, color=style.INK, linewidth=1.3)[0]
        band = axes.fill_between(_GRID, lower - _GRID, upper - _GRID, color=style.tint(0.2), linewidth=0)
        legend[f"{style.percent(prob)} range of the whole curve if the model holds"] = band
        if (outside := (ecdf < lower) | (ecdf > upper)).any():
            legend["outside that"] = axes.plot(_GRID[outside], (ecdf - _GRID)[outside], ".", color=style.ORANGE)[0]
        style.zero_line(axes)
        axes.margins(x=0.01)
        axes.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=None))
    panels.label("level of the forecast quantile", "share below it, less the level")
    return panels.finish("Calibration of the leave-one-out forecasts", legend)
