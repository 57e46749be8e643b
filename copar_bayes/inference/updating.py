"""Fit longer data with the choices of an earlier estimate, starting from that estimate."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from copar_bayes._utils import limits
from copar_bayes._utils.types import Table
from copar_bayes.data.appending import appended
from copar_bayes.data.series import SeriesData
from copar_bayes.inference import methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.selection import select
from copar_bayes.specification.checks import check_data
from copar_bayes.specification.specification import Specification


def _lengthened(spec: Specification, data: SeriesData, exog: Table | None) -> Specification:
    """The same model of `data`, which begin with its own. `exog` covers the rows after those."""
    regressors = spec.regressors.longer(data.index, exog)
    return spec.replace(data=data, regressors=regressors, asked=spec.asked and _lengthened(spec.asked, data, exog))


def _start(problem: Problem, old: Estimate) -> np.ndarray:
    """The old estimate of each parameter that had one. A new empty cell starts from its sequential estimate."""
    known = dict(zip((one.name for one in old.problem.parameters), old.draws.mean(axis=0), strict=True))
    start = np.array([known.get(one.name, np.nan) for one in problem.parameters])
    if np.isnan(start).any():
        start = np.where(np.isnan(start), select(problem.fixed).start, start)
    return np.clip(start, problem.density.space.lower, problem.density.space.upper)


def update(
    old: Estimate,
    new_rows: Table,
    *,
    exog: Table | None,
    method: str,
    rng: np.random.Generator,
    progressbar: bool,
    **options: Any,
) -> Estimate:
    """See `Fit.update`."""
    spec = old.problem.spec
    data = appended(spec.data, new_rows, allow_missing=spec.impute)
    limits.check_model_size(len(data), len(data.columns), spec.order)
    spec = _lengthened(spec, data, exog)
    check_data(spec)
    if method == old.method == "nuts":
        chains, draws = old.values.shape[:2]
        options = {"chains": chains, "draws": draws} | options
    methods.check_method(spec, method, options)
    problem = dataclasses.replace(old.problem, spec=spec)
    start = select(problem.fixed).start if method == "sequential" else _start(problem, old)
    problem = dataclasses.replace(problem, start=start)
    return methods.estimate(problem, method, random_seed=rng, progressbar=progressbar, **options)
