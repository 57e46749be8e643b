"""Fan charts and impulse responses."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from copar_bayes import errors
from copar_bayes.data.series import SeriesData
from copar_bayes.data.times import STEP, describe_row, is_dated, time_coordinate
from copar_bayes.plots import style


def _several(value: Any, name: str) -> list[Any]:
    values = list(value) if pd.api.types.is_list_like(value) else [value]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one, or leave it out.")
    return values


def _timeline(past: pd.Index, future: pd.Index) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Places along the axis for both indexes, and its label: their own values if they share a scale, or else steps."""
    dated, numbered = is_dated(past) and is_dated(future), past.dtype.kind in "iuf" and future.dtype.kind in "iuf"
    if dated or (numbered and future.name != STEP):
        return time_coordinate(past), time_coordinate(future), None if dated else style.name(past.name or "row")
    steps = np.arange(1 - len(past), len(future) + 1)
    return steps[: len(past)], steps[len(past) :], f"steps after {style.name(describe_row(past, -1))}"


def _history(axes: Axes, x: np.ndarray, y: np.ndarray) -> Any:
    """A line that breaks at gaps. A value between two gaps has no line, so it gets a dot."""
    known = np.r_[False, np.isfinite(y), False]
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    line = axes.plot(x, y, color=style.INK, linewidth=1.1)[0]
    if alone.any():
        axes.plot(x[alone], y[alone], ".", color=style.INK, markersize=4)
    return line


def _fan(axes: Axes, x: np.ndarray, paths: np.ndarray, probs: list[float], start: tuple[Any, float]) -> dict[str, Any]:
    """The median and the bands, widest first, opening from `start` if its value is known. One step gets a bar."""
    tails = (1 - np.array(probs)) / 2
    curves, single = np.quantile(paths, [0.5, *tails, *(1 - tails)], axis=0), len(x) == 1
    if not single and np.isfinite(start[1]):
        x, curves = np.concatenate([[start[0]], x]), np.insert(curves, 0, start[1], axis=1)
    bands: dict[str, Any] = {}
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
    pins: np.ndarray,
    *,
    series: Any,
    past: int | None,
    probs: Any,
    ax: Any,
) -> np.ndarray:
    """Paths by (path, step, series) as central intervals, after the last `past` rows of the history."""
    chosen = [history.position(one) for one in _several(history.columns if series is None else series, "series")]
    probs = sorted({errors.check_probability("Each of probs", prob) for prob in _several(probs, "probs")}, reverse=True)
    past = max(3 * len(index), 24) if past is None else errors.check_count("past", past, 0)
    shown = slice(max(len(history) - past, 0), None)
    before, after, label = _timeline(history.index, index)
    columns = 1 if len(chosen) < 4 else 2 if len(chosen) < 13 else 3
    size = (7.6, 3.0 if len(chosen) == 1 else 2.1) if columns == 1 else (5.2, 2.0)
    panels = style.Panels(ax, len(chosen), "series", columns=columns, size=size, sharex=True)
    legend: dict[str, Any] = {}
    for axes, j in zip(panels.axes, chosen, strict=True):
        if past:
            legend["observed"] = _history(axes, before[shown], history.values[shown, j])
            axes.axvline(before[-1], color=style.GREY, linewidth=0.8, linestyle=":")
        legend |= _fan(axes, after, values[:, :, j], probs, (before[-1], history.values[-1, j] if past else np.nan))
        if (pinned := np.isfinite(pins[:, j])).any():
            look = {"color": style.ORANGE, "markersize": 5.5, "markeredgecolor": "white", "markeredgewidth": 0.6}
            legend["given"] = axes.plot(after[pinned], pins[pinned, j], "D", **look)[0]
        style.title(axes, style.wrapped(history.columns[j], int(10 * size[0])))
        axes.margins(x=0.03 if len(index) == 1 else 0.012)
        if label is None:
            zone = getattr(index, "tz", None)
            locator = dates.AutoDateLocator(zone, minticks=3, maxticks=10 if columns == 1 else 8)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        elif after.dtype.kind != "f":
            style.whole_ticks(axes)
            axes.ticklabel_format(axis="x", useOffset=False)
    panels.label(label)
    return panels.finish(legend=legend)


def _statistic_name(statistic: str) -> str:
    if statistic == "mean":
        return statistic
    return "median" if float(statistic[1:]) == 0.5 else f"{style.percent(float(statistic[1:]))} quantile"


def impulse_responses(table: pd.DataFrame, title: str, *, statistics: Any = None, ax: Any = None) -> np.ndarray:
    """Responses by ``(statistic, step, series)``: the first of `statistics` with its band, the others as thin lines."""
    known = sorted(table.index.unique(0), key=lambda statistic: statistic != "mean")
    statistics = known if statistics is None else _several(statistics, "statistics")
    for statistic in statistics:
        errors.check_choice("statistic", statistic, known)
    series = list(table.index.unique(2))
    panels, legend = style.series_panels(ax, series, sharex=True), {}
    for axes, one in zip(panels.axes, series, strict=True):
        own = table[table.index.get_level_values(2).isin([one])]
        thin = zip(itertools.cycle(style.COLOURS[1:]), itertools.cycle(("--", "-.", ":")))
        for place, statistic in enumerate(statistics):
            rows = own.xs(statistic, level=0)
            steps, name = rows.index.get_level_values(0).to_numpy(), _statistic_name(statistic)
            colour, dashes = next(thin) if place else (style.BLUE, "-")
            look = {"color": colour, "linestyle": dashes, "marker": "o" if len(steps) == 1 else ""}
            legend[name] = axes.plot(steps, rows["mean"], linewidth=1 if place else 1.9, **look)[0]
            if not place and (rows["upper"] > rows["lower"]).any():
                band = axes.fill_between(steps, rows["lower"], rows["upper"], color=style.tint(0.22), linewidth=1.5)
                legend["its posterior interval"] = band
        style.zero_line(axes)
        style.whole_ticks(axes)
        axes.margins(x=0.02)
    panels.label("steps after the shock", "response")
    return panels.finish(style.name(title, 160), legend)
