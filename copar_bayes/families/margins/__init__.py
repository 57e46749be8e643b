"""Margins by name."""

from __future__ import annotations

from copar_bayes.families.margins import gamma, hyperbolic, lognormal, normal, skew_normal, skew_t, student_t
from copar_bayes.families.margins.empirical import EMPIRICAL

_MODULES = (normal, student_t, skew_normal, skew_t, hyperbolic, lognormal, gamma)
MARGINS = {module.FAMILY.name: module.FAMILY for module in _MODULES}
AUTO_MARGINS = tuple(name for name, family in MARGINS.items() if not family.positive)
MARGIN_NAMES = (*MARGINS, EMPIRICAL)
