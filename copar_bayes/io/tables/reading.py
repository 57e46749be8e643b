"""Read series from CSV, TSV and xlsx files as people and spreadsheets save them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import FILE_REMEDY, MAX_FILE_CELLS, check_data_size, check_limit
from copar_bayes.data.ordering import in_time_order
from copar_bayes.errors import DataWarning, check_choice, check_count, unknown, warn
from copar_bayes.io.tables.cells import Cells, Row, read_cells
from copar_bayes.io.tables.layout import Table, find_table, without_footer
from copar_bayes.io.tables.timeline import find_time_column, read_index
from copar_bayes.io.tables.values import as_text, is_missing, is_number, is_word_for_number, parse_numbers


def read_series(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str | int] | None = None,
    date_column: str | int | bool | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table of series from a CSV, TSV or xlsx file.

    The delimiter, the encoding, the line of names, the date column and the spelling of dates and numbers are found
    from the file. Where it can be read in two ways, the error names the line, the value and the option that settles it.

    Parameters
    ----------
    path : str or path
        A local file.
    columns : list of str or int, optional
        The series to read, in this order, by name or by position in the file from 0. By default, every column that
        holds numbers.
    date_column : str, int or False, optional
        The column that dates the rows, by name or position, or False for none.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The code page of a text file with no byte-order mark. By default UTF-8, or else Windows-1252.
    header : int, optional
        The line that holds the column names, counted from 1, or 0 if there is none.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the only one that holds numbers.

    Returns
    -------
    pandas.DataFrame
        Floats, oldest row first, with NaN for missing values. The index holds the dates, a month, quarter or year
        standing as its first day. A file without dates gets row numbers.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if dayfirst is not None:
        check_choice("value of dayfirst", dayfirst, (True, False))
    if header is not None:
        header = check_count("header", 0 if header is False else header, 0)
    cells = read_cells(Path(path).expanduser(), encoding=encoding, decimal=decimal, sheet=sheet)
    table = find_table(cells.rows, header)
    if not table.body:
        raise ValueError("The file has no rows of data below its column names.")
    width = max(len(row.cells) for row in table.body)
    check_limit("cells", width * len(table.body), MAX_FILE_CELLS, FILE_REMEDY)
    names = (table.names or []) + [""] * (width - len(table.names or []))
    if date_column is None or date_column is True:
        time = find_time_column(table, names)
    else:
        time = None if date_column is False else _position(date_column, names)
    body = without_footer(table.body, time)
    _check_widths(body, table, cells)
    index: pd.Index | None = None
    used: list[int] = []
    if time is not None:
        index, used = read_index(body, names, time, dayfirst)
    chosen = _choose_columns(columns, body, table, names, used)
    if index is None:
        body = _with_empty_rows(body, single=len(names) == 1)
        index = pd.RangeIndex(len(body))
    check_data_size(len(body), 1)
    texts = {label: [row.cell(column) for row in body] for label, column in chosen.items()}
    numbers = parse_numbers(texts, [row.line for row in body], decimal, cells.delimiter)
    if cells.guessed_encoding and (odd := [label for label in chosen if not str(label).isascii()]):
        warn(
            f"The file is not UTF-8, so it was read as {cells.guessed_encoding}, which gives the name {odd[0]!r}. If "
            "that is garbled, name the code page with encoding=.",
            DataWarning,
        )
    index, rows = in_time_order(index)
    return pd.DataFrame({label: values[rows] for label, values in numbers.items()}, index=index)


def _position(name: str | int, names: list[str]) -> int:
    text = str(name).strip()
    if names.count(text) > 1:
        raise ValueError(f"Duplicate column name {text!r}. Give each column its own, or choose by position.")
    if text in names:
        return names.index(text)
    if isinstance(name, int | np.integer) and 0 <= name < len(names):
        return int(name)
    raise ValueError(unknown("column", name, [known or position for position, known in enumerate(names)]))


def _check_widths(body: list[Row], table: Table, cells: Cells) -> None:
    """Refuse a line of text with a field too many or too few, since its values may stand under the wrong names."""
    if cells.delimiter is None:
        return
    model = table.names or body[0].cells
    width = max(column for column, cell in enumerate(model) if cell != "") + 1 if table.names else len(model)
    for line, fields in body:
        if any(fields[width:]) or 1 < len(fields) < width:
            raise ValueError(
                f"Line {line} has {len(fields)} fields, but the table has {width} columns. Name every column, give "
                f"each line a field for each, and put quotes round values that hold {cells.delimiter!r}."
            )


def _choose_columns(
    columns: str | Sequence[str | int] | None, body: list[Row], table: Table, names: list[str], used: list[int]
) -> dict[str | int, int]:
    """The label and position of each series."""
    if columns is not None:
        positions = [_position(name, names) for name in ([columns] if isinstance(columns, str | int) else columns)]
        if set(positions) & set(used):
            raise ValueError(f"Column {names[used[0]]!r} dates the rows. Leave it out, or pass date_column=False.")
    else:
        positions = [
            column
            for column, name in enumerate(names)
            if column not in used and _is_series(body, column, name, table.names is not None)
        ]
    if not positions:
        raise ValueError("Found no column of numbers beside the dates. If they are a series, pass date_column=False.")
    chosen: dict[str | int, int] = {}
    for count, column in enumerate(positions):
        label = names[column] or (count if columns is None else column)
        if label in chosen:
            raise ValueError(f"Duplicate column name {label!r}. Give each column its own, or choose with columns=.")
        chosen[label] = column
    return chosen


def _is_series(body: list[Row], column: int, name: str, has_names: bool) -> bool:
    cells = [row.cell(column) for row in body]
    filled = next((row for row in body if not is_missing(row.cell(column))), None)
    if filled is None:
        return bool(name)
    example = f"{filled.cell(column)!r:.60} on line {filled.line}"
    if not any(is_number(cell) or is_word_for_number(cell) for cell in cells):
        warn(
            f"Column {name or column!r} was left out: it holds no numbers, but text such as {example}. Name the "
            "series with columns= to avoid this warning.",
            DataWarning,
        )
        return False
    if name or not has_names:
        return True
    if column == 0 and all(as_text(cell).isdecimal() for cell in cells):  # the row numbers that pandas and R write
        return False
    raise ValueError(f"Column {column} has no name, but holds {example}. Name it, or choose the series with columns=.")


def _with_empty_rows(body: list[Row], *, single: bool) -> list[Row]:
    """Without dates, an empty line is a missing value in a single column, and passed over aloud in a wider table."""
    by_line = {row.line: row for row in body}
    lines = range(body[0].line, body[-1].line + 1)
    if single:
        return [by_line.get(line, Row(line, [])) for line in lines]
    if len(lines) > len(body):
        empty = next(line for line in lines if line not in by_line)
        warn(f"Line {empty} is empty and was passed over. If it stands for a time, write NA in its cells.", DataWarning)
    return body
