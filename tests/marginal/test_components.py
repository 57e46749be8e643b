"""Transforms and moving states in the compiled routines, against a plain loop."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, special, stats

from copar_bayes.families.margins import MARGINS as FAMILIES
from copar_bayes.marginal import HoltWintersSeason, Level, Scale
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.regression import Regression, ScaleRegression
from copar_bayes.marginal.transform import Difference
from copar_bayes.process.process import Process
from copar_bayes.process.sweep import sweep
from tests.marginal.variances import Variances
from tests.numerics import error, slope
from tests.process.models import mixed_copulas


class Filter(NamedTuple):
    transform: str = ""
    states: tuple = ()
    period: int = 4
    floor: float = 0.0

    def marginal(self, margin, regressions=()):
        moving = {"level": Level(), "season": HoltWintersSeason(self.period), "scale": Scale(self.floor)}
        parts = *[Difference()] * ("diff" in self.transform), *regressions, *map(moving.get, self.states)
        return Marginal(FAMILIES[margin], parts, "log" in self.transform, pivot=0.1)


ALL = ("level", "season", "scale")
STATES = {
    "level_gain": 0.4,
    "level_decay": 0.07,
    "level_momentum": 0.2,
    "season_gain": 0.15,
    "scale_gain": 0.08,
    "scale_decay": 0.1,
    "scale_leverage": -0.3,
}
MARGINS = [("skew_t", 0.01, 0.05, 1.5, 6.0), ("student_t", 3.0, 0.7, 5.0), ("normal", 0.3, 0.2)]
CASES = {
    "everything": [Filter("log_diff", ALL, 4, 0.01), Filter("", ALL, 4), Filter("log", ALL, 4)],
    "one each": [Filter("log_diff", ("season",), 4), Filter("", ("level",)), Filter("diff", ("scale",))],
    "transforms": [Filter("log_diff"), Filter(), Filter("log")],
    "every row scored": [Filter("log", ("scale",)), Filter("", ("season",), 4), Filter()],
}
ONE = np.zeros(1, int)


def model(filters, columns=2, copulas=None, margins=MARGINS):
    copulas = mixed_copulas(3, 2) if copulas is None else copulas
    regressions = [[Regression(), *[ScaleRegression()] * (j != 1)] for j in range(3)]
    marginals = [one.marginal(margins[j][0], regressions[j]) for j, one in enumerate(filters)]
    process = Process(marginals, {key: one[0] for key, one in copulas.items()}, columns)
    theta = np.random.default_rng(1).uniform(-0.05, 0.05, process.size)
    for j, (_, *parameters) in enumerate(margins):
        theta[process.slices["margin", j]] = parameters
        for name, state in marginals[j].moving.items():
            theta[process.slices[name, j]] = [STATES[own] * (1 + 0.1 * j) for own in state.parameters]
    for pair in process.copulas:
        theta[process.slices[pair]] = copulas[pair][1:]
    return process, theta


def sample(process, theta, rows=60):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(rows, process.regressors))
    noise = rng.normal(size=(1, rows, len(process.margins)))
    return process.simulate(theta[None], ONE, noise, regressors=x).values[0], x, noise[0]


def plain_loop(process, own, theta, j, y, x):
    """One series' filtered values and log Jacobians, from the equations in the docs."""
    name, log, difference = process.margins[j].name, "log" in own.transform, "diff" in own.transform
    p = {key: value * (1 + 0.1 * j) * key.startswith(own.states) for key, value in STATES.items()}
    centre, spread, *shape = theta[process.slices["margin", j]]
    if name == "skew_t":
        centre, spread = stats.skewnorm(shape[0], centre, spread).mean(), stats.skewnorm(shape[0], 0, spread).std()
    centre = centre if own.states else 0.1
    nu = np.inf if name == "normal" else shape[-1]
    u = np.log(y) if log else y
    r = (np.r_[np.nan, np.diff(u)] if difference else u) - x @ theta[process.slices["regression", j]] - centre
    fixed = x @ theta[process.slices["scale_regression", j]] if j != 1 else np.zeros(len(y))
    level = last = 0.0
    scale = {key.removeprefix("scale_"): value for key, value in p.items() if key.startswith("scale")}
    variance = Variances(**scale, nu=nu)
    season, z, jacobian = np.zeros(4), [], []
    gain, decay, momentum = p["level_gain"], p["level_decay"], p["level_momentum"]
    if "level" in own.states and not difference:
        share = gain * (gain + 2 * decay) / (gain**2 + 2 * decay)
        level, last = (1 - decay) * share * r[0] + momentum * (1 - share) * r[0], r[0]
    for t in range(process.skip, len(y)):
        deviation = r[t] - season[t % 4] + difference * season[(t - 1) % 4]
        e, h = deviation - level, np.log(variance.fast) / 2
        z.append(centre + e * np.exp(-h - fixed[t]))
        jacobian.append(-h - fixed[t] - log * u[t])
        v, f = np.array([e, own.floor]) / (spread * np.exp(h + fixed[t]))
        variance.step(v, f)
        driver = e if difference else deviation
        level, last = (1 - decay) * (level + gain * e) + momentum * (driver - last), driver
        season[t % 4] += p["season_gain"] * (deviation if difference else e)
    return z, jacobian


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_that_of_a_plain_loop_and_the_fixed_model(case):
    process, theta = model(CASES[case])
    y, x, _ = sample(process, theta)
    z, jacobian = np.array([plain_loop(process, CASES[case][j], theta, j, y[:, j], x) for j in range(3)]).transpose(
        1, 2, 0
    )
    fixed = Process(process.margins, process.copulas)
    kept = np.concatenate([theta[process.slices[key]] for key, part in fixed.slices.items() if part.stop > part.start])
    found = process.evaluator(y, x)(theta)
    assert error(found.logp[process.skip :], fixed.evaluator(z)(kept).logp + jacobian) < 1e-9
    assert error(process.filtered(y, theta, x).values[process.skip :], z) < 1e-10
    assert (found.logp[: process.skip] == 0).all() and np.isnan(found.logits[: process.skip]).all()


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_the_numerical_one(case, gaps):
    process, theta = model(CASES[case])
    y, x, _ = sample(process, theta, 30)
    if gaps:
        y[[1, 7, 8, 8, 29, 15], [0, 1, 1, 2, 0, 0]] = np.nan
        theta = np.r_[theta, np.linspace(-1, 1.5, 6)]
    weights = np.random.default_rng(3).uniform(0.5, 1.5, len(y))

    y = process.logs(y)

    def total(y, theta):
        return sweep(*process.sweep_inputs(y, x), theta, np.empty(0))[0].sum(axis=0) @ weights

    *_, d_theta, d_y = sweep(*process.sweep_inputs(y, x, gradient=True), theta, weights)
    numerical = [(total(y, theta + step) - total(y, theta - step)) / 2e-7 for step in 1e-7 * np.eye(len(theta))]
    assert error(d_theta, np.array(numerical)) < 1e-5
    steps = 1e-7 * np.eye(y.size).reshape(-1, *y.shape)
    numerical = [(total(y + step, theta) - total(y - step, theta)) / 2e-7 for step in steps]
    assert error(d_y.T.ravel(), np.array(numerical)) < 1e-5


