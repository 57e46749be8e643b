"""Series that start late, have gaps and end early; and covariates by series."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import copar_bayes as cb

PLAIN = {"margins": "normal", "copulas": "gaussian", "missing": "impute"}
QUIET = {"random_seed": 1, "progressbar": False}
RHO = 0.8


def walks(rows=120, seed=0):
    changes = np.random.default_rng(seed).multivariate_normal([0.1, 0.3], [[1, 2 * RHO], [2 * RHO, 4]], rows)
    return pd.DataFrame(100 + changes.cumsum(axis=0), pd.date_range("2000", periods=rows, freq="MS"), ["a", "b"])


def ragged(data):
    data = data.copy()
    data.iloc[:40, 1] = data.iloc[-3:, 1] = data.iloc[70:73, 0] = np.nan
    return data


def exact_loglik(data, means, sds, rho):
    """Of the changes between each series' known values, which are sums of correlated normal steps."""
    rows = len(data)
    sums, changes = [], []
    for j, column in enumerate(data.values.T):
        known = np.flatnonzero(np.isfinite(column))
        for before, now in zip(known, known[1:], strict=False):
            sums.append(np.kron((np.arange(rows) > before) & (np.arange(rows) <= now), np.eye(2)[j]))
            changes.append(column[now] - column[before])
    sums, steps = np.array(sums), np.kron(np.eye(rows), np.outer(sds, sds) * [[1, rho], [rho, 1]])
    return stats.multivariate_normal(sums @ np.tile(means, rows), sums @ steps @ sums.T).logpdf(changes)


@pytest.fixture(scope="module")
def model():
    return cb.CoparModel(ragged(walks()), 0, transform="diff", **PLAIN)


@pytest.fixture(scope="module")
def exact(model):
    def loss(p):
        return -exact_loglik(model.data, p[[0, 2]], p[[1, 3]], np.sin(np.pi / 2 * p[4]))

    found = optimize.minimize(loss, [0, 1, 0, 2, 0.5], bounds=[(-1, 1), (0.3, 3)] * 2 + [(0, 0.9)])
    return found.x, np.sqrt(np.diag(np.linalg.inv(sm.tools.numdiff.approx_hess(found.x, loss)))), -found.fun


def estimates(fit):
    return np.r_[fit.margins[["mu", "sigma"]].values.ravel(), fit.copulas["tau"]]


@pytest.mark.parametrize("method", ["ml", "map", "sequential", "nuts"])
def test_every_method_finds_the_maximum_of_the_known_values_likelihood(model, exact, method):
    fit, (values, errors, loglik) = model.fit(method, **QUIET), exact
    assert fit.converged
    assert (np.abs(estimates(fit) - values) < 0.4 * errors).all()
    if method == "ml":
        assert fit.loglik == pytest.approx(loglik, abs=0.3)
        np.testing.assert_allclose(fit.summary()["se"].iloc[[0, 2, 1, 3, 4]], errors, rtol=0.25)


def test_a_point_fit_nowcasts_from_the_other_series(model):
    fit, data = model.fit("ml", **QUIET), model.data
    mean_a, sd_a, mean_b, sd_b, tau = estimates(fit)
    rho = np.sin(np.pi / 2 * tau)
    mean = data["b"].iloc[-4] + 4 * mean_b + rho * sd_b / sd_a * (data["a"].iloc[-1] - data["a"].iloc[-4] - 3 * mean_a)
    sd = sd_b * np.sqrt(3 * (1 - rho**2) + 1)
    draws = fit.forecast(1, draws=20_000, **QUIET).draws[:, 0, 1]
    assert (float(draws.mean()), float(draws.std())) == pytest.approx((mean, sd), abs=0.12 * sd)
    imputed = fit.imputed.sel(series="b").values
    assert np.isnan(imputed[:, :40]).all()
    assert imputed[:, -1].std() == pytest.approx(sd_b * np.sqrt(3 * (1 - rho**2)), rel=0.12)


@pytest.mark.parametrize("options", [{"transform": "log_diff", "dynamic": ["level", "scale"]}, {"dynamic": "level"}])
def test_unlinked_series_each_keep_their_own_rows(options):
    data = walks()
    data.iloc[:40, 1] = np.nan
    options = PLAIN | options | {"copulas": "independence"}
    options["dynamic"] = {"a": "level", "b": options["dynamic"]}
    both = cb.CoparModel(data, 0, **options).fit("map", **QUIET)
    alone = [
        cb.CoparModel(data[[name]].dropna(), 0, **options | {"dynamic": options["dynamic"][name]}) for name in data
    ]
    alone = [one.fit("map", **QUIET) for one in alone]
    assert both.loglik == pytest.approx(sum(one.loglik for one in alone), abs=0.02)
    for table in "residuals", "states":
        each = pd.concat([getattr(one, table)() for one in alone], axis=1)
        pd.testing.assert_frame_equal(getattr(both, table)(), each, atol=0.02, check_freq=False)


@pytest.fixture(scope="module")
def moving():
    options = {"transform": {"a": "log_diff"}, "dynamic": ["level", "scale"], "seasonality": 4}
    return cb.CoparModel(ragged(walks()), **PLAIN | options | {"margins": "student_t"})


def test_the_gradient_and_pymcs_density_hold_with_a_late_start(moving):
    density = moving._problem().density
    point = density.space.standardise(moving._problem().start) + np.random.default_rng(0).normal(0, 0.02, 1)
    point = np.clip(point, density.space.bounds[0] + 1e-3, density.space.bounds[1] - 1e-3)
    numerical = sm.tools.numdiff.approx_fprime(point, lambda w: density(w, "ml")[0], 1e-6, centered=True)
    np.testing.assert_allclose(density(point, "ml")[1], numerical, rtol=1e-5, atol=1e-4)
    values = density.space.restore(point)
    given = {one.name: values[one.places] for one in moving._problem().random_variables}
    logp = pm.logp(moving.pymc_model["y"], moving.data.fillna(1.0).values).sum().eval(given, mode="FAST_COMPILE")
    assert logp == pytest.approx(density(point, "ml")[0])


