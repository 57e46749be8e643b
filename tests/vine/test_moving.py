"""Moving dependence in the compiled routines, against a plain loop of its equations and against itself."""

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

from copar_bayes.families.copulas import COPULAS
from copar_bayes.process.process import Process
from copar_bayes.vine.pairs import Pair
from tests.numerics import error
from tests.process.models import MARGINS, likelihood, moving_model, simulate

ROW = Pair(0, 1, 0)


def correlations(x, y, rho, gain, decay, leverage):
    """The equations of docs/dynamics.md."""
    usual = np.array([1 + rho, 1 - rho])
    fast, slow, pace, found = usual.copy(), usual.copy(), 0.02 * gain / (0.02 + gain), []
    for a, b in zip(x, y, strict=True):
        found.append((fast[0] - fast[1]) / fast.sum())
        lean = leverage * (a + b) / (1 + abs(a + b))
        news = np.array([(1 + lean) * (a + b) ** 2, (1 - lean) * (a - b) ** 2]) / (2 + (a * a + b * b) / 50)
        fast = (1 - decay) * ((1 - gain) * fast + gain * news) + decay * slow
        slow = slow + pace * (news - slow) + pace / 4 * (usual - slow)
    return np.array(found)


def peer_logpdf(name, tau, u):
    family, _, rotation = name.partition("_") if name != "student_t" else ("student", "", "")
    peer = pv.Bicop(getattr(pv.BicopFamily, family), int(rotation or 0))
    if family == "student":
        peer.parameters = np.array([[np.sin(np.pi / 2 * tau)], [5.0]])
    else:
        peer.parameters = peer.tau_to_parameters(tau)
    return np.log(peer.pdf(u[None]))[0]


@pytest.mark.parametrize("name", ["gaussian", "student_t", "frank", "clayton", "gumbel_180", "gumbel_90", "joe_270"])
def test_the_likelihood_is_that_of_a_plain_loop(name):
    copula = COPULAS[name]
    process = Process(["normal", "student_t"], {ROW: name}, movers=[ROW])
    theta = np.array([1.0, 2.0, 0.0, 0.5, 6.0, 0.3, *[5.0] * (name == "student_t"), 0.15, 0.1, -0.4])
    y = simulate(process, theta, 120)[0].values[0]
    margins = stats.norm(1, 2), stats.t(6, 0, 0.5)
    u = np.column_stack([margin.cdf(column) for margin, column in zip(margins, y.T, strict=True)])
    taus = 2 / np.pi * np.arcsin(correlations(*stats.norm.ppf(u.T), 0.3 * copula.direction, 0.15, 0.1, -0.4))
    assert taus.min() < 0 < taus.max()  # so a family of one sign meets its floor
    if copula.family.rotates:
        taus = (taus + copula.direction * np.hypot(taus, 0.02)) / 2
    wanted = [peer_logpdf(name, tau, row) for tau, row in zip(taus, u, strict=True)]
    wanted += margins[0].logpdf(y[:, 0]) + margins[1].logpdf(y[:, 1])
    tolerance = 1e-9 if name[:3] not in ("fra", "joe") else 1e-5  # the peer searches for their theta
    assert error(process.evaluator(y)(theta).logp.sum(axis=1), wanted) < tolerance
    assert likelihood(process, y, theta)[0] == pytest.approx(wanted.sum(), rel=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_is_the_numerical_one(seed):
    process, theta = moving_model(seed)
    y = simulate(process, theta, 60, seed)[0].values[0]
    if seed % 2:
        y[[7, 30], [0, 2]], theta = np.nan, np.r_[theta, 0.4, -1.0]
    steps = 1e-6 * np.eye(len(theta))
    numerical = [(likelihood(process, y, theta + h)[0] - likelihood(process, y, theta - h)[0]) / 2e-6 for h in steps]
    assert error(likelihood(process, y, theta)[1], numerical) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_simulation_inverts_the_likelihood_and_goes_on_from_its_state(seed):
    process, theta = moving_model(seed)
    whole, noise = simulate(process, theta, 2300, seed)  # longer than two blocks of a vine that forgets
    y = whole.values[0]
    found = process.evaluator(y)(theta)
    assert error(found.residuals, noise) < 1e-7
    pinned = process.simulate(theta[None], np.zeros(1, int), 0 * noise[None], pins=y)
    assert error(pinned.logp[0], found.logp) < 1e-8
    state = process.last_states(y[:2200], theta[None])
    later = process.simulate(theta[None], np.zeros(1, int), noise[None, 2200:], state=state, elapsed=2200)
    assert error(later.values[0], y[2200:]) < 1e-7


def test_without_a_gain_it_is_the_fixed_copula():
    names, margins = {ROW: "student_t", Pair(0, 0, 1): "frank"}, [one[0] for one in MARGINS[:2]]
    fixed, moving = Process(margins, names), Process(margins, names, movers=[ROW])
    theta = np.r_[MARGINS[0][1:], MARGINS[1][1:], 0.6, 4.0, 2.0]
    y = simulate(fixed, theta, 50)[0].values[0]
    still = np.r_[theta[:-1], 0.0, 0.3, 0.5, theta[-1]]
    assert error(moving.evaluator(y)(still).logp, fixed.evaluator(y)(theta).logp) < 1e-12


def test_no_run_of_outliers_takes_the_correlation_to_one():
    process = Process(["normal"] * 2, {ROW: "gaussian"}, movers=[ROW])
    y = np.r_[np.full((300, 2), -1e6), [[1.0, -1.0]]]
    found = process.evaluator(y)(np.array([0, 1, 0, 1, 0.5, 0.5, 0.05, -1.0]))
    least_gap, largest_sum = 0.05 * 0.2 * 0.5 / (1 - 0.95 * 0.5), 200  # from the long run's weight, and from the cap
    assert 0.95 < 0.5 + found.shifts.max() < (largest_sum - least_gap) / (largest_sum + least_gap)
    assert np.isfinite(found.logp).all()
