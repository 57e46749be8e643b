"""Derived forecasts against the same arithmetic in pandas, path by path."""

import pickle

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.forecasting import derived

LEVELS = cb.datasets.us_macro(levels=True)[-83:]
PLAIN = {"margins": "normal", "copulas": "gaussian"}


def fit_of(data, **options):
    return cb.CoparModel(data, transform="log_diff", **PLAIN, **options).fit("map", progressbar=False)


def ahead(fit, horizon, draws=5, **options):
    return fit.forecast(horizon, draws=draws, random_seed=1, progressbar=False, **options)


def walks(index):
    return pd.DataFrame(np.exp(np.random.default_rng(0).normal(0, 0.01, (len(index), 2)).cumsum(axis=0)), index)


@pytest.fixture(scope="module")
def fit():
    return fit_of(LEVELS)


def check(result, forecast, data, by_hand, steps):
    for own, path in zip(result.draws.values, forecast.draws, strict=True):
        expected = by_hand(pd.concat([data, path.to_pandas()]))
        np.testing.assert_allclose(own, expected[-steps:], rtol=1e-11)
    assert result.draws.indexes["time"].tolist() == expected.index[-steps:].tolist()
    assert result.draws.indexes["series"].tolist() == expected.columns.tolist()
    np.testing.assert_allclose(result._paths.history.values, expected[:-steps], rtol=1e-11)


def whole(rows, freq, how, size):
    groups = rows.groupby(
        rows.index.asfreq(freq) if hasattr(rows.index, "to_timestamp") else rows.index.to_period(freq)
    )
    return groups.agg(how)[groups.size() >= size]


@pytest.mark.parametrize("periods", [1, 4, 9])
def test_growth_reaches_back_into_the_data(fit, periods):
    forecast = ahead(fit, 6)
    check(forecast.growth(periods), forecast, LEVELS, lambda rows: 100 * rows.pct_change(periods), 6)


@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize(("horizon", "steps"), [(1, 1), (4, 1), (5, 2), (8, 2)])
def test_a_year_that_has_begun_has_its_observed_rows_and_an_unfinished_one_is_left_out(fit, how, horizon, steps):
    forecast = ahead(fit, horizon)
    check(forecast.aggregate("YE", how), forecast, LEVELS, lambda rows: whole(rows, "Y", how, 4), steps)


@pytest.mark.parametrize(
    ("index", "freq", "size", "horizon", "steps"),
    [
        (pd.period_range("2001-02", periods=60, freq="M"), "Q", 3, 6, 2),
        (pd.date_range("2001-01-31", periods=60, freq="ME"), "Y", 12, 23, 1),
        (pd.date_range("2001-01-01", periods=60, freq="MS"), "Y-JUN", 12, 6, 1),
        (pd.bdate_range("2024-01-02", periods=60), "W", 5, 9, 2),
        (pd.date_range("2024-01-01 05:00", periods=100, freq="h"), "D", 24, 40, 2),
    ],
)
def test_only_whole_periods_count_at_either_end(index, freq, size, horizon, steps):
    data = walks(index)
    forecast = ahead(fit_of(data), horizon)
    check(forecast.aggregate(freq, "sum"), forecast, data, lambda rows: whole(rows, freq, "sum", size), steps)


def test_trading_days_finish_a_month_on_its_last_weekday():
    days = pd.bdate_range("2024-04-01", "2024-08-20").drop(pd.to_datetime(["2024-05-27", "2024-07-04"]))
    fit, dates = fit_of(walks(days)), pd.bdate_range("2024-08-21", "2024-08-30")
    assert ahead(fit, 8, dates=dates).aggregate("M", "mean").draws.indexes["time"].tolist() == [pd.Period("2024-08")]
    with pytest.raises(ValueError, match="before any period of 'M' is finished"):
        ahead(fit, 7, dates=dates[:-1]).aggregate("M", "mean")
    with pytest.raises(ValueError, match="dates="):
        ahead(fit, 8).aggregate("M", "mean")
    growth = ahead(fit, 3).growth(2)
    assert growth.draws.indexes["time"].tolist() == [1, 2, 3]
    assert growth._paths.history.index.equals(days)


def test_a_total_is_the_sum_of_its_parts(fit):
    forecast, sums = ahead(fit, 3), {"spread": {"gdp": 1, "cpi": -2}, "cpi": {"cpi": 1}}
    check(forecast.combine(sums), forecast, LEVELS, lambda rows: rows[["gdp", "cpi"]] @ pd.DataFrame(sums).fillna(0), 3)


