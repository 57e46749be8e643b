"""Plots of criteria, dependence checks and backtest scores, from their tables."""

from __future__ import annotations

import itertools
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
        x, (observed, mean, lower, upper) = lags[own], rows[own][["observed", "mean", "lower", "upper"]].to_numpy().T
        if not own.any():
            continue
        axes.use_sticky_edges = False
        outside = (observed < lower) | (observed > upper)
        legend[f"{style.percent(prob)} of simulations"] = axes.bar(
            x, upper - lower, 0.5, lower, color=style.tint(0.25)
        )[0]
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


def backtest_scores(table: pd.DataFrame, *, ax: Any = None) -> np.ndarray:
    """A row of panels for each series, which has its own units, and a column for each score, with a dot per model."""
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
        known = found[np.isfinite(found)] if np.isfinite(found).any() else np.zeros(1)
        # At least a tenth of the score, or 0.2 of a log score, so that a slight difference looks slight.
        span = max(np.ptp(known), 0.2 if scores[column] == "log_score" else 0.1 * np.abs(known).max()) or 1.0
        low = (known.min() + known.max()) / 2 - 0.6 * span
        axes.hlines(places, low, np.where(np.isfinite(found), found, low), color=style.GRID, linewidth=1.5)
        axes.scatter(found, places, s=36, c=colours, zorder=3)
        for y, value in zip(places, found, strict=True):
            where = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
            axes.annotate(_figure(value, scores[column]), (value if np.isfinite(value) else low, y), size=8.5, **where)
        axes.set(xlim=(low, low + 1.8 * span), ylim=(len(models) - 0.4, -0.6), xticks=[])
        axes.set_yticks(places, names if column == 0 else [""] * len(names), **style.literal(*names))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.grid(False)
        style.title(axes, "" if row else _SCORES[scores[column]])
        style.label(axes, y=None if column else style.wrapped(series[row], 13))
        axes.yaxis.label.set(rotation=0, ha="right", va="center", weight="bold")
    return panels.finish()
