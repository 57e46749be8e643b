"""The regular spacing of dates: finding it, continuing it, and counting its steps."""

from __future__ import annotations

import contextlib
import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import MAX_ROWS
from copar_bayes.data.zones import COMMON_ZONES

_CHECKED_STEPS = 12  # adding an offset to one date is slow, so only some steps are checked


@dataclass(frozen=True)
class Spacing:
    """An even step on some clock.

    Hours run on through a change of the clocks, so they are even in UTC. Days and months keep their local time, and
    after `tz_convert` that is the local time of the zone that they came from.

    Attributes
    ----------
    step : pandas.DateOffset
    zone : str or None
        The zone on whose clock the step is even, or None for the dates' own.
    """

    step: pd.DateOffset
    zone: str | None = None

    @property
    def is_frequency(self) -> bool:
        """Whether pandas means the same by `step` as an index's `freq`."""
        return self.zone == "UTC" if _is_duration(self.step) and self.zone else self.zone is None

    def after(self, index: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        """The `count` dates that follow `index`."""
        last = _clock_times(index[-3:], self.zone)[-1]
        for unit in (index.unit, "us"):  # nanoseconds reach only the year 2262
            try:
                dates = _grid(last.as_unit(unit), count + 1, self.step)[1:]
            except (ValueError, OverflowError, NotImplementedError):
                continue
            if len(dates) != count or dates[-1].year > dt.MAXYEAR:
                continue
            if index.tz is not None:
                dates = _localise(dates, self.zone or index.tz, "shift_forward").tz_convert(index.tz)
            return with_frequency(dates, self.step if self.is_frequency else None).rename(index.name)
        raise ValueError(f"{count:,} steps after {last} run past the end of the calendar. Use a shorter horizon.")

    def position(self, dates: pd.DatetimeIndex, index: pd.DatetimeIndex) -> int | None:
        """The steps from the first row of `index` to the first of `dates`, outside it. None if that is off the grid."""
        later = dates[0] > index[0]
        edge = _clock_times(index[-3:], self.zone)[-1] if later else _clock_times(index[:3], self.zone)[0]
        start, end = sorted([edge, _clock_times(dates[:3], self.zone)[0]])
        if isinstance(self.step, pd.offsets.Tick):
            steps, rest = divmod(end - start, pd.Timedelta(self.step))
            if rest:
                return None
        else:
            if end.toordinal() - start.toordinal() > MAX_ROWS:
                return None
            grid = pd.date_range(start.as_unit("us"), end.as_unit("us"), freq=self.step, unit="us")
            if not len(grid) or grid[0] != start or grid[-1] != end:
                return None
            steps = len(grid) - 1
        return len(index) - 1 + int(steps) if later else -int(steps)


def spacing_of(index: pd.DatetimeIndex) -> Spacing | None:
    """The given or inferred spacing of increasing dates, or None.

    A given `freq` is checked, since pandas 2 keeps it through `tz_convert` even where it no longer holds.
    """
    if index.freq is not None:
        given = _first_that_holds(index, index.freq)
        if given is not None:
            return given
    return _first_that_holds(index, None) if len(index) >= 3 else None


def with_frequency(index: pd.Index, step: pd.DateOffset | str | None) -> pd.Index:
    """The same dates or durations with this `freq`, or with none if pandas finds that it does not hold."""
    if step is not None and index.freq is step:
        return index
    if step is not None:
        with contextlib.suppress(Exception):  # a time that the clocks skip raises one of pytz's own errors on pandas 2
            if type(step) is not pd.DateOffset:
                return type(index)(index, freq=step)
            if (grid := _grid(index[0], len(index), step)).equals(index):
                return grid.rename(index.name)
    return type(index)(index, freq=None)


def even_step(values: np.ndarray) -> int | None:
    """The step between evenly increasing whole numbers, or None."""
    steps = np.diff(values.astype(np.int64))
    if not steps.size:
        return 1
    return int(steps[0]) if steps[0] > 0 and (steps == steps[0]).all() else None


def _grid(start: pd.Timestamp, count: int, step: pd.DateOffset) -> pd.DatetimeIndex:
    spare = 2 + count // 8 if type(step) is pd.DateOffset else 0  # pandas can miscount steps such as a month and a day
    return pd.date_range(start, periods=count + spare, freq=step, unit=start.unit)[:count]


def _is_duration(step: pd.DateOffset) -> bool:
    """Whether a step is a fixed length of time, as an hour is and a day of the calendar is not."""
    return isinstance(step, pd.offsets.Tick) and not isinstance(step, pd.offsets.Day)


def _first_that_holds(index: pd.DatetimeIndex, given: pd.DateOffset | None) -> Spacing | None:
    """Try the given step, or else an inferred one, on each clock in turn."""

    def on(zone: str | None) -> Spacing | None:
        times = _clock_times(index, zone)
        step = _inferred_step(times) if given is None else given
        return Spacing(step, zone) if step is not None and _holds(step, times) else None

    if index.tz is None:
        return on(None)
    in_utc = on("UTC")
    if in_utc is not None and _is_duration(in_utc.step):
        return in_utc
    found = on(None) or in_utc
    if found is None and len(np.unique(_time_of_day(index.tz_convert(None)))) == 2:
        midnights_first = sorted(COMMON_ZONES, key=lambda zone: index[-1].tz_convert(zone).hour != 0)
        return next(filter(None, map(on, midnights_first)), None)
    return found


def _inferred_step(times: pd.DatetimeIndex) -> pd.DateOffset | None:
    day = times[0].day
    if 1 < day <= 28 and (times.day == day).all() and not times.is_month_end.all():
        months = even_step(np.asarray(times.year * 12 + times.month))  # pandas infers only a month's start or end
        if months:
            return pd.DateOffset(months=months)
    return pd.DatetimeIndex(times.to_numpy(), freq="infer").freq


def _holds(step: pd.DateOffset, times: pd.DatetimeIndex) -> bool:
    """Whether one step leads from each time to the next, at the end and wherever a time of day is new."""
    if len(times) < 2:
        return all(map(step.is_on_offset, times))
    if isinstance(step, pd.offsets.Tick):
        return bool((np.diff(times.to_numpy()) == pd.Timedelta(step).to_timedelta64()).all())
    firsts = np.unique(_time_of_day(times), return_index=True)[1][: 2 * _CHECKED_STEPS]
    rows = np.union1d(firsts[firsts > 0] - 1, np.arange(len(times) - 1)[-_CHECKED_STEPS:])
    return all(times[row] + step == times[row + 1] for row in rows)


def _time_of_day(times: pd.DatetimeIndex) -> np.ndarray:
    values = times.to_numpy()
    return values - values.astype("datetime64[D]")


def _localise(times: pd.DatetimeIndex, zone: str | dt.tzinfo, nonexistent: str) -> pd.DatetimeIndex:
    """Local times in a zone. One that the clocks repeat is taken the first time."""
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent=nonexistent)


def _clock_times(index: pd.DatetimeIndex, zone: str | None) -> pd.DatetimeIndex:
    """The local times in `zone`, or else in their own. A time that a change of the clocks displaced is moved back."""
    if index.tz is None:
        return index
    times = (index if zone is None else index.tz_convert(zone)).tz_localize(None)
    of_day = _time_of_day(times)
    usual = times - of_day + np.sort(of_day)[(len(times) - 1) // 2]
    if not 0 < np.mean(usual != times) <= 0.5:
        return times
    return times.where(_localise(usual, zone or index.tz, "NaT").notna(), usual)
