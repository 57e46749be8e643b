"""Plots of a fit: its dependence, its copulas and its residuals."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.special import ndtri
from scipy.stats import beta

from copar_bayes import errors
from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.copulas.family import Rotated
from copar_bayes.inference import tables
from copar_bayes.inference.estimate import Estimate
from copar_bayes.plots import style
from copar_bayes.specification.choices import Specification
from copar_bayes.vine.pairs import Pair, walk

_MOST_POINTS = 4000
_CONTOURS = (0.95, 0.8, 0.5, 0.2)  # the probability inside each


def _need_pairs(spec: Specification) -> None:
    if not spec.pairs:
        if spec.order or len(spec.margins) > 1:
            raise ValueError("Every pair of this model is independent, so it has no pair copula to draw.")
        raise ValueError("One series at order 0 has no pair copula to draw. Use an order from 1, or more series.")


def tau(estimate: Estimate, *, prob: float, ax: style.AxesLike) -> np.ndarray:
    """See `Fit.plot_tau`."""
    problem = estimate.problem
    spec = problem.spec
    _need_pairs(spec)
    table = tables.summary(estimate, "tau", prob) if problem.process.copulas else None
    errors.check_probability("prob", prob)
    panels = style.lag_panels(ax, spec.data.columns, [0, spec.order], "Kendall's tau")
    legend: style.Legend = {}
    for pair in spec.pairs:
        axes = panels.axes[pair.source * len(spec.margins) + pair.target]
        if table is None or problem.copulas[pair] == INDEPENDENCE:
            legend[INDEPENDENCE] = axes.plot(pair.lag, 0, "o", color=style.GREY, markerfacecolor="white", ms=5)[0]
            continue
        row = table.loc[f"tau[{spec.label(pair)}]"]
        point = "posterior mean" if estimate.method == "nuts" else "estimate"
        legend[point] = axes.plot(pair.lag, row.iloc[0], "o", color=style.BLUE, markersize=5, zorder=3)[0]
        if np.isfinite(row.get("lower", np.nan)):
            ends = np.clip([row["lower"], row["upper"]], -1, 1)
            bar = axes.plot([pair.lag] * 2, ends, color=style.tint(0.45), linewidth=3, solid_capstyle="butt")[0]
            legend[f"{style.percent(prob)} interval"] = bar
    return panels.finish("Kendall's tau of each pair copula, given the pairs before it", legend)


def _chosen_pairs(estimate: Estimate, keys: Sequence[Any] | None) -> list[Pair]:
    spec = estimate.problem.spec
    _need_pairs(spec)
    if keys is None:
        strength = dict(zip(estimate.problem.copulas, tables.copulas(estimate)["tau"].abs(), strict=True))
        return sorted(strength, key=lambda pair: -strength[pair])[:9]
    chosen = []
    example = spec.key(spec.pairs[0])
    single = isinstance(keys, tuple) and not any(isinstance(part, tuple | list) for part in keys)
    for key in [keys] if single or not np.iterable(keys) or isinstance(keys, str) else keys:
        if not (isinstance(key, tuple | list) and len(key) == 3 and isinstance(key[2], numbers.Integral)):
            raise TypeError(f"pairs lists keys (source, target, lag), such as [{example}], not {key!r}.")
        chosen.append(Pair(spec.data.position(key[0]), spec.data.position(key[1]), int(key[2])))
        if chosen[-1] not in estimate.problem.copulas:
            raise ValueError(f"The model has no pair copula {tuple(key)}. The index of fit.copulas lists those it has.")
    if not chosen:
        raise ValueError(f"pairs is empty. Give at least one key, such as [{example}], or leave it out.")
    return chosen


def _margin_logits(estimate: Estimate, theta: np.ndarray) -> np.ndarray:
    """The logit of each cell's probability under its margin. For an empty cell, that is a parameter of the model."""
    process = estimate.problem.process
    spec = estimate.problem.spec
    logits = process.margin_logits(
        estimate.filtered(theta).completed, theta, spec.regressors.matrix, estimate.positions
    )
    logits[spec.skip :].T[process.unscored(spec.data.values)[spec.skip :].T] = theta[process.size :]
    return logits


