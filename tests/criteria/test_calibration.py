import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import copar_bayes as cb
from copar_bayes.plots.calibration import ecdf_band
from tests.simulated import QUICK, copar

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")


def marked(fit):
    """Whether the calibration plot has marks outside its band."""
    legend = fit.plot_loo_pit(prob=0.99)[0].figure.legends[0]
    plt.close("all")
    return "outside that" in [text.get_text() for text in legend.texts]


def test_a_normal_sample_gives_the_student_t_transform_of_the_other_rows():
    y = np.random.default_rng(1).normal(size=15)
    model = cb.CoparModel(y, 0, margins="normal", priors="flat")
    pit = model.fit(random_seed=1, **QUICK | {"draws": 2000}).loo_pit()[0]
    others = np.array([np.delete(y, row) for row in range(15)])
    # With flat priors on the mean and the sd, n rows predict by a t of n - 2 degrees of freedom.
    scale = others.std(axis=1) * np.sqrt(15 / 12)
    np.testing.assert_allclose(pit, stats.t.cdf(y, 12, others.mean(axis=1), scale), atol=0.006)


def test_a_true_model_is_uniform_and_a_wrong_one_is_not():
    scores = copar({(0, 0, 1): ("gaussian", 0.5), (0, 1, 0): ("gaussian", -0.6)}, 500, 2)
    data = np.exp(scores).set_axis(pd.date_range("2000", periods=500))
    right, wrong = (
        cb.CoparModel(data, margins=margin, copulas="gaussian").fit(random_seed=2, **QUICK)
        for margin in ("lognormal", "normal")
    )
    pit = right.loo_pit()
    assert pit.index.equals(data.index)
    assert min(stats.kstest(pit[name], "uniform").pvalue for name in data) > 0.05
    assert abs(pit["x"].corr(pit["y"])) < 0.1
    assert max(stats.kstest(column, "uniform").pvalue for _, column in wrong.loo_pit().items()) < 1e-6
    assert (marked(right), marked(wrong)) == (False, True)


def test_only_empty_cells_have_no_transform():
    data = copar({(0, 1, 0): ("gaussian", 0.6)}, 60, 3)
    data.iloc[[5, 30], 0] = np.nan
    model = cb.CoparModel(data, 0, margins="normal", copulas="gaussian", missing="impute")
    pd.testing.assert_frame_equal(model.fit(random_seed=3, **QUICK).loo_pit().isna(), data.isna())


def test_the_band_holds_whole_uniform_curves_as_often_as_it_says():
    grid = np.linspace(0.01, 0.99, 99)
    lower, upper = ecdf_band(200, grid, 0.9)
    curves = (np.random.default_rng(4).random((2000, 200, 1)) <= grid).mean(axis=1)
    assert ((lower <= curves) & (curves <= upper)).all(axis=1).mean() == pytest.approx(0.9, abs=0.025)
