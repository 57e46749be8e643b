"""Maximisation within bounds, and curvature at the maximum.

The data determine some parameters a thousand times better than their priors do, and others no better. SciPy's
L-BFGS-B takes many steps to learn those scales and cannot be given them as a matrix, so BFGS is written out here.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
Bounds = tuple[np.ndarray, np.ndarray]
MAX_ITERATIONS = 5000
_DIFFERENCE = 1e-6
_MOST_MEASURED = 150  # with more coordinates, BFGS learns the Hessian in fewer gradients than measuring it takes
_LEAST_CURVATURE = 0.5  # a standardised prior alone has a curvature of 1
_SHRINKS = 0.35 ** np.arange(12)  # the fractions of a step that the line search tries
_PATIENCE = 8  # after this many consecutive steps at the length limit, the limit doubles with each further one
_ROUNDING = 1e-7  # a gain that rounding errors in a long sum can hide from the line search
_GAIN_AT_KINK = 0.5  # the gain that a Newton step predicts at one standard error from a smooth maximum


class Maximum(NamedTuple):
    point: np.ndarray
    value: float
    failure: str | None  # why this may not be the maximum


def unbounded(size: int) -> Bounds:
    return np.full(size, -np.inf), np.full(size, np.inf)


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


def measured_information(objective: Objective, point: np.ndarray, gradient: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Minus the Hessian by forward differences, made positive definite."""
    steps = np.where(point + _DIFFERENCE <= bounds[1], _DIFFERENCE, -_DIFFERENCE)
    rows = np.array([gradient - objective(point + step)[1] for step in np.diag(steps)]) / steps[:, None]
    curvatures, axes = np.linalg.eigh(np.nan_to_num(rows + rows.T, posinf=0.0, neginf=0.0) / 2)
    return axes * np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ axes.T


def guessed_information(
    objective: Objective, point: np.ndarray, bounds: Bounds, groups: Sequence[str]
) -> np.ndarray | None:
    """The diagonal of minus the Hessian, roughly, or None if there are few enough coordinates to measure all of it.

    It costs one gradient for each group, such as the taus. Its members move at once, in random directions so that
    their effects on each other tend to cancel.
    """
    if len(point) <= _MOST_MEASURED:
        return None
    steps = _DIFFERENCE * np.random.default_rng(0).choice([-1, 1], len(point))
    steps = np.where((point + steps < bounds[0]) | (point + steps > bounds[1]), -steps, steps)
    gradient, falls = objective(point)[1], np.zeros(len(point))
    for group in set(groups):
        members = np.array(groups) == group
        falls[members] = (gradient - objective(point + steps * members)[1])[members]
    return np.diag(np.fmax(np.abs(falls / steps), 1.0))


def _newton_step(inverse: np.ndarray, point: np.ndarray, gradient: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The Newton step for this `inverse` information. A coordinate stays on its bound if it would step outside."""
    low, high = point <= bounds[0], point >= bounds[1]
    held = (low & (gradient < 0)) | (high & (gradient > 0))
    while True:
        step = inverse @ np.where(held, 0.0, gradient)
        if held.any():
            step -= inverse[:, held] @ np.linalg.solve(inverse[np.ix_(held, held)], step[held])
            step[held] = 0.0
        outward = (low & (step < 0)) | (high & (step > 0))
        if not outward.any():
            return step
        held |= outward


def _bfgs_update(information: np.ndarray, inverse: np.ndarray, move: np.ndarray, fall: np.ndarray) -> None:
    """Update both matrices for a `move` over which the gradient fell by `fall`, with Powell's damping."""
    expected = information @ move
    curvature = move @ expected
    if move @ fall < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - move @ fall)
        fall = share * fall + (1 - share) * expected
    information += np.array([fall, expected]).T @ np.array([fall / (move @ fall), -expected / curvature])
    scaled, implied = move / (move @ fall), inverse @ fall
    inverse += np.array([scaled, implied]).T @ np.array([move + (fall @ implied) * scaled - implied, -scaled])


