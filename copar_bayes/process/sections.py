"""A process' tables joined into one array, whose first row says where each section starts."""

from __future__ import annotations

import functools

import numpy as np

from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.table import empty_table


def joined(*parts: np.ndarray) -> np.ndarray:
    head = empty_table(1)
    head[0, : len(parts) + 1] = np.cumsum([1, *map(len, parts)])
    return np.vstack([head, *parts])


@functools.partial(inner, counts_references=True)
def sections(table: np.ndarray) -> tuple[np.ndarray, ...]:
    """The series, the variables and the settings of `marginal.layout`; the pair copulas; and the scores.

    The scores have a row for each series of the vine, with the kernels from logits to normal scores and back, and the
    place of its GARCH parameters.
    """
    a, b, c, d, e, end = table[0, :6]
    return table[a:b], table[b:c], table[c:d], table[d:e], table[e:end]
