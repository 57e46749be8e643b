"""Components that the package does not have, written as a contributor would write them."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes._kernels.jit import slot_for
from copar_bayes._kernels.kernel import _KERNELS
from copar_bayes._kernels.special.elementary import tanh
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGINS
from copar_bayes.families.parameter import Parameter
from copar_bayes.inference.problem import Problem
from copar_bayes.marginal import FORMS, STATES, regression
from copar_bayes.marginal.cell import cell_kernel
from copar_bayes.marginal.component import Component, Past
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.transform import Difference
from copar_bayes.process.process import Process
from copar_bayes.vine.pairs import Pair
from tests.marginal.agreement import check
from tests.numerics import error, gradient

ONE = np.zeros(1, int)


def compiled_afresh(kind):
    """The cache watches the package's source only, so these kernels are named after this file's."""
    kind.__name__ += f"{zlib.crc32(Path(__file__).read_bytes()):x}"
    return kind


@compiled_afresh
@dataclass(frozen=True)
class Pull(Component):
    """Towards another series' last value."""

    other: int
    name = "pull"
    parameters = ("pull",)

    def reads(self):
        return {"mine": Past("value"), "theirs": Past("value", series=self.other)}

    @staticmethod
    def effect(own, cell):
        return own.pull * (own.theirs - own.mine)


@compiled_afresh
@dataclass(frozen=True)
class Spillover(Component):
    """A scale that follows another series' last error."""

    other: int
    name = "spillover"
    acts_on = "scale"
    parameters = ("spillover",)
    states = ("shock",)

    def reads(self):
        return {"theirs": Past("shock", series=self.other)}

    @staticmethod
    def effect(own, cell):
        return own.spillover * own.theirs

    @staticmethod
    def step(own, cell):
        return {"shock": tanh(abs(cell.error * cell.inverse_scale))}


@compiled_afresh
@dataclass(frozen=True)
class Echo(Component):
    """A share of the error some rows before: a moving-average term."""

    lag: int = 1
    name = "echo"
    parameters = ("echo_share",)
    states = ("error",)

    @classmethod
    def of(cls, series):
        return (cls(lag=3),)

    def priors(self, series):
        return [Parameter("echo_share", series.label, 0.0, 0.5, -0.9, 0.9)]

    def reads(self):
        return {"error": Past("error", self.lag)}

    @staticmethod
    def effect(own, cell):
        return own.echo_share * own.error

    @staticmethod
    def step(own, cell):
        return {"error": cell.error}


def test_a_step_may_read_the_other_series_previous_row():
    marginals = [Marginal(MARGINS["normal"], (Difference(), Pull(1 - j), Spillover(1 - j))) for j in range(2)]
    mu, sigma, pull, spillover = own = np.array([[0.1, -0.05], [1.0, 0.5], [0.3, 0.1], [0.4, -0.6]])

    def plain_loop(y):
        logp, shock = np.zeros(y.shape), np.zeros(2)
        for t in range(1, len(y)):
            scale = np.exp(spillover * shock[::-1])
            miss = y[t] - y[t - 1] - pull * (y[t - 1, ::-1] - y[t - 1])
            logp[t] = stats.norm.logpdf(miss, mu, sigma * scale)
            shock = np.tanh(np.abs((miss - mu) / (sigma * scale)))
        return logp

    check(Process(marginals, {}), own.T.ravel(), plain_loop)


def test_a_state_that_is_listed_can_be_asked_for_fitted_shown_and_saved(monkeypatch, tmp_path):
    monkeypatch.setitem(STATES, "echo", Echo)
    monkeypatch.setitem(FORMS, "echo", Echo)
    noise = np.random.default_rng(0).normal(size=803)
    y = 5 + noise[3:] + 0.6 * noise[:-3]
    fit = cb.CoparModel(y, 0, margins="normal", dynamic="echo").fit("map")
    share = fit.summary().loc["echo_share[0]"]
    assert abs(share["estimate"] - 0.6) < 3 * share["se"] < 0.12
    assert fit.margins["echo_share"].item() == share["estimate"]
    assert np.corrcoef(fit.states()[0, "echo"], noise[:-3])[0, 1] > 0.99
    fit.save(tmp_path / "echo.nc")
    assert cb.load(tmp_path / "echo.nc").forecast(4, random_seed=1).draws.equals(fit.forecast(4, random_seed=1).draws)


