"""Measures of error, and numerical derivatives."""

import numpy as np


def error(got, want, floor=1.0):
    """The largest error relative to `want`, or to `floor` where that is larger. NaN fails every comparison."""
    got, want = np.broadcast_arrays(np.asarray(got, float), np.asarray(want, float))
    return np.max(np.abs(got - want) / np.maximum(np.abs(want), floor))


def logit_error(got, want):
    """The relative error of a probability and of its complement; of their logarithms beyond 1e-15."""
    want = np.asarray(want, float)
    return np.max(np.abs(got - want) / np.maximum(np.abs(want) / 35, 1))


def slope(function, step):
    """The derivative at zero, by central differences of fourth order."""
    return (8 * (function(step) - function(-step)) - (function(2 * step) - function(-2 * step))) / (12 * step)


def gradient(function, point, step=1e-4):
    """The derivatives in each element of a vector, along a last axis."""
    slopes = [slope(lambda h, unit=unit: function(point + h * unit), step) for unit in np.eye(len(point))]
    return np.stack(slopes, axis=-1)
