"""What each release saved and pickled, in the folder named after its commit. Those files are never written again."""

import functools
import pickle
from pathlib import Path

import numpy as np
import pytest

import copar_bayes as cb
from tests.io.releases.write import QUIET, results, series

# The fits are short and small, and their warnings are beside the point.
pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.CoparWarning")
FOLDER = Path(__file__).with_name("releases")
FITS = [(path.parent.name, path.stem) for path in sorted(FOLDER.glob("*/*.nc"))]
RELEASES = sorted({release for release, _ in FITS})


@functools.cache
def stored(release):
    objects = pickle.loads((FOLDER / release / "objects.pickle").read_bytes())
    return objects, dict(np.load(FOLDER / release / "expected.npz"))


@pytest.mark.parametrize("kept_as", ["file", "pickle", "pickle of a loaded fit", "pickle saved again"])
@pytest.mark.parametrize(("release", "name"), FITS)
def test_a_fit_has_the_likelihood_and_the_forecasts_that_it_had(release, name, kept_as, tmp_path):
    objects, expected = stored(release)
    fit = objects[f"{name} loaded" if "loaded" in kept_as else name]
    if kept_as == "file":
        fit = cb.load(FOLDER / release / f"{name}.nc")
    elif kept_as == "pickle saved again":
        pickle.loads(pickle.dumps(fit)).save(tmp_path / "again.nc")
        fit = cb.load(tmp_path / "again.nc")
    for key, found in results(fit).items():
        tolerance = 1e-10 if key == "likelihood" else 1e-8
        np.testing.assert_allclose(found, expected[f"{name} {key}"], rtol=0, atol=tolerance, err_msg=key)


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_models_and_results_still_work(release):
    objects, _ = stored(release)
    fresh = cb.CoparModel(objects["model"].data, margins="normal", copulas="gaussian")
    assert objects["model"].fit("ml").loglik == pytest.approx(fresh.fit("ml").loglik, abs=1e-8)
    assert np.isfinite(objects["backtest"].summary().to_numpy(float)).all()
    assert objects["forecast"].summary().shape == (4, 4)


def test_a_pickled_automatic_model_keeps_what_was_asked_and_tried():
    objects, _ = stored("47d9de5")
    model = objects["automatic model"]
    assert {"transform", "level", "copula"} <= set(model.summary()["choice"])
    assert model.summary().equals(objects["automatic"].model.summary())
    assert model.fit("map").loglik == pytest.approx(objects["automatic"].loglik, abs=0.01)
    assert len(cb.backtest(model, start=-2, method="map", baselines=None, draws=50, **QUIET).summary())


def test_a_pickled_stack_forecasts_as_it_did():
    objects, expected = stored("47d9de5")
    found = objects["stack"].forecast(2, exog=series()[1], draws=8, **QUIET).draws.values
    np.testing.assert_allclose(found, expected["stack"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_results_answer_later_questions_or_say_why_not(release):
    objects, _ = stored(release)
    forecast, result = objects["forecast"], objects["backtest"]
    assert len(forecast.where(above={"price": 0}).draws) == 8
    assert forecast.risk_contributions(0.5, {"load": 1})["price"] == 0
    assert len(result.forecasts()) == 4
    assert "Portfolios" not in repr(result)
    with pytest.raises(ValueError, match="Run it again"):
        result.check_value_at_risk(0.05)
