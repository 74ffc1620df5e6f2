"""Read the sheets of Excel and OpenDocument workbooks."""

import io
import json
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.markup import is_xml
from geoplan.inputs.sources import Source
from geoplan.inputs.tables import _calamine

HEAD_ROWS = 50
"""How far down the column names may be."""
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENTITY = b"<!ENTITY"
_BLOCK_BYTES = 2**20
# In .xls: a BoolErr record that holds an error, or a Formula record whose result is one.
_ERROR_CELL = re.compile(
    rb"\x05\x02\x08\0.{7}\x01"
    rb"|\x06\0.\0.{6}\x02\0[\0\x07\x0f\x17\x1d\x24\x2a].{3}\xff\xff",
    re.DOTALL,
)
_PATIENCE_S = 600
_NO_ROOM = rb"memory allocation|MemoryError"

Row = tuple[int, list[Any]]
"""A row's number in its file, and its cells."""


class Sheet(NamedTuple):
    """One way to read a file as a table: a sheet of a workbook, or a choice of delimiter."""

    name: str | None
    delimiter: str | None
    head: list[list[Any]]
    rows: Callable[[], Iterator[Row]]


def sheet_of(source: Source, name: str | None, rows: list[Row]) -> Sheet:
    """Return rows that are in memory as a sheet."""
    check_rows(source, len(rows))
    return Sheet(name, None, [cells for _, cells in rows[:HEAD_ROWS]], partial(iter, rows))


def check_rows(source: Source, count: int) -> None:
    """Refuse a table with too many rows."""
    if count > limits.MAX_USERS + HEAD_ROWS:
        remedy = "Merge nearby points and give them weights, or give a density raster"
        limits.check_limit(source, count, limits.MAX_USERS, "rows", remedy)


def too_large(source: Source) -> InputError:
    """Return the error for a table of too many cells."""
    return InputError(
        f"{source} spans more than the limit of {limits.MAX_WORKBOOK_CELLS:,} cells or "
        f"{limits.MAX_TEXT_BYTES:,} characters. Delete the cells far from the table, or save it "
        "as CSV."
    )


def is_workbook(data: bytes) -> bool:
    """Return whether a file starts as workbooks do, whatever its name."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(source: Source, data: bytes) -> list[Sheet]:
    """Return the sheets of an .xlsx, .xlsm, .xlsb, .xls or .ods file."""
    try:
        if data.startswith(_ZIP):
            package = zipfile.ZipFile(io.BytesIO(data))
            _check_package(source, package)
            if not {"content.xml", "xl/workbook.bin"} & {*package.namelist()}:
                return _by_openpyxl(source, data)
        return _by_calamine(source, data)
    except InputError:
        raise
    except Exception:  # Damage surfaces as any error of the XML and zip libraries.
        raise _damaged(source) from None


def _damaged(source: Source) -> InputError:
    return InputError(f"{source} is not a readable workbook. Save it again as .xlsx or as CSV.")


def _check_package(source: Source, package: zipfile.ZipFile) -> None:
    size = sum(part.file_size for part in package.infolist())
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes unpacked", "Save it as CSV")
    for part in package.infolist():
        with package.open(part) as file:
            block, text = file.read(_BLOCK_BYTES), b""
            # Pictures are never parsed.
            while block and (text or is_xml(block)) and not part.filename.endswith(".svg"):
                if _ENTITY in (text := text[-len(_ENTITY) :] + block.replace(b"\0", b"")):
                    raise InputError(
                        f"{source} declares XML entities, which geoplan does not expand. Save it "
                        "again from a spreadsheet program."
                    )
                block = file.read(_BLOCK_BYTES)


def _by_openpyxl(source: Source, data: bytes) -> list[Sheet]:
    """Read .xlsx as a stream, and with errors such as #REF!, which calamine makes empty cells."""
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        try:
            count = 0
            for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                check_rows(source, number)
                if (count := count + len(cells)) > limits.MAX_WORKBOOK_CELLS:
                    raise too_large(source)
                yield number, ["" if cell is None else cell for cell in cells]
        except InputError:
            raise
        except Exception:
            raise _damaged(source) from None

    def opened(sheet: Any) -> Sheet:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
        head = [cells for _, cells in islice(rows(sheet), HEAD_ROWS)]
        return Sheet(sheet.title, None, head, lambda: rows(sheet))

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return [opened(sheet) for sheet in book.worksheets]


def _by_calamine(source: Source, data: bytes) -> list[Sheet]:
    command = [
        sys.executable,
        "-P",
        _calamine.__file__,
        str(limits.MAX_WORKBOOK_CELLS),
        str(limits.MAX_TEXT_BYTES),
    ]
    child = subprocess.run(command, input=data, capture_output=True, timeout=_PATIENCE_S)
    if child.returncode == _calamine.LOCKED:
        raise InputError(f"{source} is locked with a password. Save it without one.")
    if child.returncode == _calamine.TOO_LARGE or re.search(_NO_ROOM, child.stderr):
        raise too_large(source)
    if child.returncode:  # Calamine does not say which, where a sheet is beyond its own limit.
        raise InputError(
            f"{source} is not a readable workbook: it is damaged, or spans more than the limit of "
            f"{limits.MAX_WORKBOOK_CELLS:,} cells. Save it again as .xlsx or as CSV."
        )
    if _ERROR_CELL.search(data) or b"xl/workbook.bin" in data:
        source.warn(
            f"{source} may have cells with errors such as #REF!, which in this format are read as "
            "empty. To have them checked, save it as .xlsx."
        )
    sheets: list[tuple[str, list[Row]]] = []
    for line in map(json.loads, io.BytesIO(child.stdout)):
        if isinstance(line, str):
            sheets.append((line, []))
        else:
            sheets[-1][1].append((line[0], line[1]))
    return [sheet_of(source, name, rows) for name, rows in sheets]
