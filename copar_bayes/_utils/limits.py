"""Stated limits on the size of data, models, forecasts and files. Each check is arithmetic on sizes alone."""

from __future__ import annotations

import os
import zipfile

MAX_ROWS = 1_000_000
MAX_SERIES = 50
MAX_ORDER = 1_000
MAX_PAIR_COPULAS = 5_000
MAX_PAIR_ROWS = 200_000_000
MAX_MOVING_PAIR_ROWS = 20_000_000  # with a moving dependence, a gradient holds about 200 bytes for each
MAX_REGRESSORS = 200
MAX_REGRESSOR_CELLS = 50_000_000
MAX_FILE_BYTES = 200_000_000
MAX_FILE_LINES = 1_048_576
MAX_FILE_COLUMNS = 20_000
MAX_FILE_CELLS = 20_000_000
MAX_HORIZON = 10_000
MAX_FORECAST_CELLS = 100_000_000
MAX_POSTERIOR_DRAWS = 1_000_000
MAX_POSTERIOR_CELLS = 500_000_000

_FILE_REMEDY = "Save only the rows and columns that you need"


def check_limit(what: str, asked: int, limit: int, remedy: str) -> None:
    """Raise ValueError, giving both sizes and the remedy, if `asked` is over `limit`. `what` is a plural noun."""
    if asked > limit:
        raise ValueError(f"Too many {what}: {asked:,} asked for, and the limit is {limit:,}. {remedy.rstrip('.')}.")


def check_data_size(rows: int, series: int) -> None:
    """Refuse a table with too many rows or columns."""
    check_limit("rows", rows, MAX_ROWS, "Use a shorter span or a lower frequency")
    check_limit("series", series, MAX_SERIES, "Select fewer columns, and check that time runs down the rows")


def pair_count(series: int, order: int) -> int:
    """How many pairs there are at the lags from 0 to `order`."""
    return series**2 * order + series * (series - 1) // 2


def check_model_size(rows: int, series: int, order: int, pairs: int | None = None) -> None:
    """Refuse a model with too many rows, series, lags or `pairs` that may be linked, which by default all may."""
    rows, series, order = int(rows), int(series), int(order)  # NumPy integers would overflow in the products
    check_data_size(rows, series)
    check_limit("lags (order)", order, MAX_ORDER, "Use a lower order")
    pairs = pair_count(series, order) if pairs is None else pairs
    check_limit("pair copulas", pairs, MAX_PAIR_COPULAS, "Use fewer series or a lower order")
    check_limit("rows x pair copulas", rows * pairs, MAX_PAIR_ROWS, "Use fewer rows, fewer series or a lower order")


def check_regressor_size(rows: int, regressors: int) -> None:
    """Refuse a design matrix that is too large."""
    remedy = "Use fewer covariates or harmonics"
    check_limit("regressors", regressors, MAX_REGRESSORS, remedy)
    check_limit("rows x regressors", int(rows) * int(regressors), MAX_REGRESSOR_CELLS, remedy)


def check_horizon(horizon: int) -> None:
    """Refuse a forecast that reaches too far."""
    check_limit("forecast steps (horizon)", horizon, MAX_HORIZON, "Use a shorter horizon")


def check_forecast_size(draws: int, horizon: int, series: int) -> None:
    """Refuse a forecast that reaches too far or holds too many values."""
    check_horizon(horizon)
    cells = int(draws) * int(horizon) * int(series)
    remedy = "Use fewer draws or a shorter horizon"
    check_limit("forecast cells (draws x horizon x series)", cells, MAX_FORECAST_CELLS, remedy)


def check_posterior_size(draws: int, values_per_draw: int) -> None:
    """Refuse a posterior too large to store. `draws` counts all chains."""
    remedy = "Use fewer draws or chains"
    check_limit("posterior draws", draws, MAX_POSTERIOR_DRAWS, remedy)
    check_limit("stored posterior values", int(draws) * int(values_per_draw), MAX_POSTERIOR_CELLS, remedy)


def check_table_size(lines: int = 0, cells: int = 0) -> None:
    check_limit("lines", lines, MAX_FILE_LINES, _FILE_REMEDY)
    check_limit("cells", cells, MAX_FILE_CELLS, _FILE_REMEDY)


def check_file_size(path: str | os.PathLike[str]) -> None:
    """Refuse a data file that is too large as it stands or, for a workbook, once unpacked."""
    name = os.path.basename(path)
    check_limit(f"bytes in {name}", os.path.getsize(path), MAX_FILE_BYTES, _FILE_REMEDY)
    if not os.path.isfile(path):
        return
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        return
    check_limit(f"unpacked bytes in {name}", unpacked, MAX_FILE_BYTES, _FILE_REMEDY)
