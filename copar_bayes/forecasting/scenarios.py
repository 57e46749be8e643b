"""Paths given pinned cells, by importance sampling with an adapted proposal.

A path is a function of its standard normal noise, and its weight is the density of the pinned values along it.
Plain noise gives weights that collapse as pins add up. But the pinned cells' residual scores are nearly linear in
the noise (exactly so in a Gaussian model), which gives a normal proposal close to the conditional law. The weights
correct whatever that misses. What it misses adds up along a path, so a long scenario may have to be taken in stages.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from copar_bayes import errors

if TYPE_CHECKING:
    from copar_bayes.forecasting.origin import Origin

_WIDE_SHARE = 0.1  # this share of proposals has unit covariance, a defensive mixture that limits the largest weights
_MOST_CELLS = 30_000_000  # the most noise values that are held in memory while candidates are drawn
_MOST_ADAPTED = 1500  # with more free cells than this, the proposal is the standard normal
# Levels of a proposal's efficiency, which is its candidates' effective number over their number
_GOOD, _FAIR, _POOR = 0.6, 0.15, 0.01
_LOST = 30.0  # if its largest log weight is so far below that of another, it has missed the conditional law altogether
_LINEARISED, _ROUNDS = 5, 9  # of adaptation, whose later rounds match moments
_STAGE = 12  # rows with pins
_FEWEST = 4000  # candidates in a batch, and paths between stages


class Proposal(NamedTuple):
    """A normal law of the noise, by its mean and the eigenvectors and standard deviations of its covariance."""

    mean: np.ndarray
    axes: np.ndarray | None = None
    spreads: np.ndarray | None = None
    efficiency: float = 0.0

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> Proposal:
        variances, axes = np.linalg.eigh(covariance)
        return cls(mean, axes, np.sqrt(np.maximum(variances, 1e-12)))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the noise, and their log importance ratios: the standard normal density over the proposal's."""
        offset = rng.standard_normal((count, len(self.mean)))
        if self.axes is None or self.spreads is None:
            return offset, np.zeros(count)
        narrow = rng.random(count) >= _WIDE_SHARE
        # The symmetric root does not depend on the signs that the eigenvectors happen to have.
        offset[narrow] = (offset[narrow] @ self.axes * self.spreads) @ self.axes.T
        fitted = _log_normal(offset @ self.axes / self.spreads) - np.log(self.spreads).sum()
        density = np.logaddexp(math.log(1 - _WIDE_SHARE) + fitted, math.log(_WIDE_SHARE) + _log_normal(offset))
        return self.mean + offset, _log_normal(self.mean + offset) - density


def _log_normal(noise: np.ndarray) -> np.ndarray:
    return -0.5 * np.einsum("ij,ij->i", noise, noise)


def normalise(log_weights: np.ndarray) -> np.ndarray:
    log_weights = np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf)
    if not np.isfinite(log_weights.max()):
        raise ValueError(
            "The given values have no density under this model. Check that each is in its margin's support."
        )
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))


def warn_if_few(effective: float, count: int, remedy: str) -> None:
    if effective < min(500, count / 4):
        errors.warn(
            f"The {count:,} paths are worth only {effective:.0f} independent ones, because the model finds the given "
            f"values very unlikely. {remedy}",
            errors.ConvergenceWarning,
        )


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, in random order."""
    chosen = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(count)) / count)
    return rng.permutation(np.minimum(chosen, len(weights) - 1))


class Candidates(NamedTuple):
    draw: np.ndarray
    noise: np.ndarray
    log_weights: np.ndarray
    scores: np.ndarray  # of the pinned cells
    logp: np.ndarray


class Scenario:
    """Pins by (step, series), NaN where free. The `free` noise is that which bears on the weights.

    It is that of the cells before the last pin which are free, or pinned with an unknown position.
    """

    def __init__(self, origin: Origin, pins: np.ndarray) -> None:
        self.origin, self.pinned = origin, np.flatnonzero(~np.isnan(pins))
        self.free = np.flatnonzero((np.isnan(pins) | origin.hidden(pins)).ravel()[: self.pinned[-1]])
        self.pins = pins[: self.pinned[-1] // pins.shape[1] + 1]

    def candidates(self, proposal: Proposal, count: int, rng: np.random.Generator) -> Candidates:
        draw, (noise, correction) = self.origin.spread(count, rng), proposal.draw(count, rng)
        cells = np.zeros((count, self.pins.size))
        cells[:, self.free] = noise
        paths = self.origin.paths(draw, cells.reshape(count, *self.pins.shape), self.pins)
        logp = paths.logp.sum(axis=(1, 2))
        return Candidates(draw, noise, logp + correction, paths.scores.reshape(count, -1)[:, self.pinned], logp)

    def adapt(self, rng: np.random.Generator) -> Proposal:
        """The best proposal of a few rounds of linearising, then of matching weighted moments."""
        size = len(self.free)
        proposal = best = Proposal(np.zeros(size))
        if not 0 < size <= _MOST_ADAPTED:
            return best
        count, highest = max(3000, 12 * size), -math.inf
        pilot = best_pilot = self.candidates(proposal, count, rng)
        for turn in range(_ROUNDS + 1):
            top = np.fmax.reduce(pilot.log_weights)
            if turn and not np.isfinite(top):
                break
            highest = max(highest, top)
            efficiency = effective_size(normalise(pilot.log_weights)) / count * (top > highest - _LOST)
            stalled = turn > 1 and best.efficiency > max(_FAIR, 0.9 * efficiency)
            if efficiency > best.efficiency:
                best, best_pilot = proposal._replace(efficiency=efficiency), pilot
            no_moments = turn == _LINEARISED and best.efficiency * count < size / 10
            if best.efficiency > _GOOD or stalled or no_moments or turn == _ROUNDS:
                break
            if turn < _LINEARISED:
                proposal = _linearised(pilot, curved=turn > 0)
            else:
                proposal = _matched(best, best_pilot if turn == _LINEARISED else pilot)
            pilot = self.candidates(proposal, count, rng)
        return best


def _regressed(responses: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares coefficients, and the fitted values."""
    coefficients = np.linalg.solve(design.T @ design + 1e-9 * np.eye(design.shape[1]), design.T @ responses)
    return coefficients, design @ coefficients


