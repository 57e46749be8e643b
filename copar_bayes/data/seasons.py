"""Seasonal terms: their spellings, and their dummies or harmonics on any rows."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import check_regressor_size
from copar_bayes.data.spacing import spacing_of
from copar_bayes.data.times import describe_row, future_index, is_dated, wall_clock
from copar_bayes.errors import DataWarning, check_choice, check_count, warn

Seasonality = tuple[tuple[str | float, int | None], ...]

_DEFAULT_HARMONICS = 2
_MOST_DUMMIES = 12
_LEVEL_NAMES = {
    "weekday": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"),
    "month": ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
    "quarter": ("Q1", "Q2", "Q3", "Q4"),
}
_LENGTH_IN_DAYS = {"daily": 1.0, "weekly": 7.0, "annual": 365.25}
_MISTAKEN_FOR_ANNUAL = ("yearly", "monthly", "quarterly")


def normalise_seasonality(seasonality: Any) -> Seasonality | None:
    """Any accepted spelling as `(season, harmonics or None)` pairs, which are themselves an accepted spelling."""
    if seasonality is None or seasonality is False:
        return None
    if isinstance(seasonality, Mapping):
        seasonality = list(seasonality.items())
    terms: dict[str | float, int | None] = {}
    for term in seasonality if isinstance(seasonality, list | tuple) else [seasonality]:
        season, harmonics = term if isinstance(term, list | tuple) and len(term) == 2 else (term, None)
        if isinstance(season, str):
            if season in _MISTAKEN_FOR_ANNUAL:
                raise ValueError(
                    f'Unknown seasonality {season!r}. A season is named after its cycle: use "annual" for one that '
                    "repeats each year."
                )
            check_choice("seasonality", season, _LENGTH_IN_DAYS)
        elif isinstance(season, bool) or not isinstance(season, numbers.Real):
            raise TypeError(
                'seasonality must be "daily", "weekly", "annual", a period in rows, a list of these, or a dict of '
                f"these to numbers of harmonics, not {season!r}."
            )
        elif not 2 <= float(season) < math.inf:
            raise ValueError(f"A seasonal period must be a finite number of at least 2 rows, not {season}.")
        else:
            season = int(float(season)) if float(season).is_integer() else float(season)
        if season in terms:
            raise ValueError(f"seasonality names {season!r} twice. Give each season once.")
        terms[season] = None if harmonics is None else check_count(f"The harmonics of {season!r}", harmonics)
    return tuple(terms.items()) or None


@dataclass(frozen=True)
class Season:
    """One cycle: dummies for each of `levels` but the first if there are any, or else `harmonics` pairs of waves.

    `clock` says how a row's place in the cycle is read, and `period` is the cycle's length on that clock.
    """

    name: str
    clock: str
    period: float
    harmonics: int = 0
    levels: tuple[int, ...] = ()
    rows_per_cycle: float = 0.0  # set only if the season has harmonics
    most_harmonics: int = 0  # the most that the spacing of the rows can identify

    @classmethod
    def build(cls, season: str | float, harmonics: int | None, index: pd.Index) -> Season:
        """Choose the form of a season from the spacing of the training rows."""
        if isinstance(season, str):
            name = season
            clock, period, rows = _calendar_clock(season, harmonics, index)
        else:
            name = f"period{season:g}"
            clock = "row"
            period = rows = season
        if harmonics is None and (clock in _LEVEL_NAMES or clock == "row" and period in range(_MOST_DUMMIES + 1)):
            return cls(name, clock, period, levels=_levels(clock, int(period), index))
        if clock == "row" and period > len(index):
            raise ValueError(
                f"A seasonal period of {period:g} rows is longer than the {len(index)} rows of data. Use more rows, "
                "or remove it from seasonality."
            )
        most = int(rows // 2 if clock in ("row", "month", "quarter") else max(1, (rows - 1) // 2))
        if harmonics is not None and harmonics > most:
            raise ValueError(f"The season {season!r} has room for at most {most} harmonics, not {harmonics}.")
        harmonics = harmonics or min(_DEFAULT_HARMONICS, most)
        check_regressor_size(len(index), 2 * harmonics)
        return cls(name, clock, period, harmonics, rows_per_cycle=rows, most_harmonics=most)

    def columns(self, index: pd.Index, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The named columns for rows with these labels and these positions from the first training row."""
        if self.clock != "row" and not is_dated(index):
            raise ValueError(
                f"The {self.name} season needs the date of each row, and these rows have none. For a forecast from "
                "dates with no frequency, pass the future dates as dates=; give a history a date index."
            )
        place = _place(self.clock, self.period, index, positions)
        if self.levels:
            names = _LEVEL_NAMES.get(self.clock, range(int(self.period)))
            unseen = ~np.isin(place, self.levels)
            if unseen.any():
                row = int(unseen.argmax())
                raise ValueError(
                    f"The {self.name} season has no effect for {describe_row(index, row)}, because no training row "
                    f"falls on {names[place[row]]}. Pass dates= like those of the data, or fit on more rows."
                )
            return {f"{self.name}_{names[level]}": (place == level).astype(float) for level in self.levels[1:]}
        return {name: wave(2 * np.pi * harmonic * place / self.period) for name, (wave, harmonic) in self.waves.items()}

    @property
    def waves(self) -> dict[str, tuple[np.ufunc, int]]:
        """The sine or cosine of each column, and the number of its harmonic."""
        waves: dict[str, tuple[np.ufunc, int]] = {}
        for harmonic in range(1, self.harmonics + 1):
            if 2 * harmonic != self.period:  # that sine is zero on every row
                waves[f"{self.name}_sin{harmonic}"] = np.sin, harmonic
            waves[f"{self.name}_cos{harmonic}"] = np.cos, harmonic
        return waves


