"""Speed and memory, as ratios to pyvinecopulib, plain PyMC, impulso and statsforecast in one run.

    python benchmarks/speed.py [--data DATA_DIR] [--avx2] [PART ...]

Without DATA_DIR, the bond returns are simulated from their fitted model. The real series are those of
real_series.py. Run it on an otherwise idle machine, or else set PROCESSOR_TIME=1.
"""

import argparse
import functools
import itertools
import os
import sys
import tempfile
import timeit
import tracemalloc
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import peer
import pyvinecopulib as pv
import rivals
import workloads
from numba.core import event
from scipy.special import expit
from timing import best, clock, job, report, timed
from workloads import BOND, WITHOUT_T, model, simulated

import copar_bayes as cb
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGINS
from copar_bayes.inference.selection import select
from copar_bayes.vine.pairs import pairs

ONE_BLAS_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
STATES = ["level", "season", "scale"]
AVX2_ONLY = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def bonds(options: Namespace) -> np.ndarray:
    return cb.read_series(options.data / "fama_bonds.csv").to_numpy()[:584] if options.data else simulated(584)


def uniforms(problem: Any) -> np.ndarray:
    return expit(problem.process.margin_logits(problem.spec.data.values, problem.density.theta(problem.start)))


def peer_value(y: np.ndarray, copulas: dict = BOND) -> Callable[[], float]:
    u = uniforms(model(y)._problem())
    built = {key: peer.bicop(*one) for key, one in copulas.items()}
    return lambda: peer.recursion(u, list(built), lambda key, _: built[key])


def gradient_of(problem: Any) -> Callable[[], Any]:
    point = problem.density.space.standardise(problem.start)
    return lambda: problem.density(point, "nuts")


def pymc_point(one: cb.CoparModel) -> np.ndarray:
    """The point of `gradient_of` in PyMC's coordinates. Its own initial point has no dependence, which is untypical."""
    from pymc.initial_point import make_initial_point_fn

    problem = one._problem()
    start = {variable.name: problem.start[variable.places] for variable in problem.random_variables}
    point = make_initial_point_fn(model=one.pymc_model, overrides=start, return_transformed=True)(0)
    return np.concatenate([point[value.name].ravel() for value in one.pymc_model.value_vars])


def gradients(options: Namespace) -> None:
    y = bonds(options)
    for name, copulas, margin, target in [("bond model", BOND, "hyperbolic", 30), ("no t", WITHOUT_T, "normal", 3)]:
        one = model(y, copulas, margin)
        graph = one.pymc_model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
        graph.set_extra_values({})
        point = pymc_point(one)
        theirs, *both = best(peer_value(y, copulas), gradient_of(one._problem()), lambda f=graph, x=point: f(x))
        for path, ours in zip(("", ", in PyMC"), both, strict=True):
            detail = f"{theirs / ours:.1f} times ({ours * 1e3:.2f} ms against {theirs * 1e3:.2f} ms)"
            report(f"log-probability and gradient, {name}{path}", f"{target} times faster", detail)


def skewed_cells(_: Namespace) -> None:
    """Rows that share their parameters, each with the log density, the transforms and all their derivatives."""
    rng = np.random.default_rng(0)
    a, b = rng.multivariate_normal([0, 0], [[3, 1.5], [1.5, 3]], 2048).T  # about the spread of uniforms' logits

    def cell(formula: Any, *arguments: Any) -> Callable[[], Any]:
        return functools.partial(formula.derivatives.on_rows, np.array(np.broadcast_arrays(*arguments)))

    cells = {}
    for name, shape in {"skew_normal": {"alpha": 2.0}, "skew_t": {"alpha": 2.0, "nu": 6.0}}.items():
        family = MARGINS[name]
        parameters = [({"mu": 0.0, "sigma": 1.0} | shape)[one.name] for one in family.parameters]
        cells[name] = cell(family.evaluate, family.quantile(a, *parameters)[0], *parameters)
    pair, *times = best(cell(COPULAS["student_t"].family.evaluate, a, b, 0.5, 6.0), *cells.values())
    for name, seconds in zip(cells, times, strict=True):
        detail = f"{seconds / pair:.2f} times ({seconds / len(a) * 1e9:.0f} ns against {pair / len(a) * 1e9:.0f} ns)"
        report(f"a {name} cell with its gradient, against a Student-t pair copula", "at most 1.5 times", detail)


