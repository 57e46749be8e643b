"""Whether the data suit a model, and whether its options make sense together."""

from __future__ import annotations

import itertools
from collections.abc import Hashable

import numpy as np

from copar_bayes._utils import limits
from copar_bayes.data.checks import MarginTraits, check_modelable, check_positive, check_rows, check_varies, rows_needed
from copar_bayes.data.gaps import known_span
from copar_bayes.data.regressors import less_regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.data.support import check_values, not_counts, refuse_cells
from copar_bayes.data.times import describe_row
from copar_bayes.errors import DataWarning, collected_warnings, warn
from copar_bayes.families.margins import COUNT_MARGINS, EMPIRICAL, MARGINS
from copar_bayes.marginal.series import needs_first_row
from copar_bayes.marginal.transform import takes_difference, takes_log, transform_values
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import AUTO, Options

COUNT_STATES = ("level", "season", "outliers", "mean")  # the variance of a count follows its mean
_FEWEST_INSIDE = 3  # distinct values between the bounds, from which a continuous margin learns its spread


def further_parameters(regressors: int, vary_scale: bool, garch: bool) -> int:
    """How many parameters each series has for its regressors and GARCH."""
    return regressors * (1 + vary_scale) + 2 * garch


def rows_allow(spec: Options, order: int, regressors: int, vary_scale: bool, *, sparse: bool = False) -> bool:
    """Whether the rows but the first would do for a model of this size. A `sparse` one links few of its pairs."""
    rows, series = spec.data.values.shape
    return rows > rows_needed(
        series, order, further_parameters(regressors, vary_scale, spec.garch), () if sparse else None
    )


def can_move(margin: object) -> bool:
    """Whether a margin has a centre and a spread for moving states to act on."""
    return isinstance(margin, str) and margin != EMPIRICAL and MARGINS[margin].location_scale is not None


def is_continuous_and_movable(margin: object) -> bool:
    return can_move(margin) and margin not in COUNT_MARGINS


def is_positive(margin: object) -> bool:
    return isinstance(margin, str) and margin != EMPIRICAL and MARGINS[margin].positive


def check_logarithm(data: SeriesData, series: int, remedy: str) -> None:
    """Raise, naming the cell, unless a series has a logarithm throughout."""
    refuse_cells(data, series, data.values[:, series] <= 0, f"which has no logarithm. {remedy}")


def check_options(spec: Options) -> None:
    """Raise if some options cannot go together. Choices that are still open are passed over."""
    regressors = spec.regressors.matrix
    if spec.vary_scale and not regressors.size and not (spec.regressors.left_out or spec.leaves_open("seasons")):
        raise ValueError("vary_scale=True needs something to vary with: pass exog=, trend= or seasonality=.")
    if spec.vary_scale and all(map(spec.counted, range(len(spec.margins)))):
        raise ValueError("The variance of a count follows its mean, so vary_scale=True has nothing to add. Remove it.")
    for j, name in enumerate(spec.data.columns):
        check_values(spec.data, j, spec.bounds_of(j), spec.counted(j))
        (_check_count if spec.counted(j) else _check_bounds)(spec, j)
        if takes_log(spec.transforms[j]):
            check_logarithm(spec.data, j, f'Give {name!r} the transform "diff", "auto" or None.')
        if spec.dynamics[j] and spec.dynamics[j] != AUTO:
            _check_states(spec, j)
        if spec.partners(j):
            _check_correction(spec, j)
        for margin in spec.margins[j]:
            _check_margin(spec, j, margin)


def _check_count(spec: Options, series: int) -> None:
    name, states = spec.data.columns[series], spec.dynamics[series]
    if spec.transforms[series] not in (None, AUTO) or spec.partners(series):
        raise ValueError(
            f"{name!r} is a count, which takes no transform and no error correction. Its regressors and states already "
            f'multiply its mean: for one that wanders, use dynamic={{{name!r}: "level"}}.'
        )
    if states != AUTO and (others := [state for state in states if state not in COUNT_STATES]):
        raise ValueError(
            f"{name!r} is a count, whose variance follows its mean, so it has no {others[0]} that could move. Give it "
            f"dynamics of its own, among {list(COUNT_STATES)}."
        )
    bounds = spec.bounds_of(series)
    if not_counts(np.maximum(bounds, 0)).any():
        raise ValueError(f"{name!r} is a count, so its bounds must be whole numbers, not {bounds}.")


