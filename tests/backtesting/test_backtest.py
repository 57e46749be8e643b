import datetime as dt
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes.backtesting import refits, var

ROWS, START = 130, 120
PLAIN = {"margins": "normal", "copulas": "gaussian"}
EVERY_BASELINE = ["var", "copula_ar", "copula_ar_garch"]
QUICK_NUTS = {"method": "nuts", "posterior_draws": 100, "tune": 100, "chains": 2}
FORECAST = ["mean", "median", "lower", "upper"]
ignore_convergence = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")


def series(seed):
    rng, y = np.random.default_rng(seed), np.zeros((ROWS, 2))
    for t in range(1, ROWS):
        y[t] = [[0.5, 0], [0.3, 0.2]] @ y[t - 1] + [[1, 0], [0.6, 0.8]] @ rng.standard_normal(2)
    return pd.DataFrame(y + 10, pd.date_range("2000-01-31", periods=ROWS, freq="ME"), ["a", "b"])


DATA, EXOG = series(0), series(1)[["a"]].rename(columns={"a": "x"})


def run(data=DATA, model=PLAIN, **options):
    options = {"start": START, "draws": 256, "random_seed": 0} | options
    return cb.backtest(cb.CoparModel(data, **model), **options)


@pytest.fixture(scope="module")
def result():
    return run(horizon=3, prob=0.8)


def test_tables_have_their_shapes_and_labels(result):
    assert result.scores().index.tolist() == ["a", "b"]
    assert result.scores().columns.tolist() == ["rmse", "interval_score", "crps", "coverage", "log_score", "n"]
    assert result.summary().index.tolist() == [("copar", "a"), ("copar", "b"), ("var", "a"), ("var", "b")]
    forecasts = result.forecasts()
    assert forecasts.groupby("step").size().tolist() == [20, 18, 16]
    cell = forecasts.loc[DATA.index[START - 1], 2, "b"]
    assert (cell["time"], cell["actual"]) == (DATA.index[START + 1], DATA["b"].iloc[START + 1])
    assert result.failures.empty and result.warnings.empty


@pytest.mark.parametrize(("model", "step", "conditional"), [("copar", 1, False), ("var", 2, True), ("copar", 3, True)])
def test_scores_are_those_of_the_forecasts(result, model, step, conditional):
    f = result.forecasts(model=model, conditional=conditional).xs((step, "b"), level=["step", "series"])
    misses = (f["lower"] - f["actual"]).clip(lower=0) + (f["actual"] - f["upper"]).clip(lower=0)
    expected = [
        np.sqrt(((f["mean"] - f["actual"]) ** 2).mean()),
        (f["upper"] - f["lower"] + 10 * misses).mean(),
        f["crps"].mean(),
        (misses == 0).mean(),
        f["log_score"].mean(),
        len(f),
    ]
    np.testing.assert_allclose(result.scores(model=model, step=step, conditional=conditional).loc["b"], expected)
    assert f["interval_score"].mean() == pytest.approx(expected[1])


def test_the_default_step_is_the_horizon_and_the_first_series_has_nothing_to_condition_on(result):
    pd.testing.assert_frame_equal(result.scores(), result.scores(step=3))
    pd.testing.assert_series_equal(result.scores().loc["a"], result.scores(conditional=True).loc["a"])


def test_each_score_shows_its_count():
    found = run(horizon=10, refit_every=10)
    assert [found.scores(step=step)["n"].tolist() for step in (1, 4, 10)] == [[10, 10], [7, 7], [1, 1]]
    assert "from 10 origins" in repr(found) and "Scores of 1 forecast at step 10" in repr(found)


@pytest.mark.parametrize("score", ["crps", "coverage"])
def test_the_plot_by_horizon_draws_each_models_scores(result, score):
    axes = result.plot_horizon(score, conditional=True)
    assert [one.get_title() for one in axes] == ["a", "b"]
    for line, model in zip(axes[1].lines, ["copar", "var"], strict=False):
        expected = [[step, result.scores(step=step, model=model, conditional=True)[score]["b"]] for step in (1, 2, 3)]
        assert line.get_xydata().tolist() == expected
    assert "n = 10 at step 1, 8 at step 3" in axes[0].figure.get_suptitle()
    plt.close("all")
    with pytest.raises(ValueError, match="Did you mean 'crps'"):
        result.plot_horizon("CRPS")


