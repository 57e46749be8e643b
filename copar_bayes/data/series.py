"""The checked, immutable table that every model starts from."""

from __future__ import annotations

import decimal
import functools
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes._utils.types import Table
from copar_bayes.data.frames import as_frame
from copar_bayes.data.gaps import steady_spacing
from copar_bayes.data.ordering import in_time_order, warn_of_absent_rows
from copar_bayes.data.times import describe_row
from copar_bayes.errors import DataWarning, unknown, warn


@dataclass(frozen=True, eq=False, repr=False)
class SeriesData:
    """Series in time order. Build one with `as_series`.

    Attributes
    ----------
    values : numpy.ndarray
        A read-only, C-contiguous float64 copy, with one row per time and one column per series.
    columns : tuple
        The user's label for each series.
    index : pandas.Index
        The label of each row.
    """

    values: np.ndarray
    columns: tuple[Hashable, ...]
    index: pd.Index

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", read_only(self.values))
        object.__setattr__(self, "columns", tuple(self.columns))
        object.__setattr__(self, "index", self.index.copy(deep=True))
        if self.values.shape != (len(self.index), len(self.columns)):
            raise ValueError(
                f"Values of shape {self.values.shape} do not match {len(self.index)} rows and "
                f"{len(self.columns)} columns."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.values, self.columns, self.index)  # pickle alone would make the values writable

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        span = f", {describe_row(self.index, 0)} to {describe_row(self.index, -1)}" if len(self) else ""
        return f"SeriesData({len(self)} rows of {list(self.columns)}{span})"

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """A distinct text for each column."""
        texts = {name for name in self.columns if isinstance(name, str)}
        labels = []
        for name in self.columns:
            label = str(name)
            while not isinstance(name, str) and label in texts:  # both 1 and "1" are columns
                label += "_"
            labels.append(label)
        return tuple(labels)

    def to_frame(self) -> pd.DataFrame:
        """A fresh DataFrame, which the caller may change."""
        return pd.DataFrame(self.values.copy(), index=self.index.copy(), columns=list(self.columns))

    def position(self, name: Hashable) -> int:
        """Where the column `name` stands. Its text in `labels` is accepted too."""
        label = _plain_label(name)
        for names in (self.columns, self.labels):
            if label in names:
                return names.index(label)
        raise ValueError(unknown("column", name, self.columns))

    def rows(self, rows: slice) -> SeriesData:
        """The same series over some of the rows."""
        return SeriesData(self.values[rows], self.columns, self.index[rows])

    def select(self, names: Iterable[Hashable]) -> SeriesData:
        """Some of the series, in the order given."""
        positions = [self.position(name) for name in ([names] if isinstance(names, str) else names)]
        columns = tuple(self.columns[position] for position in positions)
        _check_distinct(columns)
        return SeriesData(self.values[:, positions], columns, self.index)

    def matching(self, names: tuple[Hashable, ...]) -> SeriesData | None:
        """The series with these names or, if the columns are only numbered, all under these names. Otherwise None."""
        if set(names) <= set(self.columns):
            return self.select(names)
        return SeriesData(self.values, names, self.index) if self.columns == tuple(range(len(names))) else None

    def describe_cells(self, flagged: np.ndarray) -> str:
        """Name the first flagged cell and count the rest, as the subject of an error."""
        row, column = np.unravel_index(flagged.argmax(), flagged.shape)
        count = int(flagged.sum())
        rest = f" (the first of {count:,} such cells)" if count > 1 else ""
        where = describe_row(self.index, int(row))
        value = "NaN" if np.isnan(self.values[row, column]) else f"{self.values[row, column]:.15g}"
        return f"Column {self.columns[column]!r} is {value} at {where}{rest}"


def read_only(values: np.ndarray) -> np.ndarray:
    """A C-contiguous float64 copy that cannot be written to."""
    copy = np.array(values, dtype=np.float64, order="C")
    copy.flags.writeable = False
    return copy


def as_series(data: Table | SeriesData, *, allow_missing: bool = False) -> SeriesData:
    """Check the structure of a user's data and return them as `SeriesData`.

    Parameters
    ----------
    data : pandas or Polars table, NumPy array, xarray object, dict of columns or SeriesData
        One row per time and one column per series. A column of dates becomes the index.
    allow_missing : bool
        Whether NaN may stand in a cell. Infinity never may.
    """
    series = convert(data)
    if np.isinf(series.values).any():
        raise ValueError(
            f"{series.describe_cells(np.isinf(series.values))}. Correct it, or look for a division by zero or a "
            "logarithm of zero."
        )
    if np.isnan(series.values).any() and series is not data:
        _check_frequencies(series, allow_missing)
    if not allow_missing and np.isnan(series.values).any():
        raise ValueError(
            f"{series.describe_cells(np.isnan(series.values))}. Fill in the missing values, drop those rows if "
            'the market was closed, trim the data to a complete span, or pass missing="impute" to treat them as '
            "unknowns."
        )
    if series is not data:
        warn_of_absent_rows(series.index)
    return series


def _check_frequencies(series: SeriesData, allow_missing: bool) -> None:
    for name, values in zip(series.columns, series.values.T, strict=True):
        if (rows := steady_spacing(values)) > 1:
            cause = f"Column {name!r} has a value only once in {rows} rows, and mixed frequencies are not modelled."
            remedy = "Resample all the series to the lowest frequency."
            if not allow_missing:
                raise ValueError(f"{cause} {remedy}")
            warn(
                f"{cause} Each value stands for its own row, never for a sum or mean of several. {remedy}", DataWarning
            )


def convert(data: Table | SeriesData) -> SeriesData:
    """The first half of `as_series`: numbers in time order, which may be non-finite and may skip dates."""
    if isinstance(data, SeriesData):
        return data
    frame = as_frame(data)
    if 0 in frame.shape:
        raise ValueError(f"The data are empty: they have {frame.shape[0]} rows and {frame.shape[1]} series.")
    columns = tuple(map(_plain_label, frame.columns))
    _check_distinct(columns)
    index, rows = in_time_order(frame.index)
    values = np.empty(frame.shape)
    for position, name in enumerate(columns):
        values[:, position] = _numbers(frame.iloc[:, position], name)
    return SeriesData(values[rows], columns, index)


def _plain_label(name: object) -> str | int:
    """Whole numbers stay so, and any other label becomes text, so that a file can hold it."""
    return int(name) if isinstance(name, numbers.Integral) and not isinstance(name, bool) else str(name)


def _check_distinct(columns: tuple[Hashable, ...]) -> None:
    for name, count in Counter(columns).items():
        if count > 1:
            raise ValueError(f"Duplicate column name {name!r}: it appears {count} times. Give each series its own.")


def _numbers(column: pd.Series, name: Hashable) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    cells = column.to_numpy(dtype=object)
    absent = column.isna().to_numpy()
    for row in np.flatnonzero(~absent):
        if not isinstance(cells[row], numbers.Real | decimal.Decimal | np.bool_):
            kind = "text" if isinstance(cells[row], str | bytes) else f"{type(cells[row]).__name__} values"
            raise ValueError(
                f"Column {name!r} holds {kind}, such as {cells[row]!r:.60} at {describe_row(column.index, int(row))}, "
                "where real numbers are needed. Drop the column, or convert it with pandas.to_numeric."
            )
    return np.where(absent, np.nan, cells).astype(np.float64)