def _days(index: pd.Index) -> np.ndarray:
    """The days from the first row to each, by local time."""
    moments = wall_clock(index).as_unit("us").to_numpy()  # a difference in nanoseconds overflows at 292 years
    return (moments - moments[0]) / np.timedelta64(1, "D")


def calendar_seasons(index: pd.Index) -> list[str]:
    """The seasons that the spacing of these dates can show."""
    spacing = np.median(np.diff(_days(index)))
    return [name for name, days in _LENGTH_IN_DAYS.items() if 0 < spacing < 0.6 * days]


def elapsed_cycles(season: str | float, index: pd.Index) -> np.ndarray:
    """The cycles of a season from the first row to each."""
    return _days(index) / _LENGTH_IN_DAYS[season] if isinstance(season, str) else np.arange(len(index)) / season


def rows_per_cycle(season: str | float, index: pd.Index) -> float | None:
    """After how many rows a season comes round again, or None if that varies, as a week of trading days does."""
    if not isinstance(season, str):
        return float(season)
    cycles, rows = elapsed_cycles(season, index), np.arange(len(index))
    lags = (np.interp(cycles + 1, cycles, rows) - rows)[cycles + 1 <= cycles[-1]]
    if not len(lags):
        return None
    period = float(np.median(lags))
    period = round(period, 0 if abs(period - round(period)) < 0.1 else 2)
    return period if period >= 2 and np.mean(np.abs(lags - period) <= 0.05 * period) >= 0.95 else None


def _levels(clock: str, period: int, index: pd.Index) -> tuple[int, ...]:
    """The places in the cycle that the rows fall on.

    An index shorter than one cycle is continued first, so that the error about too few rows counts every dummy.
    """
    if clock == "row":
        return tuple(range(period))
    if len(index) < period and is_dated(later := future_index(index, period)):
        index = index.append(later)
    return tuple(np.unique(_place(clock, period, index, np.arange(len(index)))).tolist())


def _warn_of_shifted_days(season: str, index: pd.Index) -> None:
    """Warn if days or months were converted from another zone, and now fall on either side of midnight."""
    spacing = spacing_of(index) if isinstance(index, pd.DatetimeIndex) else None
    if spacing is None or spacing.is_frequency:
        return
    shifts = wall_clock(index).normalize() - wall_clock(index.tz_convert(spacing.zone)).normalize()
    if shifts.nunique() > 1:
        warn(
            f"The dates are regular in {spacing.zone}, but in {index.tz} some fall on another day and some do not, "
            f'which confuses the {season} season. Convert them back: data.tz_convert("{spacing.zone}").',
            DataWarning,
        )


def _calendar_clock(season: str, harmonics: int | None, index: pd.Index) -> tuple[str, float, float]:
    """The clock, the cycle's length on it, and the number of rows in a cycle."""
    if not is_dated(index) or len(index) < 2:
        raise ValueError(
            f"seasonality={season!r} needs data with dates. Give the data a date index, or give the period as a "
            "number of rows, such as seasonality=12."
        )
    times, time_in_days = wall_clock(index), _days(index)
    spacing = float(np.median(np.diff(time_in_days)))
    length = _LENGTH_IN_DAYS[season]
    visible = calendar_seasons(index)
    if season not in visible:
        longer = " or ".join(f'"{name}"' for name in visible)
        raise ValueError(
            f"Rows {spacing:g} day{'' if spacing == 1 else 's'} apart cannot show the {season} season. Remove it from "
            f"seasonality{f', or name a longer cycle: {longer}' if longer else ''}."
        )
    # Coarser rows are too few to fit anyway.
    if time_in_days[-1] + 4 * spacing < length and season == "annual" and spacing < 28:
        warn("The data span less than a year, so the annual season is extrapolated and may mislead.", DataWarning)
    _warn_of_shifted_days(season, index)
    if season == "weekly":
        return ("weekday", 7, 7) if harmonics is None else ("week", 1, round(length / spacing))
    if season == "daily":
        return "day", 1, len(np.unique(times - times.normalize()))
    if 28 <= spacing <= 32:
        return "month", 12, 12
    if 88 <= spacing <= 93:
        return "quarter", 4, 4
    return "year", 1, round(length / spacing)


def _place(clock: str, period: float, index: pd.Index, positions: np.ndarray) -> np.ndarray:
    """Each row's place in its cycle, from 0 up to `period`, by local time."""
    if clock == "row":
        return positions % period
    times = wall_clock(index)
    if clock in _LEVEL_NAMES:
        return np.asarray({"weekday": times.day_of_week, "month": times.month - 1, "quarter": times.quarter - 1}[clock])
    day = np.asarray((times - times.normalize()) / pd.Timedelta(days=1))
    if clock == "week":
        return (np.asarray(times.day_of_week) + day) / 7
    return day if clock == "day" else (np.asarray(times.day_of_year) - 1 + day) / (365 + times.is_leap_year)
