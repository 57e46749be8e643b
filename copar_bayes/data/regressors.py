"""The design matrix of covariates, trend and seasons, on the training rows and on any others."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import MAX_ORDER, check_regressor_size
from copar_bayes._utils.types import Table
from copar_bayes.data.checks import is_constant
from copar_bayes.data.covariates import BySeries, aligned_to, as_covariates
from copar_bayes.data.placement import position_of, span
from copar_bayes.data.seasons import Season, Seasonality, normalise_seasonality, rows_per_cycle
from copar_bayes.data.series import SeriesData, read_only
from copar_bayes.data.times import STEP, is_dated, like
from copar_bayes.data.zones import utc_offsets
from copar_bayes.errors import DataWarning, check_choice, check_count, warn

_TRENDS = ("linear", "quadratic", "cubic")
_TREND_NAMES = ("trend", "trend2", "trend3")
_COLLINEAR = 1e-7  # a column is collinear if regressing it on the earlier ones leaves less than this share of its norm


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
    by_series : mapping or None
        The covariates of each series that has any, unless all series share them all.
    """

    names: tuple[str, ...]
    matrix: np.ndarray
    trend: int
    seasonality: Seasonality | None
    _index: pd.Index
    _exog: SeriesData | None = None
    _seasons: tuple[Season, ...] = ()
    _centre: np.ndarray = field(default_factory=lambda: np.empty(0))
    _left_out: tuple[str, ...] = ()
    by_series: BySeries | None = None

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

    @property
    def counts_rows(self) -> bool:
        """Whether a column depends on the number of rows since the first, as a trend or a period in rows does."""
        return bool(self.trend) or any(season.clock == "row" for season in self._seasons)

    @property
    def kinds(self) -> tuple[str, ...]:
        """For each of `names`, whether it is a "covariate", a power of the "trend" or part of a "season"."""
        kinds = dict.fromkeys(_TREND_NAMES[: self.trend], "trend")
        kinds |= dict.fromkeys(map(_covariate_name, self.exog_names), "covariate")
        return tuple(kinds.get(name, "season") for name in self.names)

    @property
    def harmonics(self) -> tuple[int, ...]:
        """For each of `names`, the number of its harmonic, or 1 if it is not a wave."""
        numbers = {name: harmonic for season in self._seasons for name, (_, harmonic) in season.waves.items()}
        return tuple(numbers.get(name, 1) for name in self.names)

    @property
    def default_waves(self) -> dict[str | float, Season]:
        """The seasons that have harmonics and were given no number of them, by their key in `seasonality`."""
        terms = zip(self.seasonality or (), self._seasons, strict=True)
        return {key: season for (key, harmonics), season in terms if harmonics is None and season.harmonics}

    @property
    def seasonal_columns(self) -> list[np.ndarray]:
        """The places among `names` of each season's terms."""
        kinds = np.array(self.kinds, str) == "season"
        named = (np.char.startswith(np.array(self.names, str), f"{season.name}_") for season in self._seasons)
        return [places for own in named if len(places := np.flatnonzero(own & kinds))]

    @functools.cached_property
    def periods(self) -> tuple[float, ...]:
        """The rows in a cycle of each season that has a steady number of them, up to `MAX_ORDER`, shortest first."""
        found = (rows_per_cycle(season, self._index) for season, _ in self.seasonality or ())
        return tuple(sorted({period for period in found if period and period <= min(len(self._index) - 1, MAX_ORDER)}))

    def repeat(self, longest: int) -> int:
        """After how many rows the seasonal terms repeat exactly, without those that take longer than `longest`."""
        period = 1
        for column in self.matrix.T[[kind == "season" for kind in self.kinds]]:
            for rows in range(2, min(longest, len(column) // 2) + 1):
                if abs(column[rows] - column[0]) < 1e-9 and np.allclose(column[rows:], column[:-rows], 0, 1e-9):
                    if math.lcm(period, rows) <= longest:
                        period = math.lcm(period, rows)
                    break
        return period

    @property
    def left_out(self) -> tuple[str, ...]:
        """The names of the columns that were dropped as constant or collinear on these rows. See `rows`."""
        return self._left_out

    @classmethod
    def build(
        cls,
        index: pd.Index,
        *,
        exog: Table | SeriesData | None = None,
        by_series: BySeries | None = None,
        trend: Any = False,
        seasonality: Any = None,
    ) -> Regressors:
        """Check the options and make the columns for the training rows labelled by `index`.

        Whether there are enough rows depends on the rest of the model, so that is left to `check_modelable`.
        """
        terms = normalise_seasonality(seasonality)
        covariates = None if exog is None else aligned_to(as_covariates(exog), index)
        seasons = tuple(Season.build(season, harmonics, index) for season, harmonics in terms or ())
        built = cls((), np.empty((len(index), 0)), _degree(trend), terms, index, covariates, seasons)
        built = replace(built, by_series=by_series)._with_columns()
        for position, name in enumerate(built.names):
            if name in built.names[:position]:
                raise ValueError(f"Two regressors are named {name!r}. Rename that column of exog.")
        for name, others in built._redundant():
            if not others:
                raise ValueError(f"The regressor {name!r} is constant, and each margin has its own location. Drop it.")
            raise ValueError(
                f"The regressor {name!r} is collinear with {others} and a constant, so their effects cannot be told "
                "apart. Drop one of them."
            )
        return built

    def of(self, series: Hashable) -> Regressors:
        """Those that act on one series."""
        if self.by_series is None:
            return self
        others = set(self.exog_names) - set(self.by_series.get(series, ()))
        kept = np.array([name not in map(_covariate_name, others) for name in self.names], bool)
        names = tuple(itertools.compress(self.names, kept))
        exog = self._exog and self._exog.select(name for name in self.exog_names if name not in others)
        own: dict[str, Any] = {"matrix": self.matrix[:, kept], "_centre": self._centre[kept], "_exog": exog}
        return replace(self, names=names, by_series=None, **own)

    def rows(self, rows: slice, *, move_scale: bool = False) -> Regressors:
        """The same regressors with some consecutive rows as the training rows, for a refit.

        A column that is constant on these rows, such as the dummy of a later law, or collinear with the columns before
        it, is left out with a warning. It then has no effect on the refit's forecasts. If the regressors
        `move_scale`, so is one that marks a single row, whose scale would collapse.
        """
        index = self._index[rows]
        seasons = []
        for (season, harmonics), whole in zip(self.seasonality or (), self._seasons, strict=True):
            own = Season.build(season, harmonics, index)
            seasons.append(whole if own.clock == whole.clock and own.levels else own)  # later rows need every level
        exog = None if self._exog is None else self._exog.rows(rows)
        window = replace(self, _index=index, _exog=exog, _seasons=tuple(seasons), _left_out=())._with_columns()
        left_out = tuple(name for name, _ in window._redundant())
        if move_scale and len(index) > 2 * len(window.names) + 1:  # with fewer rows the fit is refused anyway
            left_out += tuple(name for name in window._marking_one_row() if name not in left_out)
        if not left_out:
            return window
        warn(
            f"The regressors {list(left_out)} are constant, nearly so or collinear on the rows of a refit. They have "
            "no effect in it. To have them in every refit, start later.",
            DataWarning,
        )
        return window._without(left_out)

    def with_options(self, *, trend: Any, seasonality: Any) -> Regressors:
        """The same covariates on the same rows, with another trend and other seasons.

        A column that adds nothing to those before it is left out, without a warning.
        """
        terms = normalise_seasonality(seasonality)
        seasons = tuple(Season.build(season, harmonics, self._index) for season, harmonics in terms or ())
        other = replace(self, trend=_degree(trend), seasonality=terms, _seasons=seasons)._with_columns()
        return other._without(name for name, _ in other._redundant())

    def longer(self, index: pd.Index, exog: Table | SeriesData | None) -> Regressors:
        """The same regressors on `index`, which is the training rows and then later ones with the covariates `exog`."""
        covariates = self.covariates(index[len(self._index) :], exog)
        if covariates is not None and self._exog is not None:
            covariates = SeriesData(np.vstack([self._exog.values, covariates.values]), self.exog_names, index)
        return replace(self, _index=index, _exog=covariates)._with_columns()

    def covariates(self, index: pd.Index, exog: Table | SeriesData | None) -> SeriesData | None:
        """The model's covariates on these rows, from what the user gave."""
        if exog is None:
            if self._exog is None:
                return None
            raise ValueError(
                f"The model has covariates, so it needs their values: pass exog= with the columns "
                f"{list(self.exog_names)} for {span(index)}."
            )
        if self._exog is None:
            raise ValueError("exog was given, but the model has no covariates. Remove it, or fit a model with exog=.")
        given = as_covariates(exog)
        if (matched := given.matching(self.exog_names)) is None:
            absent = [name for name in self.exog_names if name not in given.columns]
            raise ValueError(f"exog lacks the columns {absent}, which the model uses. It has {list(given.columns)}.")
        return aligned_to(matched, index)

    def extend(self, index: pd.Index, exog: Table | SeriesData | None, *, offset: int) -> np.ndarray:
        """The same columns, with the training rows' centring, for future rows or another history.

        `offset` is the position of the first of these rows counted from the first training row. It is used only where
        `index` cannot tell.
        """
        covariates = self.covariates(index, exog) if self.names or self._exog is None else None
        if not self.names:
            return read_only(np.empty((len(index), 0)))
        if is_dated(index) and is_dated(self._index):
            index = like(index, self._index, "the rows")
            self._warn_of_unclear_clock(index)
        located = position_of(index, self._index) if self.counts_rows and index.name != STEP else None
        return read_only(self._columns(index, covariates, offset if located is None else located)[1] - self._centre)

    def offset_of(self, index: pd.Index) -> int:
        """The position of a history's first row, counted from the first training row; 0 if no column depends on it."""
        if not self.counts_rows:
            return 0
        first = position_of(index, self._index)
        if first is None:
            raise ValueError(
                f"The trend or seasonal period counts rows from the start of the training data ({span(self._index)}), "
                f"and the place of this history ({span(index)}) cannot be told. Label it as the training data are, "
                "and include at least one of their rows."
            )
        last = position_of(index[-1:], self._index)
        if last is not None and last - first + 1 != len(index):
            warn(
                f"The history ({span(index)}) covers {last - first + 1} rows of the training data's spacing, so the "
                "trend or seasonal period is out of step with it. Give it a row for each time, as they have.",
                DataWarning,
            )
        return first

    def _warn_of_unclear_clock(self, index: pd.Index) -> None:
        """Warn if the offsets differ and one is zero, which may be UTC or a local time, as in a British winter."""
        training = self._index
        if getattr(index, "tz", None) is None or all(season.clock == "row" for season in self._seasons):
            return
        own, fitted = utc_offsets(index), utc_offsets(index.tz_convert(training.tz))
        if (own != fitted).any() and not (own.any() and fitted.any()):
            warn(
                f"The training times are in {training.tz} and these are in {index.tz}. That was taken for a change of "
                "the clocks, so the seasons follow these rows' own clock. If it is not one, convert them with "
                "tz_convert(fit.data.index.tz).",
                DataWarning,
            )

    def _with_columns(self) -> Regressors:
        """These options with their centred columns on the training rows."""
        seasonal = sum(2 * season.harmonics or len(season.levels) - 1 for season in self._seasons)
        check_regressor_size(len(self._index), len(self.exog_names) + self.trend + seasonal)
        names, matrix = self._columns(self._index, self._exog, 0)
        centre = matrix.mean(axis=0) if matrix.size else np.zeros(len(names))
        return replace(self, names=names, matrix=matrix - centre, _centre=centre)

    def _without(self, names: Iterable[str]) -> Regressors:
        return replace(self, _left_out=(*self._left_out, *names))._with_columns()

    def _redundant(self) -> Iterator[tuple[str, list[str]]]:
        """Each column that adds nothing to a constant and the columns before it, with those that it depends on."""
        if self.by_series:  # different series may well have covariates that are collinear
            yield from dict(one for series in self.by_series for one in self.of(series)._redundant()).items()
            return
        if len(self.matrix) <= len(self.names) + 1:  # too few rows to tell, and to fit
            return
        kept = []
        for place, name in enumerate(self.names):
            if is_constant(self.matrix[:, place] + self._centre[place]):
                yield name, []
            else:
                kept.append(place)
        while kept and (found := _first_collinear(self.matrix[:, kept])):
            place, others = found
            yield self.names[kept.pop(place)], [self.names[kept[other]] for other in others]

    def _marking_one_row(self) -> list[str]:
        odd_rows = np.count_nonzero(self.matrix != np.median(self.matrix, axis=0), axis=0)
        return [name for name, count in zip(self.names, odd_rows, strict=True) if count == 1]

    def _columns(self, index: pd.Index, exog: SeriesData | None, offset: int) -> tuple[tuple[str, ...], np.ndarray]:
        positions = offset + np.arange(len(index))
        columns: list[tuple[str, np.ndarray]] = []
        if exog is not None:
            columns += zip(map(_covariate_name, exog.columns), exog.values.T, strict=True)
        time = positions - (len(self._index) - 1) / 2
        columns += [(name, time**power) for power, name in enumerate(_TREND_NAMES[: self.trend], 1)]
        for season in self._seasons:
            columns += season.columns(index, positions).items()
        columns = [(name, values) for name, values in columns if name not in self._left_out]
        matrix = np.array([values for _, values in columns]).reshape(len(columns), len(index)).T
        return tuple(name for name, _ in columns), matrix


def least_squares(y: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """The slopes of the known values of y on the regressors and a constant."""
    known = np.isfinite(y)
    if not regressors.shape[1]:
        return np.empty(0)
    design, units = regressors[known] - regressors[known].mean(axis=0), regressors.std(axis=0)
    return np.linalg.lstsq(design / units, y[known] - y[known].mean(), rcond=None)[0] / units


def less_regressors(y: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """y less the regressors' effects, by least squares. It keeps its constant and its empty cells."""
    return y - regressors @ least_squares(y, regressors)


def _covariate_name(label: Hashable) -> str:
    return label if isinstance(label, str) else f"exog_{label}"


def _degree(trend: Any) -> int:
    if trend is None or isinstance(trend, bool | np.bool_):
        return int(bool(trend))
    if isinstance(trend, str):
        check_choice("trend", trend, _TRENDS)
        return _TRENDS.index(trend) + 1
    if check_count("trend", trend, 0) > len(_TRENDS):
        raise ValueError(f"trend must be True, False or a degree from 1 to {len(_TRENDS)}, not {trend}.")
    return int(trend)


def _first_collinear(centred: np.ndarray) -> tuple[int, np.ndarray] | None:
    """The place of the first column that the earlier ones add up to, and the places of those; or None."""
    unit = centred / np.abs(centred).max(axis=0)
    triangle = np.asarray(np.linalg.qr(unit / np.linalg.norm(unit, axis=0), mode="r"))
    collinear = np.abs(np.diag(triangle)) < _COLLINEAR
    if not collinear.any():
        return None
    place = int(collinear.argmax())
    weights = np.linalg.solve(triangle[:place, :place], triangle[:place, place])
    return place, np.flatnonzero(np.abs(weights) > 1e-5)
