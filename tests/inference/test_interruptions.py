"""Ctrl-C and errors in callbacks, on every route to a fit or a forecast."""

import itertools
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pymc as pm
import pytensor
import pytest

import copar_bayes as cb
from copar_bayes.inference.reparameterisation.transport import Transport
from copar_bayes.pymc_layer.pymc_margin import PymcMargin
from tests.simulated import copar

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")

DATA = copar({(0, 0, 1): ("clayton", 1.5), (0, 1, 0): ("gumbel", 1.5)}, 60, seed=1)[["x"]]
LONG = {"draws": 5000, "tune": 20, "chains": 2, "cores": 1, "progressbar": False}


def press_ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


def fail():
    raise ZeroDivisionError("in a callback")


def strike(monkeypatch, owner, method, action, after=0, when=lambda: True):
    """Run `action` once, in a later call of a method. Returns a counter of the calls."""
    original = getattr(owner, method)
    calls = itertools.count()

    def patched(*arguments):
        if when() and next(calls) == after:
            action()
        return original(*arguments)

    monkeypatch.setattr(owner, method, patched)
    return calls


def in_a_chain():
    return threading.current_thread() is not threading.main_thread()


ENDINGS = pytest.mark.parametrize(("action", "raised"), [(press_ctrl_c, KeyboardInterrupt), (fail, ZeroDivisionError)])


@pytest.fixture(scope="module")
def foreign():
    """A model with a margin from PyMC, compiled already."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        margin = pm.Logistic.dist(pm.Normal.dist(0, 3), pm.HalfNormal.dist(2))
        model = cb.CoparModel(DATA, margins=margin, copulas="gaussian")
        model.fit("map").forecast(1, draws=10)
    return model


@ENDINGS
@pytest.mark.parametrize("after", [0, 500], ids=["finding a start", "sampling"])
def test_the_default_sampler_stops_all_its_chains(monkeypatch, action, raised, after):
    calls = strike(monkeypatch, Transport, "__call__", action, after, in_a_chain)
    with pytest.raises(raised):
        cb.CoparModel(DATA, margins="normal", copulas="gaussian").fit(**LONG | {"cores": 2})
    assert next(calls) < 10_000  # a whole run takes over 30,000


@ENDINGS
@pytest.mark.parametrize("work", ["fit", "forecast"])
def test_a_pymc_margin_loses_no_exception(monkeypatch, foreign, action, raised, work):
    fit = foreign.fit("map")
    want = fit.forecast(3, draws=50, random_seed=1).draws
    strike(monkeypatch, PymcMargin, "derivatives" if work == "fit" else "invert", action, after=1)
    with pytest.raises(raised):
        foreign.fit("map") if work == "fit" else fit.forecast(3, draws=50)
    np.testing.assert_array_equal(fit.forecast(3, draws=50, random_seed=1).draws, want)


def test_a_backtest_does_not_count_an_interrupt_as_a_failed_refit(monkeypatch, foreign):
    strike(monkeypatch, PymcMargin, "invert", press_ctrl_c, after=2)
    with pytest.raises(KeyboardInterrupt):
        cb.backtest(foreign, start=-5, method="map", draws=100, progressbar=False)


@ENDINGS
def test_nutpie_through_pymc_stops(monkeypatch, foreign, action, raised):
    calls = strike(monkeypatch, PymcMargin, "derivatives", action, after=50, when=in_a_chain)
    with pytest.raises(raised):
        foreign.fit(nuts_sampler="nutpie", **LONG)
    assert next(calls) < 10_000  # a whole run takes over 30,000


def test_an_error_in_a_chain_is_raised_in_a_job_that_ignores_ctrl_c(monkeypatch, foreign):
    strike(monkeypatch, PymcMargin, "derivatives", fail, after=50, when=in_a_chain)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with pytest.raises(ZeroDivisionError):
            foreign.fit(nuts_sampler="nutpie", **LONG | {"draws": 20})
    finally:
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("how", ["signal", "raised"])
def test_pymcs_sampler_goes_on_to_no_further_chain(how):
    chains = []

    def callback(trace, draw):
        chains.append(draw.chain)
        if len(chains) == 30:
            signal.raise_signal(signal.SIGINT) if how == "signal" else signal.default_int_handler(signal.SIGINT, None)

    model = cb.CoparModel(DATA, 0, margins="normal")
    with pytest.raises(KeyboardInterrupt), pytensor.config.change_flags(mode="FAST_COMPILE"):
        model.fit(nuts_sampler="pymc", callback=callback, **LONG | {"draws": 100})
    assert chains == [0] * 30


@pytest.mark.parametrize("damage", ["short", "a chain lost", "NaN"])
def test_damaged_draws_make_no_fit(monkeypatch, damage):
    import xarray as xr

    shape = {"short": (2, 7, 1), "a chain lost": (1, 10, 1), "NaN": (2, 10, 1)}[damage]
    values = np.ones(shape)
    values[-1, -1] = np.nan if damage == "NaN" else 1.0
    posterior = xr.Dataset(dict.fromkeys(("centre", "spread"), (("chain", "draw", "series"), values)))
    idata = {"posterior": posterior, "sample_stats": xr.Dataset()}
    monkeypatch.setattr(pm, "sample", lambda nuts_sampler, **_: idata)
    with pytest.raises(RuntimeError, match="stopped early, with .* of 20"):
        cb.CoparModel(DATA, 0, margins="normal").fit(nuts_sampler="pymc", draws=10, chains=2)


def test_nutpie_through_pymc_gets_the_cores_and_a_default_target(monkeypatch):
    import nutpie

    seen = {}

    def sample(model, **options):
        seen.update(options)
        raise InterruptedError

    monkeypatch.setattr(nutpie, "compile_pymc_model", lambda *given, **options: None)
    monkeypatch.setattr(nutpie, "sample", sample)
    with pytest.raises(InterruptedError):
        cb.CoparModel(DATA, 0, margins="normal").fit(nuts_sampler="nutpie", cores=1, target_accept=None)
    assert (seen["cores"], seen["target_accept"]) == (1, 0.9)


def test_arviz_is_imported_without_a_writable_home(tmp_path, request):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "home")  # not even root can make a folder inside a file
    env = os.environ | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "MPLCONFIGDIR": str(tmp_path)}
    script = (
        "import numpy as np, copar_bayes as cb\n"
        "model = cb.CoparModel(np.random.default_rng(0).normal(size=50), 0, margins='normal')\n"
        "print(model.fit(draws=400, random_seed=1).idata['posterior']['centre'].shape)"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=env, cwd=request.config.rootpath, capture_output=True, text=True)
    assert done.stdout == "(4, 400, 1)\n", done.stderr
    assert "FutureWarning" not in done.stderr
