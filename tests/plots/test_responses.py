import numpy as np
import pandas as pd
import pytest

from copar_bayes.plots.responses import impulse_responses, variance_shares

pytestmark = pytest.mark.filterwarnings("error")


def responses(width):
    index = pd.MultiIndex.from_product([["q0.05", "mean"], range(3), ["b", 0]])
    values = np.arange(12.0)
    return pd.DataFrame({"mean": values, "lower": values - width, "upper": values + width}, index)


def test_responses_show_the_mean_in_its_band_and_thin_quantiles():
    first, second = impulse_responses(responses(0.5), "$a$")
    assert (first.get_title(), second.get_title(), first.figure.get_suptitle()) == ("b", "0", "$a$")
    assert [list(line.get_ydata()) for line in second.lines[:2]] == [[7, 9, 11], [1, 3, 5]]
    heights = second.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (6.5, 11.5)


def test_responses_of_a_point_fit_have_no_band():
    axes = impulse_responses(responses(0), "title", statistics="q0.05")[0]
    assert not axes.collections
    assert [text.get_text() for text in axes.figure.legends[0].texts] == ["shift of the 5% quantile"]
    with pytest.raises(ValueError, match="Unknown statistic 'q0.5'"):
        impulse_responses(responses(0), "title", statistics=["q0.5"])


def test_each_panel_has_the_shares_of_its_own_series():
    index = pd.MultiIndex.from_product([[1, 2, 3], ["b", 0], ["b", 0]])
    values = np.arange(12.0) / 20
    first, second = variance_shares(pd.DataFrame({"mean": values, "lower": values, "upper": values + 0.1}, index), 0.9)
    assert [list(20 * line.get_ydata()) for line in second.lines] == [[2, 6, 10], [3, 7, 11]]
    assert first.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.55)
    legend = [text.get_text() for text in first.figure.legends[0].texts]
    assert legend == ["shock in b", "shock in 0", "90% posterior interval"]
