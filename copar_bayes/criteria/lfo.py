"""Leave-future-out cross-validation: importance sampling forward in time, with a refit whenever it fails."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from copar_bayes import errors
from copar_bayes._utils.progress import track
from copar_bayes._utils.types import Time
from copar_bayes.criteria import elpd
from copar_bayes.criteria.criterion import Criterion, whole_rows
from copar_bayes.data.checks import rows_needed
from copar_bayes.data.times import describe_row, first_row
from copar_bayes.forecasting.history import training_origin
from copar_bayes.inference import diagnostics, methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.selection import select
from copar_bayes.specification.checks import check_data
from copar_bayes.specification.choices import Specification

_BLOCK = 32  # rows scored in one call; those beyond the next refit are wasted


def _first_row(spec: Specification, start: Time | None) -> int:
    count = len(spec.data)
    row = count // 2 if start is None else first_row(start, spec.data.index)
    needed = rows_needed(len(spec.margins), spec.order, pairs=spec.linkable) + spec.skip
    if row < needed:
        raise ValueError(
            f"start is row {row} of {count}, but must leave at least {needed} rows before it to fit. "
            "Choose another start."
        )
    return row


def _refit(spec: Specification, stop: int, rng: np.random.Generator, options: dict[str, Any]) -> Estimate:
    """The posterior of the rows before `stop`, with priors, regressors and margins that know no later row."""
    try:
        earlier = spec.rows(slice(stop))
        # The model has already warned about the data, and `select` only finds starting values.
        with errors.collected_warnings():
            check_data(earlier)
            problem = select(earlier)
    except ValueError as error:
        where = describe_row(spec.data.index, stop)
        raise ValueError(f"The rows before {where} cannot be fitted, so choose a later start. {error}") from error
    return methods.estimate(problem, "nuts", random_seed=rng, **options)


def _shows_more(spec: Specification, refit: Estimate, stop: int) -> bool:
    """Whether a regressor that the refit left out can be estimated from the rows before `stop`, which needs a refit."""
    left_out = refit.problem.spec.regressors.left_out
    with errors.collected_warnings():
        return bool(left_out) and spec.rows(slice(stop)).regressors.left_out != left_out


def later_terms(refit: Estimate, spec: Specification, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """For each row of `spec` after those of the refit, the log density of its known cells under each draw.

    Each draw fills an empty cell from its own one-step forecast, so nothing later informs it.
    """
    past = refit.problem.spec
    stop = len(past.data)
    exog = spec.regressors.exog
    regressors = past.regressors.extend(spec.data.index[stop:], None if exog is None else exog.iloc[stop:], offset=stop)
    if refit.problem.process.coarse_series and (longer := refit.on_longer(spec.data, regressors)).problem.hidden.any():
        yield from np.nan_to_num(longer.pointwise.reshape(len(refit.draws), -1).T[stop:], nan=-np.inf, neginf=-np.inf)
        return
    draws = np.arange(len(refit.thetas))
    now = training_origin(refit, regressors).select(draws)
    for first in range(stop, len(spec.data), _BLOCK):
        pins = spec.data.values[first : first + _BLOCK]
        paths = now.paths(draws, rng.standard_normal((len(draws), *pins.shape)), pins, carry=True)
        now = now.after(draws, paths)
        terms = paths.logp.sum(axis=2).T
        yield from np.where(np.isnan(terms), -np.inf, terms)  # NaN follows a cell to which the draw gave no density


def lfo(
    estimate: Estimate,
    start: Time | None,
    *,
    threshold: float,
    rng: np.random.Generator,
    progressbar: bool,
    **options: Any,
) -> Criterion:
    """Score each row from `start` on with a posterior of the rows before it. See `Fit.lfo`."""
    spec = estimate.problem.fixed
    first = _first_row(spec, start)
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real) or not threshold <= 1:
        raise ValueError(f"threshold must be a Pareto k of at most 1, such as 0.7, not {threshold!r}.")
    chains, draws = estimate.values.shape[:2]
    options = {"chains": chains, "draws": draws} | options
    methods.check_method(spec, "nuts", options)
    rows = whole_rows(estimate, first)
    pointwise, pareto_k = np.empty((2, len(spec.data)))
    refits: list[int] = []
    failures = []
    row = first
    with track("Leave-future-out", rows[-1] + 1 - first, progressbar) as step:
        while row <= rows[-1]:
            refit = _refit(spec, row, rng, options)
            refits.append(row)
            failures.append(diagnostics.convergence_failure(refit))
            log_ratios = np.zeros(len(refit.thetas))
            for terms in later_terms(refit, spec, rng):
                log_weights, k = elpd.smooth(log_ratios)
                if row > rows[-1] or (row > refits[-1] and (k > threshold or _shows_more(spec, refit, row))):
                    break
                pointwise[row] = elpd.log_mean(terms, log_weights)
                pareto_k[row] = k
                log_ratios = log_ratios + terms
                row += 1
                step()
    warning = _warning([failure for failure in failures if failure], len(refits), pointwise[rows].min())
    return Criterion("lfo", estimate, rows, pointwise[rows], pareto_k=pareto_k[rows], refits=refits, warning=warning)


def _warning(failures: list[str], refits: int, lowest: float) -> str | None:
    if lowest == -math.inf:
        message = "A row lies outside the support of a margin fitted to the rows before it. Choose a wider margin."
    elif failures:
        message = f"In {len(failures)} of LFO's {refits} refits, {failures[0]} Sampler options go to lfo()."
    else:
        return None
    errors.warn(message, errors.ConvergenceWarning)
    return message