def _linearised(pilot: Candidates, curved: bool) -> Proposal:
    """Regress the pinned scores, and the rest of the log weight, on the noise, and condition as if that were exact.

    If `curved`, that rest is regressed on the squares too. Calm pins make large shocks less likely, for example.
    """
    usable = np.isfinite(pilot.logp)
    noise, scores, size = pilot.noise[usable], pilot.scores[usable], pilot.noise.shape[1]
    design = np.column_stack([np.ones(len(noise)), noise])
    fit, fitted = _regressed(scores, design)
    variances = 1 + np.var(scores - fitted, axis=0)
    weighted, curvature = fit[1:] / variances, np.zeros(size)
    if curved:
        rest, squares = pilot.logp[usable] - _log_normal(fitted / np.sqrt(variances)), -0.5 * noise**2
        curvature = np.maximum(_regressed(rest, np.c_[design, squares])[0][-size:], -0.5)
        rest -= squares @ curvature
    else:
        rest = pilot.logp[usable] - _log_normal(scores)
    covariance = np.linalg.inv(np.diag(1 + curvature) + weighted @ fit[1:].T)
    return Proposal.of(covariance @ (_regressed(rest, design)[0][1:] - weighted @ fit[0]), covariance)


def _matched(old: Proposal, pilot: Candidates) -> Proposal:
    """Move towards the pilot's weighted mean and covariance, as far as its effective size can support."""
    weights, size = normalise(pilot.log_weights), len(old.mean)
    worth = effective_size(weights)
    mean = weights @ pilot.noise
    centred = pilot.noise - mean
    before = np.eye(size) if old.axes is None or old.spreads is None else old.axes * old.spreads**2 @ old.axes.T
    trust = worth / (worth + 5 * size)
    covariance = trust * 1.1 * (centred.T * weights) @ centred + (1 - trust) * before
    return Proposal.of(old.mean + worth / (worth + size) * (mean - old.mean), covariance)


def conditional_noise(
    origin: Origin, pins: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """The parameter draws and noise of `count` paths given the pins, and how many independent paths they are worth."""
    noise = rng.standard_normal((count, *pins.shape))
    if np.isnan(pins).all():
        return origin.spread(count, rng), noise, float(count)
    scenario = Scenario(origin, pins)
    cuts = np.flatnonzero(~np.isnan(pins).all(axis=1))[_STAGE - 1 : -1 : _STAGE] + 1
    proposal = scenario.adapt(rng)
    if len(cuts) and len(scenario.free) and proposal.efficiency < _POOR:
        return _in_stages(origin, np.split(pins, cuts), count, rng)
    batch = min(max(count, _FEWEST), max(_MOST_CELLS // (4 * scenario.pins.size), 100))
    budget = min(max(30 * count, 100_000), max(_MOST_CELLS // max(len(scenario.free), 1), count))
    draws, noises, log_weights = [], [], []
    while True:
        found = scenario.candidates(proposal, batch, rng)
        draws.append(found.draw)
        noises.append(found.noise)
        log_weights.append(found.log_weights)
        weights = normalise(np.concatenate(log_weights))
        if effective_size(weights) >= 0.999 * count or len(weights) >= budget:
            break
    chosen = resample(weights, count, rng)
    noise.reshape(count, -1)[:, scenario.free] = np.concatenate(noises)[chosen]
    return np.concatenate(draws)[chosen], noise, min(round(effective_size(weights), 6), float(count))


def _in_stages(
    origin: Origin, stages: list[np.ndarray], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """`conditional_noise` by sequential Monte Carlo: the paths of each stage are the origin of the next.

    Resampling leaves fewer and fewer distinct beginnings. Their effective number is what the paths are worth, at least.
    """
    size, excess = max(count, _FEWEST), 0.0
    found = []
    for pins in stages:
        parents, noise, effective = conditional_noise(origin, pins, size, rng)
        if pins is not stages[-1]:
            origin = origin.after(parents, origin.paths(parents, noise, pins, carry=True))
        found.append((parents, noise))
        excess += 1 / effective - 1 / size
    chosen, parts = np.arange(count), []  # the paths are in random order
    for parents, noise in reversed(found):
        beginnings, chosen = chosen, parents[chosen]
        parts.append(noise[beginnings])
    effective = 1 / (1 / effective_size(np.bincount(beginnings) / count) + excess)
    return chosen, np.concatenate(parts[::-1], axis=1), effective