def test_the_result_is_immutable_and_shows_pickles_and_plots(result):
    with pytest.raises(AttributeError, match="immutable"):
        result.failures = None
    assert "2010-01-31 to 2010-10-31 from 10 origins" in repr(result) and "<table" in result._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).summary(), result.summary())
    assert np.size(result.plot(step=1)) == 10
    plt.close("all")


@pytest.mark.parametrize(
    ("model", "method", "window"),
    [
        ({"margins": "skew_normal", "copulas": "gumbel", "order": 2}, "sequential", None),
        (PLAIN | {"volatility": "garch"}, "map", 90),
        (PLAIN | {"exog": EXOG, "trend": True, "seasonality": {"annual": 1}, "vary_scale": True}, "ml", 100),
    ],
)
def test_between_refits_a_forecast_is_that_of_the_old_fit_from_the_new_history(model, method, window):
    found = run(model=model, method=method, window=window, refit_every=5, horizon=2, draws=8192, baselines=None)
    fitted, row = START + 5, START + 8
    first, exog = 0 if window is None else fitted - window, model.get("exog")
    fit = cb.CoparModel(DATA[first:fitted], **model).fit(method)
    options = {"history": DATA[first:row], "exog": exog, "draws": 100_000, "random_seed": 1}
    expected = fit.forecast(2, **options).summary()
    np.testing.assert_allclose(found.forecasts().loc[DATA.index[row - 1]][FORECAST], expected, atol=0.09)
    expected = fit.forecast(2, given={"a": [np.nan, DATA["a"].iloc[row + 1]]}, **options).summary()
    cell = found.forecasts(conditional=True).loc[DATA.index[row - 1], 2, "b"]
    np.testing.assert_allclose(cell[FORECAST].astype(float), expected.iloc[-1], atol=0.09)


def test_the_log_score_of_one_gaussian_series_is_that_of_an_autoregression():
    fit = cb.CoparModel(DATA[["a"]][:START], **PLAIN).fit("sequential")
    (mu, sigma), rho, y = fit.margins.loc["a", ["mu", "sigma"]], fit.copulas["theta"].iloc[0], DATA["a"].to_numpy()
    law = stats.norm(mu + rho * (y[START - 1 : -1] - mu), sigma * np.sqrt(1 - rho**2))
    found = run(DATA[["a"]], refit_every=1000).scores().loc["a", "log_score"]
    assert found == pytest.approx(law.logpdf(y[START:]).mean(), rel=1e-9)


@ignore_convergence
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({}, {"baselines": EVERY_BASELINE, "refit_every": 3}),
        ({"margins": "empirical", "independence_level": 0.1}, {"reselect": True, "window": 80}),
        (PLAIN | {"trend": True, "seasonality": "annual", "exog": EXOG}, {"method": "map", "refit_every": 4}),
        (PLAIN | {"volatility": "garch"}, QUICK_NUTS | {"refit_every": 10}),
    ],
)
def test_nothing_after_an_origin_reaches_its_forecast(model, options):
    cut, other = START + 2, DATA.copy()
    other.iloc[cut:] = series(5).iloc[cut:] * 3 - 15
    moved = EXOG.copy()
    moved.iloc[cut + 2 :] += 7  # covariates are known as far as the horizon
    with errors.collected_warnings():  # of the shift in the changed rows
        changed = run(other, model | {"exog": moved} if "exog" in model else model, horizon=2, **options)
    original = run(DATA, model, horizon=2, **options)
    for name in original.summary().index.unique("model"):
        before, after = (r.forecasts(model=name)[FORECAST] for r in (original, changed))
        last, following = DATA.index[cut - 1 : cut + 1]
        pd.testing.assert_frame_equal(before.loc[:last], after.loc[:last], check_exact=True)
        assert not np.allclose(before.loc[following], after.loc[following])


