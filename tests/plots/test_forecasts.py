import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib import pyplot as plt
from scipy import stats

from copar_bayes.data.series import SeriesData
from copar_bayes.data.times import future_index
from copar_bayes.plots.forecasts import Layout, fan_chart

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2020-01-01", periods=30)


def fan(index=DAYS, horizon=3, gaps=(), pins=None, dates=None, **options):
    """Series 7 is forecast as N(10, 1), and "a" as N(0, 1)."""
    past = np.arange(60.0).reshape(30, 2)
    past[list(gaps), 0] = np.nan
    values = stats.norm.ppf(np.arange(1, 4000) / 4000)[:, None, None] + np.tile([0, 10], (horizon, 1))
    pins = np.full((horizon, 2), np.nan) if pins is None else pins
    options = {"series": None, "past": 10, "probs": (0.5, 0.95), "ax": None} | options
    history = SeriesData(past, ("a", 7), index)
    axes = fan_chart(values, future_index(index, horizon, dates), history, Layout(**options), pins=pins)
    axes[0].figure.canvas.draw()
    return axes


def test_bands_are_the_central_intervals_of_the_chosen_series():
    (axes,) = fan(series=7)
    assert axes.get_title() == "7"
    for band, prob in zip(axes.collections, (0.95, 0.5), strict=True):
        x, y = band.get_paths()[0].vertices.T
        last = y[x == dates.date2num(pd.Timestamp("2020-02-02"))]
        assert (last.min(), last.max()) == pytest.approx(stats.norm(10).interval(prob), abs=0.01)
    assert list(axes.lines[0].get_ydata()) == list(range(41, 60, 2))


@pytest.mark.parametrize(
    ("index", "future", "last", "label"),
    [
        (pd.period_range("2000Q1", periods=30, freq="Q"), None, dates.date2num(pd.Timestamp("2008-01-01")), ""),
        (DAYS.tz_localize("Asia/Tokyo"), None, dates.date2num(pd.Timestamp("2020-02-02", tz="Asia/Tokyo")), ""),
        (pd.RangeIndex(1990, 2020, name="year"), None, 2022, "year"),
        (pd.date_range("2020-01-01", periods=31).delete(4), None, 3, "steps after 2020-01-31"),
        (pd.Index([f"w{i}" for i in range(30)]), None, 3, "steps after row w29"),
        (pd.RangeIndex(30), DAYS[:3], 3, "steps after row 29"),
    ],
)
def test_the_forecast_follows_the_history_on_any_index(index, future, last, label):
    axes = fan(index, dates=future)[-1]
    history, median = axes.lines[0].get_xydata(), axes.lines[-1].get_xydata()
    assert list(history[-1]) == list(median[0])
    assert (median[-1, 0], axes.get_xlabel()) == (last, label)


@pytest.mark.parametrize("freq", ["Y", "Q-NOV", "M", "2M", "W-WED", "D", "15min"])
def test_periods_that_are_plotted_afterwards_line_up(freq):
    periods = pd.period_range("1990-01-01", periods=33, freq=freq)
    held_out = pd.Series([1.0, 2.0, 3.0], periods[30:])
    for axes in fan(periods[:30], ax=plt.subplots(2)[1] if freq == "2M" else None):
        expected = axes.lines[-1].get_xydata()[1:, 0].tolist()
        for times in (held_out.index, held_out.index.to_timestamp(), list(held_out.index)):
            assert axes.plot(times, held_out)[0].get_xydata()[:, 0].tolist() == expected
        assert axes.plot(held_out)[0].get_xydata()[:, 0].tolist() == expected
        assert axes.scatter(held_out.index, held_out).get_offsets()[:, 0].tolist() == expected
        assert axes.axvline(held_out.index[0]).get_xydata()[0, 0] == expected[0]
        assert held_out.plot(ax=axes).lines[-1].get_xydata()[:, 0].tolist() == expected
    axes.figure.canvas.draw()


def test_zoned_times_are_labelled_by_the_local_clock():
    axes = fan(pd.date_range("2020-01-01 03:00", periods=30, freq="min", tz="Asia/Tokyo"))[-1]
    assert all(label.get_text().startswith("03:") for label in axes.get_xticklabels())


@pytest.mark.parametrize("past", [0, 10])
def test_one_step_gets_a_bar_and_a_dot(past):
    axes = fan(horizon=1, past=past)[0]
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx([-1.96, 1.96], abs=0.01)
    assert axes.lines[-1].get_marker() == "o"


def test_pins_and_lone_values_are_marked():
    first, second = fan(gaps=(25, 27, 29), pins=np.array([[np.nan, np.nan], [np.nan, 4.0], [np.nan, np.nan]]))
    assert list(first.lines[1].get_ydata()) == [52, 56]
    assert np.isfinite(first.lines[-1].get_ydata()).all()
    assert second.lines[-1].get_xydata().tolist() == [[dates.date2num(pd.Timestamp("2020-02-01")), 4.0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"series": "b"}, "Unknown column"), ({"probs": 95}, "probability"), ({"past": -1}, "at least 0")]
    + [({"series": []}, "series is empty")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fan(**options)
