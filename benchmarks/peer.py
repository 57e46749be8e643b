"""COPAR over pyvinecopulib's pair copulas: the peer for timings, and an independent simulator."""

from collections.abc import Callable

import numpy as np
import pyvinecopulib as pv

Key = tuple[int, int, int]


def bicop(name: str, *parameters: float) -> pv.Bicop:
    family, _, rotation = name.replace("student_t", "student").partition("_")
    return pv.Bicop(
        family=getattr(pv.BicopFamily, family), rotation=int(rotation or 0), parameters=np.array(parameters)[:, None]
    )


def _columns(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a, b]).T


def _in_order(keys: list[Key]) -> list[Key]:
    return sorted(keys, key=lambda key: (key[0], key[2], key[1]))


def recursion(u: np.ndarray, keys: list[Key], copula_for: Callable[[Key, np.ndarray], pv.Bicop]) -> float:
    """The copula log-likelihood of uniforms by (time, series)."""
    forward, total, current = u.T.copy(), 0.0, None
    for source, target, lag in _in_order(keys):
        if source != current:
            current, backward = source, forward[source].copy()
        pair = _columns(backward[: len(u) - lag], forward[target, lag:])
        copula = copula_for((source, target, lag), pair)
        total += copula.loglik(pair)
        forward[target, lag:] = copula.hfunc1(pair)
        if target <= source:
            backward[: len(u) - lag] = copula.hfunc2(pair)
    return total


def simulate(copulas: dict[Key, pv.Bicop], noise: np.ndarray) -> np.ndarray:
    """Uniforms by (time, series, path), from independent uniforms of that shape."""
    result, backward = np.empty_like(noise), {}
    for t, target in np.ndindex(noise.shape[:2]):
        value = backward[target, t] = noise[t, target]
        for source, _, lag in reversed(_in_order([key for key in copulas if key[1] == target and key[2] <= t])):
            copula, given = copulas[source, target, lag], backward[source, t - lag]
            value = copula.hinv1(_columns(given, value))
            if target <= source:
                backward[source, t - lag], backward[target, t] = copula.hfunc2(_columns(given, value)), value
        result[t, target] = value
    return result