def custom_priors(options: Namespace) -> None:
    """Every parameter has one. The small model leaves their cost least to hide behind."""
    import pymc as pm

    y = bonds(options)
    priors = {"centre": pm.StudentT.dist(4, sigma=0.1), "spread": pm.HalfNormal.dist(1), "tau": pm.Normal.dist(0, 0.3)}
    shapes = {"skewness": pm.Laplace.dist(0, 0.5), "alpha_bar": pm.LogNormal.dist(0, 1), "nu": pm.Gamma.dist(2, 0.1)}
    small = functools.partial(cb.CoparModel, y[:200], margins="normal", copulas="gaussian")
    for name, models in {
        "bond model": (model(y), model(y, priors=priors | shapes)),
        "5 Gaussian copulas on 200 rows": (small(), small(priors=priors)),
    }.items():
        default, custom = best(*(gradient_of(one._problem()) for one in models))
        detail = f"{custom / default:.2f} times ({custom * 1e3:.3f} ms against {default * 1e3:.3f} ms)"
        report(f"a gradient with custom priors, {name}", "at most 1.3 times", detail)


def dynamics(options: Namespace) -> None:
    """Both sides have the same families and seasonal terms. The fewer the copulas, the more the states weigh."""
    y = bonds(options)
    small = functools.partial(cb.CoparModel, y, margins="student_t")
    for name, make in {
        "bond model": functools.partial(model, y),
        "5 Student-t copulas": functools.partial(small, copulas="student_t"),
        "5 Gaussian copulas": functools.partial(small, copulas="gaussian"),
    }.items():
        off, on = best(*(gradient_of(make(seasonality=12, dynamic=states)._problem()) for states in (None, STATES)))
        detail = f"{on / off:.2f} times ({on * 1e3:.3f} ms against {off * 1e3:.3f} ms)"
        report(f"a gradient with all dynamics on, {name}", "at most 1.5 times", detail)


def moving_dependence(_: Namespace) -> None:
    """Five simulated shares of 1,250 days, whose volatility and dependence both come in spells."""
    rng, days = np.random.default_rng(0), np.arange(2250)[:, None]
    market = np.exp(0.8 * np.sin(days / 70)) * rng.standard_t(6, (len(days), 1))
    y = market + np.exp(0.4 * np.sin(days / rng.uniform(30, 90, 5))) * rng.standard_t(6, (len(days), 5))
    same_row = functools.partial(cb.CoparModel, y[:1250], 0, margins="student_t")
    for name, make in {
        "`auto`": functools.partial(cb.CoparModel.auto, y[:1250]),
        **{
            f"{family} copulas and moving scales": functools.partial(same_row, copulas=family, dynamic="scale")
            for family in ("gaussian", "student_t", "gumbel", "frank")
        },
        "student_t copulas and no states": functools.partial(same_row, copulas="student_t"),
        "gaussian copulas and no states": functools.partial(same_row, copulas="gaussian"),
    }.items():
        off, on = best(*(gradient_of(make(dependence=kind)._problem()) for kind in ("fixed", "moving")))
        detail = f"{on / off:.2f} times ({on * 1e3:.3f} ms against {off * 1e3:.3f} ms)"
        report(f"a gradient with moving dependence, {name}", "at most 1.5 times", detail)
    plan = {"method": "map", "refit_every": 1000, "portfolios": {"even": [0.2] * 5}, "progressbar": False}
    automatic = cb.CoparModel.auto(y)
    cb.backtest(automatic, start=-2, **plan)
    for draws in 4096, 1024:
        seconds = timed(functools.partial(cb.backtest, automatic, start=-1000, draws=draws, **plan))[0]
        report(f"a backtest of 1,000 days without refits, {draws} draws", "seconds", f"{seconds:.0f} s")


