"""One pair copula fitted by maximum likelihood, and chosen among its candidates by AIC."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copar_bayes import errors
from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.inference.density import Density, Space
from copar_bayes.inference.optimise import maximise
from copar_bayes.process.process import Process
from copar_bayes.specification import priors
from copar_bayes.specification.choices import Specification
from copar_bayes.vine.pairs import Pair


class Piece(NamedTuple):
    """One fitted margin or pair copula."""

    family: str | MarginFamily
    coordinates: np.ndarray
    parameters: np.ndarray
    loglik: float
    failure: str | None = None

    @property
    def aic(self) -> float:
        return 2 * len(self.coordinates) - 2 * self.loglik


def best_by_aic(pieces: Sequence[Piece], what: str) -> Piece:
    best = min(pieces, key=lambda piece: piece.aic)
    if best.loglik == -np.inf:
        raise ValueError(f"{what} gives some of the data no density. Choose one whose support holds every value.")
    if best.failure:
        errors.warn(f"{what} may not be at its maximum: {best.failure}. Try another family.", errors.ConvergenceWarning)
    return best


def fit_copula(name: str, coordinates: Sequence[priors.Parameter], a: np.ndarray, b: np.ndarray, tau: float) -> Piece:
    """The maximum likelihood fit of one family to a pair of logits, starting from Kendall's `tau`."""
    if name == INDEPENDENCE:
        return Piece(name, np.empty(0), np.empty(0), 0.0)
    copula = COPULAS[name]
    space = Space([coordinates[0].replace(start=tau, sd=0.5), *coordinates[1:]])
    rows = np.empty((2 + copula.size, len(a)))
    rows[0], rows[1] = copula.signs[0] * a, copula.signs[1] * b

    def by_row(w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log density, and its derivatives in w."""
        values, stretch = space.with_derivatives(w)
        parameters, jacobian = copula.to_native(values)
        rows[2:] = parameters[:, None]
        terms = copula.family.logpdf.derivatives.on_rows(rows)
        return terms[0], (jacobian * stretch).T @ terms[3:]

    def loglik(w: np.ndarray) -> tuple[float, np.ndarray]:
        terms, derivatives = by_row(w)
        return terms.sum(), derivatives.sum(axis=1)

    start = space.standardise(space.start)
    scores = by_row(start)[1]
    # The outer product of the rows' scores estimates the information with no further gradient. Near independence a
    # single score can be huge, and that estimate would then make the first step look too small to be worth taking.
    usable = (scores**2).sum() < 100 * len(a)
    information = scores @ scores.T + 1e-9 * np.eye(len(start)) if usable else None
    found = maximise(loglik, start, space.bounds, information=information, tolerance=1e-9)
    values = space.restore(found.point)
    return Piece(name, values, copula.to_native(values)[0], found.value, found.failure)


def held_standard_normal(label: str) -> list[priors.Parameter]:
    """The parameters of a normal margin that leaves normal scores as they are."""
    return [priors.Parameter("held", label, value, 1.0, value, value, start=value) for value in (0.0, 1.0)]


class Moved(NamedTuple):
    """A pair copula fitted with moving dependence."""

    coordinates: np.ndarray
    score: float  # its log-likelihood, less what the priors of its dependence charge
    conditioned: np.ndarray  # as `walk` takes them


def fit_moving(spec: Specification, pair: Pair, fixed: Piece, a: np.ndarray, b: np.ndarray) -> Moved:
    """Let a fitted same-row copula move. It is fitted by MAP, since the data say little of how it does."""
    known = np.isfinite(a + b)
    scores = normal.to_score(np.column_stack([a[known], b[known]]))[0]
    own, name = Pair(0, 1, 0), str(fixed.family)
    process = Process(["normal"] * 2, {own: name}, movers=[own])
    margins, dependence = 2 * held_standard_normal(""), priors.dependence_parameters(spec, pair)
    parameters = margins + priors.copula_parameters(spec, pair, name) + dependence
    density = Density(process, parameters, scores, np.empty((len(scores), 0)))
    space, objective = density.space, functools.partial(density, target="map")
    start = space.start.copy()
    start[process.slices[own]] = fixed.coordinates
    point = maximise(objective, space.standardise(start), space.bounds, tolerance=0.01).point
    values = space.restore(point)
    found = process.evaluator(scores, density.regressors)(density.theta(values))
    loglik = found.logp[:, 1].sum() - found.logp[:, 0].sum() + 0.5 * np.sum(scores[:, 1] ** 2 - scores[:, 0] ** 2)
    conditioned = np.array([b, a])
    conditioned[0, known] = found.logits[:, 1]
    return Moved(values[len(margins) :], loglik - 0.5 * np.sum(point[-len(dependence) :] ** 2), conditioned)


def select_copula(spec: Specification, pair: Pair, a: np.ndarray, b: np.ndarray) -> Piece:
    """The best of a pair's candidates on its pseudo-observations."""
    known = np.isfinite(a + b)
    a = a[known]
    b = b[known]
    names = spec.candidates(pair)
    if len(a) < 3:
        raise ValueError(f"The pair {spec.key(pair)} is observed together in {len(a)} rows only. Fill in some gaps.")
    named = len(spec.copulas.get(pair, ())) == 1
    if spec.independence_level and not (named or spec.moves(pair)):  # a moving tau may only average zero
        from scipy.stats import kendalltau

        if kendalltau(a, b, method="asymptotic").pvalue > spec.independence_level:
            names = (INDEPENDENCE,)
    x, y = np.tanh(a / 2), np.tanh(b / 2)  # uniform on (-1, 1), so that no outlier decides the start
    x, y = x - x.mean(), y - y.mean()
    tau = 0.95 * 2 / math.pi * math.asin(np.clip(x @ y / math.sqrt((x @ x) * (y @ y) + 1e-300), -1, 1))
    pieces = [fit_copula(name, priors.copula_parameters(spec, pair, name), a, b, tau) for name in names]
    return best_by_aic(pieces, f"The copula {spec.key(pair)}")
