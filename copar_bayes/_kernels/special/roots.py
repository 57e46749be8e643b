"""Inversion of increasing functions."""

from __future__ import annotations

import math
from collections.abc import Callable

from copar_bayes._kernels.control import iterate
from copar_bayes._kernels.number import Mask, Num, chain, maximum, minimum, variables, where
from copar_bayes._kernels.special.elementary import asinh


def solve(function: Callable[..., Num], target: Num, start: Num, *parameters: Num) -> Num:
    """The x at which the increasing `function(x, *parameters)` equals `target`, with implicit derivatives.

    Newton's method, held inside a bracket, on asinh of the function: that is close to linear whether
    the function grows like a line or like an exponential.
    """
    fixed = [parameter.plain for parameter in parameters]
    goal = asinh(target.plain)

    def step(turn: Num, x: Num, low: Num, high: Num, last: Num) -> tuple[list[Num], Mask]:
        with variables([x], [True]) as (moving,):
            reached = asinh(function(moving, *fixed))
        miss = reached.plain - goal
        low, high = where(miss < 0.0, x, low), where(miss < 0.0, high, x)
        reach = 2.0 + 2.0 * abs(x)
        move = maximum(minimum(-miss / reached.partials[0], reach), -reach)
        bracketed = high - low < math.inf
        sound = (x + move >= low) & (x + move <= high) & (~bracketed | (abs(move) < 0.7 * last))
        close = abs(miss) < 1e-8  # one more Newton step squares this
        rescue = where(bracketed, 0.5 * (low + high) - x, where(miss < 0.0, reach, -reach))
        move = where(close, where(abs(move) < 1e-3 * reach, move, 0.0), where(sound, move, rescue))
        return [x + move, low, high, abs(move)], close | ~(high - low > 1e-15 * reach) | ~(abs(goal) < math.inf)

    with variables([], []):
        root = iterate(step, [start.plain, -math.inf, math.inf, math.inf], 200)[0]
    root = where(abs(goal) < math.inf, root, goal)
    if not any(argument.partials for argument in (target, *parameters)):
        return root
    with variables([root, *fixed], [True] * (1 + len(fixed))) as moving:
        derivatives = function(*moving).partials
    inverse = 1.0 / derivatives[0]
    slopes = [(one, -derivatives[key] * inverse) for key, one in enumerate(parameters, 1) if key in derivatives]
    return chain(root, (target, inverse), *slopes)
