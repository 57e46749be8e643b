import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import copar_bayes as cb
from copar_bayes.checks.dependence import measure
from copar_bayes.vine.pairs import Pair
from tests.simulated import QUICK, copar

DATA = copar({(0, 0, 1): ("gaussian", 0.3), (0, 1, 0): ("clayton", 3.0), (0, 1, 1): ("frank", 3.0)}, 600, 0)
OPTIONS = {"draws": 60, "random_seed": 1, "progressbar": False}


def fitted(copulas):
    return cb.CoparModel(DATA, margins="normal", copulas=copulas).fit("sequential", progressbar=False)


def test_the_statistics_of_a_clayton_copula():
    values = copar({(0, 1, 1): ("clayton", 2.0)}, 50000, 0).to_numpy()
    found = measure(values, [Pair(0, 1, 1), Pair(1, 0, 1)])

    def diagonal(u):
        return (2 * u**-2 - 1) ** -0.5

    np.testing.assert_allclose(found[:, 0], [0.5, diagonal(0.1) / 0.1, (diagonal(0.9) - 0.8) / 0.1], atol=0.02)
    np.testing.assert_allclose(found[:, 1], [0.0, 0.1, 0.1], atol=0.02)


def test_the_check_tells_a_wrong_tail_from_a_right_one():
    wrong, right = (fitted(name).check_dependence(1, **OPTIONS).summary() for name in ("gaussian", "auto"))
    assert wrong.loc[("lower_tail", "x", "y", 0)].pipe(lambda row: row["observed"] > row["upper"])
    assert wrong.loc[("upper_tail", "x", "y", 0)].pipe(lambda row: row["observed"] < row["lower"])
    assert right["observed"].between(right["lower"], right["upper"]).mean() > 0.85
    assert right.loc[("tau", "x", "y", 1), "observed"] == stats.kendalltau(DATA["x"][:-1], DATA["y"][1:]).statistic


def test_the_prior_check_follows_the_priors():
    model = cb.CoparModel(DATA, 0, margins="normal", copulas="gaussian")
    row = model.check_priors(0, **OPTIONS | {"draws": 400}).summary(prob=0.5).loc[("tau", "x", "y", 0)]
    quartiles = stats.truncnorm.ppf([0.25, 0.75], -2, 2, scale=0.5)
    np.testing.assert_allclose(row[["lower", "upper"]], quartiles, atol=0.09)  # three standard errors
    with pytest.raises(ValueError, match="flat prior"):
        cb.CoparModel(DATA, margins="normal", copulas="gaussian", priors="flat").check_priors()


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_simulated_data_have_the_regressors_and_gaps_of_the_real_ones():
    data = pd.Series(np.random.default_rng(0).standard_normal(120) + np.arange(120) / 15)
    data.iloc[[10, 70]] = np.nan
    model = cb.CoparModel(data, 0, margins="normal", trend=True, missing="impute")
    check = model.fit(random_seed=1, **QUICK).check_dependence(**OPTIONS)
    taus = check.summary().loc["tau"]
    assert check.kind == "posterior"
    assert taus["lower"].min() > 0.5
    assert taus["observed"].between(taus["lower"], taus["upper"]).all()


def test_the_check_is_seeded_and_draws_itself():
    fit = fitted("gaussian")
    check = fit.check_dependence(**OPTIONS)
    pd.testing.assert_frame_equal(check.summary(), fit.check_dependence(**OPTIONS).summary())
    assert check.summary().index.get_level_values("lag").max() == 3
    assert "outside their 95% interval" in repr(check)
    assert np.size(check.plot("lower_tail")) == 4
    pyplot.close("all")


@pytest.mark.parametrize("options", [{"lags": -1}, {"lags": 599}, {"draws": 1}, {"draws": 10**9}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fitted("gaussian").check_dependence(**options)
