"""How many harmonics a long season gets. Two suit the weather, but demand and traffic have sharper patterns.

Each number is scored by regressing every series on the seasons and its own last rows, which stand in for a transform
and a moving level. The criterion is Hannan and Quinn's, since AIC mistakes persistent noise for harmonics.
"""

from __future__ import annotations

import math

import numpy as np

from copar_bayes._utils import limits
from copar_bayes.data.gaps import interpolated, known_span
from copar_bayes.data.regressors import Regressors, less_regressors
from copar_bayes.errors import collected_warnings
from copar_bayes.specification.checks import rows_allow
from copar_bayes.specification.request import Request, Trial

_MOST_HARMONICS = 12
FEWEST_CYCLES = 3  # with fewer, the noise of a single cycle is mistaken for the seasonal pattern
_ROWS_PER_REGRESSOR = 5
_OWN_LAGS = 3


def _score(values: np.ndarray, regressors: Regressors) -> float:
    """The penalised log-likelihood of one series, up to a constant."""
    span = known_span(values)
    values = interpolated(values[span])
    values = np.log(values) if values.min() > 0 else values
    values = (values - values.mean()) / values.std()
    lags = [values[_OWN_LAGS - lag : -lag] for lag in range(1, _OWN_LAGS + 1)]
    design = np.column_stack([regressors.matrix[span][_OWN_LAGS:], *lags])
    design = design[:, np.ptp(design, axis=0) > 0]
    y = values[_OWN_LAGS:]
    variance = np.var(less_regressors(y, design))
    rows, parameters = design.shape
    return -rows / 2 * math.log(variance + 1e-20) - parameters * math.log(math.log(rows))


def has_room(spec: Request, regressors: int, rows_per_regressor: int = _ROWS_PER_REGRESSOR) -> bool:
    rows, order = len(spec.data), 0 if spec.leaves_open("order") else spec.order
    most = min(rows // rows_per_regressor, limits.MAX_REGRESSORS, limits.MAX_REGRESSOR_CELLS // rows)
    return regressors <= most and rows_allow(spec, order, regressors, vary_scale=True)


def _candidates(spec: Request, key: str | float) -> dict[int, Regressors]:
    """The regressors with each number of harmonics for this season, from the default on."""
    regressors = spec.regressors
    season = regressors.default_waves[key]
    found = {season.harmonics: regressors}
    if len(spec.data) < FEWEST_CYCLES * season.rows_per_cycle:
        return found
    for harmonics in range(season.harmonics + 1, min(season.most_harmonics, _MOST_HARMONICS) + 1):
        if not has_room(spec, len(found[harmonics - 1].names) + 2):
            break
        with collected_warnings():  # they were given when the model was specified
            seasonality = dict(regressors.seasonality or ()) | {key: harmonics}
            richer = regressors.with_options(trend=regressors.trend, seasonality=seasonality)
        # Another season has this wave: weekly harmonic 7 is daily harmonic 1.
        if richer.left_out != regressors.left_out:
            break
        found[harmonics] = richer
    return found


def choose_harmonics(spec: Request) -> tuple[Request, list[Trial]]:
    """The model with the best number for each season that was given none, which all series share."""
    series = spec.data.values.T
    trials = []
    for key, season in spec.regressors.default_waves.items():
        candidates = _candidates(spec, key)
        if len(candidates) > 1:
            scores = {count: sum(_score(values, one) for values in series) for count, one in candidates.items()}
            best = max(scores, key=scores.__getitem__)
            trials += [Trial("harmonics", season.name, str(count), scores[best] - scores[count]) for count in scores]
            spec = spec.replace(regressors=candidates[best])
    return spec, trials
