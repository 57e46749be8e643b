"""The empirical margin: ranks over n + 1 at the observations, joined by straight lines on the logit scale.

Its tails are exponential. Its density is a smoothed slope of that cdf, since the exact slope between
neighbouring observations is mostly noise.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import Formula, Kernel, native
from copar_bayes.families.margins.family import MarginFamily

EMPIRICAL = "empirical"
_VALUE, _LOGIT, _LOGPDF = range(3)  # the rows of the table, which follows its length in the constants


@inner
def _follow(x: float, constants: Any, along: int, up: int) -> tuple[float, float]:
    """The broken line through two rows of the table, continued beyond its ends, and its slope."""
    size = int(constants[0])
    low, high = 1 + along * size, (along + 1) * size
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


def _evaluate_slopes(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i], outputs[2 * stride + i] = _follow(inputs[i], constants, _VALUE, _LOGPDF)
        outputs[stride + i], outputs[3 * stride + i] = _follow(inputs[i], constants, _VALUE, _LOGIT)


def _quantile(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i] = _follow(inputs[i], constants, _LOGIT, _VALUE)[0]


def _quantile_slopes(n: int, inputs: Any, outputs: Any, stride: int, constants: Any) -> None:
    for i in range(n):
        outputs[i], outputs[stride + i] = _follow(inputs[i], constants, _LOGIT, _VALUE)


def _kernel(function: Any, outputs: int) -> Kernel:
    return Kernel(f"empirical{function.__name__}", 1, outputs, functools.partial(native, function))


_EVALUATE = Formula(_kernel(_evaluate, 2), _kernel(_evaluate_slopes, 4))
_QUANTILE = Formula(_kernel(_quantile, 1), _kernel(_quantile_slopes, 2))


def empirical(sample: ArrayLike) -> MarginFamily:
    """The margin of the finite values in `sample`."""
    values = np.asarray(sample, dtype=float).ravel()
    knots, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(knots) < 3:
        raise ValueError(f"An empirical margin needs at least 3 distinct finite values, not {len(knots)}.")
    u = (np.cumsum(counts) - (counts - 1) / 2) / (counts.sum() + 1)
    logits = np.log(u) - np.log1p(-u)
    window, places = int(np.ceil(np.sqrt(len(knots)))), np.arange(len(knots))
    low, high = np.maximum(places - window, 0), np.minimum(places + window, len(knots) - 1)
    slopes = (logits[high] - logits[low]) / (knots[high] - knots[low])
    logpdf = np.log(u * (1 - u) * slopes)
    table = [
        np.r_[knots[0] - 1 / slopes[0], knots, knots[-1] + 1 / slopes[-1]],
        np.r_[logits[0] - 1, logits, logits[-1] + 1],
        np.r_[logpdf[0] - 1, logpdf, logpdf[-1] - 1],
    ]
    constants = np.concatenate([[len(table[0])], *table])
    return MarginFamily(EMPIRICAL, (), (), _EVALUATE, _EVALUATE, _QUANTILE, constants=constants)
