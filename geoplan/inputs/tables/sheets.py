"""Find the tables of an input, and read a file of any kind as rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import decode
from geoplan.inputs.formats import has_own_reader
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.webpage import read_page
from geoplan.inputs.tables.workbooks import (
    HEAD_ROWS,
    Row,
    Sheet,
    check_rows,
    is_workbook,
    read_workbook,
)

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".numbers", *_WORKBOOK_SUFFIXES)
_GEODATA = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".kml", ".tif", ".tiff")
_DELIMITERS = ",;\t| "
_HEAD_CHARACTERS = 100_000
# The outline of a district, as WKT, is longer than the csv module allows by default.
_MAX_CELL_CHARACTERS = 50_000_000
_NOT_READ = {
    r"urn:schemas-microsoft-com:office:spreadsheet.*<(ss:)?Worksheet": "Excel 2003 XML",
    r"\AMIME-Version:": "a web archive (MHTML)",
}


def tables_in(source: Source) -> tuple[list[Source], bool]:
    """Return an input if it is a table, or the tables in it; and whether it holds geodata too."""
    if not isinstance(source.value, Path):
        return [], True
    if (path := source.existing_path()).suffix.lower() in _SUFFIXES and path.is_file():
        return ([source], False) if _is_table(path) else ([], True)
    files = source.files()
    # Excel marks an open workbook with a small file beside it.
    tables = [file for file in files if _is_table(file) and not file.name.startswith("~$")]
    members = list(map(source.member, tables))
    return members, any(f.suffix.lower() in _GEODATA or has_own_reader(f) for f in files)


def _is_table(path: Path) -> bool:
    # MapInfo's .tab is not a table of tabs.
    is_mapinfo = path.suffix == ".tab" and path.with_suffix(".map").exists()
    return path.suffix.lower() in _SUFFIXES and not is_mapinfo and not has_own_reader(path)


def read_sheets(source: Source) -> list[Sheet]:
    """Return the ways to read a file as a table. Its content tells its kind."""
    path = source.existing_path()
    if (suffix := path.suffix.lower()) == ".numbers":
        raise InputError(f"{source} is a .numbers spreadsheet. Save it as .xlsx or as CSV.")
    size = path.stat().st_size
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes", "Cut it to the area")
    source.files()  # For its checks.
    with source.explaining():
        data = path.read_bytes()
    is_binary = re.search(rb"\0\0[\x01-\x08]|[\x01-\x08]\0", data[:512])
    if is_workbook(data) or (suffix in _WORKBOOK_SUFFIXES and is_binary):
        return read_workbook(source, data)
    text = _text(source, data)
    head = text[:_HEAD_CHARACTERS].lstrip()
    for pattern, kind in _NOT_READ.items():
        if head.startswith(("<", "MIME")) and re.search(pattern, head, re.DOTALL):
            raise InputError(f"{source} is {kind}. Open it in Excel, and save it as .xlsx or CSV.")
    if re.match(r"(?i)<(\?xml|!doctype|!--|html|head|body|meta|table|div|style)", head):
        return read_page(source, text)
    check_rows(source, max(data.count(b"\n"), data.count(b"\r")))
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    return [_delimited(source, text, delimiter) for delimiter in _DELIMITERS]


def _text(source: Source, data: bytes) -> str:
    try:
        text, assumed = decode(data, source.settings.encoding)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if assumed:
        source.warn(
            f"{source} is not UTF-8 and was read as {assumed}. Numbers are not affected; if "
            "names look wrong, give --encoding."
        )
    return text.replace("\0", "").rstrip("\x1a")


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
