"""Finding the time zone behind offsets from UTC, and behind local times that the clocks repeat or skip."""

from __future__ import annotations

import datetime as dt
import functools
import zoneinfo
from collections.abc import Iterable

import numpy as np
import pandas as pd

# A zone for each widely used rule of daylight saving. Where several zones fit the data, these are preferred.
COMMON_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Anchorage",
    "America/Halifax",
    "America/Santiago",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
    "Asia/Jerusalem",
)


@functools.cache
def _all_zones() -> tuple[str, ...]:
    return *COMMON_ZONES, *sorted(name for name in zoneinfo.available_timezones() if "/" in name)


def utc_offsets(index: pd.DatetimeIndex) -> np.ndarray:
    """How many seconds each zoned time's clock is ahead of UTC."""
    return (index.tz_localize(None) - index.tz_convert(None)).to_numpy() // np.timedelta64(1, "s")


def zone_with_offsets(
    instants: pd.DatetimeIndex, offsets: np.ndarray, among: Iterable[str] | None = None
) -> str | None:
    """The name of the first zone that is `offsets` seconds ahead of UTC at these zoned times, or None."""
    changes = np.flatnonzero(np.diff(offsets))[:4]
    probes = [(instants[row].to_pydatetime(warn=False), offsets[row]) for row in (0, *changes, *changes + 1)]
    for name in among or _all_zones():
        zone = zoneinfo.ZoneInfo(name)
        # A few single times rule out most zones, at far less cost than converting every row.
        plausible = all(time.astimezone(zone).utcoffset() == dt.timedelta(seconds=int(by)) for time, by in probes)
        if plausible and np.array_equal(utc_offsets(instants.tz_convert(name)), offsets):
            return name
    return None


def clocks_changed(index: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> bool:
    """Whether `index` has a fixed offset, and `dates` differ from it as they would after a change of the clocks.

    Data from winter alone have one offset, although their place may have summer time. This tells later summer times
    from that place, which should keep their offset, from times in another zone, which should be converted.
    """
    if index.tz is None or index.tz.utcoffset(None) is None or not len(index):
        return False
    fixed, offsets = utc_offsets(index), utc_offsets(dates)
    if (offsets == fixed[0]).all():
        return False
    if dates.tz.utcoffset(None) is None:
        return np.array_equal(utc_offsets(index.tz_convert(dates.tz)), fixed)
    known = int(np.sum(dates <= index[-1])) + 1  # a forecast's fixed offset may run on past the next change
    instants = index.tz_convert("UTC").append(dates[:known].tz_convert("UTC"))
    return zone_with_offsets(instants, np.r_[fixed, offsets[:known]], COMMON_ZONES) is not None


def zone_changing_at(time: pd.Timestamp, *, forward: bool) -> str | None:
    """The name of a zone whose clocks went forward, or else back, over this local time. None if there is none."""
    local = time.to_pydatetime(warn=False)
    for name in _all_zones():
        before, after = (local.replace(tzinfo=zoneinfo.ZoneInfo(name), fold=fold).utcoffset() for fold in (0, 1))
        if before != after and (after > before) == forward:  # type: ignore[operator]
            return name
    return None
