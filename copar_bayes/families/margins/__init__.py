"""Margins by name."""

from __future__ import annotations

from copar_bayes.families.margins import counts, gamma, hyperbolic, lognormal, normal, skew_normal, skew_t, student_t
from copar_bayes.families.margins.empirical import EMPIRICAL

_MODULES = (normal, student_t, skew_normal, skew_t, hyperbolic, lognormal, gamma)
MARGINS = {one.name: one for one in (*(module.FAMILY for module in _MODULES), counts.POISSON, counts.NEGATIVE_BINOMIAL)}
AUTO_MARGINS = tuple(name for name, family in MARGINS.items() if not (family.positive or family.counted))
COUNT_MARGINS = tuple(name for name, family in MARGINS.items() if family.counted)
MARGIN_NAMES = (*MARGINS, EMPIRICAL)
