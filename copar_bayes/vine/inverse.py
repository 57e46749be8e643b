"""The recursion of `recursion.py` run backwards over one row, which turns independent noise into the next values."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from copar_bayes.vine.pairs import Pair, visiting_order
from copar_bayes.vine.recursion import Member

State = dict[tuple[int, int], TensorVariable]
"""What a row needs of the past: by (source, lag), the backward logit of that earlier cell."""


def state_delays(pairs: Iterable[Pair]) -> dict[tuple[int, int], int]:
    """Each (source, lag) that a link reads from the past, and how far it is from the source's lag before."""
    keys = sorted({(pair.source, pair.lag) for pair in pairs if pair.lag})
    steps = itertools.pairwise([(-1, 0), *keys])
    return {(source, lag): lag - (shorter if source == other else 0) for (other, shorter), (source, lag) in steps}


def next_row(
    copulas: Mapping[Pair, Member], state: State, noise: Sequence[TensorVariable], row: TensorVariable
) -> tuple[list[TensorVariable], State]:
    """Turn one row of `noise`, as one-step logits, into logits under the margins, and return the new state too.

    Each part of that is due after its number of rows in `state_delays`.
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
    return logits, {(j, lag): backward[j, lag - delay] for (j, lag), delay in state_delays(copulas).items()}
