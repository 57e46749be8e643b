"""Sequential estimation: each margin as if rows were independent, then each pair copula in turn, by AIC."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from copar_bayes._kernels.special import normal
from copar_bayes._utils.progress import track
from copar_bayes.data.gaps import known_span
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.inference.density import Density
from copar_bayes.inference.latent import Chain
from copar_bayes.inference.optimise import maximise, maximise_over
from copar_bayes.inference.pair_fits import Piece, best_by_aic, fit_moving, held_standard_normal, select_copula
from copar_bayes.inference.problem import Problem, filled_values
from copar_bayes.process.process import Process
from copar_bayes.process.sweep import sweep
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.priors import POSITION
from copar_bayes.vine.garch import garch_parameters
from copar_bayes.vine.pairs import Pair, walk

_LONG_GAP = 7  # consecutive rows with an empty cell
# In standard deviations, for each root of the number of rows. Fewer rows could not hold a parameter against a prior
# that is moved further, and it would run off to a bound.
_LARGEST_OFFSET = 0.2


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
    own, span = spec.series[series], known_span(spec.data.values[:, series])
    known, regressors = np.isfinite(own.values[span]), spec.regressors.matrix[span]
    whole = filled_values(spec, series)[span, None]
    rows = slice(None) if own.differenced or own.states else known
    densities = {}
    pieces = []
    for candidate in spec.margins[series]:
        marginal = spec.marginal(series, candidate).alone()
        process = Process([marginal], {}, regressors.shape[1], skip=spec.skip)
        parameters = marginal.priors(own)
        densities[candidate] = Density(process, parameters, whole[rows], regressors[rows])
        pieces.append(_fit(candidate, densities[candidate], marginal.starts(own, parameters)))
    best = best_by_aic(pieces, f"The margin of {spec.data.columns[series]!r}")
    given = densities[best.family].process.sweep_inputs(whole, regressors)
    logits = np.full(len(own.values), np.nan)
    logits[span] = np.where(known, sweep(*given, best.parameters, np.empty(0))[1][0], np.nan)
    return best, logits


def _whole(spec: Specification) -> np.ndarray:
    """The values that the margins are fitted to. Only the cells before a series starts, or after it ends, are empty."""
    return np.column_stack([filled_values(spec, j) for j in range(len(spec.margins))])


def _fit_together(spec: Specification, margins: list[Piece], logits: np.ndarray) -> None:
    """Refit the components that read other series, which `fit_margin` left out, and update both arguments."""
    marginals = [spec.marginal(j, margin.family) for j, margin in enumerate(margins)]
    reading = [(name, j) for j, one in enumerate(marginals) for name, own in one.named.items() if own != own.alone()]
    if not reading:
        return
    process = Process(marginals, {}, len(spec.regressors.names), skip=spec.skip)
    parameters = []
    for marginal, series, margin in zip(marginals, spec.series, margins, strict=True):
        found = dict(zip((one.name for one in marginal.alone().priors(series)), margin.coordinates, strict=True))
        parameters.append([one.replace(start=found.get(one.name, one.start)) for one in marginal.priors(series)])
    whole = _whole(spec)
    outside = [POSITION] * int(np.isnan(whole).sum())  # standard normal scores, which stay at zero
    density = Density(process, [one for own in (*parameters, outside) for one in own], whole, spec.regressors.matrix)
    space, free = density.space, np.r_[tuple(process.slices[key] for key in reading)]
    objective = functools.partial(density, target="map")
    values = space.restore(
        maximise_over(free, objective, space.standardise(space.start), space.bounds, tolerance=1e-3).point
    )
    shared = sweep(*process.sweep_inputs(whole, spec.regressors.matrix), density.theta(values), np.empty(0))[1]
    for _, j in reading:
        margins[j] = margins[j]._replace(coordinates=values[process.slices["margin", j].start :][: len(parameters[j])])
        logits[:, j] = np.where(np.isnan(logits[:, j]), np.nan, shared[j])


def _fit_garch(label: str, logits: np.ndarray) -> Piece:
    scores = normal.to_score(logits[np.isfinite(logits)]).T
    process = Process(["normal"], {}, garch=True)
    parameters = held_standard_normal(label) + garch_parameters(label)
    density = Density(process, parameters, scores, np.empty((len(scores), 0)))
    return best_by_aic([_fit("garch", density, [density.space.start])], f"The volatility of {label!r}")


def select(spec: Specification, *, progressbar: bool = False) -> Problem:
    """Choose every family, and start the problem from the sequential estimates."""
    margins = []
    logits = np.empty(spec.data.values.shape)
    with track("Selecting families", len(spec.margins) + len(spec.linkable), progressbar) as step:
        for j in range(len(spec.margins)):
            margin, logits[:, j] = fit_margin(spec, j)
            margins.append(margin)
            step()
        _fit_together(spec, margins, logits)
        if any(len(spec.candidates(pair)) > 1 for pair in spec.linkable):
            _draw_positions(spec, margins, logits)
        problem = _with_copulas(spec, margins, logits, step)
    return resisting(problem) if spec.automatic else problem


def _draw_positions(spec: Specification, margins: Sequence[Piece], logits: np.ndarray) -> None:
    """Put the `logits` of coarse cells where Gaussian copulas would have them.

    Jittered, a run of zeros has no dependence in it, which would decide for a family with a weak lower tail.
    """
    if spec.jittered or not any(one.counted or one.censored.any() for one in spec.series):
        return
    gaussian = spec.with_copulas(dict.fromkeys(spec.linkable, ["gaussian"])).replace(independence_level=None)
    problem = _with_copulas(gaussian, margins, logits, lambda: None)
    if problem.hidden.any():
        chain = Chain(problem, problem.start)
        chain.climb("map", problem.joining)
        theta, positions = problem.density.theta(problem.start), chain.density.positions(chain.values)
        drawn = problem.process.margin_logits(spec.data.values, theta, spec.regressors.matrix, positions)
        logits[problem.hidden] = drawn[problem.hidden]


def _with_copulas(
    spec: Specification, margins: Sequence[Piece], logits: np.ndarray, step: Callable[[], None]
) -> Problem:
    """The problem with these margins, and with each pair copula chosen in turn."""
    copulas = {}

    def visit(pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        piece = copulas[pair] = select_copula(spec, pair, a, b)
        step()
        if spec.moves(pair) and piece.family != INDEPENDENCE:
            moved = fit_moving(spec, pair, piece, a, b)
            copulas[pair] = piece._replace(coordinates=moved.coordinates)
            return moved.conditioned
        return COPULAS[str(piece.family)].condition(a, b, *piece.parameters)

    residuals = walk(logits, spec.linkable, visit)
    start = []
    for j, margin in enumerate(margins):
        start.append(margin.coordinates)
        if spec.garch:
            start.append(_fit_garch(spec.data.labels[j], residuals[:, j]).coordinates[2:])
    start += [piece.coordinates for piece in copulas.values()]
    for column in logits[spec.skip :].T:
        gap = np.isnan(column)
        if gap.any():
            scores = normal.to_score(column[~gap])[0]
            start.append(np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), scores, 0.0, 0.0))
    families = {pair: str(copulas[pair].family) if pair in copulas else INDEPENDENCE for pair in spec.pairs}
    return Problem(spec, tuple(margin.family for margin in margins), families, np.concatenate(start))


def resisting(problem: Problem) -> Problem:
    """Move each moving scale's priors so that they cancel the same-row copulas' pull at the sequential estimates.

    Between correlated series the likelihood is most sensitive to what they do not share, which is calmer than what
    they do. A joint fit would therefore slow down every scale, and spoil each series' own forecast. Rows with an
    empty cell do not count, since their copulas would judge the interpolation. A long one shrinks a scale for many
    rows after it too, so then nothing is moved.
    """
    spec, (same_row, _) = problem.spec, problem.without([pair for pair in problem.process.copulas if pair.lag])
    process = same_row.process
    named = [(name, j, own) for j, one in enumerate(process.marginals) for name, own in one.moving.items()]
    scales = [process.slices[name, j] for name, j, own in named if own.acts_on == "variance"]
    if not (scales and process.copulas) or np.diff(np.flatnonzero(np.r_[True, spec.scored, True])).max() > _LONG_GAP:
        return problem
    theta, data = same_row.density.theta(same_row.start), (_whole(spec), spec.regressors.matrix)
    outside, weights = np.zeros(np.isnan(data[0]).sum()), spec.scored.astype(float)
    joint, alone = (
        sweep(*one.sweep_inputs(*data, logits=False, gradient=True), np.r_[theta[: one.size], outside], weights)[-2]
        for one in (process, process.without_copulas())
    )
    space, places = same_row.density.space, np.r_[tuple(scales)]
    pulls = (joint[places] - alone[places]) * space.stretch(same_row.start)[places]
    limit = _LARGEST_OFFSET * np.sqrt(weights.sum())
    pulls = np.clip(pulls, -limit, limit)
    pulled = zip((space.parameters[place] for place in places), pulls.tolist(), strict=True)
    offsets = {one.name: -pull for one, pull in pulled if one.prior is None and np.isfinite(pull)}
    return dataclasses.replace(problem, offsets=offsets)
