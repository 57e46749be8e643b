"""A pandas offset in a saved fit: the name of its class and its arguments, since an alias such as "C" loses those."""

from __future__ import annotations

import datetime as dt
import numbers
from typing import Any

import numpy as np
import pandas as pd
from dateutil.relativedelta import weekday


def encode(offset: pd.DateOffset | None) -> dict[str, Any] | None:
    """The record of one of pandas' own offsets, or None for any other."""
    name = type(offset).__name__
    if offset is None or getattr(pd.offsets, name, None) is not type(offset):
        return None
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    if (calendar := arguments.pop("calendar", None)) is not None:  # it overrules the offset's own weekmask
        arguments["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        arguments["holidays"] = [str(day) for day in calendar.holidays]
    if name == "Easter" and arguments.get("method") == 3:  # the default, and the only one before pandas 3
        del arguments["method"]
    return {"class": name, "arguments": {key: _plain(value) for key, value in arguments.items()}}


def decode(record: dict[str, Any] | str | None) -> pd.DateOffset | str | None:
    """The offset of a record, or None if this pandas has no such offset. An alias stands for itself."""
    if not isinstance(record, dict):
        return record
    kind = getattr(pd.offsets, record["class"], None)
    if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
        return None
    return kind(**{key: _restored(value) for key, value in record["arguments"].items()})


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(part) for part in value]
    if isinstance(value, dt.time):
        return value.strftime("%H:%M")
    if isinstance(value, dt.timedelta):
        return {"seconds": value.total_seconds()}
    if isinstance(value, weekday):
        return {"weekday": value.weekday, "n": value.n}
    return value.item() if isinstance(value, np.generic) and isinstance(value, numbers.Real) else value


def _restored(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return dt.timedelta(**value) if "seconds" in value else weekday(**value)
