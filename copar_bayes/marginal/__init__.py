"""From a series' values to probabilities, and back. `component.py` says how to add a state."""

from copar_bayes.marginal.component import Component
from copar_bayes.marginal.correction import Correction
from copar_bayes.marginal.earlier import HoltWintersSeason, LogScale
from copar_bayes.marginal.level import Level, Mean
from copar_bayes.marginal.outliers import Outliers
from copar_bayes.marginal.scale import Scale, SharedScale
from copar_bayes.marginal.season import Season, SeasonalScale

# The moving states by their names in `dynamic=`. Saved parameters follow this order, so add new ones at the end.
STATES: dict[str, type[Component]] = {kind.name: kind for kind in (Level, Season, Scale, Outliers, Mean, SeasonalScale)}
# The forms that those states had in earlier releases, by their names in a saved fit.
EARLIER: dict[str, type[Component]] = {"log_scale": LogScale, "holt_winters_season": HoltWintersSeason}
# Every component that moves, likewise.
FORMS: dict[str, type[Component]] = STATES | EARLIER | {"shared_scale": SharedScale, "correction": Correction}
