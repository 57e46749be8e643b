"""NUTS by nutpie, in coordinates in which the posterior is close to a standard normal."""

from __future__ import annotations

import contextlib
import os
from typing import Any

import numpy as np

from copar_bayes._utils import compat
from copar_bayes._utils.progress import track
from copar_bayes.inference.diagnostics import MAX_DIVERGENT
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.reparameterisation.geometry import reparameterise
from copar_bayes.inference.reparameterisation.transport import Transport

CAUTIOUS = 0.99  # the target_accept of a second run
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


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(posterior: Transport, size: int, description: str, progressbar: bool, **options: Any) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    finished: list[None] = []

    def record(z: np.ndarray) -> dict[str, np.ndarray]:
        finished.append(None)
        return {"z": np.array(z)}

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-2, 2, size)  # wider than the posterior, so R-hat means something

    outputs = [np.dtype("float64")], [(size,)], ["z"]
    model = from_pyfunc(size, lambda: posterior, lambda *seeds: record, *outputs, make_initial_point_fn=start)
    trace, shown, total = None, 0, options["chains"] * (options["tune"] + options["draws"])
    sampler = nutpie.sample(model, save_warmup=False, blocking=False, progress_bar=False, **options)
    try:
        with track(description, total, progressbar) as step:
            while trace is None:
                with contextlib.suppress(TimeoutError):
                    trace = sampler.wait(timeout=0.2)
                now = min(len(finished), total)
                step(now - shown)
                shown = now
    except KeyboardInterrupt:
        sampler.cancel()  # stops its threads
        raise
    return trace


def sample(
    problem: Problem,
    rng: np.random.Generator,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int | None,
    target_accept: float | None,
    max_treedepth: int,
    progressbar: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Coordinates by (chain, draw, coordinate), and the sampler's statistics under PyMC's names.

    With no `target_accept`, the steps suit the posterior's shape, and a run that diverges is repeated with small ones.
    """
    posterior, sharply_bent = reparameterise(problem)
    first = target_accept or (0.96 if sharply_bent else 0.9)
    attempts = {"Sampling": first} | ({} if target_accept else {"Sampling again, with smaller steps": CAUTIOUS})
    options = {"draws": draws, "tune": tune, "chains": chains, "maxdepth": max_treedepth}
    options["cores"] = min(chains, cores or available_cores())
    for description, accept in attempts.items():
        seed = int(rng.integers(2**63))
        trace = _run(
            posterior, len(problem.start), description, progressbar, seed=seed, target_accept=accept, **options
        )
        stats = compat.group(trace, "sample_stats")
        if stats["diverging"].mean() <= MAX_DIVERGENT:
            break
    values = np.apply_along_axis(posterior.coordinates, 2, compat.group(trace, "posterior")["z"].to_numpy())
    return values, {new: stats[old].to_numpy() for old, new in STAT_NAMES.items() if old in stats}
