"""Panels with time along the bottom: dates, the data's own numbers, or a count of rows."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axis import Axis

from copar_bayes.data.times import STEP, describe_row, is_dated, time_coordinate
from copar_bayes.plots import style


class _PeriodConverter(dates.DateConverter):
    """Places a period at its start, as pandas does. Matplotlib alone would place it on its last day."""

    @staticmethod
    def convert(value: Any, unit: Any, axis: Axis) -> Any:
        cells = np.asarray(value)
        if cells.size and isinstance(cells.flat[0], pd.Period):
            value = time_coordinate(pd.PeriodIndex(cells.ravel())).reshape(cells.shape)
        return dates.DateConverter.convert(value, unit, axis)


_PERIODS = _PeriodConverter()


def own_places(index: pd.Index) -> tuple[np.ndarray, str | None]:
    """Places along the axis for these rows, and its label, which is None for dates."""
    if is_dated(index):
        return time_coordinate(index), None
    if index.dtype.kind in "iuf":
        return time_coordinate(index), style.name(index.name or "row")
    return np.arange(len(index)), "row"


def places(past: pd.Index, future: pd.Index) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Places for the past and the future, and the label: their own values if comparable, or else steps ahead."""
    numbered = past.dtype.kind in "iuf" and future.dtype.kind in "iuf" and future.name != STEP
    if numbered or (is_dated(past) and is_dated(future)):
        before, label = own_places(past)
        return before, time_coordinate(future), label
    steps = np.arange(1 - len(past), len(future) + 1)
    return steps[: len(past)], steps[len(past) :], f"steps after {style.name(describe_row(past, -1))}"


def panels(ax: style.AxesLike, series: Sequence[Hashable], *, each: str = "series") -> style.Panels:
    """A wide panel for each series, under its name."""
    columns = 1 if len(series) < 4 else 2 if len(series) < 13 else 3
    size = (7.6, 3.0 if len(series) == 1 else 2.1) if columns == 1 else (5.2, 2.0)
    made = style.Panels(ax, len(series), each, columns=columns, size=size, sharex=True)
    for axes, name in zip(made.axes, series, strict=True):
        style.title(axes, style.wrapped(name, int(10 * size[0])))
    return made


def _accept_periods(axis: Axis) -> None:
    """Make periods that the user plots later line up with ours."""
    if not hasattr(axis, "set_converter"):  # before Matplotlib 3.10
        axis.converter = _PERIODS
        return
    with warnings.catch_warnings(), contextlib.suppress(RuntimeError):  # a converter that the user set is kept
        warnings.filterwarnings("ignore", "This axis already has a converter")
        axis.set_converter(_PERIODS)


def finish(made: style.Panels, index: pd.Index, label: str | None) -> None:
    """Set the ticks and the label, once everything is drawn."""
    for axes in made.axes:
        if label is None:
            if isinstance(index, pd.PeriodIndex):
                _accept_periods(axes.xaxis)
            zone = getattr(index, "tz", None)
            locator = dates.AutoDateLocator(zone, minticks=3, maxticks=10 if made.columns == 1 else 8)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        elif index.dtype.kind != "f":
            style.whole_ticks(axes)
            axes.ticklabel_format(axis="x", useOffset=False)
    made.label(label)
