import json
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.deterministic import CalendarFourier, DeterministicProcess, Fourier, Seasonality

import copar_bayes as cb
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.times import future_index

DAYS = pd.date_range("2019-03-05", periods=800)
MONTHS = pd.period_range("2000-03", periods=800, freq="M")
TRADING = pd.bdate_range("2020-01-01", periods=802).delete([20, 90])
EXOG = pd.DataFrame(np.random.default_rng(0).normal(size=(800, 2)) * [1, 50], DAYS, ["heat", "price"])


@pytest.mark.parametrize(
    ("index", "seasonality", "terms"),
    [
        (DAYS, ["weekly", "annual"], [Seasonality(7), CalendarFourier("YE", 2)]),
        (DAYS, {"weekly": 2, 30.5: 3}, [Fourier(7, 2), Fourier(30.5, 3)]),
        (MONTHS, "annual", [Seasonality(12)]),
        (MONTHS, {"annual": 6}, [Seasonality(12)]),
        (pd.date_range("1900", periods=800, freq="QE"), "annual", [Seasonality(4)]),
        (pd.date_range("2020", periods=800, freq="h"), "daily", [Fourier(24, 2)]),
        (pd.RangeIndex(800), 5, [Seasonality(5)]),
    ],
)
def test_fitted_and_future_values_match_statsmodels(index, seasonality, terms):
    train, y = index[:760], EXOG["heat"].to_numpy()[:760]
    ours = Regressors.build(train, trend=2, seasonality=seasonality)
    theirs = DeterministicProcess(train, constant=True, order=2, additional_terms=terms, drop=True)
    reference = np.vstack([theirs.in_sample(), theirs.out_of_sample(40)])
    reference /= np.abs(reference).max(axis=0)
    matrix = np.vstack([ours.matrix, ours.extend(future_index(train, 40), None, offset=760)])
    assert matrix.shape[1] == len(ours.names) == reference.shape[1] - 1
    np.testing.assert_allclose(
        y.mean() + matrix @ np.linalg.lstsq(ours.matrix, y)[0],
        reference @ np.linalg.lstsq(reference[:760], y)[0],
        atol=1e-8,
    )


def test_columns_are_centred_and_keep_their_units():
    built = Regressors.build(DAYS[50:700], exog=EXOG, trend="linear")
    assert built.names == ("heat", "price", "trend") and built.exog_names == ("heat", "price")
    used = EXOG.iloc[50:700]
    np.testing.assert_allclose(built.matrix[:, :2], used - used.mean())
    np.testing.assert_allclose(built.matrix[:, 2], np.arange(650) - 324.5)
    future = built.extend(DAYS[700:705], EXOG[["price", "heat"]], offset=650)
    np.testing.assert_allclose(future[:, :2], EXOG.iloc[700:705] - used.mean())
    np.testing.assert_array_equal(built.extend(DAYS[700:705], EXOG.to_numpy()[700:705], offset=650), future)
    assert future.flags.c_contiguous and not pickle.loads(pickle.dumps(built)).matrix.flags.writeable


def test_options_are_accepted_again_after_json():
    built = Regressors.build(DAYS, exog=EXOG, trend=True, seasonality={"weekly": None, 30.5: 2})
    trend, seasonality = json.loads(json.dumps([built.trend, built.seasonality]))
    again = Regressors.build(DAYS, exog=built.exog, trend=trend, seasonality=seasonality)
    np.testing.assert_array_equal(again.matrix, built.matrix)


def test_no_options_give_no_columns():
    built = Regressors.build(DAYS)
    assert built.matrix.shape == (800, 0) and built.exog is None and built.offset_of(pd.RangeIndex(3)) == 0
    assert built.extend(pd.RangeIndex(4), None, offset=0).shape == (4, 0)
    with pytest.raises(ValueError, match="no covariates"):
        built.extend(DAYS, EXOG, offset=0)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        MONTHS,
        MONTHS.to_timestamp(),
        DAYS.tz_localize("Europe/Berlin"),
        pd.date_range("2021-03-20", periods=800, freq="h", tz="Europe/Berlin"),
        pd.RangeIndex(0, 1600, 2),
    ],
)
@pytest.mark.parametrize("start", [0, 90, 150, 300, 500])
def test_a_regular_index_tells_its_own_position(index, start):
    built = Regressors.build(index[100:300], trend=True)
    history = index[start : start + 20]
    assert built.offset_of(history) == start - 100
    assert built.extend(history, None, offset=-999)[0, 0] == start - 100 - 99.5


def test_trading_days():
    built = Regressors.build(TRADING[:300], trend=True)
    assert built.offset_of(TRADING[250:400]) == 250
    assert built.extend(future_index(TRADING[:300], 2), None, offset=300)[:, 0].tolist() == [150.5, 151.5]
    with pytest.raises(ValueError, match="cannot be told"):
        built.offset_of(TRADING[400:])
    weekly = Regressors.build(TRADING, seasonality="weekly")
    assert weekly.names == ("weekly_Tue", "weekly_Wed", "weekly_Thu", "weekly_Fri")
    with pytest.raises(ValueError, match="dates="):
        weekly.extend(future_index(TRADING, 2), None, offset=800)
    with pytest.raises(ValueError, match="falls on Sat"):
        weekly.extend(pd.DatetimeIndex(["2024-01-06"]), None, offset=800)


