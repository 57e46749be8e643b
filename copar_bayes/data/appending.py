"""Add rows to the end of a table, and refuse those that overlap it or leave a gap."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes._utils.types import Table
from copar_bayes.data.alignment import label_kind, steps_between
from copar_bayes.data.ordering import with_true_frequency
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData, as_series, convert
from copar_bayes.data.spacing import with_frequency
from copar_bayes.data.times import STEP, continuation, describe_row, is_dated, joined, like

_CONCLUSIVE_REPEAT = 5  # rows; a series that often stays unchanged may repeat fewer by chance


class Lengthened(NamedTuple):
    """A fit's own rows followed by any later ones, and the covariates of the later ones."""

    data: SeriesData
    exog: SeriesData | None

    def plus(self, new_rows: Table, exog: Table | None, regressors: Regressors, *, allow_missing: bool) -> Lengthened:
        data = appended(self.data, new_rows, allow_missing=allow_missing)
        new = regressors.covariates(data.index[len(self.data) :], _as_rows(exog, regressors.exog_names))
        if new is not None and self.exog is not None:
            values = np.vstack([self.exog.values, new.values])
            new = SeriesData(values, new.columns, data.index[-len(values) :])
        return Lengthened(data, new)


def appended(old: SeriesData, new_rows: Table, *, allow_missing: bool) -> SeriesData:
    """The old rows and then the new ones, which are matched to the columns by name or, without names, by position."""
    new = as_series(same_columns(old, new_rows), allow_missing=allow_missing)
    index = _with_frequency_of(old.index, joined(old.index, _next_labels(old, new)))
    return SeriesData(np.vstack([old.values, new.values]), old.columns, index)


def _with_frequency_of(old: pd.Index, index: pd.Index) -> pd.Index:
    return with_true_frequency(with_frequency(index, old.freq)) if isinstance(index, pd.DatetimeIndex) else index


def _as_rows(rows: Any, columns: tuple[Hashable, ...]) -> Any:
    """Turn a single row, as ``data.iloc[-1]`` or ``array[-1]`` gives it, into a table."""
    if isinstance(rows, pd.Series) and all(name in rows.index for name in columns) and rows.name not in columns:
        return pd.DataFrame([rows])
    return rows[None] if isinstance(rows, np.ndarray) and rows.shape == (len(columns),) else rows


def same_columns(old: SeriesData, rows: Table) -> SeriesData:
    new = convert(_as_rows(rows, old.columns))
    if (matched := new.matching(old.columns)) is not None:
        return matched
    raise ValueError(f"new_rows needs the columns {list(old.columns)} of the fit, but has {list(new.columns)}.")


def _next_labels(old: SeriesData, new: SeriesData) -> pd.Index:
    """The labels of the new rows, in the form of the old ones."""
    before = old.index
    labels = new.index
    regular = continuation(before, 1).name != STEP
    if regular and not is_dated(before) and labels.equals(pd.RangeIndex(len(new))) and before[-1] != -1:
        _check_not_repeated(old, new)
        return continuation(before, len(new))
    if label_kind(labels) != label_kind(before):
        raise ValueError(
            f"The fit's rows are labelled by {label_kind(before)}, and new_rows by {label_kind(labels)}, so nothing "
            f"shows that they follow {describe_row(before, -1)}. Give new_rows an index like that of fit.data."
        )
    if is_dated(before):
        labels = like(labels, before, "new_rows")
    overlap = labels.isin(before) if label_kind(before) == "text" else labels <= before[-1]
    if overlap.any():
        raise ValueError(
            f"new_rows overlaps the fitted rows: it has {describe_row(labels, int(overlap.argmax()))}, and they end at "
            f"{describe_row(before, -1)}. Pass only the later rows. To revise earlier ones, fit a new CoparModel."
        )
    if regular:
        in_one_zone = joined(before, labels)[: len(before)]  # the new rows may show that the clocks change
        _check_spacing(_with_frequency_of(before, in_one_zone), labels)
    elif label_kind(before) != "text":
        _check_step(before, labels)
    return labels


def _check_spacing(before: pd.Index, labels: pd.Index) -> None:
    expected = continuation(before, len(labels))
    if (differs := labels != expected).any():
        row = int(differs.argmax())
        found, due = describe_row(labels, row), describe_row(expected, row)
        if labels[row] < expected[row]:
            raise ValueError(
                f"new_rows has {found} where the spacing of the fitted rows gives {due}. Label the new rows as those "
                "are, at the same frequency."
            )
        raise ValueError(
            f"new_rows leaves a gap: it has {found} where {due} is due. Add the absent rows, as NaN if the model has "
            'missing="impute". If no row belongs there, as on a holiday, fit a new CoparModel to all the rows.'
        )


def _check_step(before: pd.Index, labels: pd.Index) -> None:
    """Between irregular labels, a gap is a step that is clearly longer than any in the fitted rows."""
    known, later = steps_between(before, joined(before, labels)[len(before) - 1 :])
    if (long := later > known.max() + np.median(known) / 2).any():
        raise ValueError(
            f"new_rows leaves a gap: the step to {describe_row(labels, int(long.argmax()))} is longer than any in the "
            "fitted rows. Add the absent rows. If there are none, fit a new CoparModel to all the rows."
        )


def _check_not_repeated(old: SeriesData, new: SeriesData) -> None:
    """Rows without labels of their own show an overlap only by repeating a run of old rows."""
    before, after = (np.nan_to_num(data.values, nan=np.inf) for data in (old, new))
    has_repeats = functools.cache(lambda: len(np.unique(before, axis=0)) < len(before))
    for first in np.flatnonzero((before == after[0]).all(axis=1)).tolist():
        count = min(len(before) - first, len(after))
        if (before[first:][:count] == after[:count]).all() and (count >= _CONCLUSIVE_REPEAT or not has_repeats()):
            raise ValueError(
                f"new_rows overlaps the fitted rows: it begins with a copy of those from "
                f"{describe_row(old.index, first)}. Pass only the later rows. If they do repeat, number them on "
                f"from {describe_row(old.index, -1)}."
            )
