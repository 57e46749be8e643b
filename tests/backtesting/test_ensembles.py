"""Backtests of ensembles, whose members and weights must come from the rows before each origin."""

import pickle

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.errors import collected_warnings
from tests.ensembles.members import DATA, EXOG, PLAIN, QUIET, ensemble_of, three, with_members

START = 110
FORECAST = ["mean", "median", "lower", "upper"]


def run(model, **options):
    return cb.backtest(model, **{"start": START, "refit_every": 10, "draws": 256, **QUIET} | options)


def test_later_rows_change_no_earlier_forecast():
    cut, corrupted = START + 12, DATA.copy()
    corrupted.iloc[cut:] = 30 * corrupted.iloc[cut:].abs().cumsum()
    with collected_warnings():  # of the corrupted rows
        ensembles = [cb.Ensemble(data, seasonality=None) for data in (DATA, corrupted)]
        results = [run(one, horizon=2, portfolios={"both": [1, 1]}, prices=False) for one in ensembles]
    assert ensembles[0].models[0]._spec.copulas != ensembles[1].models[0]._spec.copulas
    before, after = (result.forecasts()[FORECAST].loc[: DATA.index[cut - 1]] for result in results)
    assert len(before) == 13 * 2 * 3
    pd.testing.assert_frame_equal(before, after, check_exact=True)


@pytest.mark.parametrize(("window", "rows"), [(None, [(0, 110), (0, 120)]), (80, [(30, 110), (40, 120)])])
def test_the_members_are_chosen_at_each_refit_from_its_own_rows(window, rows):
    ensemble, seen = ensemble_of(DATA), []
    with with_members(lambda asked: seen.append(asked.data.to_frame()) or three(asked)):
        run(ensemble, window=window)
    assert len(seen) == 2 and all(own.equals(DATA[slice(*ends)]) for own, ends in zip(seen, rows, strict=True))


def test_the_forecasts_are_those_of_the_ensemble_of_the_earlier_rows():
    row = START + 4
    with with_members():
        options = {"method": "map", "horizon": 2, "draws": 8192, "refit_every": 20, "portfolios": {"y only": [0, 1]}}
        result = run(ensemble_of(DATA[: row + 2], exog=EXOG), **options)
    found = result.forecasts().loc[DATA.index[row - 1]]
    series = found.drop("y only", level="series")
    stack = ensemble_of(DATA[:START], exog=EXOG).fit("map")
    expected = stack.forecast(2, history=DATA[:row], exog=EXOG, draws=200_000, **QUIET).summary()[FORECAST].to_numpy()
    np.testing.assert_allclose(
        (series[FORECAST] - expected).div(series["upper"] - series["lower"], axis=0), 0, atol=0.02
    )
    np.testing.assert_allclose(found.loc[(1, "y only"), FORECAST], found.loc[(1, "y"), FORECAST], atol=0.12)
    assert np.isfinite(result.scores(conditional=True).to_numpy(float)).all()
    assert (result.check_value_at_risk(0.1, step=1)["n"] == 6).all()


def test_the_baselines_are_those_of_the_automatic_model():
    with with_members():
        found, expected = (run(one) for one in (ensemble_of(DATA), cb.CoparModel.auto(DATA, **PLAIN)))
    pd.testing.assert_frame_equal(found.forecasts(model="var"), expected.forecasts(model="var"))
    assert pickle.loads(pickle.dumps(found)).summary().equals(found.summary())


def test_a_stack_stands_for_its_ensemble_on_all_its_rows(tmp_path):
    stack = ensemble_of(DATA[:120], exog=EXOG).fit("map")
    stack.extend(DATA[120:], exog=EXOG).save(tmp_path / "stack.nc")
    with with_members():
        expected = run(ensemble_of(DATA, exog=EXOG)).forecasts()
        for one in cb.load(tmp_path / "stack.nc"), stack.update(DATA[120:], exog=EXOG):
            pd.testing.assert_frame_equal(run(one).forecasts(), expected)
    with pytest.raises(TypeError, match="have seen the rows to be forecast. Pass an Ensemble"):
        run(cb.Stack(stack.fits, stack.weights))


def test_a_member_whose_logarithm_no_longer_exists_is_left_out_until_the_next_refit():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == DATA.index[-5], -0.1))
    with collected_warnings():  # of the outlier
        ensemble = cb.Ensemble(data, **PLAIN)
        with with_members():
            result = run(ensemble, refit_every=20, baselines=None)
    assert result.failures.empty and np.isfinite(result.forecasts()[FORECAST]).all(axis=None)
    assert result.warnings["message"].str.contains("weight of 0.3 are left out").sum() == 1
