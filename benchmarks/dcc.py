"""DCC-GARCH: GJR-GARCH with Student-t errors for each series, under a Student-t copula with DCC correlations."""

from __future__ import annotations

import functools

import numpy as np
from arch import arch_model
from scipy import optimize, signal, special, stats

_GRID = np.sinh(np.linspace(-5, 5, 2001))  # of the copula's scores, on which they are turned into errors
_garch = functools.partial(arch_model, o=1, dist="t", rescale=False)


def _moments(scores: np.ndarray, training: int, gain: float, decay: float) -> np.ndarray:
    """The DCC recursion, by (row, series, series). Each row's matrix comes from the rows before it."""
    products = scores[:, :, None] * scores[:, None]
    usual = products[:training].mean(axis=0)
    return usual + signal.lfilter([0, gain], [1, gain + decay - 1], products - usual, axis=0)


def _correlations(moments: np.ndarray) -> np.ndarray:
    sd = np.sqrt(np.diagonal(moments, axis1=-2, axis2=-1))
    return moments / (sd[..., :, None] * sd[..., None, :])


def _fit_copula(u: np.ndarray) -> np.ndarray:
    """The gain, the decay and the degrees of freedom, by maximum likelihood."""
    rows, m = u.shape

    def loss(point: np.ndarray) -> float:
        gain, decay, df = np.exp(point)
        x = special.stdtrit(df, u)
        matrices = _correlations(_moments(x, rows, gain, decay))
        distance = (x[:, None] @ np.linalg.solve(matrices, x[:, :, None])).ravel()
        peak = stats.multivariate_t(shape=np.eye(m), df=df).logpdf(np.zeros(m))
        joint = peak - (df + m) / 2 * np.log1p(distance / df) - np.linalg.slogdet(matrices)[1] / 2
        return float(np.sum(stats.t.logpdf(x, df).sum(axis=1) - joint))

    bounds = np.log([(1e-4, 0.3), (1e-4, 0.6), (3, 100)])
    return np.exp(optimize.minimize(loss, np.log([0.02, 0.02, 10]), bounds=bounds, tol=1e-6).x)


class DccGarch:
    """Fitted to the first `training` rows of `values`, and filtered through all of them."""

    def __init__(self, values: np.ndarray, training: int) -> None:
        self.units = values[:training].std(axis=0)
        y = values / self.units
        estimates = [_garch(one[:training]).fit(disp="off", show_warning=False).params for one in y.T]
        filtered = [_garch(one).fix(own) for one, own in zip(y.T, estimates, strict=True)]
        self.variances = np.column_stack([one.conditional_volatility**2 for one in filtered])
        self.mean, self.omega, self.alpha, self.gamma, self.beta, nu = np.transpose(estimates)

        u = special.stdtr(nu, (y - self.mean) / np.sqrt(self.variances * (1 - 2 / nu))).clip(1e-12, 1 - 1e-12)
        self.gain, self.decay, self.df = _fit_copula(u[:training])
        self.moments = _moments(special.stdtrit(self.df, u), training, self.gain, self.decay)
        tails = special.stdtrit(nu[:, None], special.stdtr(self.df, -np.abs(_GRID)))
        self.errors = -np.sign(_GRID) * tails * np.sqrt(1 - 2 / nu[:, None])

    def simulate(self, origin: int, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Paths by (path, step, series), of which the first step is the row `origin`."""
        variance, moments, usual = self.variances[origin], self.moments[origin], self.moments[0]
        paths = np.empty((count, steps, len(variance)))
        for step in range(steps):
            normal = np.linalg.cholesky(_correlations(moments)) @ rng.standard_normal((count, len(self.mean), 1))
            x = normal / np.sqrt(rng.chisquare(self.df, (count, 1, 1)) / self.df)
            standard = [np.interp(x[:, j, 0], _GRID, errors) for j, errors in enumerate(self.errors)]
            error = np.sqrt(variance) * np.transpose(standard)
            paths[:, step] = self.units * (self.mean + error)
            variance = self.omega + (self.alpha + self.gamma * (error < 0)) * error**2 + self.beta * variance
            moments = moments + self.gain * (x * x.mT - moments) + self.decay * (usual - moments)
        return paths
