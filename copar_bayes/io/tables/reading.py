"""Read series from CSV, TSV and xlsx files as people and spreadsheets save them."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from copar_bayes._utils.limits import check_data_size, check_table_size
from copar_bayes.data.ordering import in_time_order
from copar_bayes.errors import DataWarning, check_choice, check_count, unknown, warn
from copar_bayes.io.atomic import as_path
from copar_bayes.io.tables.across import transposed
from copar_bayes.io.tables.cells import Row, read_cells
from copar_bayes.io.tables.comments import without_comments
from copar_bayes.io.tables.layout import Table, check_widths, find_table, without_footer
from copar_bayes.io.tables.parts import with_joined_times
from copar_bayes.io.tables.sections import one_table
from copar_bayes.io.tables.stacked import side_by_side
from copar_bayes.io.tables.timeline import find_time_column, read_index, warn_of_times
from copar_bayes.io.tables.values import is_missing, is_number, is_word_for_number, parse_numbers

_DUPLICATE = "Duplicate column name {!r}. Give each column its own, or choose one by position, as in columns=[{}]."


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

    Publishers' layouts need no option: comments, codes under the names, several tables, names on several rows, times in
    several columns or across them, and long tables. A `DataWarning` says what was left out or reshaped.

    Parameters
    ----------
    path : str or path
        A local file.
    columns : list of str or int, optional
        The series to read, in this order, by name or by position in the file from 0. By default, all that hold numbers.
        In a reshaped table, they are the series that it gives, counted from 1, or a long table's columns of values.
    date_column : str, int or False, optional
        The column that dates the rows, by name or position, or False for none.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The code page of a text file with no byte-order mark. By default UTF-8, or else Windows-1252.
    header : int, optional
        The line of column names, counted from 1, or 0 if there is none. It also chooses among several tables.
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
    file = as_path(path)
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if dayfirst is not None:
        check_choice("value of dayfirst", dayfirst, (True, False))
    if header is not None:
        header = check_count("header", 0 if header is False else header, 0)
    cells, delimiter, guessed = read_cells(file, encoding, decimal, sheet)
    rows = without_comments(cells, delimiter, header)
    wanted = None if columns is None else list([columns] if isinstance(columns, str | int) else columns)
    table, wanted, reshaped = _wide_table(rows, delimiter, header, None if date_column is True else date_column, wanted)
    index = read_index(table, dayfirst) if table.time_columns else None
    chosen, body = _choose_columns(table, wanted), table.body
    if index is None:
        body = _with_empty_rows(table, comments={row.line for row in cells} - {row.line for row in rows})
        index = pd.RangeIndex(len(body))
    elif reshaped:
        body, index = [body[row] for row in index.argsort()], index.sort_values()
    check_data_size(len(body), 1)
    texts = {label: [row.cell(column) for row in body] for label, column in chosen.items()}
    numbers = parse_numbers(texts, lambda label, row: body[row].line_of(chosen[label]), decimal, delimiter)
    if guessed and (odd := [label for label in chosen if not str(label).isascii()]):
        remedy = f"If the name {odd[0]!r} is garbled, name the code page with encoding=."
        warn(f"The file is not UTF-8, so it was read as cp1252. {remedy}", DataWarning)
    if len(chosen) > len(body):
        warn(f"Found more series than rows, {len(chosen)} to {len(body)}. Check that time runs down.", DataWarning)
    if columns is None and date_column is not False:
        warn_of_times(numbers, table)
    index, order = in_time_order(index)
    return pd.DataFrame({label: values[order] for label, values in numbers.items()}, index=index)


def _wide_table(
    rows: list[Row], delimiter: str, header: int | None, date_column: str | int | None, wanted: list[str | int] | None
) -> tuple[Table, list[str | int] | None, bool]:
    """The table with a row for each time, the series to choose from it, and whether it had to be reshaped."""
    if date_column is None and (across := transposed(rows, delimiter, header, wanted or ())):
        return across, wanted, True
    names, body, _ = table = find_table(one_table(rows, header), header, wanted or ())
    check_table_size(cells=len(names) * len(body))
    time = find_time_column(table, wanted or ()) if date_column is None else None
    if date_column is not None and date_column is not False:
        time = _position(date_column, names)
    table = Table(names, without_footer(body, time), [])
    check_widths(table.body, names, delimiter)
    if time is not None:
        table = with_joined_times(table, time)
        values = [_position(name, names) for name in wanted] if wanted and set(wanted) <= set(names) else []
        if long := side_by_side(table, values):
            return long, None if values else wanted, True
    return table, wanted, False


def _position(name: str | int, names: list[str]) -> int:
    if names.count(text := str(name).strip()) > 1:
        raise ValueError(_DUPLICATE.format(text, names.index(text)))
    if text in names or isinstance(name, int | np.integer) and 0 <= name < len(names):
        return names.index(text) if text in names else int(name)
    raise ValueError(unknown("column", name, [known or position for position, known in enumerate(names)]))


def _choose_columns(table: Table, wanted: list[str | int] | None) -> dict[str | int, int]:
    """The label and position of each series."""
    names, _, used = table
    positions = [_position(name, names) for name in wanted or ()]
    for column in sorted(set(positions) & set(used)):
        raise ValueError(f"Column {names[column]!r} dates the rows. Leave it out, or pass date_column=False.")
    if wanted is None:
        positions = [column for column in range(len(names)) if column not in used and _is_series(table, column)]
    if not positions:
        raise ValueError("Found no column of numbers beside the dates. If they are a series, pass date_column=False.")
    chosen: dict[str | int, int] = {}
    for count, column in enumerate(positions):
        label = names[column] or (column if wanted else count)
        if label in chosen:
            raise ValueError(_DUPLICATE.format(label, chosen[label]))
        chosen[label] = column
    return chosen


def _is_series(table: Table, column: int) -> bool:
    name, cells = table.names[column], table.texts(column)
    filled = next((row for row in table.body if not is_missing(row.cell(column))), None)
    if filled is None:
        return bool(name)
    example = f"{filled.cell(column)!r:.60} on line {filled.line_of(column)}"
    if not any(is_number(cell) or is_word_for_number(cell) for cell in cells):
        remedy = "Name the series with columns= to avoid this warning."
        warn(f"Column {name or column!r} was left out: it holds no numbers, but {example}. {remedy}", DataWarning)
        return False
    if name or not any(table.names):
        return True
    if column == 0 and all(cell.isdecimal() for cell in cells):  # the row numbers that pandas and R write
        return False
    raise ValueError(f"Column {column} has no name, but holds {example}. Name it, or choose the series with columns=.")


def _with_empty_rows(table: Table, comments: set[int]) -> list[Row]:
    """The rows of an undated table. An empty line is a missing value in one column, and else skipped with a warning."""
    rows = {row.line: row for row in table.body}
    lines = [line for line in range(min(rows), max(rows) + 1) if line not in comments]
    if len(table.names) == 1:
        return [rows.get(line, Row(line, [])) for line in lines]
    for empty in [line for line in lines if line not in rows][:1]:
        warn(f"Line {empty} is empty and was passed over. If it stands for a time, write NA in its cells.", DataWarning)
    return table.body
