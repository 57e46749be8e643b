"""Write tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import os
import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@－＋＝＠]")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` with its index as UTF-8 CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    safe.index, safe.columns = _safe_labels(frame.index), _safe_labels(frame.columns)
    with open(os.path.expanduser(path), "w", encoding="utf-8", newline="") as file:
        safe.to_csv(file, lineterminator="\r\n")  # with both characters here, a label that holds either is quoted


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _safe_labels(labels: pd.Index) -> pd.Index:
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    levels = [(one.map(_as_text) if one.dtype.kind == "O" else one).rename(_as_text(one.name)) for one in levels]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
