"""Turning the contents of a file in an earlier format into those of the next.

Any change to what is stored, to the meaning of a parameter or to the wording of its label needs a new version, an entry
in `MIGRATIONS`, and a file in the tests.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from copar_bayes.io.fits import index_records, offset_records
from copar_bayes.io.fits.container import OWN, VERSION, Arrays

_MONTHS_TO_SHOW_WEEKDAYS = 24  # by then a month has begun, and one has ended, on each day of the week


def migrated(saved: dict[str, Any], arrays: Arrays, version: int) -> dict[str, Any]:
    """The description of a file of this version, as the current version would have it."""
    for old in range(version, VERSION):
        saved = MIGRATIONS[old](saved, arrays)
    return saved


def _from_version_1(saved: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 2 added transforms, moving states, automatic choices, deterministics and the arguments of any offset."""
    index = saved["index"]
    if index["kind"] == "datetime":
        dates = index_records.decode(arrays(f"{OWN}/index", (saved["rows"],)), index | {"freq": None})
        index = index | {"freq": _version_1_frequency(index["freq"], dates.tz_localize(None))}
    series = len(saved["columns"])
    plain = {
        "transforms": [None] * series,
        "dynamics": [[]] * series,
        "undecided": [],
        "automatic": False,
        "tau_sds": [],
        "asked": None,
        "trials": [],
    }
    return saved | {
        "index": index,
        "specification": saved["specification"] | plain,
        "filters": [{"period": 1, "floor": 0.0}] * series,
        "skip": 0,
        "deterministics": None,
    }


def _from_version_2(saved: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 3 gave each moving state a record of its own, and added the rows of `Fit.extend`."""
    states = []
    for names, own in zip(saved["specification"]["dynamics"], saved["filters"], strict=True):
        fields = {"season": {"period": own["period"]}, "scale": {"floor": own["floor"]}}
        states.append([{"state": name, **fields.get(name, {})} for name in names])
    return saved | {"states": states, "later": None}


def _from_version_3(saved: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 4 added moving dependence and the priors' offsets, and gave the name "scale" to another recursion."""
    saved = _with_options(saved, dependence="fixed", movers=[])
    return _with_state_renamed(saved, "scale", "log_scale") | {"prior_offsets": {}}


def _from_version_4(saved: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 5 added error correction, shrunk seasons and stacks, and gave the name "season" to another recursion."""
    return _with_state_renamed(_with_options(saved, error_correction=[], shrunk=False), "season", "holt_winters_season")


def _from_version_5(saved: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 6 added bounds, the margins of counts, covariates by series and late starts."""
    return _with_options(saved, bounds=[], exog_by_series=[])


def _with_options(saved: dict[str, Any], **options: Any) -> dict[str, Any]:
    spec = saved["specification"]
    return saved | {"specification": spec | options | {"asked": spec["asked"] and spec["asked"] | options}}


def _with_state_renamed(saved: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    states = [[one | {"state": new} if one["state"] == old else one for one in own] for own in saved["states"]]
    return saved | {"states": states}


def _version_1_frequency(freq: dict[str, Any] | str | None, times: pd.DatetimeIndex) -> dict[str, Any] | str | None:
    """Version 1 did not store opening hours, working days or some offsets, so they are inferred from the dates."""
    if isinstance(freq, str) and "CBM" not in freq:  # a custom business month's alias may have lost its calendar
        return freq
    if isinstance(freq, dict) and "weekmask" not in freq:
        return {"class": "DateOffset", "arguments": freq}
    with contextlib.suppress(ValueError):  # irregular dates may suggest opening hours that overlap
        for offset in _lost_offsets(freq, times):
            if pd.date_range(times[0], periods=len(times), freq=offset, unit=times.unit).equals(times):
                return offset_records.encode(offset)
    return None


def _lost_offsets(stored: dict[str, Any] | str | None, times: pd.DatetimeIndex) -> list[pd.DateOffset]:
    """The offsets that these dates may have had."""
    days = {"weekmask": "".join(str(int(day in times.day_of_week)) for day in range(7))}
    if isinstance(stored, dict):
        return [offsets.CustomBusinessDay(**stored), offsets.CustomBusinessDay(**stored | days)]
    named = [to_offset(stored)] if stored else []
    if times.year.is_unique:
        return [*named, offsets.Easter()]
    if (times.year * 12 + times.month).is_unique:
        guessed = [offsets.CustomBusinessMonthBegin(**days), offsets.CustomBusinessMonthEnd(**days)]
        return named + guessed * (len(times) >= _MONTHS_TO_SHOW_WEEKDAYS)
    hour = pd.Timedelta(hours=1)
    opens = set(times.time)
    closes = set((times + hour).time)
    if np.diff(times).min() != hour or opens == closes:
        return []
    return [offsets.CustomBusinessHour(**days, start=sorted(opens - closes), end=sorted(closes - opens))]


# Entry n turns a description of version n into one of version n + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any], Arrays], dict[str, Any]]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
    5: _from_version_5,
}
