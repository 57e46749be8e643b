"""The independence copula."""

from __future__ import annotations

from copar_bayes.families.copulas.family import CopulaFamily
from copar_bayes.simd.number import number

FAMILY = CopulaFamily(
    "independence",
    (),
    evaluate=lambda a, b: (number(0.0), b, a),
    inverse=lambda a, w: w,
    tau=lambda theta: number(0.0),
    from_tau=lambda tau: number(0.0),
)
