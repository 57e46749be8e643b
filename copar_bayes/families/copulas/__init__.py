"""Pair-copula families by name."""

from __future__ import annotations

from copar_bayes.families.copulas import bb1, bb7, clayton, frank, gaussian, gumbel, independence, joe, student_t
from copar_bayes.families.copulas.family import SIGNS, Rotated

_FAMILIES = [module.FAMILY for module in (independence, gaussian, student_t, frank, clayton, gumbel, joe, bb1, bb7)]
_ROTATED = [Rotated(family, rotation) for family in _FAMILIES for rotation in (SIGNS if family.rotates else [0])]

COPULAS = {copula.name: copula for copula in _ROTATED}
INDEPENDENCE = "independence"
# The candidates of Brechmann and Czado.
AUTO_COPULAS = ("gaussian", "student_t", "frank", "clayton", "gumbel", "joe", "clayton_180", "gumbel_180", "joe_180")