def test_everything_works_on_a_ragged_fit(moving, tmp_path):
    fit = moving.fit("map", **QUIET)
    data, paths = fit.data, fit.forecast(2, draws=50, **QUIET).draws
    fit.save(tmp_path / "fit.nc")
    for again in cb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_allclose(again.forecast(2, draws=50, **QUIET).draws, paths)
    np.testing.assert_allclose(fit.forecast(2, draws=50, history=data, **QUIET).draws, paths)
    np.testing.assert_allclose(fit.historical_decomposition().draws[0].sum("part").where(data.notna().values), data)
    assert fit.residuals().notna().sum().tolist() == (data.notna().sum() - 1).tolist()
    fitted = fit.fitted(draws=400, **QUIET).summary()["median"].unstack()
    assert fitted["b"][:40].isna().all()
    assert (fitted - data).abs().max(axis=None) < 8
    assert fit.check_residuals()["pvalue"].min() > 0.001
    assert np.isfinite(fit.check_dependence(draws=20, **QUIET).summary()["observed"]).all()
    for plot in fit.plot_margins, fit.plot_copulas, fit.plot_states, fit.plot_residuals:
        assert plot().size
    new = pd.DataFrame([data.ffill().iloc[-1]], [data.index[-1] + data.index.freq])
    assert fit.extend(new).forecast(1, **QUIET).draws.std("sample").max() < 4
    assert len(fit.update(new, **QUIET).data) == len(data) + 1
    assert fit.impulse_response("a", 2, paths=256, **QUIET).draws.shape[0] == 1


def test_auto_chooses_for_a_late_series_what_it_would_alone():
    data = cb.datasets.us_macro(levels=True)
    data.iloc[:90, 0] = np.nan
    together, alone = cb.CoparModel.auto(data, missing="impute"), cb.CoparModel.auto(data[["gdp"]].dropna())
    own = [one.summary().query("subject == 'gdp' and choice == 'transform'")["loss"] for one in (together, alone)]
    np.testing.assert_allclose(*own)


def test_a_backtest_keeps_the_early_rows_and_its_baseline_starts_later(model):
    result = cb.backtest(model, start=110, refit_every=10, draws=256, **QUIET)
    assert result._plan.before(110) == slice(0, 110)
    assert result.scores()["n"].tolist() == [10, 7]
    np.testing.assert_allclose(result.scores()["crps"], result.scores(model="var")["crps"], rtol=0.25)


def test_error_correction_needs_a_common_start():
    with pytest.raises(ValueError, match="'b' starts after 'a'. Drop the rows before 2003-05-01"):
        cb.CoparModel(ragged(walks()), transform="diff", error_correction=True, **PLAIN)


def test_mixed_frequencies_are_named():
    data = walks().diff()[1:]
    data.loc[data.index.month % 3 > 0, "b"] = np.nan
    with pytest.raises(ValueError, match="'b' has a value only once in 3 rows, and mixed frequencies are not modelled"):
        cb.CoparModel(data)
    with pytest.warns(cb.DataWarning, match="never for a sum or mean"):
        cb.CoparModel(data, **PLAIN)


def test_a_long_run_of_empty_cells_does_not_lead_a_persistent_series_astray():
    levels = cb.datasets.us_macro(levels=True)[["gdp", "cpi"]]
    late = levels.assign(cpi=levels["cpi"][60:])
    links = {(a, b, lag): "gaussian" if a == b else "independence" for a in late for b in late for lag in (1, 2)}
    model = cb.CoparModel(late, 2, transform="log_diff", **PLAIN | {"copulas": links | {("gdp", "cpi", 0): "gaussian"}})
    alone = cb.CoparModel(late["cpi"].dropna(), 2, transform="log_diff", **PLAIN).fit("ml", **QUIET)
    tau, error = alone.summary().loc["tau[cpi -> cpi, lag 1]", ["estimate", "se"]]
    for fit in model.fit("ml", **QUIET), model.fit(**QUIET):
        assert fit.converged
        assert fit.copulas.loc[("cpi", "cpi", 1), "tau"] == pytest.approx(tau, abs=error)


def test_closed_days_that_are_absent_or_empty_are_warned_of_and_zeros_mend_them():
    days = pd.date_range("2024-01-01", periods=301)
    calendar = pd.DataFrame({"closed": days.day == 28}, days)
    sales = pd.Series(np.random.default_rng(0).poisson(10, len(days)), days, name="sales")[:-1][~calendar["closed"]]
    options = {"margins": "poisson", "copulas": "independence"}
    with pytest.warns(cb.DataWarning, match=r"asfreq\(\.\.\., fill_value=0\)"):
        cb.CoparModel(sales, **options)
    with pytest.warns(cb.DataWarning, match=r"\['closed'\] are constant on the rows where 'sales' has a value"):
        cb.CoparModel(sales.asfreq("D"), exog=calendar, missing="impute", **options)

    fit = cb.CoparModel(sales.asfreq("D", fill_value=0), exog=calendar, **options).fit("map", progressbar=False)
    ahead = pd.DataFrame({"closed": [False, True]}, pd.date_range(days[-1], periods=2))
    means = fit.forecast(2, exog=ahead, random_seed=1, progressbar=False).summary()["mean"]
    assert means.tolist() == pytest.approx([10, 0], abs=0.5)
