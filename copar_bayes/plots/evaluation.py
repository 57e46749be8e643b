"""Plots of criteria, dependence checks and backtest scores, from their tables."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.plots import style

_CRITERIA = {
    **{name: f"{name.upper()}, lower is better" for name in ("aic", "bic", "hqc")},
    "elpd": "ELPD, higher is better",
    "dependent": "Dependent pairs at that lag",
}
_STATISTICS = {"tau": "Kendall's tau", "lower_tail": "lower tail", "upper_tail": "upper tail"}
_SCORES = {
    "rmse": "RMSE\nlower is better",
    "interval_score": "Interval score\nlower is better",
    "crps": "CRPS\nlower is better",
    "coverage": "Coverage\nof the intervals",
    "log_score": "Log score\nhigher is better",
}


def criteria_by_order(table: pd.DataFrame, chosen: Any, *, ax: Any = None) -> np.ndarray:
    """A panel for each column of `table`. `chosen` is one order, or an order for each criterion."""
    count = len(table.columns)
    panels = style.Panels(ax, count, "criterion", columns=2 if count == 4 else 3, size=(3.1, 2.5), sharex=True)
    legend: dict[str, Any] = {}
    for axes, (criterion, values) in zip(panels.axes, table.astype(float).items(), strict=True):
        axes.plot(table.index, values, "o-", color=style.BLUE, linewidth=1.5, markersize=4.5)
        order = chosen.get(criterion) if isinstance(chosen, Mapping | pd.Series) else chosen
        if order in table.index:
            ring = {"markersize": 11, "markerfacecolor": "none", "markeredgewidth": 1.6}
            legend["chosen order"] = axes.plot(order, values[order], "o", color=style.ORANGE, **ring)[0]
        style.title(axes, _CRITERIA.get(criterion) or style.name(criterion, 32))
        style.whole_ticks(axes)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.margins(0.08, 0.1)
    panels.label("order")
    return panels.finish(legend=legend)


def dependence_check(table: pd.DataFrame, *, statistic: str = "tau", ax: Any = None) -> np.ndarray:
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
        x, (observed, mean, lower, upper) = lags[own], rows[own][["observed", "mean", "lower", "upper"]].to_numpy().T
        if not own.any():
            continue
        axes.use_sticky_edges = False
        outside = (observed < lower) | (observed > upper)
        legend["simulated range"] = axes.bar(x, upper - lower, 0.5, lower, color=style.tint(0.25))[0]
        legend["simulated mean"] = axes.hlines(mean, x - 0.25, x + 0.25, colors=style.BLUE, linewidth=1.5)
        legend["data"] = axes.plot(x[~outside], observed[~outside], "o", color=style.INK, markersize=4.5)[0]
        if outside.any():
            legend["data outside it"] = axes.plot(x[outside], observed[outside], "D", color=style.ORANGE, ms=5)[0]
    what = _STATISTICS[statistic] if statistic == "tau" else f"{_STATISTICS[statistic].capitalize()} dependence"
    return panels.finish(f"{what} of the data, and of data simulated from the model", legend)


def _figure(value: float, score: str) -> str:
    if np.isnan(value):
        return "none"
    if score == "coverage":
        return f"{value:.1%}"
    return f"{value:,.0f}" if 999 < abs(value) < 1e7 else f"{value:#.4g}"


def backtest_scores(table: pd.DataFrame, *, ax: Any = None) -> np.ndarray:
    """A row of panels for each series, which has its own units, and a column for each score, with a bar per model."""
    scores = [score for score in table.columns if score in _SCORES]
    if not scores or table.empty:
        raise ValueError(f"The table has no score to draw. It needs rows, and columns among {', '.join(_SCORES)}.")
    models, series = list(table.index.unique(0)), list(table.index.unique(1))
    values = dict(zip(table.index, table[scores].to_numpy(float), strict=True))
    size = (2.0 if len(scores) > 2 else 3.0, 0.3 + 0.26 * max(len(models), 2))
    panels = style.Panels(ax, len(series) * len(scores), "series and score", columns=len(scores), size=size)
    colours = list(itertools.islice(itertools.cycle(style.COLOURS), len(models)))
    names, places = [style.name(model, 22) for model in models], np.arange(len(models))
    for place, axes in enumerate(panels.axes):
        row, column = divmod(place, len(scores))
        found = np.array([values[key][column] if (key := (m, series[row])) in values else np.nan for m in models])
        lengths = np.where(np.isfinite(found), found, 0.0)
        axes.barh(places, lengths, 0.68, color=colours)
        for y, value, length in zip(places, found, lengths, strict=True):
            where = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
            axes.annotate(_figure(value, scores[column]), (max(length, 0), y), size=8.5, **where)
        low, high = min(lengths.min(), 0), 1 if scores[column] == "coverage" else max(lengths.max(), 0)
        axes.set(xlim=(low, high + (0.5 * (high - low) or 1)), ylim=(len(models) - 0.4, -0.6), xticks=[])
        axes.set_yticks(places, names if column == 0 else [""] * len(names), **style.literal(*names))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.axvline(0, color=style.GREY, linewidth=0.8)
        axes.grid(False)
        style.title(axes, "" if row else _SCORES[scores[column]])
        style.label(axes, y=None if column else style.wrapped(series[row], 13))
        axes.yaxis.label.set(rotation=0, ha="right", va="center", weight="bold")
    return panels.finish()
