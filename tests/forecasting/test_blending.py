"""`Forecast.with_quantiles`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb

DATA = cb.datasets.us_macro(levels=True)[["gdp", "cpi"]][-80:]
LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]


@pytest.fixture(scope="module")
def fit():
    return cb.CoparModel(DATA, transform="diff", margins="normal", copulas="gaussian").fit("map", progressbar=False)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(3, draws=20_000, random_seed=1, progressbar=False)


def normal_table(forecast, levels=LEVELS):
    """Another forecaster, whose cell i is normal with mean i and standard deviation 1 + i."""
    index = forecast.summary().index
    cell = np.arange(len(index))[:, None]
    return pd.DataFrame(stats.norm.ppf(levels, cell, 1 + cell), index, levels)


def test_cells_get_the_quantiles_and_paths_keep_their_ranks(forecast):
    joined = forecast.with_quantiles(normal_table(forecast))
    np.testing.assert_allclose(joined.quantiles(LEVELS), normal_table(forecast), atol=1e-3)
    assert np.array_equal(joined.draws.values.argsort(axis=0), forecast.draws.values.argsort(axis=0))
    beyond = [0.005, 0.2, 0.995]
    errors = (joined.quantiles(beyond) - normal_table(forecast, beyond)).T / np.arange(1, 7)  # in standard deviations
    assert errors.abs().max(axis=None) < 0.15


@pytest.mark.parametrize("weight", [0, 0.3])
def test_a_weight_averages_the_quantiles(forecast, weight):
    expected = weight * normal_table(forecast) + (1 - weight) * forecast.quantiles(LEVELS)
    np.testing.assert_allclose(
        forecast.with_quantiles(normal_table(forecast), weight).quantiles(LEVELS), expected, 1e-4
    )


def test_its_own_quantiles_change_nothing_even_in_heavy_tails():
    model = cb.CoparModel(cb.datasets.us_macro(), margins="skew_t", copulas="gaussian")
    forecast = model.fit("map", progressbar=False).forecast(2, random_seed=1, progressbar=False)
    np.testing.assert_allclose(forecast.with_quantiles(forecast.quantiles([0.2, 0.8])).draws, forecast.draws, atol=1e-9)


def test_the_layouts_of_chronos_and_statsforecast_agree_with_its_own(forecast):
    table = normal_table(forecast)
    long = table.reset_index().sample(frac=1, random_state=0)
    chronos = long.rename(columns={"time": "timestamp", "series": "target_name"} | {q: str(q) for q in LEVELS})
    ends = ["M-lo-80", "M-lo-40", "M", "M-hi-40", "M-hi-80"]
    others = [
        chronos.assign(item_id="us", predictions=0.0),
        chronos.rename(columns={"target_name": "item_id"}).assign(target_name="target"),
        long.set_axis(["ds", "unique_id", *ends], axis=1),
    ]
    for other in others:
        np.testing.assert_allclose(
            forecast.with_quantiles(other).draws, forecast.with_quantiles(table).draws, atol=1e-9
        )


def test_a_real_frame_of_statsforecast_is_read(forecast):
    statsforecast = pytest.importorskip("statsforecast")
    from statsforecast.models import Naive

    long = DATA.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    table = statsforecast.StatsForecast([Naive()], "QS").forecast(df=long, h=3, level=[80])
    upper = table.sort_values(["ds", "unique_id"], ascending=[True, False])["Naive-hi-80"]
    np.testing.assert_allclose(forecast.with_quantiles(table).summary(0.8)["upper"], upper, rtol=1e-4)


def test_pins_stay_and_need_no_quantiles(fit, forecast):
    pinned = fit.forecast(3, given={"gdp": 13000.0}, random_seed=1, progressbar=False)
    assert (pinned.with_quantiles(normal_table(forecast)[1:]).draws[:, 0, 0] == 13000).all()


def test_tied_counts_are_spread_out_independently_and_stay_above_zero():
    counts = np.random.default_rng(0).poisson(0.2, (200, 2))
    model = cb.CoparModel(counts, 0, margins="poisson", copulas="independence")
    forecast = model.fit("map", progressbar=False).forecast(1, random_seed=1, progressbar=False)
    table = pd.DataFrame([[0.1, 1.0, 3.0]] * 2, forecast.summary().index, [0.1, 0.5, 0.9])
    joined = forecast.with_quantiles(table)
    np.testing.assert_allclose(joined.quantiles(table.columns), table, atol=0.01)
    assert joined.draws.min() == 0
    assert abs(np.corrcoef(joined.draws[:, 0].T)[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[:-1], "'cpi' at 2010-04-01 are missing"),
        (
            lambda t: t.drop(index="gdp", level="series"),
            r"'gdp' at 2009-10-01 \(the first of 3 such cells\) are missing",
        ),
        (lambda t: t.mask(t == t.iloc[2, 1]), "'gdp' at 2010-01-01 are missing"),
        (lambda t: t.mask(t == t.iloc[3, 1], 99), "'cpi' at 2010-01-01 cross"),
        (lambda t: pd.concat([t, t[:1]]), "'gdp' twice"),
        (lambda t: t[[0.5]], "two or more columns"),
        (lambda t: t.droplevel("series"), "names the series"),
        (lambda t: t.set_axis(["A-lo-80", "B-lo-80", "A", "A-hi-80", "B-hi-80"], axis=1), "several models"),
        (lambda t: t.values, "takes a pandas DataFrame"),
    ],
)
def test_a_faulty_table_is_named(forecast, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        forecast.with_quantiles(change(normal_table(forecast)))


def test_the_weight_is_a_share(forecast):
    with pytest.raises(ValueError, match="from 0 to 1"):
        forecast.with_quantiles(normal_table(forecast), 50)
