"""From a series' values to probabilities, and back. `component.py` says how to add a state."""

from copar_bayes.marginal.component import Component
from copar_bayes.marginal.level import Level
from copar_bayes.marginal.log_scale import LogScale
from copar_bayes.marginal.scale import Scale, SharedScale
from copar_bayes.marginal.season import Season

# The moving states by their names in `dynamic=`. Saved parameters follow this order, so add new ones at the end.
STATES: dict[str, type[Component]] = {kind.name: kind for kind in (Level, Season, Scale)}
# Further forms of those states, by their names in a saved fit.
FORMS: dict[str, type[Component]] = {"shared_scale": SharedScale, "log_scale": LogScale}
