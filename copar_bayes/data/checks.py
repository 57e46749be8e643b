"""Whether well-formed series suit a model: whether they vary enough, repeat values or drift."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from copar_bayes.data.series import SeriesData
from copar_bayes.data.support import Bounds, refuse_cells
from copar_bayes.data.ties import Ties, describe_ties
from copar_bayes.errors import DataWarning, warn

_FEWEST_ROWS = 10
_MARGIN_PARAMETERS = 4
_FEWEST_COPULAS = 25  # a sparse model needs the rows of this many, so that its longest link has some to be fitted to
_LARGEST = 1e150  # the squares of this and of its reciprocal stay within float64
_SCREENED_ROWS = 1000
_CONCLUSIVE_ROWS = 30  # with fewer, closely related series can share their ranks by chance
_NOTABLE_MASS = 0.15  # a point mass gets a warning above this share of the rows
_NOTABLE_TIE = 1 / 3  # any one value, as of a rounded series, gets a warning above this share
_FRAGILE_TIE = 0.4  # a moving scale can collapse to zero if one value has more than this share of the rows
_FRAGILE_RUN = 20  # it can also collapse in a run of this many equal rows
_DICKEY_FULLER = 14.1  # a random walk's T(1 - rho) is below this 95% of the time
_Pairs = Collection[tuple[int, int, int]] | None  # each (source, target, lag) that may be linked, or None for all


class MarginTraits(NamedTuple):
    """The features of a series' marginal model that decide which ties and trends in its data are a problem."""

    empirical: bool = False  # its margin is the empirical one, which keeps ties
    bounded_scale: bool = False  # its scale is bounded below, so that ties cannot collapse it
    moving_scale: bool = False  # GARCH or regressors move its scale, which a smaller point mass can then collapse
    follows_drift: bool = False  # it is differenced or has a moving level, and need not be stationary
    light_tails: bool = False  # no candidate margin has Student's tails, so that a fixed scale cannot collapse
    logged: bool = False  # the checked values are logarithms
    differenced: bool = False  # the checked values are changes

    @property
    def values(self) -> str:
        """The word for the checked values in a message."""
        return "changes" if self.differenced else "values"

    def quoted(self, value: float) -> str:
        """A checked value as a message gives it, in the user's units."""
        if self.logged and self.differenced:
            return f"{100 * np.expm1(value):g}%"
        return f"{np.exp(value) if self.logged else value:g}"


def check_modelable(
    data: SeriesData,
    order: int,
    *,
    pairs: _Pairs = None,
    extra_parameters: int = 0,
    detrended: np.ndarray | None = None,
    traits: Sequence[MarginTraits] | None = None,
    coarse: np.ndarray | None = None,
) -> None:
    """Raise if no model of this order can be fitted, and warn if one may mislead.

    Parameters
    ----------
    data : SeriesData
        The series, in which NaN is ignored.
    order : int
        The longest lag.
    pairs : collection of (source, target, lag), optional
        The pairs that may be linked. By default all may.
    extra_parameters : int
        Further parameters of each series, such as the coefficients of its regressors.
    detrended : numpy.ndarray, optional
        The series less their fitted regressors, on which trends and unit roots are then judged.
    traits : sequence of MarginTraits, optional
        One for each series. Without them, ties are warned of and never refused.
    coarse : numpy.ndarray, optional
        Which cells are counts or lie on a bound. The model gives them a probability, so their ties do no harm.
    """
    rows, series = data.values.shape
    check_rows(rows, series, order, extra_parameters, pairs)
    observed = [column[~np.isnan(column)] for column in data.values.T]
    each = traits or [MarginTraits()] * series
    for name, values, own in zip(data.columns, observed, each, strict=True):
        check_varies(name, values, rows_needed(1, 0, extra_parameters), own)
    lags = range(order + 1) if pairs is None else {0, *(lag for _, _, lag in pairs)}
    # Any two monotone series have the same ranks. They are skipped here, and get the warning about a trend.
    _check_monotone_pairs(data, lags, np.array([not _is_monotone(values) for values in observed]))
    for position, (name, own) in enumerate(zip(data.columns, each, strict=True)):
        ties = describe_ties(data.values[slice(None) if coarse is None else ~coarse[:, position], position])
        if ties.levels.size:
            if traits is not None and not own.empirical:
                _refuse_ties(name, ties, own, order, has_regressors=detrended is not None)
            _warn_of_ties(name, ties, own)
        column = (data.values if detrended is None else detrended)[:, position]
        if np.nanstd(column) <= 1e-10 * observed[position].std():
            raise ValueError(f"Column {name!r} is an exact function of the regressors. Drop it, or drop them.")
        if not own.follows_drift:
            _warn_of_drift(name, column, has_regressors=detrended is not None)


