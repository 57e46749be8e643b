"""Read series from CSV, TSV and xlsx files as people and spreadsheets save them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import FILE_REMEDY, MAX_FILE_CELLS, check_data_size, check_limit
from copar_bayes.data.ordering import in_time_order
from copar_bayes.errors import DataWarning, check_choice, check_count, unknown, warn
from copar_bayes.io.tables.across import find_times_across, transposed
from copar_bayes.io.tables.cells import Cells, Row, read_cells
from copar_bayes.io.tables.layout import Table, check_widths, find_table, without_footer
from copar_bayes.io.tables.periods import check_one_period, dayfirst_of_months, digit_date_column
from copar_bayes.io.tables.sections import find_sections, one_table
from copar_bayes.io.tables.stacked import find_stacked, side_by_side
from copar_bayes.io.tables.timeline import find_time_column, read_index
from copar_bayes.io.tables.values import as_text, is_missing, is_number, is_word_for_number, parse_numbers


class _Wide(NamedTuple):
    """A file's table with a row for each time, whatever its layout.

    `wanted` holds the series that the user asked for, and `time` is the column that dates the rows.
    """

    table: Table
    time: int | None
    wanted: list[str | int] | None
    reshaped: bool = False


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

    Publishers' layouts need no option: a row of codes under the names, several tables in one file, names on several
    rows, times across the columns, and long tables of id, date and value. A `DataWarning` says what was left out or
    reshaped.

    Parameters
    ----------
    path : str or path
        A local file.
    columns : list of str or int, optional
        The series to read, in this order, by name or by position in the file from 0. By default, every column that
        holds numbers. In a table that is reshaped, these are the series that it gives, counted from 1. For a long
        table they may instead be the names of its columns of values.
    date_column : str, int or False, optional
        The column that dates the rows, by name or position, or False for none.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The code page of a text file with no byte-order mark. By default UTF-8, or else Windows-1252.
    header : int, optional
        The line that holds the column names, counted from 1, or 0 if there is none. It also chooses among several
        tables.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the only one that holds numbers.

    Returns
    -------
    pandas.DataFrame
        Floats, oldest row first, with NaN for missing values. The index holds the dates, a month, quarter or year
        standing as its first day. A file without dates gets row numbers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text("quarter;north;south\\n2023Q4;1.234,5;98,1\\n2024Q1;1.310,0;#N/A\\n")
    ...     sales = cb.read_series(path)
    >>> sales.loc["2023-10-01"].to_dict()
    {'north': 1234.5, 'south': 98.1}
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
    wanted: list[str | int] | None = None
    if columns is not None:
        wanted = [columns] if isinstance(columns, str | int) else list(columns)
    wide = _wide_table(cells, header, None if date_column is True else date_column, wanted)
    body = wide.table.body
    names = _padded_names(wide.table)
    index: pd.Index | None = None
    used: list[int] = []
    if wide.time is not None:
        check_one_period(body, wide.time)
        dayfirst = dayfirst_of_months(body, wide.time) if dayfirst is None else dayfirst
        index, used = read_index(body, names, wide.time, dayfirst)
    chosen = _choose_columns(wide, names, wide.table.date_columns if wide.reshaped else used)
    if index is None:
        body = _with_empty_rows(body, single=len(names) == 1)
        index = pd.RangeIndex(len(body))
    elif wide.reshaped:
        body = [body[row] for row in index.argsort()]
        index = index.sort_values()
    check_data_size(len(body), 1)
    texts = {label: [row.cell(column) for row in body] for label, column in chosen.items()}
    numbers = parse_numbers(texts, lambda label, row: body[row].line_of(chosen[label]), decimal, cells.delimiter)
    if cells.guessed_encoding and (odd := [label for label in chosen if not str(label).isascii()]):
        warn(
            f"The file is not UTF-8, so it was read as {cells.guessed_encoding}, which gives the name {odd[0]!r}. If "
            "that is garbled, name the code page with encoding=.",
            DataWarning,
        )
    index, rows = in_time_order(index)
    return pd.DataFrame({label: values[rows] for label, values in numbers.items()}, index=index)


def _wide_table(
    cells: Cells, header: int | None, date_column: str | int | None, wanted: list[str | int] | None
) -> _Wide:
    """Recognise the file's layout, and reshape it if need be."""
    if date_column is None and (across := find_times_across(cells.rows, header)):
        return _Wide(transposed(across, cells.delimiter, wanted or ()), 0, wanted, reshaped=True)
    sections = find_sections(cells.rows)
    table = find_table(one_table(sections, header) if len(sections) > 1 else cells.rows, header, wanted or ())
    if not table.body:
        raise ValueError("The file has no rows of data below its column names.")
    names = _padded_names(table)
    check_limit("cells", len(names) * len(table.body), MAX_FILE_CELLS, FILE_REMEDY)
    time = None if date_column is False else _time_column(table, names, date_column, wanted)
    body = without_footer(table.body, time)
    check_widths(body, table.names, cells.delimiter)
    if time is not None and (stacked := find_stacked(body, names, time)):
        values = None
        if wanted and all(name in names for name in wanted):
            positions = [_position(name, names) for name in wanted]
            values = [one for one in positions if one not in (*stacked.ids, *stacked.time_columns)]
            wanted = None
        return _Wide(side_by_side(stacked, body, names, values), 0, wanted, reshaped=True)
    return _Wide(table._replace(body=body), time, wanted)


