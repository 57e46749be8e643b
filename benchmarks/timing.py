"""What the speed benchmarks share: clocks, rows of the table, and jobs in a process of their own."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
import workloads

# On a busy machine, only processor time means much. It adds up the threads, and leaves out other processes.
clock = time.process_time if os.environ.get("PROCESSOR_TIME") else time.perf_counter


def report(work: str, target: str, measured: str) -> None:
    print(f"| {work} | {target} | {measured} |", flush=True)


def best(*functions: Callable[[], Any], rounds: int = 15) -> list[float]:
    """The shortest time of one call of each. They take turns, so that all meet the same load on the machine."""
    timers = [timeit.Timer(function, timer=clock) for function in functions]
    numbers = [max(timer.autorange()[0] // 4, 1) for timer in timers]
    times = [[timer.timeit(n) / n for timer, n in zip(timers, numbers, strict=True)] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = clock()
    result = function()
    return clock() - began, result


def job(name: str, y: np.ndarray, cache: str | None = None) -> tuple[float, str]:
    """Run one of the workloads in a new process, with its compile caches in the folder `cache`."""
    caches = {"NUMBA_CACHE_DIR": f"{cache}/numba", "PYTENSOR_FLAGS": f"base_compiledir={cache}/pt"} if cache else {}
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/y.npy", y)
        command = [sys.executable, workloads.__file__, name, f"{folder}/y.npy"]
        began = time.perf_counter()
        done = subprocess.run(command, env=os.environ | caches, check=True, stdout=subprocess.PIPE, text=True)
        return time.perf_counter() - began, done.stdout.strip()
