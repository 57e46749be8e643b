import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from copar_bayes.data.series import as_series
from copar_bayes.errors import DataWarning

VALUES = np.random.default_rng(0).integers(-500, 500, (30, 2)).astype(float)
DATES = pd.date_range("2001-01-01", periods=30, freq="MS", name="date")
FRAME = pd.DataFrame(VALUES, index=DATES, columns=["a/b", "收益 率"])
ARRAY = xr.DataArray(VALUES, coords={"date": DATES, "series": list(FRAME)})
FLAT = FRAME.reset_index()
POLARS = pl.DataFrame({"date": list(DATES.date), **{name: FRAME[name].to_numpy() for name in FRAME}})

CONTAINERS = {
    "frame": FRAME,
    "date column": FLAT,
    "date column last": FLAT[[*FRAME, "date"]],
    "iso column": FLAT.assign(date=DATES.strftime("%Y-%m-%d")),
    "month column": FLAT.assign(date=DATES.strftime("%Y-%m")),
    "date objects": FLAT.assign(date=DATES.date),
    "text index": FRAME.set_axis(DATES.strftime("%d %b %Y")),
    "object index": FRAME.set_axis(DATES.date),
    "dates twice": FLAT.set_index("date", drop=False),
    **{dtype: FRAME.astype(dtype) for dtype in ("int32", "float32", "Int64", "Float64", "object")},
    "data array": ARRAY,
    "transposed data array": ARRAY.T,
    "dataset": ARRAY.to_dataset("series"),
    "polars": POLARS,
    "dict": FLAT.to_dict("list"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_give_the_same_series(name):
    data = as_series(CONTAINERS[name])
    np.testing.assert_array_equal(data.values, VALUES)
    assert data.values.dtype == np.float64 and data.values.flags.c_contiguous
    assert data.columns == tuple(FRAME) and list(data.index) == list(DATES) and data.index.freqstr == "MS"


@pytest.mark.parametrize("array", [VALUES, np.asfortranarray(VALUES), VALUES.tolist(), np.ma.array(VALUES)])
def test_arrays_get_numbered_columns(array):
    data = as_series(array)
    np.testing.assert_array_equal(data.values, VALUES)
    assert data.columns == (0, 1) and data.labels == ("0", "1") and list(data.index) == list(range(30))


@pytest.mark.parametrize("kind", [np.asarray, list, pd.Series, pl.Series, xr.DataArray])
def test_one_series(kind):
    data = as_series(kind(VALUES[:, 0]))
    np.testing.assert_array_equal(data.values, VALUES[:, :1])
    assert data.columns == (0,)


def test_polars_keeps_its_time_zone():
    zoned = POLARS.with_columns(pl.col("date").cast(pl.Datetime).dt.replace_time_zone("Europe/Oslo"))
    assert list(as_series(zoned).index) == list(DATES.tz_localize("Europe/Oslo"))


def test_series_are_cut_off_from_their_source():
    source = FRAME.copy()
    data = as_series(source)
    source.iloc[0, 0] = 1e9
    frame = data.to_frame()
    frame.iloc[0, 0] = 1e9
    assert data.values[0, 0] == VALUES[0, 0] and as_series(data) is data
    assert not data.values.flags.writeable and not pickle.loads(pickle.dumps(data)).values.flags.writeable


def test_selection_and_names():
    data = as_series(FRAME)
    pd.testing.assert_frame_equal(data.rows(slice(3, 9)).select(["收益 率", "a/b"]).to_frame(), FRAME.iloc[3:9, ::-1])
    with pytest.raises(ValueError, match="Did you mean 'a/b'"):
        data.position("a/c")
    mixed = as_series(FRAME.set_axis([1, "1"], axis=1))
    assert len(set(mixed.labels)) == 2 and (mixed.position(1), mixed.position("1")) == (0, 1)


def with_cell(value, dtype=float):
    frame = FRAME.astype(dtype)
    frame.iloc[4, 0] = value
    return frame


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_cell(np.nan), "'a/b' is NaN at 2001-05-01.*missing=\"impute\""),
        (with_cell(pd.NA, "Int64"), "'a/b' is NaN at 2001-05-01"),
        (with_cell(-np.inf), "'a/b' is -inf at 2001-05-01"),
        (with_cell("lots", object), "'a/b' holds text, such as 'lots' at 2001-05-01"),
        (np.ma.masked_equal(VALUES, VALUES[0, 1]), "Column 1 is NaN at row 0"),
        (VALUES + 1j, "complex"),
        (FRAME.set_axis(["x", "x"], axis=1), "Duplicate column name 'x'"),
        (FRAME.iloc[[0, 1, 1, 2]], "2001-02-01 is repeated"),
        (FRAME.set_axis(DATES.where(DATES[3] != DATES)), "row 3 is missing"),
        (FRAME.set_axis(DATES.strftime("%d/%m/%Y")), "ambiguous"),
        (FLAT.assign(later=DATES.shift(1)), "Both column 'date' and column 'later'"),
        (FRAME.set_axis(pd.MultiIndex.from_arrays([DATES.year, DATES.month], names=["year", "month"])), "MultiIndex"),
        (FRAME.iloc[:0], "empty"),
        (np.zeros((3, 3, 3)), "shape"),
        ([[1.0, 2.0], [3.0]], "differ in length"),
    ],
)
def test_faults_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        as_series(data)


