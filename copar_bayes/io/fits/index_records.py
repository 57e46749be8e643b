"""An index in a saved fit: a plain array, and a description of its kind, time zone and frequency."""

from __future__ import annotations

import datetime as dt
import zoneinfo
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.data.ordering import with_true_frequency
from copar_bayes.data.spacing import with_frequency
from copar_bayes.data.times import future_index, time_coordinate
from copar_bayes.data.zones import utc_offsets, zone_with_offsets
from copar_bayes.io.fits import offset_records

_KINDS = ("period", "datetime", "timedelta", "range", "number", "text")
_COMPARED_STEPS = 24
_COMPARED_DAYS = 2000  # over which a zone that has no name must agree with the one that is stored for it


def encode(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """Split an index into a plain array and a JSON-able description, for `decode`."""
    name = index.name.item() if isinstance(index.name, np.generic) else index.name
    about: dict[str, Any] = {"name": name if name is None or isinstance(name, str | int | float) else str(name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8.copy(), {**about, "kind": "period", "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        about.update(unit=index.unit, freq=offset_records.encode(index.freq))
        if isinstance(index, pd.TimedeltaIndex):
            return index.asi8.copy(), {**about, "kind": "timedelta"}
        about.update(kind="datetime", tz=_zone_name(index), zoneinfo=isinstance(index.tz, zoneinfo.ZoneInfo))
        return index.asi8.copy(), about
    if isinstance(index, pd.RangeIndex):
        return np.array(index), {**about, "kind": "range", "start": index.start, "step": index.step}
    if index.dtype.kind in "iuf":
        return np.array(index), {**about, "kind": "number", "dtype": str(index.dtype)}
    return time_coordinate(index), {**about, "kind": "text", "labels": [str(label) for label in index]}


def decode(array: np.ndarray, about: Mapping[str, Any]) -> pd.Index:
    """Rebuild the index that `encode` took apart. A frequency that the dates do not have is dropped."""
    kind = about["kind"]
    name = about["name"]
    errors.check_choice("kind of index", kind, _KINDS)
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(array.astype(np.int64), freq=about["freq"], name=name)
    if kind == "range":
        return pd.RangeIndex(about["start"], about["start"] + about["step"] * len(array), about["step"], name=name)
    if kind == "number":
        return pd.Index(array, dtype=about["dtype"], name=name)
    if kind == "text":
        return pd.Index([str(label) for label in about["labels"]], name=name)
    index = pd.Index(array.astype(np.int64).view(f"{kind}64[{about['unit']}]"), name=name)
    if about.get("tz") is not None:
        index = index.tz_localize("UTC").tz_convert(_zone(about))
    index = with_frequency(index, offset_records.decode(about["freq"]))
    return with_true_frequency(index) if kind == "datetime" else index


def warn_if_changed(index: pd.Index, loaded: pd.Index) -> None:
    """Warn unless the dates that a file gives back continue as the fit's own do, on the same clock."""
    if isinstance(index, pd.DatetimeIndex) and _continuation(index) != _continuation(loaded):
        errors.warn(
            f"A saved fit cannot hold the frequency {index.freq!r} or the time zone {index.tz!r}, so it will date its "
            "forecasts differently. Pass dates= to the loaded fit's forecasts, and use a named zone for any seasons."
        )


def _continuation(index: pd.DatetimeIndex) -> list[str]:
    try:
        return [str(date) for date in (index[-1], *future_index(index, _COMPARED_STEPS))]
    except ValueError:  # they run past the end of the calendar
        return []


def _zone_name(index: pd.DatetimeIndex) -> str | float | None:
    """The name of the dates' zone, or its fixed offset in seconds. A zone that has neither is known by its offsets."""
    zone = index.tz
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (shift := zone.utcoffset(None)) is not None:
        return shift.total_seconds()
    instants = index.tz_convert("UTC").as_unit("us")
    instants = instants.append(pd.date_range(instants[-1], periods=_COMPARED_DAYS, unit="us"))
    offsets = utc_offsets(instants.tz_convert(zone))
    return zone_with_offsets(instants, offsets) or float(offsets[len(index)])


def _zone(about: Mapping[str, Any]) -> str | dt.tzinfo:
    zone = about["tz"]
    if not isinstance(zone, str):
        return dt.timezone(dt.timedelta(seconds=zone))
    return zoneinfo.ZoneInfo(zone) if about.get("zoneinfo") else zone  # pandas 2 would take a name to mean pytz
