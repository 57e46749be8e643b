"""Each cell's one-step probability, with the positions of earlier coarse cells integrated out by particles."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from copar_bayes.process.process import Process

_PARTICLES = 1024
_FEWEST_PARTICLES = 256
_STATE_CELLS = 200_000  # a model with long lags gets fewer particles, so that their states hold about this many numbers
_SEED = 7_919_031


class OneStep(NamedTuple):
    """By (time, series), as in `Evaluation`."""

    logp: np.ndarray
    residuals: np.ndarray


def particle_count(state_width: int) -> int:
    return int(np.clip(_STATE_CELLS // state_width, _FEWEST_PARTICLES, _PARTICLES))


def resample_within(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling of `count` particles from each row of (draw, particle), as flat positions."""
    draws, particles = log_weights.shape
    cumulative = softmax(np.nan_to_num(log_weights, nan=-1e300, neginf=-1e300), axis=1).cumsum()
    own = np.arange(draws)[:, None]
    chosen = np.searchsorted(cumulative, own + (rng.random((draws, 1)) + np.arange(count)) / count)
    return np.clip(chosen, own * particles, (own + 1) * particles - 1).ravel()


def stratified_noise(draws: int, particles: int, series: int, rng: np.random.Generator) -> np.ndarray:
    """One row's noise by (path, 1, series). Each draw's particles have one value in each of as many equal strata."""
    shares = (np.arange(particles)[:, None] + rng.uniform(1e-9, 1 - 1e-9, (draws, 1, series))) / particles
    return rng.permuted(ndtri(shares), axis=1).reshape(-1, 1, series)


@np.errstate(divide="ignore", invalid="ignore")
def integrated(process: Process, theta: np.ndarray, y: np.ndarray, regressors: np.ndarray) -> OneStep:
    """The terms and the randomised quantile residuals under one parameter vector. Empty cells are integrated out too.

    The random numbers are the same in every call, and those of a row do not depend on the later rows.
    """
    rng = np.random.default_rng(_SEED)
    count = particle_count(process.state_width)
    advance = functools.partial(process.simulate, theta[None], np.zeros(count, int), starts=process.starts(y))
    logp, below, above, shares = np.zeros((4, *y.shape))
    state, kept = None, None
    for t, row in enumerate(y):
        noise = stratified_noise(1, count, len(row), rng)
        seen = advance(noise, state=state, origin=kept, elapsed=t, regressors=regressors[t : t + 1], pins=row[None])
        so_far = np.cumsum(np.c_[np.zeros(count), np.nan_to_num(seen.logp[:, 0], nan=-1e300, neginf=-1e300)], axis=1)
        top = so_far.max(axis=0)
        weights = np.exp(so_far - top)  # of each particle before each cell, and after the last
        totals = weights.sum(axis=0)
        logp[t] = np.diff(top + np.log(totals))
        below[t], above[t] = (
            (weights[:, :-1] * ndtr(side * seen.scores[:, 0])).sum(axis=0) / totals[:-1] for side in (1, -1)
        )
        shares[t] = rng.random(len(row)) - 0.5
        state, kept = seen.state, resample_within(so_far[None, :, -1], count, rng)
    from_middle = shares * np.exp(np.where(process.coarse(process.logs(y)), logp, -np.inf))
    residuals = np.where(below < above, ndtri(below + from_middle), -ndtri(above - from_middle))
    residuals[process.unscored(y)] = np.nan
    return OneStep(np.where(logp < -1e200, -np.inf, logp), residuals)
