"""One series fitted alone under one set of choices, and scored so that any two such fits can be compared."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from copar_bayes.automatic.links import WEAK_TAU
from copar_bayes.data.gaps import interpolated, known_span
from copar_bayes.data.series import SeriesData
from copar_bayes.data.support import not_counts
from copar_bayes.errors import collected_warnings
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.inference.optimise import maximise
from copar_bayes.inference.problem import Problem
from copar_bayes.marginal.series import needs_first_row
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.request import Request
from copar_bayes.vine.pairs import Pair

_OWN = Pair(0, 0, 1)
_TOLERANCE = 0.003


class Candidate(NamedTuple):
    transform: str | None
    states: tuple[str, ...]
    margin: str | MarginFamily
    vary_scale: bool
    linked: bool  # whether a Gaussian copula joins each row to the one before


class Scored(NamedTuple):
    """A fitted candidate."""

    candidate: Candidate
    score: float  # the log-likelihood of the rows after the first, in the data's units, less one for each parameter
    unlinked: float  # the same without the serial copula, since links are chosen later for all series together
    values: dict[str, float]  # by parameter
    scores: np.ndarray  # the normal score of each row under the margin, before any link
    terms: np.ndarray  # the log density or probability of each row after the first


def alone(spec: Request, series: int) -> Request:
    """The model of one series on its own span, with its gaps interpolated, and without the user's priors and links."""
    one = spec.with_order(0).with_series([series])
    one = one.replace(regressors=one.regressors.of(one.data.columns[0]))
    if (span := known_span(one.data.values)) != slice(0, len(one.data)):
        with collected_warnings():  # of regressors that are constant there
            one = one.rows(span)
    values = interpolated(one.data.values[:, 0])[:, None]
    values = values if not_counts(one.data.values).any() else values.round()
    return one.replace(data=SeriesData(values, one.data.columns, one.data.index), priors={}, flat=False, garch=False)


def fit(one: Request, candidate: Candidate, near: Scored | None = None) -> Scored:
    """Fit a candidate to the series of `one` at its posterior mode, starting from the similar fit `near` if given."""
    spec = Specification.of(
        one,
        transforms=(candidate.transform,),
        dynamics=(candidate.states,),
        margins=((candidate.margin,),),
        vary_scale=candidate.vary_scale,
        order=int(candidate.linked),
        shrunk=one.automatic,
        tau_sds=((_OWN, WEAK_TAU),) if needs_first_row(candidate.transform, candidate.states) else (),
    )
    links = {_OWN: "gaussian"} if candidate.linked else {}
    problem = Problem(spec, (candidate.margin,), links, np.empty(0))
    density = problem.density
    space = density.space
    names = [parameter.name for parameter in problem.parameters]
    guesses = problem.process.marginals[0].starts(spec.series[0], problem.parameters)
    if near is not None:
        guesses = [np.array([near.values.get(name, usual) for name, usual in zip(names, guesses[0], strict=True)])]
    objective = functools.partial(density, target="map")
    found = (maximise(objective, space.standardise(guess), space.bounds, tolerance=_TOLERANCE) for guess in guesses)
    values = space.restore(max(found, key=lambda maximum: maximum.value).point)
    theta = density.theta(values)
    y, regressors = spec.data.values, spec.regressors.matrix
    margin = problem.process.without_copulas()
    linked = problem.process.evaluator(y, regressors)(theta)
    unlinked = margin.evaluator(y, regressors)(theta[: margin.size])
    return Scored(
        candidate,
        score=_penalised(linked.logp, len(theta)),
        unlinked=_penalised(unlinked.logp, margin.size),
        values=dict(zip(names, values, strict=True)),
        scores=unlinked.residuals[:, 0],
        terms=linked.logp[1:, 0],
    )


def _penalised(logp: np.ndarray, parameters: int) -> float:
    loglik = float(logp[1:].sum())
    return loglik - parameters if math.isfinite(loglik) else -math.inf
