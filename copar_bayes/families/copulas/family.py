"""What a pair-copula family provides, and its rotations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copar_bayes._kernels.kernel import Formula
from copar_bayes._kernels.number import Num, maximum, minimum
from copar_bayes.families.domain import Domain

# Rotating a copula reflects its arguments, and the reflection of a logit is its negative.
SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}

_COARSE = 1e10
_DEEPEST = 1e60


def _chainable(evaluate: Callable[..., tuple[Num, Num, Num]]) -> Callable[..., tuple[Num, Num, Num]]:
    """`evaluate`, made safe for a chain of strong copulas, each of which multiplies the logit of an outlier.

    Log densities as large as those logits then cancel along the chain, and their rounding could leave a huge positive
    sum that traps a sampler. So past _COARSE each gives up a share of 1e-10, more than rounding can add. Logits stop
    growing at _DEEPEST, which keeps the products of their slopes finite.
    """

    def guarded(a: Num, b: Num, *parameters: Num) -> tuple[Num, Num, Num]:
        logpdf, *hfuncs = evaluate(a, b, *parameters)
        h1, h2 = (maximum(minimum(h, _DEEPEST), -_DEEPEST) for h in hfuncs)
        size = abs(a.plain) + abs(b.plain) + abs(h1.plain)
        return logpdf - 1e-10 * maximum(size - _COARSE, 0.0), h1, h2

    return guarded


class CopulaFamily:
    """An exchangeable, unrotated family. Probabilities go in and come out as logits.

    Parameters
    ----------
    evaluate : (a, b, *parameters) -> (log density, P(B <= b | a), P(A <= a | b))
    inverse : (a, w, *parameters) -> the b with P(B <= b | a) = w
    tau : first parameter -> Kendall's tau
    from_tau : Kendall's tau -> first parameter
    rotates : whether the family has positive dependence only, and so comes in four rotations
    """

    def __init__(
        self,
        name: str,
        parameters: tuple[Domain, ...],
        *,
        evaluate: Callable[..., tuple[Num, Num, Num]],
        inverse: Callable[..., Num],
        tau: Callable[[Num], Num],
        from_tau: Callable[[Num], Num],
        rotates: bool = False,
    ) -> None:
        self.name, self.parameters, self.rotates = name, parameters, rotates
        count = 2 + len(parameters)
        chainable = _chainable(evaluate)
        self.evaluate = Formula.traced(f"{name}_copula", chainable, 3, count)
        # Without the second h-function.
        self.forward = Formula.traced(f"{name}_copula_forward", lambda *given: chainable(*given)[:2], 2, count)
        self.logpdf = Formula.traced(f"{name}_copula_logpdf", lambda *given: evaluate(*given)[0], 1, count)
        self.inverse = Formula.traced(f"{name}_copula_inverse", inverse, 1, count)
        self.tau = Formula.traced(f"{name}_copula_tau", tau, 1)
        self.from_tau = Formula.traced(f"{name}_copula_from_tau", from_tau, 1)


@dataclass(frozen=True)
class Rotated:
    """A family in one rotation, on NumPy arrays of logits."""

    family: CopulaFamily
    rotation: int = 0

    @property
    def name(self) -> str:
        return self.family.name + (f"_{self.rotation}" if self.rotation else "")

    @property
    def size(self) -> int:
        return len(self.family.parameters)

    @property
    def signs(self) -> tuple[int, int]:
        return SIGNS[self.rotation]

    @property
    def direction(self) -> int:
        """What the rotation multiplies Kendall's tau by."""
        return self.signs[0] * self.signs[1]

    def evaluate(self, a: np.ndarray, b: np.ndarray, *parameters: ArrayLike) -> tuple[np.ndarray, ...]:
        """The log density and the logits of both h-functions."""
        first, second = self.signs
        logpdf, h1, h2 = self.family.evaluate(first * a, second * b, *parameters)
        return logpdf, second * h1, first * h2

    def condition(self, a: np.ndarray, b: np.ndarray, *parameters: ArrayLike) -> np.ndarray:
        """The logits of both h-functions, NaN in the rows where either argument is."""
        gap = np.isnan(a + b)
        return np.where(gap, np.nan, self.evaluate(np.where(gap, 0.0, a), np.where(gap, 0.0, b), *parameters)[1:])

    def inverse(self, a: np.ndarray, w: np.ndarray, *parameters: ArrayLike) -> np.ndarray:
        first, second = self.signs
        return second * self.family.inverse(first * a, second * w, *parameters)[0]
