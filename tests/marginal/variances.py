"""The moving scale in NumPy, from the equations in docs/dynamics.md."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Variances:
    """Of one series or, with `spillover`, of an array of them."""

    gain: float
    decay: float
    leverage: float
    nu: float
    spillover: float = 0.0
    fast: float = 1.0
    slow: float = 1.0

    def step(self, v, floor=0.0):
        unit, square = 1 - 2 / self.nu, v * v + floor * floor
        own = self.fast * unit * (square + self.leverage * v * abs(v)) * 32.5 / (30 + unit * square)
        ratios = own / self.slow
        others = self.slow * (np.sum(ratios) - ratios) / max(np.size(v) - 1, 1)
        own, others = np.minimum(own, 1e4), np.minimum(others, 1e4)
        moved = (1 - self.gain) * self.fast + self.gain * ((1 - self.spillover) * own + self.spillover * others)
        gap = self.decay * (moved - self.slow) / (moved + self.slow)
        pace = 0.02 * self.gain / (0.02 + self.gain)
        self.fast = moved * (1 - gap) / (1 + gap)
        self.slow = self.slow + pace * (own - self.slow) + pace / 4 * (1 - self.slow)
