import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

import copar_bayes as cb
from copar_bayes.checks.residuals import _ljung_box
from tests.simulated import var

DATA = var([[0.6, 0.0], [0.4, 0.3]], 300, 1).set_axis([7, "a b"], axis=1)


def fitted(data, order):
    return cb.CoparModel(data, order, margins="normal", copulas="gaussian").fit("sequential")


def test_the_tests_equal_statsmodels():
    fit = fitted(DATA, 2)
    table = fit.check_residuals(8)
    for name, values in fit.residuals().items():
        expected = [
            jarque_bera(values)[:2],
            acorr_ljungbox(values, [8], model_df=2).iloc[0],
            acorr_ljungbox(values**2, [8]).iloc[0],
        ]
        np.testing.assert_allclose(table.loc[name][["statistic", "pvalue"]], np.array(expected), rtol=1e-9)
        assert table.loc[name]["df"].tolist() == [2, 6, 8]


def test_each_test_finds_its_fault():
    assert fitted(DATA, 0).check_residuals().loc[(7, "autocorrelation"), "pvalue"] < 1e-6
    noise = np.random.default_rng(0).standard_normal(400) * np.tile(np.repeat([0.3, 2.0], 25), 8)
    table = fitted(noise, 1).check_residuals().loc[0]
    assert table.loc[["normality", "autocorrelated_squares"], "pvalue"].max() < 1e-4


def test_ljung_box_keeps_its_law_with_empty_cells():
    rng = np.random.default_rng(0)
    samples = np.where(rng.random((400, 300)) < 0.3, np.nan, rng.standard_normal((400, 300)))
    assert stats.kstest([_ljung_box(values, 5) for values in samples], stats.chi2(5).cdf).pvalue > 0.01


@pytest.mark.parametrize(("lags", "message"), [(0, "at least 1"), (2, "nothing to test"), (299, "too many")])
def test_bad_lags_are_refused(lags, message):
    with pytest.raises(ValueError, match=message):
        fitted(DATA, 2).check_residuals(lags)
