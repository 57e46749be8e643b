"""Warnings of recent rows and pins that the model finds wildly improbable."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import copar_bayes as cb
from copar_bayes import cli
from copar_bayes.forecasting import improbable, paths

_RNG = np.random.default_rng(7)
DATA = pd.DataFrame(
    {
        "rate": _RNG.standard_t(4, 120),
        "price": 300 * np.exp(np.cumsum(0.004 + 0.006 * _RNG.standard_t(4, 120))),
    },
    pd.date_range("2010-01-01", periods=120, freq="MS", name="date"),
)
FEW = {"draws": 200, "random_seed": 1, "progressbar": False}
NAMED = r"do not fit the model: 'price' is \S+ at 2019-12-01"


def slipped(factor, row=-1):
    data = DATA.copy()
    data.iloc[row, 1] *= factor
    return data


def automatic(data):
    return cb.CoparModel.auto(data).fit("map", progressbar=False)


@pytest.fixture(scope="module")
def fit():
    return automatic(DATA)


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_slip_in_the_last_row_is_named_however_it_arrives(fit, factor):
    bad, earlier = slipped(factor), automatic(DATA[:-1])
    for work in (
        lambda: automatic(bad).forecast(1, **FEW),
        lambda: fit.forecast(1, history=bad, **FEW),
        lambda: earlier.update(bad[-1:], progressbar=False),
        lambda: fit.impulse_response("rate", 1, history=bad, paths=64),
        lambda: cb.Stack({"a": fit, "b": fit}, pd.Series([0.5, 0.5])).forecast(1, history=bad, **FEW),
    ):
        with pytest.warns(cb.DataWarning, match=NAMED):
            work()


@pytest.mark.parametrize(
    "options",
    [{"margins": "student_t"}, {"margins": "empirical"}, {"margins": "normal", "volatility": "garch"}],
    ids=str,
)
def test_an_earlier_slip_is_named_and_not_the_return_from_it(options):
    model = cb.CoparModel(DATA, transform={"price": "log_diff"}, copulas="gaussian", missing="impute", **options)
    fit, history = model.fit("map"), slipped(10, -3)
    fit.forecast(1, **FEW)
    history.iloc[-1, 0] = np.nan
    with pytest.warns(cb.DataWarning, match="'price' is .* at 2019-10-01"):
        fit.forecast(1, history=history, **FEW)


def test_the_command_names_it(tmp_path, capsys):
    slipped(10).to_csv(tmp_path / "data.csv")
    assert cli.main(["forecast", str(tmp_path / "data.csv"), "--auto", "--method", "map", "--horizon", "1"]) == 0
    assert "warning: The last rows do not fit the model: 'price'" in capsys.readouterr().err


def test_a_model_of_ones_own_names_it():
    with pm.Model(coords={"time": DATA.index, "series": ["rate"]}):
        margins = [cb.margins.StudentT(pm.Normal("mu"), 1, 3)]
        y = cb.COPAR(
            "y", margins, {(0, 0, 1): cb.copulas.Gaussian(0.1)}, observed=DATA[["rate"]], dims=("time", "series")
        )
    history = DATA[["rate"]].copy()
    with pytest.warns(cb.DataWarning, match="not spaced as the fitted rows"):
        cb.forecast(y, {"mu": 0.0}, 1, history=history[::3], **FEW)
    history.iloc[-2] = 60
    with pytest.warns(cb.DataWarning, match="'rate' is 60 at 2019-11-01"):
        cb.forecast(y, {"mu": 0.0}, 1, history=history, **FEW)


@pytest.mark.parametrize("jump", [30, -8])
def test_a_break_in_the_training_rows_is_noticed(jump):
    y = np.random.default_rng(3).normal(size=200) + jump * (np.arange(200) >= 196)
    with pytest.warns(cb.DataWarning, match="do not fit the model: 0 is .* at row 19[67]"):
        automatic(y).forecast(1, **FEW)


def test_a_backtest_gives_one_warning_for_all_its_origins():
    model = cb.CoparModel(slipped(1.5, -5), transform={"price": "log_diff"}, margins="student_t", copulas="gaussian")
    with pytest.warns(cb.DataWarning, match="4 of 8 refits gave a DataWarning.*2019-08-01") as caught:
        cb.backtest(model, start=-8, baselines=None, draws=64, random_seed=1)
    assert len(caught) == 1


@pytest.mark.parametrize("pins", [[2.5], [np.nan, np.nan, 2.5], [np.nan, 5000.0]])
def test_a_pin_in_other_units_is_named(fit, pins):
    with pytest.warns(cb.DataWarning, match=f"pins 'price' at {pins[-1]:g}, far outside .* step {len(pins)}"):
        fit.forecast(3, given={"price": pins}, **FEW)


def test_a_pin_is_judged_by_the_pins_before_it():
    walk = np.random.default_rng(0).normal(size=200).cumsum()
    fit = cb.CoparModel(walk, 0, transform="diff", margins="normal").fit("map")
    with pytest.warns(cb.DataWarning, match="far outside what the model expects at step 20"):
        fit.forecast(20, given={0: walk[-1] + np.r_[np.zeros(19), 9]}, **FEW)


def test_the_checks_leave_the_paths_as_they_are(fit, monkeypatch):
    given = {"price": [np.nan, 1.04 * DATA["price"].iloc[-1]]}
    checked = fit.forecast(3, given=given, **FEW).draws
    monkeypatch.setattr(improbable.LastRows, "warn", lambda *_: None)
    monkeypatch.setattr(paths, "warn_of_pins", lambda *_: None)
    assert fit.forecast(3, given=given, **FEW).draws.identical(checked)


def test_empty_cells_widen_the_forecast_of_the_next_value_but_hide_no_slip():
    options = {"margins": "normal", "copulas": "gaussian", "missing": "impute", "transform": {"price": "log_diff"}}
    fit, history = cb.CoparModel(DATA[:-6], **options).fit("map"), DATA.copy()
    history.iloc[-5:-1, 1] = np.nan
    # Seven standard deviations of one step, but only three of five steps.
    changes = np.log(DATA["price"]).diff()
    history.iloc[-1, 1] = history.iloc[-6, 1] * np.exp(5 * changes.mean() + 7 * changes.std())
    fit.forecast(1, history=history, **FEW)
    history.iloc[-1, 1] *= 10
    with pytest.warns(cb.DataWarning, match=NAMED):
        fit.forecast(1, history=history, **FEW)


def test_an_extended_fit_warns_in_each_forecast_even_after_loading(tmp_path):
    with pytest.warns(cb.DataWarning, match=NAMED):
        automatic(DATA[:-1]).extend(slipped(10)[-1:]).save(tmp_path / "fit.nc")
    with pytest.warns(cb.DataWarning, match=NAMED):
        cb.load(tmp_path / "fit.nc").forecast(1, **FEW)


def test_a_history_is_checked_as_far_back_as_its_covariates_reach():
    exog = pd.DataFrame({"x": np.cos(np.arange(121))}, pd.date_range("2010-01-01", periods=121, freq="MS"))
    fit = cb.CoparModel(DATA[["rate"]][:100], margins="normal", copulas="gaussian", exog=exog).fit("map")
    history = DATA[["rate"]].copy()
    history.iloc[-4] = 90.0
    with pytest.warns(cb.DataWarning, match="'rate' is 90 at 2019-09-01"):
        checked = fit.forecast(1, history=history, exog=exog, **FEW)
    np.testing.assert_array_equal(fit.forecast(1, history=history, exog=exog[-2:], **FEW).draws, checked.draws)
