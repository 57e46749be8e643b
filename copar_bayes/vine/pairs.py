"""The pair copulas of COPAR(k), in the order in which the recursion visits them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np


class Pair(NamedTuple):
    """The link between series `source` at time t - lag and series `target` at time t."""

    source: int
    target: int
    lag: int


def pairs(series: int, order: int) -> Iterator[Pair]:
    for source in range(series):
        for lag in range(order + 1):
            for target in range(0 if lag else source + 1, series):
                yield Pair(source, target, lag)


def check_pair(pair: Pair, key: tuple[object, ...]) -> Pair:
    """Return `pair` if a model can have it. `key` is how the user wrote it."""
    if pair.lag < 0:
        raise ValueError(f"The copula key {key} has a negative lag. The source is the earlier value: use a lag from 0.")
    if pair.lag == 0 and pair.source >= pair.target:
        remedy = "use a lag from 1" if pair.source == pair.target else f"write {(key[1], key[0], 0)}"
        raise ValueError(f"The copula key {key} does not exist: at lag 0 the source is an earlier series, so {remedy}.")
    return pair


def visiting_order(pair: Pair) -> tuple[int, int, int]:
    return pair.source, pair.lag, pair.target


def walk(logits: np.ndarray, order: int, visit: Callable[[Pair, np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """Run the recursion with copulas that are decided on the way, and return the one-step logits.

    `visit(pair, a, b)` gets a pair's pseudo-observations and returns both h-functions of them, as rows. A logit is NaN
    in an empty cell and in a row that is only conditioned on. Its partner then passes through unchanged.
    """
    forward = logits.T.copy()
    source = -1
    for pair in pairs(logits.shape[1], order):
        if pair.source != source:
            source = pair.source
            backward = forward[source].copy()
        rows = max(len(logits) - pair.lag, 0)
        a = backward[:rows].copy()
        b = forward[pair.target, pair.lag :].copy()
        conditioned = np.where(np.isnan(a) | np.isnan(b), [b, a], visit(pair, a.copy(), b.copy()))
        forward[pair.target, pair.lag :] = conditioned[0]
        if pair.target <= source:
            backward[:rows] = conditioned[1]
    return forward.T