def by_row(options: Namespace) -> None:
    """Through `cb.COPAR`: a tau that follows a trend, against a constant one. The other parameters are unknown too."""
    import pymc as pm

    def gradient(y: np.ndarray, family: Any, trend: Any) -> Callable[[], Any]:
        with pm.Model() as own:
            margins = [cb.margins.StudentT(pm.Normal(f"mu{j}"), pm.HalfNormal(f"sigma{j}"), 6) for j in range(2)]
            serial = {(j, j, 1): cb.copulas.Gaussian.from_tau(pm.Uniform(f"tau{j}", -0.5, 0.9)) for j in range(2)}
            tau = pm.math.sigmoid(pm.Normal("start", -1) + pm.Normal("slope", 0.3) * trend)
            cb.COPAR("y", margins, serial | {(0, 1, 0): family.from_tau(tau)}, observed=y)
        graph = own.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
        graph.set_extra_values({})
        return functools.partial(graph, np.hstack([own.initial_point()[one.name] for one in own.value_vars]))

    y = simulated(2000)
    for family in cb.copulas.Gaussian, cb.copulas.Gumbel, cb.copulas.Frank, cb.copulas.Joe:
        constant, moving = best(*(gradient(y / y.std(), family, trend) for trend in (1.0, np.linspace(-1, 1, len(y)))))
        detail = f"{moving / constant:.2f} times ({moving * 1e3:.3f} ms against {constant * 1e3:.3f} ms)"
        report(f"a gradient with a {family.__name__} tau in each row", "at most 2 times", detail)


def extension(_: Namespace) -> None:
    """One new row for a point fit with all states moving."""
    times = []
    for rows in 1000, 100_000:
        y = np.random.default_rng(0).normal(size=(rows + 2, 2))
        options = {"margins": "normal", "copulas": "gaussian", "seasonality": 12, "dynamic": STATES}
        fit = cb.CoparModel(y[:-2], **options).fit("sequential").extend(y[-2:-1])
        times += best(functools.partial(fit.extend, y[-1:]), rounds=3)
    detail = f"{times[1] / times[0]:.1f} times ({times[1] * 1e3:.1f} ms against {times[0] * 1e3:.1f} ms)"
    report("`extend` by a row after 100,000, against after 1,000", "about the same", detail)


def fits(options: Namespace) -> None:
    """A long run meets the machine's average speed, not its best, so the peer gets long runs on both sides of it."""
    y = bonds(options)
    value = peer_value(y)
    model(y).fit(draws=10, tune=10, chains=1, target_accept=0.9, progressbar=False)
    for method, count, seed in [("ml", 350, 1)] + [("nuts", 1500, seed) for seed in range(1, options.seeds + 1)]:
        before = timeit.timeit(value, timer=clock, number=300)
        seconds, fit = timed(functools.partial(model(y).fit, method, random_seed=seed, progressbar=False))
        unit = (before + timeit.timeit(value, timer=clock, number=300)) / 600
        detail = f"; seed {seed}, {workloads.mixing(fit)}" if method == "nuts" else ""
        detail = f"{seconds / unit:,.0f} ({seconds:.1f} s against {unit * 1e3:.1f} ms{detail})"
        report(f'the "{method}" fit, selection included', f"under {count:,} peer values", detail)


def selection(options: Namespace) -> None:
    y = bonds(options)
    spec = cb.CoparModel(y, 3, margins="hyperbolic")._spec
    u = uniforms(model(y)._problem())
    families = [getattr(pv.BicopFamily, name) for name in ("gaussian", "student", "frank", "clayton", "gumbel", "joe")]
    controls = pv.FitControlsBicop(family_set=families, selection_criterion="aic", preselect_families=False)
    theirs, ours = best(
        lambda: peer.recursion(u, list(BOND), lambda _, pair: pv.Bicop.from_data(pair, controls=controls)),
        lambda: select(spec),
        rounds=5,
    )
    report("family selection", "3 times faster", f"{theirs / ours:.1f} times ({ours:.2f} s against {theirs:.2f} s)")


def paths(options: Namespace) -> None:
    y = bonds(options)
    built = {key: peer.bicop(*one) for key, one in BOND.items()}
    noise = np.random.default_rng(0).random((15, 2, 100_000))
    # Only from the fourth step on does a new series use every copula, as a forecast does from its first.
    theirs = timed(lambda: peer.simulate(built, noise))[0] - timed(lambda: peer.simulate(built, noise[:3]))[0]
    for method, effort in [("ml", {}), ("nuts", {"random_seed": 1, "draws": 250, "chains": 2, "target_accept": 0.9})]:
        fit = model(y).fit(method, progressbar=False, **effort)
        ours = timed(lambda fit=fit: fit.forecast(12, draws=100_000, progressbar=False))[0]
        detail = f"{theirs / ours:.1f} times ({ours:.1f} s against {theirs:.1f} s)"
        report(f'100,000 paths of 12 steps, "{method}" fit', "3 times faster", detail)


