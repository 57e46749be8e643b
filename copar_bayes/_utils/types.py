"""Type aliases that public signatures share."""

from __future__ import annotations

import datetime
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

Seed: TypeAlias = int | np.random.Generator | None
Table: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset | ArrayLike
"""Series as rows by time. A Polars table converts as an array does."""
Time: TypeAlias = int | str | datetime.date | np.datetime64 | pd.Period
"""A row, by its position or its date."""
