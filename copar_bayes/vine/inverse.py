"""The recursion of `recursion.py` run backwards over one row, which turns independent noise into the next values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from copar_bayes.vine.pairs import Pair, visiting_order
from copar_bayes.vine.recursion import Member

State = dict[tuple[int, int], TensorVariable]
"""What a row needs of the past: by (source, lag), the backward logit of that earlier cell."""


def state_keys(pairs: Iterable[Pair]) -> list[tuple[int, int]]:
    """Each source with every lag from 1 to its longest."""
    return sorted({(pair.source, lag) for pair in pairs for lag in range(1, pair.lag + 1)})


def next_row(
    copulas: Mapping[Pair, Member], state: State, noise: Sequence[TensorVariable], row: TensorVariable
) -> tuple[list[TensorVariable], State]:
    """Turn one row of `noise`, as one-step logits, into logits under the margins, and return the new state too.

    `row` is the time, from 0. Everything is elementwise, so it may stand for many paths or many rows at once.
    """
    backward = dict(state)
    logits = []
    for target, logit in enumerate(noise):
        backward[target, 0] = logit
        for pair in sorted((pair for pair in copulas if pair.target == target), key=visiting_order, reverse=True):
            a = backward[pair.source, pair.lag]
            logit = pt.where(row >= pair.lag, copulas[pair].invert(a, logit), logit)
            if target <= pair.source:
                backward[pair.source, pair.lag] = copulas[pair].evaluate(a, logit)[2]
                backward[target, 0] = logit  # a series starts as a source once the earlier series are conditioned on
        logits.append(logit)
    return logits, {(source, lag): backward[source, lag - 1] for source, lag in state}
