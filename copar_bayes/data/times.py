"""Time indexes: their frequency, their continuation, and forms of them that a file can hold."""

from __future__ import annotations

import datetime as dt
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from copar_bayes._utils.limits import check_horizon
from copar_bayes.data.dates import as_dates
from copar_bayes.errors import check_choice, check_count

STEP = "step"  # the name of an index that counts forecast steps, and so tells no time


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
    return index.to_timestamp(how="start") if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def frequency(index: pd.DatetimeIndex) -> pd.DateOffset | None:
    """The given or inferred spacing of increasing dates, or None."""
    if index.freq is not None or len(index) < 3:
        return index.freq
    day = index[0].day
    if 1 < day <= 28 and (index.day == day).all() and not index.is_month_end.all():
        months = even_step(np.asarray(index.year * 12 + index.month))  # pandas infers only a month's start or end
        if months and len(set(index.time)) == 1:
            return pd.DateOffset(months=months)
    return pd.DatetimeIndex(index, freq="infer", copy=True).freq


def even_step(values: np.ndarray) -> int | None:
    """The step between evenly increasing whole numbers, or None."""
    steps = np.diff(values.astype(np.int64))
    if not steps.size:
        return 1
    return int(steps[0]) if steps[0] > 0 and (steps == steps[0]).all() else None


def like(dates: pd.Index, index: pd.Index, what: str) -> pd.Index:
    """Express `dates` as the dated `index` does: as its periods, or as timestamps in its time zone."""
    if isinstance(index, pd.PeriodIndex):
        if isinstance(dates, pd.PeriodIndex) and dates.dtype == index.dtype:
            return dates
        return wall_clock(dates).to_period(index.freq)
    if isinstance(dates, pd.PeriodIndex):
        at_ends = len(index) > 0 and bool(index.is_month_end.all())
        dates = dates.to_timestamp(how="end").normalize() if at_ends else wall_clock(dates)
    if dates.tz is not None:
        return dates.tz_localize(None) if index.tz is None else dates.tz_convert(index.tz)
    local = dates.tz_localize(index.tz, ambiguous="NaT", nonexistent="NaT")
    if local.hasnans:
        unclear = dates[int(local.isna().argmax())]
        raise ValueError(f"{unclear} in {what} falls in a change of the clocks in {index.tz}. Give it a time zone.")
    return local


