import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.plots.evaluation import backtest_scores, criteria_by_order, dependence_check

pytestmark = pytest.mark.filterwarnings("error")


def test_the_chosen_order_is_ringed():
    axes = criteria_by_order(pd.DataFrame({"aic": [5, 3, np.nan], "bic": [7, 8, 9]}, [1, 2, 3]), 2, "AIC")
    assert [one.get_title() for one in axes] == ["AIC, lower is better", "BIC, lower is better"]
    assert axes[1].lines[1].get_xydata().tolist() == [[2, 8]]


def test_data_outside_the_simulated_range_stand_out():
    keys = [("tau", "b", "b", 1), ("upper_tail", "b", 0, 0), ("upper_tail", "b", 0, 1), ("upper_tail", 0, "b", 1)]
    columns = {"observed": [0.9, 0.2, 0.7, 0.3], "mean": 0.25, "lower": 0.1, "upper": 0.4}
    table = pd.DataFrame(columns, pd.MultiIndex.from_tuples(keys))
    axes = dependence_check(table, "prior", 0.9, statistic="upper_tail")[1]
    assert axes.get_title() == "b → 0"
    assert [line.get_xydata().tolist() for line in axes.lines[1:]] == [[[0, 0.2]], [[1, 0.7]]]
    with pytest.raises(ValueError, match="Did you mean 'upper_tail'"):
        dependence_check(table, "prior", 0.9, statistic="upper")


def test_each_series_has_its_own_scale_of_scores():
    index = pd.MultiIndex.from_tuples([("_m$1$", "a"), ("_m$1$", 3), ("var", "a"), ("var", 3)])
    columns = {"rmse": [1, 2e4, 3, 4e4], "coverage": [0.9, 0.8, 0.7, np.nan], "n": [10, 7, 10, 7]}
    axes = backtest_scores(pd.DataFrame(columns, index))
    assert [one.get_ylabel() for one in axes] == ["a\nn = 10", "", "3\nn = 7", ""]
    axes[0].figure.canvas.draw()
    assert [one.collections[1].get_offsets()[:, 0].tolist() for one in axes[::2]] == [[1, 3], [2e4, 4e4]]
    assert axes[0].get_xlim()[1] < 10
    assert [text.get_text() for one in axes[2:] for text in one.texts] == ["20,000", "40,000", "80.0%", "none"]
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["_m$1$", "var"]


def test_the_value_at_risk_is_drawn_with_its_exceptions_and_portfolios_are_in_every_plot():
    data = cb.datasets.us_macro()[["gdp", "inflation"]]
    model = cb.CoparModel(data, margins="normal", copulas="gaussian")
    plan = {"start": -30, "horizon": 2, "refit_every": 30, "prob": 0.8, "draws": 256, "random_seed": 1}
    result = cb.backtest(model, **plan, portfolios={"nominal": {"gdp": 1, "inflation": 1}})
    (axes,) = result.plot_value_at_risk(0.1, series="nominal")
    table = result.forecasts().xs((2, "nominal"), level=("step", "series"))
    actual, line, exceptions = axes.lines
    np.testing.assert_array_equal(actual.get_xdata(), data.index[-29:])
    np.testing.assert_allclose(actual.get_ydata(), table["actual"])
    np.testing.assert_allclose(line.get_ydata(), table["lower"])
    np.testing.assert_allclose(exceptions.get_ydata(), table.query("actual < lower")["actual"])
    assert len(exceptions.get_ydata()) == result.check_value_at_risk(0.1).loc[("copar", "nominal"), "exceptions"] > 0
    drawn = result.plot_value_at_risk(0.1, model="var"), result.plot(), result.plot_horizon()
    assert [len(one) for one in (*drawn, result.plot_horizon("log_score"))] == [3, 15, 3, 2]
    with pytest.raises(ValueError, match="Did you mean 'nominal'"):
        result.plot_value_at_risk(0.1, series="nomial")
