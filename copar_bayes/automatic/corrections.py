"""Which series wander together, by Engle and Granger's test of cointegration."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from copar_bayes.automatic.series import SeriesSearch
from copar_bayes.data.regressors import less_regressors
from copar_bayes.marginal.correction import slope_of
from copar_bayes.marginal.transform import takes_log
from copar_bayes.specification.request import Trial, either

_LEVEL = 0.025  # the chance of tying unrelated series, shared out among the pairs
_NOISIER = 3.0  # if one series' changes are so many times the other's, their gap is only that one's own swings
# MacKinnon's (1994) quadratic for the normal score of a small p-value, for two series and a constant.
_MACKINNON = 0.039796, 1.5012, 2.92
_LEAST_STATISTIC = -18.0  # below which it turns upwards


def _unit_root_p_value(values: np.ndarray) -> float:
    """That of the augmented Dickey-Fuller test, for the residuals of a series on one other, or on time."""
    lags = round(len(values) ** (1 / 3))  # enough that noise about a wandering level does not look like reversion
    changes = np.lib.stride_tricks.sliding_window_view(np.diff(values / values.std()), lags + 1)
    last, change = (less_regressors(y, changes[:, :-1]) for y in (values[lags:-1], changes[:, -1]))
    r = np.corrcoef(last, change)[0, 1]
    statistic = r * math.sqrt((len(last) - lags - 2) / max(1 - r * r, 1e-12))
    return float(special.ndtr(np.polyval(_MACKINNON, max(statistic, _LEAST_STATISTIC))))


def _wandering(search: SeriesSearch, logged: bool) -> np.ndarray | None:
    """A series less its regressors, or None if it keeps near a line.

    Two series that each keep near a line have a steady gap too, but neither follows the other.
    """
    rest = less_regressors(np.log(search.values) if logged else search.values, search.one.regressors.matrix)
    time = np.arange(len(rest), dtype=float)[:, None]
    return None if _unit_root_p_value(less_regressors(rest, time)) < _LEVEL else rest


def _p_value(ends: Sequence[SeriesSearch], wandering: Callable[..., np.ndarray | None]) -> float | None:
    """That of the gap between two series, on the scale that suits them best. None unless both wander."""
    shared = [form for form in ends[0].scores if form in ends[1].scores]
    if not (shared and all(end.can_be_corrected for end in ends)) or ends[0].span.start != ends[1].span.start:
        return None
    logged = takes_log(max(shared, key=lambda form: sum(end.scores[form] for end in ends)))
    x, y = (wandering(end, logged) for end in ends)
    if x is None or y is None:
        return None
    x, y = x[: len(y)], y[: len(x)]
    y = slope_of(x, y) * y
    calmer, noisier = sorted(np.diff([x, y]).std(axis=1))
    return _unit_root_p_value(x - y) if noisier < _NOISIER * calmer else None


def groups_of(series: int, pairs: Sequence[tuple[int, int]]) -> list[frozenset[int]]:
    """For each series, those that these pairs join it to, with itself."""
    groups = [frozenset([j]) for j in range(series)]
    for i, j in pairs:
        joined = groups[i] | groups[j]
        groups = [joined if k in joined else group for k, group in enumerate(groups)]
    return groups


def choose_corrections(searches: Sequence[SeriesSearch]) -> tuple[tuple[tuple[int, int], ...], list[Trial]]:
    """The pairs that pass the test, the clearest first, without any that others already join."""
    wandering = functools.cache(_wandering)  # each series is in many pairs
    pairs = itertools.combinations(range(len(searches)), 2)
    every = {pair: _p_value([searches[j] for j in pair], wandering) for pair in pairs}
    tested = {pair: p_value for pair, p_value in every.items() if p_value is not None}
    kept: list[tuple[int, int]] = []
    trials = []
    for i, j in sorted(tested, key=tested.__getitem__):
        if j not in groups_of(len(searches), kept)[i]:
            gain = math.log(_LEVEL / len(tested) / tested[i, j])
            trials += either("error_correction", f"{searches[i].label} and {searches[j].label}", "no", "yes", gain)
            kept += [(i, j)] * (gain > 0)
    return tuple(sorted(kept)), trials
