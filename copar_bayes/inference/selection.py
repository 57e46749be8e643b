"""Sequential estimation: each margin as if rows were independent, then each pair copula in turn, by AIC."""

from __future__ import annotations

import functools

import numpy as np

from copar_bayes._kernels.special import normal
from copar_bayes._utils.progress import track
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.inference.density import Density
from copar_bayes.inference.pair_fits import Piece, best_by_aic, maximise_roughly, select_copula
from copar_bayes.inference.problem import Problem, margin_family, regression
from copar_bayes.specification import priors
from copar_bayes.specification.specification import Specification
from copar_bayes.vine.pairs import Pair, walk
from copar_bayes.vine.structure import Vine


def _fit(family: str | MarginFamily, density: Density) -> Piece:
    values, loglik, failure = maximise_roughly(functools.partial(density, target="ml"), density.space, len(density.y))
    return Piece(family, values, density.theta(values), loglik, failure)


def fit_margin(spec: Specification, series: int) -> tuple[Piece, np.ndarray]:
    """The best margin of a series, and the logits of its values: NaN where they are missing."""
    y, regressors = spec.data.values[:, [series]], spec.regressors.matrix
    known, vines, pieces = np.isfinite(y[:, 0]), {}, []
    for candidate in spec.margins[series]:
        family = margin_family(spec, series, candidate)
        vine = vines[candidate] = Vine([family], {}, [regression(spec, series, family)])
        coordinates = priors.margin_parameters(spec, series, family)
        pieces.append(_fit(candidate, Density(vine, coordinates, y[known], regressors[known])))
    best = best_by_aic(pieces, f"The margin of {spec.data.columns[series]!r}")
    return best, vines[best.family].margin_logits(y, best.parameters, regressors)[:, 0]


def _fit_garch(label: str, logits: np.ndarray) -> Piece:
    scores = normal.to_score(logits[np.isfinite(logits)]).T
    held = [priors.Parameter("held", label, value, 1.0, value, value, start=value) for value in (0.0, 1.0)]
    density = Density(
        Vine(["normal"], {}, garch=True), held + priors.garch_parameters(label), scores, np.empty((len(scores), 0))
    )
    return best_by_aic([_fit("garch", density)], f"The volatility of {label!r}")


def select(spec: Specification, *, progressbar: bool = False) -> Problem:
    """Choose every family, and start the problem from the sequential estimates."""
    margins, logits, copulas = [], np.empty(spec.data.values.shape), {}
    with track("Selecting families", len(spec.margins) + len(spec.pairs), progressbar) as step:
        for j in range(len(spec.margins)):
            margin, logits[:, j] = fit_margin(spec, j)
            margins.append(margin)
            step()

        def visit(pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            piece = copulas[pair] = select_copula(spec, pair, a, b)
            conditioned = COPULAS[str(piece.family)].condition(a, b, *piece.parameters)
            step()
            return np.where(np.isnan(a + b), [b, a], conditioned)  # beside a gap, a value goes on unconditioned

        residuals = walk(logits, spec.order, visit)
    start = []
    for j, margin in enumerate(margins):
        start.append(margin.coordinates)
        if spec.garch:
            start.append(_fit_garch(spec.data.labels[j], residuals[:, j]).coordinates[2:])
    start += [piece.coordinates for piece in copulas.values()]
    for column in logits.T:
        gap = np.isnan(column)
        if gap.any():
            start.append(np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), normal.to_score(column[~gap])[0]))
    families = {pair: str(piece.family) for pair, piece in copulas.items()}
    return Problem(spec, tuple(margin.family for margin in margins), families, np.concatenate(start))
