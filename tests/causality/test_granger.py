import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.stattools import grangercausalitytests

import copar_bayes as cb
from tests.simulated import QUICK, copar, var

MILD, PERSISTENT = [[0.5, 0.0], [0.4, 0.3]], [[0.2, 0.0], [0.5, 0.8]]
DATA = var(MILD, 250, 0, correlation=0.5)
KEYS = [("x", "x", 1), ("y", "y", 1), ("x", "y", 0), ("x", "y", 1), ("y", "x", 1)]
short_chains = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")


def model(data=DATA, order=1, **options):
    return cb.CoparModel(data, order, **{"margins": "normal", "copulas": "gaussian"} | options)


def ratio(dropped):
    restricted = model(copulas=dict.fromkeys(KEYS, "gaussian") | dict.fromkeys(dropped, "independence"))
    return 2 * (model().fit("ml").loglik - restricted.fit("ml").loglik)


@pytest.mark.parametrize("test", ["directional", "joint", "vuong"])
@pytest.mark.parametrize("columns", [["x", "y"], ["y", "x"]])
def test_only_the_true_direction_is_found(test, columns):
    auto = model(DATA[columns], copulas="auto")
    assert cb.granger(auto, "x", "y", test=test).pvalue < 0.05 < cb.granger(auto, "y", "x", test=test).pvalue


def test_on_gaussian_data_it_is_close_to_the_linear_test():
    data = var([[0.3, 0.1], [0.0, 0.0]], 2000, 0)
    linear = grangercausalitytests(data, [1])[1][0]["lrtest"][0]
    assert cb.granger(model(data), "y", "x").statistic == pytest.approx(linear, rel=0.1)


@pytest.mark.parametrize(("test", "dropped"), [("joint", KEYS[4:]), ("independence", KEYS[2:])])
def test_whole_model_tests_are_ratios_of_two_fits(test, dropped):
    found = cb.granger(model(), "y", "x", test=test)
    assert found.df == len(dropped)
    assert found.statistic == pytest.approx(ratio(dropped), abs=1e-4)
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, found.df))


def test_a_misfit_of_the_cause_does_not_pass_for_causality():
    models = [model(var(PERSISTENT, 400, seed)) for seed in range(60)]
    assert stats.kstest([cb.granger(one, "y", "x").pvalue for one in models], "uniform").pvalue > 0.01
    assert np.median([cb.granger(one, "y", "x", test="joint").pvalue for one in models[:9]]) < 0.05


def test_a_one_sided_family_has_half_its_statistics_at_zero():
    process = {(0, 0, 1): ("clayton", 1.0), (0, 1, 0): ("clayton", 1.0), (0, 1, 1): ("clayton", 0.5)}
    found = [cb.granger(model(copar(process, 250, seed), copulas="clayton"), "y", "x") for seed in range(40)]
    zero = [one for one in found if one.statistic == 0]
    assert stats.binomtest(len(zero), 40).pvalue > 0.01
    assert {one.pvalue for one in zero} == {1.0}
    assert all(one.pvalue == pytest.approx(stats.chi2.sf(one.statistic, 1) / 2) for one in found if one.statistic)


def test_student_t_finds_causality_without_correlation():
    data = copar({(1, 0, 1): ("student_t", 0.0, 2.5)}, 500, 0)
    found = cb.granger(model(data), "y", "x", family="student_t")
    assert found.df == 2
    assert found.pvalue < 1e-4


