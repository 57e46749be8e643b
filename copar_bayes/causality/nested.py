"""A problem against itself with some copulas set to independence: the likelihood ratio and the Bayes factor."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import integrate, stats

from copar_bayes import errors
from copar_bayes.criteria.elpd import log_mean
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.parameter import Parameter
from copar_bayes.inference import methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.specification.options import FLAT
from copar_bayes.vine.pairs import Pair

_NEGLIGIBLE = 1e-6  # a gain in log-likelihood that the optimiser's tolerance explains
_DRAWS_PER_PARAMETER = 20


def likelihood_ratio(problem: Problem, tested: Sequence[Pair], series: slice, **options: Any) -> tuple[float, Estimate]:
    """Twice the gain in the maximum log-likelihood of some series from the tested pairs, and the fit with them."""
    restricted, kept = problem.without(tested)

    def loglik(fit: Estimate) -> float:
        return float(fit.evaluate(fit.thetas[0]).logp[:, series].sum())

    def maximise(one: Problem, start: np.ndarray) -> tuple[Estimate, list[errors.CoparWarning]]:
        with errors.collected_warnings() as found:
            return methods.estimate(dataclasses.replace(one, start=start), "ml", **options), found

    # Each model also starts from the other's maximum, or a better local maximum would count as evidence.
    first = maximise(restricted, restricted.start)
    start = problem.start.copy()
    start[kept] = first[0].draws[0]
    full, failures = maximise(problem, start)
    null, null_failures = max(first, maximise(restricted, full.draws[0][kept]), key=lambda one: loglik(one[0]))
    for warning in (failures + null_failures)[:1]:
        errors.warn(str(warning), type(warning))
    gain = loglik(full) - loglik(null)
    return 2 * gain if gain > _NEGLIGIBLE else 0.0, full


def bartlett_factor(fit: Estimate, df: int, series: slice) -> float:
    """Bartlett's correction of a likelihood ratio for many parameters, as it is in a linear model.

    It is one less the two models' mean number of parameters per scored cell.
    """
    process = fit.problem.process
    return 1 - (process.size - df / 2) / fit.problem.spec.data.values[process.skip :, series].size


def chi_bar_pvalue(statistic: float, families: Iterable[str]) -> float:
    """The p-value of a likelihood ratio from its chi-bar-squared limit, if these copulas are all independence.

    A family with only positive dependence reaches independence on the boundary of its parameter space. So does the
    Student-t, at rho = 0 and 1 / nu = 0. Each parameter on a boundary adds a degree of freedom with probability 1/2.
    """
    copulas = [COPULAS[name] for name in families]
    free = sum(not copula.family.rotates for copula in copulas)
    bounded = sum(copula.size for copula in copulas) - free
    if statistic <= 0:
        return 1.0
    inside = np.arange(0 if free else 1, bounded + 1)
    return float(min(stats.binom.pmf(inside, bounded, 0.5) @ stats.chi2.sf(statistic, free + inside), 1.0))


def _log_prior(one: Parameter, values: np.ndarray) -> np.ndarray:
    """The normalised log prior density of a bounded parameter."""
    if one.prior == FLAT:
        return np.full(len(values), -np.log(one.upper - one.lower))
    if one.prior is None:
        scale = np.log if one.log else np.asarray
        ends = (scale([one.lower, one.upper]) - one.mean) / one.sd
        return stats.truncnorm.logpdf(scale(values), *ends, one.mean, one.sd) - (np.log(values) if one.log else 0.0)

    def log_density(value: float) -> float:
        return float(one.prior.logp(np.array([value]))[0])

    landmarks = np.quantile(values, [0.01, 0.5, 0.99])  # so that the quadrature cannot miss a narrow prior
    mass = integrate.quad(lambda x: np.exp(log_density(x)), one.lower, one.upper, points=landmarks, epsrel=1e-4)[0]
    return np.array([log_density(value) for value in values]) - np.log(mass)


def _log_conditional(one: Parameter, values: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The log density of a truncated normal approximation to a parameter's posterior, given other parameters."""
    scale = np.log if one.log else np.asarray
    x = scale(values)
    lower, upper = scale([one.lower, one.upper])
    design = np.column_stack([np.ones(len(x)), (given - given.mean(axis=0)) / (given.std(axis=0) + 1e-300)])
    mean = design @ np.linalg.lstsq(design, x, rcond=None)[0]
    sd = 0.9 * np.std(x - mean)  # narrower than the posterior, which keeps the ratio of the two bounded
    inside = stats.truncnorm.logpdf(x, (lower - mean) / sd, (upper - mean) / sd, mean, sd)
    return inside - (x if one.log else 0.0)


def log_bayes_factor(posterior: Estimate, tested: Sequence[Pair]) -> float:
    """The log of the evidence for the tested pairs over that for their independence, from the full posterior alone.

    For tested parameters a, the others b and any density w(a | b), the inverse factor is the posterior mean of
    w(a | b) L(independence, b) / (prior(a) L(a, b)). This form of the Savage-Dickey ratio also holds
    where independence lies on the boundary of a family.
    """
    problem = posterior.problem
    draws = posterior.draws
    restricted, kept = problem.without(tested)
    if len(draws) < _DRAWS_PER_PARAMETER * problem.process.size:
        raise ValueError(
            f"The Bayes factor needs at least {_DRAWS_PER_PARAMETER * problem.process.size:,} draws over all chains "
            f"here, not {len(draws):,}. Raise draws."
        )
    null = Estimate(restricted, posterior.method, posterior.values[..., kept])
    terms = (null.pointwise - posterior.pointwise).sum(axis=2).ravel()
    given = list(np.flatnonzero(kept[: problem.process.size]))
    for place in np.flatnonzero(~kept):
        one = problem.parameters[place]
        values = draws[:, place]
        terms += _log_conditional(one, values, draws[:, given]) - _log_prior(one, values)
        given.append(place)
    return -float(log_mean(terms))
