"""Compare forecast paths with data: with the values that followed, and with the sign of the past values."""

from __future__ import annotations

import numpy as np

from copar_bayes import errors
from copar_bayes._utils.types import Table
from copar_bayes.data.alignment import rows_of_steps
from copar_bayes.data.series import SeriesData, convert
from copar_bayes.data.times import describe_row
from copar_bayes.forecasting.paths import Simulated
from copar_bayes.specification.choices import Specification

# A forecast warns if zero is crossed by this share of the draws at one step, or by this share of the whole paths.
_SHARE_OF_A_STEP = 0.02
_SHARE_OF_PATHS = 0.1
_FEWEST_PATHS = 5


def actual_by_step(paths: Simulated, actual: Table) -> np.ndarray:
    """What happened, by (step, series), NaN where it is not known. See `Forecast.plot`."""
    columns = paths.history.columns
    data = convert(actual)
    if data.columns == tuple(range(len(columns))) and set(data.columns) != set(columns):
        data = SeriesData(data.values, columns, data.index)
    if not set(data.columns) & set(columns):
        raise ValueError(f"actual needs some of the columns {list(columns)}, but has {list(data.columns)}.")
    rows = rows_of_steps(data.index, paths.index, "actual", paths.history.index)
    if (rows < 0).all():
        raise ValueError(
            f"actual runs from {describe_row(data.index, 0)} to {describe_row(data.index, -1)}, and has no row of the "
            f"forecast, which follows {describe_row(paths.history.index, -1)}. Pass the rows after that."
        )
    values = data.to_frame().reindex(columns=list(columns)).to_numpy()
    return np.where(rows[:, None] < 0, np.nan, values[rows])


def _remedy(spec: Specification, series: int, sign: int, has_zeros: bool) -> str:
    name = spec.data.columns[series]
    if has_zeros:
        return f"It has exact zeros, so use bounds={{{name!r}: {'(0, None)' if sign > 0 else '(None, 0)'}}}."
    option = f'transform={{{name!r}: "{"log_diff" if spec.transforms[series] else "log"}"}}'
    if not spec.series[series].is_filtered and not spec.vary_scale:
        option += ', or the margin "lognormal" or "gamma"'
    if sign > 0:
        return f"Use {option}. If it can rest at zero, use bounds={{{name!r}: (0, None)}}."
    return f"Model its negative instead, with {option}, or use bounds={{{name!r}: (None, 0)}}."


def warn_if_sign_changes(paths: Simulated, spec: Specification) -> None:
    """Name each series that often crosses zero in the paths, though it never did in the data, history or pins."""
    for j, name in enumerate(paths.history.columns):
        seen = np.concatenate([spec.data.values[:, j], paths.history.values[:, j], paths.pins[:, j]])
        sign = 1 if np.nanmin(seen) >= 0 else -1 if np.nanmax(seen) <= 0 else 0
        crossed = sign * paths.values[:, :, j] < 0
        ever = crossed.any(axis=1)
        often = crossed.mean(axis=0).max() >= _SHARE_OF_A_STEP or ever.mean() >= _SHARE_OF_PATHS
        if often and ever.sum() >= _FEWEST_PATHS:
            side = "below" if sign > 0 else "above"
            errors.warn(
                f"The forecast of {name!r} goes {side} zero in {ever.mean():.0%} of its paths, though its data never "
                f"did. If it cannot, change the model. {_remedy(spec, j, sign, bool((seen == 0).any()))}",
                errors.DataWarning,
            )
