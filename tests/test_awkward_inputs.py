"""Options that conflict, and data that no model suits: each gets a true message in the user's terms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import copar_bayes as cb
from copar_bayes._utils import compat

RNG = np.random.default_rng(11)
SALES = pd.DataFrame({"sales": 40 * np.exp(RNG.normal(0.01, 0.02, 90).cumsum())})
NOISE = pd.DataFrame({"y": RNG.normal(size=90)})
PEGGED = pd.DataFrame({"peg": np.where(np.abs(shocks := RNG.normal(size=120)) < 0.8, 0.0, shocks)})


@pytest.mark.parametrize("options", [{"seasonality": 4}, {"trend": True}, {"exog": RNG.normal(size=120)}], ids=list)
@pytest.mark.filterwarnings("ignore:.*many ties")
def test_regressors_that_auto_cannot_use_are_warned_of(options):
    with pytest.warns(cb.DataWarning, match="have no effect on 'peg'"):
        model = cb.CoparModel.auto(PEGGED, **options)
    assert "the regressors have no effect on: peg" in repr(model)
    followed = cb.CoparModel.auto(PEGGED, margins={"peg": "student_t"}, dynamic={"peg": "level"}, **options).fit("map")
    assert (followed.coefficients["coefficient"] != 0).all()


def test_other_options_without_effect_are_warned_of():
    with pytest.warns(cb.CoparWarning, match="independence_level does not decide"):
        cb.CoparModel.auto(NOISE, independence_level=0.01)
    model = cb.CoparModel(NOISE, 0, margins="normal", priors={"centre": pm.Normal.dist(3, 0.1)})
    for method in "sequential", "ml":
        with pytest.warns(cb.CoparWarning, match="does not weigh the priors"):
            fit = model.fit(method)
    with pytest.warns(cb.CoparWarning, match="actual has no effect"):
        fit.fitted(draws=50).plot(actual=NOISE)


@pytest.mark.parametrize("transform", ["auto", "diff"])
def test_a_straight_line_is_refused_by_name(transform):
    with pytest.raises(ValueError, match="'stock' changes in every row by -3,"):
        cb.CoparModel.auto(SALES.assign(stock=500 - 3 * np.arange(90)), transform=transform)


def test_auto_lets_the_seasons_move_the_scale_only_if_the_rows_allow():
    noise = np.random.default_rng(1).normal(size=(2, 12)) * np.resize([0.02, 30, 0.1, 5], 12)
    model = cb.CoparModel.auto(noise.ravel(), seasonality=12)
    assert "in scale too" not in repr(model)
    assert cb.CoparModel.auto(np.tile(noise.ravel(), 3) + RNG.normal(0, 0.01, 72), seasonality=12)._spec.vary_scale


@pytest.mark.filterwarnings("ignore:.*mixed frequencies")
def test_a_series_with_no_consecutive_values_has_no_changes():
    sparse = SALES.where(SALES.index.to_series() % 2 == 0, axis=0)
    with pytest.raises(ValueError, match="'sales' has values in two consecutive rows 0 times"):
        cb.CoparModel(sparse, transform="log_diff", missing="impute")
    assert cb.CoparModel(sparse, transform="log", dynamic={"sales": "level"}, missing="impute").data.equals(sparse)
    assert "diff" not in repr(cb.CoparModel.auto(sparse, missing="impute"))


def test_faults_in_the_covariates_are_put_down_to_them():
    with pytest.raises(ValueError, match="exog: Too many covariates: 60"):
        cb.CoparModel(NOISE, exog=RNG.normal(size=(90, 60)))


@pytest.mark.parametrize("options", [{"transform": "log", "margins": "normal"}, {"margins": "lognormal"}])
def test_an_update_gives_advice_that_can_be_followed(options):
    fit = cb.CoparModel(np.exp(NOISE), 0, **options).fit("map")
    with pytest.raises(ValueError, match="'y' is 0 at row 90.*fit a new CoparModel"):
        fit.update([[0.0]])


def test_ties_are_quoted_in_the_datas_units():
    with pytest.warns(cb.DataWarning, match="40% of its values equal 25[.]"):
        cb.CoparModel((25 * np.exp(NOISE)).mask(NOISE.index.to_series() % 5 < 2, 25, axis=0), transform="log")


@pytest.mark.parametrize(
    "options",
    [
        lambda: {"step": pm.NUTS(max_treedepth=1, early_max_treedepth=1)},
        lambda: {"nuts": {"max_treedepth": 1, "target_accept": 0.95}, "nuts_sampler": "pymc"},
        lambda: {"nuts": {"max_treedepth": 1}, "nuts_sampler": "nutpie"},
        lambda: {"nuts_sampler_kwargs": {"max_treedepth": 1}, "nuts_sampler": "pymc"},
        lambda: {"nuts_sampler_kwargs": {"max_treedepth": 1}, "nuts_sampler": "nutpie"},
        lambda: {"nuts_sampler_kwargs": {"target_accept": 0.7}, "max_treedepth": 1},
    ],
)
@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_the_samplers_settings_reach_it_under_any_of_pymcs_names(options):
    model = cb.CoparModel(NOISE, 0, margins="normal")
    with model.pymc_model:
        fit = model.fit(draws=30, tune=30, chains=1, random_seed=1, progressbar=False, **options())
    assert compat.group(fit.idata, "sample_stats")["tree_depth"].max() == 1


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_a_step_need_not_be_nuts_and_settings_may_not_clash():
    model = cb.CoparModel(NOISE, 0, margins="normal")
    with model.pymc_model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        step = pm.Slice()
    fit = model.fit(step=step, draws=50, tune=20, chains=1, random_seed=1, progressbar=False)
    assert fit.margins.loc["y", "mu"] == pytest.approx(NOISE["y"].mean(), abs=0.1)
    with pytest.raises(TypeError, match="settings to that step"):
        model.fit(step=step, target_accept=0.9)
    with pytest.raises(TypeError, match="max_treedepth is given twice"):
        model.fit(nuts={"max_treedepth": 5}, max_treedepth=4)
