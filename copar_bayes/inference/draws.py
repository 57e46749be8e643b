"""What every sampler takes and gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Settings(NamedTuple):
    """The options of a posterior fit, with their defaults."""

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


def scattered_start(size: int, rng: np.random.Generator) -> np.ndarray:
    """Where a chain starts on a nearly standard normal posterior: more widely spread, so that R-hat means something."""
    return rng.uniform(-2, 2, size)
