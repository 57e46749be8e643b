import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def data():
    noise = np.random.default_rng(3).normal(size=(121, 2))
    first = noise[1:, 0] + 0.5 * noise[:-1, 0]
    return pd.DataFrame({"$a$": first, 2: 20 - 1.5 * first + noise[1:, 1]})


@pytest.fixture(scope="module")
def fit(data):
    return cb.CoparModel(data, margins="normal", copulas="gaussian").fit("ml")


def test_tau_stands_in_the_panel_of_its_source_and_target(fit):
    axes, row = fit.plot_tau(prob=0.8), fit.summary(prob=0.8).loc["tau[2 -> $a$, lag 1]"]
    assert axes[2].get_title() == "2 → $a$"
    point, bar = axes[2].lines[1:]
    assert point.get_xydata().tolist() == [[1, pytest.approx(fit.copulas.loc[(2, "$a$", 1), "tau"])]]
    assert list(bar.get_ydata()) == [row["lower"], row["upper"]]


def test_a_gaussian_copula_has_conditional_scores_inside_normal_ellipses(fit, data):
    scores = ((data - fit.margins["mu"]) / fit.margins["sigma"]).to_numpy()
    now, lagged = (fit.copulas.loc[("$a$", 2, lag), "theta"] for lag in (0, 1))
    (axes,) = fit.plot_copulas([("$a$", 2, 1)])
    given = (scores[:, 1] - now * scores[:, 0]) / np.sqrt(1 - now**2)
    own = fit.copulas.loc[("$a$", "$a$", 1), "theta"]  # both arguments are given the first series at time t
    earlier = (scores[:-1, 0] - own * scores[1:, 0]) / np.sqrt(1 - own**2)
    np.testing.assert_allclose(axes.collections[0].get_offsets(), np.c_[earlier, given[1:]], atol=1e-9)
    x, y = axes.collections[1].get_paths()[0].vertices.T
    np.testing.assert_allclose((x**2 - 2 * lagged * x * y + y**2) / (1 - lagged**2), stats.chi2(2).ppf(0.95), rtol=0.01)
    assert fit.plot_copulas()[0].get_xlabel() == "$a$ at t"  # the strongest comes first


def test_a_rotated_copula_has_its_tail_in_the_right_corner(data):
    fit = cb.CoparModel(data, 0, margins="normal", copulas="clayton_90").fit("sequential")
    x, y = fit.plot_copulas()[0].collections[1].get_paths()[0].vertices.T
    assert (x - y).max() > (y - x).max() + 0.5  # c(1 - u, v) peaks where u is high and v is low


def test_margins_show_their_density_over_the_data_less_the_regressors(data):
    shifted = data.add(np.linspace(-30, 30, len(data)), axis=0)
    fit = cb.CoparModel(shifted, 0, margins="normal", trend=True).fit("sequential")
    axes = fit.plot_margins()[1]
    x, y = axes.lines[0].get_xydata().T
    np.testing.assert_allclose(y, stats.norm(*fit.margins.loc[2, ["mu", "sigma"]]).pdf(x))
    rest = shifted[2] - fit.coefficients.loc[(2, "trend"), "coefficient"] * (np.arange(120) - 59.5)
    assert axes.patches[0].get_x() == pytest.approx(rest.min())


def test_residual_checks_show_the_residuals_and_their_autocorrelations(fit):
    quantiles, plain, squares = fit.plot_residuals(5)[3:]
    scores = fit.residuals()[2].to_numpy()
    assert list(quantiles.lines[-1].get_ydata()) == sorted(scores)
    for axes, values in ((plain, scores), (squares, scores**2)):
        centred = values - values.mean()
        expected = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in range(1, 6)]
        assert [bar.get_height() for bar in axes.containers[0]] == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"margins": {2: "lognormal", "$a$": "normal"}, "seasonality": 4, "volatility": "garch"},
        {"margins": "normal", "missing": "impute", "trend": True, "vary_scale": True},
        {"margins": "empirical", "copulas": "independence"},
    ],
)
def test_every_plot_takes_every_kind_of_fit(data, options):
    data, sampler = data.copy(), {"method": "sequential"}
    if "missing" in options:
        data.iloc[[4, 119], 0], sampler = np.nan, {"draws": 50, "tune": 50, "chains": 2}
    fit = cb.CoparModel(data, **{"copulas": "gaussian"} | options).fit(random_seed=0, **sampler)
    drawn = [fit.plot_tau(), fit.plot_copulas(), fit.plot_margins(), fit.plot_residuals()]
    assert [len(axes) for axes in drawn] == [4, 5, 2, 6]
    assert all(np.isfinite(line.get_xydata()).all() for axes in drawn for one in axes for line in one.lines)
    assert len(fit.plot_copulas(("$a$", 2, 0))[0].collections[0].get_offsets()) == len(data.dropna())


def test_bad_requests_are_refused(fit, data):
    with pytest.raises(ValueError, match=r"no pair copula \(2, '\$a\$', 0\)"):
        fit.plot_copulas([(2, "$a$", 0)])
    with pytest.raises(TypeError, match="source, target, lag"):
        fit.plot_copulas("$a$")
    with pytest.raises(ValueError, match="lags must be at least 1"):
        fit.plot_residuals(0)
    with pytest.raises(ValueError, match="no pair copula to draw"):
        cb.CoparModel(data[2], 0, margins="normal").fit("sequential").plot_tau()
