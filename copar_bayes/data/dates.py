"""Dates from the text that people and programs write for them."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from copar_bayes.data.zones import utc_offsets, zone_with_offsets
from copar_bayes.errors import DataWarning, warn

_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:end]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for end in (3, 4, None)}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_DASH = re.compile("[\u2010-\u2015\u2212]")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m?\.?)? ?(?:z|utc|gmt)?(?:[+-][\d:]+)?)$"
)
_YEAR = r"(?P<year>[12]\d{3})"
_SHORT_YEAR = r"(?P<short_year>\d\d)\.?"
_GAP = r"(?:[-/. ]|[.,] )"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = f"(?P<month>{'|'.join(MONTHS)})"
_SPELLINGS = [
    rf"{_YEAR}{_GAP}(?P<month>\d\d?){_GAP}(?P<day>\d\d?)\.?",
    rf"(?P<day>\d\d?){_GAP}(?P<month_or_day>\d\d?){_GAP}(?:{_YEAR}\.?|{_SHORT_YEAR})",
    rf"(?:{_DAY}{_GAP}?)?{_MONTH}{_GAP}?(?:{_YEAR}|{_SHORT_YEAR})",
    rf"{_MONTH}{_GAP}{_DAY}{_GAP}(?:{_YEAR}|{_SHORT_YEAR})",
    rf"{_YEAR}{_GAP}?{_MONTH}(?:{_GAP}{_DAY})?",
    rf"{_YEAR}(?:[-/]|[-: ]?m)(?P<month>\d\d?)",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
    rf"{_YEAR}[-:/. ]?q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
    rf"(?P<quarter>[1-4])q(?:[-/ ]?{_YEAR}|[- ]?{_SHORT_YEAR})",
    rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
    rf"{_YEAR}[年년] ?(?P<month>\d\d?)[月월] ?(?:(?P<day>\d\d?)[日일])?",
]
# These are also plain numbers, so they count as dates only in a column that is known to hold dates.
_NUMERIC_SPELLINGS = [rf"{_YEAR}(?:(?P<month>\d\d)(?P<day>\d\d)?)?", rf"(?P<month>\d\d)\.{_YEAR}"]
_PATTERNS = {False: list(map(re.compile, _SPELLINGS)), True: list(map(re.compile, _NUMERIC_SPELLINGS + _SPELLINGS))}
_PERIODS = {"day": "days", "week": "days", "month": "months", "quarter": "quarters", "year": "years"}  # finest first


class _Reading(NamedTuple):
    """One text as a date, read with the day first and with the month first; None where that is no date."""

    day_first: dt.datetime | None
    month_first: dt.datetime | None
    short_year: bool = False
    period: str = "days"


def is_date(text: str, *, numeric: bool = False) -> bool:
    """Whether `text` spells a date. Digits alone, such as 19990131, count only if `numeric`."""
    reading = _read(text, numeric)
    return reading.day_first is not None or reading.month_first is not None


def are_split_years(texts: Sequence[str]) -> bool:
    """Whether texts such as 2000-01, 2001-02 and 2002-03 name years that straddle New Year, and not months."""
    parts = (re.fullmatch(r"([12]\d{3})[-/](\d\d)", text) for text in texts)
    return len(texts) > 2 and all(one and (int(one[1]) + 1) % 100 == int(one[2]) for one in parts)


def period_of(text: str) -> str:
    """What a date counts in: years, quarters, months or days."""
    return _read(text, True).period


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
            for i, (one, other, *_) in enumerate(readings):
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

    If the offsets vary, a time zone that matches them all is found. Local times then stay as they were written, and
    forecasts follow later changes of the clocks.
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
    if len(text) > 60:
        return _Reading(None, None)
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    text = _WEEKDAY.sub("", _DASH.sub("-", text))
    clock = _CLOCK.search(text) if ":" in text else None
    day = _read_day(text[: clock.start()] if clock else text, numeric)
    if clock is None:
        return day
    try:
        time, zone = _read_clock(clock[1])
    except ValueError:
        return _Reading(None, None)
    one, other = (start and start.replace(tzinfo=zone) + time for start in day[:2])
    return _Reading(one, other, day.short_year)


@lru_cache(maxsize=4096)
def _read_day(text: str, numeric: bool) -> _Reading:
    for pattern in _PATTERNS[numeric]:
        if match := pattern.fullmatch(text):
            break
    else:
        return _Reading(None, None)
    parts = {name: MONTHS.get(part) or int(part) for name, part in match.groupdict().items() if part}
    if short := "short_year" in parts:
        latest = dt.date.today().year + 5
        parts["year"] = latest - (latest - parts["short_year"]) % 100
    year, day = parts["year"], parts.get("day", 1)
    if "month_or_day" in parts:
        return _Reading(_day(year, parts["month_or_day"], day), _day(year, day, parts["month_or_day"]), short)
    if "week" in parts:
        start = _day(year, parts["week"], 1, dt.datetime.fromisocalendar)
    else:
        start = _day(year, parts.get("month", 3 * parts.get("quarter", 1) - 2), day)
    return _Reading(start, start, short, next(period for name, period in _PERIODS.items() if name in parts))


def _day(year: int, month_or_week: int, day: int, make: Callable[..., dt.datetime] = dt.datetime) -> dt.datetime | None:
    try:
        return make(year, month_or_week, day)
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _read_clock(text: str) -> tuple[dt.timedelta, dt.timezone | None]:
    """The time since midnight, and the offset from UTC if there is one."""
    text, next_day = re.subn("^24:(?!.*[ap])", "00:", text)  # pandas refuses this hour
    text, leap = re.subn(r"(?<=:\d\d):60", ":59", text)  # and a leap second
    text = re.sub("(z|utc|gmt)(?=[+-])", "", text)  # pandas would reverse the sign in "GMT+01"
    time = pd.Timestamp("2000-01-01 " + re.sub("z|utc|gmt", "+00:00", text).replace(",", "."))
    offset = time.utcoffset()
    since_midnight = (time - time.normalize()).to_pytimedelta() + dt.timedelta(days=next_day, seconds=leap)
    return since_midnight, None if offset is None else dt.timezone(offset)
