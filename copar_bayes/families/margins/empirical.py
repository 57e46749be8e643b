"""The empirical margin: ranks over n + 1 at the observations, joined by straight lines on the logit scale.

Its tails are exponential. Its density is a smoothed slope of that cdf, since the exact slope between
neighbouring observations is mostly noise.

Tied values get their mid-rank. The quantile keeps the ties that matter: it returns a point mass as often as the data
do, never passes a floor or a ceiling on which they pile up, and keeps counts and coarsely rounded values on their grid.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import Formula, Kernel, native
from copar_bayes.data.ties import Ties, describe_ties
from copar_bayes.families.margins.family import MarginFamily

EMPIRICAL = "empirical"
# A kernel's constants are a table: its length, and then these rows. With ties, a second table gives the quantile.
_VALUE, _LOGIT, _LOGPDF = range(3)
_PILED = 6  # this many ties at an end of a sample make it a floor or a ceiling, or half as many in discrete data
_TAIL_DEPTHS = np.arange(0.1, 40.0, 0.1)  # the logits past the last observation at which a tail on a grid may step


@inner
def _follow(x: float, constants: Any, along: int, up: int, table: int = 0) -> tuple[float, float]:
    """Row `up` at x in row `along`, by linear interpolation or extrapolation, and its slope. `table` is an offset."""
    size = int(constants[table])
    low = table + 1 + along * size
    high = low + size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if constants[middle] <= x else (low, middle)
    shift = (up - along) * size
    slope = (constants[high + shift] - constants[low + shift]) / (constants[high] - constants[low])
    return constants[low + shift] + slope * (x - constants[low]), slope


def _evaluate(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i] = _follow(inputs[i], constants, _VALUE, _LOGPDF)[0]
        outputs[stride + i] = _follow(inputs[i], constants, _VALUE, _LOGIT)[0]


def _evaluate_derivatives(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i], outputs[2 * stride + i] = _follow(inputs[i], constants, _VALUE, _LOGPDF)
        outputs[stride + i], outputs[3 * stride + i] = _follow(inputs[i], constants, _VALUE, _LOGIT)


def _quantile(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i] = _follow(inputs[i], constants, _LOGIT, _VALUE)[0]


def _quantile_derivatives(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i], outputs[stride + i] = _follow(inputs[i], constants, _LOGIT, _VALUE)


def _tied_quantile(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i] = _follow(inputs[i], constants, _LOGIT, _VALUE, 1 + 3 * int(constants[0]))[0]


def _tied_quantile_derivatives(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i], outputs[stride + i] = _follow(inputs[i], constants, _LOGIT, _VALUE, 1 + 3 * int(constants[0]))


def _kernel(function: Callable[..., None], outputs: int) -> Kernel:
    return Kernel(f"empirical{function.__name__}", 1, outputs, functools.partial(native, function))


_EVALUATE = Formula(_kernel(_evaluate, 2), _kernel(_evaluate_derivatives, 4))
_QUANTILE = Formula(_kernel(_quantile, 1), _kernel(_quantile_derivatives, 2))
_TIED_QUANTILE = Formula(_kernel(_tied_quantile, 1), _kernel(_tied_quantile_derivatives, 2))


def empirical(sample: ArrayLike) -> MarginFamily:
    """The margin of the finite values in `sample`."""
    values = np.asarray(sample, dtype=float).ravel()
    values = values[np.isfinite(values)]
    knots, counts = np.unique(values, return_counts=True)
    if len(knots) < 2 or (len(knots) == 2 and not describe_ties(values).few_levels):
        raise ValueError(
            f"An empirical margin needs at least 3 distinct finite values, or 2 in at least 10 rows, not {len(knots)} "
            f"in {len(values)}."
        )
    u = (np.cumsum(counts) - (counts - 1) / 2) / (counts.sum() + 1)
    logits = _logit(u)
    window = int(np.ceil(np.sqrt(len(knots))))
    low = np.maximum(np.arange(len(knots)) - window, 0)
    high = np.minimum(np.arange(len(knots)) + window, len(knots) - 1)
    slopes = (logits[high] - logits[low]) / (knots[high] - knots[low])
    logpdf = np.log(u * (1 - u) * slopes)
    constants = _table(
        np.r_[knots[0] - 1 / slopes[0], knots, knots[-1] + 1 / slopes[-1]],
        np.r_[logits[0] - 1, logits, logits[-1] + 1],
        np.r_[logpdf[0] - 1, logpdf, logpdf[-1] - 1],
    )
    ties = describe_ties(values)
    if not (ties.discrete or ties.masses.any() or _is_bound(ties, 0) or _is_bound(ties, -1)):
        return MarginFamily(EMPIRICAL, (), (), _EVALUATE, _EVALUATE, _QUANTILE, constants=constants)
    constants = np.r_[constants, _tied_table(ties, slopes)]
    return MarginFamily(EMPIRICAL, (), (), _EVALUATE, _EVALUATE, _TIED_QUANTILE, constants=constants)


def spread_ties(column: np.ndarray) -> np.ndarray:
    """The values to fit copulas to, in place of a column that has the empirical margin. NaN stays NaN.

    Heavy ties at their mid-rank lie on the diagonal of every copula, and pass for dependence: independent days of rain
    get a Kendall's tau of 0.45 if two thirds are dry. So such a column's ties are ranked at random, and each value is
    replaced by the one to which the margin's cdf gives that rank. Any other column comes back as it is.
    """
    ties = describe_ties(column)
    if ties.pile is None and not (ties.dominant or ties.sticky):
        return column
    known = np.isfinite(column)
    level = np.searchsorted((ties.levels[1:] + ties.levels[:-1]) / 2, column[known]).astype(np.int64)
    # The seed differs between columns, whose ranks would otherwise agree, but not with their units or their order.
    rng = np.random.default_rng(zlib.crc32(level.tobytes()))
    ranks = 1 + np.lexsort((rng.random(level.size), level)).argsort()
    spread = column.astype(float)
    spread[known] = _QUANTILE(_logit(ranks / (level.size + 1)), constants=empirical(column).constants)[0]
    return spread


def _logit(u: np.ndarray) -> np.ndarray:
    return np.log(u) - np.log1p(-u)


def _table(*rows: np.ndarray) -> np.ndarray:
    return np.concatenate([[len(rows[0])], *rows])


def _is_bound(ties: Ties, end: int) -> bool:
    """Whether the lowest (0) or highest (-1) level is one that the series cannot pass: a pile, or an exact zero."""
    return bool(ties.levels[end] == 0 or ties.counts[end] >= (_PILED // 2 if ties.discrete else _PILED))


def _tied_table(ties: Ties, slopes: np.ndarray) -> np.ndarray:
    """A piecewise linear quantile that is flat across the ranks of each level, and jumps between discrete ones."""
    last_rank = np.cumsum(ties.counts)
    overhang = 0.5 * ties.discrete  # in ranks: discrete levels meet, and leave no room for values between them
    ranks = np.column_stack([last_rank - ties.counts + 1 - overhang, last_rank + overhang]).ravel()
    logits = _logit(ranks / (last_rank[-1] + 1))
    below, lower_depths = _tail(ties, 0, slopes[0])
    above, upper_depths = _tail(ties, -1, slopes[-1])
    values = np.r_[ties.levels[0] - below[::-1], np.repeat(ties.levels, 2), ties.levels[-1] + above]
    if ties.discrete and ties.levels[0] >= 0:
        values = np.maximum(values, 0.0)  # counts
    return _table(values, np.r_[logits[0] - lower_depths[::-1], logits, logits[-1] + upper_depths])


def _tail(ties: Ties, end: int, slope: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the quantile past one end of the sample, as distances from that end in value and in logit."""
    if _is_bound(ties, end) or (ties.discrete and not ties.resolution):
        return np.zeros(1), np.ones(1)
    if not ties.discrete:
        return np.array([1 / slope]), np.ones(1)
    steps = ties.resolution * np.round(_TAIL_DEPTHS / (slope * ties.resolution))
    return np.repeat(steps, 2), np.r_[0.0, np.repeat(_TAIL_DEPTHS, 2)[:-1]]
