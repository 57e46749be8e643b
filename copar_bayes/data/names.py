"""What a column's name says of its role, and how names are put together."""

from __future__ import annotations

import re
from collections.abc import Iterable

_TIME = re.compile(
    r"(.*[ _])?date([ _].*|time|key)?|time(stamp|[ _]period)?|year|quarter|month|week|day|period|t|ds|yyyymm(dd)?"
    r"|datum|fecha|jahr|année|año"
)
_PART_OF_TIME = re.compile(r"year|quarter|qtr|month|week|day|weekday|period|time|hour|minute")
_UNITS = {
    "year": r"((calendar|iso|epi|mmwr) ?)?year|yr|yy|yyyy|jahr|année|annee|año|ano|anno",
    "half": r"half( year)?|semester",
    "quarter": r"quarter|qtr|quartal|trimestre",
    "month": r"month( ?(name|number|num|no))?|mon?|mn|mth|mm|monat|mois|mes|mês",
    "week": r"((calendar|iso|epi|mmwr) ?)?(week|wk)( ?(number|num|no|of year))?|woche|kw|semaine|semana",
    "yearday": r"day ?of ?year|doy|year ?day|[yj] ?day|julian( day)?",
    "day": r"day( of month)?|dy|dd|tag|jour|d[ií]a",
    "hour": r"hour( ending| of day)?|hr|hh|stunde|heure|hora",
    "minute": r"minute|min",
    "period": r"period( code)?|per[ií]odo|p[ée]riode",
}
_ID = re.compile(
    r"(.*[ _.])?(id|code|key|name|series|variable|indicator|ticker|symbol|permno|gvkey|firm|company|entity|country"
    r"|region|state|geo|fips|station|site|sensor|store|item|product|sku)"
)


def names_time(name: object) -> bool:
    """Whether a column's name says that it tells the time. A capital T is more often a temperature."""
    return name != "T" and bool(_TIME.fullmatch(str(name).casefold()))


def names_part_of_time(name: object) -> bool:
    """Whether a column's name is that of a part of a date, such as the month or the hour."""
    return bool(_PART_OF_TIME.fullmatch(str(name).casefold()))


def named_unit(name: object) -> str:
    """The unit of time that a column's name says it counts, such as "week" for ``MMWR_WEEK``, or else ""."""
    words = re.sub(r"[\W_]+", " ", str(name).casefold()).strip()
    return next((unit for unit, spellings in _UNITS.items() if re.fullmatch(spellings, words)), "")


def names_any_time(name: object) -> bool:
    """Whether a column's name says that it holds the time, or any part of it."""
    return names_time(name) or bool(named_unit(name))


def are_parts_of_time(names: Iterable[object]) -> bool:
    """Whether some columns' names are the hours of a day, the days of a month or the seasons of a year."""
    texts = {str(name).casefold() for name in names}
    pattern = r"(?:d|day|h|he|hr|hour)?[ _]?(\d\d?)(?::\d\d)*"
    numbers = {int(found[1]) for text in texts if (found := re.fullmatch(pattern, text))}
    counted = numbers >= set(range(1, 24)) and max(numbers) in (23, 24, 25, 31)
    return counted or any(texts >= set(one.split()) for one in ("i ii iii iv", "djf mam jja", "winter spring summer"))


def names_id(name: object) -> bool:
    """Whether a column's name says that it tells one series from another, as ``ticker`` and ``StoreID`` do."""
    return bool(_ID.fullmatch(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold()))


def joined_name(*parts: object) -> str:
    """One name from several, such as a quantity and a ticker."""
    return "_".join(str(part) for part in parts if part != "")


def listing(names: Iterable[object]) -> str:
    """The first dozen of some names or line numbers, for a message."""
    texts = [repr(name) if name != "" else "an unnamed column" for name in names]
    return ", ".join(texts[:12] + ["..."] * (len(texts) > 12))
