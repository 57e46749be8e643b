import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb


@pytest.fixture(autouse=True)
def exog(data):
    """Covariates that reach a year beyond the data, which are also in x.csv."""
    dates = pd.date_range("2010-01-01", periods=72, freq="MS", name="date")
    table = pd.DataFrame(np.random.default_rng(3).normal(size=(72, 2)), dates, ["price", "heat"])
    table.to_csv("x.csv")
    return table


@pytest.mark.parametrize("labels", ["dates", "none", "numbers"])
def test_covariates_reach_the_fit_the_update_and_each_forecast(forecasts, data, exog, model, labels):
    if labels != "dates":
        first = int(labels == "numbers")
        data, exog = (one.set_axis(pd.RangeIndex(first, first + len(one), name="t")) for one in (data, exog))
    files = {"old": data[:50], "in": data, "x": exog, "ahead": exog[50:58].iloc[:, ::-1], "later": exog[50:68]}
    for name, table in files.items():
        table.to_csv(f"{name}.csv", index=labels != "none")
    fit = model(data[:50], exog=exog[:50]).fit("sequential")
    forecasts("forecast old.csv QUICK --exog x.csv --save fit.nc", fit, exog=exog[50:58])
    for file in ("x.csv", "ahead.csv"):
        forecasts(f"forecast fit.nc --exog {file}", fit, exog=exog[50:58])
    for file in ("x.csv", "later.csv"):
        forecasts(f"update fit.nc in.csv --exog {file}", fit.update(data[50:], exog=exog[50:60]), exog=exog[60:68])


def test_covariates_date_the_forecast_of_data_with_no_frequency(forecasts, refusal, data, exog, model):
    days = pd.bdate_range("2021-01-04", periods=75, name="date").delete([7, 31, 62])
    data, exog = data.set_axis(days[:60]), exog.set_axis(days)
    data.to_csv("in.csv")
    exog.to_csv("x.csv")
    fit = model(data, exog=exog).fit("sequential")
    table = forecasts("forecast in.csv QUICK --exog x.csv", fit, exog=exog[60:68], dates=days[60:68])
    assert list(pd.to_datetime(table.iloc[::2, 0])) == list(days[60:68])
    assert "has 12 rows after" in refusal("forecast in.csv --exog x.csv --horizon 13")


def test_an_extended_fit_and_a_stack_keep_their_covariates(forecasts, data, exog, model):
    fit = model(data[:50], exog=exog).fit("sequential").extend(data[50:], exog=exog)
    stack = cb.Ensemble(data[["a"]], exog=exog, seasonality=None).fit("sequential")
    for saved in (fit, stack):
        saved.save("fit.nc")
        forecasts("forecast fit.nc --exog x.csv", saved, exog=exog)


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda x: x[:63], "", "no value of 'price' for 2015-04-01. It must cover the horizon"),
        (lambda x: x[1:], "", "for 2010-01-01. It must cover the data"),
        (lambda x: x.assign(heat=x["heat"][:61]), "", "no value of 'heat' for 2015-02-01"),
        (lambda x: x.reset_index(drop=True), "", "same column of dates"),
        (lambda x: x.assign(heat=["hot", *x["heat"][1:]]), "", "In --exog: Cannot read 'hot'"),
        (lambda x: x, "--save x.csv", "would overwrite the covariates"),
    ],
)
def test_faulty_covariates_are_refused_before_the_fit(refusal, exog, change, flags, message):
    change(exog).to_csv("x.csv")
    assert message in refusal(f"forecast in.csv --auto --exog x.csv {flags}")


def test_a_series_cannot_be_its_own_covariate(refusal):
    assert "copy of the series 'a'" in refusal("backtest in.csv --start -5 --columns a --exog in.csv")


def test_a_saved_fit_needs_its_own_covariates_unrevised(refusal, data, exog, model):
    model(data[:50]).fit("sequential").save("plain.nc")
    model(data[:50], exog=exog).fit("sequential").save("fit.nc")
    assert "has no covariates" in refusal("forecast plain.nc --exog x.csv")
    assert "with --exog" in refusal("update fit.nc in.csv")
    assert "shorten --horizon" in refusal("update fit.nc in.csv --exog x.csv --horizon 13")
    exog[["heat"]].to_csv("x.csv")
    assert "needs the columns ['price', 'heat']" in refusal("forecast fit.nc --exog x.csv")
    exog.iloc[3, 1] = 7
    exog.to_csv("x.csv")
    assert "'heat' at 2010-04-01 is 7 in --exog" in refusal("update fit.nc in.csv --exog x.csv")
