"""Sequential estimation: each margin as if rows were independent, then each pair copula in turn, by AIC."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copar_bayes import errors
from copar_bayes._kernels.special import normal
from copar_bayes._utils.progress import track
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.inference.density import Density, Space
from copar_bayes.inference.optimise import Objective, ascend, maximise
from copar_bayes.inference.problem import Problem, margin_family, regression
from copar_bayes.specification import priors
from copar_bayes.specification.specification import Specification
from copar_bayes.vine.pairs import Pair, walk
from copar_bayes.vine.structure import Vine


class Piece(NamedTuple):
    """One fitted margin or pair copula."""

    family: str | MarginFamily
    coordinates: np.ndarray
    parameters: np.ndarray
    loglik: float
    trouble: str | None = None

    @property
    def aic(self) -> float:
        return 2 * len(self.coordinates) - 2 * self.loglik


def _maximise(objective: Objective, space: Space, rows: int) -> tuple[np.ndarray, float, str | None]:
    found = maximise(objective, space.standardise(space.start), space.bounds, 1.5 / math.sqrt(rows), tolerance=1e-4)
    return space.restore(found.point), found.value, found.trouble


def _fit(family: str | MarginFamily, density: Density) -> Piece:
    values, loglik, trouble = _maximise(functools.partial(density, target="ml"), density.space, len(density.y))
    return Piece(family, values, density.theta(values), loglik, trouble)


def _best(pieces: Sequence[Piece], what: str) -> Piece:
    best = min(pieces, key=lambda piece: piece.aic)
    if best.loglik == -np.inf:
        raise ValueError(f"{what} gives some of the data no density. Choose one whose support holds every value.")
    if best.trouble:
        errors.warn(f"{what} may not be at its maximum: {best.trouble}. Try another family.", errors.ConvergenceWarning)
    return best


def fit_margin(spec: Specification, series: int) -> tuple[Piece, np.ndarray]:
    """The best margin of a series, and the logits of its values: NaN where they are missing."""
    y, regressors = spec.data.values[:, [series]], spec.regressors.matrix
    known, vines, pieces = np.isfinite(y[:, 0]), {}, []
    for candidate in spec.margins[series]:
        family = margin_family(spec, series, candidate)
        vine = vines[candidate] = Vine([family], {}, [regression(spec, series, family)])
        coordinates = priors.margin_coordinates(spec, series, family)
        pieces.append(_fit(candidate, Density(vine, coordinates, y[known], regressors[known])))
    best = _best(pieces, f"The margin of {spec.data.columns[series]!r}")
    return best, vines[best.family].margin_logits(y, best.parameters, regressors)[:, 0]


def fit_copula(name: str, coordinates: Sequence[priors.Coordinate], a: np.ndarray, b: np.ndarray, tau: float) -> Piece:
    """The maximum likelihood fit of one family to a pair of logits, starting from Kendall's `tau`."""
    if name == INDEPENDENCE:
        return Piece(name, np.empty(0), np.empty(0), 0.0)
    copula = COPULAS[name]
    space = Space([coordinates[0].replace(start=tau, sd=0.5), *coordinates[1:]])
    rows = np.empty((2 + copula.size, len(a)))
    rows[0], rows[1] = copula.signs[0] * a, copula.signs[1] * b

    def link(values: np.ndarray) -> tuple[np.ndarray, float]:
        theta, slope = copula.family.from_tau.slopes.on_rows(copula.direction * values[:1, None])[:, 0]
        return np.array([theta, *values[1:]]), copula.direction * slope

    def by_row(w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log density, and its slopes in w."""
        values, stretch = space.with_slopes(w)
        parameters, slope = link(values)
        rows[2:], stretch[0] = parameters[:, None], stretch[0] * slope
        terms = copula.family.logpdf.slopes.on_rows(rows)
        return terms[0], terms[3:] * stretch[:, None]

    def loglik(w: np.ndarray) -> tuple[float, np.ndarray]:
        terms, slopes = by_row(w)
        return terms.sum(), slopes.sum(axis=1)

    start = space.standardise(space.start)
    scores = by_row(start)[1]
    # At independence a score can be huge, and an information built on it would stop the ascent before it began.
    found = ascend(loglik, start, space.bounds, scores @ scores.T) if (scores**2).sum() < 100 * len(a) else None
    if found is None:
        values, best, trouble = _maximise(loglik, space, len(a))
    else:
        values, best, trouble = space.restore(found.point), found.value, None
    return Piece(name, values, link(values)[0], best, trouble)


def independence_pvalue(a: np.ndarray, b: np.ndarray) -> float:
    """The two-sided test of independence on Kendall's tau, with its normal approximation."""
    from scipy.stats import kendalltau

    return float(kendalltau(a, b, method="asymptotic").pvalue)


def select_copula(spec: Specification, pair: Pair, a: np.ndarray, b: np.ndarray) -> Piece:
    """The best of a pair's candidates on its pseudo-observations."""
    known = np.isfinite(a + b)
    a, b, names = a[known], b[known], spec.candidates(pair)
    if len(a) < 3:
        raise ValueError(f"The pair {spec.key(pair)} is observed together in {len(a)} rows only. Fill in some gaps.")
    named = len(spec.copulas.get(pair, ())) == 1
    if spec.independence_level and not named and independence_pvalue(a, b) > spec.independence_level:
        names = (INDEPENDENCE,)
    x, y = np.tanh(a / 2), np.tanh(b / 2)  # uniform on (-1, 1), so that no outlier decides the start
    x, y = x - x.mean(), y - y.mean()
    tau = 0.95 * 2 / math.pi * math.asin(np.clip(x @ y / math.sqrt((x @ x) * (y @ y) + 1e-300), -1, 1))
    pieces = [fit_copula(name, priors.copula_coordinates(spec, pair, name), a, b, tau) for name in names]
    return _best(pieces, f"The copula {spec.key(pair)}")


def _fit_garch(label: str, logits: np.ndarray) -> Piece:
    scores = normal.to_score(logits[np.isfinite(logits)]).T
    held = [priors.Coordinate("held", label, value, 1.0, value, value, start=value) for value in (0.0, 1.0)]
    density = Density(
        Vine(["normal"], {}, garch=True), held + priors.garch_coordinates(label), scores, np.empty((len(scores), 0))
    )
    return _best([_fit("garch", density)], f"The volatility of {label!r}")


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