def test_a_third_series_is_conditioned_on():
    chain = var([[0.3, 0.0, 0.0], [0.0, 0.2, 0.6], [0.7, 0.0, 0.3]], 600, 0)  # x drives z, and z drives y
    assert cb.granger(model(chain[["x", "y"]], 2), "x", "y").pvalue < 1e-6
    found = cb.granger(model(chain, 2), "x", "y")
    assert found.pvalue > 0.01
    assert "given the past of 'z'" in repr(found)
    assert found.copulas.index.tolist() == [("x", "y", 1), ("x", "y", 2)]
    assert cb.granger(model(chain, 2), "z", "y").pvalue < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"margins": "empirical"},
        {"volatility": "garch"},
        {"trend": True, "vary_scale": True, "exog": pd.DataFrame({"e": np.sin(np.arange(250))})},
        {"copulas": "auto", "independence_level": 0.01},
        {"priors": "flat"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_model_options_that_the_data_do_not_need_change_little(options):
    data = DATA.set_axis([5, "a b"], axis=1)
    found, plain = cb.granger(model(data, **options), 5, "a b"), cb.granger(model(), "x", "y")
    assert found.statistic == pytest.approx(plain.statistic, rel=0.25)


@pytest.mark.parametrize("test", ["directional", "joint", "independence", "vuong"])
@pytest.mark.parametrize(("x", "y"), [("log_diff", "log"), (None, "diff")])
def test_transforms_give_the_test_of_the_data_transformed_by_hand(test, x, y):
    undo = {None: lambda v: v, "log": np.exp, "diff": np.cumsum, "log_diff": lambda v: np.exp(v.cumsum())}
    raw = pd.DataFrame({"x": undo[x](DATA["x"] / 10), "y": undo[y](DATA["y"] / 10)})
    found = cb.granger(model(raw, transform={"x": x, "y": y}), "x", "y", test=test)
    assert found.statistic == pytest.approx(cb.granger(model(DATA[1:]), "x", "y", test=test).statistic, rel=0.002)


def drifting(seed):
    """Exponential smoothing with a gain of 0.3, in which the last error of x moves that of y."""
    errors = var([[0.0, 0.0], [0.5, 0.0]], 300, seed, 0.3)
    return 0.7 * errors + 0.3 * errors.cumsum()


@pytest.mark.parametrize("test", ["directional", "joint", "vuong"])
def test_with_moving_states_only_the_true_direction_is_found(test):
    moving = model(drifting(0), dynamic=["level", "scale"])
    assert cb.granger(moving, "x", "y", test=test).pvalue < 0.05 < cb.granger(moving, "y", "x", test=test).pvalue


@short_chains
def test_the_bayesian_answer_allows_empty_cells_in_series_that_move():
    data = drifting(0)
    data.iloc[[20, 100], 0] = data.iloc[60, 1] = np.nan
    gaps = model(data, missing="impute", dynamic="level")
    true, false = (cb.granger(gaps, *pair, test="bayes", random_seed=1, **QUICK) for pair in ("xy", "yx"))
    assert true.probability > 0.99 and false.probability < 0.5


def test_an_automatic_model_is_tested_at_every_lag_whichever_links_it_kept():
    automatic = cb.CoparModel.auto(drifting(0)[:120])
    assert ("y", "x", 1) not in automatic.fit("sequential").copulas.query("family != 'independence'").index
    true, false = (cb.granger(automatic, *pair) for pair in ("xy", "yx"))
    assert true.pvalue < 0.05 < false.pvalue < 1
    assert true.copulas["family"].tolist() == false.copulas["family"].tolist() == ["gaussian"] * 8


@pytest.mark.parametrize("test", ["directional", "joint", "independence", "vuong"])
def test_an_order_that_is_given_is_the_one_tested(test):
    found = cb.granger(cb.CoparModel.auto(drifting(0), order=1), "x", "y", test=test)
    assert found.pvalue < 0.05 and found.copulas.index.get_level_values("lag").max() == 1


def test_an_automatic_order_is_tested_as_the_longest_that_it_could_be():
    found, dense = (cb.granger(model(DATA[:75], order), "y", "x") for order in ("auto", 5))
    assert found.df == 5
    assert found.statistic == pytest.approx(dense.statistic * (1 - (12 + 7) / 2 / 75))  # Bartlett's correction


def test_units_do_not_matter():
    found, plain = (cb.granger(model(data), "y", "x").statistic for data in (DATA * [1e6, 1e-6] + [1e9, 0], DATA))
    assert found == pytest.approx(plain, abs=1e-4)


@short_chains
def test_the_bayesian_answer_allows_empty_cells():
    data = DATA.copy()
    data.iloc[[20, 100], 0] = data.iloc[60, 1] = np.nan
    gaps = model(data, missing="impute")
    true, false = (cb.granger(gaps, *pair, test="bayes", random_seed=1, **QUICK) for pair in ("xy", "yx"))
    assert true.probability > 0.99
    assert false.probability < 0.5
    assert true.pvalue is None
    with pytest.raises(ValueError, match='test="bayes"'):
        cb.granger(gaps, "x", "y")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": DATA}, TypeError, "CoparModel"),
        ({"cause": "x"}, ValueError, "two different"),
        ({"cause": "w"}, ValueError, "Unknown column"),
        ({"test": "wald"}, ValueError, "Unknown test"),
        ({"family": "independence"}, ValueError, "Unknown family"),
        ({"draws": 10}, TypeError, "Unknown option"),
        ({"model": model(order=0)}, ValueError, "order 0"),
        ({"model": model(copulas={("y", "x", 1): "independence"})}, ValueError, "nothing to test"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        cb.granger(**{"model": model(), "cause": "y", "effect": "x"} | arguments)


@short_chains
@pytest.mark.parametrize(
    ("arguments", "advice", "followed"),
    [
        ({"model": model(order=0)}, "Raise the order", {"model": model(order=1)}),
        ({"model": model(order=0)}, 'test="independence"', {"test": "independence"}),
        ({"model": model(copulas={("x", "y", 1): "independence"})}, 'family="gaussian"', {"family": "gaussian"}),
        (QUICK | {"test": "bayes", "draws": 20}, "at least 80 draws.*Raise draws", {"draws": 40}),
    ],
)
def test_following_the_advice_finds_the_cause(arguments, advice, followed):
    arguments = {"model": model(), "cause": "x", "effect": "y", "random_seed": 0} | arguments
    with pytest.raises(ValueError, match=advice):
        cb.granger(**arguments)
    assert cb.granger(**arguments | followed).statistic > 5


def test_a_result_can_be_made_from_its_attributes():
    result = cb.GrangerResult(cause="x", effect="y", test="lr", statistic=3.0, df=1, pvalue=0.08, probability=None)
    assert (result.cause, result.statistic, result.pvalue) == ("x", 3.0, 0.08)
