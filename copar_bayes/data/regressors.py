"""The design matrix of covariates, trend and seasons, on the training rows and on any others."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import MAX_ROWS, check_regressor_size
from copar_bayes.data.checks import is_constant
from copar_bayes.data.seasons import Season, Seasonality, normalise_seasonality
from copar_bayes.data.series import SeriesData, convert, read_only
from copar_bayes.data.times import STEP, describe_row, even_step, frequency, is_dated, like, wall_clock
from copar_bayes.errors import check_choice, check_count

_TRENDS = ("linear", "quadratic", "cubic")
_COLLINEAR = 1e-7  # the length of what earlier columns leave of a column of length one


@dataclass(frozen=True, eq=False, repr=False)
class Regressors:
    """Covariates, then trend, then seasons. Make one with `build`.

    Attributes
    ----------
    names : tuple of str
        The name of each column.
    matrix : numpy.ndarray
        Read-only, with one row per training row. Each column is centred on those rows but not scaled. Powers of the
        trend are taken about the middle row.
    trend : int
        The degree of the trend, 0 for none.
    seasonality : tuple or None
        `(season, harmonics or None)` pairs, which `build` accepts again, also after a trip through JSON.
    """

    names: tuple[str, ...]
    matrix: np.ndarray
    trend: int
    seasonality: Seasonality | None
    _index: pd.Index
    _exog: SeriesData | None = None
    _seasons: tuple[Season, ...] = ()
    _centre: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", read_only(self.matrix))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, part.name) for part in fields(self))  # keeps the matrix read-only

    def __repr__(self) -> str:
        return f"Regressors({', '.join(self.names) or 'none'})"

    @property
    def exog_names(self) -> tuple[Hashable, ...]:
        """The user's labels for the covariates."""
        return () if self._exog is None else self._exog.columns

    @property
    def exog(self) -> pd.DataFrame | None:
        """A fresh copy of the checked covariates on the training rows, or None."""
        return None if self._exog is None else self._exog.to_frame()

    @classmethod
    def build(cls, index: pd.Index, *, exog: Any = None, trend: Any = False, seasonality: Any = None) -> Regressors:
        """Check the options and make the columns for the training rows labelled by `index`."""
        terms = normalise_seasonality(seasonality)
        covariates = None if exog is None else _align(convert(exog), index)
        seasons = tuple(Season.build(season, harmonics, index) for season, harmonics in terms or ())
        empty = cls((), np.empty((len(index), 0)), _degree(trend), terms, index, covariates, seasons)
        if covariates is None and not empty.trend and not seasons:
            return empty
        seasonal = sum(2 * season.harmonics or len(season.levels) - 1 for season in seasons)
        check_regressor_size(len(index), len(empty.exog_names) + empty.trend + seasonal)
        names, matrix = empty._columns(index, covariates, 0)
        _check_independent(names, matrix)
        centre = matrix.mean(axis=0)
        return replace(empty, names=names, matrix=matrix - centre, _centre=centre)

    def extend(self, index: pd.Index, exog: Any, *, offset: int) -> np.ndarray:
        """The same columns, with the training rows' centring, for future rows or another history.

        `offset` is the position of the first of these rows counted from the first training row. It is used only where
        `index` cannot tell.
        """
        if self._exog is None and exog is not None:
            raise ValueError("exog was given, but the model has no covariates. Remove it, or fit a model with exog=.")
        if not self.names:
            return read_only(np.empty((len(index), 0)))
        covariates = None
        if self._exog is not None:
            if exog is None:
                raise ValueError(
                    f"The model has covariates, so it needs their values: pass exog= with the columns "
                    f"{list(self.exog_names)} for {_span(index)}."
                )
            covariates = _align(self._same_columns(convert(exog)), index)
        if is_dated(index) and is_dated(self._index):
            index = like(index, self._index, "the rows")
        located = self._locate(index) if self._counts_rows and index.name != STEP else None
        return read_only(self._columns(index, covariates, offset if located is None else located)[1] - self._centre)

    def offset_of(self, index: pd.Index) -> int:
        """The position of a history's first row, counted from the first training row; 0 if no column depends on it."""
        if not self._counts_rows:
            return 0
        located = self._locate(index)
        if located is None:
            raise ValueError(
                f"The trend or seasonal period counts rows from the start of the training data ({_span(self._index)}), "
                f"and the place of this history ({_span(index)}) cannot be told. Label it as the training data are, "
                "and include at least one of their rows."
            )
        return located

    @property
    def _counts_rows(self) -> bool:
        return bool(self.trend) or any(season.clock == "row" for season in self._seasons)

    def _columns(self, index: pd.Index, exog: SeriesData | None, offset: int) -> tuple[tuple[str, ...], np.ndarray]:
        positions = offset + np.arange(len(index))
        columns: list[tuple[str, np.ndarray]] = []
        if exog is not None:
            names = [name if isinstance(name, str) else f"exog_{name}" for name in exog.columns]
            columns += zip(names, exog.values.T, strict=True)
        time = positions - (len(self._index) - 1) / 2
        columns += [("trend" if power == 1 else f"trend{power}", time**power) for power in range(1, self.trend + 1)]
        for season in self._seasons:
            columns += season.columns(index, positions).items()
        matrix = np.array([values for _, values in columns]).reshape(len(columns), len(index)).T
        return tuple(name for name, _ in columns), matrix

    def _same_columns(self, exog: SeriesData) -> SeriesData:
        """The model's covariates by name or, from a table without names, by position."""
        absent = [name for name in self.exog_names if name not in exog.columns]
        if not absent:
            return exog.select(self.exog_names)
        if exog.columns == tuple(range(len(self.exog_names))):
            return SeriesData(exog.values, self.exog_names, exog.index)
        raise ValueError(f"exog lacks the columns {absent}, which the model uses. It has {list(exog.columns)}.")

    def _locate(self, index: pd.Index) -> int | None:
        """The position of the first row, from a row shared with the training data or from their regular spacing."""
        train = self._index
        if not len(index) or is_dated(index) != is_dated(train):
            return None
        if is_dated(train):
            index = like(index, train, "the rows")
        found = train.get_indexer(index)
        if (found >= 0).any():
            first = int((found >= 0).argmax())
            return int(found[first]) - first
        if isinstance(train, pd.DatetimeIndex):
            return _steps_between(train, index[0])
        if isinstance(train, pd.PeriodIndex):
            labels, start = train.asi8, index.asi8[0]
        elif train.dtype.kind in "iu" and index.dtype.kind in "iu":
            labels, start = np.asarray(train), index[0]
        else:
            return None
        step, distance = even_step(labels), int(start) - int(labels[0])
        return distance // step if step and distance % step == 0 else None


