"""Maximisation by BFGS from the measured curvature, for posteriors whose parameters are known to very unequal degrees.

With moving states, some parameters are known a thousand times better than their prior says and others no better.
L-BFGS spends thousands of steps in learning that, where measuring it costs one gradient for each parameter.
"""

from __future__ import annotations

import numpy as np

from copar_bayes.inference.optimise import MAX_ITERATIONS, Bounds, Maximum, Objective

_DIFFERENCE = 1e-6
_LONGEST_STEP = 1.0  # in prior standard deviations
_LEAST_CURVATURE = 0.5
_ROUNDS = 12


def _information(objective: Objective, point: np.ndarray, gradient: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Minus the Hessian by forward differences, made positive definite."""
    steps = np.where(point + _DIFFERENCE <= bounds[1], _DIFFERENCE, -_DIFFERENCE)
    rows = np.array([gradient - objective(point + step)[1] for step in np.diag(steps)]) / steps[:, None]
    curvatures, axes = np.linalg.eigh(np.nan_to_num(rows + rows.T, posinf=0.0, neginf=0.0) / 2)
    return axes * np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ axes.T


def _direction(information: np.ndarray, point: np.ndarray, gradient: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Newton's step among the coordinates that it would not push through a bound on which they lie."""
    low, high = point <= bounds[0], point >= bounds[1]
    held = (low & (gradient < 0)) | (high & (gradient > 0))
    while True:
        step = np.zeros(len(point))
        free = np.flatnonzero(~held)
        step[free] = np.linalg.solve(information[free][:, free] if held.any() else information, gradient[free])
        outward = (low & (step < 0)) | (high & (step > 0))
        if not outward.any():
            return step
        held |= outward


@np.errstate(all="ignore")  # a trial step may overflow
def climb(
    objective: Objective, start: np.ndarray, bounds: Bounds, *, maxiter: int = MAX_ITERATIONS, tolerance: float = 1e-7
) -> Maximum:
    """The maximum near `start`, in standardised coordinates. It is reached when under `tolerance` is left to gain."""
    point = np.clip(start, *bounds)
    value, gradient = objective(point)
    if not np.isfinite(value + gradient.sum()):
        return Maximum(point, -np.inf, "the log density is not finite where it started")
    for _ in range(_ROUNDS if len(point) else 0):
        information = _information(objective, point, gradient, bounds)
        for _ in range(max(len(point), 20)):
            step = _direction(information, point, gradient, bounds)
            if step @ gradient < 2 * tolerance:
                return Maximum(point, value, None)
            if (maxiter := maxiter - 1) < 0:
                return Maximum(point, value, "it reached its limit of iterations")
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            for shrink in 0.35 ** np.arange(12):
                reached = np.minimum(np.maximum(point + shrink * step, bounds[0]), bounds[1])
                higher, new_gradient = objective(reached)
                if higher > value and np.isfinite(higher + new_gradient.sum()):
                    break
            else:
                break  # measure the curvature again
            information = bfgs_update(information, reached - point, gradient - new_gradient)
            point, value, gradient = reached, higher, new_gradient
    return Maximum(point, value, "it stalled where the log density still rises" if len(point) else None)


def bfgs_update(information: np.ndarray, move: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The information after a `move` over which the gradient fell by `fall`, with Powell's damping."""
    expected = information @ move
    curvature = move @ expected
    if move @ fall < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - move @ fall)
        fall = share * fall + (1 - share) * expected
    return information + np.outer(fall, fall / (move @ fall)) - np.outer(expected, expected / curvature)
