"""The one-step predictive distribution of each row of the data, given the rows before it."""

from __future__ import annotations

import functools

import numpy as np
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.progress import track
from copar_bayes.forecasting.noise import even_noise
from copar_bayes.forecasting.paths import Simulated
from copar_bayes.inference import tables
from copar_bayes.inference.estimate import Estimate
from copar_bayes.process.particles import resample_within

_USUAL_DRAWS = 4000
_FEWEST_DRAWS = 100
_USUAL_CELLS = 20_000_000  # long data get fewer draws by default, to stay within this
_DRAWS_WITH_GAPS = 250  # data with gaps use only this many parameter draws, so that each has more particles
_PARTICLES = 64_000  # over all the parameter draws
_PARTICLE_CELLS = 32_000_000  # fewer are used if their lags would hold more numbers than this
_PARTICLE_STEPS = 6_400_000  # or if they would take more steps than this through latent cells
_FEWEST_PARTICLES = 16  # for one parameter draw
_FILTERED_ROWS = 10  # after an empty cell, particles are kept for the vine's memory plus this many rows


def _latent(estimate: Estimate) -> np.ndarray:
    """Which cells are empty, or have an unknown position."""
    return np.isnan(estimate.problem.spec.data.values) | estimate.problem.hidden


def _particle_counts(latent: np.ndarray, order: int, draws: int) -> np.ndarray:
    """How many particles each parameter draw has at each row, and after the last: one, unless a latent cell is near."""
    window = latent.shape[1] * order + _FILTERED_ROWS
    near = np.convolve(latent.any(axis=1), np.ones(window))[: len(latent)] > 0
    particles = min(_PARTICLES, _PARTICLE_CELLS // window, _PARTICLE_STEPS // max(latent.sum(), 1))
    return np.where(np.r_[near, False], max(particles // draws, _FEWEST_PARTICLES), 1)


def one_step_draws(
    estimate: Estimate, thetas: np.ndarray, count: int, rng: np.random.Generator, progressbar: bool
) -> np.ndarray:
    """Draws by (draw, row, series), of which draw i has the parameters `thetas[i % len(thetas)]`.

    Empty cells and positions are integrated out by a small particle filter for each parameter draw. Imputed values
    would not do, since those have seen the very row that is being predicted.
    """
    process = estimate.problem.process
    data = estimate.problem.spec.data.values
    regressors = estimate.problem.spec.regressors.matrix
    limits.check_limit("fitted values (draws x cells)", count * data.size, limits.MAX_FORECAST_CELLS, "Use fewer draws")
    particles = _particle_counts(_latent(estimate), process.order, len(thetas))
    draw = np.arange(count) % len(thetas)
    noise = even_noise(count, data.shape[1], rng)[:, None]
    simulate = functools.partial(process.simulate, thetas, starts=process.starts(data))
    values = np.empty((count, *data.shape))
    state, kept = None, np.empty(0, int)  # particle i has the state `state[kept[i]]`
    with track("Simulating", len(data), progressbar) as step:
        for t, row in enumerate(data):
            advance = functools.partial(simulate, elapsed=t, regressors=regressors[t : t + 1])
            before = None if state is None else kept[draw * particles[t] + rng.integers(particles[t], size=count)]
            values[:, t] = advance(draw, rng.permutation(noise), state=state, origin=before, carry=False).values[:, 0]
            owner = np.repeat(np.arange(len(thetas)), particles[t])
            filling = rng.standard_normal((len(owner), 1, len(row)))
            seen = advance(owner, filling, state=state, origin=kept, pins=row[None])
            state, kept = seen.state, np.arange(len(owner))
            if particles[t : t + 2].max() > 1:
                log_weights = seen.logp.sum(axis=(1, 2)).reshape(len(thetas), -1)
                kept = resample_within(log_weights, particles[t + 1], rng)
            step()
    return values


def fitted(estimate: Estimate, draws: int | None, rng: np.random.Generator, progressbar: bool) -> Simulated:
    """See `Fit.fitted`."""
    data = estimate.problem.spec.data
    if draws is None:
        draws = int(np.clip(_USUAL_CELLS // data.values.size, _FEWEST_DRAWS, _USUAL_DRAWS))
    count = errors.check_count("draws", draws)
    distinct = min(count, _DRAWS_WITH_GAPS) if _latent(estimate).any() else count
    values = one_step_draws(estimate, estimate.thetas[estimate.spaced(distinct)], count, rng, progressbar)
    given = estimate.problem.process.waiting(data.values)
    pins = np.full(data.values.shape, np.nan)
    values[:, given] = pins[given] = data.values[given]
    return Simulated(values, data.index, data, pins, float(count))


def _variable_names(labels: tuple[str, ...]) -> list[str]:
    """Labels that xarray's containers accept: with no slash, and unlike a dimension or each other."""
    names = ["chain", "draw", "time"]
    for label in labels:
        name = label.replace("/", " per ")
        while name in names:
            name += "_"
        names.append(name)
    return names[3:]


def predictive_groups(
    estimate: Estimate, rows: np.ndarray, rng: np.random.Generator, progressbar: bool
) -> dict[str, xr.Dataset]:
    """ArviZ's groups with a variable per series, on the `rows` that have a term. See `Fit.posterior_predictive`."""
    data = estimate.problem.spec.data
    groups = tables.groups(estimate)
    terms = groups["log_likelihood"][tables.OBSERVED]
    values = one_step_draws(estimate, estimate.thetas, len(estimate.thetas), rng, progressbar)
    names = list(enumerate(_variable_names(data.labels)))
    predicted = {name: terms.copy(data=values[:, rows, j].reshape(terms.shape)) for j, name in names}
    observed = {name: ("time", data.values[rows, j]) for j, name in names}
    return groups | {
        "posterior_predictive": xr.Dataset(predicted),
        "observed_data": xr.Dataset(observed, {"time": terms["time"]}),
        "log_likelihood": xr.Dataset({name: terms for _, name in names}),
    }
