"""The normal margin."""

from __future__ import annotations

from copar_bayes._kernels.control import per_parameter
from copar_bayes._kernels.number import Num, number
from copar_bayes._kernels.special import normal
from copar_bayes._kernels.special.elementary import log
from copar_bayes.families.margins.family import MU, SIGMA, traced_family


def logpdf(y: Num, mu: Num, sigma: Num) -> Num:
    return normal.logpdf((y - mu) / sigma) - per_parameter(log)(sigma)


def logit(y: Num, mu: Num, sigma: Num) -> Num:
    return normal.logit((y - mu) / sigma)


def on_scores(y: Num, mu: Num, sigma: Num) -> tuple[Num, Num]:
    return logpdf(y, mu, sigma), (y - mu) / sigma


def quantile(x: Num, mu: Num, sigma: Num) -> Num:
    return mu + sigma * normal.score(x)


FAMILY = traced_family(
    "normal",
    (MU, SIGMA),
    ("centre", "spread"),
    logpdf=logpdf,
    logit=logit,
    quantile=quantile,
    quick_on_scores=on_scores,
    location_scale=lambda mu, sigma: (mu, sigma, number(0.0)),
)
