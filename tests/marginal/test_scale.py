"""What a moving scale promises: to keep up with a crash, remember a new level, share news, and never explode."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import macrodata

import copar_bayes as cb
from copar_bayes.families.margins import MARGINS
from copar_bayes.marginal import LogScale, Scale, SharedScale
from copar_bayes.marginal.model import Marginal
from copar_bayes.process.process import Process
from tests.marginal.variances import Variances
from tests.numerics import error
from tests.process.models import likelihood, simulate

QUIET = {"random_seed": 1, "progressbar": False}


def shared(series, margin, own, copulas=None):
    scales = [SharedScale(0.0, tuple(i for i in range(series) if i != j)) for j in range(series)]
    process = Process([Marginal(MARGINS[margin[0]], (scale,)) for scale in scales], copulas or {})
    return process, np.tile([*margin[1:], *own], series)


def scales(process, y, theta):
    effects = process.filtered(y, theta).effects
    return np.sqrt(np.column_stack([effects["scale", j] for j in range(y.shape[1])]))


def test_shared_scales_have_the_likelihood_of_a_plain_loop_and_its_gradient():
    process, theta = shared(3, ("student_t", 0.1, 2.0, 5.0), (0.15, 0.1, -0.4, 0.35))
    path, noise = simulate(process, theta, 300)  # more rows than the filter takes at a time
    y, variances, wanted = path.values[0], Variances(0.15, 0.1, -0.4, 5.0, 0.35), []
    for row in y:
        scale = 2 * np.sqrt(variances.fast)
        wanted.append(stats.t.logpdf(row, 5, 0.1, scale))
        variances.step((row - 0.1) / scale)
    found = process.evaluator(y)(theta)
    assert error(found.logp, wanted) < 1e-10
    assert error(found.residuals, noise) < 1e-8
    steps = 1e-6 * np.eye(len(theta))
    numerical = [(likelihood(process, y, theta + h)[0] - likelihood(process, y, theta - h)[0]) / 2e-6 for h in steps]
    assert error(likelihood(process, y, theta)[1], numerical) < 1e-6


def test_it_keeps_up_with_a_crash_remembers_it_and_passes_it_on():
    process, theta = shared(2, ("normal", 0.0, 1.0), (0.12, 0.1, 0.0, 0.3))
    y = np.tile([[1.0], [-1.0]], (300, 2))
    y[100:400, 0] *= 5
    found = scales(process, y, theta)
    assert found[99] == pytest.approx([1, 1], abs=0.05)
    assert found[110, 0] > 2.5 and found[110, 1] > 1.4
    assert found[399, 0] > 4.3  # the training level has lost its hold
    assert found[599] == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize("margin", [("student_t", 0.0, 1.0, 3.0), ("skew_t", 0.0, 1.0, -20.0, 3.0)])
def test_no_parameters_and_no_data_take_it_past_its_ceiling(margin):
    process, theta = shared(2, margin, (0.5, 1e-4, -1.0, 0.9), {(0, 0, 1): "gaussian", (1, 1, 1): "gaussian"})
    theta = np.r_[theta, 0.99, 0.99]
    for y in simulate(process, theta, 3000)[0].values[0], -np.logspace(0, 100, 400).reshape(-1, 2):
        found = scales(process, y, theta)
        assert found.min() > 0 and found.max() <= 100


def market(seed, rows=1500):
    """Shares that follow a market with quick, lopsided volatility, and add a calm noise of their own."""
    rng, variances, common = np.random.default_rng(seed), Variances(0.2, 0.1, -0.8, 8.0), []
    for v in rng.standard_t(8, rows):
        common.append(np.sqrt(variances.fast) * v)
        variances.step(v)
    return pd.DataFrame(np.array(common)[:, None] + 0.5 * rng.standard_normal((rows, 3)), columns=list("abc"))


def test_under_auto_related_series_improve_a_forecast_that_a_plain_joint_fit_spoils():
    options = {"order": 0, "dynamic": "scale", "margins": "student_t", "copulas": "student_t"}

    def later_log_score(make, data):
        estimate = make(data[:1500], **options).fit("map", **QUIET).extend(data[1500:])._on_all_rows
        return estimate.evaluate(estimate.thetas[0]).logp[1500:, 0].sum()

    markets = [market(seed, 6000) for seed in range(4)]
    alone = sum(later_log_score(cb.CoparModel, data[["a"]]) for data in markets)
    joint, automatic = (sum(later_log_score(make, d) for d in markets) for make in (cb.CoparModel, cb.CoparModel.auto))
    assert joint < alone < automatic


def test_scattered_gaps_hardly_change_the_pull_and_a_long_one_leaves_the_priors_alone():
    whole = market(0)
    scattered, long = whole.copy(), whole.copy()
    scattered.iloc[10::25, 1] = long.iloc[300:500, 1] = np.nan
    models = (cb.CoparModel.auto(data, order=0, missing="impute") for data in (whole, scattered, long))
    without, few, none = (pd.Series(model._problem().offsets, dtype=float) for model in models)
    assert np.linalg.norm(few - without) < 0.5 * np.linalg.norm(without)
    assert none.empty


def test_an_unrelated_series_leaves_a_forecast_as_it_was():
    data = pd.concat([market(0)["a"], market(1)["b"]], axis=1)
    fits = [cb.CoparModel.auto(one).fit("map", **QUIET) for one in (data[["a"]], data)]
    alone, beside = (fit.states()["a", "scale"] for fit in fits)
    assert np.log(beside / alone).std() < 0.03


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_a_refit_of_an_old_file_keeps_its_scale():
    old = cb.load(Path(__file__).parents[1] / "io" / "version_3.nc")
    refit = old.update(method="nuts", draws=20, chains=1)
    kinds = [{type(one) for own in fit.model._spec.moving for one in own} for fit in (old, refit)]
    assert kinds[0] == kinds[1] and LogScale in kinds[0] and Scale not in kinds[0]


def test_on_a_short_series_no_prior_is_moved_so_far_that_its_parameter_runs_to_a_bound():
    """Consumption and investment nearly add up to GDP, so the copulas pull very hard."""
    columns = ["realgdp", "realcons", "realinv"]
    fit = cb.CoparModel.auto(macrodata.load_pandas().data[columns]).fit("map")
    assert max(map(abs, fit._estimate.problem.offsets.values())) == pytest.approx(0.2 * np.sqrt(202), rel=0.01)
    assert fit.summary("scale_decay")["estimate"].min() > 0.005
