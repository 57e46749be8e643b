"""`extend`, against forecasts from the whole history."""

import pickle

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.process.process import Process
from tests.simulated import var

ROWS, FITTED = 130, 100
INDEX = pd.date_range("2001-01-01", periods=ROWS + 3, freq="MS")
EXOG = pd.DataFrame({"rate": np.random.default_rng(1).normal(size=len(INDEX))}, INDEX)
NOISE = var([[0.5, 0.2], [-0.1, 0.3]], ROWS, 3, 0.4).set_axis(INDEX[:ROWS])
DATA = NOISE.assign(x=30 * np.exp(0.03 * NOISE["x"].cumsum()), y=NOISE["y"] + np.resize([2.0, 0, -1, -1], ROWS))
FEW = {"draws": 50, "random_seed": 1}
MODELS = {
    "fixed": {"transform": {"x": "log_diff"}},
    "garch": {"transform": {"x": "diff"}, "volatility": "garch"},
    "moving": {"transform": {"x": "log_diff"}, "dynamic": ["level", "season", "scale"], "trend": True},
}
pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")


def fitted(name, data=DATA, method="map", **options):
    shared = {"margins": "student_t", "copulas": "gaussian", "seasonality": 4, "exog": EXOG, "missing": "impute"}
    return cb.CoparModel(data[:FITTED], 2, **shared, **MODELS[name]).fit(method, random_seed=1, **options)


def in_pieces(fit, data):
    for rows in data[FITTED : FITTED + 1], data[FITTED + 1 : ROWS - 4], data[ROWS - 4 :]:
        fit = fit.extend(rows, exog=EXOG)
    return fit


@pytest.fixture(scope="module")
def moving():
    fit = fitted("moving")
    return fit, in_pieces(fit, DATA)


def assert_same_forecast(extended, fit, data=DATA, **options):
    found = extended.forecast(3, exog=EXOG, **FEW, **options).draws
    expected = fit.forecast(3, history=data, exog=EXOG, **FEW, **options).draws
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert found.indexes["time"].equals(INDEX[ROWS:])


@pytest.mark.parametrize("name", MODELS)
def test_the_forecast_is_that_from_the_whole_history(name):
    fit = fitted(name)
    assert_same_forecast(in_pieces(fit, DATA), fit)
    assert_same_forecast(in_pieces(fit, DATA), fit, given={"y": [np.nan, 0.5]})


@pytest.mark.parametrize("name", ["fixed", "moving"])
def test_so_is_a_posterior_s_with_empty_cells_before_and_after_the_fit(name):
    holed = DATA.copy()
    holed.iloc[[20, FITTED - 3, FITTED + 3, ROWS - 5], 0] = np.nan
    fit = fitted(name, holed, "nuts", chains=2, draws=150)
    extended = in_pieces(fit, holed)
    assert_same_forecast(extended, fit, holed)
    assert extended.residuals().isna().equals(holed.isna() | (holed.index == INDEX[0])[:, None])
    assert len(extended.loo().pointwise) == len(fit.loo().pointwise)


def test_only_the_new_rows_are_read(moving, monkeypatch):
    fit = moving[0].extend(DATA[FITTED:-2], exog=EXOG)
    simulate, steps = Process.simulate, []

    def counted(self, thetas, draw, noise, **options):
        steps.append(noise.shape[1])
        return simulate(self, thetas, draw, noise, **options)

    monkeypatch.setattr(Process, "simulate", counted)
    monkeypatch.setattr(Process, "sweep_inputs", None)
    fit.extend(DATA[-2:], exog=EXOG).forecast(1, exog=EXOG, **FEW)
    # The two rows move the fit and its outlier check on. Each call checks six rows in two passes. One step is forecast.
    assert max(steps) == 2 and sum(steps) == 2 * 2 + 2 * 6 * 2 + 1