def test_steps_are_not_taken_for_row_labels():
    index = pd.Index([1, 2, 3, 5, 8, 9])
    assert Regressors.build(index, trend=True).extend(future_index(index, 1), None, offset=6)[0, 0] == 3.5


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, r"\['heat', 'price'\] for 3 rows, 2021-02-02 to 2021-02-04"),
        (EXOG.iloc[:702], "the first being 2021-02-04"),
        (EXOG[["heat"]], r"lacks the columns \['price'\]"),
        (EXOG.to_numpy(), "800 rows.*exactly 3 rows"),
        (EXOG.drop(DAYS[701]).reindex(DAYS), "NaN at 2021-02-03"),
    ],
)
def test_future_covariates_are_asked_for(exog, message):
    with pytest.raises(ValueError, match=message):
        Regressors.build(DAYS[:700], exog=EXOG).extend(DAYS[700:703], exog, offset=700)


@pytest.mark.parametrize(
    ("index", "options", "message"),
    [
        (DAYS, {"exog": EXOG.assign(one=1)}, "'one' is constant"),
        (DAYS, {"exog": EXOG.assign(f=32 + 1.8 * EXOG["heat"])}, r"'f' is collinear with \['heat'\]"),
        (DAYS, {"exog": EXOG.assign(trend=EXOG["heat"] ** 2), "trend": True}, "named 'trend'"),
        (DAYS, {"seasonality": ["weekly", 7]}, "collinear"),
        (DAYS, {"seasonality": "anual"}, "Did you mean 'annual'"),
        (DAYS, {"seasonality": {7: 4}}, "at most 3"),
        (DAYS, {"seasonality": "daily"}, 'cannot show.*"weekly" or "annual"'),
        (MONTHS, {"seasonality": "monthly"}, 'use "annual"'),
        (DAYS, {"seasonality": 1}, "at least 2"),
        (DAYS, {"trend": 4}, "1 to 3"),
        (MONTHS, {"seasonality": "weekly"}, "cannot show"),
        (pd.RangeIndex(50), {"seasonality": "annual"}, "needs data with dates"),
    ],
)
def test_bad_options(index, options, message):
    with pytest.raises(ValueError, match=message):
        Regressors.build(index, **options)


@pytest.mark.parametrize("rows", [3, 8, 12, 14, 18])
@pytest.mark.parametrize("seasonality", ["annual", 12])
def test_the_first_refusal_gives_the_rows_that_are_enough(rows, seasonality):
    data = pd.Series(EXOG["heat"].to_numpy(), MONTHS)
    with pytest.raises(ValueError, match="at least 19 rows"):
        cb.CoparModel(data[:rows], trend=True, seasonality=seasonality)
    assert len(cb.CoparModel(data[:19], trend=True, seasonality=seasonality).data) == 19


def test_a_window_leaves_out_what_it_cannot_estimate():
    law = (np.arange(800) >= 500) * 1.0
    exog = EXOG.assign(law=law, reform=2 * EXOG["price"] + law * EXOG["heat"])
    whole = Regressors.build(DAYS, exog=exog, trend=True, seasonality="weekly")
    with pytest.warns(cb.DataWarning, match="start later"):
        early = whole.rows(slice(100, 400))
    plain = Regressors.build(DAYS[100:400], exog=EXOG, trend=True, seasonality="weekly")
    assert (early.left_out, early.names) == (("law", "reform"), plain.names)
    assert early.kinds == ("covariate", "covariate", "trend", *["season"] * 6)
    np.testing.assert_array_equal(early.matrix, plain.matrix)
    future = pickle.loads(pickle.dumps(early)).extend(DAYS[400:], exog, offset=300)
    np.testing.assert_array_equal(future, plain.extend(DAYS[400:], EXOG, offset=300))
    assert whole.rows(slice(100, 520)).names == whole.names


def test_a_window_can_forecast_a_weekday_that_it_has_not_seen():
    index = TRADING[:300].append(pd.date_range(TRADING[300], periods=30))
    with pytest.warns(cb.DataWarning, match="weekly_Sat"):
        early = Regressors.build(index, seasonality="weekly").rows(slice(300))
    assert early.extend(index[300:], None, offset=300).shape == (30, 4)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1500", periods=400, freq="Y"),
        pd.period_range("1500-01", periods=400, freq="M"),
        pd.period_range("1700-01", periods=4000, freq="M"),
        pd.Index([f"{year}-01-01" for year in range(1500, 1900)]),
        pd.date_range("2230", periods=380, freq="MS", unit="ns"),
    ],
)
def test_dates_beyond_the_range_of_nanoseconds(index, tmp_path):
    data = pd.Series(np.random.default_rng(0).normal(size=len(index)), index, name="y")
    season = "annual" if getattr(index, "freqstr", "").startswith("M") else 4
    fit = cb.CoparModel(data, margins="normal", copulas="gaussian", trend=True, seasonality=season).fit("ml")
    fit.save(tmp_path / "fit.nc")
    first = fit.forecast(30, draws=20, random_seed=1).draws
    second = cb.load(tmp_path / "fit.nc").forecast(30, history=data[-9:], draws=20, random_seed=1).draws
    assert np.array_equal(first, second) and list(first.indexes["time"]) == list(second.indexes["time"])


def test_other_options_on_a_window_keep_its_covariates():
    with pytest.warns(cb.DataWarning):
        window = Regressors.build(DAYS, exog=EXOG.assign(law=np.arange(800) > 500), trend=True).rows(slice(400))
    other = window.with_options(trend=2, seasonality={"annual": 1})
    assert np.array_equal(
        other.matrix, Regressors.build(DAYS[:400], exog=EXOG, trend=2, seasonality={"annual": 1}).matrix
    )
