"""The runs of a posterior fit: a pilot, the sampler that suits what it shows, and further runs if that one fails.

All are in coordinates in which the posterior is close to a standard normal. Where it is close enough, split HMC needs
a third of the gradients of NUTS.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from types import ModuleType

import numpy as np

from copar_bayes.inference import nuts, split_hmc
from copar_bayes.inference.density import Density
from copar_bayes.inference.diagnostics import MAX_DIVERGENT, mixed_enough
from copar_bayes.inference.draws import Draws, Settings
from copar_bayes.inference.reparameterisation.geometry import reparameterise
from copar_bayes.inference.reparameterisation.transport import Transport

# Values of target_accept
_USUAL_ACCEPT = 0.85
_HIGH_ACCEPT = 0.95
_HIGHEST_ACCEPT = 0.99
_LEAST_SPLIT_STEP = 0.3  # if the pilot's steps are shorter, the posterior is too far from normal for split HMC to gain
_MOST_RUNS = 3
_LEAST_FOR_PILOT = 100  # with fewer tuning steps there is no pilot run
_MOST_LEARNT = 1000  # draws from which a refinement is learnt
# With few draws a high R-hat may be only noise. These are the fewest that are worth another run by each sampler.
_ENOUGH_DRAWS = {nuts: 4000, split_hmc: 1000}

Runner = Callable[[ModuleType, Transport, Settings, str], Draws]


def available_cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _spaced(draws: np.ndarray) -> np.ndarray:
    """At most `_MOST_LEARNT` evenly spaced draws, one to a row."""
    rows = draws.reshape(-1, draws.shape[-1])
    return rows[:: math.ceil(len(rows) / _MOST_LEARNT)]


def _parameters(posterior: Transport, run: Draws) -> Draws:
    """The draws in the model's coordinates, without any positions."""
    kept = posterior.density.kept
    return Draws(np.apply_along_axis(lambda z: posterior.coordinates(z)[:kept], 2, run.values), run.stats)


def _diverged(run: Draws) -> bool:
    return bool(run.stats["diverging"].mean() > MAX_DIVERGENT)


def _thinned(runs: list[Draws]) -> Draws:
    """Runs joined end to end, chain by chain, and thinned to the length of one."""

    def thin(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays, axis=1)[:, :: len(runs)].copy()

    stats = {name: thin([run.stats[name] for run in runs]) for name in runs[0].stats}
    return Draws(thin([run.values for run in runs]), stats)


def _until_converged(sampler: ModuleType, posterior: Transport, settings: Settings, run_with: Runner) -> Draws:
    """Sample, and then replace a run that diverged by one with smaller steps, or continue one that mixed slowly.

    The last chance goes to NUTS, whose draws go further at several times the cost.
    """
    count, title = settings.chains * settings.draws, "Sampling"
    kept: list[Draws] = []
    for runs_left in reversed(range(_MOST_RUNS)):
        run = run_with(sampler, posterior, settings, title)
        accept, enough = settings.target_accept or _USUAL_ACCEPT, count >= _ENOUGH_DRAWS[sampler]
        if _diverged(run) and accept < _HIGHEST_ACCEPT and runs_left:
            least = _HIGHEST_ACCEPT if runs_left == 1 else 0.0
            settings = settings._replace(target_accept=max(1 - (1 - accept) / 5, least))
            title = "Sampling again, with smaller steps"
        else:
            kept.append(_parameters(posterior, run))
            if not runs_left or not enough or _diverged(run) or mixed_enough(_thinned(kept).values):
                break
            title = "Sampling on, to thin the chains"
        if runs_left == 1 and (_diverged(run) or count >= _ENOUGH_DRAWS[nuts]):
            sampler = nuts
        if enough:
            posterior = posterior.refined(_spaced(run.values))
    return _thinned(kept)


def sample(
    density: Density,
    start: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    *,
    progressbar: bool = False,
    earlier: np.ndarray | None = None,
) -> Draws:
    """Draws of the parameters, whose mode is sought from `start`.

    Most of the tuning steps go to a pilot run, from which the change of variables is refined, unless `earlier` draws
    of a similar posterior can serve. With a `target_accept` there is one run after it, and otherwise up to three.
    """

    def run_with(sampler: ModuleType, posterior: Transport, settings: Settings, title: str) -> Draws:
        return sampler.run(posterior, len(posterior.mode), settings, title, rng, progressbar)

    posterior, given = reparameterise(density, start), settings.target_accept
    sampler = nuts if given or settings.max_treedepth != Settings().max_treedepth else split_hmc
    cores = min(settings.chains, settings.cores or available_cores())
    settings = settings._replace(cores=cores, target_accept=_USUAL_ACCEPT)
    if settings.tune < _LEAST_FOR_PILOT:  # nothing shows that the posterior is nearly normal, or large steps are safe
        sampler, settings = nuts, settings._replace(target_accept=_HIGH_ACCEPT)
    else:
        pilot = settings._replace(tune=settings.tune // 5, draws=settings.tune // 2)
        settings = settings._replace(tune=settings.tune - pilot.tune - pilot.draws)
        if earlier is not None and len(earlier) >= _LEAST_FOR_PILOT:
            posterior = posterior.refined(posterior.whitened(_spaced(earlier)))
        else:
            run = run_with(split_hmc, posterior, pilot, "Tuning")
            posterior = posterior.refined(_spaced(run.values))
            if run.stats["step_size"].mean() < _LEAST_SPLIT_STEP:
                accept = _HIGH_ACCEPT if _diverged(run) else _USUAL_ACCEPT
                sampler, settings = nuts, settings._replace(target_accept=accept)
    if given:
        return _parameters(posterior, run_with(sampler, posterior, settings._replace(target_accept=given), "Sampling"))
    return _until_converged(sampler, posterior, settings, run_with)
