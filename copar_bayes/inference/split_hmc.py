"""Hamiltonian Monte Carlo for a density that is close to a standard normal.

A standard normal's trajectories are circles, so each step follows one exactly, and only the rest of the gradient is
integrated numerically. That allows steps about half as long again as the leapfrog's. And since such a trajectory makes
its U-turn after the time pi, it needs no tree to find that out, of which NUTS discards half.

Shahbaba, B., Lan, S., Johnson, W. O. and Neal, R. M. (2014). Split Hamiltonian Monte Carlo. Statistics and Computing
24, 339-349.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from copar_bayes._utils.progress import track
from copar_bayes.inference.draws import Draws, Settings, scattered_start
from copar_bayes.inference.optimise import Objective

# A trajectory's length is drawn from this range. After pi / 2 a draw is independent of the last. Nearer to pi it is
# the last one's mirror image, which is better still for means, and worse for variances and tails.
_TIMES = 0.45 * math.pi, 0.85 * math.pi
_FIRST_STEP, _LONGEST_STEP = 0.6, 1.5
_MOST_STEPS = 63
_DIVERGENT = 1000.0  # an error in the energy, as in nutpie and PyMC
_STATS = "diverging", "energy", "energy_error", "n_steps", "step_size", "acceptance_rate", "lp"


class _Chain:
    def __init__(self, density: Objective, size: int, rng: np.random.Generator) -> None:
        self._density, self._rng = density, rng
        self.step_size = _FIRST_STEP
        # A start on a steep wall would hold the chain, so it moves in until it is about as probable as a normal draw.
        start, least = scattered_start(size, rng), density(np.zeros(size))[0] - size - 10
        for share in 0.7 ** np.arange(20):
            self.point = share * start
            self._logp, self._gradient = density(self.point)
            if self._logp > least:
                break

    def draw(self) -> tuple[Any, ...]:
        """Move to the next draw, and return its `_STATS`."""
        z, gradient, rng = self.point, self._gradient, self._rng
        momentum, time = rng.standard_normal(len(z)), rng.uniform(*_TIMES)
        energy = momentum @ momentum / 2 - self._logp
        steps = min(max(int(time / self.step_size + rng.random()), 1), _MOST_STEPS)
        step = min(time / steps, 2 * self.step_size)
        cos, sin = math.cos(step), math.sin(step)
        for taken in range(1, steps + 1):  # noqa: B007
            momentum = momentum + step / 2 * (gradient + z)
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            logp, gradient = self._density(z)
            momentum += step / 2 * (gradient + z)
            error = momentum @ momentum / 2 - logp - energy
            if diverging := not error < _DIVERGENT:
                break
        acceptance = 0.0 if diverging else math.exp(min(-error, 0.0))
        if rng.random() < acceptance:
            self.point, self._logp, self._gradient, energy = z, logp, gradient, momentum @ momentum / 2 - logp
        else:
            error = 0.0
        return diverging, energy, error, taken, self.step_size, acceptance, self._logp

    def tune(self, turn: int, target: float) -> None:
        """Draw, and move the step size towards the `target` acceptance rate, by less in each turn."""
        change = (self.draw()[_STATS.index("acceptance_rate")] - target) * 2 / (3 + turn) ** 0.6
        self.step_size = min(self.step_size * math.exp(change), _LONGEST_STEP)


def _in_threads(chains: int, turns: int, cores: int | None, work: Callable[[int, int], None], step: Callable) -> None:
    """Call `work(chain, turn)` for every turn of every chain. An error or an interrupt stops them all."""
    done, stopped = [0] * chains, threading.Event()

    @np.errstate(all="ignore")  # a diverging trajectory may overflow
    def take_turns(chain: int) -> None:
        while done[chain] < turns and not stopped.is_set():
            work(chain, done[chain])
            done[chain] += 1

    with ThreadPoolExecutor(cores) as pool:
        try:
            running, shown = {pool.submit(take_turns, chain) for chain in range(chains)}, 0
            while running:
                ended, running = wait(running, 0.2, FIRST_EXCEPTION)
                for one in ended:
                    one.result()
                now = sum(done)
                step(now - shown)
                shown = now
        finally:
            stopped.set()


def run(density: Objective, size: int, settings: Settings, title: str, rng: np.random.Generator, bar: bool) -> Draws:
    """Tune each chain's step size, and then draw with the median of them, unless a chain needs far shorter steps."""
    chains = [_Chain(density, size, np.random.default_rng(seed)) for seed in rng.integers(2**63, size=settings.chains)]
    values, found = (np.empty((len(chains), settings.draws, width)) for width in (size, len(_STATS)))

    def tune(chain: int, turn: int) -> None:
        assert settings.target_accept is not None
        chains[chain].tune(turn, settings.target_accept)

    def record(chain: int, turn: int) -> None:
        found[chain, turn] = chains[chain].draw()
        values[chain, turn] = chains[chain].point

    with track(title, len(chains) * (settings.tune + settings.draws), bar) as step:
        _in_threads(len(chains), settings.tune, settings.cores, tune, step)
        shared = float(np.median([one.step_size for one in chains]))
        for one in chains:
            one.step_size = min(shared, 1.5 * one.step_size)
        _in_threads(len(chains), settings.draws, settings.cores, record, step)
    stats = dict(zip(_STATS, np.moveaxis(found, 2, 0), strict=True))
    steps, diverging = stats["n_steps"].astype(int), stats["diverging"].astype(bool)
    tree = {"tree_depth": np.frexp(steps)[1], "reached_max_treedepth": np.zeros_like(diverging)}  # as if it were one
    return Draws(values, stats | tree | {"n_steps": steps, "diverging": diverging})
