"""From a series' values to probabilities, and back. `component.py` says how to add a state."""

from copar_bayes.marginal.component import Component
from copar_bayes.marginal.level import Level
from copar_bayes.marginal.scale import Scale
from copar_bayes.marginal.season import Season

# The moving states by their names in `dynamic=`. Saved parameters follow this order, so add new ones at the end.
STATES: dict[str, type[Component]] = {kind.name: kind for kind in (Level, Season, Scale)}
