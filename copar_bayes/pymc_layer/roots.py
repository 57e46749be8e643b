"""Inverses found numerically, by SciPy, for families written in PyTensor that do not give their own.

The built-in families use `_kernels.special.roots` instead, which is compiled into their kernels and cannot call SciPy.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from copar_bayes.pymc_layer.loops import Loop, iterate
from copar_bayes.pymc_layer.parameters import LAST_LOGIT

Function = Callable[[TensorVariable], TensorVariable]

# A margin is searched in x, with y = _TINY sinh(x). That is a log scale on each side of zero, and so needs no units.
_TINY = 1e-150
_REACH = 690.0
# The values that are tried in turn to find one in a margin's support: both signs, with sizes ever further from 1.
_TRIALS = np.outer(10 ** (np.array(sorted(range(-96, 97), key=abs)) / 8 - 0.05), [1, -1]).ravel()


class _Root(Loop):
    """Maps (bracket, start, *fixed) to the root. Its graph maps (x, *fixed) to (function - target, done)."""

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        from scipy.optimize.elementwise import find_root

        (lower, upper), start, *fixed = inputs
        x = np.array(start, order="C")

        def miss(trial: np.ndarray, places: np.ndarray) -> np.ndarray:
            """SciPy passes only the unsolved elements, but the graph needs them all, to match its parameters."""
            places = places.astype(int)
            x.flat[places] = trial
            value, done = self._step(x, *fixed)
            return np.where(done, 0.0, value).flat[places].reshape(trial.shape)

        places = np.arange(x.size)
        with np.errstate(all="ignore"):
            above = miss(start.ravel(), places) < 0
            bracket = np.where(above, start.ravel(), lower), np.where(above, upper, start.ravel())
            found = find_root(miss, bracket, args=(places,), tolerances={"xatol": 4e-16, "xrtol": 4e-16})
        storage[0][0] = np.where(found.success, found.x, np.where(above, upper, lower)).reshape(x.shape)


def solve(
    function: Function, target: TensorVariable, start: TensorVariable, lower: float, upper: float
) -> TensorVariable:
    """The x between the bounds at which the increasing `function`, a logit, equals `target`. It has no gradient.

    If the function does not reach the target, the result is the nearer bound. Where the function is NaN, the root is
    taken to lie towards `start`.
    """
    tolerance = 1e-12 + 1e-15 * pt.exp(pt.minimum(target, 20.0))  # a probability near 1 has few digits
    first = pt.zeros_like(function(start) + target) + start
    x = first.type()
    miss = function(x) - target
    miss = pt.clip(pt.where(pt.isnan(miss), pt.where(x > start, np.inf, -np.inf), miss), -1e100, 1e100)
    done = (abs(miss) <= tolerance) | pt.isnan(target)
    (root,) = _Root.run([x], [miss, done], pt.as_tensor([lower, upper]), first)
    return disconnected_grad(pt.where(pt.isnan(function(root) + target), np.nan, root))


def with_gradient(root: TensorVariable, reached: TensorVariable, slope: TensorVariable) -> TensorVariable:
    """The root, with its implicit gradient. `reached` is function - target at the root, and `slope` its derivative."""
    usable = disconnected_grad(pt.where(slope > 0, slope, np.inf))
    return root - (reached - disconnected_grad(reached)) / usable


def conditional_quantile(hfunc: Function, w: TensorVariable) -> TensorVariable:
    """The inverse of an h-function at w, with logits in and out."""
    return solve(hfunc, w, pt.clip(w, 1 - LAST_LOGIT, LAST_LOGIT - 1), -LAST_LOGIT, LAST_LOGIT)


def quantile(margin: Callable[[TensorVariable], Sequence[TensorVariable]], w: TensorVariable) -> TensorVariable:
    """The y at which `margin(y)`, a log density and the logit of a cdf, has the logit w. NaN if none is found."""

    def logit(x: TensorVariable) -> TensorVariable:
        density, found = margin(_TINY * pt.sinh(x))
        return pt.where(density > -np.inf, found, np.nan)

    def try_next(trial: TensorVariable, inside: TensorVariable) -> tuple[list[TensorVariable], TensorVariable]:
        x = pt.zeros_like(inside) + trial
        inside = pt.where(pt.isnan(inside) & ~pt.isnan(logit(x)), x, inside)
        return [inside], ~pt.isnan(inside).any()

    unknown = pt.zeros_like(logit(w)) + np.nan
    (inside,) = iterate(try_next, [unknown], pt.as_tensor_variable(np.arcsinh(_TRIALS / _TINY)))
    root = solve(logit, pt.where(pt.isnan(inside), np.nan, w), inside, -_REACH, _REACH)
    return pt.where(abs(root) < _REACH - 1, _TINY * pt.sinh(root), np.nan)
