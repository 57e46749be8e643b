"""Sampling by `pm.sample`, for a user who names one of its samplers or options."""

from __future__ import annotations

import contextlib
import functools
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymc as pm

from copar_bayes._kernels.callbacks import exceptions_kept
from copar_bayes._utils import compat
from copar_bayes.inference.draws import Draws, Settings
from copar_bayes.inference.nuts import STAT_NAMES
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.pymc_model import build

_TARGET_ACCEPT = 0.9


class _Interrupted(BaseException):
    """Stands in for KeyboardInterrupt, which the samplers would catch and then go on or return partial draws."""


def _disguised(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, raising `_Interrupted` for KeyboardInterrupt, except in a forked worker."""
    process = os.getpid()

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except KeyboardInterrupt:
            if os.getpid() != process:
                raise
            raise _Interrupted from None

    return call


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    with contextlib.ExitStack() as undo:
        if callable(handler) and threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGINT, handler)
            signal.signal(signal.SIGINT, _disguised(handler))
        try:
            with exceptions_kept():
                yield
        except _Interrupted:
            raise KeyboardInterrupt from None


def _arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options of a fit, as `pm.sample` takes them."""
    options = {"compute_convergence_checks": False} | options
    settings: dict[str, Any] = {}
    for name in ("nuts", "nuts_sampler_kwargs"):
        settings |= options.pop(name, None) or {}
    if "maxdepth" in settings:  # nutpie's name for it
        settings["max_treedepth"] = settings.pop("maxdepth")
    for name in ("target_accept", "max_treedepth"):
        value = options.pop(name)
        if value != getattr(Settings(), name) and settings.setdefault(name, value) != value:
            raise TypeError(f"{name} is given twice, as {value} and as {settings[name]}. Keep one.")
    if options.get("callback"):
        options["callback"] = _disguised(options["callback"])
    if options.get("step"):
        return options
    options["target_accept"] = settings.pop("target_accept", _TARGET_ACCEPT)
    return options | compat.sampler_settings(settings, options.get("nuts_sampler"), options.get("cores"))


def sample(problem: Problem, model: pm.Model | None, **options: Any) -> Draws:
    """Draws of the problem's parameters from its PyMC model, which is built here if none is given."""
    model = model or build(problem)
    space = problem.density.space
    start = space.restore(space.inside(problem.start))
    # Not every sampler takes initvals, and PyMC's other functions refuse a model that keeps initial values.
    usual = dict(model.rvs_to_initial_values)
    model.rvs_to_initial_values.update({model[one.name]: start[one.places] for one in problem.random_variables})
    # PyMC cannot label its result by tuples. Only the result's values are used.
    tuples = {dim: own for dim, own in model.coords.items() if own and isinstance(own[0], tuple)}
    model.coords.update({dim: tuple(map(str, own)) for dim, own in tuples.items()})
    try:
        with _interruptible():
            idata = pm.sample(model=model, **_arguments(options))
    finally:
        model.rvs_to_initial_values.update(usual)
        model.coords.update(tuples)
    posterior = compat.group(idata, "posterior")
    values = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], len(start)))
    for variable in problem.random_variables:
        values[..., variable.places] = posterior[variable.name]
    stats = {
        STAT_NAMES.get(str(name), str(name)): stat.to_numpy()
        for name, stat in compat.group(idata, "sample_stats").items()
        if stat.ndim == 2 and stat.dtype.kind in "biuf"
    }
    return Draws(values, stats).checked(options["chains"], options["draws"])
