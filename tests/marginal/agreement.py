"""Holding a model of components to a plain loop of its equations."""

import numpy as np

from copar_bayes.process.sweep import sweep
from tests.numerics import error, gradient

ONE = np.zeros(1, int)


def check(process, theta, plain_loop, rows=300):
    """The likelihood, its gradient, and the simulation from nothing and from a state."""
    noise = np.random.default_rng(0).normal(size=(1, rows, len(process.margins)))
    y = process.simulate(theta[None], ONE, noise).values[0]
    found = process.evaluator(y)(theta)
    assert error(found.logp, plain_loop(y)) < 1e-10
    assert error(found.residuals[process.skip :], noise[0, process.skip :]) < 1e-8
    state = process.last_states(y[:37], theta[None])
    assert error(process.simulate(theta[None], ONE, noise[:, 37:], state=state, elapsed=37).values[0], y[37:]) < 1e-8
    y[[5, 43, 44], [0, -1, 0]] = np.nan
    theta = np.r_[theta, 0.4, -0.7, 1.1]
    d_theta = sweep(*process.sweep_inputs(y, gradient=True), theta, np.ones(rows))[-2]
    assert error(d_theta, gradient(lambda at: process.evaluator(y)(at).logp.sum(), theta)) < 1e-6
