"""The data and models that speed.py times, and the jobs that it runs in a process of their own.

python benchmarks/workloads.py JOB [DATA_FILE]
"""

import functools
import os
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

# The maximum likelihood fit of the paper's COPAR(3) to the bond returns, rounded.
BOND = {
    (0, 0, 1): ("frank", 6.67),
    (0, 0, 2): ("student_t", 0.36, 5.8),
    (0, 0, 3): ("frank", 2.26),
    (0, 1, 0): ("gumbel", 3.04),
    (0, 1, 1): ("student_t", -0.33, 13.5),
    (0, 1, 2): ("frank", -1.40),
    (0, 1, 3): ("student_t", -0.10, 17.2),
    (1, 0, 1): ("student_t", -0.40, 10.7),
    (1, 0, 2): ("student_t", -0.29, 16.4),
    (1, 0, 3): ("frank", -1.04),
    (1, 1, 1): ("student_t", 0.54, 12.6),
    (1, 1, 2): ("frank", 1.84),
    (1, 1, 3): ("gumbel_180", 1.21),
}
BOND_MARGINS = [1.0, 0.0026, 0.0034, 0.0028, 0.7, 0.002, 0.0061, 0.0042]
WITHOUT_T = {key: ("gaussian", one[1]) if one[0] == "student_t" else one for key, one in BOND.items()}
PARAMETERS = 27


def simulated(rows: int, copulas: dict = BOND, series: int = 2, margin: str = "hyperbolic") -> np.ndarray:
    from copar_bayes.process.process import Process

    process = Process([margin] * series, {key: one[0] for key, one in copulas.items()})
    margins = BOND_MARGINS if margin == "hyperbolic" else [0.0, 1.0] * series
    theta = np.array([[*margins, *(value for pair in process.copulas for value in copulas[pair][1:])]])
    return process.simulate(theta, np.zeros(1, int), np.random.default_rng(0).normal(size=(1, rows, series))).values[0]


def model(y: np.ndarray, copulas: dict = BOND, margin: str = "hyperbolic", **options: Any) -> Any:
    import copar_bayes as cb

    families = {key: one[0] for key, one in copulas.items()}
    return cb.CoparModel(y, max(lag for *_, lag in copulas), margins=margin, copulas=families, **options)


def panel(series: int) -> dict:
    """Order 2, with four families in turn: own first lags and neighbours are linked clearly, the rest faintly."""
    from copar_bayes.vine.pairs import pairs

    faint = [("gaussian", 0.04), ("frank", -0.2), ("clayton", 0.05), ("gumbel", 1.03)]
    clear = [("gaussian", 0.45), ("frank", 3.0), ("clayton", 0.8), ("gumbel", 1.4)]
    every = enumerate(pairs(series, range(3)))
    return {p: (clear if p.target - p.source + p.lag == 1 else faint)[i % 4] for i, p in every}


def prices(rows: int, series: int) -> np.ndarray:
    """Prices whose returns have heavy tails, a common factor, GARCH volatility, and a lead from each to the next."""
    rng = np.random.default_rng(0)
    shocks = (0.6 * rng.standard_t(6, (rows, 1)) + 0.8 * rng.standard_t(6, (rows, series))) / np.sqrt(1.5)
    returns = np.zeros((rows, series))
    variance = np.ones(series)
    for t in range(1, rows):
        news = np.sqrt(variance) * shocks[t]
        returns[t] = 0.15 * np.roll(returns[t - 1], 1) + news
        variance = 0.05 + 0.08 * news**2 + 0.87 * variance
    return 100 * np.exp(0.01 * returns.cumsum(axis=0))


def hourly(rows: int, series: int) -> np.ndarray:
    """Loads with a daily and a weekly pattern, a wandering level, and persistent errors that the series share."""
    from scipy.signal import lfilter

    rng, hour = np.random.default_rng(0), np.arange(rows)[:, None]
    day = 2 * np.pi * (hour + rng.uniform(0, 3, series)) / 24
    pattern = (0.2 * np.sin(day) + 0.1 * np.cos(2 * day)) * np.where(hour % 168 < 120, 1.0, 0.5) - 0.1 * (
        hour % 168 >= 120
    )
    shocks = 0.6 * rng.standard_t(6, (rows, 1)) + 0.8 * rng.standard_t(6, (rows, series))
    level = lfilter([0.002], [1, -0.999], rng.normal(size=(rows, series)), axis=0)
    return 100 * np.exp(pattern + level + lfilter([0.02], [1, -0.8], shocks, axis=0))


