"""Waiting times on real series, against the tools that a user would otherwise run. speed.py runs these."""

import functools
from argparse import Namespace
from statistics import geometric_mean

import numpy as np
import pandas as pd
from real_series import DESIGN, Task
from timing import job, report, timed

import copar_bayes as cb

TASKS = "us_policy", "us_changes", "crashes", "oil", "yen_franc", "shares"  # from 108 rows to 2,528


def _transformed(task: Task, differences: bool) -> pd.DataFrame:
    """The series after the transforms that an expert would give them."""
    data = task.load()
    for name, transform in task.by_hand.items():
        values = np.log(data[name]) if "log" in transform else data[name]
        data[name] = values.diff() if differences and "diff" in transform else values
    return data.dropna()


def _tasks(options: Namespace) -> list[tuple[str, Task]]:
    return [(name, DESIGN[name]) for name in options.tasks or TASKS]


def _plain(task: Task) -> cb.CoparModel:
    return cb.CoparModel(_transformed(task, differences=True), 2)


def _automatic(task: Task) -> cb.CoparModel:
    return cb.CoparModel.auto(task.load(), seasonality=task.period)


def posteriors(options: Namespace) -> None:
    """The least bulk ESS per second on one core, from the data to the checked fit, with warm caches."""
    kinds = {"the default fit at order 2": (_plain, 1), "the automatic model": (_automatic, 2)}
    ratios: dict[str, list[float]] = {kind: [] for kind in kinds}
    for name, task in _tasks(options):
        printed = job("impulso_var", _transformed(task, differences=True).to_numpy())[1]
        their_seconds, their_ess = map(float, printed.split()[-2:])
        for kind, (make, _) in kinds.items():
            make(task).fit(draws=10, tune=10, chains=1, target_accept=0.9, progressbar=False)
            seconds, fit = timed(lambda make=make, task=task: make(task).fit(cores=1, random_seed=1, progressbar=False))
            ess = fit.summary()["ess_bulk"].min()
            ratios[kind].append(ess / seconds / (their_ess / their_seconds))
            ours = f"{ess:,.0f} in {seconds:.1f} s{'' if fit.converged else ', not converged'}"
            detail = f"{ratios[kind][-1]:.2f} ({ours}, against {their_ess:,.0f} in {their_seconds:.1f} s)"
            report(f"{name}, {kind}", "", detail)
    for kind, (_, target) in kinds.items():
        work = f"least bulk ESS per second of {kind}, over impulso's VAR(2)"
        report(work, f"{target} or more", f"{geometric_mean(ratios[kind]):.2f} over {len(ratios[kind])} tasks")


def ensemble_posteriors(options: Namespace) -> None:
    """Default NUTS fits, with warm caches."""
    for name, task in _tasks(options):
        models = cb.Ensemble(task.load()), cb.CoparModel.auto(task.load(), seasonality="auto")
        for model in models:
            model.fit("map", progressbar=False)
        runs = [timed(functools.partial(model.fit, random_seed=1, progressbar=False)) for model in models]
        (ours, stack), (single, fit) = runs
        detail = (
            f"{ours:.0f} s for {len(stack.fits)} members, {single:.0f} s; converged: {stack.converged}, {fit.converged}"
        )
        report(f"{name}: NUTS, an ensemble against one model", "at most 3 times", f"{ours / single:.1f} ({detail})")


def _our_forecast(task: Task) -> None:
    cb.Ensemble(task.load()).fit("map", progressbar=False).forecast(task.horizon, progressbar=False)


def _arima_forecast(task: Task) -> None:
    """A season that is not a short whole number of rows is left out, as AutoARIMA cannot search it."""
    from statsforecast.models import AutoARIMA

    season = int(task.period) if task.period and task.period % 1 == 0 and task.period <= 24 else 1
    for y in _transformed(task, differences=False).to_numpy().T:
        AutoARIMA(season_length=season).fit(np.array(y)).predict(task.horizon, level=[95])


def arima(options: Namespace) -> None:
    """Ours is timed on its second run, since each task may need kernels of its own."""
    totals = np.zeros(2)
    for count, (name, task) in enumerate(_tasks(options)):
        _our_forecast(task)
        if not count:
            _arima_forecast(task._replace(period=None))
        seconds = [timed(functools.partial(work, task))[0] for work in (_our_forecast, _arima_forecast)]
        report(name, "", "{:.1f} s against {:.1f} s".format(*seconds))
        totals += seconds
    detail = "{:.2f} times its time ({:.1f} s against {:.1f} s)".format(totals[0] / totals[1], *totals)
    report("an ensemble's choice, MAP fit and forecast, against AutoARIMA", "no slower", detail)
