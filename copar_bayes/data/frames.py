"""Turn each accepted container into a pandas DataFrame with time on its index, checking sizes before any copy."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import MAX_SERIES, check_data_size
from copar_bayes.data.dates import as_dates
from copar_bayes.data.long_frames import widened
from copar_bayes.data.times import is_dated


def as_frame(data: Any) -> pd.DataFrame:
    """The data as a DataFrame with a column for each series, indexed by any dates. The cells are not checked."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.DataFrame | pd.Series):
        _check_shape(data.shape)
        frame = data.to_frame() if isinstance(data, pd.Series) else data
    elif library == "polars":
        frame = _from_polars(data)
    elif library == "xarray":
        frame = _from_xarray(data)
    elif isinstance(data, Mapping):
        for name in (name for name, part in data.items() if getattr(part, "ndim", 1) > 1):
            raise ValueError(
                f"A dict gives one column for each name, but {name!r} has a whole table. Pass one table with all the "
                "columns."
            )
        _check_shape((max((len(part) for part in data.values() if hasattr(part, "__len__")), default=0), len(data)))
        frame = pd.DataFrame(dict(data))
    elif isinstance(data, str | os.PathLike):
        raise TypeError(f"The data must be a table, not the path {str(data)[:200]!r}. Read a file with read_series.")
    elif isinstance(data, list | tuple | range) or hasattr(data, "__array__"):
        frame = _from_array(data)
    else:
        raise TypeError(
            f"The data must be a pandas or Polars table, a NumPy array or an xarray object, not {type(data).__name__}."
        )
    frame = _index_by_dates(widened(frame))
    check_data_size(*frame.shape)
    return frame


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2):
        raise ValueError(f"The data must have one row per time and one column per series, not the shape {shape}.")
    columns = shape[1] if len(shape) == 2 else 1
    check_data_size(shape[0], MAX_SERIES if columns == MAX_SERIES + 1 else columns)  # one column may be the dates


def _from_array(data: Any) -> pd.DataFrame:
    if hasattr(data, "shape"):
        _check_shape(tuple(data.shape))
    elif isinstance(data, Sequence):
        nested = len(data) > 0 and isinstance(data[0], list | tuple | np.ndarray)
        _check_shape((len(data), *np.shape(data[0])) if nested else (len(data),))
        if nested and any(not hasattr(row, "__len__") or len(row) != len(data[0]) for row in data):
            raise ValueError("The rows of the data differ in length. Give each row one value per series.")
        return pd.DataFrame([list(row) for row in data] if nested else list(data))
    array = np.asanyarray(data)
    _check_shape(array.shape)
    if array.dtype.names:
        _check_shape((len(array), len(array.dtype.names)))
        return pd.DataFrame({name: _from_array(array[name])[0] for name in array.dtype.names})
    if array.dtype.kind in "biuf":
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return pd.DataFrame(array)


def _from_polars(data: Any) -> pd.DataFrame:
    if hasattr(data, "collect"):
        raise TypeError("The data are a Polars LazyFrame. Call .collect() on it first.")
    _check_shape(data.shape)
    columns = {}
    for column in data.get_columns() if hasattr(data, "get_columns") else [data]:
        values = pd.Series(column.to_numpy())
        if zone := getattr(column.dtype, "time_zone", None):
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
        columns[column.name or 0] = values
    return pd.DataFrame(columns)


def _from_xarray(data: Any) -> pd.DataFrame:
    if hasattr(data, "data_vars"):
        dims = {variable.dims for variable in data.data_vars.values()}
        if len(data.data_vars) == 1 and len(next(iter(dims))) == 2:
            return _from_xarray(next(iter(data.data_vars.values())))
        if len(dims) != 1 or len(shared := dims.pop()) != 1:
            raise ValueError("Each variable of an xarray Dataset must be one series along the same time dimension.")
        _check_shape((data.sizes[shared[0]], len(data.data_vars)))
        columns = {name: variable.to_numpy() for name, variable in data.data_vars.items()}
        return pd.DataFrame(columns, index=data.get_index(shared[0]))
    timed = [
        dim
        for dim in data.dims
        if str(dim).casefold() in ("time", "date") or dim in data.indexes and is_dated(data.indexes[dim])
    ]
    if timed:
        data = data.transpose(timed[0], ...)
    _check_shape(data.shape)
    names = data.get_index(data.dims[1]) if data.ndim == 2 else [0 if data.name is None else data.name]
    return pd.DataFrame(data.to_numpy(), index=data.get_index(data.dims[0]), columns=names)


def _index_by_dates(frame: pd.DataFrame) -> pd.DataFrame:
    index = None if isinstance(frame.index, pd.MultiIndex) else as_dates(frame.index, "the index")
    source = "the index"
    series = []
    for position, (name, column) in enumerate(frame.items()):
        dates = None if column.dtype.kind in "biufc" else as_dates(pd.Index(column), f"column {name!r}")
        if dates is None:
            series.append(position)
        elif index is None:
            index = dates
            source = f"column {name!r}"
        elif not dates.equals(index):
            raise ValueError(f"Both {source} and column {name!r} hold dates. Keep only the one that dates the rows.")
    if len(series) < frame.shape[1]:
        frame = frame.iloc[:, series]
    return frame if index is None or index is frame.index else frame.set_axis(index)
