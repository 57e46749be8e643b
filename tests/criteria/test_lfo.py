import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb
from copar_bayes.criteria.lfo import later_terms
from copar_bayes.inference import methods
from copar_bayes.inference.selection import select
from tests.simulated import QUICK, var

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
DATA = var([[0.7, 0.0], [0.4, 0.3]], 70, 3).set_axis(pd.date_range("2020-01-01", periods=70, tz="Europe/Rome"))
REFIT = {"tune": 150, "cores": 1, "random_seed": 2, "progressbar": False}


def fitted(data, order=1, **options):
    model = cb.CoparModel(data, order, **{"margins": "normal", "copulas": "gaussian"} | options)
    return model.fit(random_seed=1, **QUICK)


@pytest.fixture(scope="module")
def fit():
    return fitted(DATA[["x"]])


def test_lfo_matches_the_closed_form_for_independent_normal_rows():
    y = DATA["x"].to_numpy()
    found = fitted(DATA[["x"]], 0, priors="flat").lfo(30, draws=2000, **REFIT)
    # With flat priors on the mean and the standard deviation, the forecast is Student's t on n - 2 degrees of freedom.
    exact = [stats.t.logpdf(y[n], n - 2, y[:n].mean(), y[:n].std() * np.sqrt((n + 1) / (n - 2))) for n in range(30, 70)]
    np.testing.assert_allclose(found.pointwise, exact, atol=0.1)
    assert found.elpd == pytest.approx(sum(exact), abs=0.3)
    assert len(found.refits) < 5
    assert found.pareto_k.max() <= 0.7


def test_lfo_agrees_with_a_refit_at_every_row(fit):
    found, exact = fit.lfo(-5, **REFIT), fit.lfo(-5, threshold=-np.inf, **REFIT)
    assert exact.refits.equals(DATA.index[-5:])
    assert found.refits.equals(DATA.index[[-5]])
    np.testing.assert_allclose(found.pointwise, exact.pointwise, atol=0.05)


def test_a_break_forces_a_refit():
    data = DATA[["x"]].copy()
    data.iloc[60] = 15.0
    assert DATA.index[61] in fitted(data).lfo(55, **REFIT).refits


@pytest.mark.parametrize(
    "options",
    [
        {"margins": "empirical"},
        {"trend": True, "vary_scale": True},
        {"missing": "impute"},
    ],
    ids=str,
)
def test_no_later_row_reaches_a_score(options):
    data = DATA[["x"]].copy()
    if "missing" in options:
        data.iloc[[20, 63]] = np.nan
    changed = data.copy()
    changed.iloc[65:] += 2.0
    one, other = (fitted(rows, **options).lfo("2020-03-01", **REFIT).pointwise for rows in (data, changed))
    assert one.index.equals(data.iloc[60:].dropna().index)
    pd.testing.assert_series_equal(one[: DATA.index[64]], other[: DATA.index[64]])
    assert one[DATA.index[65]] != other[DATA.index[65]]


def early_estimate(spec, stop):
    return methods.estimate(select(spec.rows(slice(stop))), "sequential")


def test_later_rows_are_scored_with_the_centring_of_the_refit():
    exog = pd.DataFrame({"e": np.sqrt(np.arange(70.0))}, DATA.index)
    spec = cb.CoparModel(DATA[["x"]], 0, margins="normal", exog=exog, trend=True)._spec
    design, y = np.column_stack([np.ones(70), exog, np.arange(70)]), DATA["x"].to_numpy()
    errors = y - design @ np.linalg.lstsq(design[:30], y[:30], rcond=None)[0]
    terms = np.ravel(list(later_terms(early_estimate(spec, 30), spec, np.random.default_rng(0))))
    np.testing.assert_allclose(terms, stats.norm.logpdf(errors[30:], 0, errors[:30].std()), atol=1e-3)


def test_later_rows_continue_the_recursion_and_the_volatility():
    spec = cb.CoparModel(DATA, 2, margins="normal", copulas="clayton_90", volatility="garch")._spec
    spec = spec.with_copulas(dict.fromkeys(spec.pairs[::2], ["gumbel"]))
    early = early_estimate(spec, 25)
    whole = early.problem.process.evaluator(DATA.to_numpy())(early.thetas[0]).logp.sum(axis=1)
    np.testing.assert_allclose(
        np.ravel(list(later_terms(early, spec, np.random.default_rng(0)))), whole[25:], atol=1e-9
    )


def test_the_row_after_a_gap_gets_its_two_step_forecast():
    data = DATA[["x"]].copy()
    data.iloc[65] = np.nan
    spec = cb.CoparModel(data, margins="normal", copulas="gaussian", missing="impute")._spec
    early = early_estimate(spec, 60)
    many = type(early)(early.problem, "nuts", np.repeat(early.values, 20000, axis=1))
    terms = list(later_terms(many, spec, np.random.default_rng(0)))
    (mu, sigma, rho), y = early.thetas[0], data["x"].to_numpy()
    exact = stats.norm.pdf(y[66], mu + rho**2 * (y[64] - mu), sigma * np.sqrt(1 - rho**4))
    assert np.exp(terms[6]).mean() == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"start": 3}, ValueError, "start"),
        ({"start": 70}, ValueError, "start"),
        ({"start": "2031-01-01"}, ValueError, "start"),
        ({"start": "soon"}, ValueError, "a date, such as"),
        ({"start": 0.5}, TypeError, "row number"),
        ({"threshold": np.nan}, ValueError, "threshold"),
        ({"drawz": 5}, TypeError, "draws"),
    ],
)
def test_bad_options_are_refused(fit, options, error, message):
    with pytest.raises(error, match=message):
        fit.lfo(**options)
