"""Fan charts of forecasts and of fitted values."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copar_bayes import errors
from copar_bayes.data.series import SeriesData
from copar_bayes.plots import style, time_axis


class Layout(NamedTuple):
    """A user's arguments to `Forecast.plot`."""

    series: Hashable | Sequence[Hashable] | None
    past: int | None
    probs: float | Sequence[float]
    ax: style.AxesLike

    def positions(self, data: SeriesData) -> list[int]:
        names = data.columns if self.series is None else self.series
        return [data.position(name) for name in style.several(names, "series")]

    def widest_first(self) -> list[float]:
        probs = {errors.check_probability("Each of probs", prob) for prob in style.several(self.probs, "probs")}
        return sorted(probs, reverse=True)


def _history(axes: Axes, x: np.ndarray, y: np.ndarray) -> Any:
    """A line that breaks at gaps. A value between two gaps has no line, so it gets a dot."""
    known = np.r_[False, np.isfinite(y), False]
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    line = axes.plot(x, y, color=style.INK, linewidth=1.1)[0]
    if alone.any():
        axes.plot(x[alone], y[alone], ".", color=style.INK, markersize=4)
    return line


def _fan(axes: Axes, x: np.ndarray, paths: np.ndarray, probs: list[float], start: tuple[Any, float]) -> style.Legend:
    """The median and the bands, widest first, opening from `start` if its value is known. One step gets a bar."""
    tails = (1 - np.array(probs)) / 2
    curves = np.quantile(paths, [0.5, *tails, *(1 - tails)], axis=0)
    single = len(x) == 1
    if not single and np.isfinite(start[1]):
        x = np.concatenate([[start[0]], x])
        curves = np.insert(curves, 0, start[1], axis=1)
    bands: style.Legend = {}
    strengths = np.linspace(0.17, 0.52, len(probs)) if len(probs) > 1 else [0.28]
    for prob, lower, upper, strength in zip(probs, *np.split(curves[1:], 2), strengths, strict=True):
        colour = style.tint(strength)
        if single:
            bands[style.percent(prob)] = axes.vlines(x, lower, upper, colors=[colour], linewidth=9)
        else:
            bands[style.percent(prob)] = axes.fill_between(x, lower, upper, color=colour, linewidth=0)
    median = axes.plot(x, curves[0], "o" if single else "-", color=style.BLUE, linewidth=1.7, markersize=5)[0]
    return {"median": median, **dict(reversed(bands.items()))}


def fan_chart(
    values: np.ndarray,
    index: pd.Index,
    history: SeriesData,
    layout: Layout,
    *,
    pins: np.ndarray,
    actual: np.ndarray | None = None,
) -> np.ndarray:
    """Paths by (path, step, series) as central intervals after the history. `pins` and `actual` are (step, series)."""
    chosen = layout.positions(history)
    probs = layout.widest_first()
    past = max(3 * len(index), 24) if layout.past is None else errors.check_count("past", layout.past, 0)
    shown = slice(max(len(history) - past, 0), None)
    before, after, label = time_axis.places(history.index, index)
    panels = time_axis.panels(layout.ax, [history.columns[j] for j in chosen])
    legend: style.Legend = {}
    for axes, j in zip(panels.axes, chosen, strict=True):
        if past:
            legend["observed"] = _history(axes, before[shown], history.values[shown, j])
            axes.axvline(before[-1], color=style.GREY, linewidth=0.8, linestyle=":")
        legend |= _fan(axes, after, values[:, :, j], probs, (before[-1], history.values[-1, j] if past else np.nan))
        if actual is not None and np.isfinite(actual[:, j]).any():
            size = 3.5 if len(index) <= 60 else 1.5
            legend["actual"] = axes.plot(after, actual[:, j], "o-", color=style.INK, linewidth=0.9, markersize=size)[0]
        if (pinned := np.isfinite(pins[:, j])).any():
            look = {"color": style.ORANGE, "markersize": 5.5, "markeredgecolor": "white", "markeredgewidth": 0.6}
            legend["given"] = axes.plot(after[pinned], pins[pinned, j], "D", **look)[0]
        axes.margins(x=0.03 if len(index) == 1 else 0.012)
    time_axis.finish(panels, index, label)
    return panels.finish(legend=legend)


def fitted_chart(values: np.ndarray, data: SeriesData, layout: Layout) -> np.ndarray:
    """One-step draws by (draw, row, series) as central intervals, with the data on top."""
    chosen = layout.positions(data)
    probs = layout.widest_first()
    shown = slice(None if layout.past is None else -errors.check_count("past", layout.past), None)
    x, label = time_axis.own_places(data.index)
    x = x[shown]
    panels = time_axis.panels(layout.ax, [data.columns[j] for j in chosen])
    size = float(np.clip(60 / np.sqrt(len(x)), 1.5, 6))
    legend: style.Legend = {}
    for axes, j in zip(panels.axes, chosen, strict=True):
        y = data.values[shown, j]
        bands = _fan(axes, x, values[:, shown, j], probs, (None, np.nan))
        bands["median"].set(linewidth=size / 4)
        lower, upper = np.quantile(values[:, shown, j], [(1 - probs[0]) / 2, (1 + probs[0]) / 2], axis=0)
        outside = (y < lower) | (y > upper)
        legend |= {"observed": axes.plot(x, y, ".", color=style.INK, markersize=size)[0]} | bands
        if outside.any():
            dots = axes.plot(x[outside], y[outside], ".", color=style.ORANGE, markersize=1.3 * size)[0]
            legend[f"outside the {style.percent(probs[0])} band"] = dots
        axes.margins(x=0.012)
    time_axis.finish(panels, data.index, label)
    return panels.finish("Each row's forecast from the rows before it", legend)
