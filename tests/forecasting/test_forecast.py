import numpy as np
import pytest
from scipy import stats

import copar_bayes as cb
from tests.fits import exact_law, gaussian_data, gaussian_fit

DATA = gaussian_data(30)
_mean, _covariance = exact_law(np.vstack([DATA, np.full((2, 3), np.nan)]))
MEAN, COVARIANCE = _mean[-6:], _covariance[-6:, -6:]
SD = np.sqrt(np.diag(COVARIANCE))


@pytest.fixture(scope="module")
def forecast():
    return gaussian_fit(DATA).forecast(2, draws=200_000, random_seed=1)


def test_summary_has_the_normal_quantiles(forecast):
    table = forecast.summary(prob=0.8)
    assert table.index.names == ["time", "series"]
    expected = np.column_stack([MEAN, MEAN, *stats.norm.interval(0.8, MEAN, SD)])
    assert np.abs((table[["mean", "median", "lower", "upper"]].to_numpy() - expected) / SD[:, None]).max() < 0.02


def test_joint_exceedance_is_an_orthant_probability(forecast):
    correlation = COVARIANCE / np.outer(SD, SD)
    both = forecast.probability(above={"a": [MEAN[0]]}, below={"c": [np.nan, MEAN[5]]})
    assert both == pytest.approx(0.25 - np.arcsin(correlation[0, 5]) / (2 * np.pi), abs=0.005)
    either = forecast.probability(above={"b": MEAN[[1, 4]]}, when="any")
    assert either == pytest.approx(0.75 - np.arcsin(correlation[1, 4]) / (2 * np.pi), abs=0.005)


def test_quantile_and_shortfall_of_a_weighted_sum(forecast):
    weights, flat = {"a": 2.0, "c": [0.0, -1.0]}, np.array([2, 0, 0, 2, 0, -1])
    mean, sd = flat @ MEAN, np.sqrt(flat @ COVARIANCE @ flat)
    reach = sd * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
    assert forecast.quantile(0.05, weights) == pytest.approx(stats.norm.ppf(0.05, mean, sd), abs=0.02 * sd)
    assert forecast.probability(above=mean + sd, weights=weights) == pytest.approx(stats.norm.sf(1), abs=0.004)
    assert forecast.expected_shortfall(0.05, weights) == pytest.approx(mean - reach, abs=0.02 * sd)
    assert forecast.expected_shortfall(0.05, weights, tail="upper") == pytest.approx(mean + reach, abs=0.02 * sd)


def test_value_at_risk_has_the_sums_own_sign(forecast):
    weights, flat = {"a": 0.6, "b": 0.4}, np.array([0.6, 0.4, 0] * 2)
    law = stats.norm(flat @ MEAN, np.sqrt(flat @ COVARIANCE @ flat))
    assert forecast.value_at_risk(0.01, weights) == pytest.approx(law.ppf(0.01), abs=0.03 * law.std())
    assert forecast.value_at_risk(0.01, weights, tail="upper") == pytest.approx(law.isf(0.01), abs=0.03 * law.std())
    with pytest.raises(ValueError, match="pass q=0.01"):
        forecast.value_at_risk(0.99, weights)


def test_quantiles_have_the_rows_of_the_summary_and_a_column_for_each_level(forecast):
    table = forecast.quantiles([0.9, 0.025])
    assert table.index.equals(forecast.summary().index)
    assert list(table) == [0.9, 0.025]
    assert np.abs((table[0.9] - stats.norm.ppf(0.9, MEAN, SD)) / SD).max() < 0.02
    assert forecast.quantiles(0.5)[0.5].tolist() == forecast.summary()["median"].tolist()
    for levels in ([], [5, 95], "0.5"):
        with pytest.raises(ValueError, match="probability"):
            forecast.quantiles(levels)


def test_mistakes_are_named(forecast):
    with pytest.raises(ValueError, match="between 0 and 1"):
        forecast.summary(95)
    with pytest.raises(ValueError, match="Give a threshold"):
        forecast.probability()
    with pytest.raises(ValueError, match="Give a weight"):
        forecast.quantile(0.5, {})
    with pytest.raises(AttributeError, match="immutable"):
        forecast.draws = None


def test_a_mean_that_extreme_paths_decide_is_flagged():
    y = stats.cauchy.rvs(size=300, random_state=1)
    forecast = cb.CoparModel(y, 0, margins="student_t").fit("ml").forecast(3, draws=40_000, random_seed=1)
    with pytest.warns(cb.CoparWarning, match="Use the median"):
        forecast.summary()


def test_any_step_with_weights_is_warned_of_and_the_advice_gives_its_chance(forecast):
    totals = np.kron(np.eye(2), np.ones(3))  # of each step
    law = stats.multivariate_normal(totals @ MEAN, totals @ COVARIANCE @ totals.T, seed=0)
    x, weights = law.mean[0] + 1, dict.fromkeys("abc", 1)
    with pytest.warns(cb.CoparWarning, match="no effect with weights") as caught:
        forecast.probability(above=x, weights=weights, when="any")
    advised = eval(str(caught[0].message).partition(", use ")[2].rstrip("."))
    assert float(advised) == pytest.approx(1 - law.cdf([x, x]), abs=0.005)
