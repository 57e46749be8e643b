"""Seeded data from known processes, for the tests of comparison and causality."""

import numpy as np
import pandas as pd

from copar_bayes.process.process import Process
from copar_bayes.vine.pairs import Pair

QUICK = {"draws": 250, "tune": 150, "chains": 2, "cores": 1, "progressbar": False}


def var(matrix, rows, seed, correlation=0.0):
    """A Gaussian VAR(1) in the columns x, y and z."""
    size = len(matrix)
    root = np.linalg.cholesky(np.full((size, size), correlation) + (1 - correlation) * np.eye(size))
    values = np.random.default_rng(seed).standard_normal((50 + rows, size)) @ root.T
    for t in range(1, len(values)):
        values[t] += matrix @ values[t - 1]
    return pd.DataFrame(values[50:], columns=["x", "y", "z"][:size])


def copar(copulas, rows, seed):
    """Standard normal series x and y, from {(source, target, lag): (family, *parameters)} by position."""
    process = Process(["normal"] * 2, {Pair(*key): one[0] for key, one in copulas.items()})
    theta = np.array([[0.0, 1.0, 0.0, 1.0, *(value for pair in process.copulas for value in copulas[pair][1:])]])
    noise = np.random.default_rng(seed).standard_normal((1, rows, 2))
    return pd.DataFrame(process.simulate(theta, np.zeros(1, int), noise).values[0], columns=["x", "y"])
