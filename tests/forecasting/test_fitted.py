import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import copar_bayes as cb
from copar_bayes.forecasting.fitted import one_step_draws
from tests.fits import assert_law, exact_law, gaussian_data, gaussian_fit
from tests.simulated import QUICK

DATA = gaussian_data(24)


def law_of_row(cells, row):
    mean, covariance = exact_law(np.vstack([cells[:row], np.full(3, np.nan)]))
    return mean[-3:], covariance[-3:, -3:]


def test_each_row_has_the_exact_gaussian_law_given_the_rows_before():
    fitted = gaussian_fit(DATA).fitted(random_seed=1)
    table = fitted.summary(0.9)
    assert fitted.draws.indexes["time"].equals(DATA.index)
    for row, time in enumerate(DATA.index):
        mean, covariance = law_of_row(DATA.to_numpy(), row)
        sd = np.sqrt(np.diag(covariance))
        assert_law(fitted.draws[:, row].to_numpy(), mean, covariance, 4000)
        np.testing.assert_array_less(np.abs(table.loc[time, "mean"] - mean), 1e-9 * sd)
        np.testing.assert_array_less(np.abs(table.loc[time, "upper"] - stats.norm.ppf(0.95, mean, sd)), 0.05 * sd)


def test_empty_cells_are_integrated_out_with_no_help_from_later_rows():
    data = DATA.copy()
    data.iloc[8, 0] = data.iloc[15] = np.nan
    theta = gaussian_fit(DATA)._estimate.thetas
    estimate = gaussian_fit(data, missing="impute")._estimate
    values = one_step_draws(estimate, theta.repeat(250, axis=0), 4000, np.random.default_rng(2), False)
    for row in (8, 9, 10, 15, 16, 17, 18):
        assert_law(values[:, row], *law_of_row(data.to_numpy(), row), 1000)


def test_the_plot_marks_the_data_outside_the_widest_band():
    fitted = gaussian_fit(DATA).fitted(random_seed=1)
    (axes,) = fitted.plot(series="b", probs=0.5, past=20)
    table, y = fitted.summary(0.5).xs("b", level="series")[4:], DATA["b"][4:]
    assert axes.lines[1].get_ydata().tolist() == y.tolist()
    assert axes.lines[2].get_ydata().tolist() == y[(y < table["lower"]) | (y > table["upper"])].tolist()
    assert "One-step forecasts of 3 series at 24 rows" in repr(fitted)
    plt.close("all")


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_arviz_plots_the_posterior_predictive():
    data = gaussian_data(100)[["a", "b"]].set_axis(["USD/EUR", "draw"], axis=1)
    data.iloc[50, 1] = np.nan
    fit = cb.CoparModel(data, margins="normal", copulas="gaussian", missing="impute").fit(random_seed=3, **QUICK)
    idata = fit.posterior_predictive(random_seed=3)
    assert idata["posterior_predictive"]["draw_"].shape == (2, 250, 99)
    if hasattr(az, "plot_ppc"):
        assert az.plot_ppc(idata, num_pp_samples=5).size == 2
        az.plot_loo_pit(idata, y="draw_")
        theirs = az.loo_pit(idata, y="USD per EUR")
    else:
        az.plot_ppc_dist(idata, num_samples=5)
        az.plot_loo_pit(idata)
        theirs = az.loo_pit(idata)["USD per EUR"]
    plt.close("all")
    # The first series is conditional on no other of its row, so ArviZ estimates the same transform from the draws.
    assert np.abs(np.asarray(theirs) - fit.loo_pit()["USD/EUR"].drop(data.index[50])).mean() < 0.03
