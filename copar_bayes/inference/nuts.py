"""NUTS by nutpie, on a density that is given as a Python function."""

from __future__ import annotations

import contextlib
import math
import threading

import numpy as np

from copar_bayes._kernels.callbacks import exceptions_kept
from copar_bayes._utils import compat
from copar_bayes._utils.progress import track
from copar_bayes.inference.draws import Draws, Settings, scattered_start
from copar_bayes.inference.optimise import Objective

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


def run(density: Objective, size: int, settings: Settings, title: str, rng: np.random.Generator, bar: bool) -> Draws:
    """One run of nutpie, which calls back from a thread for each chain."""
    compat.import_arviz()  # before nutpie does
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    total = settings.chains * (settings.tune + settings.draws)
    finished: list[None] = []
    stopped = threading.Event()

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        if not stopped.is_set():  # nutpie goes on calling after an interrupt, or an error in another chain
            try:
                return kept_density(z)
            except BaseException:
                stopped.set()
        return math.nan, np.zeros(size)  # ends the draw at once; an exception would make nutpie print a Rust panic

    def record(z: np.ndarray) -> dict[str, np.ndarray]:
        finished.append(None)
        return {"z": np.array(z)}

    def start(seed: int) -> np.ndarray:
        return scattered_start(size, np.random.default_rng(seed))

    outputs = [np.dtype("float64")], [(size,)], ["z"]
    model = from_pyfunc(size, lambda: log_density, lambda *seeds: record, *outputs, make_initial_point_fn=start)
    options = settings._asdict() | {"seed": int(rng.integers(2**63)), "save_warmup": False, "progress_bar": False}
    options["maxdepth"] = options.pop("max_treedepth")
    with exceptions_kept() as keep, track(title, total, bar) as step:
        kept_density = keep(density)  # nutpie passes on only the text of an exception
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