def future_index(index: pd.Index, horizon: int, dates: Any = None) -> pd.Index:
    """Label the `horizon` rows after `index`.

    Regular dates, periods and evenly spaced integers are continued. Any other index gives the steps 1 to `horizon`,
    named "step", unless the caller gives `dates`.
    """
    horizon = check_count("horizon", horizon)
    check_horizon(horizon)
    if dates is not None:
        return _given_dates(index, horizon, dates)
    if len(index):
        if isinstance(index, pd.PeriodIndex):
            step = even_step(index.asi8) if len(index) > 1 else index.freq.n
            ordinals = index.asi8[-1] + (step or index.freq.n) * np.arange(1, horizon + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
        if isinstance(index, pd.DatetimeIndex) and (freq := frequency(index)) is not None:
            return _continue_dates(index, horizon, freq)
        if index.dtype.kind in "iu" and (step := even_step(np.asarray(index))):
            last = int(index[-1])
            return pd.RangeIndex(last + step, last + step * (horizon + 1), step, name=index.name)
    return pd.RangeIndex(1, horizon + 1, name=STEP)


def _continue_dates(index: pd.DatetimeIndex, horizon: int, freq: pd.DateOffset) -> pd.DatetimeIndex:
    # Hours run on through a change of the clocks; days and months keep their local time.
    by_clock = index.tz is not None and (isinstance(freq, pd.offsets.Day) or not isinstance(freq, pd.offsets.Tick))
    last = index[-1].tz_localize(None) if by_clock else index[-1]
    for unit in (index.unit, "us"):  # nanoseconds reach only the year 2262
        try:
            dates = pd.date_range(last.as_unit(unit), periods=horizon + 1, freq=freq, unit=unit, name=index.name)[1:]
        except (ValueError, OverflowError, NotImplementedError):
            continue
        if len(dates) == horizon and dates[-1].year <= dt.MAXYEAR:
            if by_clock:
                return dates.tz_localize(index.tz, ambiguous=np.ones(horizon, bool), nonexistent="shift_forward")
            return dates
    raise ValueError(f"{horizon:,} steps after {last} run past the end of the calendar. Use a shorter horizon.")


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
        dates = None
        if isinstance(start, pd.Period):
            start = start.start_time
        if isinstance(start, str | dt.date | np.datetime64):
            dates = as_dates(pd.Index([start]), "start")
        if dates is None or dates.hasnans:
            kind = ValueError if isinstance(start, str) else TypeError
            raise kind(f"start must be a row number or a date, such as {describe_row(index, -1)!r}, not {start!r}.")
        if isinstance(dates, pd.PeriodIndex):
            dates = dates.to_timestamp(how="start")
        row = int(np.sum(index < like(dates, index, "start")[0]))
        valid = f"a date after {describe_row(index, 0)} and no later than {describe_row(index, -1)}"
    if not 0 < row < len(index):
        raise ValueError(f"start={start!r} leaves no rows to {'fit' if row <= 0 else 'forecast'}. Give {valid}.")
    return row


def time_coordinate(index: pd.Index) -> np.ndarray:
    """Values safe in xarray, ArviZ and netCDF: periods as their starts, zoned times in UTC, odd labels as text."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None).to_numpy(copy=True)
    if is_dated(index):
        return wall_clock(index).to_numpy(copy=True)
    if index.dtype.kind in "iufm":
        return np.array(index)
    return np.array([str(label) for label in index], dtype=str)


def encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """Split an index into a plain array and a JSON-able description, for `decode_index`."""
    name = index.name.item() if isinstance(index.name, np.generic) else index.name
    about: dict[str, Any] = {"name": name if name is None or isinstance(name, str | int | float) else str(name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8.copy(), {**about, "kind": "period", "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        about.update(unit=index.unit, freq=_encode_frequency(index.freq))
        if isinstance(index, pd.TimedeltaIndex):
            return index.asi8.copy(), {**about, "kind": "timedelta"}
        return index.asi8.copy(), {**about, "kind": "datetime", "tz": _encode_zone(index.tz)}
    if isinstance(index, pd.RangeIndex):
        return np.array(index), {**about, "kind": "range", "start": index.start, "step": index.step}
    if index.dtype.kind in "iuf":
        return np.array(index), {**about, "kind": "number", "dtype": str(index.dtype)}
    return time_coordinate(index), {**about, "kind": "text"}


def decode_index(array: np.ndarray, about: Mapping[str, Any]) -> pd.Index:
    """Rebuild the index that `encode_index` took apart."""
    kind, name, array = about["kind"], about["name"], np.asarray(array)
    check_choice("kind of index", kind, ("period", "datetime", "timedelta", "range", "number", "text"))
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(array.astype(np.int64), freq=about["freq"], name=name)
    if kind == "range":
        return pd.RangeIndex(about["start"], about["start"] + about["step"] * len(array), about["step"], name=name)
    if kind == "number":
        return pd.Index(array, dtype=about["dtype"], name=name)
    if kind == "text":
        return pd.Index([str(label) for label in array], name=name)
    index = pd.Index(array.astype(np.int64).view(f"{kind}64[{about['unit']}]"), name=name)
    if (zone := about.get("tz")) is not None:
        zone = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
        index = index.tz_localize("UTC").tz_convert(zone)
    freq = _decode_frequency(about["freq"])
    return index if freq is None else type(index)(index, freq=freq)


def _encode_zone(zone: dt.tzinfo | None) -> str | float | None:
    """A zone's name, or its fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (shift := zone.utcoffset(None)) is not None:
        return shift.total_seconds()
    return getattr(zone, "_filename", "UTC").rpartition("zoneinfo/")[2]  # dateutil keeps the name only in a path


def _encode_frequency(freq: pd.DateOffset | None) -> str | dict[str, Any] | None:
    """A frequency's alias, or its arguments where the alias would lose them."""
    if freq is None:
        return None
    if type(freq) is pd.DateOffset:
        return {"n": freq.n, **freq.kwds} if all(isinstance(part, int) for part in freq.kwds.values()) else None
    if isinstance(freq, pd.offsets.CustomBusinessDay):
        weekmask = freq.weekmask if isinstance(freq.weekmask, str) else [int(day) for day in freq.weekmask]
        return {"n": freq.n, "weekmask": weekmask, "holidays": [str(day) for day in freq.holidays]}
    try:
        return freq.freqstr if to_offset(freq.freqstr) == freq else None
    except ValueError:
        return None


def _decode_frequency(freq: str | dict[str, Any] | None) -> str | pd.DateOffset | None:
    if not isinstance(freq, dict):
        return freq
    return pd.offsets.CustomBusinessDay(**freq) if "weekmask" in freq else pd.DateOffset(**freq)
