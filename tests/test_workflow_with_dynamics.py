"""What is done with a fit, when the model has transforms and moving states."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import copar_bayes as cb
from tests.simulated import QUICK, var

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
GAUSSIAN = {"margins": "normal", "copulas": "gaussian"}
MONTHS = pd.period_range("2000-01", periods=160, freq="M")
CHANGES = 0.02 * var(np.array([[0.4, 0.0], [0.3, 0.2]]), 160, 1, 0.4).set_axis(MONTHS)
PRICES = [20, 300] * np.exp(CHANGES.cumsum())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def prices():
    return cb.CoparModel(PRICES, transform="log_diff", **GAUSSIAN).fit(random_seed=1, **QUICK)


@pytest.fixture(scope="module")
def by_hand():
    return cb.CoparModel(CHANGES[1:], **GAUSSIAN).fit(random_seed=1, **QUICK)


def seasonal_data():
    """x is the exponential of a wandering level, a season and noise. y has a drifting volatility and an empty cell."""
    rng = np.random.default_rng(2)
    noise = var(np.zeros((2, 2)), 160, 2, 0.5).to_numpy()
    level = 3 + 0.04 * rng.normal(size=160).cumsum()
    x = np.exp(level + 0.3 * np.resize([1, 0, -2, 1], 160) + 0.04 * noise[:, 0])
    data = pd.DataFrame({"x": x, "y": noise[:, 1] * np.exp(np.sin(np.arange(160) / 20))}, MONTHS)
    data.iloc[60, 1] = np.nan
    return data, np.exp(level)


@pytest.fixture(scope="module")
def moving():
    dynamic = {"x": ["level", "season"], "y": "scale"}
    options = {"transform": {"x": "log"}, "dynamic": dynamic, "seasonality": 4, "missing": "impute"}
    return cb.CoparModel(seasonal_data()[0], **options, **GAUSSIAN).fit(random_seed=2, **QUICK)


@pytest.mark.parametrize("criterion", ["loo", "waic", "lfo"])
def test_a_criterion_is_that_of_the_changes_plus_the_jacobian(prices, by_hand, criterion):
    options = {"start": "2012-05", "random_seed": 1, "cores": 1, "progressbar": False} if criterion == "lfo" else {}
    ours, theirs = (getattr(fit, criterion)(**options).pointwise for fit in (prices, by_hand))
    assert ours.index.equals(theirs.index)
    assert np.abs(ours - theirs + np.log(PRICES).sum(axis=1)).mean() < 0.03


def test_residuals_and_transforms_are_those_of_the_changes(prices, by_hand):
    for ours, theirs in ((prices.residuals(), by_hand.residuals()), (prices.loo_pit(), by_hand.loo_pit())):
        assert ours.iloc[0].isna().all()
        assert np.abs(ours[1:] - theirs).to_numpy().mean() < 0.02
    np.testing.assert_allclose(prices.check_residuals(), by_hand.check_residuals(), rtol=0.1, atol=0.1)


def test_dependence_is_checked_on_the_changes(prices, by_hand):
    options = {"draws": 20, "random_seed": 1}
    for ours, theirs in (
        (prices.check_dependence(1, **options), by_hand.check_dependence(1, **options)),
        (prices.model.check_priors(1, **options), by_hand.model.check_priors(1, **options)),
    ):
        np.testing.assert_allclose(ours.summary()["observed"], theirs.summary()["observed"])
        np.testing.assert_allclose(ours.summary()["mean"], theirs.summary()["mean"], atol=0.06)


def test_fitted_values_and_responses_are_in_the_units_of_the_data():
    ours = cb.CoparModel(PRICES, transform="log_diff", **GAUSSIAN).fit("ml")
    theirs = cb.CoparModel(CHANGES[1:], **GAUSSIAN).fit("ml")
    levels, changes = (fit.fitted(draws=1000, random_seed=1).summary()["mean"].unstack() for fit in (ours, theirs))
    assert levels.iloc[0].tolist() == PRICES.iloc[0].tolist()
    np.testing.assert_allclose(levels[1:], PRICES.shift()[1:] * np.exp(changes), rtol=4e-4)
    levels, changes = (
        fit.impulse_response("y", 3, paths=4096, random_seed=1).draws.sel(statistic="mean")[0] for fit in (ours, theirs)
    )
    median = ours.forecast(4, random_seed=1).summary()["median"].unstack()
    np.testing.assert_allclose(levels, median * np.expm1(changes.cumsum("step").to_numpy()), rtol=0.02)


def test_the_shares_of_random_walks_are_their_squared_correlation_at_every_step():
    fit = cb.CoparModel(np.log(PRICES), 0, transform="diff", **GAUSSIAN).fit("ml")
    shares = fit.variance_decomposition(5, normalize=False, paths=256, random_seed=1).draws[0]
    np.testing.assert_allclose(shares.sel(series="x", shock="y"), CHANGES[1:].corr().iloc[0, 1] ** 2, atol=1e-5)


def test_the_states_and_the_residuals_add_up_to_the_data():
    data = seasonal_data()[0][["x"]]
    options = {"transform": "log", "dynamic": ["level", "season", "scale"], "seasonality": 4, "trend": True}
    fit = cb.CoparModel(data, 0, margins="normal", vary_scale=True, **options).fit("map")
    states = fit.states()["x"]
    assert states.iloc[0].isna().all()
    rebuilt = states["level"] * np.exp(states["season"] + states["scale"] * fit.residuals()["x"])
    np.testing.assert_allclose(rebuilt[1:], data["x"][1:], rtol=1e-9)


def test_the_states_follow_those_that_made_the_data(moving):
    states = moving.states()
    assert states.columns.tolist() == [("x", "level"), ("x", "season"), ("y", "scale")]
    assert np.abs(np.log(states["x", "level"] / seasonal_data()[1])).mean() < 0.06
    assert states["x", "season"][-4:].tolist() == pytest.approx([0.3, 0, -0.6, 0.3], abs=0.05)
    assert np.corrcoef(np.log(states["y", "scale"][1:]), np.sin(np.arange(1, 160) / 20))[0, 1] > 0.7
    titles = [axes.get_title() for axes in moving.plot_states()]
    assert titles == ["x: level", "x: season of its logarithm", "y: scale"]
    assert "x: log, moving level, moving season; y: moving scale" in repr(moving)


def test_a_fit_without_states_says_how_to_get_them(prices):
    with pytest.raises(ValueError, match='dynamic="level"'):
        prices.states()


def test_a_moving_model_is_calibrated_and_passes_its_checks(moving):
    data = moving.data[1:]
    table = moving.fitted(draws=500, random_seed=1).summary(0.9)
    inside = (table["lower"].unstack()[1:] < data) & (data < table["upper"].unstack()[1:])
    assert inside.mean().between(0.84, 0.96).all()
    assert moving.loo_pit().isna().sum().tolist() == [1, 2]
    assert all(stats.kstest(pit.dropna(), "uniform").pvalue > 0.01 for _, pit in moving.loo_pit().items())
    assert len(moving.loo().pointwise) == 158
    assert moving.posterior_predictive(random_seed=1)["posterior_predictive"]["x"].shape == (2, 250, 158)
    assert moving.check_residuals().loc[("x", "autocorrelation"), "df"] == 10 - 1 - 3 - 1
    assert moving.check_dependence(1, draws=50, random_seed=1).summary()["pvalue"].xs("tau").min() > 0.03


def test_lfo_agrees_with_loo_on_the_last_rows_of_a_moving_model(moving):
    lfo = moving.lfo(-8, random_seed=1, cores=1, progressbar=False).pointwise
    assert np.abs(lfo - moving.loo().pointwise[-8:]).mean() < 0.1


def test_the_plots_of_a_moving_model_show_the_filtered_values(moving):
    axes = moving.plot_margins()[0]
    bars = axes.patches
    band, density = axes.collections[0].get_paths()[0].vertices, axes.lines[0].get_xydata()
    # The level takes up the centre's uncertainty, so only that of sigma widens the band at the peak.
    sigma = moving.idata["posterior"]["sigma"].values[..., 0].ravel()[moving._estimate.spaced(200)]
    at_peak = band[band[:, 0] == density[density[:, 1].argmax(), 0], 1]
    assert at_peak == pytest.approx(np.quantile(stats.norm.pdf(0, scale=sigma), [0.025, 0.975]), rel=1e-3)
    assert bars[-1].get_x() - bars[0].get_x() == pytest.approx(5 * moving.margins.loc["x", "sigma"], rel=0.3)
    points = moving.plot_copulas([("x", "y", 0)])[0].collections[0].get_offsets()
    assert points.shape == (158, 2)
    assert np.std(points, axis=0).tolist() == pytest.approx([1, 1], abs=0.15)
    assert np.isfinite([bar.get_height() for bar in moving.plot_residuals()[1].containers[0]]).all()
    assert moving.plot_loo_pit().size == moving.fitted(draws=50).plot().size == 2


def test_an_update_keeps_the_transforms_and_the_states():
    options = {"transform": "log", "dynamic": ["level", "scale"], **GAUSSIAN}
    updated = cb.CoparModel(PRICES[:150], **options).fit("map").update(PRICES[150:])
    pd.testing.assert_frame_equal(updated.states(), cb.CoparModel(PRICES, **options).fit("map").states(), rtol=1e-3)


def test_an_automatic_model_is_updated_without_choosing_again():
    fit = cb.CoparModel.auto(PRICES[:150]).fit("map")
    updated = fit.update(PRICES[150:])
    assert updated.summary().index.equals(fit.summary().index)
    assert updated.copulas["family"].equals(fit.copulas["family"])
    assert updated.model._spec.as_asked().data.index.equals(MONTHS)
    assert updated.forecast(1, random_seed=1).draws.indexes["time"][0] == MONTHS[-1] + 1


def test_fits_with_different_transforms_stack_on_the_rows_that_both_score(prices):
    with pytest.warns(cb.DataWarning, match="unit root"):
        plain = cb.CoparModel(PRICES, 0, **GAUSSIAN).fit(random_seed=1, **QUICK)
    mixture = cb.stack({"plain": plain, "changes": prices})
    assert mixture.weights["changes"] > 0.95
    median = mixture.forecast(1, random_seed=1).summary()["median"]
    np.testing.assert_allclose(median, PRICES.iloc[-1], rtol=0.03)
