"""The independence copula."""

from __future__ import annotations

from copar_bayes._kernels.number import number
from copar_bayes.families.copulas.family import CopulaFamily

FAMILY = CopulaFamily(
    "independence",
    (),
    groups=(),
    evaluate=lambda a, b: (number(0.0), b, a),
    inverse=lambda a, w: w,
    tau=lambda theta: number(0.0),
    from_tau=lambda tau: number(0.0),
)
