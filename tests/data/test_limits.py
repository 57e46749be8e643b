import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from copar_bayes._utils import limits
from copar_bayes.data.series import as_series
from copar_bayes.data.times import future_index
from copar_bayes.io.tables.reading import read_series

HUGE = np.broadcast_to(np.float32(1), (10**9, 3))


@pytest.mark.parametrize(
    ("function", "arguments", "asked", "limit"),
    [
        (as_series, [HUGE], 10**9, 10**6),
        (as_series, [xr.DataArray(HUGE)], 10**9, 10**6),
        (as_series, [pd.DataFrame(HUGE, copy=False)], 10**9, 10**6),
        (as_series, [range(10**9)], 10**9, 10**6),
        (as_series, [HUGE.T], 10**9, 50),
        (as_series, [np.ones((5, 51))], 51, 50),
        (limits.check_model_size, [5000, 1, 1001], 1001, 1000),
        (limits.check_model_size, [5000, 50, 400, 5001], 5001, 5000),
        (limits.check_model_size, [500, 50, 2], 6225, 5000),
        (limits.check_model_size, [np.int32(10**6), np.int32(50), np.int32(1)], 3725 * 10**6, 2 * 10**8),
        (limits.check_forecast_size, [10**6, 100, 2], 2 * 10**8, 10**8),
        (limits.check_posterior_size, [10**7, 5], 10**7, 10**6),
        (limits.check_regressor_size, [500, 201], 201, 200),
        (future_index, [pd.RangeIndex(5), 10**12], 10**12, 10**4),
    ],
)
def test_refusals_give_both_sizes_and_copy_nothing(function, arguments, asked, limit):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{asked:,} asked for, and the limit is {limit:,}\\."):
            function(*arguments)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_files_are_limited_packed_and_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    (tmp_path / "a.csv").write_text("1\n" * 501)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 5000)
    with pytest.raises(ValueError, match="bytes in a.csv: 1,002 asked for"):
        read_series(tmp_path / "a.csv")
    with pytest.raises(ValueError, match="unpacked bytes in a.xlsx: 5,000 asked for"):
        read_series(tmp_path / "a.xlsx")


@pytest.mark.parametrize(("rows", "message"), [(2_000_000, "lines: 2,000,001"), (1_000_001, "rows: 1,000,001")])
def test_files_with_too_many_rows(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text("x\n" + "1\n" * rows)
    with pytest.raises(ValueError, match=message):
        read_series(tmp_path / "a.csv")
