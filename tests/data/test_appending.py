import numpy as np
import pandas as pd
import pytest

from copar_bayes.data.appending import appended
from copar_bayes.data.series import as_series
from copar_bayes.data.times import future_index

TRADING_DAYS = pd.bdate_range("2021-01-04", periods=42).delete([10, 31])
INDEXES = {
    "periods": pd.period_range("2000Q1", periods=40, freq="Q"),
    "month ends": pd.date_range("2000-01-31", periods=40, freq="ME", name="when"),
    "days across a clock change": pd.date_range("2021-02-22", periods=40, tz="Europe/Paris"),
    "hours across a clock change": pd.date_range("2021-10-29 18:00", periods=40, freq="h", tz="Europe/Paris"),
    "trading days": TRADING_DAYS,
    "years": pd.RangeIndex(1980, 2020),
    "row numbers": pd.RangeIndex(40),
    "durations": pd.to_timedelta(np.arange(40), "min"),
}


def table(index):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(len(index), 2)), index, ["a", "b"])


def append(old, new, allow_missing=False):
    return appended(as_series(old), new, allow_missing=allow_missing).to_frame()


@pytest.mark.parametrize("index", [*INDEXES.values(), pd.Index([f"w{i}" for i in range(40)])], ids=[*INDEXES, "text"])
def test_the_parts_give_the_whole_and_its_future(index):
    data = table(index)
    whole = append(data.iloc[:28], data.iloc[28:, ::-1].assign(other=1.0))
    pd.testing.assert_frame_equal(whole, data, check_freq=False)
    assert future_index(whole.index, 3).equals(future_index(as_series(data).index, 3))
    pd.testing.assert_frame_equal(append(data.iloc[:-1], data.iloc[-1]), data, check_freq=False)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_overlaps_and_gaps_are_refused(index):
    data = table(index)
    for new in (data.iloc[27:], data, data.iloc[:5]):
        with pytest.raises(ValueError, match="overlaps"):
            append(data.iloc[:28], new)
    for new in (data.iloc[30:], data.iloc[[28, 29, 34]]):
        with pytest.raises(ValueError, match="leaves a gap"):
            append(data.iloc[:28], new)


@pytest.mark.parametrize("name", ["days across a clock change", "hours across a clock change"])
def test_dates_written_with_changing_offsets_keep_their_clock(name):
    index = INDEXES[name]
    text = table(index).set_axis([time.isoformat() for time in index])
    whole = append(text.iloc[:28], text.iloc[28:])
    assert whole.index.tz_localize(None).tolist() == index.tz_localize(None).tolist()


def test_a_gap_is_accepted_as_empty_rows():
    data = table(INDEXES["periods"])
    new = data.iloc[30:].reindex(data.index[28:])
    assert append(data.iloc[:28], new, allow_missing=True).isna().sum().tolist() == [2, 2]
    with pytest.raises(ValueError, match="NaN at 2007Q1"):
        append(data.iloc[:28], new)


def test_rows_without_labels_follow_undated_rows_only():
    data = table(INDEXES["years"])
    pd.testing.assert_frame_equal(append(data.iloc[:28], data.to_numpy()[28:]), data)
    with pytest.raises(ValueError, match="copy of those from row 2007"):
        append(data.iloc[:28], data.to_numpy()[27:])
    repeat = data.iloc[[27]].set_axis([2008])
    assert len(append(data.iloc[:28], repeat)) == 29
    dated = table(INDEXES["periods"])
    with pytest.raises(ValueError, match="index like that of fit.data"):
        append(dated.iloc[:28], dated.to_numpy()[28:])


def test_a_sticky_series_may_repeat_its_last_value():
    prices = np.repeat(np.arange(10.0), 3)
    assert len(append(prices[:-1], prices[-1:])) == 30


def test_more_rows_than_a_forecast_may_have():
    data = table(pd.date_range("2000-01-01", periods=20_031, freq="h"))
    pd.testing.assert_frame_equal(append(data.iloc[:30], data.iloc[30:]), data)


def test_other_columns_and_spacings_are_named():
    data = table(INDEXES["month ends"])
    with pytest.raises(ValueError, match=r"needs the columns \['a', 'b'\]"):
        append(data.iloc[:28], data.iloc[28:, :1])
    with pytest.raises(ValueError, match="2002-05-30 where the spacing of the fitted rows gives 2002-05-31"):
        append(data.iloc[:28], data.iloc[28:].shift(-1, freq="D"))
