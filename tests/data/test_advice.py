"""Following the remedy in each message about times, labels and regressors gives the right result."""

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import as_series
from copar_bayes.data.times import first_row, future_index

DAYS = pd.date_range("2022-02-01", periods=12)
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), DAYS, ["a", "b"])
PARTS = pd.MultiIndex.from_arrays([DAYS.year, DAYS.month, DAYS.day], names=["year", "month", "day"])
LONG = DATA.melt(ignore_index=False, var_name="id")


@pytest.mark.parametrize(
    ("data", "advice", "follow"),
    [
        (
            DATA.set_axis(DAYS.strftime("%d/%m/%Y")),
            "to_datetime",
            lambda d: d.set_axis(pd.to_datetime(d.index, format="%d/%m/%Y")),
        ),
        (DATA.set_axis(PARTS), "to_datetime", lambda d: d.set_axis(pd.to_datetime(d.index.to_frame()))),
        (DATA.iloc[[0, *range(12)]], "average the repeats", lambda d: d.groupby(level=0).mean()),
        (LONG[["value"]], "add an id column", lambda d: d.assign(id=LONG["id"])),
        (DATA.set_axis([*DAYS[:11], None]), "Fill it in", lambda d: d.set_axis(d.index.fillna(DAYS[11]))),
        (DATA.astype({"a": str}), "to_numeric", lambda d: d.assign(a=pd.to_numeric(d["a"]))),
        (DATA.set_axis(["a", "a"], axis=1), "its own", lambda d: d.set_axis(["a", "b"], axis=1)),
        (DATA.reindex(DAYS.shift(-1).union(DAYS)), "trim the data", lambda d: d.dropna()),
    ],
)
@pytest.mark.filterwarnings("ignore::copar_bayes.errors.DataWarning")
def test_refused_data(data, advice, follow):
    with pytest.raises(ValueError, match=advice):
        as_series(data)
    mended = as_series(follow(data))
    assert list(mended.index) == list(DAYS)
    np.testing.assert_allclose(mended.values, DATA)


def test_absent_rows_become_empty_cells():
    with pytest.warns(cb.DataWarning, match="asfreq"):
        as_series(DATA.drop(DAYS[4]))
    mended = as_series(DATA.drop(DAYS[4]).asfreq("D"), allow_missing=True)
    assert mended.index.equals(DAYS) and np.isnan(mended.values).any(axis=1).nonzero()[0].tolist() == [4]


def test_repeated_row_numbers_are_reset():
    data = DATA.set_axis([*range(6)] * 2)
    with pytest.warns(cb.DataWarning, match="reset_index"):
        as_series(data)
    assert np.array_equal(as_series(data.reset_index(drop=True)).values, DATA)


@pytest.mark.parametrize("index", [DAYS, pd.period_range("1600", periods=12, freq="Y"), DAYS.to_period("D")])
def test_the_example_of_a_start_is_accepted(index):
    with pytest.raises(ValueError, match="such as") as refusal:
        first_row("soon", index)
    assert first_row(str(refusal.value).split("'")[1], index) == 11


def test_a_time_in_a_change_of_the_clocks_is_given_its_offset():
    index = pd.date_range("2022-10-29", periods=9, freq="h", tz="Europe/Rome")
    with pytest.raises(ValueError, match="Give it a time zone"):
        future_index(index, 1, ["2022-10-30 02:00"])
    assert future_index(index, 1, ["2022-10-30 02:00+01:00"])[0] == pd.Timestamp("2022-10-30 01:00Z")


def test_irregular_dates_are_given_for_a_season_and_for_covariates():
    days = pd.bdate_range("2022-01-03", periods=60).delete(7)
    exog = pd.DataFrame({"x": np.sqrt(np.arange(59))}, days)
    for options in ({"seasonality": "weekly"}, {"exog": exog}):
        built = Regressors.build(days[:50], **options)
        with pytest.raises(ValueError, match="dates="):
            built.extend(future_index(days[:50], 5), options.get("exog"), offset=50)
        future = built.extend(future_index(days[:50], 5, days[50:55]), options.get("exog"), offset=50)
        whole = Regressors.build(days, **options).matrix
        np.testing.assert_allclose(future - built.matrix[0], whole[50:55] - whole[0])


def test_covariates_are_resampled_renamed_or_dropped():
    months = pd.period_range("2020-01", periods=30, freq="M")
    daily = pd.Series(np.sin(np.arange(950)), pd.date_range("2020-01-01", periods=950), name="trend")
    with pytest.raises(ValueError, match="Resample"):
        Regressors.build(months, exog=daily, trend=True)
    monthly = daily.resample("MS").mean()
    with pytest.raises(ValueError, match="Rename"):
        Regressors.build(months, exog=monthly, trend=True)
    exog = pd.DataFrame({"x": monthly, "twice": 2 * monthly})
    with pytest.raises(ValueError, match="Drop one"):
        Regressors.build(months, exog=exog, trend=True)
    built = Regressors.build(months, exog=exog[["x"]], trend=True)
    np.testing.assert_allclose(built.matrix[:, 0], monthly[:30] - monthly[:30].mean())


def test_a_season_without_dates_is_given_in_rows():
    with pytest.raises(ValueError, match="seasonality=12"):
        Regressors.build(pd.RangeIndex(40), seasonality="annual")
    dated = Regressors.build(pd.period_range("2020-01", periods=40, freq="M"), seasonality="annual")
    assert np.array_equal(Regressors.build(pd.RangeIndex(40), seasonality=12).matrix, dated.matrix)


def test_a_history_of_trading_days_is_placed_by_a_shared_row():
    days = pd.bdate_range("2022-01-03", periods=60).delete(7)
    built = Regressors.build(days[:40], trend=True)
    with pytest.raises(ValueError, match="include at least one of their rows"):
        built.offset_of(days[45:])
    assert built.offset_of(days[39:]) == 39


def test_an_ambiguous_date_in_a_file_is_settled_by_dayfirst(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", date_format="%d/%m/%Y")
    with pytest.raises(ValueError, match="dayfirst=True"):
        cb.read_series(tmp_path / "data.csv")
    assert list(cb.read_series(tmp_path / "data.csv", dayfirst=True).index) == list(DAYS)
