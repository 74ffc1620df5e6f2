"""Split a CSV file or an Excel workbook into rows of cells."""

import csv
import io
import warnings as python_warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from geoplan._runtime.feedback import Warnings
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import decode_telling
from geoplan.inputs.sources import Source

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
HEAD_ROWS = 50
"""How far down the column names may be."""

Row = tuple[int, list[Any]]
"""A row's number in its file, and its cells."""
_DELIMITERS = ",;\t| "
_HEAD_CHARACTERS = 100_000
# The outline of a district, as WKT, is longer than the csv module allows by default.
_MAX_CELL_CHARACTERS = 50_000_000


class Sheet(NamedTuple):
    """One way to read a file as a table: a sheet of a workbook, or a choice of delimiter."""

    name: str | None
    delimiter: str | None
    head: list[list[Any]]
    rows: Callable[[], Iterator[Row]]


def read_sheets(source: Source, path: Path, encoding: str | None, notes: Warnings) -> list[Sheet]:
    """Return the ways to read a file as a table."""
    if path.suffix.lower() in OTHER_SPREADSHEETS:
        raise InputError(f"{source} is a {path.suffix} spreadsheet. Save it as .xlsx or as CSV.")
    size = path.stat().st_size
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes", "Cut it to the area")
    with source.explaining():
        data = path.read_bytes()
    if data.startswith(b"PK\x03\x04") or path.suffix.lower() in WORKBOOK_SUFFIXES:
        return _workbook(source, data)
    _check_rows(source, max(data.count(b"\n"), data.count(b"\r")))
    try:
        text, assumed = decode_telling(data, encoding)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if assumed:
        notes.add(
            f"{source} is not UTF-8 and was read as {assumed}. Numbers are not affected; if "
            "names look wrong, give --encoding."
        )
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    text = text.replace("\0", "").rstrip("\x1a")
    return [_delimited(source, text, delimiter) for delimiter in _DELIMITERS]


def _check_rows(source: Source, count: int) -> None:
    if count > limits.MAX_USERS + HEAD_ROWS:
        remedy = "Merge nearby points and give them weights, or give a density raster"
        limits.check_limit(source, count, limits.MAX_USERS, "rows", remedy)


def _delimited(source: Source, text: str, delimiter: str) -> Sheet:
    def reader(part: str, strict: bool) -> Any:
        lines = io.StringIO(part, newline=None)
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)

    def rows() -> Iterator[Row]:
        # Strictly, or one stray quote would swallow the rows after it.
        lines, number = reader(text, True), 1
        try:
            for cells in lines:
                yield number, cells
                number = lines.line_num + 1
        except csv.Error:
            raise InputError(
                f"{source}: line {number} has a quotation mark that does not close its cell. "
                "Remove or close it."
            ) from None

    head = list(islice(reader(text[:_HEAD_CHARACTERS], False), HEAD_ROWS))
    return Sheet(None, delimiter, head, rows)


def _workbook(source: Source, data: bytes) -> list[Sheet]:
    import openpyxl

    damaged = InputError(f"{source} is not a readable workbook. Save it again as .xlsx or as CSV.")

    def rows(sheet: Any) -> Iterator[Row]:
        try:
            for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                _check_rows(source, number)
                yield number, ["" if cell is None else cell for cell in cells]
        except InputError:
            raise
        except Exception:  # Damage surfaces as any error of the XML and zip libraries.
            raise damaged from None

    def opened(sheet: Any) -> Sheet:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
        head = [cells for _, cells in islice(rows(sheet), HEAD_ROWS)]
        return Sheet(sheet.title, None, head, lambda: rows(sheet))

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes unpacked", "Save it as CSV")
        with python_warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [opened(sheet) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception:
        raise damaged from None