def test_a_conditional_forecast_does_not_see_its_own_value_or_the_steps_before():
    other = DATA.copy()
    other.iloc[START] += 4
    other.iloc[START + 1, 1] -= 4
    before, after = (run(d, horizon=2).forecasts(conditional=True).loc[DATA.index[START - 1]] for d in (DATA, other))
    pd.testing.assert_frame_equal(before.loc[2][FORECAST], after.loc[2][FORECAST], check_exact=True)
    assert after.loc[(1, "b"), "mean"] > before.loc[(1, "b"), "mean"] + 1


@pytest.mark.parametrize("reselect", [False, True])
@pytest.mark.filterwarnings("ignore:.*The last rows do not fit the model")
def test_families_are_kept_unless_reselected(reselect):
    data, model = DATA[["a"]].copy(), {"margins": ["normal", "student_t"], "copulas": "gaussian"}
    data.iloc[START + 1] += 12
    assert cb.CoparModel(data[:START], **model).fit("sequential").margins["family"].iloc[0] == "normal"
    alone = run(data, model | {"margins": "student_t" if reselect else "normal"})
    pd.testing.assert_frame_equal(run(data, model, reselect=reselect).forecasts()[-5:], alone.forecasts()[-5:])


@ignore_convergence
def test_empty_cells_are_imputed_and_not_scored():
    data = DATA.copy()
    data.iloc[[50, START + 2], 0] = data.iloc[[START - 1, START + 6], 1] = np.nan
    model = PLAIN | {"missing": "impute"}
    found = run(data, model, refit_every=10, baselines=EVERY_BASELINE, draws=2048, **QUICK_NUTS)
    assert found.failures.empty and np.isfinite(found.summary(conditional=True)).all(axis=None)
    forecasts = found.forecasts()
    assert forecasts["crps"].isna().sum() == forecasts["actual"].isna().sum() == 2
    np.testing.assert_allclose(found.scores()["crps"], forecasts["crps"].groupby("series").mean())
    assert found.scores()["n"].tolist() == [9, 9] and set(found.compare()["n"]) == {9}
    fit = cb.CoparModel(data[:START], **model).fit(draws=300, tune=100, chains=2, random_seed=0)
    for row in (START + 1, START + 3, START + 4, START + 9):
        expected = fit.forecast(1, history=data[:row], draws=20_000, random_seed=0).summary()
        np.testing.assert_allclose(forecasts.loc[data.index[row - 1], "mean"], expected["mean"], atol=0.1)
    np.testing.assert_allclose(run(data, model).scores()["crps"], found.scores()["crps"], rtol=0.1)


@pytest.mark.parametrize(
    "model",
    [
        {"margins": "lognormal", "copulas": "frank", "trend": True},
        {"margins": pm.Logistic.dist(pm.Normal.dist(10, 3), 1.0), "copulas": "gaussian"},
        PLAIN | {"priors": {"tau": pm.Normal.dist(0, 0.2)}},
        PLAIN | {"priors": "flat", "order": 0},
    ],
)
def test_other_margins_and_priors_forecast_about_as_well_as_the_var(model):
    table = run(model=model, method="map", refit_every=5, baselines=["var", "copula_ar"]).summary()["crps"].unstack()
    np.testing.assert_allclose(table / table.loc["var"], 1, atol=0.3)


