import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.cli.overlap import later_rows, same
from copar_bayes.errors import DataWarning

INDEXES = {
    "dates": pd.date_range("2010-01-01", periods=60, freq="MS", name="date"),
    "periods": pd.period_range("2001Q1", periods=60, freq="Q", name="date"),
    "zoned": pd.date_range("2021-03-26", periods=60, freq="h", tz="Europe/Oslo", name="date"),
    "numbers": pd.RangeIndex(1, 61, name="t"),
    "none": pd.RangeIndex(60),
}


def test_a_saved_fit_is_forecast_as_it_is_whatever_its_name(forecasts, data, model, monkeypatch):
    fit = model(data).fit("sequential")
    fit.save("saved")
    monkeypatch.setattr(cb.CoparModel, "fit", lambda *_, **__: pytest.fail("it was fitted again"))
    forecasts("forecast saved --horizon 3", fit, 3)


def test_flags_that_cannot_apply_to_a_saved_fit_are_named(refusal, data, model):
    model(data).fit("sequential").save("fit.nc")
    flags = "--auto --order 0 --target-accept 0.9 --save new.nc --columns a --no-dates --monthfirst --header 0"
    message = refusal(f"forecast fit.nc {flags}")
    assert all(flag in message for flag in flags.split() if flag.startswith("--"))
    assert "would overwrite the input" in refusal("forecast fit.nc --csv fit.nc")


@pytest.mark.parametrize("labels", INDEXES)
def test_an_update_takes_any_tail_of_the_grown_file(forecasts, refusal, data, model, labels):
    data = data.set_axis(INDEXES[labels])
    model(data[:50]).fit("map").save("fit.nc")
    expected = cb.load("fit.nc").update(data[50:])
    for first in (0, 30, 49, 50):
        data[first:].to_csv("new.csv", index=labels != "none")
        forecasts("update fit.nc new.csv --save new.nc", expected)
        np.testing.assert_array_equal(cb.load("new.nc").data, data)
    data[:50].to_csv("new.csv", index=labels != "none")
    assert "no new rows" in refusal("update fit.nc new.csv --save fit.nc")
    was, data.iloc[0, 1] = data.iloc[0, 1], 2.5
    data.to_csv("new.csv", index=labels != "none")
    message = refusal("update fit.nc new.csv --save fit.nc")
    assert "Column 'b' at " in message and f"is 2.5 in the file, but {was:.15g} in the fit" in message


@pytest.mark.parametrize("form", ["%.15g", "%.6g", "%.6f"])
@pytest.mark.parametrize("scale", [0.1, 1e4])
def test_rounding_is_no_revision(data, form, scale):
    (data := data * scale).to_csv("new.csv", float_format=form)
    rounded = cb.read_series("new.csv")
    assert later_rows(data[:50], rounded).index.equals(data.index[50:])
    assert later_rows(rounded[:50], data).index.equals(data.index[50:])


@pytest.mark.parametrize("labels", ["dates", "none"])
def test_a_missing_value_equals_another(data, labels):
    data = data.set_axis(INDEXES[labels]).mask(data.to_numpy() > 1)
    assert later_rows(data[:50], data).equals(data[50:])


def test_a_small_revision_is_no_rounding():
    was, now = np.array([[12345.67, 12345.68], [12345679, 12345680], [1e-8, 2e-8], [1.2345, 1.23], [0, np.nan]]).T
    assert not same(was, now).any()


def test_a_row_that_was_removed_or_inserted_is_a_revision(data):
    with pytest.raises(ValueError, match="2010-04-01 is missing in the file"):
        later_rows(data[:50], data.drop(data.index[3]))
    with pytest.raises(ValueError, match="2010-04-01 .* but missing in the fit"):
        later_rows(data[:50].drop(data.index[3]), data)


@pytest.mark.parametrize("labels", ["dates", "none"])
def test_rows_before_the_fit_are_left_out_with_a_warning(data, labels):
    data = data.set_axis(INDEXES[labels])
    with pytest.warns(DataWarning, match=r"before the fit's first \(10 in all"):
        assert later_rows(data[10:50], data).equals(data[50:])


@pytest.mark.parametrize("rate", [0.3, 3])
def test_undated_counts_overlap_only_where_they_do(rate):
    for seed in range(5):
        counts = pd.DataFrame(np.random.default_rng(seed).poisson(rate, 200), dtype=float)
        for last in (151, 154, 200):
            new = counts[150:last].reset_index(drop=True)
            assert later_rows(counts[:150], new) is new
        assert later_rows(counts[:150], counts).equals(counts[150:])
        with pytest.raises(ValueError, match="at row 7 is 99"):
            later_rows(counts[:150], counts.mask(counts.index.to_frame() == 7, 99))


def test_undated_rows_may_continue_a_run_of_equal_or_missing_values(data):
    data = data.reset_index(drop=True).assign(held=[*range(45), *[50] * 15], ended=[*range(45), *[np.nan] * 15])
    new = data[52:].reset_index(drop=True)
    assert later_rows(data[:52], new) is new
