"""What a pair-copula family provides, and its rotations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from copar_bayes._kernels.control import quick_or_exact
from copar_bayes._kernels.kernel import Formula
from copar_bayes._kernels.number import Num, maximum, minimum, only_if
from copar_bayes._kernels.special import normal
from copar_bayes.families.domain import Domain

# Rotating a copula reflects its arguments, and the reflection of a logit is its negative.
SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}

Evaluate = Callable[..., tuple[Num, Num, Num]]

_ORDINARY = 200.0  # with arguments and results below this, no term of a quick formula overflows or underflows
_COARSE = 1e10  # beyond a logit of this size, the log density has large rounding errors
_DEEPEST = 1e60  # the largest size of a logit


def _chainable(evaluate: Evaluate) -> Evaluate:
    """`evaluate`, with two guards for outliers. Each strong copula in a chain multiplies an outlier's logit.

    The log densities grow with the logits, and nearly cancel along the chain. Their rounding errors could sum to a huge
    positive number, which would trap a sampler. So once the logits pass _COARSE, the log density is lowered by 1e-10
    times their size, which is more than rounding can add. And logits are capped at _DEEPEST, so that products of their
    derivatives stay finite.
    """

    def guarded(a: Num, b: Num, *parameters: Num) -> tuple[Num, Num, Num]:
        logpdf, *hfuncs = evaluate(a, b, *parameters)
        h1, h2 = (maximum(minimum(h, _DEEPEST), -_DEEPEST) for h in hfuncs)
        size = abs(a.plain) + abs(b.plain) + abs(h1.plain)
        return logpdf - 1e-10 * maximum(size - _COARSE, 0.0), h1, h2

    return guarded


def _through_logits(evaluate: Evaluate) -> Evaluate:
    """`evaluate` for probabilities that go in and come out as normal scores."""

    def converted(a: Num, b: Num, *parameters: Num) -> tuple[Num, Num, Num]:
        logpdf, h1, h2 = evaluate(normal.logit(a), normal.logit(b), *parameters)
        return logpdf, normal.score(h1), normal.score(h2)

    return converted


def _ordinary(quick: Evaluate) -> Evaluate:
    """`quick`, with a log density of NaN wherever the arguments are too large for it."""

    def restricted(a: Num, b: Num, *parameters: Num) -> tuple[Num, Num, Num]:
        logpdf, h1, h2 = quick(a, b, *parameters)
        return only_if(abs(a.plain) + abs(b.plain) < _ORDINARY, logpdf), h1, h2

    return restricted


def _formula(name: str, exact: Evaluate, quick: Evaluate | None, outputs: int, inputs: int) -> Formula:
    """The first `outputs` results of `quick` where they and its arguments are of ordinary size, or else of `exact`."""
    traced = quick_or_exact(None if quick is None else _ordinary(quick), exact, outputs, _ORDINARY)
    return Formula.traced(name, traced, outputs, inputs)


class Chain(NamedTuple):
    """The kernels by which a family takes part in a vine's likelihood."""

    evaluate: Formula  # the log density and both h-functions
    forward: Formula  # without the second h-function

    @classmethod
    def traced(cls, name: str, exact: Evaluate, quick: Evaluate | None, inputs: int) -> Chain:
        return cls(_formula(name, exact, quick, 3, inputs), _formula(f"{name}_forward", exact, quick, 2, inputs))


class CopulaFamily:
    """An exchangeable, unrotated family. Probabilities go in and come out as logits.

    Parameters
    ----------
    evaluate : (a, b, *parameters) -> (log density, P(B <= b | a), P(A <= a | b))
    inverse : (a, w, *parameters) -> the b with P(B <= b | a) = w
    groups : the coordinates in which the family is fitted, one for each parameter and starting with Kendall's tau
    tau : (theta) -> Kendall's tau. It takes only the first parameters, on which tau depends; `tau_size` counts them.
    from_tau : (tau) -> theta, or as many coordinates -> those parameters. Any further parameter is its own coordinate.
    rotates : whether the family has positive dependence only, and so comes in four rotations
    quick : optional, a cheaper `evaluate` for ordinary arguments. It may return NaN to leave a row to `evaluate`.
    quick_on_scores : optional, the same with normal scores in place of logits. It gives the family `on_scores`.
    """

    def __init__(
        self,
        name: str,
        parameters: tuple[Domain, ...],
        *,
        evaluate: Evaluate,
        inverse: Callable[..., Num],
        tau: Callable[..., Num],
        from_tau: Callable[..., Num | tuple[Num, ...]],
        groups: tuple[str, ...] = ("tau",),
        rotates: bool = False,
        quick: Evaluate | None = None,
        quick_on_scores: Evaluate | None = None,
    ) -> None:
        self.name = name
        self.parameters = parameters
        self.groups = groups
        self.rotates = rotates
        self.formulas = evaluate, inverse, from_tau, quick
        count = 2 + len(parameters)
        chainable = _chainable(evaluate)
        self.evaluate, self.forward = Chain.traced(f"{name}_copula", chainable, quick, count)
        self.on_scores: Chain | None = None
        if quick_on_scores is not None:
            self.on_scores = Chain.traced(f"{name}_copula_scores", _through_logits(chainable), quick_on_scores, count)
        self.logpdf = _formula(f"{name}_copula_logpdf", evaluate, quick, 1, count)
        self.inverse = Formula.traced(f"{name}_copula_inverse", inverse, 1, count)
        self.tau = Formula.traced(f"{name}_copula_tau", tau, 1)
        self.tau_size = self.tau.values.inputs
        self.from_tau = Formula.traced(f"{name}_copula_from_tau", from_tau, self.tau_size)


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

    def to_native(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters at one point in the family's `groups`, and their derivatives by parameter and coordinate."""
        size = self.family.tau_size
        parameters = coordinates.astype(float)
        parameters[0] *= self.direction
        found = self.family.from_tau.derivatives.on_rows(parameters[:size, None])[:, 0]
        parameters[:size] = found[:size]
        jacobian = np.eye(self.size)
        jacobian[:size, :size] = found[size:].reshape(size, size)
        jacobian[:, 0] *= self.direction
        return parameters, jacobian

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
