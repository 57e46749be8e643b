import numpy as np
import pandas as pd
import polars as pl
import pytest

import copar_bayes as cb
from copar_bayes.data.series import as_series
from copar_bayes.errors import DataWarning

DATES = pd.date_range("2001-01-01", periods=40, freq="MS", name="date")
WIDE = pd.DataFrame(np.random.default_rng(5).normal(size=(40, 3)), DATES, ["west", "east", "mid"])
LONG = WIDE.reset_index().melt("date", var_name="id", value_name="y")
NUMBERS = {"west": 7, "east": 3, "mid": 5}
FORMS = {
    "columns": LONG,
    "another order": LONG[["y", "id", "date"]],
    "by date": LONG.sort_values("date", kind="stable"),
    "newest first": LONG.sort_values("date", ascending=False, kind="stable"),
    "text dates": LONG.assign(date=LONG["date"].dt.strftime("%YM%m")),
    "categories": LONG.astype({"id": "category", "y": "Float64"}),
    "any name": LONG.rename(columns={"id": "where"}),
    "details": LONG.assign(unit="MW", scale=6, height=LONG["id"].map(NUMBERS), retrieved=pd.Timestamp("2024-05-17")),
    "date index": LONG.set_index("date"),
    "id index": LONG.set_index("id"),
    "(id, date) index": LONG.set_index(["id", "date"]),
    "(date, id) index": LONG.set_index(["date", "id"]),
    "stacked series": WIDE.stack(),
    "concatenated": pd.concat({name: WIDE[name].rename("y").reset_index() for name in WIDE}),
    "polars": pl.DataFrame({"id": LONG["id"].tolist(), "ds": list(LONG["date"].dt.date), "y": LONG["y"].to_numpy()}),
}


def widened(data, **options):
    with pytest.warns(DataWarning, match="table is long"):
        return as_series(data, **options).to_frame()


@pytest.mark.parametrize("form", FORMS)
def test_a_long_frame_gives_the_wide_one(form):
    frame = widened(FORMS[form])
    assert list(frame) == list(WIDE) and list(frame.index) == list(DATES) and frame.index.freq is not None
    np.testing.assert_array_equal(frame, WIDE)


@pytest.mark.parametrize("name", ["id", "plot"])
def test_numbers_as_ids_stay_numbers(name):
    frame = widened(LONG.assign(id=LONG["id"].map(NUMBERS)).rename(columns={"id": name}))
    assert list(frame) == [7, 3, 5]
    np.testing.assert_array_equal(frame, WIDE)


@pytest.mark.parametrize(
    "index",
    [
        DATES.to_period("M"),
        DATES.tz_localize("Europe/Oslo"),
        pd.Index(range(1960, 2000), name="year"),
        pd.timedelta_range(0, periods=40, freq="s", name="time"),
    ],
)
def test_the_kind_of_time_is_kept(index):
    wide = WIDE.set_axis(index)
    for data in (wide.stack(), wide.stack().swaplevel(), wide.reset_index().melt(index.name)):
        frame = widened(data)
        assert frame.index.equals(index)
        np.testing.assert_array_equal(frame, WIDE)


def test_one_series_and_one_time_are_long_too():
    assert widened(LONG[:40])["west"].tolist() == WIDE["west"].tolist()
    assert list(widened(WIDE.assign(country="Peru"))) == list(WIDE)
    assert widened(LONG[39::40]).iloc[0].to_dict() == WIDE.iloc[-1].to_dict()


def test_several_values_give_a_series_for_each():
    frame = widened(LONG.assign(z=-LONG["y"]))
    assert list(frame) == ["y_west", "y_east", "y_mid", "z_west", "z_east", "z_mid"]
    np.testing.assert_array_equal(frame, np.hstack([WIDE, -WIDE]))


def test_an_absent_row_is_a_missing_value():
    with pytest.raises(ValueError, match="'east' is NaN at 2001-03-01.*impute"):
        widened(LONG.drop(42))
    assert np.argwhere(widened(LONG.drop(42), allow_missing=True).isna()).tolist() == [[2, 1]]


