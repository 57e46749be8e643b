"""Fit longer data with the choices of an earlier estimate, starting from that estimate."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from copar_bayes.data.series import SeriesData
from copar_bayes.inference import methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.selection import select
from copar_bayes.marginal.transform import takes_log
from copar_bayes.specification.checks import check_data, check_logarithm
from copar_bayes.specification.choices import Specification

_SAME_OPTIONS = "An update keeps the transforms and all other options: to change one, fit a new CoparModel to all rows."
_PROBES = 40  # draws at which the old and the new posterior are compared
_GAP_SD = 0.7  # a guess at the posterior spread of an empty cell's normal score


def _lengthened(spec: Specification, data: SeriesData, exog: SeriesData | None) -> Specification:
    """The specification for `data`, which are its own rows followed by new ones. `exog` covers the new rows."""
    regressors = spec.regressors.longer(data.index, exog)
    longer = spec.replace(data=data, regressors=regressors)
    if spec.search is None:
        return longer
    request = spec.search.request
    request = request.replace(data=data, regressors=request.regressors.longer(data.index, exog))
    return longer.replace(search=spec.search._replace(request=request))


def _carried_over(problem: Problem, old: Estimate) -> np.ndarray:
    """The old draws in the places of the new problem's parameters, and NaN for its new empty cells."""
    known = dict(zip((one.name for one in old.problem.parameters), old.draws.T, strict=True))
    draws = np.full((len(old.draws), len(problem.parameters)), np.nan)
    for place, one in enumerate(problem.parameters):
        draws[:, place] = np.clip(known.get(one.name, np.nan), one.lower, one.upper)
    return draws


def _is_near(problem: Problem, draws: np.ndarray, old: Estimate) -> bool:
    """Whether the posterior has moved by less than about one standard deviation per parameter.

    For two normal densities of equal covariance, the variance of their log ratio is the squared Mahalanobis distance
    between their means.
    """

    def log_posterior(of: Problem, values: np.ndarray) -> float:
        return of.density(of.density.space.standardise(values), "nuts")[0]

    ratios = [log_posterior(problem, draws[i]) - log_posterior(old.problem, old.draws[i]) for i in old.spaced(_PROBES)]
    return bool(np.isfinite(ratios).all() and np.var(ratios) < draws.shape[1])


def update(
    old: Estimate,
    data: SeriesData,
    *,
    exog: SeriesData | None,
    method: str,
    rng: np.random.Generator,
    progressbar: bool,
    **options: Any,
) -> Estimate:
    """See `Fit.update`. `data` begin with the old rows, and `exog` covers the rows after those."""
    spec = old.problem.spec
    spec.replace(data=data).check_size()
    spec = _lengthened(spec, data, exog)
    for j in np.flatnonzero(list(map(takes_log, spec.transforms))).tolist():
        check_logarithm(data, j, f"Correct it if it is wrong. {_SAME_OPTIONS}")
    try:
        check_data(spec)
    except ValueError as error:
        raise ValueError(f"{error} {_SAME_OPTIONS}") from None
    if method == old.method == "nuts":
        options = {"chains": old.values.shape[0], "draws": old.values.shape[1]} | options
    methods.check_method(spec, method, options)
    problem = dataclasses.replace(old.problem, spec=spec)
    draws = _carried_over(problem, old)
    start = draws.mean(axis=0)
    fresh = np.isnan(start) | (method == "sequential")
    if fresh.any() or problem.offsets:
        anew = select(problem.fixed)
        problem = dataclasses.replace(problem, offsets=anew.offsets)
        start[fresh] = anew.start[fresh]
        draws[:, fresh] = start[fresh] + rng.normal(0, _GAP_SD, (len(draws), fresh.sum()))
    problem = dataclasses.replace(problem, start=start)
    earlier = draws if method == old.method == "nuts" and _is_near(problem, draws, old) else None
    return methods.estimate(problem, method, random_seed=rng, progressbar=progressbar, earlier=earlier, **options)
