"""Speed and memory, as ratios to pyvinecopulib and to plain PyMC in one run.

    python benchmarks/speed.py [--data DATA_DIR] [PART ...]

Without DATA_DIR, the bond returns are simulated from their fitted model. Run it on an otherwise idle machine.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import peer
import pyvinecopulib as pv
import workloads
from numba.core import event
from scipy.special import expit
from workloads import BOND, WITHOUT_T, model, simulated

import copar_bayes as cb
from copar_bayes.inference.selection import select

SEEDS = range(1, 6)


def report(work: str, target: str, measured: str) -> None:
    print(f"| {work} | {target} | {measured} |", flush=True)


def best(*functions: Callable[[], Any], rounds: int = 15) -> list[float]:
    """The shortest time of one call of each. They take turns, so that all meet the same load on the machine."""
    timers = [timeit.Timer(function) for function in functions]
    numbers = [max(timer.autorange()[0] // 4, 1) for timer in timers]
    times = [[timer.timeit(n) / n for timer, n in zip(timers, numbers, strict=True)] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def uniforms(problem: Any) -> np.ndarray:
    return expit(problem.vine.margin_logits(problem.spec.data.values, problem.density.theta(problem.start)))


def peer_value(y: np.ndarray, copulas: dict = BOND) -> Callable[[], float]:
    u, built = uniforms(model(y)._problem()), {key: peer.bicop(*one) for key, one in copulas.items()}
    return lambda: peer.recursion(u, list(built), lambda key, _: built[key])


def gradient_of(problem: Any) -> Callable[[], Any]:
    point = problem.density.space.standardise(problem.start)
    return lambda: problem.density(point, "nuts")


def gradients(y: np.ndarray) -> None:
    for name, copulas, margin, target in [("bond model", BOND, "hyperbolic", 10), ("no t", WITHOUT_T, "normal", 3)]:
        one = model(y, copulas, margin)
        graph = one.pymc_model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
        graph.set_extra_values({})
        point = np.concatenate([value.ravel() for value in one.pymc_model.initial_point().values()])
        theirs, *both = best(peer_value(y, copulas), gradient_of(one._problem()), lambda f=graph, x=point: f(x))
        for path, ours in zip(("", ", in PyMC"), both, strict=True):
            detail = f"{theirs / ours:.1f} times ({ours * 1e3:.2f} ms against {theirs * 1e3:.2f} ms)"
            report(f"log-probability and gradient, {name}{path}", f"{target} times faster", detail)


def fits(y: np.ndarray) -> None:
    """A long run meets the machine's average speed, not its best, so the peer gets long runs on both sides of it."""
    value = peer_value(y)
    model(y).fit(draws=10, tune=10, chains=1, target_accept=0.9, progressbar=False)
    for method, count, seed in [("ml", 350, 1)] + [("nuts", 3500, seed) for seed in SEEDS]:
        before = timeit.timeit(value, number=300)
        seconds, fit = timed(functools.partial(model(y).fit, method, random_seed=seed, progressbar=False))
        unit, detail = (before + timeit.timeit(value, number=300)) / 600, ""
        if method == "nuts":
            detail = f"; seed {seed}, {workloads.mixing(fit)}"
        detail = f"{seconds / unit:,.0f} ({seconds:.1f} s against {unit * 1e3:.1f} ms{detail})"
        report(f'the "{method}" fit, selection included', f"under {count:,} peer values", detail)


def selection(y: np.ndarray) -> None:
    spec, u = cb.CoparModel(y, 3, margins="hyperbolic")._spec, uniforms(model(y)._problem())
    families = [getattr(pv.BicopFamily, name) for name in ("gaussian", "student", "frank", "clayton", "gumbel", "joe")]
    controls = pv.FitControlsBicop(family_set=families, selection_criterion="aic", preselect_families=False)
    theirs, ours = best(
        lambda: peer.recursion(u, list(BOND), lambda _, pair: pv.Bicop.from_data(pair, controls=controls)),
        lambda: select(spec),
        rounds=5,
    )
    report("family selection", "3 times faster", f"{theirs / ours:.1f} times ({ours:.2f} s against {theirs:.2f} s)")


