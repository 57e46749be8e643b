"""The pair copulas of COPAR(k), in the order in which the recursion visits them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np


class Pair(NamedTuple):
    """The link between series `source` at time t - lag and series `target` at time t."""

    source: int
    target: int
    lag: int


def pairs(series: int, lags: Iterable[int]) -> Iterator[Pair]:
    """Every pair at these lags, in visiting order."""
    lags = sorted(set(lags))
    for source in range(series):
        for lag in lags:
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


def reach(links: Iterable[Pair]) -> int:
    """How many past rows the next one depends on through these links. If every pair is one, it is series x order."""
    forward: dict[int, int] = {}  # by series: how many rows before its own a logit depends on
    backward: dict[int, int] = {}
    for source, target, lag in sorted(links, key=visiting_order):
        a, b = backward.setdefault(source, forward.get(source, 0)), forward.get(target, 0)
        forward[target] = max(b, a + lag)
        if target <= source:
            backward[source] = max(a, b - lag)
    return max(forward.values(), default=0)


def walk(
    logits: np.ndarray, pairs: Iterable[Pair], visit: Callable[[Pair, np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Run the recursion with copulas that are decided on the way, and return the one-step logits.

    Each of `pairs` is visited once, in visiting order. All other pairs are independent.

    `visit(pair, a, b)` gets a pair's pseudo-observations and returns both h-functions of them, as rows. A logit is NaN
    in an empty cell and in a row that is only conditioned on. Its partner then passes through unchanged.
    """
    forward = logits.T.copy()
    source = -1
    for pair in sorted(set(pairs), key=visiting_order):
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