@pytest.mark.parametrize(
    ("data", "message"), [("a.csv", "read_series"), (None, "NoneType"), (POLARS.lazy(), "collect")]
)
def test_wrong_types(data, message):
    with pytest.raises(TypeError, match=message):
        as_series(data)


def test_missing_cells_are_kept_only_on_request():
    data = as_series(with_cell(np.nan), allow_missing=True)
    assert np.argwhere(np.isnan(data.values)).tolist() == [[4, 0]]
    with pytest.raises(ValueError, match="NaN"):
        as_series(data)


@pytest.mark.parametrize("index", [DATES, DATES.to_period(), DATES.strftime("%b %Y"), pd.RangeIndex(1990, 2020)])
@pytest.mark.parametrize("rows", [np.arange(30)[::-1], np.random.default_rng(1).permutation(30)])
def test_dates_out_of_order_are_sorted_with_a_notice(index, rows):
    with pytest.warns(DataWarning, match="sorted"):
        np.testing.assert_array_equal(as_series(FRAME.set_axis(index).iloc[rows]).values, VALUES)


def test_row_numbers_are_not_sorted_on():
    with pytest.warns(DataWarning, match="taken as they stand"):
        np.testing.assert_array_equal(as_series(pd.DataFrame(VALUES).iloc[::-1]).values, VALUES[::-1])


@pytest.mark.parametrize(
    "index",
    [
        *(pd.date_range("2020-01-01", periods=200, freq=freq) for freq in ("h", "D", "W", "MS", "BME", "QE", "YS")),
        pd.period_range("2000-01", periods=200, freq="M"),
        pd.RangeIndex(200),
    ],
)
def test_absent_rows_are_noticed(index):
    with pytest.warns(DataWarning, match="absent.* 1 place"):
        as_series(pd.Series(np.arange(199.0), index.delete(50)))


def test_holidays_and_nights_are_not_absent_rows():
    days = pd.bdate_range("2020-01-01", periods=300).delete([10, 11, 70, 200])
    hours = pd.date_range("2020-01-01", periods=900, freq="h")
    last_days = pd.DatetimeIndex(days.to_series().groupby(days.to_period("M")).max())[:-1]
    for index in (days, days.to_period("D"), last_days, hours[(hours.hour > 8) & (hours.hour < 17)]):
        assert len(as_series(pd.Series(1.0, index))) == len(index)
