"""The plot of the moving states."""

from __future__ import annotations

import numpy as np

from copar_bayes import errors
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.states import state_draws
from copar_bayes.plots import style, time_axis

# How a title names the transformed series that a state describes.
_MODELLED = {"log": "its logarithm", "diff": "its changes", "log_diff": "its log changes"}


def states(estimate: Estimate, *, prob: float, ax: style.AxesLike) -> np.ndarray:
    """A panel for each state that moves. A level is drawn over the values that it follows."""
    spec = estimate.problem.spec
    tail = errors.interval_tail(prob)
    draws, keys = state_draws(estimate)
    x, label = time_axis.own_places(spec.data.index)
    panels = time_axis.panels(ax, list(keys), each="series and moving state")
    legend: style.Legend = {}
    for axes, (name, state), values in zip(panels.axes, keys, draws.transpose(2, 0, 1), strict=True):
        j = spec.data.position(name)
        transform = None if (state, spec.transforms[j]) == ("level", "log") else spec.transforms[j]
        style.title(axes, f"{style.name(name, 28)}: {state}{f' of {_MODELLED[transform]}' if transform else ''}")
        if state == "level":
            followed = spec.modelled if transform else spec.data.values
            legend["data"] = axes.plot(x, followed[:, j], color=style.tint(0.7, style.GREY), linewidth=0.7)[0]
        point = "posterior mean" if estimate.method == "nuts" else "estimate"
        legend[point] = axes.plot(x, values.mean(axis=0), color=style.BLUE, linewidth=1.1)[0]
        if len(values) > 1:
            lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
            band = axes.fill_between(x, lower, upper, color=style.tint(0.3), linewidth=0)
            legend[f"{style.percent(prob)} interval"] = band
        if state == "scale":
            axes.set_ylim(bottom=0)
        elif state == "season":
            style.zero_line(axes)
        axes.margins(x=0.012)
    time_axis.finish(panels, spec.data.index, label)
    return panels.finish("One-step-ahead predicted states", legend)
