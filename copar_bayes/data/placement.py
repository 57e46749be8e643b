"""Where other rows lie in time, counted from the first training row. A trend or a period in rows depends on it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from copar_bayes.data.series import SeriesData
from copar_bayes.data.spacing import even_step, spacing_of
from copar_bayes.data.times import STEP, describe_row, is_dated, like
from copar_bayes.errors import DataWarning, warn

_COMPARED_ROWS = 50


def span(index: pd.Index) -> str:
    """Some rows as a message gives them: their number and their first and last labels."""
    if index.name == STEP:
        return f"the {len(index)} steps"
    if len(index) < 2:
        return describe_row(index, 0) if len(index) else "no rows"
    return f"{len(index)} rows, {describe_row(index, 0)} to {describe_row(index, -1)}"


def position_of(index: pd.Index, training: pd.Index) -> int | None:
    """The position of the first row, from a label shared with the training rows or from their regular spacing."""
    if not len(index) or is_dated(index) != is_dated(training):
        return None
    if is_dated(training):
        index = like(index, training, "the rows")
    if isinstance(training, pd.DatetimeIndex) and training.unit != index.unit:  # nanoseconds may not reach the others
        training, index = training.as_unit("us"), index.as_unit("us")
    found = training.get_indexer(index)
    if (found >= 0).any():
        first = int((found >= 0).argmax())
        return int(found[first]) - first
    if isinstance(training, pd.DatetimeIndex):
        spacing = spacing_of(training)
        return None if spacing is None else spacing.position(index, training)
    if isinstance(training, pd.PeriodIndex):
        labels, start = training.asi8, index.asi8[0]
    elif training.dtype.kind in "iu" and index.dtype.kind in "iu":
        labels, start = np.asarray(training), index[0]
    else:
        return None
    step = even_step(labels)
    distance = int(start) - int(labels[0])
    return distance // step if step and distance % step == 0 else None


def placed(history: SeriesData, training: SeriesData) -> SeriesData:
    """The history, renumbered or with a warning if its row numbers do not give its true place in time.

    An array or a reset index is numbered from 0 wherever its rows came from. So row numbers are checked against the
    values of the training rows, and renumbered if those show that they belong elsewhere.
    """
    if history.index.dtype.kind not in "iu" or history.index.name is not None:
        return history
    labelled = position_of(history.index, training.index)
    if labelled is None or _share_in_common(history.values, training.values, labelled) == 1:
        return history
    found = _position_by_values(history.values, training.values)
    if found == labelled:
        return history
    remedy = (
        "The trend or seasonal period depends on its place. Give it as a DataFrame whose index continues that of the "
        f"training data ({span(training.index)})"
    )
    step = even_step(np.asarray(training.index)) if training.index.dtype.kind in "iu" else None
    if found is not None and step:
        start = int(training.index[0]) + step * found
        warn(
            f"The history is numbered from {history.index[0]}, but repeats training rows that put its start at row "
            f"{start}, so it was placed there. {remedy}.",
            DataWarning,
        )
        return SeriesData(history.values, history.columns, pd.RangeIndex(start, start + step * len(history), step))
    revised = _share_in_common(history.values, training.values, labelled) > 0.5
    if found is not None or history.index[0] == 0 and not revised:
        warn(
            f"The history was taken to start at row {history.index[0]}, which is a guess: arrays and reset indexes "
            f"are numbered afresh. {remedy}. If the guess is right, giving that index a name says so.",
            DataWarning,
        )
    return history


def _share_in_common(history: np.ndarray, training: np.ndarray, position: int, most: int | None = None) -> float:
    """The share of overlapping rows that are the same, if the history starts at this position."""
    ours = history[max(-position, 0) :][:most]
    theirs = training[max(position, 0) :][:most]
    rows = min(len(ours), len(theirs))
    if rows < min(len(history), 2):
        return 0.0
    ours, theirs = ours[:rows], theirs[:rows]
    return float(((ours == theirs) | np.isnan(ours) & np.isnan(theirs)).all(axis=1).mean())


def _position_by_values(history: np.ndarray, training: np.ndarray) -> int | None:
    """The one position at which the history repeats the training rows that it overlaps, or None."""
    within = np.flatnonzero((training == history[0]).all(axis=1))
    before = -np.flatnonzero((history == training[0]).all(axis=1))
    starts = np.union1d(within, before).tolist()
    found = [start for start in starts if _share_in_common(history, training, start, _COMPARED_ROWS) == 1]
    return found[0] if len(found) == 1 else None
