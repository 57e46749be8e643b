"""The moving states of each series and the moving dependence of each pair, as a user reads them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from copar_bayes.inference.estimate import Estimate
from copar_bayes.marginal.component import Fixed
from copar_bayes.specification.choices import Specification
from copar_bayes.vine.pairs import Pair

_DRAWS = 200  # of the posterior


def _at(estimate: Estimate, theta: np.ndarray) -> dict[tuple[Hashable, str], np.ndarray]:
    """The states under one parameter vector, by (series, state)."""
    process, spec = estimate.problem.process, estimate.problem.spec
    effects = estimate.filtered(theta).effects
    columns = {}
    for j, (marginal, series) in enumerate(zip(process.marginals, spec.series, strict=True)):
        if marginal.moving and marginal.family.location_scale is not None:
            centre, spread, _ = marginal.family.location_scale(*theta[process.slices["margin", j]])
            kinds = np.array(series.regressors.kinds, dtype=str)
            shifts = series.regressors.matrix * theta[process.slices.get(("regression", j), slice(0))]
            trend, season = (shifts[:, kinds == kind].sum(axis=1) for kind in ("trend", "season"))
            own = {name: effects[name, j] for name in marginal.moving}
            fixed = Fixed(centre, spread, trend, season, effects.get(("scale_regression", j), np.zeros(1)), own)
            for name, state in marginal.moving.items():
                columns[spec.data.columns[j], name] = state.reported(own[name], fixed, series)
    return {key: column for key, column in columns.items() if column is not None}


def state_draws(estimate: Estimate) -> tuple[np.ndarray, pd.MultiIndex]:
    """The states of evenly spaced draws by (draw, row, state), and the (series, state) of each."""
    estimate = estimate.with_drawn_gaps
    found = [_at(estimate, theta) for theta in estimate.thetas[estimate.spaced(_DRAWS)]]
    if not found[0]:
        raise ValueError(
            'No state moves in this model. Fit one with dynamic="level", "season" or "scale", or a list of them.'
            + " Its moving dependence is in fit.dependence()." * bool(estimate.problem.process.movers)
        )
    draws = np.array([np.column_stack(list(one.values())) for one in found])
    return draws, pd.MultiIndex.from_tuples(list(found[0]), names=["series", "state"])


def states(estimate: Estimate) -> pd.DataFrame:
    """See `Fit.states`."""
    draws, columns = state_draws(estimate)
    return pd.DataFrame(draws.mean(axis=0), estimate.problem.spec.data.index.copy(), columns)


def same_row_pairs(spec: Specification) -> list[Pair]:
    if len(spec.margins) == 1:
        raise ValueError("One series has no pair within a row. Its links over time are in fit.copulas.")
    return spec.same_row


def tau_draws(estimate: Estimate, pairs: Sequence[Pair]) -> Iterator[np.ndarray]:
    """Kendall's tau of these same-row pairs by (row, pair), for each of some evenly spaced draws."""
    process = estimate.problem.process
    for draw in estimate.spaced(_DRAWS):
        theta = estimate.thetas[draw]
        shifts = estimate.evaluate(theta).shifts
        taus = np.zeros((len(shifts), len(pairs)))
        for column, pair in zip(taus.T, pairs, strict=True):
            if link := process.links.get(pair):
                parameters = process.pair_parameters(pair, theta, shifts)[: link.family.tau_size]
                column[:] = link.direction * link.family.tau(*parameters)[0]
        taus[: process.skip] = np.nan
        yield taus


def dependence(estimate: Estimate) -> pd.DataFrame:
    """See `Fit.dependence`."""
    spec = estimate.problem.spec
    pairs = same_row_pairs(spec)
    columns = pd.MultiIndex.from_tuples([spec.key(pair)[:2] for pair in pairs], names=["source", "target"])
    taus = sum(tau_draws(estimate, pairs)) / len(estimate.spaced(_DRAWS))
    return pd.DataFrame(taus, spec.data.index.copy(), columns)
