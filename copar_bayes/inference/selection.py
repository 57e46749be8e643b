"""Sequential estimation: each margin as if rows were independent, then each pair copula in turn, by AIC."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from copar_bayes._kernels.special import normal
from copar_bayes._utils.progress import track
from copar_bayes.data.series import interpolated
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.families.parameter import Parameter
from copar_bayes.inference.density import Density
from copar_bayes.inference.optimise import maximise
from copar_bayes.inference.pair_fits import Piece, best_by_aic, select_copula
from copar_bayes.inference.problem import Problem, fitted_values
from copar_bayes.process.process import Process
from copar_bayes.process.sweep import sweep
from copar_bayes.specification.choices import Specification
from copar_bayes.vine.garch import garch_parameters
from copar_bayes.vine.pairs import Pair, walk


def _fit(family: str | MarginFamily, density: Density, guesses: Sequence[np.ndarray]) -> Piece:
    """Fit by maximum likelihood, or by MAP if states move, since their parameters are weakly identified."""
    space, moves = density.space, density.process.moves
    objective = functools.partial(density, target="map" if moves else "ml")
    options: dict[str, Any] = {"tolerance": 1e-4} if moves else {}
    modes = (maximise(objective, space.standardise(guess), space.bounds, **options) for guess in guesses)
    found = max(modes, key=lambda mode: mode.value)
    loglik = density(found.point, "ml")[0] if np.isfinite(found.value) else found.value
    values = space.restore(found.point)
    return Piece(family, values, density.theta(values), loglik, found.failure)


def fit_margin(spec: Specification, series: int) -> tuple[Piece, np.ndarray]:
    """The best margin of a series, and the logits of its values: NaN where they are missing or not scored."""
    own, regressors = spec.series[series], spec.regressors.matrix
    known = np.isfinite(own.values)
    whole = interpolated(fitted_values(spec, series))[:, None]
    rows = slice(None) if own.differenced or own.states else known
    densities = {}
    pieces = []
    for candidate in spec.margins[series]:
        marginal = spec.marginal(series, candidate)
        process = Process([marginal], {}, regressors.shape[1], skip=spec.skip)
        parameters = marginal.priors(own)
        densities[candidate] = Density(process, parameters, whole[rows], regressors[rows])
        pieces.append(_fit(candidate, densities[candidate], marginal.starts(own, parameters)))
    best = best_by_aic(pieces, f"The margin of {spec.data.columns[series]!r}")
    given = densities[best.family].process.sweep_inputs(whole, regressors)
    return best, np.where(known, sweep(*given, best.parameters, np.empty(0))[1][0], np.nan)


def _fit_garch(label: str, logits: np.ndarray) -> Piece:
    scores = normal.to_score(logits[np.isfinite(logits)]).T
    held = [Parameter("held", label, value, 1.0, value, value, start=value) for value in (0.0, 1.0)]
    process = Process(["normal"], {}, garch=True)
    density = Density(process, held + garch_parameters(label), scores, np.empty((len(scores), 0)))
    return best_by_aic([_fit("garch", density, [density.space.start])], f"The volatility of {label!r}")


def select(spec: Specification, *, progressbar: bool = False) -> Problem:
    """Choose every family, and start the problem from the sequential estimates."""
    margins = []
    copulas = {}
    logits = np.empty(spec.data.values.shape)
    with track("Selecting families", len(spec.margins) + len(spec.pairs), progressbar) as step:
        for j in range(len(spec.margins)):
            margin, logits[:, j] = fit_margin(spec, j)
            margins.append(margin)
            step()

        def visit(pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            piece = copulas[pair] = select_copula(spec, pair, a, b)
            step()
            return COPULAS[str(piece.family)].condition(a, b, *piece.parameters)

        residuals = walk(logits, spec.order, visit)
    start = []
    for j, margin in enumerate(margins):
        start.append(margin.coordinates)
        if spec.garch:
            start.append(_fit_garch(spec.data.labels[j], residuals[:, j]).coordinates[2:])
    start += [piece.coordinates for piece in copulas.values()]
    for column in logits[spec.skip :].T:
        gap = np.isnan(column)
        if gap.any():
            start.append(np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), normal.to_score(column[~gap])[0]))
    families = {pair: str(piece.family) for pair, piece in copulas.items()}
    return Problem(spec, tuple(margin.family for margin in margins), families, np.concatenate(start))
