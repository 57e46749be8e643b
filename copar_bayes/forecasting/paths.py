"""Forecast paths from an estimate, and the checking of `given`."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils.progress import track
from copar_bayes.data.alignment import rows_of_steps
from copar_bayes.data.series import SeriesData
from copar_bayes.forecasting.history import Start, check_support
from copar_bayes.forecasting.improbable import warn_of_pins
from copar_bayes.forecasting.mixture import Mixture
from copar_bayes.process.process import Process

_STEADY_ELLIPTICAL, _STEADY_OTHERWISE = 100, 10  # steps


class Simulated(NamedTuple):
    values: np.ndarray  # by (path, step, series)
    index: pd.Index
    history: SeriesData
    pins: np.ndarray  # by (step, series), NaN where free
    effective: float
    differenced: tuple[Hashable, ...] = ()  # the series that are modelled in differences and forecast in levels
    share: float = 1.0  # of the simulated paths, which is less than 1 after `Forecast.where`
    recent: np.ndarray | None = None  # as in `Drawn`
    bounds: np.ndarray | None = None  # by (series, end), which no path can pass


def series_coordinate(columns: Iterable[Hashable]) -> pd.Index:
    return pd.Index(list(columns), name="series", dtype=object)


def by_step(table: Any, data: SeriesData, future: pd.Index, name: str, *, repeat: bool = False) -> np.ndarray:
    """A DataFrame, or a dict of numbers or sequences by column, as (step, series) with NaN for what it leaves out.

    Labelled rows are matched to `future`. A single number stands for every step if `repeat`, or else for the first.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame() if table.name in data.columns else table.to_dict()
    if not isinstance(table, pd.DataFrame | Mapping):
        example = {data.columns[0]: [1.0, 2.0]}
        raise TypeError(
            f"{name} must be a DataFrame or a dict by column, such as {example}, not {type(table).__name__}."
        )
    result, seen = np.full((len(future), len(data.columns)), np.nan), set()
    labels = rows = None
    for column, cells in table.items():
        j = data.position(column)
        try:
            cells = cells.to_pandas() if isinstance(cells, xr.DataArray) else cells
            own = pd.Series(cells if isinstance(cells, pd.Series | Mapping) else np.atleast_1d(cells))
            values = own.astype("Float64").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold numbers, but column {column!r} does not.") from None
        if j in seen:
            raise ValueError(f"{name} has the column {column!r} twice. Keep one.")
        if np.isinf(values).any():
            raise ValueError(f"{name} is infinite in column {column!r}. Use NaN to leave a cell out.")
        if labels is None or not labels.equals(own.index):  # a table's columns share one warning
            labels, rows = own.index, rows_of_steps(own.index, future, name)
        result[:, j] = values[0] if repeat and is_number(cells) else np.r_[values, np.nan][rows]
        seen.add(j)
    return result


def weights_by_step(weights: Any, data: SeriesData, future: pd.Index) -> np.ndarray:
    """The weights of a sum by (step, series), with zero for what they leave out."""
    cells = by_step(weights, data, future, "weights", repeat=True)
    if np.isnan(cells).all():
        raise ValueError(f"Give a weight, such as weights={{{data.columns[0]!r}: 1}}.")
    return np.nan_to_num(cells)


def is_number(cells: Any) -> bool:
    """Whether a series was given one number, and not one for each step."""
    return np.ndim(cells) == 0 and not isinstance(cells, Mapping)


def _warn_of_sagging(processes: Sequence[Process], horizon: int) -> None:
    """Warn if the paths are long enough for a moving tau to sink.

    The recursion is not centred on what each family's own rows give it, so the paths drift from the long-run tau.
    """
    families = {one.copulas[pair] for one in processes for pair in one.movers}
    steps = _STEADY_ELLIPTICAL if families <= {"gaussian", "student_t"} else _STEADY_OTHERWISE
    if families and horizon > steps:
        errors.warn(
            f"Beyond about {steps} steps, this moving dependence tends to weaken along the paths, which understates "
            'joint risk. For so long a forecast, fit with dependence="fixed".'
        )


def simulate(
    starts: Sequence[Start],
    weights: np.ndarray | None,
    columns: tuple[Hashable, ...],
    given: Any,
    count: int,
    rng: np.random.Generator,
    progressbar: bool,
    intervene: bool = False,
) -> Simulated:
    """`count` posterior predictive paths of one fit or, with `weights`, of a mixture of several."""
    history, index = starts[0].history.select(columns), starts[0].index
    pins = by_step({} if given is None else given, history, index, "given")
    errors.check_choice("value of intervene", intervene, (False, True))
    if intervene and np.isnan(pins).all():
        raise ValueError(f"intervene=True needs a path to impose, such as given={{{columns[0]!r}: [1.0, 2.0]}}.")
    if weights is not None:
        able = Mixture(columns, [one.origin for one in starts], weights).admitting(pins)
        if able.any():  # the others give the pins no density. If none is able, the check below says why
            starts, weights = list(itertools.compress(starts, able)), weights[able]
    for one in starts if not np.isnan(pins).all() else ():
        own = SeriesData(pins, columns, index).select(one.origin.columns)
        check_support(own, one.problem.process)
        warn_of_pins(one.problem.process, one.origin, own, one.problem.spec.data)
    _warn_of_sagging([one.problem.process for one in starts], len(index))
    model = starts[0].origin if weights is None else Mixture(columns, [one.origin for one in starts], weights)
    with track("Simulating", count, progressbar) as step:
        values, effective, recent = model.given(pins, count, rng, step, intervene=intervene)
    specs = [one.problem.spec for one in starts]
    differenced = (
        name for spec in specs for name, one in zip(spec.data.columns, spec.series, strict=True) if one.differenced
    )
    each = [dict(zip(one.origin.columns, one.problem.process.marginals, strict=True)) for one in starts]
    ends = np.array([[own[name].support for name in columns] for own in each])
    bounds = np.column_stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])
    return Simulated(values, index, history, pins, effective, tuple(dict.fromkeys(differenced)), 1.0, recent, bounds)
