import numpy as np
import pandas as pd
import pytest

from copar_bayes.data.times import first_row, future_index, time_coordinate

TRADING = pd.bdate_range("2021-01-04", periods=40).delete([10, 25])
REGULAR = [
    *(pd.date_range("2020-01-01", periods=30, freq=freq, name="t") for freq in ("15min", "B", "W-WED", "ME", "QS")),
    pd.date_range("2020-01-15", periods=30, freq=pd.DateOffset(months=1)),
    pd.date_range("2021-03-02", periods=30, freq="D", tz="Europe/Berlin"),
    pd.date_range("2021-10-30", periods=30, freq="h", tz="Europe/Berlin"),
    pd.date_range("2021-10-30", periods=30, freq="D", tz="+05:30", unit="s"),
    pd.period_range("2000Q1", periods=30, freq="Q-MAR"),
    pd.period_range("2000-01", periods=30, freq="2M"),
    pd.RangeIndex(30),
    pd.Index(np.arange(1900, 2050, 5), name="year"),
]
OTHER = [
    TRADING,
    pd.Index(["a", "é", "c"]),
    pd.Index([0.5, 0.75, 2.0]),
    pd.Index([1, 2, 7], name=3),
    pd.timedelta_range("1h", periods=4, freq="h"),
]


@pytest.mark.parametrize("index", REGULAR)
def test_regular_indexes_are_continued(index):
    assert list(future_index(index[:24], 6)) == list(index[24:])
    assert list(future_index(pd.Index(list(index[:24])), 6)) == list(index[24:])


def test_a_midnight_skipped_by_the_clocks_and_a_far_horizon():
    days = pd.date_range("2018-10-25", periods=9, tz="America/Sao_Paulo")
    assert list(future_index(days, 3).day) == [3, 4, 5]
    assert future_index(pd.date_range("2000", periods=5, freq="YS", unit="ns"), 500)[-1].year == 2504
    with pytest.raises(ValueError, match="shorter horizon"):
        future_index(pd.date_range("2000", periods=5, freq="YS"), 9000)


@pytest.mark.parametrize("index", OTHER)
def test_other_indexes_give_steps(index):
    assert list(future_index(index, 3)) == [1, 2, 3]


def test_given_dates_take_the_kind_of_the_index():
    dates = ["2021-06-01", "2021-07-01"]
    assert list(future_index(TRADING.tz_localize("Asia/Tokyo"), 2, dates)) == list(
        pd.DatetimeIndex(dates, tz="Asia/Tokyo")
    )
    assert list(future_index(pd.period_range("2021-01", periods=3, freq="M"), 2, dates).astype(str)) == [
        "2021-06",
        "2021-07",
    ]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["2021-06-01"], "horizon is 2"),
        (["2021-06-02", "2021-06-01"], "increase"),
        (["2021-06-01", "2021-06-01"], "increase"),
        (["2021-02-26", "2021-06-01"], "after the last row, 2021-02-26"),
        ([1, 2], "must hold dates"),
        (["2021-06-01", None], "step 2"),
    ],
)
def test_bad_dates(dates, message):
    with pytest.raises(ValueError, match=message):
        future_index(TRADING, 2, dates)


def test_coordinates_are_plain():
    assert time_coordinate(pd.period_range("2000Q2", periods=1, freq="Q"))[0] == np.datetime64("2000-04-01")
    assert time_coordinate(pd.DatetimeIndex(["2021-07-01"], tz="Europe/Berlin"))[0] == np.datetime64("2021-06-30T22")
    assert time_coordinate(pd.Index(["a", 2.5])).tolist() == ["a", "2.5"]


@pytest.mark.parametrize("freq", ["D", "B", "W-MON", "MS", "ME", "QS", "YS"])
@pytest.mark.parametrize(
    ("source", "target"),
    [("UTC", "Europe/Berlin"), ("UTC", "America/New_York"), ("Europe/London", "UTC"), ("Europe/Berlin", "Asia/Tokyo")],
)
def test_converted_dates_go_on_as_they_would_have_in_their_first_zone(freq, source, target):
    dates = pd.date_range("2015-02-15", periods=22 if freq == "YS" else 300 if freq in "DB" else 60, freq=freq)
    dates = dates.tz_localize(source).tz_convert(target)
    rows = len(dates) * 2 // 3
    assert list(future_index(dates[:rows], len(dates) - rows)) == list(dates[rows:])


def test_steps_of_some_hours_on_the_local_clock():
    times = pd.date_range("2021-03-20", "2021-11-05", freq="6h").tz_localize("Europe/Oslo")
    assert list(future_index(times[:60], len(times) - 60)) == list(times[60:])


def test_days_go_on_after_a_skipped_midnight():
    days = pd.date_range("2018-10-25", periods=20)
    zoned = days.tz_localize("America/Sao_Paulo", nonexistent="shift_forward")
    for rows in (11, 15):
        assert list(future_index(zoned[:rows], 20 - rows)) == list(zoned[rows:])


def test_other_opening_hours_are_not_taken_for_nine_to_five():
    hours = pd.date_range("2021-03-01 10:00", periods=80, freq=pd.offsets.BusinessHour(start="10:00", end="18:00"))
    assert list(future_index(hours[:60], 20)) == list(hours[60:])
    assert future_index(pd.DatetimeIndex(list(hours[:60])), 20).name == "step"


@pytest.mark.parametrize("start", ["1520", "1520-01-01", pd.Period("1520", "Y"), np.datetime64("1520-01-01")])
def test_a_start_before_the_range_of_nanoseconds(start):
    assert first_row(start, pd.period_range("1500", periods=40, freq="Y")) == 20