@pytest.mark.parametrize(("rows", "period"), [(258, 4), (700, 300)])
def test_the_gradient_carries_over_between_stretches_of_rows(rows, period):
    process, theta = model([one._replace(period=period) for one in CASES["everything"]])
    y, x, _ = sample(process, theta, rows)
    y[[1, 2, rows - 257, rows - 256], [0, 0, 1, 1]] = np.nan
    theta = np.r_[theta, np.full(np.isnan(y).sum(), 0.3)]
    direction = 0.01 * np.random.default_rng(4).normal(size=len(theta))
    d_theta = sweep(*process.sweep_inputs(process.logs(y), x, gradient=True), theta, np.ones(rows))[-2]
    evaluate = process.evaluator(y, x)
    assert error(d_theta @ direction, slope(lambda h: evaluate(theta + h * direction).logp.sum(), 1e-4)) < 1e-6


@pytest.mark.parametrize("case", CASES)
def test_simulation_inverts_the_likelihood_and_goes_on_from_its_state(case):
    process, theta = model(CASES[case])
    y, x, noise = sample(process, theta)
    found = process.evaluator(y, x)(theta)
    assert error(found.residuals[process.skip :], noise[process.skip :]) < 1e-7
    pinned = process.simulate(theta[None], ONE, np.zeros((1, *y.shape)), regressors=x, pins=y)
    assert error(pinned.logp[0], found.logp) < 1e-9
    for rows in 1, 2, 37:
        state = process.evaluator(y[:rows], x[:rows])(theta).state[None]
        later = process.simulate(theta[None], ONE, noise[None, rows:], state=state, elapsed=rows, regressors=x[rows:])
        assert error(later.values[0], y[rows:]) < 1e-7


