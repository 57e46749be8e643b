"""Counts and censored values in a process: against normal rectangles, plain loops and the process's own draws."""

import numpy as np
import pytest
from scipy import special, stats

from copar_bayes.data.support import Bounds
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGINS
from copar_bayes.marginal import Level, Mean, Scale
from copar_bayes.marginal.model import Marginal
from copar_bayes.process.particles import integrated
from copar_bayes.process.process import Process
from copar_bayes.process.sweep import sweep
from copar_bayes.vine.pairs import Pair

FLOORED = Marginal(MARGINS["normal"], bounds=Bounds(0.0, 2.0))
Y = np.array([[0, 0.0], [1, 0.7], [3, 2.0], [0, 0.0], [0, 0.0], [2, 1.1]])
NO_REGRESSORS = np.empty((len(Y), 0))


def assembled(marginals, parts, **options):
    """A process and its theta, from values by the keys of its slices. A pair's start with its family."""
    process = Process(marginals, {key: own[0] for key, own in parts.items() if isinstance(key, Pair)}, **options)
    theta = np.zeros(process.size)
    for key, own in parts.items():
        theta[process.slices[key]] = own[isinstance(key, Pair) :]
    return process, theta


def pinned(process, theta, y, count, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, *y.shape[-2:]))
    return process.simulate(theta[None], np.zeros(count, int), noise, pins=y)


def gaussian(mu=1.2, rho=0.6):
    links = {Pair(0, 1, 0): ("gaussian", 0.5), Pair(0, 0, 1): ("gaussian", rho), Pair(1, 1, 1): ("gaussian", 0.4)}
    return assembled(["poisson", FLOORED], {("margin", 0): [mu], ("margin", 1): [0.5, 1.0], **links})


def rectangle(rows, mu=1.2, rho=0.6):
    """The log-likelihood of `gaussian` on the first rows of Y: a normal density times a rectangle's probability."""
    lags = np.abs(np.subtract.outer(np.arange(rows), np.arange(rows)))
    covariance = np.kron(rho**lags, [[1, 0.5], [0.5, 0.25]]) + np.kron(0.4**lags, [[0, 0], [0, 0.75]])
    counts, x = Y[:rows].T
    low = np.c_[stats.norm.ppf(stats.poisson.cdf(counts - 1, mu)), np.where(x == 0, -np.inf, x - 0.5)].ravel()
    high = np.c_[stats.norm.ppf(stats.poisson.cdf(counts, mu)), np.where(x == 2, np.inf, x - 0.5)].ravel()
    seen = low == high
    slopes = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen]).T
    rest = covariance[~seen][:, ~seen] - slopes @ covariance[seen][:, ~seen]
    inside = stats.multivariate_normal(slopes @ low[seen], rest, seed=0, abseps=0, maxpts=20_000)
    density = stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(low[seen])
    return density + np.log(inside.cdf(high[~seen], lower_limit=low[~seen]))


def test_every_way_of_integrating_the_positions_out_gives_the_rectangle():
    process, theta = gaussian()
    wanted = rectangle(6)
    positions = special.logit(stats.qmc.Sobol(Y.size, seed=0).random(4096)).reshape(-1, *Y.shape)
    swept = [process.evaluator(Y, None, own)(theta).logp.sum() for own in positions]
    assert special.logsumexp(swept, b=1 / 4096) == pytest.approx(wanted, abs=0.02)
    weights = pinned(process, theta, Y, 50_000).logp.sum(axis=(1, 2))
    assert special.logsumexp(weights, b=1 / 50_000) == pytest.approx(wanted, abs=0.01)
    so_far = integrated(process, theta, Y, NO_REGRESSORS).logp.sum(axis=1).cumsum()
    np.testing.assert_allclose(so_far[1:], [rectangle(rows) for rows in range(2, 7)], atol=0.04)


def test_residuals_are_independent_and_standard_normal():
    process, theta = gaussian(mu=0.6, rho=0.8)
    y = pinned(process, theta, np.full((1200, 2), np.nan), 1).values[0]
    residuals = integrated(process, theta, y, np.empty((1200, 0))).residuals
    assert min(stats.kstest(column, "norm").pvalue for column in residuals.T) > 0.01
    assert np.abs(np.corrcoef(np.c_[residuals[1:], residuals[:-1]].T) - np.eye(4)).max() < 0.1


@pytest.mark.parametrize("name", ["gaussian", "student_t", "frank", "clayton", "gumbel_180", "joe_90", "bb1", "bb7"])
def test_a_counts_probabilities_add_up_and_match_its_draws(name):
    own = {"gaussian": [0.6], "student_t": [0.6, 3.0]}.get(name, [1.7] * COPULAS[name].size)
    parts = {("margin", 0): [0, 1], ("margin", 1): [1.5, 4.0], Pair(0, 1, 0): (name, *own)}
    parts |= {("garch", j): [0.3, 0.5] for j in range(2)}
    process, theta = assembled(["normal", "negative_binomial"], parts, garch=True)
    start = pinned(process, theta, np.array([[0.3, 7.0]]), 1).state

    def next_row(counts):
        pins, draw = np.c_[np.full(len(counts), -1.0), counts][:, None], np.zeros(len(counts), int)
        noise = np.random.default_rng(1).normal(size=pins.shape)
        return process.simulate(theta[None], draw, noise, state=start, origin=draw, elapsed=1, pins=pins)

    probabilities = np.exp(next_row(np.arange(200.0)).logp[:, 0, 1])
    assert probabilities.sum() == pytest.approx(1, abs=1e-8)
    drawn = next_row(np.full(20_000, np.nan)).values[:, 0, 1].astype(int)
    np.testing.assert_allclose(np.bincount(drawn, minlength=200) / 20_000, probabilities, atol=0.012)


