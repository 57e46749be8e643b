"""Backtests of automatic models, whose choices must come from the rows before each origin."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes.marginal.transform import transform_values
from tests.simulated import var

ROWS, START = 150, 110
FORECAST = ["mean", "median", "lower", "upper"]
NOISE = var([[0.4, 0.0], [0.5, 0.2]], ROWS, 0, 0.3)
DATA = pd.DataFrame({"x": np.exp((0.04 + 0.05 * NOISE["x"]).cumsum()), "y": NOISE["y"]})  # x grows a hundredfold


def run(model, **options):
    return cb.backtest(model, **{"start": START, "refit_every": 20, "draws": 256, "random_seed": 0} | options)


@pytest.mark.parametrize("reselect", [False, True])
def test_a_corrupted_future_changes_the_whole_samples_choices_but_no_earlier_forecast(reselect):
    cut, corrupted = START + 22, DATA.copy()
    corrupted.iloc[cut:] = 40 * var(np.eye(2), ROWS - cut, 1).to_numpy() * [-1, 1] - [900, 0]
    with errors.collected_warnings():  # of the origins after x turned negative
        models = [cb.CoparModel.auto(data) for data in (DATA, corrupted)]
        results = [run(model, reselect=reselect, horizon=2, baselines=["var", "copula_ar"]) for model in models]
    assert models[0]._spec.transforms != models[1]._spec.transforms
    for name in ("copar", "var", "copula_ar"):
        before, after = (result.forecasts(model=name)[FORECAST].loc[: cut - 1] for result in results)
        assert len(before) == 23 * 2 * 2
        pd.testing.assert_frame_equal(before, after, check_exact=True)


@pytest.mark.parametrize(("row", "options"), [(START + 20, {"reselect": True}), (START, {"window": 40})])
def test_a_refit_is_the_automatic_model_of_its_own_rows(row, options):
    found = run(cb.CoparModel.auto(DATA), method="map", draws=4096, baselines=None, **options).forecasts().loc[row - 1]
    fit = cb.CoparModel.auto(DATA[row - options.get("window", row) : row]).fit("map")
    expected = fit.forecast(1, draws=200_000, random_seed=0).summary()[FORECAST].to_numpy()
    np.testing.assert_allclose((found[FORECAST] - expected).div(found["upper"] - found["lower"], axis=0), 0, atol=0.02)


def test_the_var_gets_the_chosen_transforms_and_its_own_order_by_aic():
    data = DATA.assign(y=DATA["y"] + 0.8 * NOISE["x"].shift(3, fill_value=0))
    transforms = cb.CoparModel.auto(data[:START])._spec.transforms
    by_name = dict(zip(data, transforms, strict=True))
    past = data[:START].apply(lambda y: transform_values(y.to_numpy(), by_name[y.name])).dropna()
    order = VAR(past.to_numpy()).select_order(8).aic
    assert order >= 3 and transforms[0] is not None
    explicit = cb.CoparModel(data, order, margins="normal", copulas="gaussian", transform=by_name)
    with errors.collected_warnings():  # of a trend that the plain model cannot follow
        found, expected = (run(model).forecasts(model="var") for model in (cb.CoparModel.auto(data), explicit))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.filterwarnings("ignore:.*The last rows do not fit the model")
def test_a_series_that_falls_below_zero_loses_its_logarithm_at_the_next_refit():
    data = DATA[["x"]].copy()
    data.iloc[-5] = -1.0
    model = cb.CoparModel(data, margins="student_t", copulas="gaussian", transform="auto", dynamic="level")
    with pytest.warns(cb.CoparWarning, match="7 of 8 origins.*fallen to zero or below. Pass refit_every=1"):
        found = run(model, start=-8, refit_every=5, baselines=["var", "copula_ar"])
    below = found.forecasts(model="var").loc[ROWS - 6]
    assert np.isfinite(below["crps"]).all() and (found.summary()["log_score"] == -np.inf).all()
    followed = run(model, start=-8, refit_every=1)
    assert followed.failures.empty and (followed.summary()["n"] == 8).all()
