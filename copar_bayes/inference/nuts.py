"""NUTS by nutpie, in coordinates in which the posterior is close to a standard normal."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from typing import Any

import numpy as np

from copar_bayes import compat
from copar_bayes.inference.density import Density
from copar_bayes.inference.optimise import Bounds, hessian, maximise
from copar_bayes.progress import track

_DENSE = 400  # beyond this many coordinates, imputed cells get no row in the dense preconditioner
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


class SoftBounds:
    """A smooth map from the real line into the bounds that is the identity more than a few `softness` inside them.

    A logit would bend a posterior that is nowhere near a bound; this leaves it as normal as it was.
    """

    def __init__(self, bounds: Bounds, softness: np.ndarray) -> None:
        self.edges, self.softness = np.array(bounds), softness
        self._outward = np.array([[-1.0], [1.0]]) / softness

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The bounded point, its slope in x, the log of that slope up to a constant, and that log's slope."""
        beyond = np.logaddexp(0.0, (x[..., None, :] - self.edges) * self._outward)
        inside = np.exp(-beyond)
        below, above = beyond[..., 0, :], beyond[..., 1, :]
        low, high = inside[..., 0, :], inside[..., 1, :]
        return x + self.softness * (below - above), low + high - 1, -below - above, (high - low) / self.softness

    def near(self, w: np.ndarray) -> np.ndarray:
        """A point that maps to about w, or to just inside a bound that w is on."""
        return np.clip(w, self.edges[0] + 0.1 * self.softness, self.edges[1] - 0.1 * self.softness)


class Whitened:
    """The posterior in z, where x = mode + root z and root is a square root of the Laplace covariance."""

    def __init__(self, density: Density, start: np.ndarray) -> None:
        space, size = density.space, len(density.space)
        self.dense = size if size <= _DENSE else density.vine.size
        self._target = functools.partial(density, target="nuts")
        guess = np.where(np.arange(size) < density.vine.size, 1 / math.sqrt(len(density.y)), 0.5)
        peak = maximise(self._target, space.standardise(start), space.bounds, guess, tolerance=1e-2)
        if not np.isfinite(peak.value):
            raise ValueError("The posterior density is zero at the sequential estimates. Check the priors and margins.")
        curvature = np.abs(np.diag(hessian(self._target, peak.point, 0.3 * guess, space.bounds, self.dense)))
        width = np.r_[1 / np.sqrt(np.maximum(curvature, 1.0)), guess[self.dense :]]
        width = np.minimum(width, 0.1 * (space.bounds[1] - space.bounds[0]))
        width /= np.maximum(1.0, width * np.abs(self._target(peak.point)[1]))  # pressed against a bound, it is narrower
        self._bounds = SoftBounds(space.bounds, width)
        free = np.full(size, -np.inf), np.full(size, np.inf)
        self.mode = maximise(self._unbounded, self._bounds.near(peak.point), free, width, tolerance=1e-2).point
        self.width, scale = width, width[: self.dense]
        precision = -hessian(self._unbounded, self.mode, 0.5 * width, free, self.dense) * np.outer(scale, scale)
        values, vectors = np.linalg.eigh(precision)
        self.root = scale[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))) @ vectors.T

    def _unbounded(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        w, slope, log_slope, bend = self._bounds(x)
        value, gradient = self._target(w)
        return value + log_slope.sum(), gradient * slope + bend

    def _place(self, z: np.ndarray) -> np.ndarray:
        x = self.width * z
        x[..., : self.dense] = z[..., : self.dense] @ self.root.T
        return self.mode + x

    def standardised(self, z: np.ndarray) -> np.ndarray:
        return self._bounds(self._place(z))[0]

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):  # a diverging trajectory may overflow, and the sampler rejects it
            value, gradient = self._unbounded(self._place(z))
            pulled = self.width * gradient
            pulled[: self.dense] = gradient[: self.dense] @ self.root
        return float(value), pulled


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
    density: Density,
    start: np.ndarray,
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

    posterior, size = Whitened(density, start), len(density.space)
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
    values = density.space.restore(posterior.standardised(compat.group(trace, "posterior")["z"].to_numpy()))
    return values, {new: stats[old].to_numpy() for old, new in _STATS.items() if old in stats}