def test_a_step_that_forgets_a_state_is_refused():
    @compiled_afresh
    @dataclass(frozen=True)
    class Forgetful(Echo):
        states = ("error", "other")

    with pytest.raises(ValueError, match=r"has the states \['error', 'other'\], but returned \['error'\]"):
        cell_kernel([Forgetful()]).slot  # noqa: B018


def test_no_two_kernels_share_a_slot():
    named = [name for name in _KERNELS if not name.startswith("cell")]
    steps = [cell_kernel(parts).slot for parts in ([Difference()], [regression.Regression()])]
    assert len({*map(slot_for, named), *steps}) == len(named) + len(steps)


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.DataWarning")
@pytest.mark.parametrize("transform", [None, "diff"])
@pytest.mark.parametrize("name", STATES)
def test_each_listed_state_has_the_right_gradient_and_simulates_its_likelihood(name, transform):
    rng = np.random.default_rng(0)
    options = {"margins": "student_t", "copulas": "gaussian", "seasonality": 4, "transform": transform}
    spec = cb.CoparModel(rng.normal(size=80), dynamic=[name, *["level"] * (name == "outliers")], **options)._spec
    problem = Problem(spec, ("student_t",), {Pair(0, 0, 1): "gaussian"}, np.empty(0))
    density, process, x = problem.density, problem.process, spec.regressors.matrix
    space = density.space
    point = np.clip(space.standardise(space.start) + 0.1, space.bounds[0] + 0.05, space.bounds[1] - 0.05)
    assert error(density(point, "ml")[1], gradient(lambda w: density(w, "ml")[0], point)) < 1e-6
    theta, noise = density.theta(space.restore(point)), rng.normal(size=(1, 80, 1))
    y = process.simulate(theta[None], ONE, noise, regressors=x).values[0]
    assert error(process.evaluator(y, x)(theta).residuals[1:], noise[0, 1:]) < 1e-8


def test_the_listed_states_parameters_have_names_of_their_own():
    families = [*MARGINS.values(), *(copula.family for copula in COPULAS.values())]
    taken = {name for one in families for name in (*one.groups, *(domain.name for domain in one.parameters))}
    taken |= {"theta", "coefficient", "scale_coefficient", "garch_alpha", "garch_beta", "garch_memory", "imputed"}
    names = [name for kind in STATES.values() for name in kind.parameters]
    assert len(set(names) - taken) == len(names)


@pytest.mark.parametrize(
    ("members", "error", "message"),
    [
        ({"states": ("value",)}, ValueError, r"must rename \['value'\]"),
        ({"parameters": ("error",)}, ValueError, r"must rename \['error'\]"),
        ({"acts_on": "mean"}, ValueError, "acts_on 'mean'"),
        ({"parameters": ("echo_shaer",)}, ValueError, "The priors of 'echo' must be for"),
        ({"effect": lambda own, cell: own.eror}, ValueError, "Did you mean 'error'"),
        ({"effect": lambda own, cell: cell.error}, AttributeError, "Only `step` and `first` see"),
        ({"effect": lambda own, cell: own.error**2}, TypeError, "no \\*\\*"),
        ({"effect": lambda own, cell: 1.0 if own.error == 0 else own.error}, TypeError, "x.equals"),
    ],
)
def test_a_slip_in_a_state_is_named(members, error, message, monkeypatch):
    with pytest.raises(error, match=message):
        monkeypatch.setitem(STATES, "echo", type("Slip", (Echo,), members))
        cb.CoparModel(np.random.default_rng(0).normal(size=50), 0, margins="normal", dynamic="echo").fit("map")
