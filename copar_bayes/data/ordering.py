"""Put rows in time order, and notice rows that are repeated or absent."""

from __future__ import annotations

import numpy as np
import pandas as pd

from copar_bayes.data.spacing import spacing_of, with_frequency
from copar_bayes.data.times import describe_row, is_dated, wall_clock
from copar_bayes.data.zones import zone_changing_at
from copar_bayes.errors import DataWarning, warn

_DAY = np.timedelta64(1, "D")
_REGULAR_SHARE = 0.7  # of steps that must be the usual one for a calendar to count as regular
_LONGEST_HOLIDAY = 31 * _DAY


def in_time_order(index: pd.Index) -> tuple[pd.Index, np.ndarray | slice]:
    """The checked index, oldest first, and the rows to take to match it."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            "The data have a MultiIndex that is not one of ids and dates. Make one index or level of dates, as with "
            "pandas.to_datetime."
        )
    if index.hasnans:
        raise ValueError(f"The date or label of row {index.isna().argmax()} is missing. Fill it in or remove that row.")
    numeric = index.dtype.kind in "iuf"
    if not (is_dated(index) or index.dtype.kind == "m" or numeric and _counts_calendar_time(index)):
        labels = index if numeric else pd.Index([str(label) for label in index], name=index.name)
        if labels.is_unique and (labels.is_monotonic_increasing or not numeric):
            return labels, slice(None)
        # Unordered row numbers may come from sorting by time or from shuffling, so it is not safe to sort by them.
        warn(
            "The row labels are repeated or out of order, and are not dates. The rows were taken as they stand, "
            "oldest first, and numbered afresh. If that is right, reset_index(drop=True) avoids this warning.",
            DataWarning,
        )
        return pd.RangeIndex(len(index)), slice(None)
    if not index.is_unique:
        check_repeated_hour(index, "data")
        raise ValueError(
            f"The date {describe_row(index, int(index.duplicated().argmax())).removeprefix('row ')} is repeated. "
            "Each row must be one time: remove or average the repeats or, if series are stacked, add an id column."
        )
    rows: np.ndarray | slice = slice(None)
    if not index.is_monotonic_increasing:
        how = "run newest first" if index.is_monotonic_decreasing else "are out of order"
        warn(f"The dates {how}, so the rows were sorted, oldest first.", DataWarning)
        rows = index.argsort()
        index = index[rows]
    return (with_true_frequency(index) if isinstance(index, pd.DatetimeIndex) else index), rows


def with_true_frequency(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Increasing dates with their `freq` set, or cleared if they have none. Short slices of them then keep it."""
    spacing = spacing_of(index)
    return with_frequency(index, spacing.step if spacing and spacing.is_frequency else None)


def check_repeated_hour(index: pd.Index, table: str, where: str = "") -> None:
    """Raise if the first repeat among local times is of an hour that the clocks went back over.

    `table` is the code that gives the user's DataFrame, for the remedy, and `where` tells the place of the repeat.
    """
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None or index.is_normalized:
        return
    time = index[index.duplicated()][0]
    if zone := zone_changing_at(time, forward=False):
        raise ValueError(
            f"The local time {time} is repeated{where}, at a change of the clocks: they went back that night in "
            f"{zone}, among other zones. Write each time with its offset from UTC or, with the times as a "
            f'DatetimeIndex, oldest first, name their zone: {table}.tz_localize("{zone}", ambiguous="infer").'
        )


def _counts_calendar_time(index: pd.Index) -> bool:
    """Whether numbers are years, or dates such as 199901 and 19990131, rather than row numbers."""
    named = str(index.name).casefold() in ("year", "date", "time")
    return named or any(1700 * scale <= index.min() and index.max() < 2200 * scale for scale in (1, 100, 10_000))


def warn_of_absent_rows(index: pd.Index) -> None:
    """Warn if an otherwise regular, increasing index skips rows. Weekends, holidays and nights are not skips."""
    if len(index) < 4 or isinstance(index, pd.DatetimeIndex) and spacing_of(index):
        return
    if is_dated(index):
        gaps = _calendar_gaps(index)
    elif index.dtype.kind in "iu" and index.max() < 170_000:  # larger ones may spell dates, which jump each year
        gaps = _long_steps(np.diff(np.asarray(index, dtype=np.int64)))
    else:
        return
    if not gaps.size:
        return
    first = int(gaps[0])
    if zone := _zone_that_explains(index, first):
        warn(
            f"The local times skip from {index[first]} to {index[first + 1]}, at a change of the clocks: they went "
            f"forward that night in {zone}, among other zones. For forecasts with dates, name the zone: "
            f'data.tz_localize("{zone}").',
            DataWarning,
        )
    if gaps.size > 1 or not zone:
        warn(
            f"Rows are absent from otherwise regular data in {gaps.size} place{'s' * (gaps.size > 1)}, first between "
            f"{describe_row(index, first)} and {describe_row(index, first + 1)}. The rows on either side are treated "
            'as neighbours. To keep the gap, add the rows as NaN (with asfreq or reindex) and pass missing="impute". '
            "If the absent values are zeros, as on a shop's closed days, add them with asfreq(..., fill_value=0).",
            DataWarning,
        )


def _zone_that_explains(index: pd.Index, row: int) -> str | None:
    """A zone whose clocks skipped the hour that local times lack after this row, or None."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        return None
    usual = pd.Timedelta(np.median(np.diff(index.to_numpy())))
    absent = index[row] + usual
    return zone_changing_at(absent, forward=True) if index[row + 1] - absent == pd.Timedelta(hours=1) else None


def _calendar_gaps(index: pd.Index) -> np.ndarray:
    clock = wall_clock(index)
    steps = np.diff(clock.to_numpy())
    usual = np.median(steps)
    if usual >= 28 * _DAY and len(set(steps[steps <= usual])) + (usual % (7 * _DAY) != 0 * _DAY) > 1:
        return _long_steps(np.diff(clock.year * 12 + clock.month))
    if usual >= 7 * _DAY:  # a holiday may move a weekly date by a day or two
        return _long_steps(np.rint(steps / usual))
    weekdays = np.bincount(clock.day_of_week, minlength=7)
    every_day = usual > _DAY or weekdays.min() > weekdays.max() / 3
    if usual >= _DAY and every_day:
        return _long_steps(np.rint(steps / _DAY))
    if usual < _DAY and (every_day or clock[-1] - clock[0] < 7 * _DAY):
        times = np.unique(clock - clock.normalize())
        if np.diff(times, append=times[0] + _DAY).max() <= usual or clock[0].date() == clock[-1].date():
            return _long_steps(np.diff(index.asi8))
    return np.flatnonzero(steps > _LONGEST_HOLIDAY)


def _long_steps(steps: np.ndarray) -> np.ndarray:
    """Positions of steps longer than the usual one, if there is a usual one."""
    sizes, counts = np.unique(steps, return_counts=True)
    regular = counts.max() >= _REGULAR_SHARE * steps.size
    return np.flatnonzero(regular & (steps > sizes[counts.argmax()]))
