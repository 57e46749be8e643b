import numpy as np
import pytest

import copar_bayes as cb
from tests.fits import NAMES, exact_law, fit_at, gaussian_data, gaussian_fit
from tests.simulated import QUICK

DATA = gaussian_data(40)


@pytest.mark.parametrize(("shock", "size"), [("a", 1.0), ("b", -2.0), ("c", 3.0)])
def test_gaussian_responses_are_the_exact_conditional_ones(shock, size):
    cells = np.vstack([DATA, np.full((5, 3), np.nan)])
    mean, covariance = exact_law(cells)
    cell = DATA.size + NAMES.index(shock)
    cells.flat[cell] = mean[cell] + size * np.sqrt(covariance[cell, cell])
    shocked, narrower = exact_law(cells)
    sd, after = np.sqrt(np.diag(covariance)[-15:]), np.sqrt(np.maximum(np.diag(narrower)[-15:], 0))
    found = gaussian_fit(DATA).impulse_response(shock, 4, size=size, quantiles=[0.05], random_seed=1).draws[0]
    expected = (shocked - mean)[-15:]
    assert np.abs((found.sel(statistic="mean").to_numpy().ravel() - expected) / sd).max() < 0.005
    assert (
        np.abs((found.sel(statistic="q0.05").to_numpy().ravel() - expected + 1.6449 * (after - sd)) / sd).max() < 0.03
    )


def test_lower_tail_dependence_carries_a_fall_further_than_a_rise():
    fit = fit_at(DATA[["a", "b"]], {(0, 1, 1): ("clayton", 2.0)})
    down, up = (fit.impulse_response("a", 1, size=size, random_seed=2).summary() for size in (-2.5, 2.5))
    assert down.loc[("mean", 0, "a"), "mean"] == pytest.approx(-2.5, abs=1e-3)
    assert -down.loc[("mean", 1, "b"), "mean"] > 2 * up.loc[("mean", 1, "b"), "mean"] > 0


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_a_posterior_gives_bands_and_a_plot():
    fit = cb.CoparModel(DATA[["a", "b"]], margins="normal", copulas="gaussian").fit(random_seed=3, **QUICK)
    response = fit.impulse_response("b", 3, draws=20, paths=512, random_seed=3)
    table = response.summary()
    assert response.draws.sizes == {"sample": 20, "statistic": 4, "step": 4, "series": 2}
    assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).loc["mean"].all()
    assert response.plot().size == 2
    assert "+1 sd in b" in repr(response)


@pytest.mark.parametrize(
    ("options", "message"), [({"shock": "B"}, "Did you mean 'b'"), ({"size": 50}, "standard deviations")]
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gaussian_fit(DATA).impulse_response(**{"shock": "a"} | options)
