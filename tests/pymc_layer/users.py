"""Families as a user would write them."""

from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt

import copar_bayes as cb


class MyClayton(cb.copulas.Copula):
    """Clayton's copula turned by 90 degrees, so that its two h-functions differ."""

    def __init__(self, theta):
        self.label = "mine"
        self.settings = {"nested": SimpleNamespace(get=lambda: theta)}

    def _parts(self, u, v):
        theta = self.settings["nested"].get()
        return theta, (1 - u) ** -theta + v**-theta - 1

    def logpdf(self, u, v):
        theta, total = self._parts(u, v)
        return pt.log1p(theta) - (1 + theta) * (pt.log1p(-u) + pt.log(v)) - (2 + 1 / theta) * pt.log(total)

    def hfunc1(self, u, v):
        theta, total = self._parts(u, v)
        return (1 - u) ** (-theta - 1) * total ** (-1 - 1 / theta)

    def hfunc2(self, u, v):
        theta, total = self._parts(u, v)
        return 1 - v ** (-theta - 1) * total ** (-1 - 1 / theta)


def _score(u):
    return -np.sqrt(2) * pt.erfcinv(2 * u)


class MyGaussian(cb.copulas.Copula):
    def __init__(self, rho):
        self.rho = rho
        self.variance = 1 - rho**2

    def logpdf(self, u, v):
        x, y = _score(u), _score(v)
        return 0.5 * (y**2 - (y - self.rho * x) ** 2 / self.variance - pt.log(self.variance))

    def hfunc1(self, u, v):
        return 0.5 * pt.erfc((self.rho * _score(u) - _score(v)) / pt.sqrt(2 * self.variance))

    def hfunc2(self, u, v):
        return self.hfunc1(v, u)


class Mixture(cb.copulas.Copula):
    """Built-in copulas mixed with a vector of weights."""

    def __init__(self, weights, parts):
        self.weights = weights
        self.parts = parts

    def _mix(self, values):
        return (pt.stack(values, axis=-1) * self.weights).sum(axis=-1)

    def logpdf(self, u, v):
        return pt.log(self._mix([pt.exp(part.logpdf(u, v)) for part in self.parts]))

    def hfunc1(self, u, v):
        return self._mix([part.hfunc1(u, v) for part in self.parts])

    def hfunc2(self, u, v):
        return self._mix([part.hfunc2(u, v) for part in self.parts])


class Logistic(cb.margins.Margin):
    def __init__(self, mu, scale):
        self.mu = mu
        self.scale = scale

    def logpdf(self, value):
        z = (value - self.mu) / self.scale
        return -z - 2 * pt.softplus(-z) - pt.log(self.scale)

    def logcdf(self, value):
        return -pt.softplus((self.mu - value) / self.scale)


class Kumaraswamy(cb.margins.Margin):
    """On (0, width), with nothing said of what lies outside."""

    def __init__(self, a, b, width):
        self.a, self.b, self.width = a, b, width

    def logpdf(self, value):
        x = value / self.width
        return np.log(self.a * self.b / self.width) + (self.a - 1) * pt.log(x) + (self.b - 1) * pt.log1p(-(x**self.a))

    def logcdf(self, value):
        return pt.log1mexp(self.b * pt.log1p(-((value / self.width) ** self.a)))
