import datetime as dt
import json
import zoneinfo
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from dateutil import relativedelta, tz
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

import copar_bayes as cb
from copar_bayes.data.ordering import in_time_order
from copar_bayes.data.times import future_index
from copar_bayes.io.fits import index_records, migrations

HOLIDAYS = [str(day) for day in np.datetime64("2015-01-01") + np.arange(0, 6000, 17)]
CALENDAR = np.busdaycalendar("1111001", HOLIDAYS)
# Every class of offset that this pandas has, with its default arguments.
CLASSES = sorted(
    {getattr(offsets, name) for name in offsets.__all__} - {offsets.BaseOffset, offsets.Tick, offsets.Nano}, key=str
)
OFFSETS = [
    *(kind() for kind in CLASSES),
    *(kind(2) for kind in CLASSES if kind is not offsets.DateOffset),
    offsets.CustomBusinessDay(calendar=CALENDAR),
    offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()),
    offsets.CustomBusinessDay(weekmask=[1, 0, 1, 0, 1, 1, 0], holidays=HOLIDAYS),
    offsets.CustomBusinessMonthBegin(holidays=HOLIDAYS),
    offsets.CustomBusinessMonthEnd(calendar=CALENDAR),
    offsets.BusinessHour(start="08:00", end="12:00"),
    offsets.BusinessHour(start=["08:30", "14:00"], end=["12:30", "17:00"]),
    offsets.CustomBusinessHour(calendar=CALENDAR, start="10:00"),
    offsets.SemiMonthEnd(day_of_month=20),
    offsets.Week(weekday=3),
    offsets.WeekOfMonth(week=2, weekday=4),
    offsets.QuarterEnd(startingMonth=2, normalize=True),
    offsets.FY5253(weekday=5, startingMonth=8, variation="last"),
    offsets.DateOffset(months=np.int64(2)),
    offsets.DateOffset(months=1, days=2),
    offsets.DateOffset(months=1, day=1, weekday=relativedelta.FR(3)),
]
ZONES = [
    "UTC",
    "Europe/Dublin",
    "America/New_York",
    "America/Sao_Paulo",
    "Australia/Lord_Howe",
    "Asia/Kolkata",
    zoneinfo.ZoneInfo("Europe/Paris"),
    dt.timezone(dt.timedelta(hours=-3.5)),
    tz.tzoffset("own", 7200),
    tz.tzutc(),
]


def through_a_file(index):
    array, about = index_records.encode(index)
    assert array.dtype.kind in "ifU"
    return index_records.decode(array, json.loads(json.dumps(about)))


def texts(dates):
    return [str(date) for date in dates]


@pytest.mark.parametrize("number", range(len(OFFSETS)), ids=lambda number: OFFSETS[number].__class__.__name__)
def test_any_offset_in_any_zone_forecasts_the_same_dates_after_a_file(number):
    rng = np.random.default_rng(number)
    start = pd.Timestamp("2015-01-01") + pd.Timedelta(days=int(rng.integers(700)))
    plain = pd.date_range(start, periods=36, freq=OFFSETS[number])
    assert texts(future_index(through_a_file(plain[:24]), 9)) == texts(plain[24:33])
    for place in rng.permutation(len(ZONES))[:3]:
        converted = pd.date_range(start, periods=24, freq=OFFSETS[number], tz="UTC").tz_convert(ZONES[place])
        local = pd.date_range(start + pd.Timedelta(hours=10), periods=24, freq=OFFSETS[number], tz=ZONES[place])
        for given in (converted, local):
            index = in_time_order(given)[0]
            back = through_a_file(index)
            assert texts(back) == texts(given)
            assert texts(future_index(back, 12)) == texts(future_index(index, 12))
        assert future_index(back, 1).name != "step"


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2021-01-04", periods=40, name="day").delete([10, 25]),
        pd.date_range("2021-10-30", periods=30, freq="D", tz="+05:30", unit="s"),
        pd.date_range("2021-10-30", periods=30, freq="h", tz="Europe/Berlin"),
        pd.period_range("2000Q1", periods=30, freq="Q-MAR"),
        pd.period_range("2000-01", periods=30, freq="2M"),
        pd.timedelta_range("1h", periods=4, freq="h"),
        pd.RangeIndex(30),
        pd.Index([1, 2, 7], name=3),
        pd.Index([0.5, 0.75, 2.0]),
        pd.Index(["a", "é", "c"]),
    ],
)
def test_each_kind_of_index_comes_back(index):
    back = through_a_file(index)
    pd.testing.assert_index_equal(back, index, exact=True)
    assert getattr(back, "freq", None) == getattr(index, "freq", None)


def test_a_zone_without_a_name_is_known_by_its_offsets():
    with (resources.files(pytest.importorskip("tzdata")) / "zoneinfo/Europe/Rome").open("rb") as file:
        zone = zoneinfo.ZoneInfo.from_file(file)
    index = pd.date_range("2021-01-01", periods=30, tz="UTC").tz_convert(zone)
    assert texts(future_index(through_a_file(index), 400)) == texts(future_index(index, 400))


def test_an_offset_of_the_users_own_is_warned_of():
    class Decads(offsets.CustomBusinessDay):
        pass

    index = pd.date_range("2016-01-04", periods=30, freq=Decads(holidays=HOLIDAYS))
    back = through_a_file(index)
    with pytest.warns(cb.CoparWarning, match="Pass dates="):
        index_records.warn_if_changed(index, back)
    wanted = future_index(index, 3)
    assert list(future_index(back, 3, dates=wanted)) == list(wanted)


@pytest.mark.parametrize(
    ("offset", "zone", "stored"),
    [
        ("MS", "America/New_York", "MS"),
        ("MS", "Europe/Berlin", "MS"),
        (offsets.DateOffset(months=2), None, {"n": 1, "months": 2}),
        (offsets.CDay(holidays=HOLIDAYS), None, {"n": 1, "weekmask": "Mon Tue Wed Thu Fri", "holidays": HOLIDAYS}),
        (offsets.CDay(calendar=CALENDAR), None, {"n": 1, "weekmask": "Mon Tue Wed Thu Fri", "holidays": HOLIDAYS}),
        (offsets.CustomBusinessMonthEnd(weekmask="1111001"), None, None),
        (offsets.CustomBusinessMonthEnd(calendar=np.busdaycalendar("1111001")), None, "CBME"),
        (offsets.CustomBusinessMonthBegin(2), None, "2CBMS"),
        (offsets.Easter(), None, None),
        (offsets.BusinessHour(start="08:00", end="12:00"), None, None),
        (offsets.BusinessHour(start=["08:30", "14:00"], end=["12:30", "17:00"]), None, None),
    ],
)
def test_what_version_1_stored_of_a_frequency_still_dates_a_forecast(offset, zone, stored):
    dates = pd.date_range("2016-01-04", periods=70, freq=offset, tz=zone and "UTC")
    dates = dates.tz_convert(zone) if zone else dates
    about = {"name": None, "unit": dates.unit, "freq": stored, "kind": "datetime", "tz": zone}
    saved = {"index": about, "rows": 50, "columns": [], "specification": {}}
    saved = migrations.migrated(saved, lambda *_: dates.asi8[:50], 1)
    assert texts(future_index(index_records.decode(dates.asi8[:50], saved["index"]), 20)) == texts(dates[50:])