@pytest.mark.parametrize(
    ("index", "start"),
    [
        (DATA.index, -10),
        (DATA.index, "2010-01"),
        (DATA.index, dt.date(2010, 1, 2)),
        (DATA.index, np.datetime64("2010-01-31")),
        (DATA.index, pd.Period("2010Q1")),
        (DATA.index.to_period(), "2010-01-15"),
        (DATA.index.tz_localize("Asia/Tokyo"), pd.Timestamp("2010-01-31")),
        (pd.RangeIndex(1900, 1900 + ROWS), np.int64(START)),
        (pd.Index([f"week {n}" for n in range(ROWS)]), START),
        (pd.bdate_range("2020-01-01", periods=ROWS + 2).delete([30, START + 3]), START),
    ],
)
def test_any_index_and_spelling_of_start_gives_the_same_scores(index, start):
    options = {"model": PLAIN | {"trend": True, "exog": EXOG.to_numpy()}, "refit_every": 6, "horizon": 2}
    found = run(DATA.set_axis(index).set_axis([7, "x/y z"], axis=1), start=start, **options)
    assert found.scores().index.tolist() == [7, "x/y z"]
    assert found.forecasts().index[0] == (index[START - 1], 1, 7)
    np.testing.assert_allclose(found.summary(), run(**options).summary(), rtol=1e-9)


def test_a_failed_origin_is_reported_and_dropped_for_every_model(monkeypatch, result):
    real = refits.scores_and_paths

    def failing(start, actual, *rest):
        if actual[0, 0] == DATA["a"].iloc[START + 4]:
            raise FloatingPointError("no luck")
        return real(start, actual, *rest)

    monkeypatch.setattr(refits, "scores_and_paths", failing)
    with pytest.warns(cb.CoparWarning, match="9 of 10 origins.*copar at the origin 2010-04-30.*no luck") as caught:
        found = run(horizon=3, prob=0.8)
    assert len(caught) == 1
    assert found.failures.to_numpy().tolist() == [[DATA.index[START + 3], "copar", "FloatingPointError: no luck"]]
    for name in ("copar", "var"):
        kept = result.forecasts(model=name).drop(DATA.index[START + 3], level="origin")
        pd.testing.assert_frame_equal(found.forecasts(model=name), kept)
        np.testing.assert_allclose(found.scores(model=name)["crps"], kept["crps"][:, 3].groupby("series").mean())


@pytest.mark.parametrize(("window", "on"), [(None, slice(START + 3, None)), (100, slice(0, 24))])
def test_a_covariate_that_is_constant_in_a_window_has_no_effect_there(window, on):
    law = np.zeros(ROWS)
    law[on] = 1.0
    options = {"window": window, "refit_every": 5, "baselines": EVERY_BASELINE, "reselect": True}
    with pytest.warns(cb.DataWarning, match="1 of 2 refits.*constant"):
        found = run(model=PLAIN | {"exog": law}, **options)
    without = run(**options)
    assert found.failures.empty
    constant = np.arange(20) < 10 if window is None else np.arange(20) >= 10
    for name in ["copar", *EVERY_BASELINE]:
        same = np.isclose(found.forecasts(model=name)["mean"], without.forecasts(model=name)["mean"], rtol=1e-7)
        assert same.tolist() == constant.tolist()


def test_a_covariate_that_varies_only_among_the_first_lags_leaves_the_baselines_sound():
    model = PLAIN | {"order": 2, "exog": (np.arange(ROWS) == 1) + (np.arange(ROWS) >= START) * 1.0}
    found, without = (run(model=m, refit_every=10, baselines=EVERY_BASELINE) for m in (model, PLAIN | {"order": 2}))
    for name in EVERY_BASELINE:
        np.testing.assert_allclose(
            found.forecasts(model=name)["mean"], without.forecasts(model=name)["mean"], atol=1e-3
        )


def test_only_the_model_itself_may_not_fail_everywhere(monkeypatch, result):
    monkeypatch.setattr(var.Var, "fit", lambda *arguments: 1 / 0)
    with pytest.warns(cb.CoparWarning, match="10 of 10 origins.*var"):
        pd.testing.assert_frame_equal(run(horizon=3, prob=0.8).summary(), result.summary().loc[["copar"]])
    monkeypatch.setattr(refits.Copar, "fit", lambda *arguments: 1 / 0)
    with pytest.raises(ValueError, match="Every origin failed.*ZeroDivisionError"):
        run()