def _padded_names(table: Table) -> list[str]:
    """A name for each column, which is empty if the file gives none."""
    names = table.names or []
    return names + [""] * (max(len(row.cells) for row in table.body) - len(names))


def _time_column(
    table: Table, names: list[str], date_column: str | int | None, wanted: list[str | int] | None
) -> int | None:
    if date_column is not None:
        return _position(date_column, names)
    if len(table.date_columns) > 1:  # a date that never changes is that of the download
        varying = [one for one in table.date_columns if len({row.cell(one) for row in table.body} - {""}) > 1]
        table = table._replace(date_columns=varying or table.date_columns)
    time = find_time_column(table, names)
    if time is None:
        time = digit_date_column(table.body)
        if time is not None and wanted and (time in wanted or names[time] in wanted):
            return None
    return time


def _position(name: str | int, names: list[str]) -> int:
    text = str(name).strip()
    if names.count(text) > 1:
        raise ValueError(_duplicate(text, names.index(text)))
    if text in names:
        return names.index(text)
    if isinstance(name, int | np.integer) and 0 <= name < len(names):
        return int(name)
    raise ValueError(unknown("column", name, [known or position for position, known in enumerate(names)]))


def _duplicate(name: str | int, position: int) -> str:
    return (
        f"Duplicate column name {name!r}. Give each column its own, or choose one by position, as in "
        f"columns=[{position}]."
    )


def _choose_columns(wide: _Wide, names: list[str], used: list[int]) -> dict[str | int, int]:
    """The label and position of each series. The columns in `used` tell the time."""
    table = wide.table
    if wide.wanted is not None:
        positions = [_position(name, names) for name in wide.wanted]
        if set(positions) & set(used):
            raise ValueError(f"Column {names[used[0]]!r} dates the rows. Leave it out, or pass date_column=False.")
    else:
        positions = [
            column
            for column, name in enumerate(names)
            if column not in used and _is_series(table.body, column, name, table.names is not None)
        ]
    if not positions:
        raise ValueError("Found no column of numbers beside the dates. If they are a series, pass date_column=False.")
    chosen: dict[str | int, int] = {}
    for count, column in enumerate(positions):
        label = names[column] or (count if wide.wanted is None else column)
        if label in chosen:
            raise ValueError(_duplicate(label, chosen[label]))
        chosen[label] = column
    return chosen


def _is_series(body: list[Row], column: int, name: str, has_names: bool) -> bool:
    cells = [row.cell(column) for row in body]
    filled = next((row for row in body if not is_missing(row.cell(column))), None)
    if filled is None:
        return bool(name)
    example = f"{filled.cell(column)!r:.60} on line {filled.line_of(column)}"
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
