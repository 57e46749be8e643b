import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata

from copar_bayes import datasets
from copar_bayes.data.checks import check_modelable
from copar_bayes.data.series import as_series


@pytest.mark.parametrize("name", datasets.__all__)
def test_examples_pass_every_check_without_a_warning(name):
    data = as_series(getattr(datasets, name)())
    check_modelable(data, 4)
    assert isinstance(data.index, pd.DatetimeIndex) and (data.index.freq is None) == (name == "stock_returns")


def test_macro_series_add_up_to_the_published_levels():
    raw, frame = macrodata.load_pandas().data, datasets.us_macro()
    np.testing.assert_allclose(raw["realgdp"][0] * np.exp(frame["gdp"].cumsum() / 400), raw["realgdp"][1:])
    np.testing.assert_allclose(raw["unemp"][0] + frame["unemployment"].cumsum(), raw["unemp"][1:])
    assert list(frame.index.year) == list(raw["year"][1:]) and list(frame.index.quarter) == list(raw["quarter"][1:])


def test_macro_levels_are_the_published_ones_on_the_same_calendar():
    levels = datasets.us_macro(levels=True)
    np.testing.assert_array_equal(levels, macrodata.load_pandas().data[["realgdp", "cpi", "unemp"]])
    assert list(levels) == ["gdp", "cpi", "unemployment"]
    assert levels.index[1:].equals(datasets.us_macro().index) and levels.index.freq is not None


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "arch.data.crude", None)
    with pytest.raises(ImportError, match="garch"):
        datasets.oil_returns()
