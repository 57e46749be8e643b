"""The plot of each margin over its data."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from copar_bayes.inference.estimate import Estimate, evenly_spaced
from copar_bayes.plots import style
from copar_bayes.process.process import Process

_POSTERIOR_CURVES = 200
_MEANS = 100  # of the rows, over which the probability of a count is averaged
_MOST_COUNTS = 150


def _densities(process: Process, series: int, thetas: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """A margin's density on `grid` under each row of `thetas`, for the data as filtered by the first row.

    With a moving level or scale, the filtered data depend on the margin's location and scale. So each density is
    shifted and stretched to match the first.
    """
    margin = process.margins[series]
    states = process.marginals[series].moving
    parameters = thetas[:, process.slices["margin", series]]
    points = np.tile(grid, (len(thetas), 1))
    stretch = np.ones((len(thetas), 1))
    if states and margin.location_scale is not None:
        centre, spread, _ = margin.location_scale(*parameters.T)[:, :, None]
        stretch = spread / spread[0] if "scale" in states else stretch
        points = (centre if "level" in states else centre[0]) + (points - centre[0]) * stretch
    logpdf = [margin.logpdf(x, *own, constants=margin.constants)[0] for x, own in zip(points, parameters, strict=True)]
    return stretch * np.exp(logpdf)


def _probabilities(estimate: Estimate, series: int, theta: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The probability of these counts, averaged over the rows."""
    process = estimate.problem.process
    factors = estimate.filtered(theta).values[:, series]
    mean, *others = theta[process.slices["margin", series]]
    means = mean * np.nanquantile(factors, (np.arange(_MEANS) + 0.5) / _MEANS)
    return np.exp(process.margins[series].logpdf(counts, means[:, None], *others)[0]).mean(axis=0)


def _values(estimate: Estimate, series: int, theta: np.ndarray) -> np.ndarray:
    """What a histogram shows: counts, or else the filtered values, with a draw of what lies past a bound."""
    spec, process = estimate.problem.spec, estimate.problem.process
    margin, own = process.margins[series], spec.series[series]
    values = own.values if margin.counted else estimate.filtered(theta).values[:, series]
    if process.marginals[series].coarse and not margin.counted:
        logits = process.margin_logits(spec.data.values, theta, spec.regressors.matrix, estimate.positions)[:, series]
        beyond = margin.quantile(
            np.nan_to_num(logits), *theta[process.slices["margin", series]], constants=margin.constants
        )
        values = np.where(own.censored, beyond[0], values)
    return values[~process.unscored(spec.data.values)[:, series]]


def _panel(axes: Axes, estimate: Estimate, series: int, thetas: np.ndarray, shown: str) -> style.Legend:
    process = estimate.problem.process
    margin, y = process.margins[series], _values(estimate, series, thetas[0])
    bins: Any = int(np.clip(2 * np.sqrt(len(y)), 8, 80))
    if margin.counted:
        bins = np.arange(y.min(), y.max() + 1 + (width := np.ceil(np.ptp(y) / bins) or 1), width) - 0.5
        grid = y.min() + evenly_spaced(int(np.ptp(y)) + 2, _MOST_COUNTS)
        curves = np.array([_probabilities(estimate, series, theta, grid) for theta in thetas])
    else:
        grid = np.linspace(y.min() - 0.05 * np.ptp(y), y.max() + 0.05 * np.ptp(y), 400)
        grid = grid[grid > 0] if margin.positive else grid
        curves = _densities(process, series, thetas, grid)
    bars: Any = axes.hist(y, bins, density=True, color=style.tint(0.4, style.GREY), edgecolor="white", linewidth=0.4)
    marker = "." if margin.counted and len(grid) < 40 else ""
    (line,) = axes.plot(grid, curves[0], color=style.BLUE, linewidth=1.7, marker=marker)
    legend: style.Legend = {shown: bars[2][0], "fitted margin": line}
    if estimate.method == "nuts" and margin.parameters:
        band = np.quantile(curves[1:], [0.025, 0.975], axis=0)
        legend["95% interval"] = axes.fill_between(grid, *band, color=style.BLUE, alpha=0.22, linewidth=0)
    axes.set_ylim(0, 1.15 * min(axes.get_ylim()[1], 2 * bars[0].max()))
    axes.locator_params(nbins=5)
    axes.locator_params("x", integer=margin.counted)
    style.note(axes, margin.name)
    return legend


def margins(estimate: Estimate, *, ax: style.AxesLike) -> np.ndarray:
    """See `Fit.plot_margins`."""
    spec = estimate.problem.spec
    continuous = [one for one in spec.series if not one.counted]
    shown = "data, less the regressors' effects" if spec.regressors.names and continuous else "data"
    if any(one.is_filtered for one in continuous):
        shown = "data, after the transforms, regressors and moving states"
    if shown != "data" and len(continuous) < len(spec.series):
        shown += " (counts as they are)"
    thetas = np.vstack([estimate.centre, estimate.thetas[estimate.spaced(_POSTERIOR_CURVES)]])
    panels = style.series_panels(ax, spec.data.columns)
    legend: style.Legend = {}
    for j, axes in enumerate(panels.axes):
        legend |= _panel(axes, estimate, j, thetas, shown)
    panels.label(y="density")
    return panels.finish(legend=legend)
