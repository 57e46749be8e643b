"""`Backtest.compare` and `Backtest.check_coverage`, mostly on records whose forecasts are made up."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import copar_bayes as cb
from copar_bayes.backtesting.refits import Plan
from copar_bayes.data.series import SeriesData
from copar_bayes.forecasting import scores
from tests.simulated import var

MODEL = cb.CoparModel(var([[0.5, 0.0], [0.4, 0.3]], 160, 0, 0.5), margins="student_t", copulas="gaussian")


def record(actual, errors, sd, step=1, prob=0.95):
    """A backtest of normal forecasts that miss `actual` by these errors, by model and then (row, series)."""
    rows, series = actual.shape
    data = SeriesData(np.pad(actual, [(step, 0), (0, 0)]), tuple(range(series)), pd.RangeIndex(rows + step))
    plan = Plan(MODEL._spec.replace(data=data), 1, step, None, 1, 1, prob, 0)
    forecasts = {}
    for name, error in errors.items():
        mean = actual - error
        interval = stats.norm.interval(prob, mean, sd)
        fields = [mean, mean, *interval, scores.normal_crps(actual, mean, sd), stats.norm.logpdf(actual, mean, sd)]
        forecasts[name] = np.zeros((rows + step - 1, 2, step, series, len(fields)))
        forecasts[name][:rows, :, -1] = np.stack(fields, -1)[:, None]
    return cb.Backtest(plan, "sequential", forecasts, [], [])


def overlapping(rng, rows, series, step):
    """The standardised errors of an AR(1)'s best forecasts, `step` rows ahead."""
    shocks, weights = rng.standard_normal((rows + step - 1, series)), 0.7 ** np.arange(step)
    return sum(w * shocks[k : k + rows] for k, w in enumerate(weights)) / np.linalg.norm(weights)


def rivals(rows, series=1, step=1, seed=0, worse=1.0):
    """Two forecasters whose errors are correlated 0.5, the second's `worse` times as large."""
    rng = np.random.default_rng(seed)
    shared, ours, theirs = (overlapping(rng, rows, series, step) / np.sqrt(2) for _ in range(3))
    return record(shared, {"copar": shared + ours, "var": worse * (shared + theirs)}, 1.0, step)


def with_misses(missed, step=1, prob=0.95):
    missed = np.array(missed, float).reshape(len(missed), -1)
    return record(0 * missed, {"copar": 9 * missed}, 1.0, step, prob)


@pytest.fixture(scope="module")
def result():
    return cb.backtest(MODEL, start=-60, horizon=3, refit_every=60, draws=256, random_seed=0)


@pytest.mark.parametrize(("step", "conditional"), [(1, False), (3, False), (2, True)])
@pytest.mark.parametrize("score", ["rmse", "interval_score", "crps", "log_score"])
def test_the_test_is_a_regression_on_a_constant_with_the_correction(result, score, step, conditional):
    def terms(model):
        f = result.forecasts(model=model, conditional=conditional).xs((step, "y"), level=["step", "series"])
        return ((f["mean"] - f["actual"]) ** 2 if score == "rmse" else f[score]).to_numpy()

    d = terms("copar") - terms("var")
    n, kernel = len(d), {"maxlags": step - 1, "kernel": "uniform", "use_correction": False}
    t = sm.OLS(d, np.ones(n)).fit(cov_type="HAC", cov_kwds=kernel).tvalues[0]
    t *= np.sqrt((n + 1 - 2 * step + step * (step - 1) / n) / n)
    summary = result.summary(step=step, conditional=conditional)[score]
    difference = summary["copar", "y"] - summary["var", "y"]
    found = result.compare(step=step, conditional=conditional).loc["var", "y", score]
    np.testing.assert_allclose(found, [n, difference, difference / t, 2 * stats.t.sf(abs(t), n - 1)])


@pytest.mark.filterwarnings("error")
def test_the_tables_have_their_labels(result):
    table = result.compare()
    assert table.index.names == ["baseline", "series", "score"]
    assert table.columns.tolist() == ["n", "difference", "se", "pvalue"]
    assert table.loc[("var", "x"), "n"].to_dict() == dict.fromkeys(["rmse", "interval_score", "crps", "log_score"], 58)
    coverage = result.check_coverage().xs("kupiec", level="test")
    np.testing.assert_array_equal(coverage[["n", "coverage"]], result.summary()[["n", "coverage"]])


@pytest.mark.parametrize("step", [1, 6])
def test_equally_good_forecasters_are_told_apart_about_one_time_in_twenty(step):
    rejected = (rivals(200, 500, step).compare()["pvalue"] < 0.05).groupby("score").mean()
    assert rejected.between(0.03, 0.08).all(), rejected


def test_a_worse_forecaster_is_found_out():
    table = rivals(200, worse=1.5).compare().loc["var", 0]
    assert (table["pvalue"] < 0.01).all()
    assert np.sign(table["difference"]).tolist() == [-1, -1, -1, 1]


