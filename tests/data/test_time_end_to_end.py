"""A history's place in time, and regressors that an early window cannot estimate, through the public interface."""

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.errors import collected_warnings

PLAIN = {"margins": "normal", "copulas": "gaussian"}
NOISE = np.random.default_rng(8).normal(size=(120, 1))
LAW = pd.DataFrame({"law": np.arange(120) >= 100})
SHIFTED = NOISE + 6 * LAW.to_numpy()


@pytest.mark.parametrize("options", [{"trend": True}, {"seasonality": 7}])
def test_the_last_rows_of_an_array_forecast_as_the_whole_does(options):
    y = NOISE + 0.1 * np.arange(120)[:, None] + np.arange(120)[:, None] % 7
    with collected_warnings():
        fit = cb.CoparModel(y, **PLAIN, **options).fit("ml")
    whole = fit.forecast(5, random_seed=1).draws
    for history in (y[-20:], pd.DataFrame(y).iloc[-20:].reset_index(drop=True)):
        with pytest.warns(cb.DataWarning, match="start at row 100"):
            assert fit.forecast(5, history=history, random_seed=1).draws.equals(whole)
    assert fit.forecast(5, history=pd.DataFrame(y[-20:], range(100, 120)), random_seed=1).draws.equals(whole)


@pytest.mark.parametrize("vary_scale", [False, True])
def test_a_backtest_passes_the_start_of_a_law(vary_scale):
    model = cb.CoparModel(SHIFTED, **PLAIN, exog=LAW, vary_scale=vary_scale)
    with pytest.warns(cb.DataWarning, match=r"\['law'\] are constant"):
        result = cb.backtest(model, start=96, refit_every=8, draws=64, random_seed=1, progressbar=False)
    assert result.failures.empty
    errors = np.abs(result.forecasts()["mean"].to_numpy() - SHIFTED[96:, 0])
    assert errors[:4].max() < 3 < errors[4:8].min() and errors[8:].mean() < 1.5
    later = cb.backtest(model, start=112, refit_every=8, draws=64, random_seed=1, progressbar=False)
    np.testing.assert_allclose(later.forecasts()["upper"], result.forecasts()["upper"][16:])


def test_one_row_of_a_law_does_not_collapse_a_scale():
    model = cb.CoparModel(SHIFTED[:103], **PLAIN, exog=LAW[:103], vary_scale=True)
    with pytest.warns(cb.DataWarning, match="law"):
        forecasts = cb.backtest(model, start=101, draws=64, random_seed=1, progressbar=False).forecasts()
    assert (forecasts["upper"] - forecasts["lower"]).min() > 0.5


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_lfo_refits_as_soon_as_a_law_has_shown_its_effect():
    fit = cb.CoparModel(SHIFTED[:106], **PLAIN, exog=LAW[:106]).fit(draws=100, tune=100, chains=1, random_seed=1)
    with pytest.warns(cb.DataWarning, match="constant"):
        lfo = fit.lfo(98, threshold=1, random_seed=1)
    assert 101 in [*lfo.refits]
    assert np.all(np.asarray(lfo.pointwise)[3:] > -5)
