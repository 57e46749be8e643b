"""Plots of impulse responses and of the decompositions by shock."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from copar_bayes import errors
from copar_bayes.data.series import SeriesData
from copar_bayes.plots import style, time_axis
from copar_bayes.plots.forecasts import Layout

_DASHES = ("-", "--", "-.", ":")
_PER_CENT = "{x:g}%"


def _statistic_name(statistic: str) -> str:
    if statistic == "mean":
        return statistic
    level = float(statistic.removeprefix("q"))
    return "shift of the " + ("median" if level == 0.5 else f"{style.percent(level)} quantile")


def impulse_responses(
    table: pd.DataFrame,
    title: str,
    *,
    percent: Sequence[Hashable] = (),
    statistics: Sequence[str] | str | None = None,
    ax: style.AxesLike = None,
) -> np.ndarray:
    """Responses by ``(statistic, step, series)``: the first of `statistics` with its band, the others as thin lines."""
    known = sorted(table.index.unique(0), key=lambda statistic: statistic != "mean")
    statistics = known if statistics is None else style.several(statistics, "statistics")
    for statistic in statistics:
        errors.check_choice("statistic", statistic, known)
    series = list(table.index.unique(2))
    panels = style.series_panels(ax, series, sharex=True)
    legend: style.Legend = {}
    for axes, one in zip(panels.axes, series, strict=True):
        own = table[table.index.get_level_values(2).isin([one])]
        thin = zip(itertools.cycle(style.COLOURS[1:]), itertools.cycle(_DASHES[1:]))
        for place, statistic in enumerate(statistics):
            rows = own.xs(statistic, level=0)
            steps = rows.index.get_level_values(0).to_numpy()
            colour, dashes = next(thin) if place else (style.BLUE, "-")
            look = {"color": colour, "linestyle": dashes, "marker": "o" if len(steps) == 1 else ""}
            line = axes.plot(steps, rows["mean"], linewidth=1 if place else 1.9, **look)[0]
            legend[_statistic_name(statistic)] = line
            if not place and (rows["upper"] > rows["lower"]).any():
                band = axes.fill_between(steps, rows["lower"], rows["upper"], color=style.tint(0.22), linewidth=1.5)
                legend["its posterior interval"] = band
        if one in percent:
            axes.yaxis.set_major_formatter(_PER_CENT)
        style.zero_line(axes)
        style.whole_ticks(axes)
        axes.margins(x=0.02)
    panels.label("steps after the shock", "response")
    return panels.finish(style.name(title, 160), legend)


def variance_shares(
    table: pd.DataFrame, prob: float, kind: str = "Generalised", *, ax: style.AxesLike = None
) -> np.ndarray:
    """Shares by ``(step, series, shock)``: a panel for each series, and in it a line and a band for each shock."""
    steps = table.index.unique(0).to_numpy()
    series = list(table.index.unique(1))
    shares = table[["mean", "lower", "upper"]].to_numpy().reshape(len(steps), len(series), len(series), 3)
    banded = (table["upper"] > table["lower"]).any()
    panels = style.series_panels(ax, series, sharex=True, sharey=True)
    legend: style.Legend = {}
    for axes, own in zip(panels.axes, shares.transpose(1, 2, 3, 0), strict=True):
        for place, (mean, lower, upper) in enumerate(own):
            cycle, position = divmod(place, len(style.COLOURS))
            colour = style.COLOURS[position]
            look = {"linestyle": _DASHES[cycle % len(_DASHES)], "marker": "o" if len(steps) == 1 else ""}
            legend[f"shock in {style.name(series[place], 28)}"] = axes.plot(steps, mean, color=colour, **look)[0]
            if banded:
                axes.fill_between(steps, lower, upper, color=colour, alpha=0.18, linewidth=6 * (len(steps) == 1))
        axes.set_ylim(-0.02, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        style.whole_ticks(axes)
        axes.margins(x=0.02)
    if banded:
        legend[f"{style.percent(prob)} posterior interval"] = Patch(color=style.GREY, alpha=0.3, linewidth=0)
    panels.label("steps ahead", "share")
    return panels.finish(f"{kind} decomposition of the forecast-error variance", legend)


def contributions(parts: np.ndarray, data: SeriesData, layout: Layout, percent: Sequence[Hashable]) -> np.ndarray:
    """Parts by (row, series, shock), with the remainder last, stacked on both sides of zero under their sum."""
    shown = slice(None if layout.past is None else -errors.check_count("past", layout.past), None)
    chosen, (x, label) = layout.positions(data), time_axis.own_places(data.index)
    panels = time_axis.panels(layout.ax, [data.columns[j] for j in chosen])
    names = [*(f"shocks in {style.name(name, 28)}" for name in data.columns), "non-linear remainder"]
    colours = [*itertools.islice(itertools.cycle(style.COLOURS), len(data.columns)), style.GREY]
    legend: style.Legend = {}
    for axes, j in zip(panels.axes, chosen, strict=True):
        own = parts[shown, j]
        for side in np.maximum(own, 0), np.minimum(own, 0):
            for name, colour, part, top in zip(names, colours, side.T, side.cumsum(axis=1).T, strict=True):
                look = {"step": "mid", "color": style.tint(0.75, colour), "linewidth": 0}
                legend[name] = axes.fill_between(x[shown], top - part, top, **look)
        legend["data less the baseline"] = axes.plot(x[shown], own.sum(axis=1), color=style.INK, linewidth=1.1)[0]
        if data.columns[j] in percent:
            axes.yaxis.set_major_formatter(_PER_CENT)
        axes.margins(x=0.012)
    time_axis.finish(panels, data.index, label)
    return panels.finish("What each series' shocks have added", legend)
