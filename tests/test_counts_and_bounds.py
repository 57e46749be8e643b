"""Counts and bounded series through the public interface."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt
from scipy import signal, special, stats

import copar_bayes as cb
from copar_bayes.cli import main

QUIET = {"random_seed": 1, "progressbar": False}
RHO = np.sin(np.pi / 4)  # Kendall's tau is 0.5
MIXED = {"margins": {"cases": "poisson", "rain": "normal", "heat": "normal"}, "bounds": {"rain": (0, None)}}
# With so few rows, the largest k ranges from 0.5 to 0.9 over seeds.
noisy_pareto_k = pytest.mark.filterwarnings("ignore:.*LOO's Pareto k is above 0.7 in 1 of")


def scores(rows, series=2, seed=0):
    """Normal scores that have the correlation RHO at lag 1, and within a row."""
    within = np.where(np.eye(series), 1, RHO) * (1 - RHO**2)
    shocks = np.random.default_rng(seed).multivariate_normal(np.zeros(series), within, rows + 50)
    return signal.lfilter([1], [1, -RHO], shocks, axis=0)[50:]


def counts(z, mu=1.0):
    return stats.poisson.ppf(stats.norm.cdf(z), mu)


def mixed(rows):
    z = scores(rows, 3)
    columns = {"cases": counts(z[:, 0]), "rain": np.maximum(z[:, 1], 0), "heat": z[:, 2]}
    return pd.DataFrame(columns, pd.date_range("2030-01-01", periods=rows))


@pytest.fixture(scope="module")
def point():
    return cb.CoparModel(mixed(80)[:70], copulas="gaussian", **MIXED).fit("map", progressbar=False)


@pytest.fixture(scope="module")
def posterior(point):
    return point.model.fit(**QUIET)


def log_rectangle(y, mu, rho, points=1000):
    lags = np.abs(np.subtract.outer(np.arange(len(y)), np.arange(len(y))))
    low, high = stats.norm.ppf(stats.poisson.cdf([y - 1, y], mu))
    return np.log(stats.multivariate_normal(cov=rho**lags, seed=0, maxpts=points, abseps=0).cdf(high, lower_limit=low))


SHORT = np.array([0.0, 0, 1, 2, 3, 1, 0, 0, 0, 1, 2, 0])


def test_the_posterior_is_that_of_normal_rectangles():
    priors = {"centre": pm.Normal.dist(0, 0.5), "tau": pm.Uniform.dist(-0.3, 0.8)}
    model = cb.CoparModel(SHORT, margins="poisson", copulas="gaussian", priors=priors)
    found = model.fit(draws=3000, **QUIET).summary()
    grid = np.array(np.meshgrid(np.linspace(-1.4, 1.4, 13), -0.3 + 1.1 * (np.arange(14) + 0.5) / 14)).reshape(2, -1)
    weights = special.softmax(
        [log_rectangle(SHORT, np.exp(c), np.sin(np.pi * tau / 2)) - 2 * c * c for c, tau in grid.T]
    )
    mean = grid @ weights
    np.testing.assert_allclose(found["mean"], mean, atol=0.015)
    np.testing.assert_allclose(found["sd"], np.sqrt(grid**2 @ weights - mean**2), rtol=0.04)


def test_a_point_fit_gives_the_likelihood_forecast_and_scenario_of_normal_rectangles():
    fit = cb.CoparModel(SHORT, margins="poisson", copulas="gaussian").fit("ml")
    own = fit.margins["mu"].item(), fit.copulas["theta"].item(), 200_000

    def chance(*later):
        return np.exp(log_rectangle(np.r_[SHORT, later], *own) - log_rectangle(SHORT, *own))

    assert fit.loglik == pytest.approx(log_rectangle(SHORT, *own), abs=0.05)
    first = fit.forecast(1, draws=40_000, **QUIET).draws.values.ravel()
    np.testing.assert_allclose([np.mean(first == k) for k in range(3)], [chance(k) for k in range(3)], atol=0.012)
    given = fit.forecast(3, given={0: [0, np.nan, 3]}, draws=20_000, **QUIET).draws.values[:, 1, 0]
    wanted = np.array([chance(0, k, 3) for k in range(7)])
    np.testing.assert_allclose([np.mean(given == k) for k in range(7)], wanted / wanted.sum(), atol=0.015)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
def test_without_copulas_the_estimates_are_statsmodels(name):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    y = pd.Series(rng.poisson(np.exp(0.5 + x @ [0.4, -0.3]) * rng.gamma(3, 1 / 3, 300)))
    fit = cb.CoparModel(y, margins=name, copulas="independence", exog=x).fit("ml")
    regression = sm.Poisson if name == "poisson" else sm.NegativeBinomial
    peer = regression(y, sm.add_constant(x - x.mean())).fit(method="newton", disp=0)
    table = fit.summary(["centre", "coefficient"])
    np.testing.assert_allclose(table["estimate"], peer.params[:3], atol=1e-5)
    np.testing.assert_allclose(table["se"], peer.bse[:3], rtol=1e-3)
    assert fit.loglik == pytest.approx(peer.llf, abs=1e-7)
    if name == "poisson":
        uniform = stats.norm.cdf(fit.residuals().iloc[:, 0])
        low, high = stats.poisson.cdf([y - 1, y], peer.predict())
        assert stats.kstest((uniform - low) / (high - low), "uniform").pvalue > 0.01
    else:
        assert 1 / fit.margins["alpha"].item() == pytest.approx(peer.params["alpha"], rel=1e-4)


def test_every_method_recovers_the_latent_tau_of_small_counts():
    unlinked = {(0, 1, 1): "independence", (1, 0, 1): "independence"}
    copulas = dict.fromkeys([(0, 1, 0), (0, 0, 1), (1, 1, 1)], "gaussian") | unlinked
    model = cb.CoparModel(counts(scores(400)), margins="poisson", copulas=copulas)
    exact = model.fit(**QUIET).summary("tau")
    assert (abs(exact["mean"] - 0.5) < 2.5 * exact["sd"]).all() and exact["sd"].max() < 0.05
    found = {method: model.fit(method).summary("tau") for method in ("map", "ml", "sequential")}
    for table in found.values():
        np.testing.assert_allclose(table["estimate"], exact["mean"], atol=0.025)
    np.testing.assert_allclose(found["map"]["se"], exact["sd"], rtol=0.25)


def test_pymc_model_has_the_samplers_density(point):
    model, density = point.model.pymc_model, point._estimate.problem.augmented
    values = np.r_[point._estimate.draws[0], np.linspace(-2, 2, len(density.space) - density.kept)]
    given = {model[one.name]: values[one.places] for one in point._estimate.problem.random_variables}
    found = (
        pm.logp(model["y"], point.data.to_numpy()).sum().eval(given | {model["position_score"]: values[density.kept :]})
    )
    assert found == pytest.approx(density(density.space.standardise(values), "ml")[0])


def test_a_rate_stays_at_its_floor_or_leaves_it():
    rng = np.random.default_rng(0)
    rate = np.maximum(np.r_[4 + rng.normal(0, 0.25, 120).cumsum() - np.linspace(0, 6.5, 120), np.zeros(60)], 0)
    for model in cb.CoparModel.auto(rate, bounds=(0, None)), cb.CoparModel(rate, transform="diff", bounds=(0, None)):
        drawn = model.fit("map", progressbar=False).forecast(24, **QUIET).draws.values[..., 0]
        assert drawn.min() == 0 and np.mean(drawn[:, 0] == 0) > 0.8 and np.mean(drawn.max(axis=1) > 0) > 0.01


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_share_is_often_exactly_one(transform):
    share = np.minimum(0.95 + 0.1 * scores(300, 1), 1)
    fit = cb.CoparModel(share, bounds=(0, 1), transform=transform, margins="normal").fit("map", progressbar=False)
    drawn = fit.forecast(30, **QUIET).draws.values
    assert drawn.max() == 1 and np.mean(drawn[:, -1] == 1) == pytest.approx(stats.norm.cdf(-0.5), abs=0.08)


def test_the_chance_of_a_dry_day_follows_the_other_series(point):
    dry = [
        np.mean(point.forecast(1, given={"heat": heat}, **QUIET).draws.sel(series="rain") == 0) for heat in (-1.5, 1.5)
    ]
    assert dry[0] > 0.7 and dry[1] < 0.3


def test_history_extend_update_and_files_agree(point, posterior, tmp_path):
    data = mixed(80)
    for fit in point, posterior:
        extended = fit.extend(data[70:75]).extend(data[75:])
        extended.save(tmp_path / "fit.nc")
        wanted = fit.forecast(2, history=data, draws=8000, **QUIET).summary()
        assert (wanted.xs("cases", level="series").drop(columns="mean") % 1 == 0).all(axis=None)
        found = extended.forecast(2, draws=8000, **QUIET).summary()
        np.testing.assert_allclose(found["mean"], wanted["mean"], atol=0.05)
        for copy in cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(extended)):
            pd.testing.assert_frame_equal(copy.forecast(2, draws=8000, **QUIET).summary(), found, atol=0.02)
        np.testing.assert_allclose(extended.residuals()[:70], fit.residuals(), atol=1e-9)
    refitted = cb.CoparModel(data, copulas="gaussian", **MIXED).fit("map", progressbar=False)
    np.testing.assert_allclose(point.update(data[70:]).copulas["tau"], refitted.copulas["tau"], atol=0.03)


@noisy_pareto_k
def test_empty_cells_are_imputed_as_counts_and_within_bounds():
    data = mixed(70)[["cases", "rain"]]
    data.iloc[[20, 21, 69], 0] = data.iloc[[40, 68], 1] = np.nan
    options = {"margins": {"cases": "poisson", "rain": "normal"}, "bounds": MIXED["bounds"], "missing": "impute"}
    fit = cb.CoparModel(data, copulas="gaussian", dynamic={"cases": "mean"}, **options).fit(**QUIET)
    cases, rain = (fit.imputed.sel(series=name).values for name in data)
    assert (cases % 1 == 0).all() and cases.std() > 0.3 and rain.min() == 0 < rain.max()
    assert (fit.forecast(2, **QUIET).draws.values >= 0).all() and len(fit.loo().pointwise) == 65


@noisy_pareto_k
def test_criteria_score_probabilities(point, posterior):
    loo = posterior.loo()
    assert loo.p == pytest.approx(len(posterior.summary()), rel=0.35)
    assert loo.elpd == pytest.approx(-point.aic / 2, abs=5)
    with pytest.warns(cb.ConvergenceWarning, match="variance of WAIC"):  # 17 parameters are many for 70 rows
        assert posterior.waic().elpd == pytest.approx(loo.elpd, abs=1)
    assert stats.kstest(posterior.loo_pit().to_numpy().ravel(), "uniform").pvalue > 0.01
    unlinked = cb.CoparModel(point.data, copulas="independence", **MIXED).fit(**QUIET)
    assert cb.compare({"linked": posterior, "unlinked": unlinked}).index[0] == "linked"
    with pytest.warns(cb.DataWarning, match='many ties.*"negative_binomial"'):
        continuous = cb.CoparModel(point.data, 0, copulas="independence", **MIXED | {"margins": "normal"}).fit(**QUIET)
    with pytest.raises(ValueError, match="a probability.*a density"):
        cb.compare({"counts": posterior, "continuous": continuous})
    later = posterior.lfo(66, threshold=0.9, **QUIET).pointwise
    np.testing.assert_allclose(later, loo.pointwise[66:], atol=0.5)


def test_a_backtest_scores_the_probabilities_of_the_forecast(point):
    data = mixed(80)[:73]
    model = cb.CoparModel(data, copulas="gaussian", **MIXED)
    result = cb.backtest(model, start=70, refit_every=3, method="map", draws=4000, **QUIET)
    assert not len(result.failures)
    chances = []
    for row in range(70, 73):
        drawn = point.forecast(1, history=data[:row], draws=20_000, **QUIET).draws.values[:, 0]
        chances.append(np.mean(drawn[:, 0] == data.iloc[row, 0]))
    assert result.scores().loc["cases", "log_score"] == pytest.approx(np.log(chances).mean(), abs=0.05)


def test_checks_responses_and_tests_work(point):
    fitted = point.fitted(draws=400, **QUIET).draws.values
    assert (fitted[..., 0] % 1 == 0).all() and fitted[..., 1].min() == 0
    assert np.corrcoef(fitted[:, 1:, 0].mean(axis=0), point.data["cases"][:-1])[0, 1] > 0.7
    assert point.check_residuals()["pvalue"].min() > 0.001
    assert point.check_dependence(1, draws=50, **QUIET).summary()["pvalue"].median() > 0.2
    for shock in "cases", "rain":
        response = point.impulse_response(shock, 2, size=2, paths=4096, **QUIET).draws.sel(statistic="mean")
        assert (response[0, :2] > 0.1).all()
    assert np.isfinite(point.variance_decomposition(2, paths=4096, **QUIET).draws).all()
    assert 0 <= cb.granger(point.model, "cases", "rain", progressbar=False).pvalue <= 1


def test_states_and_plots_of_a_moving_count():
    rng = np.random.default_rng(0)
    mean = 6 * np.exp(np.sin(np.arange(200) / 25))
    data = pd.DataFrame({"cases": rng.poisson(mean), "rain": np.maximum(rng.normal(size=200), 0)})
    options = {"margins": {"cases": "poisson", "rain": "normal"}, "bounds": MIXED["bounds"], "copulas": "gaussian"}
    fit = cb.CoparModel(data, dynamic={"cases": "level"}, **options).fit("map", progressbar=False)
    assert np.median(np.abs(np.log(fit.states()["cases", "level"] / mean)[1:])) < 0.2
    assert fit.check_dependence(1, draws=50, **QUIET).summary()["pvalue"].median() > 0.2
    count_axes, rain_axes = fit.plot_margins()
    assert count_axes.lines[0].get_ydata().sum() == pytest.approx(1, abs=0.03) and rain_axes.get_xlim()[0] < -1
    assert len(fit.plot_copulas()) and len(fit.plot_states()) == 1 and len(fit.plot_residuals())
    plt.close("all")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("cases", 1.5, "'cases' is 1.5 at 2030-03-13.*whole number"),
        ("cases", -1, "'cases' is -1 at 2030-03-13.*whole number"),
        ("rain", -0.25, r"'rain' is -0.25 at 2030-03-13.*outside its bounds \(0, None\)"),
    ],
)
def test_an_impossible_value_is_named_wherever_it_comes_in(point, column, value, message):
    data = mixed(80)
    data.loc["2030-03-13", column] = value
    for attempt in (
        lambda: cb.CoparModel(data, **MIXED),
        lambda: cb.Ensemble(data, **MIXED),
        lambda: point.forecast(1, history=data),
        lambda: point.forecast(2, given={column: [np.nan, value]}),
        lambda: point.extend(data[70:]),
        lambda: point.update(data[70:]),
    ):
        with pytest.raises(ValueError, match=message):
            attempt()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margins": "poisson", "transform": "diff"}, "takes no transform"),
        ({"margins": "poisson", "dynamic": "scale"}, "no scale that could move"),
        ({"margins": "poisson", "trend": True, "vary_scale": True}, "nothing to add"),
        ({"margins": "poisson", "bounds": (0, 7.5)}, "must be whole numbers"),
        ({"margins": ["poisson", "normal"]}, "probability against a density"),
        ({"bounds": (0, 2)}, "too few for a continuous margin"),
        ({"bounds": (3, 0)}, "Give the lower first"),
        ({"bounds": (np.nan, 9)}, "Give the lower first"),
        ({"bounds": {"cases": 0}}, "a pair"),
        ({"bounds": {"case": (0, None)}}, "cases"),
    ],
)
def test_options_without_a_meaning_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cb.CoparModel(mixed(80)[["cases"]].clip(upper=2), **options)


def test_the_command_takes_bounds_and_counts(tmp_path, capsys):
    mixed(80).to_csv(tmp_path / "in.csv")
    command = ["forecast", str(tmp_path / "in.csv"), "--method", "map", "--copulas", "gaussian", "--seed", "1"]
    command += ["--margins", "cases=poisson", "--save", str(tmp_path / "fit.nc"), "--bounds"]
    assert main([*command, "rain=0:", "heat=-9:9"]) == 0
    assert "bounds: rain (0, None), heat (-9, 9)" in repr(cb.load(tmp_path / "fit.nc").model)
    assert main([*command, "rain=0"]) != 0
    assert "NAME=LOW:HIGH" in capsys.readouterr().err
