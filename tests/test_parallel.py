import contextlib
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes._utils import parallel
from copar_bayes.process.simulation import advance


@contextlib.contextmanager
def dask_executor():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


EXECUTORS = {
    "threads": lambda: ThreadPoolExecutor(3),
    "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    "dask": dask_executor,
}


def run_all(function, tasks, executor):
    return parallel.run_all(function, tasks, executor=executor, description="Testing", progressbar=False)


def invert(number):
    errors.warn(f"given {number}")
    return 1 / number


@pytest.mark.parametrize("make", [contextlib.nullcontext, EXECUTORS["threads"]])
def test_each_task_keeps_its_place_error_and_warnings(make):
    with make() as executor:
        outcomes = run_all(invert, [(2,), (0,), (4,)], executor)
    assert [outcome.value for outcome in outcomes] == [0.5, None, 0.25]
    assert isinstance(outcomes[1].error, ZeroDivisionError)
    assert [[str(w) for w in outcome.warnings] for outcome in outcomes] == [["given 2"], ["given 0"], ["given 4"]]


def test_an_interrupt_cancels_the_tasks_that_have_not_started(monkeypatch):
    def interrupted(futures):
        raise KeyboardInterrupt

    monkeypatch.setattr(parallel, "as_completed", interrupted)
    release, done = threading.Event(), []
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(KeyboardInterrupt):
            run_all(lambda: done.append(release.wait()), [()] * 20, executor)
        release.set()
    assert len(done) <= 1


def backtests(executor):
    model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "unemployment"]], margins="normal", copulas=["frank", "joe"])
    options = {"start": -6, "horizon": 2, "draws": 128, "executor": executor, "random_seed": 7}
    nuts = {"method": "nuts", "posterior_draws": 50, "tune": 100, "chains": 2}
    with errors.collected_warnings():
        point = cb.backtest(model, baselines=["var", "copula_ar", "copula_ar_garch"], refit_every=2, **options)
        sampled = cb.backtest(model, baselines=None, refit_every=3, **nuts, **options)
    assert point.failures.empty and len(sampled.warnings) >= 2
    return point.summary(), point.forecasts(conditional=True), sampled.forecasts(), sampled.warnings


@pytest.fixture(scope="module")
def in_process():
    return backtests(None)


@pytest.mark.parametrize("name", EXECUTORS)
def test_a_seeded_backtest_is_the_same_on_every_executor(name, in_process):
    with EXECUTORS[name]() as executor:
        filters = list(warnings.filters)
        found = backtests(executor)
        assert warnings.filters == filters
    for table, expected in zip(found, in_process, strict=True):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_an_interrupt_inside_compiled_code_is_not_a_failed_origin(monkeypatch):
    def as_numba_reports_it(*arguments):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setitem(vars(advance), "_compiled", as_numba_reports_it)
    with pytest.raises(KeyboardInterrupt):
        backtests(None)


LONG_BACKTEST = """
import contextlib, multiprocessing, signal, sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import copar_bayes as cb
from copar_bayes._utils import parallel

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts with it ignored
parallel.track = lambda *arguments: contextlib.nullcontext(lambda: print("working", flush=True))
model = cb.CoparModel(np.random.default_rng(0).normal(size=(20_000, 2)), margins="normal", copulas="frank")
pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) if sys.argv[1] == "pool" else None
with pool or contextlib.nullcontext():
    cb.backtest(model, start=15_000, baselines=None, executor=pool)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("where", ["here", "pool"])
def test_an_interrupted_backtest_leaves_no_process_behind(where, tmp_path):
    command = [sys.executable, "-c", LONG_BACKTEST, where]
    with (tmp_path / "errors").open("w") as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as main:
        children = []
        try:
            assert main.stdout.readline().strip() == b"working"
            children = psutil.Process(main.pid).children(recursive=True)
            assert len(children) >= 2 or where == "here"
            main.send_signal(signal.SIGINT)
            assert len(list(itertools.islice(main.stdout, 300))) < 300  # of the 5,000 origins
            main.wait()
            assert not [child for child in psutil.wait_procs(children, timeout=5)[1] if child.status() != "zombie"]
        finally:
            main.kill()
            for child in children:
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
    assert "KeyboardInterrupt" in (tmp_path / "errors").read_text()
