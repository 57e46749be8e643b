"""Plots of criteria, dependence checks and backtests, from their tables."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from copar_bayes import errors
from copar_bayes.plots import style, time_axis

_CRITERIA = {
    **{name: f"{name.upper()}, lower is better" for name in ("aic", "bic", "hqc")},
    "elpd": "ELPD, higher is better",
    "dependent": "Dependent pairs at that lag",
}
_STATISTICS = {"tau": "Kendall's tau", "lower_tail": "lower tail", "upper_tail": "upper tail"}
_SCORES = {
    "rmse": ("RMSE", "lower is better"),
    "interval_score": ("Interval score", "lower is better"),
    "crps": ("CRPS", "lower is better"),
    "coverage": ("Coverage", "share in the intervals"),
    "log_score": ("Log score", "higher is better"),
}
_MARKERS = "osD^vP"


def criteria_by_order(table: pd.DataFrame, chosen: int, by: str, *, ax: Any = None) -> np.ndarray:
    """A panel for each column of `table`, with a ring at the order that was `chosen`, and `by` what."""
    count = len(table.columns)
    panels = style.Panels(ax, count, "criterion", columns=2 if count == 4 else 3, size=(3.1, 2.5), sharex=True)
    legend: dict[str, Any] = {}
    for axes, (criterion, values) in zip(panels.axes, table.astype(float).items(), strict=True):
        axes.plot(table.index, values, "o-", color=style.BLUE, linewidth=1.5, markersize=4.5)
        ring: dict[str, Any] = {"markersize": 11, "markerfacecolor": "none", "markeredgewidth": 1.6}
        legend[f"chosen by {by}"] = axes.plot(chosen, values[chosen], "o", color=style.ORANGE, **ring)[0]
        style.title(axes, _CRITERIA.get(criterion) or style.name(criterion, 32))
        style.whole_ticks(axes)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.margins(0.08, 0.1)
    panels.label("order")
    return panels.finish(legend=legend)


def dependence_check(
    table: pd.DataFrame, kind: str, prob: float, *, statistic: str = "tau", ax: Any = None
) -> np.ndarray:
    """One statistic of the data against its range in simulations, by lag, in a panel per source and target."""
    errors.check_choice("statistic", statistic, _STATISTICS)
    rows = table[table.index.get_level_values(0) == statistic]
    if rows.empty:
        raise ValueError(f"The check has no {statistic} to draw. Use at least one lag, or more series.")
    sources, targets, lags = (rows.index.get_level_values(level) for level in (1, 2, 3))
    series = list(dict.fromkeys([*sources, *targets]))
    panels = style.lag_panels(ax, series, list(lags), _STATISTICS[statistic])
    legend: dict[str, Any] = {}
    for axes, (source, target) in zip(panels.axes, itertools.product(series, series), strict=True):
        own = sources.isin([source]) & targets.isin([target])
        if not own.any():
            continue
        x = lags[own]
        observed, mean, lower, upper = rows[own][["observed", "mean", "lower", "upper"]].to_numpy().T
        axes.use_sticky_edges = False
        outside = (observed < lower) | (observed > upper)
        bars = axes.bar(x, upper - lower, 0.5, lower, color=style.tint(0.25))
        legend[f"{style.percent(prob)} of simulations"] = bars[0]
        legend["simulated mean"] = axes.hlines(mean, x - 0.25, x + 0.25, colors=style.BLUE, linewidth=1.5)
        legend["data"] = axes.plot(x[~outside], observed[~outside], "o", color=style.INK, markersize=4.5)[0]
        if outside.any():
            legend["data outside that"] = axes.plot(x[outside], observed[outside], "D", color=style.ORANGE, ms=5)[0]
    what = _STATISTICS[statistic] if statistic == "tau" else f"{_STATISTICS[statistic].capitalize()} dependence"
    return panels.finish(f"{what} of the data, and of data simulated from the {kind}", legend)


def _figure(value: float, score: str) -> str:
    if np.isnan(value):
        return "none"
    if score == "coverage":
        return f"{value:.1%}"
    return f"{value:,.0f}" if 999 < abs(value) < 1e7 else f"{value:#.4g}"


def _dots(axes: Axes, values: np.ndarray, score: str) -> None:
    """One score of each model, as a dot with its figure beside it."""
    places = np.arange(len(values))
    finite = np.isfinite(values)
    known = values[finite] if finite.any() else np.zeros(1)
    # At least a tenth of the score, or 0.2 of a log score, so that a slight difference looks slight.
    span = max(np.ptp(known), 0.2 if score == "log_score" else 0.1 * np.abs(known).max()) or 1.0
    low = (known.min() + known.max()) / 2 - 0.6 * span
    ends = np.where(finite, values, low)
    axes.hlines(places, low, low + 1.2 * span, color=style.GRID, linewidth=0.8, zorder=0)  # guides, not bars from zero
    axes.scatter(values, places, s=36, c=np.resize(style.COLOURS, len(values)), zorder=3)
    for y, x, value in zip(places, ends, values, strict=True):
        label = axes.annotate(_figure(value, score), (x, y), (6, 0), textcoords="offset points", va="center", size=8.5)
        label.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 1})
    axes.set(xlim=(low, low + 1.8 * span), ylim=(len(values) - 0.4, -0.6), xticks=[])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(False)


def backtest_scores(table: pd.DataFrame, *, ax: Any = None) -> np.ndarray:
    """A row of panels for each series, which has its own units, and a column for each score, with a dot per model."""
    scores = [score for score in table.columns if score in _SCORES]
    models = list(table.index.unique(0))
    series = list(table.index.unique(1))
    rows = dict(table.iterrows())
    size = (2.0 if len(scores) > 2 else 3.0, 0.3 + 0.26 * max(len(models), 2))
    panels = style.Panels(ax, len(series) * len(scores), "series and score", columns=len(scores), size=size)
    names = [style.name(model, 22) for model in models]
    for axes, (one, score) in zip(panels.axes, itertools.product(series, scores), strict=True):
        _dots(axes, np.array([rows[model, one][score] for model in models]), score)
        leftmost = score == scores[0]
        axes.set_yticks(range(len(names)), names if leftmost else [""] * len(names), **style.literal(*names))
        style.title(axes, "\n".join(_SCORES[score]) if one == series[0] else "")
        if leftmost:
            style.label(axes, y=f"{style.wrapped(one, 13)}\nn = {rows[models[0], one]['n']:,.0f}")
            axes.yaxis.label.set(rotation=0, ha="right", va="center", weight="bold")
    return panels.finish()


def score_by_step(table: pd.DataFrame, score: str, prob: float, *, ax: Any = None) -> np.ndarray:
    """A panel per series with a line per model, from scores and their counts by (step, model, series)."""
    steps, models, series = (list(table.index.unique(level)) for level in range(3))
    values, counts = (table[name].to_numpy().reshape(len(steps), len(models), -1) for name in (score, "n"))
    panels = style.series_panels(ax, series, sharex=True)
    legend: dict[str, Any] = {}
    for j, axes in enumerate(panels.axes):
        for i, (model, colour) in enumerate(zip(models, itertools.cycle(style.COLOURS))):
            look = {"marker": _MARKERS[i % len(_MARKERS)], "markersize": 4.5 if len(steps) <= 24 else 2.0}
            legend[model] = axes.plot(steps, values[:, i, j], color=colour, lw=1.5, zorder=3 + (i == 0), **look)[0]
        if score == "coverage":
            legend[f"nominal {style.percent(prob)}"] = axes.axhline(prob, color=style.INK, linewidth=0.8, linestyle=":")
            axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        axes.set_xlim(0.5, steps[-1] + 0.5)
        style.whole_ticks(axes)
    panels.label("steps ahead", _SCORES[score][0])
    counted = f"n = {counts[0].min():,} at step 1"
    if len(steps) > 1:
        counted += f", {counts[-1].min():,} at step {steps[-1]}"
    return panels.finish(f"{': '.join(_SCORES[score])} ({counted})", legend)


def value_at_risk(tables: Mapping[Hashable, pd.DataFrame], q: float, heading: str, *, ax: Any = None) -> np.ndarray:
    """A panel for each table, which has the `actual` value, the `value_at_risk` and any `exception` by time."""
    index = next(iter(tables.values())).index
    x, label = time_axis.own_places(index)
    panels = time_axis.panels(ax, list(tables))
    size = float(np.clip(60 / np.sqrt(len(x)), 1.5, 6))
    legend: dict[str, Any] = {}
    for axes, table in zip(panels.axes, tables.values(), strict=True):
        y, missed = table["actual"].to_numpy(), table["exception"].to_numpy() == 1
        legend["actual"] = axes.plot(x, y, ".", color=style.INK, markersize=size)[0]
        line = axes.plot(x, table["value_at_risk"].to_numpy(), color=style.BLUE, linewidth=1.1, drawstyle="steps-mid")
        legend[f"{style.percent(q)} value at risk"] = line[0]
        legend["exception"] = axes.plot(x[missed], y[missed], "D", color=style.ORANGE, markersize=3.5)[0]
        counts = f"exceptions: {missed.sum():,}, expected {q * np.isfinite(y).sum():,.1f}"
        axes.set_title(counts, loc="right", size=8.5)
        axes.margins(x=0.012)
    time_axis.finish(panels, index, label)
    return panels.finish(heading, legend)
