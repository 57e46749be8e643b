"""Turning the contents of a file in an earlier format into those of the next.

Any change to what is stored, to the meaning of a parameter or to the wording of its label needs a new version, an entry
in `MIGRATIONS`, and a file in the tests.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes.io.fits import index_records, offset_records
from copar_bayes.io.fits.container import OWN, VERSION, Arrays


def migrated(saved: dict[str, Any], arrays: Arrays, version: int) -> dict[str, Any]:
    """The description of a file of this version, as the current version would have it."""
    for old in range(version, VERSION):
        saved = MIGRATIONS[old](saved, arrays)
    return saved


def _from_version_1(saved: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 2 added transforms, moving states, automatic choices, and the arguments of any offset."""
    index = saved["index"]
    if index["kind"] == "datetime":
        dates = index_records.decode(arrays(f"{OWN}/index", (saved["rows"],)), index | {"freq": None})
        index = index | {"freq": _version_1_frequency(index["freq"], dates.tz_localize(None))}
    series = len(saved["columns"])
    plain = {"transforms": [None] * series, "dynamics": [[]] * series, "undecided": [], "asked": None, "trials": []}
    filters = [{"period": 1, "floor": 0.0}] * series
    return saved | {"index": index, "specification": saved["specification"] | plain, "filters": filters, "skip": 0}


def _version_1_frequency(freq: dict[str, Any] | str | None, times: pd.DatetimeIndex) -> dict[str, Any] | str | None:
    """Version 1 lost opening hours and a calendar's working days, so those are read from the dates.

    Loading drops a frequency that the dates turn out not to have.
    """
    if freq is None:
        return offset_records.encode(_business_hours(times))
    if isinstance(freq, str):
        return freq
    if "weekmask" not in freq:
        return {"class": "DateOffset", "arguments": freq}
    offset = pd.offsets.CustomBusinessDay(**freq)
    if not np.array_equal(pd.date_range(times[0], periods=len(times), freq=offset), times):
        offset = pd.offsets.CustomBusinessDay(**freq | {"weekmask": _working_days(times)})
    return offset_records.encode(offset)


def _working_days(times: pd.DatetimeIndex) -> str:
    return "".join(str(int(day in times.day_of_week)) for day in range(7))


def _business_hours(times: pd.DatetimeIndex) -> pd.DateOffset | None:
    """The opening hours that hourly rows would have been made from."""
    hour = pd.Timedelta(hours=1)
    opens = set(times.time)
    closes = set((times + hour).time)
    if not 2 <= len(opens) < 24 or np.diff(times).min() != hour or any(time.second for time in opens):
        return None
    hours = {"start": sorted(opens - closes), "end": sorted(closes - opens)}
    return pd.offsets.CustomBusinessHour(weekmask=_working_days(times), **hours) if hours["start"] else None


# Entry n turns a description of version n into one of version n + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any], Arrays], dict[str, Any]]] = {1: _from_version_1}
