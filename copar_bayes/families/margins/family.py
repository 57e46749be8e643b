"""What a family of margins provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from copar_bayes._kernels.control import quick_or_exact
from copar_bayes._kernels.kernel import NO_CONSTANTS, Formula
from copar_bayes._kernels.number import Num
from copar_bayes._kernels.special import normal
from copar_bayes.families.domain import Domain

MU, SIGMA, NU = Domain("mu"), Domain("sigma", 0.0), Domain("nu", 0.0)


@dataclass(frozen=True, eq=False)
class MarginFamily:
    """A distribution as kernels of (y, *parameters), or of (logit, *parameters) for the quantile.

    `groups` names the coordinates in which the family is fitted, and `to_native` turns them into its parameters. The
    coordinates are less correlated in the posterior than the parameters, and have the same priors in every family.

    A family of counts has its mean first. `logpdf` is then a log probability, the cdf of `evaluate` leaves out the
    count itself, and `location_scale` gives the log of the mean and the dispersion.
    """

    name: str
    parameters: tuple[Domain, ...]
    groups: tuple[str, ...]
    logpdf: Formula
    evaluate: Formula  # the log density, and the logit of the cdf
    quantile: Formula
    to_native: Formula | None = None
    positive: bool = False  # whether the support is y > 0; the coordinates then describe log y
    constants: np.ndarray = field(default_factory=lambda: NO_CONSTANTS)
    location_scale: Formula | None = None  # see `traced_family`; without one, the margin cannot move
    on_scores: Formula | None = None  # `evaluate` with a normal score in place of the logit
    score: Formula | None = None  # only counts have it: the normal score of a logit, with the arguments of `quantile`

    @property
    def counted(self) -> bool:
        return self.score is not None


def traced_family(
    name: str,
    parameters: tuple[Domain, ...],
    groups: tuple[str, ...],
    *,
    logpdf: Callable[..., Num],
    logit: Callable[..., Num],
    quantile: Callable[..., Num],
    to_native: Callable[..., tuple[Num, ...]] | None = None,
    positive: bool = False,
    location_scale: Callable[..., tuple[Num, Num, Num]] | None = None,
    shared: Callable[..., tuple[Num, ...]] = lambda *given: given,
    quick: Callable[..., tuple[Num, Num]] | None = None,
    quick_on_scores: Callable[..., tuple[Num, Num]] | None = None,
) -> MarginFamily:
    """A family from its formulas. `shared` turns (y, *parameters) into the arguments of `logpdf` and `logit`.

    `location_scale` gives what moving states need to standardise errors: the centre, the spread, and the reciprocal
    of the degrees of freedom, which is zero for light tails.

    `quick` is a cheaper way to the log density and the logit together, and `quick_on_scores` to the log density and the
    normal score. Each may return NaN, which leaves that row to `logpdf` and `logit`.
    """
    count = len(parameters)

    def density(*given: Num) -> tuple[Num]:
        return (logpdf(*shared(*given)),)

    def exact(*given: Num) -> tuple[Num, Num]:
        arguments = shared(*given)
        return logpdf(*arguments), logit(*arguments)

    evaluate = quick_or_exact(quick, exact, 2)

    def through_logit(*given: Num) -> tuple[Num, Num]:
        log_density, cdf = (exact if quick_on_scores else evaluate)(*given)
        return log_density, normal.score(cdf)

    return MarginFamily(
        name,
        parameters,
        groups,
        Formula.traced(f"{name}_margin_logpdf", quick_or_exact(quick, density, 1), 1, 1 + count),
        Formula.traced(f"{name}_margin", evaluate, 2, 1 + count),
        Formula.traced(f"{name}_margin_quantile", quantile, 1, 1 + count),
        None if to_native is None else Formula.traced(f"{name}_margin_to_native", to_native, count),
        positive,
        location_scale=location_scale and Formula.traced(f"{name}_margin_location_scale", location_scale, 3, count),
        on_scores=Formula.traced(
            f"{name}_margin_scores", quick_or_exact(quick_on_scores, through_logit, 2), 2, 1 + count
        ),
    )
