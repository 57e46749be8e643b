"""Portfolios in a backtest, held to sums of the data and to the normal law of a sum."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb

RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(RNG.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 400), columns=["a", "b"])
PRICES = 100 + RETURNS.cumsum()
BOOK = {"book": {"a": 2, "b": -1}}


def run(data=RETURNS, transform=None, **options):
    model = cb.CoparModel(data, 0, margins="normal", copulas="gaussian", transform=transform)
    plan = {"start": -12, "horizon": 3, "refit_every": 12, "draws": 2048, "portfolios": BOOK}
    return cb.backtest(model, **(plan | options), random_seed=1, progressbar=False)


def book(result, model="copar", step=3):
    return result.forecasts(model=model).xs((step, "book"), level=("step", "series"))


@pytest.fixture(scope="module")
def result():
    return run(baselines=["var", "copula_ar"])


@pytest.mark.parametrize("model", ["copar", "var", "copula_ar"])
@pytest.mark.parametrize("step", [1, 3])
def test_a_portfolio_of_returns_has_the_law_of_their_sum(result, model, step):
    gains = RETURNS @ [2, -1]
    found = book(result, model, step)
    np.testing.assert_allclose(found["actual"], gains.rolling(step).sum()[found["time"]])
    law = stats.norm(step * gains[:-12].mean(), np.sqrt(step) * gains[:-12].std())
    np.testing.assert_allclose(law.cdf(found[["lower", "median", "upper"]].mean()), [0.025, 0.5, 0.975], atol=0.01)


@pytest.mark.parametrize("model", ["copar", "var"])
def test_a_portfolio_of_prices_is_its_profit_from_the_origin(result, model):
    priced = run(PRICES, "diff")
    found = book(priced, model)
    np.testing.assert_allclose(found["actual"], (PRICES @ [2, -1]).diff(3)[found["time"]])
    np.testing.assert_allclose(found[["lower", "upper"]], book(result, model)[["lower", "upper"]], atol=0.05)
    assert "taking a, b as prices" in repr(priced)
    assert "taking a, b as returns" in repr(result)


def test_prices_can_be_named_and_returns_weighted_by_step():
    result = run(PRICES, "diff", prices=["a"], portfolios={"book": {"a": 2, "b": [0, 1, 3]}})
    found = book(result)
    expected = 2 * PRICES["a"].diff(3) + PRICES["b"].shift() + 3 * PRICES["b"]
    np.testing.assert_allclose(found["actual"], expected[found["time"]])
    assert "a as prices (weights are units held) and b as returns" in repr(result)


@pytest.mark.filterwarnings("ignore::copar_bayes.CoparWarning")
def test_prices_are_recognised_even_if_the_model_does_not_difference_them():
    assert "a, b as returns" in repr(run(PRICES, start=-3, prices=False))
    found = book(run(PRICES, start=-3))
    np.testing.assert_allclose(found["actual"], (PRICES @ [2, -1]).diff(3)[found["time"]])


@pytest.mark.parametrize("name", ["auto_arima", "auto_ets"])
def test_a_univariate_baseline_takes_the_series_as_independent(name):
    pytest.importorskip("statsforecast")
    result = run(baselines=name, start=-2, horizon=1)
    found = result.forecasts(model=name)
    width = (found["upper"] - found["lower"]).unstack("series")
    np.testing.assert_allclose(width["book"], np.hypot(2 * width["a"], width["b"]), rtol=0.02)
    assert f"portfolios of {name} take the series as independent" in repr(result)


def test_portfolios_leave_the_series_alone(result):
    plain = run(baselines=["var", "copula_ar"], portfolios=None)
    assert result.forecasts().drop("book", level="series").equals(plain.forecasts())
    np.testing.assert_allclose(result.summary().drop("book", level="series"), plain.summary(), rtol=1e-14)
    np.testing.assert_allclose(result.summary(conditional=True), plain.summary(conditional=True), rtol=1e-14)
    assert result.forecasts(conditional=True).equals(plain.forecasts(conditional=True))
    assert repr(plain).splitlines()[-1] in repr(result)


def test_a_portfolio_of_one_series_is_scored_as_that_series():
    result = run(portfolios={"book": pd.Series({"b": 1.0})}, horizon=1)
    scores = result.scores().drop(columns="log_score")
    np.testing.assert_allclose(scores.loc["book"], scores.loc["b"])
    table = result.check_value_at_risk(0.25)
    assert table.loc["copar", "book"].equals(table.loc["copar", "b"])


def test_portfolios_are_in_every_table(result):
    assert result.compare(step=1).loc["var", "book"].index.tolist() == ["rmse", "interval_score", "crps"]
    assert result.check_coverage().loc["copar", "book"]["n"].tolist() == [10] * 3
    assert result.scores().loc["book"].isna().to_dict() == {name: name == "log_score" for name in result.scores()}


def test_a_gap_costs_only_the_gains_that_need_it():
    data = PRICES.copy()
    data.iloc[-5, 0] = np.nan
    model = cb.CoparModel(data, 0, margins="normal", copulas="gaussian", transform="diff", missing="impute")
    short = {"method": "nuts", "chains": 2, "cores": 1, "posterior_draws": 500, "progressbar": False}
    portfolios = BOOK | {"only b": {"b": 1}}
    result = cb.backtest(model, start=-8, horizon=2, refit_every=8, portfolios=portfolios, random_seed=1, **short)
    counts = {"a": 6, "b": 7, "book": 5, "only b": 7}  # the book lacks an end, and an origin
    assert result.scores()["n"].to_dict() == counts
    assert result.check_value_at_risk(0.05).loc["var", "n"].to_dict() == counts


def test_numbered_columns_stand_beside_named_portfolios():
    result = run(RETURNS.to_numpy(), portfolios={"book": {0: 1, 1: 1}}, horizon=1)
    assert result.check_value_at_risk(0.1).loc["var"].index.tolist() == [0, 1, "book"]
    assert result.compare().index.unique("series").tolist() == result.scores().index.tolist() == [0, 1, "book"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"portfolios": {"a": 0.5, "b": 0.5}}, TypeError, "dict from names, as text, to weights by column"),
        ({"portfolios": {"book": [1, np.nan]}}, ValueError, "no weight for 'b'"),
        ({"portfolios": {"book": [0.5, 0.3, 0.2]}}, ValueError, "one for each of"),
        ({"portfolios": {"a": {"b": 1}}}, ValueError, "'a' has the name of a series"),
        ({"portfolios": {"book": {"c": 1}}}, ValueError, "portfolio 'book': Unknown column 'c'"),
        ({"portfolios": {"book": {}}}, ValueError, "Give a weight"),
        ({"portfolios": {"book": {"a": 0}}}, ValueError, "is zero"),
        ({"portfolios": {"book": {"a": "half"}}}, ValueError, "must hold numbers"),
        ({"portfolios": {"book": {"a": np.inf}}}, ValueError, "infinite"),
        ({"portfolios": {"book": {"a": [1] * 4}}}, ValueError, "4 rows for a horizon of 3"),
        ({"portfolios": {"book": {"a": [0, 0, 1]}}, "prices": True}, ValueError, "Give one number"),
        ({"prices": "c"}, ValueError, "Unknown column 'c'"),
        ({"prices": {"a": False}}, TypeError, "list of the columns"),
        ({"portfolios": None, "prices": True}, ValueError, "Pass portfolios too"),
    ],
)
def test_bad_portfolios_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        run(**options)
