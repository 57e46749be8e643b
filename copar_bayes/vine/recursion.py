"""The definition of COPAR(k), in PyTensor. `vine/compiled` is the same thing made fast.

Probabilities travel as logits, so that both tails keep their digits. A pair copula (source, target, lag) links series
`source` at row t - lag, its first argument, with series `target` at row t.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from copar_bayes.families.copulas import moving
from copar_bayes.vine.pairs import Pair, visiting_order


class Member(Protocol):
    """A margin or a pair copula, applied to whole columns. Per-row parameters broadcast against them."""

    def evaluate(self, *columns: TensorVariable) -> Sequence[TensorVariable]:
        """A margin's log density and cdf at y, or a copula's log density, P(B <= b | a) and P(A <= a | b) at (a, b)."""

    def invert(self, *columns: TensorVariable) -> TensorVariable:
        """A margin's quantile at w, or for a copula at (a, w) the b with P(B <= b | a) = w."""


class Moving(NamedTuple):
    """A same-row pair copula whose dependence follows its own two arguments in the earlier rows."""

    copula: Callable[[TensorVariable], Member]  # given a correlation for each row
    parameters: Sequence[TensorVariable]  # the long-run correlation, the gain, the decay and the leverage

    def evaluate(self, a: TensorVariable, b: TensorVariable) -> Sequence[TensorVariable]:
        scores = [pt.sign(logit) * 2**0.5 * pt.erfcinv(2 * pt.sigmoid(-abs(logit))) for logit in (a, b)]
        start = [pt.zeros(())] * moving.STATES
        shift = pytensor.scan(moving.step, scores, start, self.parameters, return_updates=False)[0]
        return self.copula(self.parameters[0] + pt.concatenate([[0.0], shift[:-1]])).evaluate(a, b)


class Recursion(NamedTuple):
    """The model on data, as one column for each series."""

    logp: list[TensorVariable]  # of each cell, given all earlier rows and the earlier series of its own row
    forward: list[TensorVariable]  # its cdf given the same cells: the one-step probability transform
    backward: list[TensorVariable]  # its cdf given the later cells linked to it so far: the state for forecasts


def recursion(y: TensorVariable, margins: Sequence[Member], copulas: Mapping[Pair, Member | Moving]) -> Recursion:
    """Evaluate the model on y, laid out as (..., time, series). Pairs left out of `copulas` are independent."""
    row = pt.arange(y.shape[-2])
    logp, forward, backward = [], [], []
    for series, margin in enumerate(margins):
        density, cdf = margin.evaluate(y[..., series])
        logp.append(density)
        forward.append(cdf)
    for source in range(len(margins)):
        backward.append(forward[source])
        for pair in sorted((pair for pair in copulas if pair.source == source), key=visiting_order):
            _, target, lag = pair
            a = pt.roll(backward[source], lag, axis=-1)  # each source cell beside its target
            b = forward[target]
            linked = row >= lag  # the first rows have no source
            density, b_given_a, a_given_b = copulas[pair].evaluate(a, b)
            logp[target] += pt.where(linked, density, 0.0)
            forward[target] = pt.where(linked, b_given_a, b)
            if target <= source:  # a source is not conditioned on its targets in later series
                backward[source] = pt.roll(pt.where(linked, a_given_b, a), -lag, axis=-1)
    return Recursion(logp, forward, backward)
