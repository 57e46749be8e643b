import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import copar_bayes as cb
from copar_bayes.data.series import as_series
from copar_bayes.data.times import future_index
from copar_bayes.forecasting.actuals import actual_by_step
from copar_bayes.forecasting.paths import Simulated
from tests.fits import gaussian_data, gaussian_fit

INDEXES = {
    "periods": pd.period_range("2000-01", periods=26, freq="M"),
    "zoned": pd.date_range("2021-03-27 05:00", periods=26, freq="h", tz="Europe/Paris"),
    "irregular": pd.bdate_range("2021-01-04", periods=27).delete(7),
    "years": pd.RangeIndex(1990, 2016),
    "row numbers": pd.RangeIndex(26),
    "text": pd.Index([f"w{i}" for i in range(26)]),
}
VALUES = np.arange(52.0).reshape(26, 2)


def happened(index, actual):
    """For a forecast of rows 20 to 23."""
    history = as_series(pd.DataFrame(VALUES[:20], index[:20], ["a", "b"]))
    paths = Simulated(np.zeros((1, 4, 2)), future_index(history.index, 4), history, np.full((4, 2), np.nan), 1.0)
    return actual_by_step(paths, actual)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_what_happened_is_found_by_label_or_else_by_position(index):
    data = pd.DataFrame(VALUES, index, ["a", "b"])
    for actual in (data, data.iloc[20:24, ::-1], data.iloc[20:], VALUES[20:24]):
        np.testing.assert_array_equal(happened(index, actual), VALUES[20:24])
    for actual in (data["b"].iloc[20:22], {"b": [41.0, 43.0]}):
        np.testing.assert_array_equal(happened(index, actual).T, [[np.nan] * 4, [41, 43, np.nan, np.nan]])


def test_periods_and_timestamps_match_each_other():
    periods = INDEXES["periods"]
    ends = periods.to_timestamp(how="end").normalize()
    for fitted, given in ((periods, ends), (ends, periods)):
        np.testing.assert_array_equal(happened(fitted, pd.DataFrame(VALUES, given, ["a", "b"])), VALUES[20:24])


def test_rows_that_cannot_be_placed_are_refused():
    index = INDEXES["periods"]
    data = pd.DataFrame(VALUES, index, ["a", "b"])
    for actual, message in (
        (data[:20], "no row of the forecast"),
        (VALUES, "26 rows for 4 steps"),
        (data.add_prefix("_"), "needs some of the columns"),
        (data.set_axis(pd.date_range("2001-09-01", periods=26)), "frequency"),
    ):
        with pytest.raises(ValueError, match=message):
            happened(index, actual)


def test_the_fan_chart_draws_them_at_the_forecasts_times():
    data = gaussian_data(40)
    axes = gaussian_fit(data[:36]).forecast(4, random_seed=1).plot(actual=data)[2]
    median, actual = (line.get_xydata() for line in axes.lines[-2:])
    assert actual.tolist() == np.column_stack([median[1:, 0], data["c"][36:]]).tolist()
    plt.close("all")


def forecast(values, **options):
    return cb.CoparModel(pd.DataFrame({"deaths": values}), 0, **options).fit("map").forecast(6, random_seed=1)


POSITIVE = np.random.default_rng(1).gamma(1.5, size=200)


@pytest.mark.parametrize(("sign", "message"), [(1, "below zero.*Use transform"), (-1, "above zero.*its negative")])
def test_a_forecast_that_crosses_zero_names_the_series(sign, message):
    with pytest.warns(cb.DataWarning, match=f"'deaths' goes {message}"):
        forecast(sign * POSITIVE, margins="normal")


@pytest.mark.parametrize("remedy", [{"margins": "lognormal"}, {"margins": "gamma"}, {"transform": "log"}])
def test_the_remedies_keep_it_positive(remedy):
    assert forecast(POSITIVE, **remedy).draws.min() > 0


@pytest.mark.parametrize("zeros", [1, 4])
def test_with_exact_zeros_a_floor_is_the_remedy(zeros):
    values = np.r_[POSITIVE, np.zeros(zeros)]
    with pytest.warns(cb.DataWarning, match=r"bounds={'deaths': \(0, None\)}"):
        forecast(values, margins="normal")
    assert forecast(values, margins="normal", bounds={"deaths": (0, None)}).draws.min() == 0


def test_a_wandering_series_is_told_to_take_log_differences():
    values = np.exp(0.2 * np.random.default_rng(3).normal(size=200).cumsum())
    values = values if values[-1] < values[0] else values[::-1]
    with pytest.warns(cb.DataWarning, match="Use transform={'deaths': .log_diff.}. If it can rest"):
        forecast(values, margins="normal", transform="diff")
    assert forecast(values, margins="normal", transform={"deaths": "log_diff"}).draws.min() > 0


def test_a_rare_crossing_or_one_that_the_data_make_is_not_flagged():
    assert forecast(np.random.default_rng(2).normal(3, size=100), margins="normal").draws.min() < 0
    assert forecast(np.r_[POSITIVE, -0.1], margins="normal").draws.min() < 0
    fit = cb.CoparModel(POSITIVE, 0, margins="normal").fit("map")
    assert fit.forecast(6, given={0: [-1.0]}, random_seed=1).draws[:, 1:].min() < 0
