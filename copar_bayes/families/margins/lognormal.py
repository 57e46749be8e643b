"""The lognormal margin."""

from __future__ import annotations

import math

from copar_bayes._kernels.number import where
from copar_bayes._kernels.special.elementary import exp, log
from copar_bayes.families.margins import normal
from copar_bayes.families.margins.family import MU, SIGMA, traced_family

FAMILY = traced_family(
    "lognormal",
    (MU, SIGMA),
    ("centre", "spread"),
    logpdf=lambda y, mu, sigma: where(y <= 0.0, -math.inf, normal.logpdf(log(y), mu, sigma) - log(y)),
    logit=lambda y, mu, sigma: where(y <= 0.0, -math.inf, normal.logit(log(y), mu, sigma)),
    quantile=lambda x, mu, sigma: exp(normal.quantile(x, mu, sigma)),
    positive=True,
)
