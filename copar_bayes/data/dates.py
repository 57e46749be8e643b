"""Dates from the text that people and programs write for them."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from copar_bayes.data.zones import utc_offsets, zone_with_offsets
from copar_bayes.errors import DataWarning, warn

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:end]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for end in (3, 4, None)}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap])?(?:\.?m\.?)? ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_YEAR = r"(?P<y>[12]\d{3})"
_ANY_YEAR = r"(?P<y>[12]\d{3}|\d\d)"
_GAP = r"(?:[-/. ]|[.,] )"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}{_GAP}(?P<m>\d\d?){_GAP}(?P<d>\d\d?)\.?",
        rf"(?P<a>\d\d?){_GAP}(?P<b>\d\d?){_GAP}{_ANY_YEAR}\.?",
        rf"{_YEAR}(?:[-/]|[-: ]?m)(?P<m>\d\d?)",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[-:/. ]?q(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[-/ ]?{_YEAR}",
        rf"(?P<q>[1-4])q[- ]?{_ANY_YEAR}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}?{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}?{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_YEAR}[年년] ?(?P<m>\d\d?)[月월](?: ?(?P<d>\d\d?)[日일])?",
    )
]
# These are also plain numbers, so they count as dates only in a column that is known to hold dates.
_NUMERIC_SPELLINGS = [
    re.compile(pattern) for pattern in (rf"{_YEAR}(?:(?P<m>\d\d)(?P<d>\d\d)?)?", rf"(?P<m>\d\d)\.{_YEAR}")
]


class _Reading(NamedTuple):
    """One text as a date, read with the day first and with the month first; None where that is no date."""

    day_first: dt.datetime | None
    month_first: dt.datetime | None
    short_year: bool


def is_date(text: str, *, numeric: bool = False) -> bool:
    """Whether `text` spells a date. Digits alone, such as 19990131, count only if `numeric`."""
    reading = _read(text, numeric)
    return reading.day_first is not None or reading.month_first is not None


def parse_dates(
    texts: Sequence[str], where: Callable[[int], str], *, dayfirst: bool | None = None, remedy: str, order_remedy: str
) -> pd.DatetimeIndex:
    """Read a column of dates; a month, quarter or year becomes its first day.

    `where` describes a position for an error. `remedy` ends an error about a spelling, and `order_remedy` one about
    the order of day and month.
    """
    if all(map(_ISO.fullmatch, texts)):
        parsed = pd.DatetimeIndex(pd.to_datetime(list(texts), format="ISO8601", errors="coerce"))
        if not parsed.hasnans:
            return parsed
    readings = [_read(text, True) for text in texts]
    for i, reading in enumerate(readings):
        if reading.day_first is None and reading.month_first is None:
            raise ValueError(f"Cannot read {texts[i]!r} ({where(i)}) as a date. {remedy}")
    if dayfirst is None:
        dayfirst = all(reading.day_first for reading in readings)
        if dayfirst and all(reading.month_first for reading in readings):
            for i, (one, other, _) in enumerate(readings):
                if one != other:
                    raise ValueError(
                        f"The date {texts[i]!r} ({where(i)}) is ambiguous: it could be {one:%d %B %Y} or "
                        f"{other:%d %B %Y}. {order_remedy}"
                    )
    moments = []
    for i, reading in enumerate(readings):
        moment = reading.day_first if dayfirst else reading.month_first
        if moment is None:
            raise ValueError(
                f"Cannot read {texts[i]!r} ({where(i)}) with the {'day' if dayfirst else 'month'} first. All dates "
                f"must put day and month in the same order. {order_remedy}"
            )
        moments.append(moment)
    index = from_moments(moments, where)
    short = next((i for i, reading in enumerate(readings) if reading.short_year), None)
    if short is not None:
        cause = f"Dates such as {texts[short]!r} ({where(short)}) have two-digit years"
        if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            raise ValueError(f"{cause} and do not run in order, so their years cannot be told. {remedy}")
        warn(f"{cause}; they were read as {index.min().year} to {index.max().year}.", DataWarning)
    return index


def from_moments(moments: Sequence[dt.datetime], where: Callable[[int], str]) -> pd.DatetimeIndex:
    """Index datetimes whose offsets from UTC may differ, as they do across a change of the clocks.

    Changing offsets are given a zone that has them all. It keeps the local times, and tells of later changes.
    """
    for i, moment in enumerate(moments):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise ValueError(f"Some dates have a time zone and some do not, as at {where(i)}. Give all or none one.")
    if len({moment.tzinfo for moment in moments}) <= 1:
        return _index_of(moments)
    local = _index_of([moment.replace(tzinfo=None) for moment in moments])
    if local.is_normalized:  # these are days, whatever their offsets
        return local
    offsets = np.array([moment.utcoffset() for moment in moments], dtype="timedelta64[s]")
    return _in_own_zone((local - offsets).tz_localize("UTC"), offsets.astype(np.int64), moments[-1].tzinfo, where)


def _index_of(moments: Sequence[dt.datetime]) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(moments)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 converts to nanoseconds, which span 1677 to 2262
        zone = moments[0].tzinfo
        return pd.DatetimeIndex(moments, dtype="datetime64[us]" if zone is None else pd.DatetimeTZDtype("us", zone))


def _in_own_zone(
    instants: pd.DatetimeIndex, offsets: np.ndarray, guess: dt.tzinfo | None, where: Callable[[int], str]
) -> pd.DatetimeIndex:
    """The instants in a zone that gives each its offset, so that local times are those that were written."""
    if np.array_equal(utc_offsets(instants.tz_convert(guess)), offsets):
        return instants.tz_convert(guess)
    if zone := zone_with_offsets(instants, offsets):
        return instants.tz_convert(zone)
    warn(
        f"The offset from UTC changes, first at {where(int(np.argmax(offsets != offsets[0])))}, as it does in no time "
        "zone. The times were put in UTC, which daily and weekly seasons will follow. For a local clock, name its "
        'zone, as in data.tz_convert("Europe/Paris") once the times are the index.',
        DataWarning,
    )
    return instants


def as_dates(labels: pd.Index, what: str) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """Return `labels` as a time index if they are dates of any type or spelling, or else None."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        labels = pd.Index(np.asarray(labels), name=labels.name)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if labels.dtype.kind in "biufcm":
        return None
    absent = np.asarray(labels.isna())
    first = None if absent.all() else labels[int(absent.argmin())]
    if not (isinstance(first, dt.date | np.datetime64 | pd.Period) or isinstance(first, str) and is_date(first)):
        return None
    if absent.any():
        raise ValueError(f"A date is missing in {what}, at row {absent.argmax()}. Fill it in or remove that row.")
    cells = labels.tolist()

    def where(i: int) -> str:
        return f"row {i} of {what}"

    if all(isinstance(cell, pd.Period) for cell in cells):
        return pd.PeriodIndex(cells, name=labels.name)
    if all(isinstance(cell, dt.datetime) for cell in cells):
        return from_moments(cells, where).rename(labels.name)
    remedy = "Convert the dates with pandas.to_datetime(..., format=...) first."
    return parse_dates(list(map(str, cells)), where, remedy=remedy, order_remedy=remedy).rename(labels.name)


