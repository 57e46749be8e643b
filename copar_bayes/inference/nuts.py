"""NUTS by nutpie, in coordinates in which the posterior is close to a standard normal."""

from __future__ import annotations

import contextlib
import os
from typing import Any

import numpy as np

from copar_bayes import compat
from copar_bayes.inference.geometry import Geometry
from copar_bayes.inference.problem import Problem
from copar_bayes.progress import track

_STATS = {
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


def _wait(sampler: Any, finished: list[None], total: int, progressbar: bool) -> Any:
    """Wait for a background sampler that adds to `finished` at each draw. An interrupt stops its threads."""
    trace, shown = None, 0
    try:
        with track("Sampling", total, progressbar) as step:
            while trace is None:
                with contextlib.suppress(TimeoutError):
                    trace = sampler.wait(timeout=0.2)
                now = min(len(finished), total)
                step(now - shown)
                shown = now
    except KeyboardInterrupt:
        sampler.cancel()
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
    target_accept: float,
    max_treedepth: int,
    progressbar: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Coordinates by (chain, draw, coordinate), and the sampler's statistics under PyMC's names."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    posterior, size = Geometry(problem), len(problem.start)
    finished: list[None] = []

    def record(z: np.ndarray) -> dict[str, np.ndarray]:
        finished.append(None)
        return {"z": np.array(z)}

    model = from_pyfunc(
        size,
        lambda: posterior,
        lambda *seeds: record,
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        # Wider than the posterior, so that R-hat means something.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    sampler = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=min(chains, cores or available_cores()),
        seed=int(rng.integers(2**63)),
        save_warmup=False,
        target_accept=target_accept,
        maxdepth=max_treedepth,
        blocking=False,
        progress_bar=False,
    )
    trace = _wait(sampler, finished, chains * (tune + draws), progressbar)
    stats = compat.group(trace, "sample_stats")
    values = np.apply_along_axis(posterior.coordinates, 2, compat.group(trace, "posterior")["z"].to_numpy())
    return values, {new: stats[old].to_numpy() for old, new in _STATS.items() if old in stats}