def _pseudo_observations(estimate: Estimate, theta: np.ndarray, wanted: Sequence[Pair]) -> dict[Pair, np.ndarray]:
    """Both arguments of some copulas as normal scores. Imputed cells condition the others, but are left out."""
    problem = estimate.problem
    spec = problem.spec
    process = problem.process
    logits = _margin_logits(estimate, theta)[spec.skip :]
    known = ~process.unscored(spec.data.values)[spec.skip :]
    shifts = estimate.evaluate(theta).shifts[spec.skip :]
    found = {}

    def visit(pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if pair in wanted:
            seen = known[: len(a), pair.source] & known[pair.lag :, pair.target]
            found[pair] = normal.to_score(np.array([a[seen], b[seen]]))[0]
        if pair not in process.links:
            return np.array([b, a])
        return process.links[pair].condition(a, b, *process.pair_parameters(pair, theta, shifts))

    walk(logits, [*process.links, *wanted], visit)
    return found


def _contours(axes: Axes, copula: Rotated, parameters: np.ndarray) -> None:
    """The regions of highest density that a copula has between standard normal margins."""
    x, y = np.meshgrid(*[np.linspace(-4.5, 4.5, 241)] * 2)
    logpdf = copula.evaluate(normal.to_logit(x)[0], normal.to_logit(y)[0], *parameters)[0]
    density = np.exp(logpdf - (x * x + y * y) / 2)
    heights = np.sort(density, axis=None)[::-1]
    levels = np.unique(heights[np.searchsorted(heights.cumsum(), np.array(_CONTOURS) * heights.sum())])
    axes.contour(x, y, density, levels, colors=style.BLUE, linewidths=np.linspace(0.8, 1.5, len(levels)))


def copulas(estimate: Estimate, pairs: Sequence[Any] | None, *, ax: style.AxesLike) -> np.ndarray:
    """See `Fit.plot_copulas`."""
    problem = estimate.problem
    columns = problem.spec.data.columns
    chosen = _chosen_pairs(estimate, pairs)
    theta = estimate.centre
    taus = dict(zip(problem.copulas, tables.copulas(estimate)["tau"], strict=True))
    points = _pseudo_observations(estimate, theta, chosen)
    process, shifts = problem.process, estimate.evaluate(theta).shifts
    panels = style.Panels(ax, len(chosen), "pair", columns=2 if len(chosen) == 4 else 3, size=(2.9, 3.0))
    for axes, pair in zip(panels.axes, chosen, strict=True):
        a, b = points[pair][:, :: 1 + points[pair].shape[1] // _MOST_POINTS]
        dots = axes.scatter(a, b, 7, style.INK, alpha=float(np.clip(7 / np.sqrt(len(a)), 0.12, 0.6)), linewidths=0)
        link = process.links.get(pair, COPULAS[INDEPENDENCE])
        parameters = [*map(np.nanmean, process.pair_parameters(pair, theta, shifts))] if link.size else []
        _contours(axes, link, np.array(parameters))
        if pair in process.movers:
            taus[pair] = link.direction * float(link.family.tau(parameters[0])[0])
        reach = max(3.3, 1.05 * np.abs([a, b]).max())
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), box_aspect=1)
        axes.locator_params(nbins=5, integer=True)
        axes.grid(False)
        style.title(axes, f"{problem.copulas[pair]}, {'mean ' * (pair in process.movers)}tau {taus[pair]:z.2f}")
        source, target = (style.name(columns[j], 28) for j in (pair.source, pair.target))
        style.label(axes, x=f"{source} at t{f' − {pair.lag}' if pair.lag else ''}", y=f"{target} at t")
    shares = ", ".join(map(style.percent, reversed(_CONTOURS)))
    legend = {"pseudo-observations": dots, f"{shares} of the copula": Line2D([], [], color=style.BLUE)}
    return panels.finish("Pair copulas in normal scores, each given the pairs before it", legend)


def _quantile_plot(axes: Axes, scores: np.ndarray) -> style.Legend:
    """Sorted scores against normal quantiles, inside the pointwise interval of each order statistic."""
    n = len(scores)
    expected = ndtri((np.arange(n) + 0.5) / n)
    spread = np.searchsorted(expected, np.linspace(expected[0], expected[-1], _MOST_POINTS))
    ranks = np.arange(n) if n <= _MOST_POINTS else np.unique(np.minimum(spread, n - 1))
    lower, upper = ndtri(beta.ppf([[0.025], [0.975]], ranks + 1, n - ranks))
    band = axes.fill_between(expected[ranks], lower, upper, color=style.tint(0.2), linewidth=0)
    axes.plot(expected[[0, -1]], expected[[0, -1]], color=style.BLUE, linewidth=1)
    dots = axes.plot(expected[ranks], np.sort(scores)[ranks], ".", color=style.INK, markersize=3.5)[0]
    return {"residuals": dots, "pointwise 95% range if the model holds": band}


def _correlogram(axes: Axes, values: np.ndarray, lags: int) -> None:
    from statsmodels.tsa.stattools import acf

    found = acf(values, nlags=lags, missing="conservative")[1:]
    steps = np.arange(1, lags + 1)
    bound = ndtri(0.975) / np.sqrt(np.isfinite(values).sum())
    axes.axhspan(-bound, bound, color=style.tint(0.2), linewidth=0)
    axes.bar(steps, found, 0.45, color=np.where(np.abs(found) > bound, style.ORANGE, style.INK).tolist())
    reach = max(2 * bound, 1.1 * np.abs(found).max())
    axes.set(xlim=(0.3, lags + 0.7), ylim=(-reach, reach))
    style.zero_line(axes)
    style.whole_ticks(axes)


def residuals(estimate: Estimate, lags: int, *, ax: style.AxesLike) -> np.ndarray:
    """See `Fit.plot_residuals`."""
    data = estimate.problem.spec.data
    scored = estimate.residuals()[estimate.problem.spec.skip :]
    lags = min(errors.check_count("lags", lags), len(scored) - 1)
    panels = style.Panels(ax, 3 * len(data.columns), "series and check (3 checks)", columns=3, size=(3.2, 1.95))
    checks = {"Normal quantiles": "expected", "Autocorrelation": "lag", "Autocorrelation of squares": "lag"}
    for j, (row, scores) in enumerate(zip(panels.axes.reshape(-1, 3), scored.T, strict=True)):
        legend = _quantile_plot(row[0], scores[np.isfinite(scores)])
        _correlogram(row[1], scores, lags)
        _correlogram(row[2], scores**2, lags)
        style.label(row[0], y=style.wrapped(data.columns[j], 20))
        for axes, (check, x) in zip(row, checks.items(), strict=True):
            style.title(axes, "" if j else check)
            style.label(axes, x=x if j == len(data.columns) - 1 else None)
    return panels.finish(legend=legend)
