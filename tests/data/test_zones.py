"""Daily and weekly seasons follow the local clock, however the times are written."""

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import as_series
from copar_bayes.data.times import joined, like

PLAIN = {"margins": "normal", "copulas": "gaussian"}
CHANGES = {
    "Europe/Madrid": "2022-03-27",
    "Europe/Lisbon": "2021-10-31",
    "America/Toronto": "2019-11-03",
    "America/St_Johns": "2018-03-11",
    "Australia/Lord_Howe": "2020-04-05",
}


def cycle(times):
    return 20 + 8 * np.sin(2 * np.pi * np.asarray(times.hour + times.minute / 60) / 24)


def load_curve(zone, before=20, after=4, freq="h"):
    change = pd.Timestamp(CHANGES[zone], tz=zone)
    times = pd.date_range(change - pd.Timedelta(days=before), change + pd.Timedelta(days=after), freq=freq, name="time")
    return pd.DataFrame({"load": cycle(times) + np.random.default_rng(2).normal(0, 0.1, len(times))}, times)


def as_text(frame):
    return frame.set_axis(pd.Index([time.isoformat() for time in frame.index], name="time"))


def from_file(frame, folder):
    frame.to_csv(folder / "load.csv")
    return cb.read_series(folder / "load.csv")


def assert_follows_the_clock(forecast, times):
    draws = forecast.draws
    assert list(draws.indexes["time"]) == list(times)
    np.testing.assert_allclose(draws.mean("sample").to_numpy()[:, 0], cycle(times), atol=0.05)


@pytest.mark.parametrize("zone", CHANGES)
def test_changing_offsets_keep_their_instants_and_local_times(zone, tmp_path):
    frame = load_curve(zone)
    objects = frame.set_axis(pd.Index([pd.Timestamp(text).to_pydatetime() for text in as_text(frame).index]))
    for given in (as_text(frame), as_text(frame).reset_index(), objects, from_file(frame, tmp_path)):
        assert [str(time) for time in as_series(given).index] == [str(time) for time in frame.index]


@pytest.mark.parametrize("zone", ["Europe/Madrid", "America/Toronto"])
def test_the_season_follows_the_clock_through_a_file_a_save_and_the_next_change(zone, tmp_path):
    frame = load_curve(zone, after=250)
    fit = cb.CoparModel(from_file(frame.iloc[:550], tmp_path), **PLAIN, seasonality="daily").fit("ml")
    fit.save(tmp_path / "fit.nc")
    for one in (fit, cb.load(tmp_path / "fit.nc")):
        assert_follows_the_clock(one.forecast(48, random_seed=1), frame.index[550:598])
        later = one.forecast(24, history=as_text(frame.iloc[-100:-24]), random_seed=1)
        assert_follows_the_clock(later, frame.index[-24:])


@pytest.mark.parametrize("zone", ["Europe/Madrid", "America/Toronto"])
def test_a_fit_from_before_the_change_follows_the_clock_of_later_rows(zone):
    frame = load_curve(zone, after=6)
    fit = cb.CoparModel(as_text(frame.iloc[:450]), **PLAIN, seasonality="daily").fit("ml")
    for history in (frame.iloc[400:560], frame.iloc[520:560]):
        for given in (history, as_text(history)):
            assert_follows_the_clock(fit.forecast(24, history=given, random_seed=1), frame.index[560:584])
    dates = as_text(frame).index[450:550]
    assert_follows_the_clock(fit.forecast(100, dates=dates, random_seed=1), frame.index[450:550])


@pytest.mark.parametrize("written_in", ["UTC", "Asia/Tokyo", "+02:00"])
@pytest.mark.parametrize("fitted_in", ["Europe/Madrid", "+01:00"])
def test_rows_that_are_only_written_in_another_zone_are_converted(fitted_in, written_in):
    times = load_curve("Europe/Madrid").index[:400].tz_convert(fitted_in)
    built = Regressors.build(times[:300], seasonality="daily")
    for rows in (times[250:], times[350:]):
        assert np.array_equal(*(built.extend(one, None, offset=0) for one in (rows, rows.tz_convert(written_in))))