def moving():
    count = Marginal(MARGINS["negative_binomial"], (Level(),), bounds=Bounds(upper=6.0))
    logged = Marginal(MARGINS["student_t"], (Level(), Scale()), log=True, bounds=Bounds(0.7, 3.0))
    parts = {("margin", 0): [2, 3], ("margin", 1): [0.3, 0.6, 6], ("scale", 1): [0.1, 0.2, 0.1]}
    parts |= {("level", j): [0.3, 0.2, 0.1] for j in range(2)}
    parts |= {Pair(0, 1, 0): ("gaussian", 0.5), ("dependence", Pair(0, 1, 0)): [0.1, 0.1, 0.0]}
    parts |= {Pair(0, 0, 1): ("clayton", 1.0), Pair(1, 1, 1): ("gumbel", 1.5)}
    process, theta = assembled([count, logged], parts, movers=[Pair(0, 1, 0)])
    return process, theta, pinned(process, theta, np.full((60, 2), np.nan), 1).values[0]


def test_draws_rest_exactly_on_their_bounds_and_nothing_beyond_is_possible():
    process, theta, y = moving()
    assert (y.min(axis=0).tolist(), y.max(axis=0).tolist()) == ([0, 0.7], [6, 3.0])
    for beyond in [7, 1.0], [1, 0.69], [1, 3.01], [1.5, 1.0]:
        rows = np.vstack([y[:3], beyond])
        assert process.evaluator(rows)(theta).logp.sum() == pinned(process, theta, rows, 1).logp.sum() == -np.inf


def test_the_sweep_and_the_paths_agree_under_moving_states():
    process, theta, y = moving()
    y = y[process.coarse(process.logs(y))[:, 1].argmax() :][:5]
    positions = special.logit(stats.qmc.Sobol(y.size, seed=0).random(16384)).reshape(-1, *y.shape)
    swept = special.logsumexp([process.evaluator(y, None, own)(theta).logp.sum() for own in positions], b=1 / 16384)
    weights = pinned(process, theta, y, 50_000).logp.sum(axis=(1, 2))
    assert special.logsumexp(weights, b=1 / 50_000) == pytest.approx(swept, abs=0.02)


def test_the_gradient_in_parameters_empty_cells_and_positions():
    process, theta, y = moving()
    y[5, 0] = y[7, 1] = np.nan
    table, constants, data, *rest = process.sweep_inputs(process.logs(y), gradient=True)
    point = np.r_[theta, 0.3, -0.2, data[2:].ravel()]

    def swept(point):
        rows = np.vstack([data[:2], point[len(theta) + 2 :].reshape(2, -1)])
        return sweep(table, constants, rows, *rest, point[: len(theta) + 2], np.ones(len(y)))

    *_, d_theta, d_data = swept(point)
    steps = 1e-6 * np.eye(len(point))
    numerical = [(swept(point + e)[0] - swept(point - e)[0]).sum() / 2e-6 for e in steps]
    np.testing.assert_allclose(np.r_[d_theta, d_data[2:].ravel()], numerical, atol=1e-6, rtol=1e-6)


def test_states_learn_from_coarse_cells_as_a_plain_loop_does():
    marginals = [
        Marginal(MARGINS["negative_binomial"], (Mean(),)),
        Marginal(FLOORED.family, (Mean(),), bounds=FLOORED.bounds),
    ]
    parts = {("margin", 0): [1.5, 4.0], ("margin", 1): [0.5, 0.8], ("mean", 0): [0.3], ("mean", 1): [0.3]}
    process, theta = assembled(marginals, parts)
    wanted, shift, centre = [], 0.0, 0.5
    for count, x in Y:
        mu, law = 1.5 * np.exp(shift), stats.norm(centre, 0.8)
        own = law.logcdf(0) if x == 0 else law.logsf(2) if x == 2 else law.logpdf(x)
        wanted.append([stats.nbinom.logpmf(count, 4, 4 / (4 + mu)), own])
        shift += 0.3 * np.log((1 + count) / (1 + mu / (1 + (1 + mu / 4) / (2 + 2 * mu))))
        beyond = {0: {"ub": 0}, 2: {"lb": 2}}.get(x)
        centre += 0.3 * ((law.expect(conditional=True, **beyond) if beyond else x) - centre)
    np.testing.assert_allclose(process.evaluator(Y)(theta).logp, wanted, rtol=1e-7)
