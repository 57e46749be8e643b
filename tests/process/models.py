"""Asymmetric models for the tests of the process and of the PyMC layer."""

import numpy as np
from scipy import stats

from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGINS as MARGIN_FAMILIES
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.regression import Regression, ScaleRegression
from copar_bayes.process.process import Process
from copar_bayes.process.sweep import sweep
from copar_bayes.vine.pairs import pairs
from tests.oracles import PEERED

MARGINS = [("skew_normal", 0.2, 1.5, 2.0), ("student_t", -1.0, 0.7, 5.0), ("gamma", 3.0, 2.0), ("normal", 1.0, 2.0)]
PEER_MARGINS = [stats.skewnorm(2.0, 0.2, 1.5), stats.t(5.0, -1.0, 0.7), stats.gamma(3.0, scale=0.5), stats.norm(1, 2)]


def mixed_copulas(m, order, seed=0, tau=0.25):
    """{key: (name, *parameters)} that deals out every family and rotation in turn, weaker at longer lags."""
    rng = np.random.default_rng(seed)
    names, found = rng.permutation(PEERED).tolist(), {}
    for place, pair in enumerate(pairs(m, range(order + 1))):
        copula = COPULAS[names[place % len(names)]]
        sign = 1 if copula.family.rotates else rng.choice([-1, 1])
        strength, nu = sign * rng.uniform(0.3, 1) * tau / max(pair.lag, 1), rng.uniform(3, 9)
        linked = copula.family.from_tau(*[strength, nu / 12][: copula.family.tau_size])
        found[tuple(pair)] = (copula.name, *[*linked.tolist(), nu][: copula.size])
    return found


def regressed(location=False, scale=False, pivot=0.0):
    """The arguments of a marginal model on which two regressors act."""
    return {"components": (*[Regression()] * location, *[ScaleRegression()] * scale), "pivot": pivot}


def assemble(margins, copulas, regressions=None, garch=False):
    """The process of these (name, *parameters), and its parameter vector."""
    marginals = [
        Marginal(MARGIN_FAMILIES[name], **(regressions[j] if regressions else {}))
        for j, (name, *_) in enumerate(margins)
    ]
    process = Process(marginals, {key: one[0] for key, one in copulas.items()}, 2 * bool(regressions), garch)
    theta = np.random.default_rng(1).uniform(-0.1, 0.1, process.size)  # what remains are regression coefficients
    for j, (_, *parameters) in enumerate(margins):
        theta[process.slices["margin", j]] = parameters
        theta[process.slices["garch", j]] = [0.1 + 0.03 * j, 0.7][: 2 * garch]
    for pair in process.copulas:
        theta[process.slices[pair]] = copulas[pair][1:]
    return process, theta


def simulate(process, theta, rows, seed=0, **options):
    """One path, and the noise that made it."""
    noise = np.random.default_rng(seed).normal(size=(1, rows, len(process.margins)))
    return process.simulate(theta[None], np.zeros(1, int), noise, **options), noise[0]


def peer_margins(y):
    """The uniforms and the log densities of data under MARGINS, from SciPy."""
    columns = list(zip(PEER_MARGINS, y.T, strict=False))
    return np.column_stack([m.cdf(x) for m, x in columns]), np.column_stack([m.logpdf(x) for m, x in columns])


def likelihood(process, y, theta, regressors=None):
    """The log-likelihood and its gradient."""
    logp, *_, d_theta, _ = sweep(
        *process.sweep_inputs(y, regressors, logits=False, gradient=True), theta, np.ones(len(y))
    )
    return logp.sum(), d_theta


def moving_model(seed):
    """Three series of order 1 in mixed families, whose same-row pairs move, and their parameter vector."""
    fixed, theta = assemble([MARGINS[j] for j in (0, 1, 3)], mixed_copulas(3, 1, seed))
    process = Process(fixed.marginals, fixed.copulas, movers=[pair for pair in fixed.copulas if pair.lag == 0])
    parts = [theta[: fixed.slices["garch", 2].stop]]
    for k, (pair, name) in enumerate(fixed.copulas.items()):
        second = {"student_t": 5.0}.get(name, 0.4)
        moving = [0.5 - 0.03 * k, second][: COPULAS[name].size] + [0.08, 0.05 + 0.02 * k, 0.3 - 0.1 * k]
        parts.append(moving if pair.lag == 0 else theta[fixed.slices[pair]])
    return process, np.concatenate(parts)