def test_derive_takes_any_function_in_any_batches(fit, monkeypatch):
    monkeypatch.setattr(derived, "_BATCH_CELLS", 600)
    forecast = ahead(fit, 5)
    real = forecast.derive(lambda x: {"ratio": x.sel(series="gdp") / x.sel(series="cpi")})
    check(real, forecast, LEVELS, lambda rows: (rows["gdp"] / rows["cpi"]).to_frame("ratio"), 5)
    check(forecast.derive(lambda x: x.diff("time")), forecast, LEVELS, lambda rows: rows.diff()[1:], 5)
    for rule in "YS", "YE":
        peaks = forecast.derive(lambda x, rule=rule: x.resample(time=rule).max())
        check(peaks, forecast, LEVELS, lambda rows, rule=rule: rows.resample(rule).max(), 2)


def test_the_result_is_a_forecast_like_any_other(fit):
    forecast = ahead(fit, 5, 2000, given={"unemployment": [9.7, 9.8]})
    growth = pickle.loads(pickle.dumps(forecast.growth(4)))
    falling = (forecast.draws[:, 3, 0] < LEVELS["gdp"].iloc[-1]).mean()
    assert growth.probability(below={"gdp": [np.nan] * 3 + [0]}) == falling
    assert np.isfinite(growth._paths.pins).sum() == 2
    assert len(growth.plot()) == 3
    annual = forecast.aggregate("Y", "mean").growth()
    means = forecast.aggregate("Y", "mean").draws.values
    np.testing.assert_allclose(annual.draws[:, 1], 100 * (means[:, 1] / means[:, 0] - 1))


@pytest.mark.parametrize("through", ["fit", "extend", "stack"])
def test_a_ragged_end_is_read_from_each_paths_own_nowcast(through):
    ragged = LEVELS.copy()
    ragged.iloc[-2:, 0] = np.nan
    fit = fit_of(ragged[:-2] if through == "extend" else ragged, missing="impute")
    fit = fit.extend(ragged[-2:]) if through == "extend" else fit
    if through == "stack":
        fit = cb.Stack({0: fit, 1: fit_of(ragged.iloc[:, ::-1], missing="impute")}, pd.Series([0.5, 0.5]))
    forecast = ahead(fit, 5, 4000)
    # One step's growth has the spread of one step only if the level that it starts from is the path's own.
    usual = 100 * LEVELS["gdp"].pct_change().std()
    assert float(forecast.growth(1).draws[:, 0, 0].std()) == pytest.approx(usual, rel=0.15)
    assert np.isfinite(forecast.where(above={"gdp": [13000]}).aggregate("Y", "sum").growth().draws).all()
    assert np.isnan(forecast.growth(1)._paths.history.values[-2:, 0]).all()


def test_growth_says_where_it_has_no_meaning():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"count": rng.poisson(1, 60), "change": rng.normal(size=60), "level": rng.normal(9, 1, 60)})
    forecast = ahead(cb.CoparModel(data, 0, margins={"count": "poisson"}).fit("map", progressbar=False), 3, 200)
    with pytest.warns(cb.CoparWarning) as found:
        assert forecast.growth().draws.indexes["series"].tolist() == ["change", "level"]
    assert [("'count'" in str(one.message), "'change'" in str(one.message)) for one in found] == [(1, 0), (0, 1)]


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda f: f.growth(0), "periods"),
        (lambda f: f.growth(84), "past the 83 rows"),
        (lambda f: f.aggregate("M", "sum"), "shorter than the data's step"),
        (lambda f: f.aggregate("2Y", "sum"), "one calendar period"),
        (lambda f: f.aggregate("year", "sum"), "one calendar period"),
        (lambda f: f.aggregate("Y", "last"), "how"),
        (lambda f: f.combine({"gdp": 1}), "dict of names to weights"),
        (lambda f: f.combine({"a": {"gnp": 1}}), "'gnp'"),
        (lambda f: f.combine({"a": {"gdp": np.nan}}), "finite number"),
        (lambda f: f.derive(lambda x: x.mean("sample")), "keeps every sample"),
        (lambda f: f.derive(lambda x: x.values), "returned ndarray"),
        (lambda f: f.derive(lambda x: x[:, :10]), "0 of the forecast"),
        (lambda f: f.derive(lambda x: x.shift(time=-1)), "'gdp' is not finite at 2010-04-01"),
    ],
)
def test_bad_requests_are_named(fit, use, message):
    with pytest.raises((ValueError, TypeError), match=message):
        use(ahead(fit, 3))


def test_fitted_values_are_no_paths(fit):
    with pytest.raises(ValueError, match="not paths"):
        fit.fitted(draws=5, progressbar=False).growth()
