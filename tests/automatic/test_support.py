"""What the automatic model makes of counts, floors and ceilings."""

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb

DAYS = pd.date_range("2030-01-07", periods=147)
WEEKEND = pd.DataFrame({"weekend": (DAYS.day_of_week > 4).astype(float)}, DAYS)


def paths(model, horizon, **options):
    fit = model.fit("map", progressbar=False)
    return fit.forecast(horizon, draws=1000, random_seed=1, progressbar=False, **options).draws.values[..., 0]


def chosen(values, **options):
    spec = cb.CoparModel.auto(pd.Series(values, name="y"), **options)._spec
    return spec.margins[0][0], spec.transforms[0], tuple(spec.bounds_of(0))


@pytest.mark.parametrize("unit", [1, 0.37], ids=["count", "amount"])
@pytest.mark.parametrize("by_covariate", [False, True])
def test_a_shop_sells_nothing_on_its_closed_days(unit, by_covariate):
    sales = unit * np.random.default_rng(0).negative_binomial(20, 0.2, 140) * (1 - WEEKEND["weekend"][:140])
    past, ahead = ({"exog": WEEKEND[:140]}, {"exog": WEEKEND[140:]}) if by_covariate else ({}, {})
    drawn = paths(cb.CoparModel.auto(sales, seasonality=None if by_covariate else "weekly", **past), 7, **ahead) / unit
    assert drawn.min() == 0 and (drawn.mean(axis=0)[5:] < 1).all() and (drawn.mean(axis=0)[:5] > 65).all()
    assert unit != 1 or (drawn % 1 == 0).all()


def test_orders_come_in_their_own_months():
    months = pd.period_range("2030-01", periods=48, freq="M")
    busy = months.month.isin([3, 4, 10])
    orders = pd.Series(busy * np.random.default_rng(0).negative_binomial(30, 0.4, 48), months)
    means = paths(cb.Ensemble(orders, seasonality="annual"), 12).mean(axis=0)
    np.testing.assert_allclose(means, 45 * busy[:12], rtol=0.25, atol=1)


def test_a_plant_that_shuts_down_never_makes_less_than_nothing():
    output = np.clip(50 + 90 * np.sin(np.arange(77) / 3) + np.random.default_rng(0).normal(0, 5, 77), 0, None)
    drawn = paths(cb.CoparModel.auto(output.round(1)), 12)
    assert drawn.min() == 0 and drawn[:, -1].max() > 20


def test_small_counts_are_counts_and_a_later_zero_is_ordinary():
    cases = pd.Series(np.maximum(np.random.default_rng(0).negative_binomial(10, 0.45, 150), 5), name="cases")
    stack = cb.Ensemble(cases).fit("map", progressbar=False)
    later = pd.concat([cases, pd.Series([6, 0], [150, 151], name="cases")])
    drawn = stack.forecast(3, history=later, random_seed=1, progressbar=False).draws.values
    assert (drawn % 1 == 0).all() and drawn.min() >= 0


def test_one_outbreak_leaves_a_count_a_count():
    cases = np.random.default_rng(0).negative_binomial(9, 0.5, 400).astype(float)
    cases[300:305] = 30, 60, 70, 45, 25
    assert chosen(cases)[0] == "negative_binomial"


def test_other_whole_numbers_stay_continuous():
    rng = np.random.default_rng(0)
    degrees = np.round(45 + 30 * np.sin(np.arange(400) / 20) + rng.normal(0, 7, 400))
    degrees += 1 - degrees.min()
    assert chosen(degrees)[::2] == ("student_t", (-np.inf, np.inf))
    assert chosen(rng.poisson(5000, 200))[0] == "student_t"
    assert chosen(rng.poisson(3, 200))[0] == "poisson"


def test_a_series_near_zero_is_not_logged():
    rate = np.exp(np.linspace(2, -2.8, 150) + np.random.default_rng(0).normal(0, 0.05, 150))
    assert chosen(rate.round(2))[1] in (None, "diff") and chosen(rate)[1] in ("log", "log_diff")
    assert chosen(rate, bounds=(0, None))[1] in (None, "diff")


def test_piles_become_bounds_unless_the_user_says_otherwise():
    share = np.clip(np.random.default_rng(0).normal(0.7, 0.5, 300), 0, 1)
    assert chosen(share)[2] == (0, 1) and chosen(share + 2)[2] == (-np.inf, 3)
    gains = np.r_[0.0, np.abs(np.random.default_rng(0).normal(size=99))]
    assert chosen(gains)[2] == (-np.inf, np.inf)
    assert chosen(np.r_[0.0, 0.0, gains])[2] == (0, np.inf)
    assert chosen(np.r_[0.0, 0.0, gains], bounds={"y": (None, None)})[2] == (-np.inf, np.inf)


def test_events_that_are_either_0_or_1_keep_to_those():
    with pytest.warns(cb.DataWarning, match="many ties"):
        model = cb.CoparModel.auto(np.random.default_rng(0).integers(2, size=200))
    assert set(np.unique(paths(model, 3))) == {0, 1}
