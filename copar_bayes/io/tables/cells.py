"""The cells of a delimited text file or a workbook, before any of them is interpreted."""

from __future__ import annotations

import csv
import datetime as dt
import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from charset_normalizer import from_bytes

from copar_bayes._utils import limits
from copar_bayes.data.dates import is_date
from copar_bayes.errors import unknown
from copar_bayes.io.tables.values import Cell, as_text, is_number

# A table has too few letters to tell one code page from another, so only the commonest is considered.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"%PDF": "a PDF",
    b"PAR1\x15": "a Parquet file",
}
_SAMPLE_CHARACTERS = 200_000
COMMENT_MARKS = ("#", "%")
Cells = tuple[list["Row"], str, bool]  # rows, the delimiter or "" in a workbook, and whether Windows-1252 was assumed


class Row(NamedTuple):
    """A row that is not empty, and its line in the file, counted from 1."""

    line: int
    cells: list[Cell]
    cell_lines: list[int] | None = None  # in a reshaped table, each cell has its own line

    @staticmethod
    def gathered(sources: list[tuple[Row, int]]) -> Row:
        """A row of the cells in these rows and columns."""
        return Row(sources[0][0].line, [row.cell(column) for row, column in sources], [row.line for row, _ in sources])

    @property
    def first(self) -> str:
        """The first cell that is not empty."""
        return next((as_text(cell) for cell in self.cells if cell != ""), "")

    def line_of(self, column: int) -> int:
        return self.cell_lines[column] if self.cell_lines else self.line

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        return as_text(self.cell(column))

    def key(self, columns: Iterable[int]) -> tuple[str, ...]:
        return tuple(map(self.text, columns))


def read_cells(path: Path, encoding: str | None, decimal: str | None, sheet: str | int | None) -> Cells:
    """Read a file by its content, whatever its extension."""
    limits.check_file_size(path)
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        return _read_workbook(raw, sheet), "", False
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise ValueError(f"The file is {kind}. Save the table as CSV or xlsx.")
    if sheet is not None:
        raise ValueError("sheet= was given, but the file is text and has no sheets. Leave it out.")
    lines = max(raw.count(b"\n"), raw.count(b"\r"))
    limits.check_table_size(lines=lines)
    text, guessed = _decode(raw, encoding)
    if lines > limits.MAX_ROWS:  # lines that start with a digit are rows, and counting is far quicker than parsing
        limits.check_data_size(len(re.findall(r'[\r\n](?=[-+."]{0,3}\d)', text)), 1)
    delimiter = _delimiter(text, decimal)
    limits.check_table_size(cells=text.count(delimiter + " " * (delimiter == " ")) + text.count("\n"))
    return _split(text, delimiter), delimiter, guessed


def _decode(raw: bytes, encoding: str | None) -> tuple[str, bool]:
    # charset_normalizer scores text as prose, which a table is not. So its threshold is loose, and the usual encodings
    # are preferred.
    readings = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=2, preemptive_behaviour=False)
    marked = [one.encoding for one in readings if one.bom]  # a byte-order mark overrules encoding=
    fitting = [name for one in readings for name in one.could_be_from_charset]
    name = [*marked, encoding or min(fitting, key=lambda one: (one != "utf_8", one != "cp1252"), default="utf-8")][0]
    remedy = 'Name the encoding of a text file, as in encoding="cp1250", encoding="shift_jis" or encoding="utf-16-le".'
    try:
        text = raw.decode(name).removeprefix("\ufeff")
    except LookupError:
        raise ValueError(f'Unknown encoding {name!r}. Give one such as "utf-8" or "cp1252".') from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not {name} text. {remedy}") from None
    if "\0" in text or b"\n" in raw and "\n" not in text:
        raise ValueError(f"Line 1 or a later one is not text. Save the table as CSV or xlsx. {remedy}")
    return text.rstrip("\x1a"), name == "cp1252" and not encoding


def _delimiter(text: str, decimal: str | None) -> str:
    """The first mark that stands outside quotes on half of the lines. The comma is tried last: numbers hold it too."""
    sample = text[:_SAMPLE_CHARACTERS]
    if declared := re.match(r'"?sep=(.)"?[\r\n]', sample, re.IGNORECASE):
        return declared[1]
    lines = [line for line in re.sub(r'"[^"]*"', "x", sample).splitlines() if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith(COMMENT_MARKS)] or lines
    lines = [line for line in lines if re.match(r"[\W_x]*\d|.*[,;\t|] *[-x\d]", line[:500])] or lines
    for mark in "\t;|,":
        if mark == decimal and '"' not in sample and mark not in sample.lstrip().partition("\n")[0]:
            continue
        if 2 * sum(mark in line.strip(" ") for line in lines) >= max(len(lines), 1):
            return mark
    spaced = sum(len(line.split()) > 1 and not is_number(line.strip()) for line in lines)
    return " " if 2 * spaced > len(lines) else ";"


def _split(text: str, delimiter: str) -> list[Row]:
    text = re.sub(r'(?m)^( *[#%][^"\n]* )"([^"\n]*)$', r"\1\2", text)  # a lone quote in a comment opens no field
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for fields in reader:
            limits.check_limit("columns", len(fields), limits.MAX_FILE_COLUMNS, "Time must run down the rows")
            inner = [one.partition(delimiter) for field in fields if "\n" in field for one in field.split("\n")[1:]]
            if any(found and (is_date(a) or is_number(a)) for a, found, _ in inner):
                raise csv.Error  # after a stray quote, one field swallows rows of data
            cells: list[Cell] = [field.strip() for field in fields]
            if any(cells) and not fields[0].startswith(("```", "sep=")):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"Line {line} opens a quote that is not closed, or has a huge field. Correct it.") from None
    return rows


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
    rows, count, line = [], 0, 0
    try:
        for line, values in enumerate(page.iter_rows(values_only=True), 1):
            if (count := count + len(values)) > limits.MAX_FILE_CELLS or line > limits.MAX_FILE_LINES:
                break
            cells = [_workbook_cell(value) for value in values]
            if any(cell != "" for cell in cells):
                rows.append(Row(line, cells))
    except Exception as error:
        raise ValueError(f"The sheet {page.title!r} is damaged after line {line} ({error}). Save it again.") from error
    limits.check_table_size(line, count)
    return rows


def _workbook_cell(value: Any) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    return "" if value is None else str(value).strip()