def test_a_repeated_key_is_refused_until_it_is_removed():
    twice = pd.concat([LONG, LONG[42:43]])
    with pytest.raises(ValueError, match="2001-03-01 is repeated in the series 'east', at row 42 and row 120"):
        as_series(twice)
    np.testing.assert_array_equal(widened(twice.drop_duplicates(["id", "date"])), WIDE)


def test_parts_of_a_date_are_not_ids():
    with pytest.raises(ValueError, match="MultiIndex"):
        as_series(WIDE.set_axis(pd.MultiIndex.from_arrays([DATES.year, DATES.month], names=["year", "month"])))
    with pytest.raises(ValueError, match="repeated"):
        as_series(LONG.assign(id=LONG["id"].map(NUMBERS)).rename(columns={"id": "hour"}))


def test_a_wide_frame_may_have_series_named_like_times_and_ids():
    frame = pd.DataFrame({"year": DATES.year, "state": np.arange(40) % 2, "y": WIDE["west"].to_numpy()})
    np.testing.assert_array_equal(as_series(frame).values, frame)


def test_a_model_and_its_history_may_be_long():
    options = {"margins": "normal", "copulas": "gaussian"}
    expected = cb.CoparModel(WIDE, **options).fit("sequential").forecast(2, history=WIDE[:30], random_seed=1)
    with pytest.warns(DataWarning, match="table is long"):
        fit = cb.CoparModel(LONG, **options).fit("sequential")
        forecast = fit.forecast(2, history=LONG[LONG["date"] < DATES[30]][::-1], random_seed=1)
    pd.testing.assert_frame_equal(forecast.summary(), expected.summary())


def sales(ids):
    """As statsforecast has them, with two covariates."""
    parts = [WIDE.set_axis(["y", "price", "promo"], axis=1).add(step) for step in range(len(ids))]
    return pd.concat(parts, keys=ids, names=["unique_id", "ds"]).reset_index()


BECAME_SERIES = r"'y', 'price', 'promo' all became series to be forecast.*columns=\['y'\].*exog="


@pytest.mark.parametrize("ids", [["a"], [1], [1.0], ["a", "b"], [1, 2]], ids=str)
@pytest.mark.parametrize("index", [[], ["ds"], ["unique_id"], ["unique_id", "ds"]], ids=str)
def test_extra_columns_become_series_with_a_warning_that_says_so(ids, index):
    with pytest.warns(DataWarning, match=BECAME_SERIES):
        series = as_series(sales(ids).set_index(index) if index else sales(ids))
    assert len(series.columns) == 3 * len(ids)
    np.testing.assert_array_equal(series.values[:, :: len(ids)], WIDE)


def test_extra_columns_of_a_file_warn_until_one_is_chosen(tmp_path):
    sales(["a", "b"]).to_csv(tmp_path / "sales.csv", index=False)
    with pytest.warns(DataWarning, match=BECAME_SERIES):
        cb.read_series(tmp_path / "sales.csv")
    with pytest.warns(DataWarning, match="Left out: 'price', 'promo'.$"):
        assert list(cb.read_series(tmp_path / "sales.csv", columns=["y"])) == ["a", "b"]


def test_numbered_ids_that_share_no_time_are_still_ids():
    frame = sales([1, 2]).iloc[np.r_[:20, 60:80]]
    with pytest.warns(DataWarning, match=BECAME_SERIES):
        assert as_series(frame, allow_missing=True).columns[:2] == ("y_1", "y_2")


def test_a_frame_with_ids_but_no_times_warns_too():
    with pytest.warns(DataWarning, match=f"not reshaped.*{BECAME_SERIES}"):
        as_series(sales([1, 2]).drop(columns="ds"))


@pytest.mark.parametrize("name", ["a", 1])
def test_extra_columns_of_a_file_with_one_id_warn_too(tmp_path, name):
    sales([name]).to_csv(tmp_path / "sales.csv", index=False)
    with pytest.warns(DataWarning) as caught:
        cb.read_series(tmp_path / "sales.csv")
    assert "'y', 'price', 'promo' all became series to be forecast" in str(caught[0].message)
    assert list(cb.read_series(tmp_path / "sales.csv", columns=["y"])) == ["y"]