def start_up(options: Namespace) -> None:
    """In processor time, which counts every core."""
    y, times = cb.datasets.us_macro().to_numpy(), []
    for name in ("first_forecast", "first_draws_of_normals"):
        with tempfile.TemporaryDirectory() as cache:
            times.append([float(job(name, y, cache)[1].split()[-1]) for _ in range(2)])
    for (ours, theirs), cache in zip(zip(*times, strict=True), ("empty", "warm"), strict=True):
        detail = f"{ours / theirs:.1f} times ({ours:.1f} s against {theirs:.1f} s)"
        report(f"a first `auto`, MAP fit and forecast, {cache} cache", "at most 2 times", detail)
    y = bonds(options)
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


def scaling(_: Namespace) -> None:
    data = [simulated(rows) for rows in (1000, 10_000, 100_000)]
    moving = {"seasonality": 12, "dynamic": STATES}
    works = {
        "gradient": ([gradient_of(model(y)._problem()) for y in data], 15),
        "gradient with all dynamics": ([gradient_of(model(y, **moving)._problem()) for y in data], 15),
        '"ml" fit': ([lambda y=y: model(y).fit("ml", progressbar=False) for y in data], 2),
    }
    for name, (functions, rounds) in works.items():
        costs = np.array([best(*functions, rounds=rounds), [peak_memory(function) for function in functions]]).T
        for y, growth in zip(data[1:], costs[1:] / costs[:-1], strict=True):
            ratios = "{:.1f} times the time, {:.1f} times the memory".format(*growth)
            report(f"{name} on {len(y):,} rows against {len(y) // 10:,}", "at most 12 times", ratios)


def horizons(options: Namespace) -> None:
    """Under `given=`, the first series follows one of the model's own paths."""
    macro = cb.datasets.us_macro()
    models = {
        "`auto`": cb.CoparModel.auto(macro),
        "a Gaussian model": cb.CoparModel(macro, 2, margins="normal", copulas="gaussian"),
        "the bond model": model(bonds(options)),
    }
    for name, one in models.items():
        forecast = functools.partial(one.fit("map", progressbar=False).forecast, random_seed=1, progressbar=False)
        path = forecast(120, draws=1, random_seed=0).draws[0, :, 0]
        for kind, steps in itertools.product(("free", "under `given=`"), (4, 12)):
            pins = [{} if kind == "free" else {path["series"].item(): path[:n].to_numpy()} for n in (steps, 10 * steps)]
            works = [
                functools.partial(forecast, n, given=own) for n, own in zip((steps, 10 * steps), pins, strict=True)
            ]
            short, long = best(*works, rounds=2)
            detail = f"{long / short:.1f} times ({long:.2f} s), worth {works[1]().effective_paths:,.0f} paths"
            report(f"{name}, {kind}: {10 * steps} steps against {steps}", "at most 12 times", detail)


def sparse_works(series: int, lags: tuple[int, ...]) -> dict[str, Callable[[], Any]]:
    """Work on 1,500 rows with 30 Gaussian links, of which 25 join one of five series to itself at these lags."""
    links = {(j, j, lag) for j in range(5) for lag in lags} | {(j, j + 1, 0) for j in range(4)} | {(3, 0, lags[1])}
    y = simulated(1520, dict.fromkeys(links, ("gaussian", 0.2)), series, "normal")
    copulas = {pair: "gaussian" if pair in links else "independence" for pair in pairs(series, range(lags[-1] + 1))}
    own = cb.CoparModel(y[:1500], lags[-1], margins="normal", copulas=copulas)
    quiet: dict[str, Any] = {"random_seed": 1, "progressbar": False}
    sample = functools.partial(own.fit, draws=500, tune=300, chains=2, cores=1, **quiet)
    point, posterior = own.fit("map", **quiet), sample()
    return {
        "family selection": lambda: select(own._spec),
        "a gradient": gradient_of(own._problem()),
        "NUTS": sample,
        "a forecast of 24 steps from a point fit": lambda: point.forecast(24, **quiet),
        "the same from 1,000 posterior draws": lambda: posterior.forecast(24, **quiet),
        "`extend` of those draws by 20 rows": lambda: posterior.extend(y[1500:]),
        "an impulse response": lambda: point.impulse_response(0, 12, paths=8192, **quiet),
        "a variance decomposition": lambda: point.variance_decomposition(6, paths=8192, **quiet),
    }