def check_rows(rows: int, series: int, order: int, extra_parameters: int = 0, pairs: _Pairs = None) -> None:
    """Raise, giving the number that is enough, if there are too few rows for the model."""
    needed = rows_needed(series, order, extra_parameters, pairs)
    if rows < needed:
        extra = f" with {extra_parameters} further parameters each" if extra_parameters else ""
        raise ValueError(
            f"Too few rows: order {order} on {series} series{extra} needs at least {needed} rows, and the data have "
            f"{rows}. Use more rows, fewer series or a lower order."
        )


def rows_needed(series: int, order: int, extra_parameters: int = 0, pairs: _Pairs = None) -> int:
    """The fewest rows that leave each series more complete rows than it has parameters."""
    copulas = series * order + series - 1
    if pairs is not None:
        copulas = max([min(copulas, _FEWEST_COPULAS), *Counter(target for _, target, _ in pairs).values()])
    return max(_FEWEST_ROWS, order + copulas + _MARGIN_PARAMETERS + extra_parameters + 1)


def check_positive(data: SeriesData, position: int, family: str) -> None:
    """Raise, naming the cell, unless the column at `position` lies in the support of a positive margin."""
    values = data.values[:, position]
    floor = f", with bounds={{{data.columns[position]!r}: (0, None)}}" * bool(np.nanmin(values, initial=1) == 0)
    reason = f"outside the support of the {family} margin, which needs positive values."
    refuse_cells(data, position, values <= 0, f'{reason} Choose one on the real line, such as "skew_t"{floor}.')


def check_varies(name: Hashable, values: np.ndarray, needed: int, traits: MarginTraits) -> None:
    """Raise unless a series has enough known values after its transform, of a usable size and not all equal."""
    if traits.differenced and values.size < needed:
        raise ValueError(
            f"Column {name!r} has values in two consecutive rows {values.size} times, and a difference needs that at "
            f"least {needed} times. Keep only the rows in which it has a value or, in place of the difference, use "
            f'dynamic={{{name!r}: "level"}}.'
        )
    if not values.size:
        raise ValueError(f"Column {name!r} has no values: every cell is missing. Drop it.")
    size = np.abs(values).max()
    if size > _LARGEST or 0 < size < 1 / _LARGEST:
        raise ValueError(f"Column {name!r} has values of size {size:g}, too extreme to compute with. Rescale it.")
    if values.size < needed:
        raise ValueError(f"Column {name!r} has only {values.size} values, and needs at least {needed}. Drop it.")
    if is_constant(values):
        fault = "changes in every row by" if traits.differenced else "is constant at"
        raise ValueError(
            f"Column {name!r} {fault} {traits.quoted(values[0])}, so it has no distribution to fit. Drop it."
        )


