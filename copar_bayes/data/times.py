"""Time indexes: their local times, their continuation, and the rows that a user's dates name."""

from __future__ import annotations

import datetime as dt
import numbers
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import check_horizon
from copar_bayes.data.dates import as_dates, is_date, parse_dates
from copar_bayes.data.spacing import even_step, spacing_of
from copar_bayes.data.zones import clocks_changed, utc_offsets, zone_with_offsets
from copar_bayes.errors import check_count

STEP = "step"  # the name of an index that counts forecast steps, and so tells no time
_NANOSECOND_YEARS = 290  # netCDF stores differences of times, and a longer one overflows in nanoseconds


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def describe_row(index: pd.Index, position: int) -> str:
    """A row's label as a message gives it: `2020-01-31`, `2020Q1` or `row 7`."""
    label = index[position]
    if isinstance(label, pd.Timestamp) and label.time() == dt.time():
        return str(label.date())
    return str(label) if is_dated(index) else f"row {label}"


def wall_clock(index: pd.Index) -> pd.DatetimeIndex:
    """The local time of each date, or the start of each period, with no time zone."""
    if not isinstance(index, pd.PeriodIndex):
        return index.tz_localize(None)
    try:
        return index.to_timestamp(how="start")
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 converts to nanoseconds, which begin in 1677
        return pd.DatetimeIndex(index.asfreq("us", how="start").asi8.view("datetime64[us]"), name=index.name)


def like(dates: pd.Index, index: pd.Index, what: str) -> pd.Index:
    """Express `dates` as the dated `index` does: as its periods, or as timestamps in its time zone.

    If `index` has a fixed offset from UTC and the clocks have changed since, the dates keep their own offset.
    """
    if isinstance(index, pd.PeriodIndex):
        if isinstance(dates, pd.PeriodIndex) and dates.dtype == index.dtype:
            return dates
        return wall_clock(dates).to_period(index.freq)
    if isinstance(dates, pd.PeriodIndex):
        at_ends = len(index) > 0 and bool(index.is_month_end.all())
        dates = wall_clock(dates.asfreq("D", how="end") if at_ends else dates)
    if dates.tz is not None:
        if index.tz is None:
            return dates.tz_localize(None)
        return dates if clocks_changed(index, dates) else dates.tz_convert(index.tz)
    local = dates.tz_localize(index.tz, ambiguous="NaT", nonexistent="NaT")
    if local.hasnans:
        unclear = dates[int(local.isna().argmax())]
        raise ValueError(f"{unclear} in {what} falls in a change of the clocks in {index.tz}. Give it a time zone.")
    return local


def joined(index: pd.Index, later: pd.Index) -> pd.Index:
    """`index` and then the `later` rows that `like` gave. If the clocks have changed, in a zone that fits both."""
    if getattr(index, "tz", None) is None or (later.tz_convert(index.tz).tz_localize(None) == wall_clock(later)).all():
        return index.append(later).rename(index.name)
    instants = index.tz_convert("UTC").append(later.tz_convert("UTC")).rename(index.name)
    return instants.tz_convert(zone_with_offsets(instants, np.r_[utc_offsets(index), utc_offsets(later)]) or later.tz)


def future_index(index: pd.Index, horizon: int, dates: Any = None) -> pd.Index:
    """Label the `horizon` rows after `index`.

    Regular dates, periods and evenly spaced integers are continued. Any other index gives the steps 1 to `horizon`,
    named "step", unless the caller gives `dates`.
    """
    horizon = check_count("horizon", horizon)
    check_horizon(horizon)
    return continuation(index, horizon) if dates is None else _given_dates(index, horizon, dates)


