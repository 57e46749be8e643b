"""The first series' one-step density as a problem of its own.

In the whole model, a copula from a later series to the first also shapes the later series' own density, and so can
gain likelihood by mending a misfit there. Here the later series' pseudo-observations for each such copula are computed
once and held fixed, so the copula gains likelihood only by forecasting the first series.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.parameter import Parameter
from copar_bayes.inference.problem import Problem
from copar_bayes.process.process import Process
from copar_bayes.vine.pairs import Pair, walk


@dataclass(frozen=True, eq=False)
class Equation(Problem):
    """The model of the first series of `whole`. Its copulas from other series take fixed pseudo-observations."""

    whole: Problem
    origins: Mapping[Pair, Pair]  # the pair of `whole` for which each pair stands
    held: np.ndarray  # logits, by (source, time)

    @functools.cached_property
    def process(self) -> Process:
        whole = self.whole.process
        return Process(whole.marginals[:1], self.copulas, whole.regressors, whole.garch, whole.skip, self.held)

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The positions of its parameters among those of the whole problem."""
        whole = self.whole.process
        copulas = (whole.slices[self.origins[pair]] for pair in self.process.copulas)
        return np.r_[(slice(whole.slices["garch", 0].stop), *copulas, slice(whole.size, whole.size + len(self.gaps)))]

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        return [self.whole.parameters[place] for place in self.places]


def _sources(problem: Problem) -> dict[Pair, np.ndarray]:
    """The first argument of each copula at the sequential estimates: a function of earlier rows, NaN in a gap."""
    spec = problem.spec
    process = problem.process
    theta = problem.density.theta(problem.start)
    found = {}

    def visit(pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if pair.target == 0:
            found[pair] = a
        return COPULAS[process.copulas[pair]].condition(a, b, *theta[process.slices[pair]])

    walk(process.margin_logits(spec.data.values, theta, spec.regressors.matrix), process.copulas, visit)
    return found


def equation(whole: Problem) -> Equation:
    """The equation of a problem's first series, started from the problem's own start."""
    held: list[np.ndarray] = []
    origins = {}
    for pair, source in _sources(whole).items():
        if pair.source == 0:
            origins[pair] = pair
            continue
        if np.isfinite(source).sum() < 10:
            raise ValueError(
                f"The pair {whole.spec.key(pair)} looks back on fewer than 10 known values. Fill in some gaps."
            )
        origins[Pair(1 + len(held), 0, pair.lag)] = pair
        # Ranks are uniform even where the source's own model is wrong. The median fills the gaps and the last rows.
        ranks = stats.rankdata(np.nan_to_num(np.r_[source, [np.nan] * pair.lag], nan=np.nanmedian(source)))
        held.append(special.logit(ranks / (len(ranks) + 1)))
    copulas = {pair: whole.copulas[origin] for pair, origin in origins.items()}
    spec = whole.spec.with_series([0])
    found = Equation(
        spec, whole.margins[:1], copulas, np.empty(0), whole, origins, np.reshape(held, (-1, len(spec.data)))
    )
    return dataclasses.replace(found, start=whole.start[found.places])
