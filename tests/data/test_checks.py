import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import copar_bayes as cb
from copar_bayes.data.checks import check_modelable, check_positive, rows_needed
from copar_bayes.data.series import as_series
from copar_bayes.errors import DataWarning

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(2, 300))
TIME = np.arange(300.0)


def check(order=2, detrended=None, **columns):
    check_modelable(as_series(pd.DataFrame(columns), allow_missing=True), order, detrended=detrended)


def share_warned(rho, rows):
    rng, warned = np.random.default_rng(1), 0
    for _ in range(200):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            check(x=lfilter([1], [1, -rho], rng.normal(size=rows + 50))[50:])
        warned += bool(caught)
    return warned / 200


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.full(300, 0.1), "'y' is constant"),
        (np.full(300, np.nan), "'y' has no values"),
        (np.where(TIME < 3, Y, np.nan), "'y' has only 3 values"),
        (Y * 1e200, "Rescale"),
        (np.exp(X), "'y' is a monotone function of column 'x',"),
        (np.round(-3 * X, 2), "'y' is a monotone function of column 'x',"),
        (np.roll(X, 2) ** 3, "'y' is a monotone function of column 'x' at lag 2"),
        (np.roll(X, -1), "'x' is a monotone function of column 'y' at lag 1"),
        (np.where(TIME % 7 == 0, np.nan, X), "monotone"),
    ],
)
def test_unmodelable_columns_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        check(x=X, y=y)


def test_the_number_of_rows_needed_is_enough():
    needed = rows_needed(2, 5)
    with pytest.raises(ValueError, match=f"at least {needed} rows"):
        check(5, x=X[: needed - 1], y=Y[: needed - 1])
    check(5, x=X[:needed], y=Y[:needed])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.where(TIME % 5 < 2, 0, np.exp(Y)), "'y' has many ties: 40%"),
        (RNG.poisson(3, 300), "many ties"),
        (Y + 0.02 * TIME, "trend.*differencing"),
        (TIME, "trend.*differencing"),
        (np.where(TIME % 9 == 0, np.nan, Y + 0.02 * TIME), "trend"),
    ],
)
def test_doubtful_columns_warn(y, message):
    with pytest.warns(DataWarning, match=message):
        check(x=X, y=y)


@pytest.mark.parametrize(
    "y", [Y.round(1), Y * 1e6 + 1e9, Y * 1e-6, X + 0.01 * Y, np.roll(X, 3), np.where(TIME == 9, 50, Y)]
)
def test_sound_columns_pass_quietly(y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check(x=X, y=y)
    assert not caught


def test_a_trend_is_judged_after_the_regressors():
    check(y=Y + 0.02 * TIME, detrended=Y[:, None])
    with pytest.raises(ValueError, match="exact function of the regressors"):
        check(y=Y, detrended=np.zeros((300, 1)))


def test_random_walks_are_told_from_persistent_series():
    assert share_warned(0.8, 150) <= 0.01
    assert share_warned(1.0, 300) >= 0.9


def test_support_error_names_the_cell():
    data = as_series(pd.DataFrame({"x": -1.0, "y": [1, 2, 0, 3]}, pd.period_range("2000Q1", periods=4, freq="Q")))
    with pytest.raises(ValueError, match="'y' is 0 at 2000Q3.*gamma"):
        check_positive(data, 1, "gamma")


@pytest.mark.parametrize("months", [8, 12, 14])
def test_the_first_refusal_for_too_few_rows_gives_the_final_number(months):
    data = pd.DataFrame({"y": Y}, pd.period_range("2000-01", periods=len(Y), freq="M"))
    with pytest.raises(ValueError, match="Too few rows") as caught:
        cb.CoparModel(data[:months], seasonality="annual", trend=True)
    needed = int(re.search(r"at least (\d+) rows", str(caught.value))[1])
    assert len(cb.CoparModel(data[:needed], seasonality="annual", trend=True).data) == needed


@pytest.mark.parametrize(
    ("y", "remedy", "options"),
    [
        (np.cumsum(Y), "transform={'y': \"diff\"}", {"transform": {"y": "diff"}}),
        (Y + 0.02 * TIME, "trend=True", {"trend": True}),
    ],
)
def test_the_advice_on_drift_keeps_forecasts_near_the_last_values(y, remedy, options):
    data = pd.DataFrame({"y": y})
    plain = {"margins": "normal", "copulas": "gaussian"}
    with pytest.warns(DataWarning, match=f"CoparModel.auto.*{remedy}"):
        cb.CoparModel(data, **plain)
    fit = cb.CoparModel(data, **plain, **options).fit("map", progressbar=False)
    assert fit.forecast(6, random_seed=1).draws[:, -1].mean() == pytest.approx(y[-5:].mean(), abs=2)
