"""Point fits with empty cells and the positions of coarse cells integrated out, by stochastic EM.

It alternates a draw of those latent scores with a maximisation given them, and averages the maxima. Scores that stayed
at random would shrink each tau towards zero, and those that maximise the density would drive it towards one.

See Nielsen, S. F. (2000). The stochastic EM algorithm: estimation and asymptotic results. Bernoulli 6, 457-489.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from copar_bayes._kernels.special import normal
from copar_bayes.inference import optimise
from copar_bayes.inference.density import Target
from copar_bayes.inference.optimise import Maximum, maximise_over, measured_information, restricted
from copar_bayes.inference.problem import Problem
from copar_bayes.process.particles import OneStep

_ACCEPT = 0.75
_TRAJECTORY = 1.5  # a quarter of the period of a standard normal, which is the widest that one latent score can be
_THROUGH_RUNS = 4.0  # the scores of a run of empty cells move together, and so further
_MOST_LEAPS = 40
_ROUND = 25  # iterations, after each of which the curvature is measured again
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 12
_ROUNDS_FOR_GAPS = 24  # times the share of empty cells, more are needed to average out their noise
# Limits on the squared distance between the two halves of the average, for each parameter and in standard errors.
_SETTLED, _ADRIFT = 0.15, 5.0
BURN_IN, _THINNING = 40, 4  # transitions before a first draw, and between two
_DIFFERENCE = 1e-5
_FOR_GRADIENTS = 64  # draws
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_CELLS = 600, 200, 1_000_000  # of the empty cells; long data get fewer


class Chain:
    """Hamiltonian Monte Carlo on the latent scores, of empty cells and of positions, at a standardised `point`.

    Its random numbers are always the same, so that a point fit needs no seed.
    """

    def __init__(self, problem: Problem, values: np.ndarray) -> None:
        self.density = density = problem.augmented
        jittered = normal.to_score(density.process.jittered(density.y).T[problem.hidden.T])[0]
        self.point = np.clip(density.space.standardise(np.r_[values, jittered]), *density.space.bounds)
        self._latent = slice(density.process.size, None)
        self._step, self._length = 0.1, _THROUGH_RUNS if len(problem.gaps) else _TRAJECTORY
        self._rng = np.random.default_rng(0)

    @property
    def values(self) -> np.ndarray:
        return self.density.space.restore(self.point)

    def _log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), scores = self.density(point, "ml"), point[self._latent]
        return value - 0.5 * scores @ scores, gradient[self._latent] - scores

    @np.errstate(all="ignore")  # a trajectory that overflows is rejected
    def move(self, times: int = 1) -> Chain:
        """Take some transitions, each of which also tunes the step."""
        for _ in range(times):
            point, step = self.point.copy(), self._step * self._rng.uniform(0.7, 1.3)
            value, gradient = self._log_density(point)
            momentum = self._rng.standard_normal(len(gradient))
            before = value - 0.5 * momentum @ momentum
            length = self._length * self._rng.uniform(0.3, 1.3)  # a fixed one may only flip the sign of a narrow score
            for _ in range(min(math.ceil(length / self._step), _MOST_LEAPS)):
                momentum += 0.5 * step * gradient
                point[self._latent] += step * momentum
                value, gradient = self._log_density(point)
                momentum += 0.5 * step * gradient
            chance = np.nan_to_num(np.exp(np.minimum(value - 0.5 * momentum @ momentum - before, 0.0)))
            self.point = point if self._rng.random() < chance else self.point
            self._step *= math.exp(0.3 * (chance - _ACCEPT))
        return self

    def _information(self, target: Target, free: np.ndarray) -> np.ndarray:
        objective = restricted(free, functools.partial(self.density, target=target), self.point)
        lower, upper = self.density.space.bounds
        return measured_information(
            objective, self.point[free], objective(self.point[free])[1], (lower[free], upper[free])
        )

    @np.errstate(all="ignore")
    def climb(self, target: Target, free: np.ndarray | None = None, gain: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """One round of EM over the `free` parameters, or all: each point, and the information given the latent cells.

        Each iteration goes this `gain` of the way to its maximum.
        """
        free = np.arange(self._latent.start) if free is None else free
        objective, information = functools.partial(self.density, target=target), self._information(target, free)
        maxima = []
        for _ in range(_ROUND):
            start = self.move().point
            options = {"information": information, "tolerance": 0.01, "maxiter": 8}
            found = maximise_over(free, objective, start, self.density.space.bounds, **options).point
            self.point = found + (1 - gain) * (start - found)
            maxima.append(self.point[: self.density.kept])
        return np.array(maxima), information


def expected_maximum(problem: Problem, start: np.ndarray, target: Target, free: np.ndarray) -> Maximum:
    """The maximum over the `free` parameters, in standardised coordinates. Its value is not known, and is NaN."""
    chain = Chain(problem, start)
    rounds: list[np.ndarray] = []
    fewest = _FEWEST_ROUNDS + round(_ROUNDS_FOR_GAPS * len(problem.gaps) / problem.spec.data.values.size)
    while True:
        # A long run of empty cells can lead whole steps away along a ridge, so they shrink. Positions first need some.
        gain = 1 / (3 + len(rounds)) if len(problem.gaps) and (rounds or not problem.hidden.any()) else 1.0
        maxima, information = chain.climb(target, free, gain)
        rounds.append(maxima)
        kept = np.concatenate(rounds)[len(rounds) * _ROUND // 3 :]
        halves = np.array_split(kept[:, free], 2)
        change = halves[1].mean(axis=0) - halves[0].mean(axis=0)
        settled = len(rounds) >= fewest and change @ information @ change < _SETTLED * len(free)
        if settled or len(rounds) == _MOST_ROUNDS:
            break
    # The points' own spread is about half the gain times the variance that the latent cells add to the estimates.
    spread = np.vstack([half - half.mean(axis=0) for half in halves])
    widened = np.eye(len(free)) + 2 / gain * information @ spread.T @ spread / len(spread)
    adrift = not change @ np.linalg.solve(widened, information @ change) < _ADRIFT * len(free)
    failure = "the empty cells, counts or censored values leave it unsettled" if adrift else None
    return Maximum(kept.mean(axis=0), math.nan, failure)


def gap_draws(problem: Problem, values: np.ndarray) -> np.ndarray:
    """The coordinates `values`, and then rows with the same parameters and a draw of the empty cells given them."""
    count = int(np.clip(_DRAWN_CELLS // problem.spec.data.values.size, _FEWEST_DRAWS, _MOST_DRAWS))
    chain, draws = Chain(problem, values).move(BURN_IN), np.tile(values, (count, 1))
    for draw in draws[1:]:
        draw[problem.process.size :] = chain.move().values[problem.process.size : len(values)]
    return draws


def changes(problem: Problem, values: np.ndarray, thetas: np.ndarray, count: int) -> Iterator[OneStep]:
    """How each of `thetas` changes the one-step terms and residuals from those at the coordinates `values`.

    It averages over `count` draws of the latent cells there. Unlike a particle filter, that is quick and smooth.
    """
    spec, process = problem.spec, problem.process
    chain, given = Chain(problem, values).move(BURN_IN), []
    for _ in range(count):
        drawn = chain.move(_THINNING).values
        evaluate = process.evaluator(spec.data.values, spec.regressors.matrix, chain.density.positions(drawn))
        centre = chain.density.theta(drawn)[: chain.density.kept]
        given.append((evaluate, centre[process.size :], evaluate(centre)))
    for theta in thetas:
        pairs = [(evaluate(np.r_[theta[: process.size], gaps]), before) for evaluate, gaps, before in given]
        so_far = np.cumsum([after.logp - before.logp for after, before in pairs], axis=2)
        top = so_far.max(axis=0)
        logp = np.diff(top + np.log(np.exp(so_far - top).mean(axis=0)), prepend=0.0)
        yield OneStep(logp, pairs[0][0].residuals - pairs[0][1].residuals)


def covariance(problem: Problem, values: np.ndarray, target: Target, scale: float) -> np.ndarray:
    """As `optimise.covariance`. The data's information is the outer product of the rows' gradients.

    It is NaN for the empty cells.
    """
    density, free = problem.density, np.arange(problem.process.size)
    point, (lower, upper) = density.space.standardise(values), density.space.bounds
    steps = np.where(point + _DIFFERENCE <= upper, _DIFFERENCE, -_DIFFERENCE)[free]
    moved = point + np.eye(len(free), len(point)) * steps[:, None]
    every = changes(problem, values, density.theta(density.space.restore(moved)), _FOR_GRADIENTS)
    gradients = np.array([one.logp.sum(axis=1) for one in every]) / steps[:, None]

    def of_prior(other: np.ndarray) -> tuple[float, np.ndarray]:
        return math.nan, density(other, target)[1] - density(other, "ml")[1]

    def quadratic(other: np.ndarray) -> tuple[float, np.ndarray]:
        return math.nan, restricted(free, of_prior, point)(other)[1] - gradients @ ((other - point[free]) @ gradients)

    found = optimise.covariance(quadratic, point[free], (lower[free], upper[free]), scale)
    return np.pad(found, (0, len(point) - len(free)), constant_values=np.nan)
