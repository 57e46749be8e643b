import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.data.placement import placed
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import as_series

Y = np.random.default_rng(3).normal(size=(260, 2)) + 0.1 * np.arange(260)[:, None]
TRAINING = as_series(Y[:200])


@pytest.mark.parametrize(("first", "stop"), [(180, 200), (199, 200), (10, 210), (190, 260)])
def test_an_array_that_repeats_training_rows_is_placed_by_them(first, stop):
    with pytest.warns(cb.DataWarning, match=f"start at row {first},"):
        assert list(placed(as_series(Y[first:stop]), TRAINING).index) == list(range(first, stop))


def test_other_numberings_are_placed_too():
    training = as_series(pd.DataFrame(Y[100:200], pd.RangeIndex(1500, 2000, 5)))
    for history, start in ((Y[:150], 1000), (pd.DataFrame(Y[150:]).iloc[30:], 1900)):
        with pytest.warns(cb.DataWarning, match="placed there"):
            assert placed(as_series(history), training).index[0] == start


@pytest.mark.parametrize("history", [Y[200:], Y[:200] + 1])
def test_an_array_of_other_values_is_warned_of_and_each_remedy_works(history):
    with pytest.warns(cb.DataWarning, match="a guess"):
        placed(as_series(history), TRAINING)
    for index in (pd.RangeIndex(200, 200 + len(history)), pd.RangeIndex(len(history), name="row")):
        assert placed(as_series(pd.DataFrame(history, index)), TRAINING).index.equals(index)


@pytest.mark.parametrize(
    "history", [Y, Y[:50], np.vstack([Y[:199], [[0, 0]]]), pd.DataFrame(Y).iloc[180:], pd.DataFrame(Y).iloc[180:] + 1]
)
def test_labels_that_nothing_contradicts_are_trusted(history):
    data = as_series(history)
    assert placed(data, TRAINING) is data


def test_a_history_of_another_spacing_is_warned_of():
    days = pd.date_range("2020-01-01", periods=300)
    built = Regressors.build(days[:200], trend=True)
    with pytest.warns(cb.DataWarning, match="covers 197 rows"):
        built.offset_of(days[100::7])
    assert built.offset_of(days[100:]) == 100