def _check_bounds(spec: Options, series: int) -> None:
    name, values, bounds = spec.data.columns[series], spec.data.values[:, series], spec.bounds_of(series)
    inside = np.unique(values[np.isfinite(values) & ~bounds.reached(values)])
    settled = isinstance(spec, Specification) and spec.margins[series] != (EMPIRICAL,)
    if settled and bounds.reached(values).any() and len(inside) < _FEWEST_INSIDE:
        raise ValueError(
            f"Column {name!r} has {len(inside)} different values between its bounds {bounds}, too few for a continuous "
            f'margin. For events and small counts, use margins={{{name!r}: "poisson"}}.'
        )


def _check_states(spec: Options, series: int) -> None:
    name = spec.data.columns[series]
    states = spec.dynamics[series]
    for state in {"season", "seasonal_scale"}.intersection(states):
        if not (spec.regressors.periods or spec.leaves_open("seasons")):
            raise ValueError(
                f"A moving season needs a cycle of a steady number of rows, at most {limits.MAX_ORDER:,} and fewer "
                f'than the data have. Give the period in rows, as in seasonality=12, or drop "{state}" from the '
                f"dynamics of {name!r}."
            )
    if states == ("outliers",) and spec.transforms[series] in (None, "log"):
        raise ValueError(
            f'{name!r} has no state that could resist outliers. Add "level" to its dynamics, or take a difference.'
        )
    if "scale" in states and spec.garch:
        raise ValueError(
            f'volatility="garch" and the moving scale of {name!r} describe the same thing. Remove volatility.'
        )
    _check_movable(spec, series)


def _check_correction(spec: Options, series: int) -> None:
    transform, states = spec.transforms[series], spec.dynamics[series]
    if AUTO not in (transform, states) and not needs_first_row(transform, states):
        raise ValueError(
            f"Error correction is for series that wander, and the model of {spec.data.columns[series]!r} is "
            'stationary. Give it transform="diff" or "log_diff", or dynamic="level".'
        )
    for other in spec.partners(series):
        if known_span(spec.data.values[:, other]).start < (first := known_span(spec.data.values[:, series]).start):
            raise ValueError(
                f"Error correction follows the gap between two series from their first row, and "
                f"{spec.data.columns[series]!r} starts after {spec.data.columns[other]!r}. Drop the rows before "
                f"{describe_row(spec.data.index, first)}, or leave that pair out of error_correction."
            )
    _check_movable(spec, series)


def _check_movable(spec: Options, series: int) -> None:
    name = spec.data.columns[series]
    for margin in spec.margins[series]:
        if not can_move(margin):
            raise ValueError(
                f"The {getattr(margin, 'name', margin)} margin of {name!r} has no centre and spread that could move. "
                'Choose a built-in margin on the real line, such as "student_t", with transform="log" if need be.'
            )


def _check_margin(spec: Options, series: int, margin: object) -> None:
    name = spec.data.columns[series]
    transform = spec.transforms[series]
    if margin == EMPIRICAL and spec.regressors.of(name).names and not spec.automatic:
        raise ValueError(
            f"The empirical margin of {name!r} has no location for covariates, a trend or seasons to move. Drop them, "
            "choose a parametric margin, or use CoparModel.auto, which leaves them out for such a series."
        )
    if not isinstance(margin, str) and takes_difference(transform) and np.isnan(spec.data.values[:, series]).any():
        raise ValueError(
            f"The empty cells of {name!r} cannot be imputed through both a difference and a PyMC margin. Choose a "
            "built-in margin."
        )
    if is_positive(margin):
        values = spec.data.values.copy()
        values[:, series] = transform_values(values[:, series], transform)
        if transform not in (None, AUTO) and (values[:, series] <= 0).any():
            raise ValueError(
                f"After the transform {transform!r}, {name!r} has values outside the support of the {margin} margin. "
                'Choose a margin on the real line, such as "student_t".'
            )
        check_positive(SeriesData(values, spec.data.columns, spec.data.index), series, str(margin))
        if spec.vary_scale:
            raise ValueError(
                f"Regressors already multiply the {margin} margin of {name!r}, so vary_scale=True has nothing to add. "
                'Remove it, or use transform="log" with a margin on the real line.'
            )


