import importlib.util

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.cli.start import start_row

MONTHS = pd.date_range("2010-01-01", periods=60, freq="MS")
DAYS = pd.date_range("2010-01-01", periods=3000)


def assert_scores(table, result, horizon=1):
    for step in range(1, horizon + 1):
        expected = result.summary(step=step)
        found = table[table["step"] == step].set_index(["model", "series"])
        assert len(found) == len(expected)
        np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected)


def test_the_scores_are_those_of_the_library(run, data, model):
    flags = "--start 2014 --horizon 2 --refit-every 6 --window 40 --baselines var,copula_ar --prob 0.8 --paths 256"
    table, err = run(f"backtest in.csv QUICK --order 2 {flags}")
    plan = {"horizon": 2, "refit_every": 6, "window": 40, "baselines": ["var", "copula_ar"], "prob": 0.8, "draws": 256}
    assert_scores(table, cb.backtest(model(data, order=2), start=48, random_seed=1, **plan), 2)
    assert table["model"][:4].tolist() == ["copar", "var", "copula_ar", "copar"]
    assert "2014-01-01 to 2014-12-01" in err


@pytest.mark.parametrize(("flag", "make"), [("--auto", cb.CoparModel.auto), ("--ensemble", cb.Ensemble)])
def test_automatic_models_are_scored(run, data, flag, make):
    table, _ = run(f"backtest in.csv {flag} --columns a --start -4 --refit-every 4 --baselines none")
    assert_scores(table, cb.backtest(make(data[["a"]]), start=-4, refit_every=4, baselines=None, random_seed=1))


def test_covariates_need_cover_only_the_data(run, data, model):
    data[["b"]].to_csv("x.csv")
    table, _ = run("backtest in.csv QUICK --columns a --exog x.csv --start -3")
    assert_scores(table, cb.backtest(model(data[["a"]], exog=data[["b"]]), start=-3, random_seed=1))


@pytest.mark.parametrize(
    ("text", "index", "row"),
    [
        ("2012", MONTHS, 24),
        ("2012Q2", MONTHS, 27),
        ("201203", MONTHS, 26),
        ("2012-01-15", MONTHS, 25),
        ("12", MONTHS, 12),
        ("-12", MONTHS, 48),
        ("1500", DAYS, 1500),
        ("2012", pd.RangeIndex(3000), 2012),
        ("40", pd.RangeIndex(1, 61), 39),
        ("52", pd.RangeIndex(0, 300, 5), 11),
        ("20", pd.RangeIndex(101, 161), 20),
        ("2.5", pd.Index(np.arange(60) / 2), 5),
    ],
)
def test_the_start_is_a_date_a_label_or_a_row(text, index, row):
    assert start_row(text, index) == row


@pytest.mark.parametrize("year", [2012, 2009])
def test_a_year_is_never_taken_for_a_row(year):
    with pytest.raises(ValueError, match=f"{year}-01-01.*--start {year - len(DAYS)}"):
        start_row(str(year), DAYS)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--auto --start 2020", "--start '2020' leaves no rows to forecast"),
        ("--auto --start soon", "--start must be a row number or a date"),
        ("--auto --start -5 --refit-every 0", "--refit-every must be at least 1"),
        ("--auto --start -5 --draws 100", "--draws needs --method nuts"),
        ("--auto --start -5 --csv in.csv", "would overwrite the input"),
        ("--start -5 --horizon 6", "--horizon 6 reaches past"),
        ("--start -5 --window 56", "--window 56 is longer"),
        ("--start -5 --paths 5", "Raise --paths"),
        ("--start -5 --baselines vra", "Did you mean 'var'"),
    ],
)
def test_a_mistake_names_its_flag(refusal, flags, message):
    assert message in refusal(f"backtest in.csv {flags}")


def test_a_baseline_that_is_not_installed_gives_one_line(refusal, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if name == "arch" else find(name, *rest))
    assert "pip install" in refusal("backtest in.csv --start -5 --baselines copula_ar_garch")