def test_warnings_from_refits_are_gathered():
    with pytest.warns(cb.ConvergenceWarning, match="10 of 10 refits.*limit of iterations") as caught:
        found = run(method="ml", maxiter=1)
    assert len(caught) == 1 and len(found.warnings) == 10 and found.failures.empty


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"start": ROWS}, ValueError, "no rows to forecast"),
        ({"start": 0}, ValueError, "no rows to fit"),
        ({"start": "2030-01-01"}, ValueError, "no later than 2010-10-31"),
        ({"start": "soon"}, ValueError, "row number or a date"),
        ({"start": 0.8}, TypeError, "row number or a date"),
        ({"start": "2010-01", "data": DATA.to_numpy()}, TypeError, "have no dates"),
        ({"start": 5}, ValueError, "later start.*Too few rows"),
        ({"window": 5}, ValueError, "longer window.*Too few rows"),
        ({"window": 121}, ValueError, "longer than the 120 rows"),
        ({"horizon": 11}, ValueError, "past the 10 rows"),
        ({"horizon": 10**9}, ValueError, "the limit is 10,000"),
        ({"draws": 10**9}, ValueError, "Too many forecast cells"),
        ({"draws": 10}, ValueError, "Raise draws"),
        ({"refit_every": 0}, ValueError, "at least 1"),
        ({"prob": 95}, ValueError, "such as 0.95"),
        ({"reselect": "yes"}, ValueError, "reselect"),
        ({"method": "nut"}, ValueError, "Did you mean 'nuts'"),
        ({"baselines": ["VAR"]}, ValueError, "Did you mean 'var'"),
        ({"baselines": True}, TypeError, "list of names"),
        ({"horizn": 2}, TypeError, "Did you mean 'horizon'"),
        ({"chains": 2}, TypeError, 'option for method="sequential"'),
        ({"posterior_draws": 100}, ValueError, 'needs method="nuts"'),
        ({"executor": 4}, TypeError, "concurrent.futures.Executor"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        run(**options)


@ignore_convergence
@pytest.mark.parametrize(
    ("options", "advice", "followed", "count"),
    [
        ({"start": 5}, "a later start", {"start": 100}, 30),
        ({"window": 5}, "a longer window", {"window": 80}, 10),
        ({"window": 121}, "Shorten it", {"window": 120}, 10),
        ({"window": 121}, "start later", {"start": 121}, 9),
        ({"horizon": 11}, "Shorten it", {"horizon": 10}, 1),
        ({"horizon": 11}, "start earlier", {"start": 119}, 1),
        ({"draws": 19}, "Raise draws", {"draws": 20}, 10),
        ({"posterior_draws": 100}, 'method="nuts"', QUICK_NUTS, 10),
    ],
)
def test_following_the_advice_gives_a_backtest(options, advice, followed, count):
    with pytest.raises(ValueError, match=advice):
        run(**options)
    summary = run(**options | followed, refit_every=100).summary()
    assert (summary["n"] == count).all() and np.isfinite(summary).all(axis=None)


def test_bad_requests_of_a_result_are_refused(result):
    with pytest.raises(TypeError, match="takes a CoparModel"):
        cb.backtest(DATA, start=START)
    with pytest.raises(ValueError, match="horizon of 3"):
        result.scores(step=4)
    with pytest.raises(ValueError, match="Choose from: 'copar', 'var'"):
        result.scores(model="copula_ar")


def test_a_model_with_added_terms_is_refused():
    model = cb.CoparModel(DATA, **PLAIN)
    with model.pymc_model as inner:
        pm.Potential("extra", -(inner["tau"] ** 2).sum())
    with pytest.raises(ValueError, match="pymc_model has been changed"):
        cb.backtest(model, start=START)


def test_an_rmse_that_extreme_paths_decide_is_flagged():
    y = pd.DataFrame({"wild": stats.cauchy.rvs(size=300, random_state=1)})
    with pytest.warns(cb.CoparWarning, match="extreme paths decide the mean of 'wild'"):
        result = run(y, {"order": 0, "margins": "student_t"}, start=298, draws=40_000, baselines=[])
    assert result.failures.empty
