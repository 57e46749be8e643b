"""The first series' one-step density as a problem of its own.

In the whole model, a copula from a later series to the first also shapes the later series' own density, and so can
gain likelihood by mending a misfit there. Here the later series' pseudo-observations for each such copula are computed
once and held fixed, so the copula gains likelihood only by forecasting the first series.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from copar_bayes.data.series import SeriesData
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import EMPIRICAL
from copar_bayes.inference.problem import Problem, margin_family
from copar_bayes.specification import priors
from copar_bayes.specification.parameter import Parameter
from copar_bayes.vine.filters import Filter, Regression
from copar_bayes.vine.pairs import Pair, walk
from copar_bayes.vine.structure import Vine


@dataclass(frozen=True, eq=False)
class Equation(Problem):
    """The first series of `whole`, and one column with a margin free of parameters per copula from another series."""

    whole: Problem
    origins: Mapping[Pair, Pair]  # the pair of `whole` for which each pair stands

    @functools.cached_property
    def vine(self) -> Vine:
        held = [margin_family(self.spec, j, EMPIRICAL) for j in range(1, len(self.margins))]
        whole = self.whole.vine
        regressions = [whole.regressions[0]] + [Regression()] * len(held)
        filters = [whole.filters[0]] + [Filter()] * len(held)
        return Vine([whole.margins[0], *held], self.copulas, regressions, whole.garch, filters, whole.skip)

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        whole = self.whole.parameters
        slices = self.whole.vine.slices
        found = whole[: slices["garch", 0].stop]
        for label in self.spec.data.labels[1:] if self.spec.garch else ():
            found += priors.garch_parameters(label)  # a vine needs them for every column, but the first's terms do not
        for pair in self.vine.copulas:
            found += whole[slices[self.origins[pair]]]
        return found + whole[self.whole.vine.size :][: len(self.gaps)]


def _sources(problem: Problem) -> dict[Pair, np.ndarray]:
    """The first argument of each copula at the sequential estimates: a function of earlier rows, NaN in a gap."""
    spec = problem.spec
    vine = problem.vine
    theta = problem.density.theta(problem.start)
    found = {}

    def visit(pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if pair not in vine.copulas:
            return np.array([b, a])
        if pair.target == 0:
            found[pair] = a
        return COPULAS[vine.copulas[pair]].condition(a, b, *theta[vine.slices[pair]])

    walk(vine.margin_logits(spec.data.values, theta, spec.regressors.matrix), spec.order, visit)
    return found


def equation(whole: Problem) -> Equation:
    """The equation of a problem's first series, started from the problem's own start."""
    data = whole.spec.data
    columns = [data.values[:, 0]]
    origins = {}
    for pair, source in _sources(whole).items():
        if pair.source == 0:
            origins[pair] = pair
            continue
        if np.isfinite(source).sum() < 10:
            raise ValueError(
                f"The pair {whole.spec.key(pair)} looks back on fewer than 10 known values. Fill in some gaps."
            )
        origins[Pair(len(columns), 0, pair.lag)] = pair
        # The median fills the gaps, and the last rows, which no later row looks back on.
        columns.append(np.nan_to_num(np.r_[source, [np.nan] * pair.lag], nan=np.nanmedian(source)))
    held = SeriesData(np.column_stack(columns), tuple(range(len(columns))), data.index)
    margins = (whole.margins[0], *[EMPIRICAL] * (len(columns) - 1))
    spec = whole.spec.replace(
        data=held,
        margins=tuple((margin,) for margin in margins),
        copulas={},
        transforms=(whole.spec.transforms[0], *[None] * (len(columns) - 1)),
        dynamics=(whole.spec.dynamics[0], *[()] * (len(columns) - 1)),
    )
    copulas = {pair: whole.copulas[origin] for pair, origin in origins.items()}
    parameters = Equation(spec, margins, copulas, np.empty(0), whole, origins).parameters
    starts = {id(one): value for one, value in zip(whole.parameters, whole.start, strict=True)}
    start = np.array([starts.get(id(one), one.start) for one in parameters])
    return Equation(spec, margins, copulas, start, whole, origins)