def continuation(index: pd.Index, count: int) -> pd.Index:
    """The labels that `future_index` gives without `dates`, for any number of rows."""
    if len(index):
        if isinstance(index, pd.PeriodIndex):
            step = even_step(index.asi8) if len(index) > 1 else index.freq.n
            ordinals = index.asi8[-1] + (step or index.freq.n) * np.arange(1, count + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
        if isinstance(index, pd.DatetimeIndex) and (spacing := spacing_of(index)):
            return spacing.after(index, count)
        if index.dtype.kind in "iu" and (step := even_step(np.asarray(index))):
            last = int(index[-1])
            return pd.RangeIndex(last + step, last + step * (count + 1), step, name=index.name)
    return pd.RangeIndex(1, count + 1, name=STEP)


def _given_dates(index: pd.Index, horizon: int, dates: Any) -> pd.Index:
    if isinstance(dates, str) or not hasattr(dates, "__len__"):
        raise TypeError(f"dates must be a sequence with one date for each step, not {dates!r}.")
    if len(dates) != horizon:
        raise ValueError(f"dates has {len(dates):,} entries, but the horizon is {horizon:,}. Give one for each step.")
    labels = pd.Index(dates)
    if labels.hasnans:
        raise ValueError(f"dates has no value for step {labels.isna().argmax() + 1}. Give one for each step.")
    parsed = as_dates(labels, "dates")
    if is_dated(index):
        if parsed is None:
            raise ValueError(f"dates must hold dates, as the data's index does, not values such as {labels[0]!r}.")
        labels = like(parsed, index, "dates")
    elif parsed is not None:
        labels = parsed
    if not labels.is_unique or (labels.dtype.kind != "O" or is_dated(labels)) and not labels.is_monotonic_increasing:
        raise ValueError("dates must increase, with none repeated. Sort them, and give one for each step.")
    comparable = is_dated(index) or (index.dtype.kind in "iuf" and labels.dtype.kind in "iuf")
    if comparable and len(index) and labels[0] <= index[-1]:
        raise ValueError(
            f"dates must start after the last row, {describe_row(index, -1)}, but start at {describe_row(labels, 0)}."
        )
    return labels.rename(index.name)


def first_row(start: Any, index: pd.Index) -> int:
    """The first row to forecast, from a user's row number or date."""
    if isinstance(start, numbers.Integral) and not isinstance(start, bool):
        row = int(start) + len(index) * (int(start) < 0)
        valid = f"a row number from 1 to {len(index) - 1:,}, or a negative one to count from the end"
    elif not is_dated(index):
        raise TypeError(f"start must be a row number, as the data have no dates, not {start!r}.")
    else:
        row = int(np.sum(index < like(_start_date(start, index), index, "start")[0]))
        valid = f"a date after {describe_row(index, 0)} and no later than {describe_row(index, -1)}"
    if not 0 < row < len(index):
        raise ValueError(f"start={start!r} leaves no rows to {'fit' if row <= 0 else 'forecast'}. Give {valid}.")
    return row


def _start_date(start: object, index: pd.Index) -> pd.DatetimeIndex:
    """A user's one date as an index. A period or a year stands for its first moment."""
    if isinstance(start, str) and is_date(start, numeric=True):
        remedy = "Write it like 2024-01-31."
        return parse_dates([start], lambda _: "start", remedy=remedy, order_remedy=remedy)
    if isinstance(start, pd.Period):
        return wall_clock(pd.PeriodIndex([start]))
    dates = as_dates(pd.Index([start]), "start") if isinstance(start, dt.date | np.datetime64) else None
    if dates is None or dates.hasnans:
        kind = ValueError if isinstance(start, str) else TypeError
        raise kind(f"start must be a row number or a date, such as {describe_row(index, -1)!r}, not {start!r}.")
    return dates


def time_coordinate(index: pd.Index) -> np.ndarray:
    """Values safe in xarray, ArviZ and netCDF: periods as their starts, zoned times in UTC, odd labels as text."""
    if is_dated(index):
        times = wall_clock(index) if getattr(index, "tz", None) is None else index.tz_convert(None)
        if times.unit == "ns" and len(times) and times[-1].year - times[0].year > _NANOSECOND_YEARS:
            times = times.as_unit("us")
        return times.to_numpy(copy=True)
    if index.dtype.kind in "iufm":
        return np.array(index)
    return np.array([str(label) for label in index], dtype=str)
