"""NUTS by nutpie, in coordinates in which the posterior is close to a standard normal."""

from __future__ import annotations

import contextlib
import math
import os
import threading
from typing import NamedTuple

import numpy as np

from copar_bayes._kernels.callbacks import exceptions_kept
from copar_bayes._utils import compat
from copar_bayes._utils.progress import track
from copar_bayes.inference.density import Density
from copar_bayes.inference.diagnostics import MAX_DIVERGENT, MAX_RHAT, rhat
from copar_bayes.inference.reparameterisation.geometry import reparameterise
from copar_bayes.inference.reparameterisation.transport import Transport

_BOLD, _CAREFUL, _CAUTIOUS = 0.85, 0.95, 0.99  # values of target_accept
_LEAST_FOR_PILOT = 100  # tuning steps
_MOST_LEARNT = 1000  # draws from which a refinement is learnt
_ENOUGH_DRAWS = 4000  # with fewer, a high R-hat may be only noise, which a second run would not mend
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
        """These draws, unless a sampler that was cut short has left some out or filled them with NaN."""
        whole = int(np.isfinite(self.values).all(axis=2).sum())
        if whole < chains * draws:
            raise RuntimeError(
                f"The sampler stopped early, with {whole:,} finite draws of {chains * draws:,}. Run the fit again."
            )
        return self


def available_cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(posterior: Transport, settings: Settings, rng: np.random.Generator, title: str, progressbar: bool) -> Draws:
    """One run of nutpie, which calls back from a thread for each chain."""
    compat.import_arviz()  # before nutpie does
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(posterior.mode)
    total = settings.chains * (settings.tune + settings.draws)
    finished: list[None] = []
    stopped = threading.Event()

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        if stopped.is_set():  # left to itself, nutpie would finish the draw, or after an error the other chains
            raise InterruptedError
        try:
            return kept_posterior(z)
        except BaseException:
            stopped.set()
            raise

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
                now = min(len(finished), total)
                step(now - shown)
                shown = now
        except BaseException:
            stopped.set()
            with contextlib.suppress(RuntimeError, ValueError):  # the chains' last words, or that they have ended
                sampler.cancel()
            raise
    stats = compat.group(trace, "sample_stats")
    named = {new: stats[old].to_numpy() for old, new in STAT_NAMES.items() if old in stats}
    return Draws(compat.group(trace, "posterior")["z"].to_numpy(), named).checked(settings.chains, settings.draws)


def _spaced(draws: np.ndarray) -> np.ndarray:
    """As many evenly spaced draws as are worth learning from, one to a row."""
    rows = draws.reshape(-1, draws.shape[-1])
    return rows[:: math.ceil(len(rows) / _MOST_LEARNT)]


def _parameters(posterior: Transport, run: Draws) -> Draws:
    return Draws(np.apply_along_axis(posterior.coordinates, 2, run.values), run.stats)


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

    Most of the tuning steps go to a pilot run, from which the change of variables is refined, unless
    `earlier` draws of a similar posterior can serve. With no `target_accept`, the steps suit the posterior's shape,
    and a run that fails is repeated with smaller ones.
    """
    posterior, sharply_bent = reparameterise(density, start)
    automatic = settings.target_accept is None
    settings = settings._replace(
        cores=min(settings.chains, settings.cores or available_cores()),
        target_accept=settings.target_accept or (_CAREFUL if sharply_bent else _BOLD),
    )
    first = settings
    if settings.tune >= _LEAST_FOR_PILOT:
        pilot = settings._replace(tune=settings.tune // 5, draws=settings.tune // 2)
        if earlier is None or len(earlier) < _LEAST_FOR_PILOT or posterior.ridges:
            draws = _spaced(_run(posterior, pilot, rng, "Tuning", progressbar).values)
        else:
            draws = posterior.whitened(_spaced(earlier))
        posterior = posterior.refined(draws)
        first = settings._replace(tune=settings.tune - pilot.tune - pilot.draws)
    run = _run(posterior, first, rng, "Sampling", progressbar)
    found = _parameters(posterior, run)
    diverged = run.stats["diverging"].mean() > MAX_DIVERGENT
    enough = settings.chains * settings.draws >= _ENOUGH_DRAWS
    if not automatic or not (diverged or (enough and rhat(found.values).max() > MAX_RHAT)):
        return found
    posterior = posterior.refined(_spaced(run.values)) if enough else posterior
    second = settings._replace(target_accept=_CAUTIOUS if diverged else _CAREFUL)
    return _parameters(posterior, _run(posterior, second, rng, "Sampling again, with smaller steps", progressbar))