def is_constant(values: np.ndarray) -> bool:
    """Whether values differ by no more than rounding error."""
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def _is_monotone(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _check_monotone_pairs(data: SeriesData, lags: Collection[int], eligible: np.ndarray) -> None:
    """Raise if a series is a monotone function of another, at one of these lags. A sample of rows screens them."""
    values = data.values
    rows = len(values)
    times = np.unique(np.linspace(max(lags) + 1, rows - 1, _SCREENED_ROWS).astype(int))

    def moves(lag: int) -> np.ndarray:
        return np.nan_to_num(np.sign(values[times - lag] - values[times - lag - 1])) * eligible

    now = moves(0)
    for lag in sorted(lags):
        before = moves(lag)
        agreement = before.T @ now
        both_moved = np.abs(before).T @ np.abs(now)
        suspects = (np.abs(agreement) == both_moved) & (both_moved > 0)
        for source, target in np.argwhere(suspects if lag else np.triu(suspects, 1)):
            sign = np.sign(agreement[source, target])
            shared = _rows_in_same_order(values[: rows - lag, source], sign * values[lag:, target])
            if shared < _FEWEST_ROWS:
                continue
            message = (
                f"Column {data.columns[target]!r} is a monotone function of column {data.columns[source]!r}"
                f"{f' at lag {lag}' if lag else ''}, so their copula has no density. Drop "
                f"{'it' if source == target else 'one of them'}."
            )
            if shared >= _CONCLUSIVE_ROWS:
                raise ValueError(message)
            warn(f"{message} With only {shared} rows, this may be chance.", DataWarning)


def _rows_in_same_order(x: np.ndarray, y: np.ndarray) -> int:
    """The number of complete rows if x and y never disagree on an order and mostly rise together, or else 0."""
    complete = ~(np.isnan(x) | np.isnan(y))
    x, y = x[complete], y[complete]
    ranked = np.lexsort((y, x))
    x_steps, y_steps = np.diff(x[ranked]), np.diff(y[ranked])
    together = np.count_nonzero((x_steps > 0) & (y_steps > 0))  # ties alone, as on dry days, prove nothing
    return x.size if (y_steps >= 0).all() and together >= _FEWEST_ROWS - 1 else 0


def _tied(share: float, value: float, traits: MarginTraits) -> str:
    return f"{share:.0%} of its {traits.values} equal {traits.quoted(value)}"


def _harmful_mass(ties: Ties, traits: MarginTraits) -> str | None:
    """Describe any point mass that would collapse a scale, or any floor or ceiling that forecasts would cross."""
    if ties.pile is not None:
        share = ties.counts[ties.pile] / ties.counts.sum()
        return f"{_tied(share, ties.levels[ties.pile], traits)}, its {'ceiling' if ties.pile else 'floor'}"
    harms_fixed = ties.dominant and (ties.mass_share > 0 or not traits.light_tails)
    harms_moving = ties.mass_share > _NOTABLE_MASS or ties.share > _FRAGILE_TIE
    if harms_fixed or (traits.moving_scale and harms_moving):
        return _tied(ties.share, ties.value, traits)
    if traits.moving_scale and ties.longest_run >= _FRAGILE_RUN:
        return f"it keeps one value for {ties.longest_run} rows in a row"
    return None


def _for_coarse(name: Hashable, ties: Ties) -> str | None:
    """The option that suits a series of counts, or one that piles up at an end."""
    if ties.levels[0] >= 0 and ties.resolution == 1 and ties.levels[0].is_integer():
        return f'If it is a count, give it margins={{{name!r}: "negative_binomial"}}'
    if ties.pile is None:
        return None
    bounds = Bounds(upper=ties.levels[-1]) if ties.pile else Bounds(lower=ties.levels[0])
    return f"Give it bounds={{{name!r}: {bounds}}}"


def _refuse_ties(name: Hashable, ties: Ties, traits: MarginTraits, order: int, *, has_regressors: bool) -> None:
    """Raise if a parametric margin or a serial copula would give wrong forecasts of a series with these ties."""
    empirical = f'margins={{{name!r}: "empirical"}}'
    if has_regressors:
        empirical += " (without exog, trend or seasonality)"
    cause = None if traits.bounded_scale else _harmful_mass(ties, traits)
    if cause:
        remedy = _for_coarse(name, ties) or f"Give it the empirical margin, which keeps ties, with {empirical}"
        raise ValueError(
            f"Column {name!r} has a point mass, which a continuous margin cannot describe: {cause}. {remedy}, or use "
            "CoparModel.auto."
        )
    if order and ties.sticky and not traits.follows_drift:
        raise ValueError(
            f"Column {name!r} is unchanged in {ties.unchanged:.0%} of its rows, so its changes have a point mass at 0, "
            f'which a copula cannot describe. Model those changes, with transform={{{name!r}: "diff"}} and '
            f"{empirical}, or use CoparModel.auto."
        )


def _warn_of_ties(name: Hashable, ties: Ties, traits: MarginTraits) -> None:
    # A log difference turns the ties of any rounded series into a point mass at 0, which a bounded scale can bear.
    if (ties.mass_share > _NOTABLE_MASS and not traits.bounded_scale) or ties.share > _NOTABLE_TIE:
        cause = _tied(ties.share, ties.value, traits)
    elif ties.unchanged > _NOTABLE_TIE:
        repeats = "its change repeats" if traits.differenced else "it is unchanged"
        cause = f"{repeats} in {ties.unchanged:.0%} of its rows"
    elif ties.few_levels:
        repeated = ties.counts[ties.counts > 1].sum() / ties.counts.sum()
        cause = f"{repeated:.0%} of its {traits.values} repeat, on only {ties.levels.size} levels"
    else:
        return
    if traits.empirical:
        effect = (
            "Its forecasts keep them. The empirical margin gives tied values their mid-rank, or ranks heavy ties at "
            "random for fitting, so the strength of its dependence and its log scores are approximate."
        )
    else:
        remedy = None if traits.logged or traits.differenced else _for_coarse(name, ties)
        remedy = remedy or f'Use unrounded values, or keep the ties with margins={{{name!r}: "empirical"}}'
        effect = (
            f"Its margin is continuous, so estimates may mislead and forecasts will not keep to those values. {remedy}."
        )
    warn(f"Column {name!r} has many ties: {cause}. {effect}", DataWarning)


def _warn_of_drift(name: Hashable, column: np.ndarray, *, has_regressors: bool) -> None:
    """Warn of a root near one, or of a linear trend that is significant after allowing for autocorrelation."""
    seen = ~np.isnan(column)
    centred = (column - column[seen].mean()) / column[seen].std()
    time = np.arange(column.size) - np.flatnonzero(seen).mean()
    count = int(seen.sum())
    slope = (time[seen] @ centred[seen]) / (time[seen] @ time[seen])
    explained = slope**2 * (time[seen] @ time[seen]) / count
    persistence = _autoregression(centred)
    left = np.clip(_autoregression(centred - slope * time), 0, 0.999)
    independent_rows = (count - 2) * (1 - left) / (1 + left)
    if persistence > 0.9 and count * (1 - persistence) < _DICKEY_FULLER:
        cause = f"a trend or unit root (its lag-1 coefficient is {persistence:.3f})"
    elif explained > 0.95 or (explained > 0.3 and explained * independent_rows > 36 * (1 - explained)):  # |t| > 6
        cause = f"a trend (a straight line explains {explained:.0%} of its variance)"
    else:
        return
    after = " even after its regressors" if has_regressors else ""
    option = "" if has_regressors else ", or pass trend=True"
    warn(
        f"Column {name!r} seems to have {cause}{after}, but the model assumes stationary series. Use "
        "CoparModel.auto(data), which chooses transforms and moving margins. Or try differencing it, with "
        f'transform={{{name!r}: "diff"}}{option}.',
        DataWarning,
    )


def _autoregression(column: np.ndarray) -> float:
    """The least-squares slope of each value on the one before."""
    complete = ~np.isnan(column[1:] + column[:-1])
    if complete.sum() < 3:
        return 0.0
    before, after = column[:-1][complete], column[1:][complete]
    before = before - before.mean()
    spread = before @ before
    return float(before @ after / spread) if spread > 0 else 0.0
