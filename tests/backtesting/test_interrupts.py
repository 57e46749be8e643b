"""Ctrl-C in the routines that fit many models, none of which may take it for one failed fit."""

import itertools
import signal

import pytest

import copar_bayes as cb
from copar_bayes.inference import optimise
from tests.simulated import var

DATA = var([[0.5, 0.0], [0.4, 0.3]], 120, 0)
PLAIN = {"margins": "normal", "copulas": "gaussian"}
MODEL = cb.CoparModel(DATA, **PLAIN)
ROUTINES = {
    "backtest": lambda: cb.backtest(MODEL, start=-3, method="ml", baselines="copula_ar", draws=64),
    "select_order": lambda: cb.select_order(DATA, 2, **PLAIN),
    "rank_orderings": lambda: cb.rank_orderings(MODEL),
    "granger": lambda: cb.granger(MODEL, "x", "y"),
}


@pytest.fixture
def ctrl_c_raises():
    """A job in the background starts with the signal ignored."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("name", ROUTINES)
@pytest.mark.parametrize("struck", [0, 2, 4])
def test_no_optimisation_starts_after_an_interrupt(name, struck, monkeypatch, ctrl_c_raises):
    newton_step, calls = optimise._newton_step, itertools.count()

    def interrupted(*arguments, **options):
        if next(calls) == struck:
            signal.raise_signal(signal.SIGINT)
        return newton_step(*arguments, **options)

    monkeypatch.setattr(optimise, "_newton_step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ROUTINES[name]()
    assert next(calls) == struck + 1