def paths(y: np.ndarray) -> None:
    built = {key: peer.bicop(*one) for key, one in BOND.items()}
    noise = np.random.default_rng(0).random((15, 2, 100_000))
    # Only from the fourth step on does a new series use every copula, as a forecast does from its first.
    theirs = timed(lambda: peer.simulate(built, noise))[0] - timed(lambda: peer.simulate(built, noise[:3]))[0]
    for method, options in [("ml", {}), ("nuts", {"random_seed": 1, "draws": 250, "chains": 2, "target_accept": 0.9})]:
        fit = model(y).fit(method, progressbar=False, **options)
        ours = timed(lambda fit=fit: fit.forecast(12, draws=100_000, progressbar=False))[0]
        detail = f"{theirs / ours:.1f} times ({ours:.1f} s against {theirs:.1f} s)"
        report(f'100,000 paths of 12 steps, "{method}" fit', "3 times faster", detail)


def job(name: str, y: np.ndarray, cache: str | None = None) -> tuple[float, str]:
    """Run one of the workloads in a new process, with its compile caches in the folder `cache`."""
    caches = {"NUMBA_CACHE_DIR": f"{cache}/numba", "PYTENSOR_FLAGS": f"base_compiledir={cache}/pt"} if cache else {}
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/y.npy", y)
        command, env = [sys.executable, workloads.__file__, name, f"{folder}/y.npy"], os.environ | caches
        seconds, done = timed(lambda: subprocess.run(command, env=env, check=True, capture_output=True, text=True))
    return seconds, done.stdout.strip()


def start_up(y: np.ndarray) -> None:
    times = []
    for name in ("first_draw", "first_draw_of_normals"):
        with tempfile.TemporaryDirectory() as cache:
            times.append((job(name, y, cache)[0], min(job(name, y, cache)[0] for _ in range(2))))
    for (ours, theirs), cache, most in zip(zip(*times, strict=True), ("empty", "warm"), (6, 2), strict=True):
        detail = f"{ours / theirs:.1f} times ({ours:.1f} s against {theirs:.1f} s)"
        report(f"first draw, {cache} cache", f"at most {most} times", detail)
    quick = {"draws": 50, "tune": 50, "progressbar": False, "target_accept": 0.9}
    model(y[:400]).fit(**quick)
    with event.install_recorder("numba:compiler_lock") as recorder:
        model(y).fit(**quick).forecast(12, progressbar=False)
    report(
        "a refit on longer data, and a forecast", "no compilation", f"{len(recorder.buffer)} entries into the compiler"
    )


def peak_memory(function: Callable[[], Any]) -> int:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(_: np.ndarray) -> None:
    data = [simulated(rows) for rows in (1000, 10_000, 100_000)]
    works = {
        "gradient": ([gradient_of(model(y)._problem()) for y in data], 15),
        '"ml" fit': ([lambda y=y: model(y).fit("ml", progressbar=False) for y in data], 2),
    }
    for name, (functions, rounds) in works.items():
        costs = np.array([best(*functions, rounds=rounds), [peak_memory(function) for function in functions]]).T
        for y, growth in zip(data[1:], costs[1:] / costs[:-1], strict=True):
            ratios = "{:.1f} times the time, {:.1f} times the memory".format(*growth)
            report(f"{name} on {len(y):,} rows against {len(y) // 10:,}", "at most 12 times", ratios)


def many_series(_: np.ndarray) -> None:
    data, seconds = {m: simulated(1000, workloads.panel(m), m, "normal") for m in (2, 10)}, {}
    for m, y in data.items():
        with tempfile.TemporaryDirectory() as cache:
            seconds[m] = float(job("compile_panel", y, cache)[1])
    detail = f"{seconds[10] / seconds[2]:.1f} times ({seconds[10]:.1f} s against {seconds[2]:.1f} s)"
    report("compile time, 10 series against 2", "at most 3 times", detail)
    report("default NUTS fit, 10 series, 245 copulas, 1,000 rows", "completes", job("fit_panel", data[10])[1])


def memory(y: np.ndarray) -> None:
    long = simulated(10_000, {key: one for key, one in BOND.items() if key[2] <= 1})
    report("peak memory, default fit of 10,000 rows", "under 2 GB", f"{float(job('memory_of_fit', long)[1]):.2f} GB")
    report("peak memory, 100,000 paths", "under 2 GB", f"{float(job('memory_of_paths', y)[1]):.2f} GB")


PARTS = {part.__name__: part for part in (gradients, fits, selection, paths, start_up, scaling, many_series, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder that holds fama_bonds.csv")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CoparWarning)  # of the short runs and the shortened data
    bonds = cb.read_series(arguments.data / "fama_bonds.csv").to_numpy()[:584] if arguments.data else simulated(584)
    print("| work | target | measured |\n|---|---|---|")
    for part in arguments.parts or PARTS:
        PARTS[part](bonds)
