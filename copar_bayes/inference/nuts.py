"""NUTS by nutpie, in coordinates in which the posterior is close to a standard normal."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copar_bayes._kernels.callbacks import exceptions_kept
from copar_bayes._utils import compat
from copar_bayes._utils.progress import track
from copar_bayes.inference.density import Density
from copar_bayes.inference.diagnostics import MAX_DIVERGENT, mixed_enough
from copar_bayes.inference.reparameterisation.geometry import reparameterise
from copar_bayes.inference.reparameterisation.transport import Transport

# Values of target_accept
_USUAL_ACCEPT = 0.85
_HIGH_ACCEPT = 0.95
_HIGHEST_ACCEPT = 0.99
# If the pilot's step size is in this range, _HIGH_ACCEPT costs nothing. On a standard normal, NUTS doubles a trajectory
# until it is about pi long. That takes 15 steps of this size, and also 15 of the 25% shorter ones of _HIGH_ACCEPT.
_SAME_DEPTH_STEPS = (0.29, 0.42)
_MOST_RUNS = 3
_LEAST_FOR_PILOT = 100  # with fewer tuning steps there is no pilot run
_MOST_LEARNT = 1000  # draws from which a refinement is learnt
_ENOUGH_DRAWS = 4000  # with fewer, a high R-hat may be only noise, which is not worth another run
# nutpie's statistics, and PyMC's names for them
STAT_NAMES = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
    "logp": "lp",
}


class Settings(NamedTuple):
    """The options of a NUTS fit, with their defaults."""

    draws: int = 1000
    tune: int = 200
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    max_treedepth: int = 10


class Draws(NamedTuple):
    """Draws by (chain, draw, coordinate), and the sampler's statistics under PyMC's names."""

    values: np.ndarray
    stats: dict[str, np.ndarray]

    def checked(self, chains: int, draws: int) -> Draws:
        """Return these draws, or raise if the sampler stopped early and left some of them missing or NaN."""
        whole = int(np.isfinite(self.values).all(axis=2).sum())
        if whole < chains * draws:
            raise RuntimeError(
                f"The sampler stopped early, with {whole:,} finite draws of {chains * draws:,}. Run the fit again."
            )
        return self


Runner = Callable[[Transport, Settings, str], Draws]


def available_cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(posterior: Transport, settings: Settings, title: str, rng: np.random.Generator, progressbar: bool) -> Draws:
    """One run of nutpie, which calls back from a thread for each chain."""
    compat.import_arviz()  # before nutpie does
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(posterior.mode)
    total = settings.chains * (settings.tune + settings.draws)
    finished: list[None] = []
    stopped = threading.Event()

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        if not stopped.is_set():  # nutpie goes on calling after an interrupt, or an error in another chain
            try:
                return kept_posterior(z)
            except BaseException:
                stopped.set()
        return math.nan, np.zeros(size)  # ends the draw at once; an exception would make nutpie print a Rust panic

    def record(z: np.ndarray) -> dict[str, np.ndarray]:
        finished.append(None)
        return {"z": np.array(z)}

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-2, 2, size)  # wider than the posterior, so R-hat means something

    outputs = [np.dtype("float64")], [(size,)], ["z"]
    model = from_pyfunc(size, lambda: log_density, lambda *seeds: record, *outputs, make_initial_point_fn=start)
    options = settings._asdict() | {"seed": int(rng.integers(2**63)), "save_warmup": False, "progress_bar": False}
    options["maxdepth"] = options.pop("max_treedepth")
    with exceptions_kept() as keep, track(title, total, progressbar) as step:
        kept_posterior = keep(posterior)  # nutpie passes on only the text of an exception
        sampler = nutpie.sample(model, blocking=False, **options)
        trace = None
        shown = 0
        try:
            while trace is None:
                with contextlib.suppress(TimeoutError):
                    trace = sampler.wait(timeout=0.2)
                if stopped.is_set():
                    raise InterruptedError  # exceptions_kept replaces it with what the density raised
                now = min(len(finished), total)
                step(now - shown)
                shown = now
        except BaseException:
            stopped.set()
            with contextlib.suppress(RuntimeError, ValueError):  # raised if the chains have failed or ended already
                sampler.cancel()
            raise
    stats = compat.group(trace, "sample_stats")
    named = {new: stats[old].to_numpy() for old, new in STAT_NAMES.items() if old in stats}
    return Draws(compat.group(trace, "posterior")["z"].to_numpy(), named).checked(settings.chains, settings.draws)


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


def _until_converged(posterior: Transport, settings: Settings, run_with: Runner) -> Draws:
    """Sample, and then replace a run that diverged by one with smaller steps, or continue one that mixed slowly."""
    enough = settings.chains * settings.draws >= _ENOUGH_DRAWS
    title = "Sampling"
    kept: list[Draws] = []
    for runs_left in reversed(range(_MOST_RUNS)):
        run = run_with(posterior, settings, title)
        accept = settings.target_accept or _USUAL_ACCEPT
        if _diverged(run) and accept < _HIGHEST_ACCEPT and runs_left:
            least = _HIGHEST_ACCEPT if runs_left == 1 else 0.0
            settings = settings._replace(target_accept=max(1 - (1 - accept) / 5, least))
            title = "Sampling again, with smaller steps"
        else:
            kept.append(_parameters(posterior, run))
            if not runs_left or not enough or _diverged(run) or mixed_enough(_thinned(kept).values):
                break
            title = "Sampling on, to thin the chains"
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
    of a similar posterior can serve. With no `target_accept`, the pilot run decides it, and a run that fails to
    converge is followed by another.
    """
    run_with = functools.partial(_run, rng=rng, progressbar=progressbar)
    posterior = reparameterise(density, start)
    careful = settings.tune < _LEAST_FOR_PILOT  # with no pilot run, nothing shows that large steps are safe
    given = settings.target_accept
    settings = settings._replace(cores=min(settings.chains, settings.cores or available_cores()))
    if settings.tune >= _LEAST_FOR_PILOT:
        pilot = settings._replace(tune=settings.tune // 5, draws=settings.tune // 2)
        settings = settings._replace(tune=settings.tune - pilot.tune - pilot.draws)
        if earlier is not None and len(earlier) >= _LEAST_FOR_PILOT:
            posterior = posterior.refined(posterior.whitened(_spaced(earlier)))
        else:
            run = run_with(posterior, pilot._replace(target_accept=given or _USUAL_ACCEPT), "Tuning")
            careful = _diverged(run) or _SAME_DEPTH_STEPS[0] < run.stats["step_size"].mean() < _SAME_DEPTH_STEPS[1]
            posterior = posterior.refined(_spaced(run.values))
    if given:
        return _parameters(posterior, run_with(posterior, settings, "Sampling"))
    accept = _HIGH_ACCEPT if careful else _USUAL_ACCEPT
    return _until_converged(posterior, settings._replace(target_accept=accept), run_with)