def test_the_tables_cover_all_rows_and_the_estimates_stay(moving):
    fit, extended = moving
    assert extended.data.equals(DATA) and len(fit.data) == FITTED
    assert extended.loglik == fit.loglik and extended.summary().equals(fit.summary())
    assert "extended to 2011-10-01" in repr(extended)
    pd.testing.assert_frame_equal(extended.states()[:FITTED], fit.states())
    pd.testing.assert_frame_equal(extended.residuals()[:FITTED], fit.residuals())
    # The last residual is the normal score of the last value in the forecast from the row before.
    before = fit.forecast(1, history=DATA[:-1], exog=EXOG, draws=20_000, random_seed=1).draws[:, 0, 0]
    score = np.quantile(np.random.default_rng(0).normal(size=10**6), float((before < DATA.iat[-1, 0]).mean()))
    assert extended.residuals().iat[-1, 0] == pytest.approx(score, abs=0.06)
    assert extended.fitted(draws=20, random_seed=1).draws.shape == (20, ROWS, 2)


def test_responses_start_from_the_last_row(moving):
    fit, extended = moving
    options = {"exog": EXOG, "paths": 256, "random_seed": 1}
    expected = fit.impulse_response("x", 2, history=DATA, **options).summary()
    pd.testing.assert_frame_equal(extended.impulse_response("x", 2, **options).summary(), expected)


@pytest.mark.parametrize("index", [INDEX, INDEX.to_period(), INDEX.tz_localize("Europe/Paris"), None])
def test_it_saves_loads_and_pickles(index, tmp_path):
    data, exog = (
        one.reset_index(drop=True) if index is None else one.set_axis(index[: len(one)]) for one in (DATA, EXOG)
    )
    model = cb.CoparModel(data[:FITTED], margins="normal", dynamic="level", exog=exog[:FITTED], copulas="gaussian")
    extended = model.fit("map").extend(data[FITTED:-1], exog=exog[FITTED : ROWS - 1])
    extended.save(tmp_path / "fit.nc")
    last, options = {"rows": data[-1:], "exog": exog[ROWS - 1 : ROWS]}, {"exog": exog[ROWS:]} | FEW
    for copy in cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(extended)):
        assert copy.data.equals(data[:-1]) and copy.loglik == extended.loglik
        found, expected = (one.extend(**last).forecast(3, **options).draws for one in (copy, extended))
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_an_update_takes_in_the_rows_of_an_extension(moving):
    fit, extended = moving
    expected = fit.update(DATA[FITTED:], exog=EXOG).summary()
    assert extended.update().summary().equals(expected)
    assert fit.extend(DATA[FITTED:-3], exog=EXOG).update(DATA[-3:], exog=EXOG).summary().equals(expected)
    with pytest.raises(TypeError, match="update needs new_rows"):
        fit.update()


@pytest.mark.parametrize(
    ("rows", "exog", "message"),
    [
        (DATA[FITTED - 1 :], EXOG, "overlaps the fitted rows"),
        (DATA[FITTED + 1 :], EXOG, "leaves a gap"),
        (DATA[FITTED:], None, "pass exog="),
        (DATA[FITTED:] * [-1, 1], EXOG, "'x'.*no logarithm"),
    ],
)
def test_rows_that_do_not_follow_are_refused(moving, rows, exog, message):
    with pytest.raises(ValueError, match=message):
        moving[0].extend(rows, exog=exog)


def test_a_slip_in_a_new_row_is_named(moving):
    with pytest.warns(cb.DataWarning, match="'x' is .* at 2011-10-01"):
        moving[0].extend(DATA[FITTED:-1], exog=EXOG).extend(DATA[-1:] * [10, 1], exog=EXOG)


def test_a_stack_extends_each_of_its_fits(moving):
    other = cb.CoparModel(DATA[["y", "x"]][:FITTED], margins="normal", transform={"x": "log_diff"}).fit("map")
    stack = cb.Stack({"moving": moving[0], "other": other}, pd.Series([0.3, 0.7]))
    assert_same_forecast(stack.extend(DATA[FITTED:], exog=EXOG), stack)


def test_a_single_row_may_be_a_series_or_a_vector(moving):
    fit = moving[0]
    one = fit.extend(DATA.iloc[FITTED], exog=EXOG.iloc[FITTED])
    table = fit.extend(DATA[FITTED : FITTED + 1], exog=EXOG)
    np.testing.assert_array_equal(*(each.forecast(2, exog=EXOG, **FEW).draws for each in (one, table)))
    values = NOISE.to_numpy()
    plain = cb.CoparModel(values[:-1], margins="normal", copulas="gaussian").fit("sequential")
    np.testing.assert_array_equal(plain.extend(values[-1]).data, values)