def _read(text: str, numeric: bool) -> _Reading:
    nothing = _Reading(None, None, False)
    if len(text) > 60:
        return nothing
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    text = _WEEKDAY.sub("", re.sub("[\u2010-\u2015\u2212]", "-", text))
    clock = _CLOCK.search(text)
    day = text[: clock.start()] if clock else text
    for spelling in _SPELLINGS + _NUMERIC_SPELLINGS if numeric else _SPELLINGS:
        if match := spelling.fullmatch(day):
            break
    else:
        return nothing
    parts = {key: value for key, value in match.groupdict().items() if value}
    short = len(parts["y"]) == 2
    if "a" not in parts:
        moment = _moment(parts, clock)
        return _Reading(moment, moment, short)
    a, b = parts["a"], parts["b"]
    return _Reading(_moment({**parts, "d": a, "m": b}, clock), _moment({**parts, "d": b, "m": a}, clock), short)


def _moment(parts: dict[str, str], clock: re.Match[str] | None) -> dt.datetime | None:
    year = int(parts["y"])
    if year < 100:
        latest = dt.date.today().year + 5
        year = latest - (latest - year) % 100
    month = _MONTHS.get(parts["name"], 0) if "name" in parts else int(parts.get("m", 3 * int(parts.get("q", 1)) - 2))
    try:
        if "week" in parts:
            return dt.datetime.fromisocalendar(year, int(parts["week"]), 1)
        moment = dt.datetime(year, month, int(parts.get("d", 1)))
        if clock is None:
            return moment
        hour = int(clock["hour"])
        minute = int(clock["minute"])
        second = float((clock["second"] or "0").replace(",", "."))
        if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
            return None
        if clock["half"]:
            hour = hour % 12 + 12 * (clock["half"] == "p")
        if clock["utc"] or clock["sign"]:
            shift = dt.timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
            moment = moment.replace(tzinfo=dt.timezone(-shift if clock["sign"] == "-" else shift))
        return moment + dt.timedelta(hours=hour, minutes=minute, seconds=second)
    except ValueError:
        return None