def test_an_offset_of_zero_may_be_utc_or_a_local_clock():
    times = load_curve("Europe/Lisbon", before=1, after=20).index[50:]
    built = Regressors.build(times.tz_convert("UTC"), seasonality="daily")
    summer = pd.date_range("2022-06-01", periods=24, freq="h", tz="Europe/Lisbon")
    midnights = built.extend(summer.tz_localize(None), None, offset=0)
    with pytest.warns(cb.DataWarning, match="tz_convert"):
        assert np.array_equal(built.extend(summer, None, offset=0), midnights)
    np.testing.assert_allclose(built.extend(summer.tz_convert("UTC"), None, offset=0)[1:], midnights[:-1])


def test_weekdays_follow_the_clock_after_a_winter_of_midnights():
    days = pd.date_range("2022-01-03", periods=140, tz="Europe/Madrid")
    built = Regressors.build(days[:70].tz_convert("+01:00"), seasonality="weekly", trend=True)
    summer = days[105:112].tz_convert("+02:00")
    assert built.offset_of(summer) == 105
    assert np.array_equal(built.extend(summer, None, offset=0)[:, 1:], built.matrix[:7, 1:])


def test_rows_joined_across_a_change_keep_their_local_times():
    times = load_curve("America/Toronto").index
    first = times[:400].tz_convert("-04:00")
    whole = joined(first, like(as_series(as_text(load_curve("America/Toronto")[400:])).index, first, "the rows"))
    assert [str(time) for time in whole] == [str(time) for time in times]
    longer = Regressors.build(first, trend=True, seasonality="daily").longer(whole, None)
    assert np.array_equal(longer.matrix, Regressors.build(times, trend=True, seasonality="daily").matrix)


def test_offsets_of_no_zone_are_warned_of():
    frame = load_curve("Europe/Madrid", 2, 2)
    mixed = pd.concat([as_text(frame.iloc[:30].tz_convert("+03:00")), as_text(frame.iloc[30:].tz_convert("-06:00"))])
    with pytest.warns(cb.DataWarning, match="row 30 .* no time zone.*tz_convert"):
        data = as_series(mixed).to_frame()
    pd.testing.assert_frame_equal(data.tz_convert("Europe/Madrid"), frame, check_index_type=False, check_freq=False)


@pytest.mark.parametrize("freq", ["h", "15min"])
@pytest.mark.parametrize("zone", ["Europe/Lisbon", "America/Toronto"])
def test_a_repeated_hour_names_the_change_and_the_remedy_works(zone, freq, tmp_path):
    frame = load_curve(zone, 2, 2, freq)
    data = frame.tz_localize(None)
    for read in (lambda: as_series(data), lambda: from_file(data, tmp_path)):
        with pytest.raises(ValueError, match="change of the clocks") as refusal:
            read()
        remedy = str(refusal.value).rpartition("zone: ")[2].rstrip(".")
        mended = as_series(eval(remedy, {"data": data, "pandas": pd, "path": tmp_path / "load.csv"}))
        assert [str(time) for time in mended.index] == [str(time) for time in frame.index]


def test_another_repeat_is_not_blamed_on_the_clocks():
    with pytest.raises(ValueError, match="remove or average the repeats"):
        as_series(load_curve("Europe/Madrid").tz_localize(None).iloc[[0, 1, 2, 2, 3]])


def test_a_skipped_hour_names_the_change_and_the_remedy_works():
    frame = load_curve("Europe/Madrid")
    with pytest.warns(cb.DataWarning, match=r'change of the clocks.*tz_localize\("Europe/Berlin"\)'):
        as_series(frame.tz_localize(None))
    assert list(as_series(frame.tz_localize(None).tz_localize("Europe/Berlin")).index) == list(frame.index)


def test_days_that_a_conversion_split_across_midnight_are_warned_of():
    days = pd.date_range("2021-01-04", periods=200, tz="Europe/London").tz_convert("UTC")
    with pytest.warns(cb.DataWarning, match=r'tz_convert\("Europe/London"\)'):
        Regressors.build(days, seasonality="weekly")
    tuesdays = Regressors.build(days.tz_convert("Europe/London"), seasonality="weekly").matrix[:, 0] > 0
    assert np.flatnonzero(tuesdays).tolist() == list(range(1, 200, 7))
