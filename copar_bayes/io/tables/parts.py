"""Times that are spread over several columns, such as a year beside a month, a week or a period code."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable

import pandas as pd

from copar_bayes.data.dates import MONTHS
from copar_bayes.data.names import listing, named_unit, names_id
from copar_bayes.errors import DataWarning, warn
from copar_bayes.io.tables.layout import Table
from copar_bayes.io.tables.values import Cell, as_text, is_missing, is_word, is_year

PER_YEAR = {"month": 12, "quarter": 4, "half": 2, "week": 53, "yearday": 366}
_CODES = {"month": "m|month", "quarter": "q|qtr|quarter", "half": "[sh]|half", "week": "w|wk|week"}
_SUMMARY = re.compile(r"m13|q0?5|s03|a01|ann(ual)?\b.*|year(ly)?|total|mean|average|avg", re.IGNORECASE)
# The sets of units that can refine a year. The first of those that distinguish the most rows is taken.
_CHAINS = ["month day", "month", "quarter", "yearday", "day", "week", "half"]
# The same for columns without names, and what each unit's largest number must then be. An hour's may be up to 24.
_UNNAMED_CHAINS = ["quarter", "month", "week", "yearday", "month day", "yearday hour", "month day hour"]
_LARGEST = {"quarter": [4], "month": range(5, 13), "week": [52, 53], "yearday": range(54, 367), "day": range(28, 32)}
_CLOCK_NAMES = ("time", "minute", "mm", "mn")  # such a column is used even if it distinguishes no more rows
_WEEKS = ["ISO weeks, from Monday", "epidemiological weeks, from Sunday"]  # by how many days they begin before Monday


def read_code(cell: Cell, unit: str) -> int:
    """Which month, or other `unit`, of the year a cell such as "Mar", "M03", "3rd quarter" or "3" stands for, or 0."""
    text = re.sub(r"^(\d)(?:st|nd|rd|th)? ?([a-z]+)$", r"\2\1", as_text(cell).casefold().rstrip("."))
    parts = re.fullmatch(rf"(?:{_CODES.get(unit, '')})? ?(\d{{1,3}})", _whole(text))
    number = int(parts[1]) if parts else MONTHS.get(text, 0) * (unit == "month")
    return number if number <= PER_YEAR.get(unit, 0) else 0


def coded_unit(cells: Iterable[Cell], named: str = "") -> str:
    """The part of the year that some cells count, by their codes or else by the unit that their column is `named`."""
    texts = {as_text(cell).casefold().rstrip(".") for cell in cells}
    for unit in _CODES if len(texts) < 100 else ():
        codes = {text for text in texts if re.search("[a-z]", text) and read_code(text, unit)}
        # Unless the column's name says so, the codes must cover a whole year: M1 to M3 may be money supply, and Q1 to
        # Q9 survey questions.
        whole_year = len(codes) >= min(PER_YEAR[unit], 52) > 2 and "q5" not in texts
        if whole_year or len(codes & MONTHS.keys()) > 3 or codes and named in (*_CODES, "period"):
            return unit
    return named


def with_joined_times(table: Table, time: int) -> Table:
    """The table with the whole time spelled in the column `time`, from it and the columns that refine it."""
    names, rows, _ = table
    if not (finer := _finer_columns(table, time)):
        return Table(names, rows, [time])
    (unit, within), used = next(iter(finer.items())), [time, *finer.values()]
    if unit == "week":  # a grid has a cell for week 53 in every year
        rest = [column for column in range(len(names)) if column not in used]
        rows = [r for r in rows if read_code(r.cell(within), unit) < 53 or not all(map(is_missing, r.key(rest)))]
    starts = pd.Series([_whole(row.text(time)) or None for row in rows], dtype="string").ffill()  # for merged cells
    dated = list(zip(starts.fillna(""), rows, strict=True))
    dated = [(start, row) for start, row in dated if not _SUMMARY.fullmatch(row.text(within))] or dated
    if summaries := listing(code for code in dict.fromkeys(table.texts(within)) if _SUMMARY.fullmatch(code)):
        warn(f"The rows for {summaries} were left out as a summary.", DataWarning)
    shift = unit == "week" and _week_shift({(year, row.text(within)) for year, row in dated}, names[within])
    body = []
    for start, row in dated:
        part = {name: _whole(row.text(column)) for name, column in finer.items()}
        if not start:
            raise ValueError(f"Line {row.line} has values but no date. Fill it in, or remove the line.")
        if not (text := start if unit == "hour" else _first_day(start, part[unit], unit, shift)):
            remedy = "Give years four digits, name months in English, and keep to one kind of period."
            raise ValueError(f"Line {row.line} has {part[unit]!r}, which is no {unit} of the year {start!r}. {remedy}")
        text += f"-{part['day']:0>2}" if "day" in part else ""
        if "hour" in part:
            text += f" {part['hour']}" + ("" if ":" in part["hour"] else f":{part.get('minute', ''):0>2}")
        body.append(row._replace(cells=[*row.cells[:time], text, *row.cells[time + 1 :]]))
    for column, name in enumerate(names):
        if column not in used and all(re.split("[.,]", row.text(column))[0] == year for year, row in dated):
            warn(f"Column {name or column!r} was left out: it gives the time again, in years.", DataWarning)
            used.append(column)
    return Table([*names[:time], "date" * any(names), *names[time + 1 :]], body, used)


def _finer_columns(table: Table, time: int) -> dict[str, int]:
    """The columns that refine the time in column `time`, by unit. Most count only if they distinguish more rows."""
    names, body, _ = table
    yearly = named_unit(names[time]) == "year" or is_year(body[0].cell(time))
    units: dict[str, int] = {}
    labels = [time]
    for column, name in (pair for pair in enumerate(names) if pair[0] != time):
        unit = "hour" if re.match(r"\d\d?:\d\d", body[0].text(column)) else named_unit(name)
        unit = "minute" if name in ("mm", "mn") and "hour" in units and "month" in units else unit
        unit = coded_unit(table.texts(column), unit) if yearly else unit
        if unit and (unit not in units or name.casefold() in (unit, "time")):
            units[unit] = column
        elif not unit and (is_word(body[0].cell(column)) or names_id(name)):
            labels += [column] * (2 * len(set(table.texts(column))) <= len(body))

    def count(finer: dict[str, int]) -> int:
        return len({row.key([*labels, *finer.values()]) for row in body})

    chains = [chain for chain in map(str.split, _CHAINS) if yearly and set(chain) <= set(units)]
    finer = max(({unit: units[unit] for unit in chain} for chain in chains), key=count, default={})
    own_names = {names[column].casefold() for column in (time, *finer.values())}
    if len(finer) == 1 and count(finer) == count({}) and not ("year" in own_names and own_names & {"month", "quarter"}):
        finer = {}
    if list(finer) == ["day"]:  # days that never pass 31 belong to months, which are not given
        days = table.texts(finer["day"])
        finer = {"yearday": finer["day"]} if max(read_code(n, "yearday") for n in days) > 31 else {}
    for unit in ("hour", "minute") if not yearly or finer.keys() & {"day", "yearday"} else ():
        if unit in units and (unit == "hour" or "hour" in finer):
            more = finer | {unit: units[unit]}
            finer = more if names[units[unit]].casefold() in _CLOCK_NAMES or count(more) > count(finer) else finer
    for chain in _UNNAMED_CHAINS if yearly and not finer and count({}) < len(body) else ():
        guess = dict(zip(chain.split(), range(time + 1, len(names)), strict=False))
        cells = {unit: map(_whole, set(table.texts(column))) for unit, column in guess.items()}
        largest = {unit: max(int(text) if text.isdecimal() else 999 for text in cells[unit]) for unit in guess}
        fits = all(number in _LARGEST.get(unit, range(25)) for unit, number in largest.items())
        unnamed = all(not names[column] or named_unit(names[column]) == "period" for column in guess.values())
        if fits and unnamed and count(guess) == len(body):
            warn(f"The rows were dated by columns that were taken for the {listing(['year', *guess])}.", DataWarning)
            return guess
    return finer


def _whole(text: str) -> str:
    """The 3 in "3.0", as a column of floats is written."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _first_day(year: str, code: str, unit: str, shift: int) -> str:
    """The date on which a part of a year begins, or "" if there is none. Weeks begin `shift` days before Monday."""
    if not (re.fullmatch(r"[12]\d{3}", year) and (number := read_code(code, unit))):
        return ""
    if PER_YEAR[unit] <= 12:
        return f"{year}-{(number - 1) * 12 // PER_YEAR[unit] + 1:02}"
    if unit == "week":  # week 1 holds 4 January, and a week belongs to the year of its fourth day
        fourth = dt.date(int(year), 1, 4)
        day = fourth + dt.timedelta(7 * (number - 1) - (fourth.weekday() + shift) % 7)
        return str(day) if (day + dt.timedelta(3)).year == int(year) else ""
    day = dt.date(int(year), 1, 1) + dt.timedelta(number - 1)
    return str(day) if day.year == int(year) else ""


def _week_shift(weeks: set[tuple[str, str]], name: str) -> int:
    """Which of `_WEEKS` these years and weeks are: by their column's name, or else by which years have a week 53."""

    def misfit(shift: int) -> tuple[int, dt.timedelta]:
        days = [dt.date.fromisoformat(day) for week in weeks if (day := _first_day(*week, "week", shift))]
        return -len(days), max(days, default=dt.date.min) - min(days, default=dt.date.min)

    if told := re.search("iso|(epi|mmwr)", name.casefold()):
        return int(bool(told[1]))
    shift = min((0, 1), key=misfit)
    warn(f"The weeks were read as {_WEEKS[shift]}. To choose, name their column iso_week or epi_week.", DataWarning)
    return shift
