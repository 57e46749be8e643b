"""A panel of 100 groups through sktime: its serial loop against its Dask backend on a local cluster of two workers.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/panels.py

It needs the extras sktime and dask. Each group has two monthly series of 60 rows, and gets the default ensemble.
"""

import os
import time

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from copar_bayes.sktime import CoparForecaster

GROUPS, ROWS, WORKERS = 100, 60, 2


def group(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    values = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], ROWS)
    persistence = rng.uniform(0.2, 0.8, 2)
    for t in range(1, ROWS):
        values[t] += persistence * values[t - 1]
    return pd.DataFrame(20 + values, pd.period_range("2020-01", periods=ROWS, freq="M"), ["sales", "visits"])


def forecast(y: pd.DataFrame, backend: str | None = None) -> pd.DataFrame:
    forecaster = CoparForecaster(random_state=1).set_config(**{"backend:parallel": backend})
    return forecaster.fit(y).predict_quantiles(range(1, 13), alpha=[0.05, 0.5, 0.95])


def warm_up() -> None:
    """Import the package and load its usual kernels, which a process does only once."""
    forecast(group(GROUPS))


def main() -> None:
    panel = pd.concat({seed: group(seed) for seed in range(GROUPS)}, names=["group", "month"])
    forecast(panel)  # compiles every kernel, so that neither timed run does
    began = time.perf_counter()
    serial = forecast(panel)
    alone = time.perf_counter() - began

    began = time.perf_counter()
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=WORKERS, **options) as cluster, Client(cluster) as client:
        client.run(warm_up)
        ready = time.perf_counter()
        parallel = forecast(panel, "dask")
        shared = time.perf_counter() - ready

    pd.testing.assert_frame_equal(parallel, serial, check_exact=True)
    print(f"{GROUPS} groups on {os.cpu_count()} cores, with identical quantiles")
    print(f"serial loop: {alone:.1f} s")
    print(f"{WORKERS} workers: {shared:.1f} s, or {shared / alone:.2f} of that, after {ready - began:.1f} s to start")


if __name__ == "__main__":
    main()
