import datetime
import os
import pickle

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import copar_bayes as cb
from copar_bayes.errors import collected_warnings
from copar_bayes.io.fits import container, migrations
from tests.ensembles.members import DATA, EXOG, QUIET, ensemble_of
from tests.fits import fit_at

FITTED = 120
NEGATIVE = DATA.assign(x=DATA["x"].mask(DATA.index == DATA.index[FITTED], -0.1))


@pytest.fixture(scope="module")
def stack():
    return ensemble_of(DATA[:FITTED], exog=EXOG[:FITTED]).fit("map")


def paths(source, **options):
    return source.forecast(3, exog=EXOG, draws=300, **QUIET, **options).draws


@pytest.mark.filterwarnings("ignore:Member 100. The last rows do not fit")
def test_the_paths_follow_the_weights_exactly_and_any_slice_is_a_fair_sample():
    data = DATA[["y"]]
    apart = cb.Stack({mu: fit_at(data, {}, [mu], [1.0]) for mu in (0, 100)}, pd.Series([0.7, 0.3]))
    for seed in range(3):
        high = apart.forecast(1, draws=4000, random_seed=seed).draws.values.ravel() > 50
        assert high.sum() == 1200
        for part in high[:1000], high[-1000:], high[::4]:
            assert part.mean() == pytest.approx(0.3, abs=4 * np.sqrt(0.3 * 0.7 / 1000))


def test_extending_gives_the_forecast_from_the_whole_history(stack):
    today = stack.extend(DATA[FITTED:], exog=EXOG)
    assert today.data.equals(DATA) and len(stack.data) == FITTED and "extended to" in repr(today)
    np.testing.assert_allclose(paths(today), paths(stack, history=DATA))


def test_an_update_is_that_of_each_member(stack):
    newer = stack.update(DATA[FITTED:], exog=EXOG, method="ml")
    assert newer.weights.equals(stack.weights)
    for name, fit in stack.fits.items():
        assert newer.fits[name].loglik == fit.update(DATA[FITTED:], exog=EXOG, method="ml").loglik
    assert paths(stack.extend(DATA[FITTED:], exog=EXOG).update(method="ml")).equals(paths(newer))


@pytest.mark.parametrize("how", ["extend", "update"])
def test_a_fault_in_the_new_rows_is_raised(stack, how):
    with pytest.raises(ValueError, match="^new_rows overlaps"):
        getattr(stack, how)(DATA[FITTED - 1 :], exog=EXOG)
    without_covariates = cb.CoparModel(DATA[:FITTED], margins="normal", copulas="gaussian").fit("sequential")
    mixed = cb.Stack({"a": without_covariates, "b": stack.fits[0]}, pd.Series([0.5, 0.5]))
    with pytest.raises(ValueError, match="pass exog="):
        getattr(mixed, how)(DATA[FITTED:])


def test_an_update_needs_rows(stack):
    with pytest.raises(TypeError, match="update needs new_rows"):
        stack.update()


def test_a_member_whose_logarithm_no_longer_exists_is_left_out(stack):
    rest = cb.Stack({name: stack.fits[name] for name in (0, 2)}, pd.Series([6 / 7, 1 / 7]))
    ways = [
        lambda one: paths(one, history=NEGATIVE),
        lambda one: paths(one.extend(NEGATIVE[FITTED:], exog=EXOG)),
        lambda one: paths(one.update(NEGATIVE[FITTED:], exog=EXOG)),
    ]
    for way in ways:
        with collected_warnings() as found:
            np.testing.assert_allclose(way(stack), way(rest))
        assert sum(str(one).startswith("Member 1 is left out") for one in found) == 1
    with collected_warnings():  # of a pin so improbable
        np.testing.assert_allclose(paths(stack, given={"x": -0.1}), paths(rest, given={"x": -0.1}))
    only = cb.Stack({"log": stack.fits[1]}, pd.Series([1.0]))
    for options in {"history": NEGATIVE}, {"given": {"x": -0.1}}:
        with pytest.raises(ValueError, match="logarithm"):
            paths(only, **options)