def test_origins_that_are_far_enough_apart_do_not_overlap():
    ours, theirs = np.random.default_rng(0).standard_normal((2, 120, 1))
    actual = np.full((120, 1), np.nan)
    actual[::3] = 0.0
    found = record(actual, {"copar": ours, "var": theirs}, 1.0, step=3).compare().loc["var", 0, "log_score"]
    assert found["n"] == 40
    assert found["pvalue"] == pytest.approx(stats.ttest_rel(ours[::3] ** 2, theirs[::3] ** 2).pvalue[0])


def test_a_negative_variance_gives_way_to_bartletts():
    ours = np.tile([[0.0], [2.0]], (20, 1))
    found = record(0 * ours, {"copar": ours, "var": 1 + 0 * ours}, 1.0, step=2).compare().loc["var", 0, "log_score"]
    fit = sm.OLS(-(ours[:, 0] ** 2) / 2, np.ones(40)).fit(cov_type="HAC", cov_kwds={"maxlags": 1})
    assert found["se"] == pytest.approx(fit.bse[0] / np.sqrt((41 - 4 + 2 / 40) / 40))


def test_equal_forecasts_do_not_differ():
    error = np.random.default_rng(0).standard_normal((30, 1))
    table = record(error, {"copar": error, "var": error}, 1.0).compare()
    assert table.drop_duplicates().to_numpy().tolist() == [[30, 0, 0, 1]]


def test_too_few_origins_are_warned_of_and_the_advice_works(result):
    short = cb.backtest(MODEL, start=-12, horizon=12, refit_every=12, draws=256, random_seed=0)
    with pytest.warns(cb.CoparWarning, match="With 1 forecast at step 12, the test cannot be made.*step=1"):
        table = short.compare()
    assert table[["se", "pvalue"]].isna().all(axis=None) and table["difference"].notna().all()
    with pytest.warns(
        cb.CoparWarning, match="10 forecasts at step 3, the test rejects too often.*30. Start .* earlier"
    ):
        short.compare(step=3)
    assert short.compare(step=1).notna().all(axis=None) and result.compare(step=3).notna().all(axis=None)


def test_an_infinite_score_has_no_test_and_the_others_have():
    found = rivals(30)
    found._forecasts["copar"][4, ..., -1] = -np.inf
    with pytest.warns(cb.CoparWarning, match="log_score of 0 is infinite.*Judge by crps"):
        table = found.compare().loc["var", 0]
    assert table["pvalue"].isna().tolist() == [False, False, False, True]


def test_without_a_baseline_there_is_nothing_to_compare():
    with pytest.raises(ValueError, match='baselines="var"'):
        with_misses([0, 1, 0]).compare()


def likelihood_ratios(missed, rate):
    """Kupiec's, from the binomial law, and Christoffersen's, as the G-test of the table of transitions."""
    k, n = sum(missed), len(missed)
    kupiec = 2 * (stats.binom.logpmf(k, n, k / n) - stats.binom.logpmf(k, n, rate))
    table = stats.contingency.crosstab(missed[:-1], missed[1:]).count
    independence = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    return [kupiec, independence, kupiec + independence]


def test_the_coverage_tests_are_exact():
    records = np.array(list(itertools.product((0, 1), repeat=7)))
    statistics = np.array([likelihood_ratios(one, 0.2) for one in records])
    probability = stats.bernoulli.pmf(records, 0.2).prod(axis=1)
    as_extreme = statistics[:, None] >= statistics - 1e-9
    pvalues = np.einsum("i,ijt->jt", probability, as_extreme)
    pvalues[:, 1] = as_extreme[..., 1].mean(axis=0, where=records.sum(axis=1)[:, None] == records.sum(axis=1))
    table = with_misses(records.T, prob=0.8).check_coverage()
    np.testing.assert_allclose(table["statistic"], statistics.ravel(), atol=1e-10)
    np.testing.assert_allclose(table["pvalue"], pvalues.ravel())


@pytest.mark.parametrize(("rows", "tolerance"), [(1000, 0.05), (3000, 1e-9)])
def test_a_long_record_has_the_chi_squared_limits(rows, tolerance):
    missed = (np.random.default_rng(0).random(rows) < 0.3).astype(int)
    expected = stats.chi2.sf(likelihood_ratios(missed, 0.3), [1, 1, 2])
    np.testing.assert_allclose(with_misses(missed, prob=0.7).check_coverage()["pvalue"], expected, atol=tolerance)


@pytest.mark.parametrize(
    ("missed", "rejected"),
    [
        (np.arange(200) < 10, [False, True, True]),
        (np.random.default_rng(0).random(200) < 0.2, [True, False, True]),
        (np.zeros(40), [False, False, False]),
    ],
    ids=["clustered", "too many", "none in a short record"],
)
def test_each_coverage_test_sees_its_own_fault(missed, rejected):
    assert (with_misses(missed).check_coverage()["pvalue"] < 0.05).tolist() == rejected


@pytest.mark.parametrize("step", [1, 6])
def test_right_intervals_are_rarely_rejected_even_if_they_overlap(step):
    error = overlapping(np.random.default_rng(0), 120, 300, step)
    table = record(error, {"copar": error}, 1.0, step).check_coverage()
    assert ((table["pvalue"] < 0.05).groupby("test").sum() <= stats.binom.ppf(0.995, 300, 0.05)).all()
