"""Maximisation within bounds, and curvature at the maximum."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
Bounds = tuple[np.ndarray, np.ndarray]
MAX_ITERATIONS = 5000


class Maximum(NamedTuple):
    point: np.ndarray
    value: float
    failure: str | None  # why this may not be the maximum


@np.errstate(all="ignore")
def hessian(objective: Objective, point: np.ndarray, steps: np.ndarray, bounds: Bounds, count: int) -> np.ndarray:
    """Second derivatives among the first `count` coordinates, by differences of the gradient inside the bounds."""
    rows = np.zeros((count, count))
    for i in range(count):
        below, above = point.copy(), point.copy()
        below[i], above[i] = max(point[i] - steps[i], bounds[0][i]), min(point[i] + steps[i], bounds[1][i])
        if above[i] > below[i]:
            rows[i] = (objective(above)[1] - objective(below)[1])[:count] / (above[i] - below[i])
    return np.nan_to_num((rows + rows.T) / 2, posinf=0.0, neginf=0.0)


@np.errstate(all="ignore")  # a trial step may overflow
def maximise(
    objective: Objective,
    start: np.ndarray,
    bounds: Bounds,
    scale: float | np.ndarray,
    *,
    maxiter: int = MAX_ITERATIONS,
    tolerance: float = 1e-5,
) -> Maximum:
    """L-BFGS-B in units of `scale`, a guess at the standard errors. If it stalls, it starts again in better units.

    It has converged when no derivative that the bounds allow it to follow exceeds `tolerance` per unit.
    """
    from scipy.optimize import Bounds as Box
    from scipy.optimize import minimize

    point = np.clip(start, *bounds)
    units = np.broadcast_to(scale, start.shape)
    first, derivative = objective(point)
    if not (np.isfinite(first) and np.isfinite(derivative).all()):
        return Maximum(point, -np.inf, "the log density is not finite where it started")
    value = first

    def loss(move: np.ndarray) -> tuple[float, np.ndarray]:
        reached, gradient = objective(point + units * move)
        if not np.isfinite(reached + gradient.sum()):
            return 1e6 + abs(value), np.zeros_like(move)  # finite, so that the line search backs away
        return value - reached, -gradient * units

    for _ in range(6 if len(start) else 0):
        low, high = (bounds[0] - point) / units, (bounds[1] - point) / units
        options = {"maxiter": maxiter, "maxfun": 10 * maxiter, "maxcor": 30, "ftol": 1e-12, "gtol": tolerance}
        found = minimize(
            loss, np.zeros(len(point)), jac=True, method="L-BFGS-B", bounds=Box(low, high), options=options
        )
        steepest = np.abs(np.clip(found.x - found.jac, low, high) - found.x).max()
        point = np.where(found.x <= low, bounds[0], np.where(found.x >= high, bounds[1], point + units * found.x))
        value -= found.fun
        maxiter -= found.nit
        # At a kink, as in a nearly Laplace margin, the derivative never vanishes, but a fresh start gains nothing.
        if steepest < 30 * tolerance or (found.fun > -1e-7 and steepest < (1.0 if value > first else 1e-2)):
            break
        if maxiter <= 0:
            return Maximum(point, value, "it reached its limit of iterations")
        curvature = np.abs(np.diag(hessian(objective, point, 1e-2 * units, bounds, len(point))))
        units = 1 / np.sqrt(np.maximum(curvature, 1.0))
    else:
        if len(start):
            return Maximum(point, value, "it stalled where the log density still rises")
    return Maximum(point, value, None)


@np.errstate(all="ignore")
def ascend(objective: Objective, start: np.ndarray, bounds: Bounds, information: np.ndarray) -> Maximum | None:
    """A few BFGS steps from a good guess at the information matrix, or None if they do not reach a maximum.

    For one or two parameters, SciPy's set-up costs several times what these steps do.
    """
    point = start
    value, derivative = objective(point)
    for _ in range(15):
        free = ~(((point <= bounds[0]) & (derivative < 0)) | ((point >= bounds[1]) & (derivative > 0)))
        allowed = derivative * free
        step = np.linalg.solve(information * np.outer(free, free) + np.diag(~free + 1e-9), allowed)
        if abs(step @ allowed) < 1e-9:
            return Maximum(point, value, None)
        for shrink in (1.0, 0.3, 0.1):
            reached = np.minimum(np.maximum(point + shrink * step, bounds[0]), bounds[1])
            higher, new_derivative = objective(reached)
            if higher > value:
                break
        else:
            return None
        move = reached - point
        fall = derivative - new_derivative
        if move @ fall > 0:
            expected = information @ move
            information = information + np.outer(fall, fall) / (move @ fall)
            information -= np.outer(expected, expected) / (move @ expected)
        point, value, derivative = reached, higher, new_derivative
    return None


def covariance(objective: Objective, point: np.ndarray, bounds: Bounds, scale: float) -> np.ndarray:
    """The inverse of the observed information. It is NaN for coordinates at a bound or that nothing determines."""
    information = -hessian(objective, point, np.full(len(point), 1e-3 * scale), bounds, len(point))
    free = np.flatnonzero((point > bounds[0] + 1e-9) & (point < bounds[1] - 1e-9) & (np.diag(information) > 1e-9))
    result = np.full(information.shape, np.nan)
    block = np.ix_(free, free)
    if free.size and np.linalg.eigvalsh(information[block])[0] > 0:
        result[block] = np.linalg.inv(information[block])
    return result