def _steps_between(train: pd.DatetimeIndex, date: pd.Timestamp) -> int | None:
    """How many regular steps `date` lies from the first training row, or None if it is off their grid."""
    freq = frequency(train)
    if freq is None:
        return None
    if isinstance(freq, pd.offsets.Tick) and not isinstance(freq, pd.offsets.Day):
        steps, rest = divmod(date - train[0], pd.Timedelta(freq))
        return None if rest else int(steps)
    later = date > train[0]
    start, end = sorted([train[-1 if later else 0].tz_localize(None), date.tz_localize(None)])
    if (end - start).days > MAX_ROWS:
        return None
    grid = pd.date_range(start, end, freq=freq)
    if not len(grid) or grid[0] != start or grid[-1] != end:
        return None
    return len(train) + len(grid) - 2 if later else 1 - len(grid)


def _degree(trend: Any) -> int:
    if trend is None or isinstance(trend, bool | np.bool_):
        return int(bool(trend))
    if isinstance(trend, str):
        check_choice("trend", trend, _TRENDS)
        return _TRENDS.index(trend) + 1
    if check_count("trend", trend, 0) > len(_TRENDS):
        raise ValueError(f"trend must be True, False or a degree from 1 to {len(_TRENDS)}, not {trend}.")
    return int(trend)


def _span(index: pd.Index) -> str:
    if index.name == STEP:
        return f"the {len(index)} steps"
    if len(index) < 2:
        return describe_row(index, 0) if len(index) else "no rows"
    return f"{len(index)} rows, {describe_row(index, 0)} to {describe_row(index, -1)}"


def _align(exog: SeriesData, index: pd.Index) -> SeriesData:
    """The covariates on the rows of `index`: by date if both have dates, or else by position."""
    values = exog.values
    if is_dated(index) and is_dated(exog.index):
        have, wanted = exog.index, index
        if isinstance(have, pd.PeriodIndex) and not isinstance(wanted, pd.PeriodIndex):
            wanted = wall_clock(wanted).to_period(have.freq)
        else:
            have = like(have, wanted, "exog")
        if not have.is_unique:
            raise ValueError("exog has several rows for one row of the data. Resample it to the data's frequency.")
        found = have.get_indexer(wanted)
        if (found < 0).any():
            raise ValueError(
                f"exog lacks {np.sum(found < 0)} of the dates needed, the first being "
                f"{describe_row(index, int(found.argmin()))}. Give the columns {list(exog.columns)} for {_span(index)}."
            )
        values = values[found]
    elif len(exog) != len(index):
        hint = " To match them by date, pass the future dates as dates=." if is_dated(exog.index) else ""
        raise ValueError(
            f"exog has {len(exog)} rows, but is matched by position and must give the columns {list(exog.columns)} "
            f"for exactly {_span(index)}.{hint if index.name == STEP else ''}"
        )
    aligned = SeriesData(values, exog.columns, index)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{aligned.describe_cells(~np.isfinite(values))} in exog. Covariates are not imputed, so fill it in."
        )
    return aligned


def _check_independent(names: tuple[str, ...], matrix: np.ndarray) -> None:
    rows, count = matrix.shape
    if rows <= count + 1:
        raise ValueError(f"Too few rows: {count} regressors need at least {count + 2} rows, and the data have {rows}.")
    for position, name in enumerate(names):
        if name in names[:position]:
            raise ValueError(f"Two regressors are named {name!r}. Rename that column of exog.")
        if is_constant(matrix[:, position]):
            raise ValueError(f"The regressor {name!r} is constant, and each margin has its own location. Drop it.")
    unit = matrix - matrix.mean(axis=0)
    unit /= np.abs(unit).max(axis=0)
    triangle = np.asarray(np.linalg.qr(unit / np.linalg.norm(unit, axis=0), mode="r"))
    for position in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)[:1]:
        weights = np.linalg.solve(triangle[:position, :position], triangle[:position, position])
        others = [names[other] for other in np.flatnonzero(np.abs(weights) > 1e-5)]
        raise ValueError(
            f"The regressor {names[position]!r} is collinear with {others} and a constant, so their effects cannot "
            "be told apart. Drop one of them."
        )
