"""Labels on what a forecast is given, and on its history."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import copar_bayes as cb
from copar_bayes.data.alignment import warn_of_other_spacing
from tests.fits import gaussian_data, gaussian_fit

DATA = gaussian_data(40)  # to April 2004
FEW = {"draws": 200, "random_seed": 1}
JULY = {
    "timestamp": pd.Series([2.0], pd.to_datetime(["2004-07-01"])),
    "text": pd.Series([2.0], ["2004-07-01"]),
    "month": pd.Series([2.0], ["2004-07"]),
    "period": pd.Series([2.0], pd.PeriodIndex(["2004-07"], freq="M")),
    "newest first": pd.Series([2.0, np.nan], pd.to_datetime(["2004-07-01", "2004-06-01"])),
    "dict": {"2004-07-01": 2.0},
    "xarray": xr.DataArray([2.0], {"time": pd.to_datetime(["2004-07-01"])}),
}
THIRD = {"a": [np.nan, np.nan, 2.0]}


def pinned(fit, given, **options):
    return (fit.forecast(4, given=given, **FEW, **options).draws.sel(series="a") == 2).all("sample").values.tolist()


@pytest.mark.parametrize("data", [DATA, DATA.to_period()], ids=["timestamps", "periods"])
@pytest.mark.parametrize("cells", JULY.values(), ids=JULY)
def test_dates_are_matched(data, cells):
    fit = gaussian_fit(data)
    forecast = fit.forecast(4, **FEW)
    for table in [{"a": cells}, *([cells.rename("a"), cells.to_frame("a")] if isinstance(cells, pd.Series) else [])]:
        assert pinned(fit, table) == [False, False, True, False]
        assert forecast.probability(above=table) == forecast.probability(above=THIRD)
        assert forecast.probability(below=table) == forecast.probability(below=THIRD)
        assert forecast.quantile(0.3, table) == forecast.quantile(0.3, THIRD)


def test_years_and_steps_are_matched():
    assert pinned(gaussian_fit(DATA.set_axis(range(1960, 2000))), {"a": {2002: 2.0}}) == [False, False, True, False]
    irregular = gaussian_fit(DATA.set_axis(pd.bdate_range("2020-01-01", periods=42).delete([7, 19])))
    assert pinned(irregular, {"a": {2: 2.0}}) == [False, True, False, False]
    with pytest.warns(cb.DataWarning, match="read by position.*dates="):
        assert pinned(irregular, {"a": {"2020-03-04": 2.0}}) == [True, False, False, False]
    dates = pd.bdate_range("2020-03-02", periods=4)
    assert pinned(irregular, {"a": {"2020-03-04": 2.0}}, dates=dates) == [False, False, True, False]


@pytest.mark.parametrize("label", ["2004-07-15", "1999-01-01", pd.Period("2004Q3"), 17, "later"])
def test_other_labels_are_read_by_position_with_one_warning(label):
    with pytest.warns(cb.DataWarning, match="given is read by position") as caught:
        assert pinned(gaussian_fit(DATA), pd.DataFrame({"a": 2.0, "b": -2.0}, [label])) == [True, False, False, False]
    assert len(caught) == 1


def test_rows_outside_the_forecast_are_left_out_with_a_warning():
    given = {"a": {"2004-04-01": 0.0, "2004-06-01": 2.0}}
    with pytest.warns(cb.DataWarning, match="left out: the first is 2004-04-01"):
        assert pinned(gaussian_fit(DATA), given) == [False, True, False, False]


def test_a_stack_matches_dates():
    mixture = cb.Stack({"one": gaussian_fit(DATA), "two": gaussian_fit(DATA)}, pd.Series([0.5, 0.5]))
    assert pinned(mixture, {"a": JULY["text"]}) == [False, False, True, False]


def test_what_happened_and_covariates_warn_when_their_labels_are_passed_over():
    with pytest.warns(cb.DataWarning, match="actual is read by position"):
        gaussian_fit(DATA).forecast(4, **FEW).plot(actual=DATA[:2].set_axis([7, 9]))
    years = DATA.set_axis(range(1960, 2000))
    with pytest.warns(cb.DataWarning, match="exog is read by position"):
        cb.CoparModel(years[["a"]], exog=years[["b"]].set_axis(range(1961, 2001)))


@pytest.mark.parametrize(
    "data", [DATA, DATA.to_period(), DATA.set_axis(range(1960, 2000)), DATA.reset_index(drop=True)]
)
def test_a_history_with_a_hole_warns(data):
    fit, holed = gaussian_fit(data), data.drop(data.index[30])
    with pytest.warns(cb.DataWarning, match="not spaced as the fitted rows|Rows are absent"):
        fit.forecast(1, history=holed, **FEW)
    with pytest.warns(cb.DataWarning, match="not spaced as the fitted rows|Rows are absent"):
        fit.impulse_response("a", 1, history=holed, paths=64)


@pytest.mark.parametrize(("fitted", "given"), [("QS", "YS"), ("QS", "MS"), ("B", "D"), ("D", "B"), ("h", "30min")])
def test_a_history_of_another_frequency_warns(fitted, given):
    with pytest.warns(cb.DataWarning, match="not spaced as the fitted rows"):
        warn_of_other_spacing(*(pd.date_range("2001-01-01", periods=30, freq=freq) for freq in (given, fitted)))


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2021-01-04", periods=103).delete([9, 70, 90]),
        pd.date_range("2021-01-10", periods=100, freq="D", tz="Europe/Paris"),
        pd.date_range("2021-03-25", periods=100, freq="h", tz="Europe/Paris"),
        pd.date_range("2001-01-01", periods=100, freq="BME"),
    ],
)
def test_holidays_and_changes_of_the_clocks_are_no_holes(index, recwarn):
    warn_of_other_spacing(index, index[:50])
    assert not recwarn.list


@pytest.mark.parametrize("data", [DATA, DATA.to_period()], ids=["timestamps", "periods"])
@pytest.mark.parametrize("dates", [["2005-01-01", "2005-02-01"], ["2004-05-01", "2004-08-01"]])
def test_dates_that_do_not_follow_on_are_warned_of(data, dates):
    fit = gaussian_fit(data)
    fit.forecast(2, dates=["2004-05-01", "2004-06-01"], **FEW)
    with pytest.warns(cb.DataWarning, match="dates is not spaced as the fitted rows are"):
        fit.forecast(2, dates=dates, **FEW)


def test_the_dates_of_covariates_are_checked_when_the_steps_have_none():
    days = pd.bdate_range("2021-01-04", periods=70).delete([10, 30])
    exog = pd.DataFrame({"x": np.cos(np.arange(68))}, days)
    fit = cb.CoparModel(DATA.set_axis(days[:40]), margins="normal", copulas="gaussian", exog=exog).fit("map")
    fit.forecast(3, exog=exog[40:43], **FEW)
    later = fit.extend(DATA[:3].set_axis(days[40:43]), exog=exog)
    for one, rows in (fit, exog[37:40]), (fit, exog[60:63]), (later, exog[40:43]):
        with pytest.warns(cb.DataWarning, match="exog is not spaced as the fitted rows are"):
            one.forecast(3, exog=rows, **FEW)


def test_dated_covariates_beside_numbered_years_are_warned_of():
    exog = pd.DataFrame({"x": np.cos(np.arange(40))}, pd.date_range("1920", periods=40, freq="YS"))
    with pytest.warns(cb.DataWarning, match="exog is read by position"):
        cb.CoparModel(DATA.set_axis(range(1900, 1940)), exog=exog)
