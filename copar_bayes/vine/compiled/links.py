"""Links: from the coordinates in which a vine is fitted to its parameters, block by block and in the same places."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import reads, routine, writes
from copar_bayes._kernels.kernel import Formula, run
from copar_bayes._kernels.number import LANES
from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import COPULAS
from copar_bayes.vine.structure import Vine

_GARCH = Formula.traced("garch_link", lambda alpha, memory: (alpha, memory * (1.0 - alpha)), 2)


class Link(NamedTuple):
    """A formula that maps the coordinates from `first` on to as many parameters. `sign` multiplies the first one."""

    formula: Formula
    first: int
    sign: int = 1


def links(vine: Vine, size: int) -> list[Link]:
    """The links of a parameter vector of this size. What none covers is its own coordinate."""
    found = [Link(m.link, vine.slices["margin", j].start) for j, m in enumerate(vine.margins) if m.link is not None]
    found += [Link(_GARCH, vine.slices["garch", j].start) for j in range(len(vine.margins)) if vine.garch]
    for pair, name in vine.copulas.items():
        found.append(Link(COPULAS[name].family.from_tau, vine.slices[pair].start, COPULAS[name].direction))
    return found + [Link(normal.to_logit, first) for first in range(vine.size, size)]


def link_table(found: list[Link]) -> np.ndarray:
    """The links as rows, those of one formula together, so that one call of its kernel serves several."""
    rows = [(link.formula.derivatives.slot, link.first, link.formula.values.inputs, link.sign) for link in found]
    return np.array(sorted(rows), dtype=np.int64).reshape(-1, 4)


@routine(types.Tuple((writes(1), writes(2))), reads(2, types.int64), reads(1), brief=True)
def apply_links(table: np.ndarray, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters, and for each its derivatives in the coordinates of its own block."""
    most = 1
    for block in range(len(table)):
        most = max(most, table[block, 2])
    theta, derivatives = coordinates.copy(), np.zeros((len(coordinates), most))
    inputs, outputs = np.empty((most, LANES)), np.empty((most * (1 + most), LANES))
    for i in range(len(theta)):
        derivatives[i, 0] = 1.0
    start = 0
    while start < len(table):
        slot, count, n = table[start, 0], table[start, 2], 0
        while n < LANES and start + n < len(table) and table[start + n, 0] == slot:
            for i in range(count):
                inputs[i, n] = coordinates[table[start + n, 1] + i]
            inputs[0, n] *= table[start + n, 3]
            n += 1
        run(slot, n, inputs, count, outputs, theta)
        for lane in range(n):
            first, sign = table[start + lane, 1], table[start + lane, 3]
            for i in range(count):
                theta[first + i] = outputs[i, lane]
                for k in range(count):
                    derivatives[first + i, k] = outputs[count + i * count + k, lane]
                derivatives[first + i, 0] *= sign
        start += n
    return theta, derivatives


def jacobian_columns(table: np.ndarray, size: int) -> np.ndarray:
    """The coordinate to which each derivative of `apply_links` belongs."""
    firsts = np.arange(size)
    for _, first, count, _ in table:
        firsts[first : first + count] = first
    return np.minimum(firsts[:, None] + np.arange(table[:, 2].max(initial=1)), max(size - 1, 0))
