"""The data and models that speed.py times, and the jobs that it runs in a process of their own.

python benchmarks/workloads.py JOB [DATA_FILE]
"""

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
    from copar_bayes.vine.structure import Vine

    vine = Vine([margin] * series, {key: one[0] for key, one in copulas.items()})
    margins = BOND_MARGINS if margin == "hyperbolic" else [0.0, 1.0] * series
    theta = np.array([[*margins, *(value for pair in vine.copulas for value in copulas[pair][1:])]])
    return vine.simulate(theta, np.zeros(1, int), np.random.default_rng(0).normal(size=(1, rows, series))).values[0]


def model(y: np.ndarray, copulas: dict = BOND, margin: str = "hyperbolic") -> Any:
    import copar_bayes as cb

    families = {key: one[0] for key, one in copulas.items()}
    return cb.CoparModel(y, max(lag for *_, lag in copulas), margins=margin, copulas=families)


def panel(series: int) -> dict:
    """Order 2, with four families in turn: own first lags and neighbours are linked clearly, the rest faintly."""
    from copar_bayes.vine.pairs import pairs

    faint = [("gaussian", 0.04), ("frank", -0.2), ("clayton", 0.05), ("gumbel", 1.03)]
    clear = [("gaussian", 0.45), ("frank", 3.0), ("clayton", 0.8), ("gumbel", 1.4)]
    return {p: (clear if p.target - p.source + p.lag == 1 else faint)[i % 4] for i, p in enumerate(pairs(series, 2))}


def first_draw(y: np.ndarray) -> None:
    """Stops the clock when the sampler hands over a draw."""
    from copar_bayes.inference import diagnostics

    def stop(*_: Any) -> None:
        raise SystemExit

    diagnostics.convergence_failure = stop
    model(y).fit(draws=1, tune=1, chains=1, target_accept=0.9, progressbar=False, random_seed=1)


def first_draw_of_normals(_: np.ndarray) -> None:
    """With PyMC's default sampler: its own in PyMC 5, and nutpie in PyMC 6."""
    import pymc as pm

    with pm.Model():
        pm.Normal("x", shape=PARAMETERS)
        pm.sample(1, tune=1, chains=1, progressbar=False, compute_convergence_checks=False)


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


def _print_peak() -> None:
    """In GB. On Linux, getrusage would count the parent process's peak too."""
    status = Path("/proc/self/status")
    if status.exists():
        print(int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9)
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9)


def memory_of_fit(y: np.ndarray) -> None:
    import copar_bayes as cb

    assert cb.CoparModel(y).fit(random_seed=1, progressbar=False).idata["log_likelihood"]["y"].shape[-1] == len(y)
    _print_peak()


def memory_of_paths(y: np.ndarray) -> None:
    fit = model(y).fit(draws=250, chains=2, target_accept=0.9, random_seed=1, progressbar=False)
    fit.forecast(12, draws=100_000, progressbar=False).summary()
    _print_peak()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    globals()[sys.argv[1]](np.load(sys.argv[2]))