def impulso_var(y: np.ndarray) -> None:
    """Prints the seconds and the least bulk ESS of impulso's default VAR(2) on one core, with warm caches."""
    import arviz as az
    import pandas as pd
    from impulso import VAR, VARData
    from impulso.samplers import NUTSSampler
    from timing import timed

    frame = pd.DataFrame(y, pd.date_range("2000-01-01", periods=len(y)), [f"y{j}" for j in range(y.shape[1])])

    def fit(**effort: int) -> Any:
        sampler = NUTSSampler(nuts_sampler="nutpie", cores=1, random_seed=1, progressbar=False, **effort)
        return VAR(lags=2).fit(VARData.from_df(frame, endog=list(frame)), sampler)

    fit(draws=10, tune=10, chains=1)
    seconds, fitted = timed(fit)
    ess = az.ess(fitted.idata, var_names=["intercept", "B", "sigma_sd", "tril_offdiag"], method="bulk")
    print(seconds, min(float(one.min()) for one in ess.data_vars.values()))


def _print_processor_time() -> None:
    """That of this process, with its imports, and of any compiler that it has run."""
    print(sum(os.times()[:4]))


def first_forecast(y: np.ndarray) -> None:
    import copar_bayes as cb

    cb.CoparModel.auto(y).fit("map", progressbar=False).forecast(8, progressbar=False).summary()
    _print_processor_time()


def first_draws_of_normals(_: np.ndarray) -> None:
    import pymc as pm

    with pm.Model():
        pm.Normal("x", shape=PARAMETERS)
        pm.sample(nuts_sampler="nutpie", progressbar=False)
    _print_processor_time()


def compile_panel(y: np.ndarray) -> None:
    """Prints the time inside Numba's compiler up to the first gradient."""
    from numba.core import event

    seconds = [0.0]
    with event.install_timer("numba:compiler_lock", seconds.append):
        problem = model(y, panel(y.shape[1]), "normal")._problem()
        problem.density(problem.density.space.standardise(problem.start), "nuts")
    print(seconds[-1])


def mixing(fit: Any) -> str:
    table, divergent = fit.summary(), int(fit.idata["sample_stats"]["diverging"].sum())
    return f"R-hat {table['r_hat'].max():.3f}, bulk ESS {table['ess_bulk'].min():,.0f}, {divergent} divergent"


def fit_panel(y: np.ndarray) -> None:
    began = time.perf_counter()
    fit = model(y, panel(y.shape[1]), "normal").fit(random_seed=1, progressbar=False)
    print(f"{time.perf_counter() - began:.0f} s, {mixing(fit)}")


def _peak() -> float:
    """In GB. On Linux, getrusage would count the parent process's peak too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _whole_fit(y: np.ndarray, method: str, automatic: bool, **options: Any) -> None:
    """Prints the time from the data to the fit, and the process's peak memory."""
    from timing import timed

    import copar_bayes as cb

    make = cb.CoparModel.auto if automatic else cb.CoparModel
    seconds, fit = timed(lambda: make(y, **options).fit(method, random_seed=1, progressbar=False))
    size = f"{_peak():.2f} GB, {len(fit.summary())} parameters, {'' if fit.converged else 'not '}converged"
    print(f"{seconds:.0f} s, {size}" + (f", {mixing(fit)}" if method == "nuts" else ""))


automatic_map = functools.partial(_whole_fit, method="map", automatic=True)
seasonal_map = functools.partial(automatic_map, seasonality=[24, 168])
automatic_nuts = functools.partial(_whole_fit, method="nuts", automatic=True)
plain_nuts = functools.partial(_whole_fit, method="nuts", automatic=False)


def memory_of_fit(y: np.ndarray) -> None:
    import copar_bayes as cb

    assert cb.CoparModel(y).fit(random_seed=1, progressbar=False).idata["log_likelihood"]["y"].shape[-1] == len(y)
    print(_peak())


def memory_of_paths(y: np.ndarray) -> None:
    fit = model(y).fit(draws=250, chains=2, target_accept=0.9, random_seed=1, progressbar=False)
    fit.forecast(12, draws=100_000, progressbar=False).summary()
    print(_peak())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    globals()[sys.argv[1]](np.load(sys.argv[2]))