def test_an_empty_cell_stands_for_the_value_that_has_its_logit():
    process, theta = model(CASES["everything"])
    y, x, _ = sample(process, theta)
    holed = y.copy()
    holed[[5, 6, 20], [0, 0, 2]] = np.nan
    logits = np.r_[theta, process.margin_logits(y, theta, x)[[5, 6, 20], [0, 0, 2]]]
    assert error(process.filtered(holed, logits, x).completed, y) < 1e-8
    assert error(process.evaluator(holed, x)(logits).logp[21:], process.evaluator(y, x)(theta).logp[21:]) < 1e-7


@pytest.mark.parametrize("transform", ["log", "log_diff"])
def test_a_one_step_density_integrates_to_one_in_the_units_of_the_data(transform):
    copulas = {(0, 0, 1): ("clayton_90", 0.7), (0, 0, 2): ("student_t", 0.2, 5.0)}
    process, theta = model([Filter(transform, ALL, 4)], copulas=copulas, margins=[("student_t", 0.01, 0.05, 9.0)])
    y, x, _ = sample(process, theta)
    grid = y[-1, 0] * np.exp(np.sinh(np.linspace(-2.5, 2.5, 2001)) ** 3 / 50 + np.linspace(-0.5, 0.5, 2001))
    found = [process.evaluator(np.r_[y[:-1], [[value]]], x)(theta) for value in grid]
    area = integrate.cumulative_simpson([np.exp(one.logp[-1, 0]) for one in found], x=grid, initial=0)
    assert area[-1] == pytest.approx(1, abs=1e-5)
    assert np.abs(area - special.expit([one.logits[-1, 0] for one in found])).max() < 1e-5


@pytest.mark.parametrize("rows", [1, 2, 5, 7, 8, 60])
@pytest.mark.parametrize("case", CASES)
def test_the_last_states_need_the_vine_on_the_last_rows_only(case, rows):
    process, theta = model(CASES[case])
    y, x, _ = sample(process, theta, rows)
    if rows > 2:
        y[[1, -2], 1] = np.nan
        theta = np.r_[theta, 0.3, -0.8]
    np.testing.assert_allclose(
        process.last_states(y, theta[None], x)[0], process.evaluator(y, x)(theta).state, rtol=1e-10
    )


@pytest.mark.parametrize("period", [4, 12])
def test_a_differenced_series_forgets_an_error_however_much_its_level_takes_back(period):
    process = Process([Filter("diff", ("level", "season"), period).marginal("normal")], {})
    y = np.zeros((100 * period, 1))
    y[1] = 1.0
    errors = process.filtered(y, np.array([0.0, 1.0, 0.01, 0.3, -0.9, 0.4])).values
    assert np.abs(errors[-period:]).max() < 0.01
