"""transform= and dynamic=, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import copar_bayes as cb
from tests.marginal.variances import Variances

QUIET = {"progressbar": False}
SIMPLE = {"margins": "student_t", "copulas": "gaussian"}


def prices(rows=250, seed=0):
    rng = np.random.default_rng(seed)
    changes = 0.004 + 0.02 * rng.standard_t(6, size=(rows, 2)) @ [[1, 0.5], [0, 1]]
    changes[1:, 1] += 0.4 * changes[:-1, 0]
    index = pd.period_range("2000-01", periods=rows, freq="M")
    return pd.DataFrame([20, 300] * np.exp(changes.cumsum(axis=0)), index, ["a", "b"])


def test_a_transform_is_the_model_of_the_transformed_data_in_the_units_of_the_original():
    data = prices()
    changes = np.log(data).diff().dropna()
    fit = cb.CoparModel(data, 2, transform="log_diff", **SIMPLE).fit("ml", **QUIET)
    by_hand = cb.CoparModel(changes, 2, **SIMPLE).fit("ml", **QUIET)
    assert fit.loglik == pytest.approx(by_hand.loglik - np.log(data[1:]).sum().sum(), abs=1e-6)
    paths = fit.forecast(5, draws=200, random_seed=1, **QUIET).draws.values
    expected = by_hand.forecast(5, draws=200, random_seed=1, **QUIET).draws.values
    np.testing.assert_allclose(paths, data.values[-1] * np.exp(expected.cumsum(axis=1)), rtol=1e-4)


def test_history_and_scenarios_are_in_the_units_of_the_data():
    data = prices()
    fit = cb.CoparModel(data, transform="log_diff", dynamic={"b": "scale"}, **SIMPLE).fit("map", **QUIET)
    options = {"draws": 2000, "random_seed": 1, **QUIET}
    usual = fit.forecast(3, **options).draws.values
    np.testing.assert_allclose(fit.forecast(3, history=7 * data, **options).draws.values, 7 * usual, rtol=1e-9)
    high = 1.05 * data["a"].iloc[-1]
    pinned = fit.forecast(3, given={"a": [high]}, **options).draws.values
    assert (pinned[:, 0, 0] == high).all()
    assert np.median(pinned[:, 1, 1]) > 1.02 * np.median(usual[:, 1, 1])
    with pytest.raises(ValueError, match="has no logarithm. Give values in the units of the data"):
        fit.forecast(3, history=np.log(data).diff().dropna(), **options)
    with pytest.raises(ValueError, match="has no logarithm"):
        fit.forecast(3, given={"a": [-0.02]}, **options)
    with pytest.warns(cb.DataWarning, match="too few for them to settle"):
        fit.forecast(3, history=data[-10:], **options)


def test_a_normal_margin_with_a_moving_level_is_exponential_smoothing():
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    errors = np.random.default_rng(4).normal(size=1500)
    y = pd.Series(50 + errors + 0.3 * np.r_[0, errors[:-1].cumsum()], name="y")
    theirs = ETSModel(y).fit(disp=False).get_prediction(1500, 1505).summary_frame(alpha=0.1)
    fit = cb.CoparModel(y, 0, margins="normal", dynamic="level").fit("map", **QUIET)
    paths = fit.forecast(6, draws=40_000, random_seed=1, **QUIET).draws.values[..., 0]
    ours = np.quantile(paths, [0.5, 0.05, 0.95], axis=0).T
    # The level here may also decay and have momentum, which cost about a tenth of an error's size to estimate.
    np.testing.assert_allclose(ours, theirs[["mean", "pi_lower", "pi_upper"]], atol=0.15)


def test_a_differenced_level_is_a_damped_trend_under_noise():
    from statsmodels.tsa.arima.model import ARIMA

    errors = np.random.default_rng(4).normal(size=1500)
    trend = signal.lfilter([0, 0.1], [1, -0.9], errors)
    y = pd.Series(np.cumsum(0.1 + trend + signal.lfilter([1, -0.6], [1], errors)), name="y")
    theirs = ARIMA(y, order=(1, 1, 2), trend="t").fit().get_forecast(6).summary_frame(alpha=0.1)
    fit = cb.CoparModel(y, 0, margins="normal", transform="diff", dynamic="level").fit("map", **QUIET)
    paths = fit.forecast(6, draws=40_000, random_seed=1, **QUIET).draws.values[..., 0]
    ours = np.quantile(paths, [0.5, 0.05, 0.95], axis=0).T
    np.testing.assert_allclose(ours, theirs[["mean", "mean_ci_lower", "mean_ci_upper"]], atol=0.15)


def test_simulated_states_are_recovered():
    rng = np.random.default_rng(5)
    truth = {"level_gain": 0.3, "level_decay": 0.03, "level_momentum": 0.2, "season_gain": 0.1}
    truth |= {"scale_gain": 0.15, "scale_decay": 0.1, "scale_leverage": -0.4, "scale_spillover": 0.3}
    truth |= {"spread": 0.5, "margin_nu": 6.0}
    rows = 4000
    shocks = stats.t(6).ppf(stats.norm.cdf(rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], rows)))
    variances = Variances(0.15, 0.1, -0.4, nu=6.0, spillover=0.3)
    level, last, season, y = np.zeros(2), np.zeros(2), np.zeros((4, 2)), []
    for t, v in enumerate(shocks):
        error = 0.5 * np.sqrt(variances.fast) * v
        y.append(10 + season[t % 4] + level + error)
        season[t % 4] += (0.1 + 0.9 / (2 + max(t / 4 + 0.5, 1))) * (level + error)
        level, last = 0.97 * (level + 0.3 * error) + 0.2 * (level + error - last), level + error
        variances.step(v)
    model = cb.CoparModel(np.array(y), 0, dynamic=["level", "season", "scale"], seasonality=4, **SIMPLE)
    summary = model.fit("ml", **QUIET).summary()
    expected = {f"{name}[{j}]": value for name, value in truth.items() for j in (0, 1)}
    expected["tau[0 -> 1, lag 0]"] = 2 / np.pi * np.arcsin(0.6)
    scores = (summary["estimate"] - pd.Series(expected)).dropna() / summary["se"][list(expected)]
    assert len(scores.dropna()) == len(expected) and scores.abs().max() < 3.5


def test_gaps_are_imputed_in_the_units_of_the_data():
    data = prices(120)
    holed = data.copy()
    holed.iloc[[40, 41, 90], 0] = np.nan
    model = cb.CoparModel(holed, transform="log_diff", dynamic="scale", missing="impute", **SIMPLE)
    fit = model.fit(random_seed=1, **QUIET)
    imputed = fit.imputed.values
    assert np.abs((imputed.mean(axis=0) - data.values[[40, 41, 90], 0]) / imputed.std(axis=0)).max() < 3.5
    assert (imputed.std(axis=0) < 0.04 * imputed.mean(axis=0)).all()
    assert fit.idata.log_likelihood.sizes["time"] == 120 - 3 - 1


NEGATIVE = prices().assign(a=lambda data: data["a"] - 25)
HEADLESS = prices().assign(a=lambda data: data["a"].mask(np.arange(250) == 0))
LOG_DIFF = {"transform": "log_diff"}


@pytest.mark.parametrize(
    ("data", "options", "message", "remedy"),
    [
        (NEGATIVE, LOG_DIFF, "has no logarithm. Give 'a' the", {"transform": {"a": "diff", "b": "log_diff"}}),
        (prices(), LOG_DIFF | {"dynamic": "season"}, "Give the period in rows", {"seasonality": 12}),
        (prices(), LOG_DIFF | {"dynamic": "scale", "volatility": "garch"}, "Remove volatility", {"volatility": None}),
        (prices(), {"dynamic": "level", "margins": "gamma"}, "no centre and spread", {"transform": "log", **SIMPLE}),
        (prices(), LOG_DIFF | {"margins": "gamma"}, "After the transform", SIMPLE),
        (prices(), {"transform": "logdiff"}, "log_diff", LOG_DIFF),
        (prices(), LOG_DIFF | {"dynamic": ["levels"]}, "level", {"dynamic": ["level"]}),
    ],
)
def test_a_refusal_names_a_remedy_that_works(data, options, message, remedy):
    with pytest.raises(ValueError, match=message):
        cb.CoparModel(data, **SIMPLE | options)
    assert cb.CoparModel(data, **SIMPLE | options | remedy).fit("map", **QUIET).converged


def test_the_first_row_of_another_history_must_be_complete():
    fit = cb.CoparModel(HEADLESS[1:], missing="impute", **SIMPLE | LOG_DIFF).fit("map", **QUIET)
    with pytest.raises(ValueError, match="Drop the rows before the first complete one"):
        fit.forecast(1, history=HEADLESS)
