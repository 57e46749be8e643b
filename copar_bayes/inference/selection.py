"""Sequential estimation: each margin as if rows were independent, then each pair copula in turn, by AIC."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from copar_bayes._kernels.special import normal
from copar_bayes._utils.progress import track
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.inference.density import Density
from copar_bayes.inference.newton import climb
from copar_bayes.inference.pair_fits import Piece, best_by_aic, maximise_roughly, select_copula
from copar_bayes.inference.problem import Problem, fitted_column, margin_family, regression
from copar_bayes.specification import priors
from copar_bayes.specification.specification import Specification
from copar_bayes.vine.filters import Filter
from copar_bayes.vine.pairs import Pair, walk
from copar_bayes.vine.structure import Vine

_LEVEL_MODES = [
    {"level_gain": 1.0, "level_decay": 0.01},
    {"level_gain": 0.2, "level_decay": 0.02, "level_momentum": 0.3},
]


def starts(parameters: Sequence[priors.Parameter], own_filter: Filter) -> list[np.ndarray]:
    """First guesses at one series' parameters.

    An undifferenced level often has two modes: near a random walk, and a slow level under quickly fading swings.
    """
    modes = _LEVEL_MODES if "level" in own_filter.states and not own_filter.difference else [{}]
    return [np.array([mode.get(one.group, one.start) for one in parameters]) for mode in modes]


def _fit(family: str | MarginFamily, density: Density) -> Piece:
    """By maximum likelihood. Moving states need their priors, without which some parameters are barely identified."""
    own_filter = density.vine.filters[0]
    space = density.space
    if not own_filter.states:
        values, loglik, failure = maximise_roughly(functools.partial(density, target="ml"), space, len(density.y))
        return Piece(family, values, density.theta(values), loglik, failure)
    objective = functools.partial(density, target="map")
    guesses = starts(space.parameters, own_filter)
    modes = (climb(objective, space.standardise(guess), space.bounds, tolerance=1e-4) for guess in guesses)
    found = max(modes, key=lambda mode: mode.value)
    loglik = density(found.point, "ml")[0] if np.isfinite(found.value) else found.value
    values = space.restore(found.point)
    return Piece(family, values, density.theta(values), loglik, found.failure)


def bridged(values: np.ndarray) -> np.ndarray:
    """A series with its empty cells filled in along straight lines, for choices and first guesses only."""
    known = np.isfinite(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def fit_margin(spec: Specification, series: int) -> tuple[Piece, np.ndarray]:
    """The best margin of a series, and the logits of its values: NaN where they are missing or not scored."""
    y = fitted_column(spec, series)[:, None]
    regressors = spec.regressors.matrix
    known = np.isfinite(y[:, 0])
    own_filter = dataclasses.replace(spec.filter(series), imputes=False)
    whole = bridged(y[:, 0])[:, None]
    rows = slice(None) if own_filter.remembers else known
    vines = {}
    pieces = []
    for candidate in spec.margins[series]:
        family = margin_family(spec, series, candidate)
        vine = Vine([family], {}, [regression(spec, series, family)], filters=[own_filter], skip=spec.skip)
        parameters = priors.margin_parameters(spec, series, family)
        pieces.append(_fit(candidate, Density(vine, parameters, whole[rows], regressors[rows])))
        vines[candidate] = vine
    best = best_by_aic(pieces, f"The margin of {spec.data.columns[series]!r}")
    logits = vines[best.family].margin_logits(whole, best.parameters, regressors)[:, 0]
    return best, np.where(known, logits, np.nan)


def _fit_garch(label: str, logits: np.ndarray) -> Piece:
    scores = normal.to_score(logits[np.isfinite(logits)]).T
    held = [priors.Parameter("held", label, value, 1.0, value, value, start=value) for value in (0.0, 1.0)]
    density = Density(
        Vine(["normal"], {}, garch=True), held + priors.garch_parameters(label), scores, np.empty((len(scores), 0))
    )
    return best_by_aic([_fit("garch", density)], f"The volatility of {label!r}")


def select(spec: Specification, *, progressbar: bool = False) -> Problem:
    """Choose every family, and start the problem from the sequential estimates."""
    if spec.is_open:
        raise ValueError("The automatic choices must be made before the families are selected.")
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
