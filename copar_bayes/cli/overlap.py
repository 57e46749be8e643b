"""Which rows of a file a fit already has, and whether they are still the same."""

from __future__ import annotations

import numpy as np
import pandas as pd

from copar_bayes.data.alignment import is_labelled, label_kind
from copar_bayes.data.times import STEP, continuation, describe_row, is_dated, like
from copar_bayes.errors import DataWarning, warn

_DIGITS = range(6, 13)  # a file may round to so many digits or decimals; any coarser change is a revision
_COMPARED_ROWS = 100
_CONCLUSIVE = 12.0  # a log likelihood ratio, which unrelated rows reach at one place in 160,000 at most


def later_rows(fitted: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The `rows` that follow the `fitted` ones, which have the same columns. Any that overlap must agree."""
    if is_labelled(rows.index):
        if label_kind(rows.index) != label_kind(fitted.index):
            return rows  # `update` says why they cannot follow
        return rows[_are_later(fitted, labelled_as(rows, fitted.index, "The file"))]
    regular = not is_dated(fitted.index) and continuation(fitted.index, 1).name != STEP
    if not regular or (place := _place(fitted.to_numpy(), rows.to_numpy())) is None:
        return rows
    step = fitted.index[1] - fitted.index[0]
    rows = rows.set_axis(fitted.index[0] + step * pd.RangeIndex(place, place + len(rows)))
    return rows[_are_later(fitted, rows)]


def _are_later(fitted: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    first, last = fitted.index[[0, -1]]
    shared = fitted.index.union(rows.index)
    shared = shared[(shared >= max(first, rows.index[0])) & (shared <= min(last, rows.index[-1]))]
    check_unrevised(fitted.reindex(shared), rows.reindex(shared), "the file")
    if rows.index[-1] <= last:
        raise ValueError(
            f"The file has no new rows: the fit already runs to {describe_row(fitted.index, -1)}. To forecast from "
            "the fit as it is, run copar-bayes forecast on it."
        )
    if earlier := int((rows.index < first).sum()):
        warn(f"The file has rows before the fit's first ({earlier:,} in all), which were left out.", DataWarning)
    return rows.index > last


def labelled_as(rows: pd.DataFrame, index: pd.Index, name: str) -> pd.DataFrame:
    """The rows of the file `name`, with any dates in the form of those of `index`."""
    labels = like(rows.index, index, name) if is_dated(index) else rows.index
    if not labels.is_unique:
        raise ValueError(f"{name} has several rows for one row of the fit. Give it the frequency of the fit.")
    return rows.set_axis(labels)


def check_unrevised(fitted: pd.DataFrame, rows: pd.DataFrame, name: str) -> None:
    """Refuse the first cell in which two tables of one shape differ. `name` is the file that the `rows` are from."""
    revised = np.argwhere(~same(fitted.to_numpy(), rows.to_numpy()))
    for row, column in revised[:1]:
        was, now = (table.iat[row, column] for table in (fitted, rows))
        was, now = ("missing" if np.isnan(value) else f"{value:.15g}" for value in (was, now))
        rest = f" (the first of {len(revised):,} such cells)" * (len(revised) > 1)
        raise ValueError(
            f"Column {fitted.columns[column]!r} at {describe_row(fitted.index, row)} is {now} in {name}, but {was} in "
            f"the fit{rest}. To use the revised values, fit a new model with copar-bayes forecast. To keep the fit's, "
            f"give {name} only the later rows."
        )


def same(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether cells are equal, both missing, or one a rounding of the other. Two whole numbers must be equal."""
    one, other = np.broadcast_arrays(one, other)
    equal = (one == other) | np.isnan(one) & np.isnan(other)
    near = ~equal & np.isclose(one, other, rtol=1e-5, atol=1e-6)
    pair = np.array([one[near], other[near]])
    gap, size = np.abs(pair[0] - pair[1]), np.abs(pair).max(axis=0)
    rounded = gap <= 1e-12 * size
    for digits in _DIGITS:
        for unit in (10.0 ** (np.ceil(np.log10(size)) - digits), 10.0**-digits):
            is_round = np.isclose(np.round(pair / unit) * unit, pair, rtol=1e-14, atol=0).any(axis=0)
            rounded |= is_round & (gap <= 0.501 * unit) & (gap < 0.01 * size)
    equal[near] = rounded & ((pair % 1 != 0).any(axis=0) | (gap <= 1e-14 * size))
    return equal


def _place(fitted: np.ndarray, rows: np.ndarray) -> int | None:
    """Where undated rows begin, counted from the first fitted row. None if their values show no overlap."""
    if len(rows) >= len(fitted) and same(fitted, rows[: len(fitted)]).all():
        return 0
    within, before = _evidence(fitted, rows), _evidence(rows, fitted)
    if max(within.max(), before.max()) > _CONCLUSIVE:
        return int(within.argmax() if within.max() >= before.max() else -before.argmax())
    if not pd.DataFrame(fitted).duplicated().any():  # where no row ever recurs, even one shows an overlap
        for place in np.flatnonzero(same(fitted, rows[0]).all(axis=1)):
            if len(rows) >= len(fitted) - place and same(fitted[place:], rows[: len(fitted) - place]).all():
                return int(place)
    return None


def _evidence(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each place in `table`, the log likelihood ratio that `rows` are a copy from there, half of it revised.

    A common value tells little, and one that repeats the row before tells nothing, as new rows match those by chance.
    """
    found = (np.unique(column, return_inverse=True, return_counts=True) for column in table.T)
    share = np.column_stack([counts[codes] for _, codes, counts in found]) / len(table)
    telling = (table != np.roll(table, 1, axis=0)) & ~np.isnan(table)
    gain, loss = telling * np.log(0.5 + 0.5 / share), telling * np.log(0.5)
    evidence = np.zeros(len(table))
    for step, row in enumerate(rows[: min(_COMPARED_ROWS, len(table))]):
        evidence[: len(table) - step] += np.where(same(table[step:], row), gain[step:], loss[step:]).sum(axis=1)
    return evidence
