"""`Backtest.check_value_at_risk`, mostly on records whose forecasts are made up."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.backtesting import tails
from copar_bayes.backtesting.refits import Plan
from copar_bayes.data.series import SeriesData
from tests.simulated import var

MODEL = cb.CoparModel(var([[0.5, 0.0], [0.4, 0.3]], 300, 0, 0.5), margins="normal", copulas="gaussian")
PVALUES = ["kupiec_pvalue", "independence_pvalue", "christoffersen_pvalue", "shortfall_pvalue"]


def record(actual, law=stats.norm, step=1, draws=100_000):
    """A backtest that forecasts every value, by (row, series), with the same law."""
    rows, series = actual.shape
    data = SeriesData(np.pad(actual, [(step, 0), (0, 0)]), tuple(range(series)), pd.RangeIndex(rows + step))
    plan = Plan(MODEL._spec.replace(data=data), 1, step, None, 1, draws, 0.95, 0)
    fields = np.broadcast_to(0.0, (rows + step - 1, 2, step, series, 6))
    quantiles = np.broadcast_to(law.ppf(tails.LEVELS), (rows + step - 1, step, series, len(tails.LEVELS)))
    return cb.Backtest(plan, "sequential", {"copar": fields}, [], [], {"copar": quantiles})


def test_the_zones_are_those_of_the_basel_table():
    table = record(-9.0 * (np.arange(250)[:, None] < np.arange(13))).check_value_at_risk(0.01)
    assert table["exceptions"].tolist() == list(range(13))
    assert table["zone"].tolist() == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 3
    assert (table["expected"] == 2.5).all()


def test_a_record_without_exceptions_is_green_however_short():
    row = record(np.zeros((4, 1))).check_value_at_risk(0.01).iloc[0]
    assert row["zone"] == "green"
    assert row[PVALUES].tolist() == pytest.approx([1.0] * 4)
    assert row[["forecast_shortfall", "actual_shortfall"]].isna().all()


@pytest.mark.parametrize("q", [0.001, 0.01, 0.017, 0.05])
@pytest.mark.parametrize(("tail", "sign"), [("lower", -1), ("upper", 1)])
def test_the_figures_are_those_of_the_normal(q, tail, sign):
    law, z = stats.norm(3, 2), np.random.default_rng(0).normal(0, 1.2, 900)
    z[::50] = np.nan
    row = record(3 + 2 * z[:, None], law).check_value_at_risk(q, tail=tail).iloc[0]
    u = stats.norm.sf(sign * z[np.isfinite(z)])
    assert (row["n"], row["exceptions"], row["rate"]) == (882, (u < q).sum(), (u < q).mean())
    assert row["forecast_shortfall"] == pytest.approx(3 + sign * 2 * stats.norm.pdf(stats.norm.ppf(q)) / q, abs=0.01)
    assert row["actual_shortfall"] == pytest.approx(3 + 2 * z[sign * z > stats.norm.isf(q)].mean())
    total = np.maximum(1 - u / q, 0).sum()
    exact = sum(stats.binom.pmf(k, 882, q) * stats.irwinhall.sf(total, k) for k in range(1, 200))
    assert row["shortfall_pvalue"] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("q", [0.001, 0.004, 0.01, 0.015, 0.02, 0.025])
def test_the_stored_quantiles_are_fine_enough_for_a_heavy_tail(q):
    law = stats.t(4)
    found = tails.Tail.of(np.zeros(1), law.ppf(tails.LEVELS)[None], q, 1)
    assert found.value_at_risk[0] == pytest.approx(law.ppf(q), rel=0.01)
    assert found.shortfall[0] == pytest.approx(law.expect(ub=law.ppf(q), conditional=True), rel=0.02)


def test_a_tie_with_the_value_at_risk_is_no_exception():
    table = record(np.zeros((50, 1)), stats.poisson(0.5)).check_value_at_risk(0.03)
    assert table["exceptions"].tolist() == [0]


@pytest.mark.parametrize(("n", "count"), [(250, 7), (2500, 0), (2500, 7)])
def test_kupiec_is_exact_when_exceptions_are_rare(n, count):
    k = np.arange(n + 1)
    ratio = stats.binom.logpmf(k, n, k / n) - stats.binom.logpmf(k, n, 0.001)
    found = record(-9.0 * (np.arange(n)[:, None] < count)).check_value_at_risk(0.001)
    assert found["kupiec_pvalue"].iloc[0] == pytest.approx(stats.binom.pmf(k, n, 0.001)[ratio >= ratio[count]].sum())


def rejected(rows, q, step=1, records=400):
    """The share of right models that each test rejects at 5%, when each value sums `step` overlapping shocks."""
    shocks = np.random.default_rng(0).standard_normal((rows + step - 1, records))
    actual = sum(shocks[k : k + rows] for k in range(step)) / np.sqrt(step)
    return (record(actual, step=step).check_value_at_risk(q)[PVALUES] < 0.05).mean()


@pytest.mark.parametrize(("rows", "q", "step"), [(250, 0.025, 1), (500, 0.05, 5)])
def test_right_models_are_seldom_rejected(rows, q, step):
    shares, error = rejected(rows, q, step), 3 * np.sqrt(0.05 * 0.95 / 400)
    assert (shares < 0.05 + error).all()
    assert step > 1 or shares["shortfall_pvalue"] > 0.05 - error


def test_the_shortfall_sees_deep_exceptions_that_come_at_the_right_rate():
    actual = np.zeros((1000, 1))
    actual[::40] = -4
    row = record(actual).check_value_at_risk(0.025).iloc[0]
    assert row["kupiec_pvalue"] > 0.9
    assert row["shortfall_pvalue"] < 0.001


def test_overlapping_forecasts_get_no_zone_and_bonferronis_bound():
    actual = np.zeros((100, 1))
    actual[:9:2] = -3
    row = record(actual, step=2).check_value_at_risk(0.01).iloc[0]
    alone = record(actual[::2]).check_value_at_risk(0.01).iloc[0]
    assert pd.isna(row["zone"])
    np.testing.assert_allclose(row[PVALUES].astype(float), 2 * alone[PVALUES].astype(float))


def test_a_series_that_is_never_scored_has_no_tests():
    row = record(np.full((5, 1), np.nan)).check_value_at_risk(0.01).iloc[0]
    assert row["n"] == 0
    assert row[["rate", "zone", *PVALUES]].isna().all()


@pytest.mark.parametrize("step", [1, 2])
def test_the_two_tails_make_up_the_misses_of_the_interval(step):
    plan = {"start": -60, "horizon": 2, "refit_every": 60, "prob": 0.8, "draws": 1024, "progressbar": False}
    result = cb.backtest(MODEL, **plan, portfolios={"sum": {"x": 1, "y": 1}}, random_seed=1)
    lower, upper = (result.check_value_at_risk(0.1, tail=tail, step=step) for tail in ("lower", "upper"))
    np.testing.assert_allclose((lower["rate"] + upper["rate"])["copar"], 1 - result.scores(step=step)["coverage"])


def test_bad_requests_say_what_to_do():
    result = record(np.zeros((5, 1)), draws=4096)
    for q, message in ((0.99, "pass q=0.01"), (5, "must be a probability"), (1e-5, "Use 0.0001 or more")):
        with pytest.raises(ValueError, match=message):
            result.check_value_at_risk(q)
    with pytest.raises(ValueError, match="Unknown tail"):
        result.check_value_at_risk(0.01, tail="left")
    with pytest.warns(cb.CoparWarning, match="draws=20000 "):
        result.check_value_at_risk(0.001)
