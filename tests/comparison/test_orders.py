import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from statsmodels.tsa.arima.model import ARIMA

import copar_bayes as cb
from tests.simulated import QUICK, copar

TRUE = {(0, 0, 1): ("gaussian", 0.4), (0, 0, 2): ("gaussian", 0.4), (0, 1, 0): ("gaussian", 0.5)}
DATA = copar(TRUE | {(0, 1, 2): ("gaussian", -0.4)}, 300, 0)
PLAIN = {"margins": "normal", "copulas": "gaussian"}


@pytest.mark.parametrize("criterion", ["bic", "hqc"])
def test_the_true_order_is_found(criterion):
    found = cb.select_order(DATA, 4, criterion=criterion, progressbar=False, **PLAIN)
    assert found.order == 2 == found.summary()[criterion].idxmin()
    assert found.summary().index.tolist() == [0, 1, 2, 3, 4]
    assert found.summary()["parameters"].tolist() == [5, 9, 13, 17, 21]


def test_one_gaussian_series_has_the_criteria_of_an_autoregression():
    table = cb.select_order(DATA["x"], 3, **PLAIN).summary()
    peers = [ARIMA(DATA["x"], order=(order, 0, 0)).fit() for order in range(4)]
    np.testing.assert_allclose(table[["aic", "bic", "hqc"]], [(p.aic, p.bic, p.hqic) for p in peers], atol=1e-3)


def test_with_a_transform_the_criteria_are_those_of_the_changes_with_the_jacobian():
    levels = np.exp(DATA.cumsum() / 10)
    found = cb.select_order(levels, 3, transform="log_diff", **PLAIN)
    by_hand = cb.select_order(DATA[1:] / 10, 3, **PLAIN).summary()
    assert found.order == 2
    np.testing.assert_allclose(
        found.summary()["bic"], by_hand["bic"] + 2 * np.log(levels[1:]).to_numpy().sum(), atol=0.01
    )
    assert cb.select_order(levels, 3, transform="log_diff", criterion="independence", **PLAIN).order == 2


def test_automatic_transforms_and_states_are_shared_by_all_orders():
    levels = np.exp((DATA[["x"]] / 20 + 0.05).cumsum())
    options = PLAIN | {"transform": "auto", "dynamic": "auto"}
    table = cb.select_order(levels, 2, method="map", **options).summary()
    assert table["parameters"].diff()[1:].tolist() == [1, 1]
    assert table.loc[2, "bic"] == pytest.approx(cb.CoparModel(levels, 2, **options).fit("map").bic)


def test_each_ordering_of_an_automatic_model_chooses_its_own_links():
    automatic = cb.CoparModel.auto(DATA, dynamic=None)
    table = cb.rank_orderings(automatic, method="map")
    for ordering, bic in table["bic"].items():
        assert bic == pytest.approx(cb.CoparModel.auto(DATA[list(ordering)], dynamic=None).fit("map").bic)


def test_transforms_and_moving_states_follow_their_series_in_each_ordering():
    data = DATA.assign(x=DATA["x"].cumsum())
    options = PLAIN | {"transform": {"x": "diff"}, "dynamic": {"y": "scale"}}
    table = cb.rank_orderings(cb.CoparModel(data, **options), method="map")
    for ordering, bic in table["bic"].items():
        assert bic == pytest.approx(cb.CoparModel(data[list(ordering)], **options).fit("map").bic)


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "advice", "followed"),
    [
        ({"method": "nuts"}, 'criterion="loo"', QUICK | {"criterion": "loo"}),
        ({"criterion": "loo", "method": "ml"}, "another criterion", {"criterion": "bic"}),
        ({"data": DATA["x"].mask(DATA.index == 9)}, 'missing="impute"', {"missing": "impute"}),
        ({"data": cb.CoparModel(DATA["x"])}, "Pass model.data", {"data": cb.CoparModel(DATA["x"]).data}),
    ],
)
def test_following_the_advice_finds_the_order(options, advice, followed):
    options = PLAIN | {"data": DATA["x"], "max_order": 2, "random_seed": 0} | options
    with pytest.raises((TypeError, ValueError), match=advice):
        cb.select_order(**options)
    assert cb.select_order(**options | followed).order == 2


def test_independence_tests_find_the_last_dependent_lag():
    found = cb.select_order(DATA, 4, criterion="independence", independence_level=0.001, **PLAIN)
    assert found.order == 2
    assert found.summary().to_dict("list") == {"pairs": [1, 4, 4, 4, 4], "dependent": [1, 1, 2, 0, 0]}


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_loo_is_seeded_on_any_executor():
    options = QUICK | {"criterion": "loo", "margins": "empirical", "copulas": "gaussian", "random_seed": 1}
    here = cb.select_order(DATA["x"], 2, **options)
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(
            cb.select_order(DATA["x"], 2, executor=executor, **options).summary(), here.summary()
        )
    assert here.order == 2
    assert here.summary().loc[0, "p"] == pytest.approx(0, abs=1e-9)
    assert "the highest tried" in repr(here)


def test_the_selection_draws_itself():
    found = cb.select_order(DATA, 3, method="sequential", **PLAIN)
    drawn = [list(line.get_ydata()) for ax in np.ravel(found.plot()) for line in ax.lines]
    assert found.summary()["bic"].tolist() in drawn
    pyplot.close("all")


def test_a_candidates_warning_names_its_order():
    with pytest.warns(cb.ConvergenceWarning, match=r"At order \d: The optimiser"):
        cb.select_order(DATA, 1, maxiter=1, **PLAIN)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_order": 0}, ValueError, "max_order"),
        ({"max_order": 99}, ValueError, "Too few rows"),
        ({"criterion": "waic"}, ValueError, "Unknown criterion"),
        ({"criterion": "loo", "method": "ml"}, ValueError, "nuts"),
        ({"method": "nuts"}, ValueError, 'criterion="loo"'),
        ({"margin": "normal"}, TypeError, "Did you mean 'margins'"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        cb.select_order(**{"data": DATA, "max_order": 2} | options)


def test_the_true_ordering_ranks_first_on_any_executor():
    copulas = {(0, 0, 1): ("clayton", 3.0), (0, 1, 0): ("gumbel", 2.0), (1, 1, 1): ("frank", -5.0)}
    data = copar(copulas, 300, 0)
    model = cb.CoparModel(data[["y", "x"]], margins="normal")
    table = cb.rank_orderings(model, progressbar=False)
    assert table.index.tolist() == [("x", "y"), ("y", "x")]
    assert table["rank"].tolist() == [0, 1]
    assert table["bic"].iloc[0] == pytest.approx(cb.CoparModel(data, margins="normal").fit("ml").bic)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        pd.testing.assert_frame_equal(cb.rank_orderings(model, executor=executor, progressbar=False), table)


def test_too_many_orderings_are_refused():
    with pytest.raises(ValueError, match="5,040 asked for, and the limit is 720"):
        cb.rank_orderings(cb.CoparModel(np.random.default_rng(0).standard_normal((100, 7))))