def check_open(spec: Options) -> None:
    """Raise for errors that no automatic choice could avoid. Warnings wait until the choices are made."""
    check_options(spec)
    least = spec.replace(order=0) if spec.leaves_open("order") else spec
    extra = check_room(least, skip=1)
    detrended = _detrended(spec.data, spec.regressors.matrix)
    with collected_warnings():
        check_modelable(spec.data, least.longest_lag, pairs=least.linkable, extra_parameters=extra, detrended=detrended)
    needed = rows_needed(1, 0, extra)
    for name, values, transform in zip(spec.data.columns, spec.data.values.T, spec.transforms, strict=True):
        # The search needs changes that vary, for each difference that it will try.
        for one in ("diff", "log_diff") if np.nanmin(values) > 0 else ("diff",):
            changes = transform_values(values, one)
            known = changes[np.isfinite(changes)]
            if one == transform or (transform == AUTO and len(known) >= needed):
                check_varies(name, known, needed, MarginTraits(logged=takes_log(one), differenced=True))


def check_room(spec: Options, skip: int) -> int:
    """Raise if the model is too large, or its rows too few. Returns each series' further parameters."""
    spec.check_size()
    extra = further_parameters(spec.regressors.matrix.shape[1], spec.vary_scale, spec.garch)
    rows, series = spec.data.values.shape
    size = series, spec.longest_lag, extra, spec.linkable
    if skip and rows <= rows_needed(*size):
        raise ValueError(
            f"Too few rows: this model needs at least {rows_needed(*size) + 1} rows, of which the first "
            f"only starts it, and the data have {rows}. Use more rows, fewer series or a lower order."
        )
    check_rows(rows, *size)
    return extra


def _detrended(data: SeriesData, regressors: np.ndarray) -> np.ndarray | None:
    if not (regressors.size and np.isfinite(data.values).any(axis=0).all()):
        return None
    return np.column_stack([less_regressors(y, regressors) for y in data.values.T])


def check_data(spec: Options) -> None:
    """Raise or warn if the data do not suit this model."""
    if not isinstance(spec, Specification):
        return check_open(spec)
    check_options(spec)
    extra = check_room(spec, spec.skip)
    if any(map(spec.moves, spec.same_row)):
        size = len(spec.data) * len(spec.linkable)
        remedy = 'Use fewer rows, fewer series, a lower order or dependence="fixed"'
        limits.check_limit("rows x pair copulas for a moving dependence", size, limits.MAX_MOVING_PAIR_ROWS, remedy)
    scored = slice(spec.skip, None)
    data = SeriesData(spec.modelled[scored], spec.data.columns, spec.data.index[scored])
    regressors = spec.regressors.matrix[scored]
    traits = [
        MarginTraits(
            empirical=spec.margins[j] == (EMPIRICAL,),
            bounded_scale=spec.series[j].is_filtered,
            light_tails=all(name in MARGINS and "margin_nu" not in MARGINS[name].groups for name in spec.margins[j]),
            moving_scale=spec.garch or spec.vary_scale,
            follows_drift=spec.automatic or needs_first_row(spec.transforms[j], spec.dynamics[j]),
            logged=takes_log(spec.transforms[j]),
            differenced=takes_difference(spec.transforms[j]),
        )
        for j in range(len(data.columns))
    ]
    order, detrended = spec.longest_lag, _detrended(data, regressors)
    coarse = np.column_stack([one.censored | one.counted for one in spec.series])[scored]
    check_modelable(
        data, order, pairs=spec.linkable, extra_parameters=extra, detrended=detrended, traits=traits, coarse=coarse
    )
    for name in without_regressors(spec):
        warn(
            f"The covariates, trend and seasons have no effect on {name!r}, since its empirical margin has no location "
            f'for them to move. To have their effect, give it margins={{{name!r}: "student_t"}} and '
            f'dynamic={{{name!r}: "level"}}. Its forecasts will then not keep to its repeated values.',
            DataWarning,
        )
    _warn_of_unseen_regressors(spec)


def _warn_of_unseen_regressors(spec: Specification) -> None:
    """A regressor that varies only where a series is empty would move its forecasts by a draw from the prior."""
    for name, known in zip(spec.data.columns, ~np.isnan(spec.data.values.T), strict=True):
        if known.all():
            continue
        own = spec.regressors.of(name)
        unseen = list(itertools.compress(own.names, np.ptp(own.matrix[known], axis=0) == 0))
        if unseen:
            warn(
                f"The regressors {unseen} are constant on the rows where {name!r} has a value, so the data cannot show "
                "their effect on it, and its forecasts may be far off where they change. If the empty cells are zeros, "
                "as on closed days, fill them with 0. Otherwise leave those regressors out for this series.",
                DataWarning,
            )


def without_regressors(spec: Options) -> list[Hashable]:
    """The series that the model's regressors cannot move."""
    empirical = [name for name, own in zip(spec.data.columns, spec.margins, strict=True) if own == (EMPIRICAL,)]
    return [name for name in empirical if spec.regressors.of(name).names]
