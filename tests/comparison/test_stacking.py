import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.comparison.stacking import Stack, stack
from tests.fits import MU, SIGMA, fit_at, gaussian_data
from tests.simulated import QUICK, copar

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
DATA = copar({(0, 1, 0): ("student_t", 0.6, 4.0), (0, 0, 1): ("gaussian", 0.4)}, 200, 1)


@pytest.fixture(scope="module")
def fits():
    models = {
        "none": cb.CoparModel(DATA, margins="normal", copulas="independence"),
        "clayton": cb.CoparModel(DATA, margins="normal", copulas="clayton"),
        ("gumbel", "reversed"): cb.CoparModel(DATA[["y", "x"]], margins="normal", copulas="gumbel"),
    }
    return {name: model.fit(random_seed=1, **QUICK) for name, model in models.items()}


def test_the_weights_are_arvizs(fits):
    weights = stack(fits).weights
    theirs = az.compare({str(name): fit.idata for name, fit in fits.items()}, **unrounded())["weight"]
    assert list(weights.index) == list(fits)
    assert weights.tolist() == pytest.approx(theirs[list(map(str, fits))].tolist(), abs=0.002)
    assert 0.1 < weights["clayton"] < 0.9


def unrounded():
    return {} if hasattr(az, "plot_ppc") else {"round_to": "none"}


def test_a_stack_forecasts_with_its_first_fits_columns(fits):
    mixture = stack(fits)
    forecast = mixture.forecast(2, history=DATA.to_numpy()[:100], given={"y": [0.5]}, draws=500, random_seed=1)
    assert forecast.draws.indexes["series"].tolist() == ["x", "y"]
    assert forecast.draws.indexes["time"].tolist() == [100, 101]
    assert (forecast.draws.sel(series="y")[:, 0] == 0.5).all()
    assert "Stack of 3 fits" in repr(mixture)


def two_regimes():
    """Independent normal series. In one fit their means are higher by two sd, and its columns are reversed."""
    data = gaussian_data(30)[["a", "b"]]
    high = fit_at(data[["b", "a"]], {}, (MU + 2 * SIGMA)[1::-1], SIGMA[1::-1])
    return Stack({"low": fit_at(data, {}), "high": high}, pd.Series({"low": 0.7, "high": 0.3}))


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.DataWarning")
def test_whole_paths_are_mixed():
    forecast = two_regimes().forecast(2, draws=40_000, random_seed=2)
    scores = ((forecast.draws.to_numpy() - MU[:2]) / SIGMA[:2]).reshape(-1, 4)
    np.testing.assert_allclose(scores.mean(axis=0), 0.6, atol=0.03)
    np.testing.assert_allclose(np.cov(scores.T), np.eye(4) + 4 * 0.3 * 0.7, atol=0.06)
    assert forecast.effective_paths == 40_000


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.DataWarning")
def test_given_values_update_the_weights_by_bayes_rule():
    forecast = two_regimes().forecast(1, given={"b": MU[1] + 2 * SIGMA[1]}, draws=40_000, random_seed=3)
    high = 0.3 * stats.norm.pdf(0) / (0.3 * stats.norm.pdf(0) + 0.7 * stats.norm.pdf(2))
    assert float(forecast.draws.sel(series="a").mean()) == pytest.approx(MU[0] + 2 * high * SIGMA[0], abs=0.025)


def test_covariates_go_to_the_fits_that_use_them():
    exog = pd.DataFrame({"w": np.random.default_rng(4).normal(size=200)})
    data = DATA[["x"]] + 3 * exog.to_numpy()
    plain, moved = (cb.CoparModel(data, 0, margins="normal", exog=given).fit("ml") for given in (None, exog))
    mixture = Stack({"plain": plain, "moved": moved}, pd.Series([0.5, 0.5]))
    with pytest.raises(ValueError, match="pass exog="):
        mixture.forecast(1)
    assert float(mixture.forecast(1, exog={"w": [10.0]}, random_seed=4).draws.mean()) == pytest.approx(15, abs=1)


def test_a_stack_is_saved_and_updated_with_its_names_and_weights(fits, tmp_path):
    mixture = stack(fits)
    mixture.save(tmp_path / "stack.nc")
    loaded = cb.load(tmp_path / "stack.nc")
    assert list(loaded.fits) == list(fits) and repr(loaded) == repr(mixture)
    assert loaded.forecast(2, random_seed=1).draws.equals(mixture.forecast(2, random_seed=1).draws)
    newer = loaded.update(np.array([[0.1, 0.2]]), draws=60, tune=60, cores=1, random_seed=1, progressbar=False)
    pd.testing.assert_series_equal(newer.weights, mixture.weights, check_exact=True)
    for fit in newer.fits.values():  # each reads the row in the first's order, and takes all the draws
        assert fit.model.data.iloc[-1].to_dict() == {"x": 0.1, "y": 0.2}
        assert fit.idata["posterior"].sizes["draw"] == 60


def test_mistakes_are_named(fits):
    model = cb.CoparModel(DATA.set_axis(["y", "x"], axis=1), 0, margins="normal", copulas="gaussian")
    with pytest.raises(ValueError, match="different labels"):
        stack({"a": fits["none"], "b": model.fit(random_seed=1, **QUICK)})
    with pytest.raises(ValueError, match="point fit"):
        stack({"a": fits["none"], "b": fits["none"].model.fit("map")})
    with pytest.raises(ValueError, match="at least two"):
        stack({"a": fits["none"]})
    with pytest.raises(TypeError, match="dict of fits"):
        stack(list(fits.values()))
