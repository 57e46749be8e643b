import pickle
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from tests.simulated import QUICK, var

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
DATA = var([[0.5, 0.0], [0.4, 0.3]], 90, 0).set_axis(pd.period_range("2000Q1", periods=90, freq="Q"))


def fitted(data, **options):
    model = cb.CoparModel(data, **{"margins": "normal", "copulas": "gaussian"} | options)
    with warnings.catch_warnings(action="ignore", category=cb.ConvergenceWarning):
        return model.fit(random_seed=1, **QUICK)


@pytest.fixture(scope="module")
def fit():
    return fitted(DATA)


def arviz_loo(fit):
    found = az.loo(fit.idata, pointwise=True)
    return (found.elpd, found.p) if hasattr(found, "elpd") else (found.elpd_loo, found.p_loo)


def test_loo_agrees_with_arviz(fit):
    found = fit.loo()
    assert (found.elpd, found.p) == pytest.approx(arviz_loo(fit), abs=0.02)  # ArviZ smooths a tail of another length
    assert found.pointwise.index.equals(DATA.index)
    assert found.pointwise.sum() == pytest.approx(found.elpd)
    assert found.pareto_k.index.equals(DATA.index)
    assert not len(found.refits)


def test_waic_follows_its_definition(fit):
    terms = fit.idata["log_likelihood"]["y"]
    penalty = terms.var(("chain", "draw")).to_numpy()
    pointwise = np.log(np.exp(terms).mean(("chain", "draw")).to_numpy()) - penalty
    found = fit.waic()
    np.testing.assert_allclose(found.pointwise, pointwise, rtol=1e-12)
    assert (found.se, found.p) == pytest.approx((pointwise.std() * 90**0.5, penalty.sum()), rel=1e-10)
    assert found.pareto_k is None


@pytest.mark.skipif(not hasattr(az, "waic"), reason="ArviZ 1 has no WAIC")
@pytest.mark.filterwarnings("ignore:For one or more samples")
def test_waic_equals_arviz(fit):
    found, theirs = fit.waic(), az.waic(fit.idata)
    assert (found.elpd, found.se, found.p) == pytest.approx((theirs.elpd_waic, theirs.se, theirs.p_waic), rel=1e-12)


def test_a_criterion_is_immutable_and_pickles(fit):
    found = fit.loo()
    with pytest.raises(AttributeError, match="immutable"):
        found.elpd = 0.0
    values = found.pointwise
    values.iloc[0] = 99.0
    assert found.pointwise.iloc[0] < 0
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    assert f"LOO of 90 rows, 2000Q1 to 2022Q2: elpd {found.elpd:.2f}" in repr(found)


def test_an_influential_row_is_named_with_a_remedy():
    data = DATA[["x"]].copy()
    data.iloc[40] = 25.0
    fit = fitted(data, order=0)
    with pytest.warns(cb.ConvergenceWarning, match=r"Pareto k .* at 2010Q1.*fit\.lfo"):
        assert "2010Q1" in fit.loo().warning
    with pytest.warns(cb.ConvergenceWarning, match=r"WAIC.* at 2010Q1.*fit\.loo"):
        fit.waic()


def test_a_term_that_no_parameter_reaches():
    fit = fitted(DATA[["x"]], margins="empirical")
    found = fit.loo()
    assert found.pareto_k.iloc[0] == 0
    assert found.pointwise.iloc[0] == pytest.approx(fit._estimate.pointwise[0, 0, 0], abs=1e-12)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert arviz_loo(fit)[0] == pytest.approx(found.elpd, abs=0.02)


def test_rows_with_an_empty_cell_have_no_term():
    data = DATA.copy()
    data.iloc[[5, 50], 1] = np.nan
    fit = fitted(data, missing="impute")
    assert fit.loo().pointwise.index.equals(data.dropna().index)
    assert fit.waic().pointwise.index.equals(data.dropna().index)
