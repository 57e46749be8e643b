"""The cells of a delimited text file or a workbook, before any of them is interpreted."""

from __future__ import annotations

import codecs
import csv
import datetime as dt
import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from copar_bayes._utils.limits import (
    FILE_REMEDY,
    MAX_FILE_CELLS,
    MAX_FILE_COLUMNS,
    MAX_FILE_LINES,
    MAX_ROWS,
    check_data_size,
    check_file_size,
    check_limit,
)
from copar_bayes.data.dates import is_date
from copar_bayes.errors import unknown
from copar_bayes.io.tables.values import Cell, is_number

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"%PDF": "a PDF",
    b"PAR1\x15": "a Parquet file",
}
_SAMPLE_CHARACTERS = 200_000


class Row(NamedTuple):
    """A row that is not empty, and its line in the file, counted from 1.

    The cells of a reshaped table come from several lines, which `cell_lines` then gives.
    """

    line: int
    cells: list[Cell]
    cell_lines: list[int] | None = None

    @property
    def first(self) -> Cell:
        """The first cell that is not empty."""
        return next((cell for cell in self.cells if cell != ""), "")

    def line_of(self, column: int) -> int:
        return self.line if self.cell_lines is None else self.cell_lines[column]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Cells(NamedTuple):
    """A file's rows. A workbook has no `delimiter`; `guessed_encoding` is set if the file did not tell its own."""

    rows: list[Row]
    delimiter: str | None = None
    guessed_encoding: str | None = None


def read_cells(path: Path, *, encoding: str | None, decimal: str | None, sheet: str | int | None) -> Cells:
    """Read a file by its content, whatever its extension."""
    check_file_size(path)
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        return Cells(_read_workbook(raw, sheet))
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise ValueError(f"The file is {kind}. Save the table as CSV or xlsx.")
    if sheet is not None:
        raise ValueError("sheet= was given, but the file is text and has no sheets. Leave it out.")
    lines = max(raw.count(b"\n"), raw.count(b"\r"))
    check_limit("lines", lines, MAX_FILE_LINES, FILE_REMEDY)
    text, guessed = _decode(raw, encoding)
    if lines > MAX_ROWS:  # lines that start with a digit are rows, and counting them is far quicker than parsing
        check_data_size(len(re.findall(r'[\r\n](?=[-+."]{0,3}\d)', text)), 1)
    delimiter = _delimiter(text, decimal)
    check_limit(
        "cells", text.count(delimiter + " " * (delimiter == " ")) + text.count("\n"), MAX_FILE_CELLS, FILE_REMEDY
    )
    return Cells(_split(text, delimiter), delimiter, guessed)


def _decode(raw: bytes, encoding: str | None) -> tuple[str, str | None]:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(attempt)
        except LookupError:
            raise ValueError(f'Unknown encoding {attempt!r}. Give one such as "utf-8" or "cp1252".') from None
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            continue
        if "\0" in text:
            raise ValueError("The file is not a text table or an xlsx workbook. Save the table as CSV or xlsx.")
        return text.rstrip("\x1a"), attempt if encoding is None and attempt != "utf-8" else None
    raise ValueError(
        f"Line {line} is not {encoding or 'UTF-8 or Windows-1252'} text. Name the file's code page, as in "
        'encoding="cp1250" or encoding="shift_jis".'
    )


def _delimiter(text: str, decimal: str | None) -> str:
    """The first mark that stands outside quotes on half of the lines. The comma is tried last: numbers hold it too."""
    sample = text[:_SAMPLE_CHARACTERS]
    if declared := re.match(r'"?sep=(.)"?[\r\n]', sample, re.IGNORECASE):
        return declared[1]
    lines = [line for line in re.sub(r'"[^"]*"', "x", sample).splitlines() if line.strip()]
    lines = [line for line in lines if re.match(r"[\W_x]*\d|.*[,;\t|] *[-x\d]", line[:500])] or lines
    for mark in "\t;|,":
        if mark == decimal and '"' not in sample and mark not in sample.lstrip().partition("\n")[0]:
            continue
        if 2 * sum(mark in line.strip(" ") for line in lines) >= max(len(lines), 1):
            return mark
    spaced = sum(len(line.split()) > 1 and not (is_number(line.strip()) or is_date(line)) for line in lines)
    return " " if 2 * spaced > len(lines) else ";"


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = []
    line = 1
    try:
        for fields in reader:
            check_limit("columns", len(fields), MAX_FILE_COLUMNS, "Time must run down the rows")
            if reader.line_num > line and any(_swallows_rows(field, delimiter) for field in fields):
                raise csv.Error
            cells: list[Cell] = [field.strip() for field in fields]
            if any(cells) and not fields[0].startswith(("```", "sep=")):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"Line {line} opens a quote that is not closed, or has a huge field. Correct it.") from None
    return rows


def _swallows_rows(field: str, delimiter: str) -> bool:
    """Whether a field of several lines holds what look like rows of data, as after a stray quote."""
    starts = [line.partition(delimiter) for line in field.split("\n")[1:]]
    return any(found and (is_date(first) or is_number(first)) for first, found, _ in starts)


def _read_workbook(raw: bytes, sheet: str | int | None) -> list[Row]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        try:
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        except Exception as error:  # a damaged archive fails in whichever parser meets the damage
            raise ValueError(f"The file is not a readable xlsx workbook ({error}). Save it again.") from error
        sheets = {page.title: page for page in book.worksheets}
        if sheet is not None:
            name = list(sheets)[sheet] if isinstance(sheet, int) and 0 <= sheet < len(sheets) else sheet
            if name not in sheets:
                raise ValueError(unknown("sheet", sheet, sheets))
            return _read_sheet(sheets[name])
        visible = {name: _read_sheet(page) for name, page in sheets.items() if page.sheet_state == "visible"}
    tables = [name for name, rows in visible.items() if sum(any(map(is_number, row.cells)) for row in rows[:500]) > 2]
    if len(tables) > 1:
        raise ValueError(f"The sheets {tables} all hold numbers. Choose one, as in sheet={tables[0]!r}.")
    return visible[tables[0]] if tables else max(visible.values(), key=len, default=[])


def _read_sheet(page: Any) -> list[Row]:
    page.reset_dimensions()  # some programs declare a smaller range than they fill
    rows = []
    count = 0
    line = 0
    try:
        for line, values in enumerate(page.iter_rows(values_only=True), 1):
            count += len(values)
            if count > MAX_FILE_CELLS or line > MAX_FILE_LINES:
                break
            cells = [_workbook_cell(value) for value in values]
            if any(cell != "" for cell in cells):
                rows.append(Row(line, cells))
    except Exception as error:
        raise ValueError(f"The sheet {page.title!r} is damaged after line {line} ({error}). Save it again.") from error
    check_limit("lines", line, MAX_FILE_LINES, FILE_REMEDY)
    check_limit("cells", count, MAX_FILE_CELLS, FILE_REMEDY)
    return rows


def _workbook_cell(value: Any) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    return "" if value is None else str(value).strip()