@np.errstate(all="ignore")  # a trial step may overflow
def maximise(
    objective: Objective,
    start: np.ndarray,
    bounds: Bounds,
    *,
    information: np.ndarray | None = None,
    maxiter: int = MAX_ITERATIONS,
    tolerance: float = 1e-10,
) -> Maximum:
    """The maximum near `start`, by BFGS. It stops when the next step is predicted to gain less than `tolerance`.

    The coordinates should be standardised, since at first no step moves one by more than a unit. BFGS starts from
    `information`, a positive definite guess at minus the Hessian, or else measures it, at one gradient for each
    coordinate. It measures it again whenever a line search fails or many steps have passed.
    """
    point = np.clip(start, *bounds)
    value, gradient = objective(point)
    if not np.isfinite(value + gradient.sum()):
        return Maximum(point, -np.inf, "the log density is not finite where it started")
    long_steps = 0
    while len(point):
        measured, before = information is None, value
        information = (
            measured_information(objective, point, gradient, bounds) if information is None else information.copy()
        )
        inverse = np.linalg.inv(information)
        for _ in range(max(len(point), 20)):
            step = _newton_step(inverse, point, gradient, bounds)
            if step @ gradient / 2 < tolerance:  # many updates can leave the inverse too inexact to decide this
                inverse = np.linalg.inv(information)
                step = _newton_step(inverse, point, gradient, bounds)
            predicted_gain = step @ gradient / 2
            if predicted_gain < tolerance:
                return Maximum(point, value, None)
            if (maxiter := maxiter - 1) < 0:
                return Maximum(point, value, "it reached its limit of iterations")
            excess = np.abs(step).max() / 2.0 ** max(long_steps - _PATIENCE, 0)
            step /= max(1.0, excess)
            for shrink in _SHRINKS:
                reached = np.minimum(np.maximum(point + shrink * step, bounds[0]), bounds[1])
                higher, new_gradient = objective(reached)
                if higher > value and np.isfinite(higher + new_gradient.sum()):
                    break
            else:
                if predicted_gain < _ROUNDING:
                    return Maximum(point, value, None)
                break
            long_steps = long_steps + 1 if excess > 1 and shrink == 1 else 0
            _bfgs_update(information, inverse, reached - point, gradient - new_gradient)
            point, value, gradient = reached, higher, new_gradient
        if measured and value - before < tolerance:
            # The gradient does not vanish at a maximum that is a kink, as under a nearly Laplace margin.
            at_kink = predicted_gain < _GAIN_AT_KINK
            return Maximum(point, value, None if at_kink else "it stalled where the log density still rises")
        information = None
    return Maximum(point, value, None)


def _with_part(point: np.ndarray, free: np.ndarray, part: np.ndarray) -> np.ndarray:
    whole = point.copy()
    whole[free] = part
    return whole


def restricted(free: np.ndarray, objective: Objective, point: np.ndarray) -> Objective:
    """The objective in the coordinates at the places `free`, while the others stay as they are at `point`."""

    def of_part(part: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(_with_part(point, free, part))
        return value, gradient[free]

    return of_part


def maximise_over(free: np.ndarray, objective: Objective, start: np.ndarray, bounds: Bounds, **options: Any) -> Maximum:
    """`maximise` over the coordinates at the places `free`, while the others stay at their start."""
    found = maximise(restricted(free, objective, start), start[free], (bounds[0][free], bounds[1][free]), **options)
    return found._replace(point=_with_part(start, free, found.point))


def covariance(objective: Objective, point: np.ndarray, bounds: Bounds, scale: float) -> np.ndarray:
    """The inverse of the observed information. It is NaN for coordinates at a bound or that nothing determines."""
    information = -hessian(objective, point, np.full(len(point), 1e-3 * scale), bounds, len(point))
    free = np.flatnonzero((point > bounds[0] + 1e-9) & (point < bounds[1] - 1e-9) & (np.diag(information) > 1e-9))
    result = np.full(information.shape, np.nan)
    block = np.ix_(free, free)
    if free.size and np.linalg.eigvalsh(information[block])[0] > 0:
        result[block] = np.linalg.inv(information[block])
    return result
