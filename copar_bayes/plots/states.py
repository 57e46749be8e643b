"""The plots of the moving states and of the moving dependence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from copar_bayes import errors
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.states import same_row_pairs, state_draws, tau_draws
from copar_bayes.plots import style, time_axis
from copar_bayes.vine.pairs import Pair

_MOST_PAIRS = 10
# How a title names the transformed series that a state describes.
_MODELLED = {"log": "its logarithm", "diff": "its changes", "log_diff": "its log changes"}


def _path(axes: Axes, x: np.ndarray, draws: np.ndarray, prob: float) -> style.Legend:
    """The mean of some draws by (draw, row) and, if there are several, their central interval."""
    (line,) = axes.plot(x, draws.mean(axis=0), color=style.BLUE, linewidth=1.1)
    axes.margins(x=0.012)
    if len(draws) == 1:
        return {"estimate": line}
    tail = errors.interval_tail(prob)
    band = axes.fill_between(x, *np.quantile(draws, [tail, 1 - tail], axis=0), color=style.tint(0.3), linewidth=0)
    return {"posterior mean": line, f"{style.percent(prob)} interval": band}


def states(estimate: Estimate, *, prob: float, ax: style.AxesLike) -> np.ndarray:
    """A panel for each state that moves. A level is drawn over the values that it follows."""
    spec = estimate.problem.spec
    errors.check_probability("prob", prob)
    draws, keys = state_draws(estimate)
    x, label = time_axis.own_places(spec.data.index)
    panels = time_axis.panels(ax, list(keys), each="series and moving state")
    legend: style.Legend = {}
    for axes, (name, state), values in zip(panels.axes, keys, draws.transpose(2, 0, 1), strict=True):
        j = spec.data.position(name)
        transform = None if state in ("level", "mean") and spec.transforms[j] == "log" else spec.transforms[j]
        of = "its log mean" if spec.counted(j) and state not in ("level", "mean") else _MODELLED.get(transform or "")
        style.title(axes, f"{style.name(name, 28)}: {state}{f' of {of}' if of else ''}")
        if state in ("level", "mean"):
            followed = spec.modelled if transform else spec.data.values
            legend["data"] = axes.plot(x, followed[:, j], color=style.tint(0.7, style.GREY), linewidth=0.7)[0]
        legend |= _path(axes, x, values, prob)
        if state == "scale":
            axes.set_ylim(bottom=0)
        elif state.partition("_")[0] in ("season", "correction"):
            style.zero_line(axes)
    time_axis.finish(panels, spec.data.index, label)
    return panels.finish("One-step-ahead predicted states", legend)


def _chosen_pairs(estimate: Estimate, keys: Sequence[Any] | None) -> list[Pair]:
    spec = estimate.problem.spec
    every = same_row_pairs(spec)
    if keys is None:
        return list(estimate.problem.process.movers or every)[:_MOST_PAIRS]
    keys = [keys] if isinstance(keys, str | tuple) and not all(isinstance(key, tuple) for key in keys) else list(keys)
    if not keys or not all(isinstance(key, tuple | list) and len(key) == 2 and key[0] != key[1] for key in keys):
        raise ValueError(f"pairs lists two different columns at a time, such as [{spec.key(every[0])[:2]}]: {keys!r}.")
    return [Pair(min(ends), max(ends), 0) for ends in (list(map(spec.data.position, key)) for key in keys)]


def dependence(estimate: Estimate, pairs: Sequence[Any] | None, *, prob: float, ax: style.AxesLike) -> np.ndarray:
    """See `Fit.plot_dependence`."""
    data = estimate.problem.spec.data
    errors.check_probability("prob", prob)
    chosen = _chosen_pairs(estimate, pairs)
    x, label = time_axis.own_places(data.index)
    panels = time_axis.panels(ax, chosen, each="pair")
    legend: style.Legend = {}
    for axes, pair, taus in zip(
        panels.axes, chosen, np.transpose([*tau_draws(estimate, chosen)], (2, 0, 1)), strict=True
    ):
        source, target, *earlier = (style.name(data.columns[j], 20) for j in (*pair[:2], *range(pair.source)))
        given = (
            f", given {', '.join(earlier) if len(earlier) < 3 else f'{earlier[0]} to {earlier[-1]}'}" if earlier else ""
        )
        style.title(axes, f"{source} and {target}{given}")
        legend |= _path(axes, x, taus, prob)
        if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
            style.zero_line(axes)
    time_axis.finish(panels, data.index, label)
    return panels.finish("Kendall's tau within each row, predicted from the rows before it", legend)
