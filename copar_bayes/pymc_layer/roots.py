"""Inverses found numerically, in PyTensor, for families that do not give their own."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from copar_bayes.pymc_layer.loops import iterate
from copar_bayes.pymc_layer.parameters import LAST_LOGIT

Function = Callable[[TensorVariable], TensorVariable]

# A margin is searched in x, with y = _TINY sinh(x). That is a log scale on each side of zero, and so needs no units.
_TINY = 1e-150
_REACH = 690.0
# Where a margin's support is looked for: sizes ever further from 1, with both signs.
_TRIALS = np.outer(10 ** (np.array(sorted(range(-96, 97), key=abs)) / 8 - 0.05), [1, -1]).ravel()


def solve(
    function: Function, target: TensorVariable, start: TensorVariable, lower: float, upper: float
) -> TensorVariable:
    """The x between the bounds at which the increasing `function`, a logit, equals `target`. It has no gradient.

    Secant steps are held inside a bracket, which is halved whenever they gain too little. Where the function is NaN,
    the root is taken to lie towards `start`.
    """
    tolerance = 1e-12 + 1e-15 * pt.exp(pt.minimum(target, 20.0))  # a probability near 1 has few digits

    def step(turn: TensorVariable, *state: TensorVariable) -> tuple[list[TensorVariable], TensorVariable]:
        x, best, best_miss, low, high = state
        miss = function(x) - target
        miss = pt.where(pt.isnan(miss), pt.where(x > start, np.inf, -np.inf), miss)
        gained = (abs(miss) < 0.8 * abs(best_miss)) | pt.eq(x, (low + high) / 2) | (turn < 2)
        secant = x - miss * pt.where(pt.eq(turn, 0), 1.0, (x - best) / (miss - best_miss))
        low = pt.where(miss < 0, x, low)
        high = pt.where(miss < 0, high, x)
        done = (abs(miss) <= tolerance) | ~(high - low > 4e-16 * (1 + abs(x))) | pt.isnan(target)
        moved = pt.where(gained & (secant > low) & (secant < high), secant, (low + high) / 2)
        better = abs(miss) < abs(best_miss)
        state = pt.where(done, x, moved), pt.where(better, x, best), pt.where(better, miss, best_miss), low, high
        return list(state), done.all()

    nowhere = pt.zeros_like(function(start) + target)
    first = [start, start, np.inf, lower, upper]
    root = iterate(step, [nowhere + part for part in first], pt.arange(300))[0]
    return disconnected_grad(pt.where(pt.isnan(function(root) + target), np.nan, root))


def with_gradient(root: TensorVariable, reached: TensorVariable, slope: TensorVariable) -> TensorVariable:
    """A root with its implicit gradient, given the function less its target and the function's slope, both there."""
    usable = disconnected_grad(pt.where(slope > 0, slope, np.inf))
    return root - (reached - disconnected_grad(reached)) / usable


def log_sigmoid_slope(x: TensorVariable) -> TensorVariable:
    """The log of the rate at which a probability rises with its logit x."""
    return -pt.softplus(x) - pt.softplus(-x)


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
