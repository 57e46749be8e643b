import pickle

import numpy as np
import pytest

import copar_bayes as cb
from copar_bayes.ensembles.sampling import shared_failures
from copar_bayes.errors import collected_warnings
from copar_bayes.inference.estimate import Estimate
from tests.ensembles.members import DATA, PLAIN, QUIET, ensemble_of


@pytest.fixture(scope="module")
def ensemble():
    return ensemble_of(DATA)


def test_the_seasons_are_found_by_default():
    pattern = 4 * np.sin(2 * np.pi * np.arange(len(DATA)) / 12)
    forecast = cb.Ensemble(DATA["y"] + pattern).fit("map", **QUIET).forecast(12, **QUIET)
    assert np.corrcoef(forecast.summary()["median"], pattern[-12:])[0, 1] > 0.9


def test_every_member_has_the_options_that_were_given():
    found = cb.Ensemble(DATA, seasonality=None, transform={"y": "diff"}, margins="normal")
    assert found.weights.sum() == pytest.approx(1) and found.weights.is_monotonic_decreasing
    assert found.data.equals(DATA) and list(found.models) == list(found.weights.index)
    assert {model._spec.margins for model in found.models.values()} == {(("normal",), ("normal",))}
    with pytest.raises(TypeError, match="option of Ensemble 'margin'. Did you mean 'margins'"):
        cb.Ensemble(DATA, margin="normal")


def test_it_is_immutable_and_pickles(ensemble):
    with pytest.raises(AttributeError, match="immutable"):
        ensemble.weights = None
    ensemble.models.clear()
    copy = pickle.loads(pickle.dumps(ensemble))
    assert copy.weights.tolist() == [0.6, 0.3, 0.1] and repr(copy) == repr(ensemble)


def test_the_reprs_show_only_what_differs(ensemble):
    for shown in ensemble, ensemble.fit("sequential"):
        assert [line.split() for line in repr(shown).splitlines()[1:-1]] == [
            ["member", "0", "1", "2"],
            ["weight", "0.600", "0.300", "0.100"],
            ["x:", "transform", "none", "log", "diff"],
            ["seasons", "none", "4", "none"],
            ["trend", "none", "degree", "1", "none"],
        ]
        assert "<th>x: transform</th>" in shown._repr_html_()


@pytest.mark.parametrize("method", ["sequential", "ml", "map"])
def test_each_member_is_fitted_as_it_would_be_alone(ensemble, method):
    stack = ensemble.fit(method, **QUIET)
    assert stack.converged and stack.weights.equals(ensemble.weights)
    assert [fit.loglik for fit in stack.fits.values()] == [one.fit(method).loglik for one in ensemble.models.values()]


def test_a_warning_about_the_data_is_given_once():
    data = DATA.assign(y=DATA["y"].round())
    with collected_warnings() as alone:
        cb.CoparModel.auto(data, **PLAIN)
    with collected_warnings() as together:
        ensemble_of(data).fit("map")
    assert alone and sorted(map(str, together)) == sorted(set(map(str, alone)))


def test_members_that_did_not_converge_are_named(ensemble):
    with pytest.warns(cb.ConvergenceWarning, match="^Members 0, 1, 2: The optimiser did not converge") as caught:
        stack = ensemble.fit("map", maxiter=1)
    assert len(caught) == 1 and not stack.converged and "Member 2: The optimiser" in repr(stack)
    with pytest.warns(cb.ConvergenceWarning) as caught:
        ensemble.fit(draws=20, tune=30, chains=2, cores=1, **QUIET)
    assert [str(one.message)[:31] for one in caught] == [f"Member {k}: NUTS did not converge" for k in range(3)]


def test_a_member_that_cannot_be_fitted_is_named_and_left_out(ensemble, monkeypatch):
    real, broken = cb.CoparModel.fit, [ensemble.models[1]]

    def fit(model, *arguments, **options):
        if model in broken:
            raise RuntimeError("The sampler stopped early.")
        return real(model, *arguments, **options)

    monkeypatch.setattr(cb.CoparModel, "fit", fit)
    with pytest.warns(cb.CoparWarning, match="Member 1 is left out.*weight of 0.3. The sampler stopped"):
        assert ensemble.fit("map").weights.to_dict() == pytest.approx({0: 6 / 7, 2: 1 / 7})
    broken += ensemble.models.values()
    with pytest.raises(RuntimeError, match="stopped early"):
        ensemble.fit("map")


def test_the_members_share_the_draws_of_nuts(ensemble):
    def draws(stack):
        return [fit.idata["posterior"].sizes["draw"] for fit in stack.fits.values()]

    stack = ensemble.fit(cores=1, **QUIET)  # a ConvergenceWarning would fail the test
    assert draws(stack) == [600, 300, 200] and stack.converged
    row, quick = DATA[-1:].shift(freq="MS"), {"tune": 30, "chains": 1, **QUIET}
    with collected_warnings():  # of chains as short as these
        shorter = stack.update(row, draws=50, **quick)
        assert draws(shorter) == draws(shorter.update(row.shift(freq="MS"), **quick)) == [30, 15, 10]


def test_short_chains_pass_if_they_mix_and_fail_if_they_do_not(ensemble):
    problem, rng = ensemble.models[0]._problem(), np.random.default_rng(0)

    def chains(draws=200, apart=0.0, diverging=0):
        values = rng.normal(size=(4, draws, len(problem.start)))
        values[0] += apart
        stats = {"diverging": np.arange(4 * draws).reshape(4, -1) < diverging}
        return cb.Fit(Estimate(problem, "nuts", values, stats))

    fits = {"mixed": chains(), "a little apart": chains(apart=0.4), "apart": chains(apart=1.5)}
    fits |= {"diverged": chains(diverging=8), "long, and a little apart": chains(1000, apart=0.5)}
    assert not fits["a little apart"].converged
    assert list(shared_failures(fits)) == ["apart", "diverged", "long, and a little apart"]
    assert list(shared_failures({"alone": fits["a little apart"]})) == ["alone"]


def test_mistakes_in_fitting_are_named(ensemble):
    with pytest.raises(ValueError, match="Unknown method"):
        ensemble.fit("mpa")
    with pytest.raises(ValueError, match="draws must be at least 1"):
        ensemble.fit(draws=0)
    with pytest.raises(TypeError, match="Leave step= out"):
        ensemble.fit(step=object())


def test_what_takes_one_model_or_fit_says_how_to_get_one(ensemble):
    stack = ensemble.fit("sequential")
    for several, remedy in (ensemble, r"ensemble.models\[name\]"), (stack, r"stack.fits\[name\]"):
        with pytest.raises(TypeError, match=f"granger takes one CoparModel.*{remedy}"):
            cb.granger(several, "x", "y")
        with pytest.raises(TypeError, match=f"rank_orderings takes one CoparModel.*{remedy}"):
            cb.rank_orderings(several)
        with pytest.raises(TypeError, match="Pass model.data"):
            cb.select_order(several, 2)
        with pytest.raises(TypeError, match="'a' has several members.*backtest"):
            cb.compare({"a": several, "b": stack.fits[0]})
        with pytest.raises(AttributeError, match=f"{remedy}.summary"):
            several.summary()
    with pytest.raises(TypeError, match="Pass stack.fits"):
        cb.stack(stack)