@pytest.mark.filterwarnings("ignore:.*goes below zero")
def test_an_improbable_row_is_reported_once(stack):
    slip = DATA.copy()
    slip.iloc[-1, 1] = 1000
    for use in lambda: paths(stack, history=slip), lambda: stack.extend(slip[FITTED:], exog=EXOG):
        with pytest.warns(cb.DataWarning, match="^The last rows do not fit") as caught:
            use()
        assert [one.filename for one in caught if "The last rows" in str(one.message)] == [__file__]


@pytest.mark.parametrize("extended", [False, True])
def test_a_saved_or_pickled_stack_comes_back_whole(stack, extended, tmp_path):
    stack = stack.extend(DATA[FITTED:], exog=EXOG) if extended else stack
    stack.save(tmp_path / "stack.nc")
    assert os.listdir(tmp_path) == ["stack.nc"]
    for copy in cb.load(tmp_path / "stack.nc"), pickle.loads(pickle.dumps(stack)):
        pd.testing.assert_series_equal(copy.weights, stack.weights, check_exact=True)
        assert paths(copy).equals(paths(stack)) and repr(copy) == repr(stack)


def test_each_member_goes_through_the_migrations(stack, tmp_path, monkeypatch):
    stack.save(tmp_path / "stack.nc")
    seen = []
    monkeypatch.setitem(migrations.MIGRATIONS, container.VERSION, lambda saved, _: seen.append(saved["skip"]) or saved)
    monkeypatch.setattr(migrations, "VERSION", container.VERSION + 1)
    cb.load(tmp_path / "stack.nc")
    assert seen == [0, 0, 1]


def test_damage_to_one_member_is_found(stack, tmp_path):
    stack.save(tmp_path / "stack.nc")
    with h5py.File(tmp_path / "stack.nc", "r+") as file:
        file["member_2/estimate/tau"][0, 0, 0] += 0.01
    with pytest.raises(ValueError, match="Member 2: stack.nc is truncated or damaged.*checksum"):
        cb.load(tmp_path / "stack.nc")


def test_a_name_that_a_file_cannot_hold_becomes_text(stack, tmp_path):
    day, fit = datetime.date(2020, 1, 2), stack.fits[0]
    with pytest.warns(cb.CoparWarning, match="will be loaded as '2020-01-02'"):
        cb.Stack({day: fit, np.int64(3): fit}, pd.Series([0.5, 0.5])).save(tmp_path / "stack.nc")
    assert list(cb.load(tmp_path / "stack.nc").fits) == ["2020-01-02", 3]
    with pytest.raises(ValueError, match="same as text"):
        cb.Stack({day: fit, str(day): fit}, pd.Series([0.5, 0.5])).save(tmp_path / "stack.nc")


def test_a_pymc_margin_is_passed_again_to_the_member_that_has_it(tmp_path):
    own, path = pm.Logistic.dist(pm.Normal.dist(0, 1), 0.6), tmp_path / "stack.nc"
    margins = {"plain": "normal", "own": own}
    fits = {name: cb.CoparModel(DATA[["y"]], 0, margins=one).fit("map") for name, one in margins.items()}
    stack = cb.Stack(fits, pd.Series([0.5, 0.5]))
    with pytest.warns(cb.CoparWarning, match="PyMC margins of 'y' were not stored"):
        stack.save(path)
    with pytest.raises(ValueError, match="Member 'own': .* does not hold its PyMC margins"):
        cb.load(path)
    with pytest.raises(ValueError, match="Member 'plain': .* to this member alone"):
        cb.load(path, margins={"y": own})
    with pytest.raises(ValueError, match="Unknown member 'onw'"):
        cb.load(path, margins={"onw": {"y": own}})
    loaded = cb.load(path, margins={"own": {"y": own}})
    assert loaded.forecast(1, draws=50, **QUIET).draws.equals(stack.forecast(1, draws=50, **QUIET).draws)