def long_lags(_: Namespace) -> None:
    for series in 5, 20:
        short, long = (sparse_works(series, lags) for lags in ((1, 2, 5, 7, 10), (1, 24, 25, 168, 337)))
        for name in short:
            times, memory = best(short[name], long[name], rounds=2), [peak_memory(one[name]) for one in (short, long)]
            ratios = f"{times[1] / times[0]:.1f} times the time, {memory[1] / memory[0]:.1f} times the memory"
            report(f"{name}, {series} series: lags to 337 against lags to 10", "about the same", ratios)


def many_series(_: Namespace) -> None:
    data = {m: simulated(1000, workloads.panel(m), m, "normal") for m in (2, 10)}
    seconds = {}
    for m, y in data.items():
        with tempfile.TemporaryDirectory() as cache:
            seconds[m] = float(job("compile_panel", y, cache)[1])
    detail = f"{seconds[10] / seconds[2]:.1f} times ({seconds[10]:.1f} s against {seconds[2]:.1f} s)"
    report("compile time, 10 series against 2", "at most 3 times", detail)
    report("default NUTS fit, 10 series, 245 copulas, 1,000 rows", "completes", job("fit_panel", data[10])[1])


def large_automatic(_: Namespace) -> None:
    """Kernels are compiled first, on a part of the data."""
    for work, name, y in [
        ("50 series of 1,000 rows", "automatic_map", workloads.prices(1000, 50)),
        ("3 hourly series of 3 years, with two seasons", "seasonal_map", workloads.hourly(3 * 8760, 3)),
    ]:
        job(name, y[:2000, :3])
        report(f"{work}: `auto` and a MAP fit", "a minute and 2 GB", job(name, y)[1])


def twenty_series(_: Namespace) -> None:
    """Kernels are compiled first, on three of the series."""
    y = workloads.prices(1000, 20)
    job("automatic_map", y[:, :3])
    report(
        "20 series of 1,000 rows: `auto` and a default fit",
        "converged in 15 minutes and 4 GB",
        job("automatic_nuts", y)[1],
    )


def twenty_series_plain(_: Namespace) -> None:
    measured = job("plain_nuts", np.diff(np.log(workloads.prices(1001, 20)), axis=0))[1]
    report("20 series of 1,000 rows: `CoparModel(data).fit()`", "converged in 15 minutes and 4 GB", measured)


def memory(options: Namespace) -> None:
    y = bonds(options)
    long = simulated(10_000, {key: one for key, one in BOND.items() if key[2] <= 1})
    report("peak memory, default fit of 10,000 rows", "under 2 GB", f"{float(job('memory_of_fit', long)[1]):.2f} GB")
    report("peak memory, 100,000 paths", "under 2 GB", f"{float(job('memory_of_paths', y)[1]):.2f} GB")


KERNELS = gradients, dynamics, moving_dependence, by_row, paths
WHOLE_FITS = fits, rivals.posteriors, rivals.arima, start_up
SIZES = scaling, horizons, large_automatic, memory, twenty_series
IN_THE_MANUAL = {part.__name__: part for part in (*KERNELS, *WHOLE_FITS, *SIZES)}
FURTHER = skewed_cells, custom_priors, extension, selection, rivals.ensemble_posteriors, long_lags, many_series
PARTS = IN_THE_MANUAL | {part.__name__: part for part in (*FURTHER, twenty_series_plain)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder that holds fama_bonds.csv")
    parser.add_argument("--tasks", type=lambda names: names.split(","), help="which design tasks, with commas between")
    parser.add_argument("--avx2", action="store_true", help="compile for AVX2 alone, whatever this processor has")
    parser.add_argument("--seeds", type=int, default=5, help="how many NUTS fits of the bond model")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default those in the manual")
    arguments = parser.parse_args()
    wanted = ONE_BLAS_THREAD | (AVX2_ONLY if arguments.avx2 else {})
    if not wanted.items() <= os.environ.items():  # the libraries read these when they are imported
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | wanted)
    warnings.simplefilter("ignore", cb.CoparWarning)  # of the short runs and the shortened data
    print("| work | target | measured |\n|---|---|---|")
    for part in arguments.parts or IN_THE_MANUAL:
        PARTS[part](arguments)
