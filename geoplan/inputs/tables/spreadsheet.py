"""Read a CSV file or an Excel workbook, from the row that names its columns."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoplan._arrays import Bools
from geoplan._runtime.feedback import counted
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import decode
from geoplan.inputs.formats import has_own_reader
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import (
    Fields,
    Quantity,
    decimal_marks,
    is_missing,
    named,
    no_such_column,
    spelling,
    stem,
)

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_HEAD_ROWS = 50
"""How far down the column names may be."""

Row = tuple[int, list[Any]]
"""A row's number in its file, and its cells."""
_DELIMITERS = ",;\t| "
_HEAD_CHARACTERS = 100_000
# The outline of a district, as WKT, is longer than the csv module allows by default.
_MAX_CELL_CHARACTERS = 50_000_000

_SUFFIXES = (*_TEXT_SUFFIXES, *_WORKBOOK_SUFFIXES, *_OTHER_SPREADSHEETS)
_GEODATA = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".kml", ".tif", ".tiff")
_TOTAL = re.compile(r"(grand)?(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого)")
_ROWS_FOR_DECIMAL_MARK = 1000
_BEFORE = "(gps|wgs84|decimal|user|site|uav|point|pos|position|center|centroid|coord|utm|geo)?"
_AFTER = "(deg|degrees|dd|wgs84|m|ft|coord|coordinate|utm)?"
_DEGREES, _GRID, _WKT = (
    [re.compile(f"{_BEFORE}({names}){_AFTER}") for names in axes]
    for axes in (
        (
            "lon|lng|long|longitude|longitud|longitudine|langengrad|laengengrad|经度|経度|долгота",
            "lat|latitude|latitud|latitudine|breitengrad|纬度|緯度|широта",
        ),
        ("x|easting|east|rechtswert|ostwert", "y|northing|north|hochwert|nordwert"),
        ("wkt|geometry|geom|thegeom|wktgeom",),
    )
)


class Sheet(NamedTuple):
    """One way to read a file as a table: a sheet of a workbook, or a choice of delimiter."""

    name: str | None
    delimiter: str | None
    head: list[list[Any]]
    rows: Callable[[], Iterator[Row]]


def _read_sheets(source: Source, path: Path) -> list[Sheet]:
    """Return the ways to read a file as a table."""
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        raise InputError(f"{source} is a {path.suffix} spreadsheet. Save it as .xlsx or as CSV.")
    size = path.stat().st_size
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes", "Cut it to the area")
    with source.explaining():
        data = path.read_bytes()
    if data.startswith(b"PK\x03\x04") or path.suffix.lower() in _WORKBOOK_SUFFIXES:
        return _workbook(source, data)
    _check_rows(source, max(data.count(b"\n"), data.count(b"\r")))
    try:
        text, assumed = decode(data, source.settings.encoding)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if assumed:
        source.warn(
            f"{source} is not UTF-8 and was read as {assumed}. Numbers are not affected; if "
            "names look wrong, give --encoding."
        )
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    text = text.replace("\0", "").rstrip("\x1a")
    return [_delimited(source, text, delimiter) for delimiter in _DELIMITERS]


def _check_rows(source: Source, count: int) -> None:
    if count > limits.MAX_USERS + _HEAD_ROWS:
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

    head = list(islice(reader(text[:_HEAD_CHARACTERS], False), _HEAD_ROWS))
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
        head = [cells for _, cells in islice(rows(sheet), _HEAD_ROWS)]
        return Sheet(sheet.title, None, head, lambda: rows(sheet))

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes unpacked", "Save it as CSV")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [opened(sheet) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception:
        raise damaged from None


class _Header(NamedTuple):
    """The row of column names."""

    sheet: Sheet
    row: int
    columns: list[int]
    """Where x and y are, or the one column of WKT."""
    axes_named: bool
    """Whether the names say which coordinate is which. Surveyors' x points north."""


def table_file(source: Source) -> Path | None:
    """Return the table that an input is, or that its archive holds in place of geodata."""
    if not isinstance(source.value, Path):
        return None
    if (path := source.existing_path()).suffix.lower() in _SUFFIXES and path.is_file():
        # MapInfo's .tab is not a table of tabs.
        is_mapinfo = path.with_suffix(".map").exists() and path.suffix == ".tab"
        return None if is_mapinfo or has_own_reader(path) else path
    files = source.files()
    if any(file.suffix.lower() in _GEODATA or has_own_reader(file) for file in files):
        return None
    tables = [file for file in files if file.suffix.lower() in _SUFFIXES]
    tables = [file for file in tables if file.suffix.lower() != ".txt"] or tables
    if len(tables) > 1:
        raise InputError(
            f"{source} holds {len(tables)} tables. Name one, as in {source.value / tables[0].name}."
        )
    return tables[0] if tables else None


def read_table_points(source: Source) -> gpd.GeoDataFrame:
    """Return a table's rows with their geometry, in the CRS that was given or else in degrees.

    Cells stay as typed, for `Fields` to read. The index holds line numbers.
    """
    crs = source.given_crs()
    sheets = _read_sheets(source, table_file(source) or source.existing_path())
    header = _find_header(source, sheets, crs)
    frame, place = _body(source, header)
    frame = frame[_has_place(Fields(source, frame), place)]
    if frame.empty:
        raise InputError(f"{source} has column names but no row with a position. Add the rows.")
    frame.attrs = {
        "is_table": True,
        "decimal": _decimal_mark(frame[place], header),
        "axes_named": header.axes_named,
    }
    geometry = _geometry(Fields(source, frame), place)
    if crs is None:
        x, y = np.abs(shapely.bounds(geometry)).reshape(-1, 2, 2).max(axis=1).T
        if (beyond := (np.maximum(x, y) > 360) | (np.minimum(x, y) > 90)).any():
            raise InputError(
                f"{source}: {Fields(source, frame).where(beyond)} has coordinates that are not "
                f"degrees. Correct them, or name their CRS with {source.crs_option}."
            )
    others = frame.drop(columns="geometry", errors="ignore")
    table = gpd.GeoDataFrame(others, geometry=geometry, crs=crs or LONLAT)
    table.attrs = frame.attrs
    return table


def _body(source: Source, header: _Header) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows below the header, and the names of the columns that place them."""
    head = header.sheet.head[header.row]
    width, numbers, rows = len(head), [], []
    for number, row in islice(header.sheet.rows(), header.row + 1, None):
        if len(row) > width and header.sheet.delimiter and "".join(row[width:]).strip():
            raise InputError(
                f"{source}: line {number} has {len(row)} cells under {width} column names. Put "
                f"quotes around cells that hold {header.sheet.delimiter!r}."
            )
        if row != head and any(str(cell).strip() for cell in row):
            numbers.append(number)
            rows.append(row if len(row) == width else (row + [""] * width)[:width])
    names = [str(cell).strip() for cell in head]
    if rows and _is_units_row(rows[0], header.columns):
        units = [str(cell).strip(" ()[]") for cell in rows.pop(0)]
        names = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=True)]
        del numbers[0]
    names = [name if name not in names[:i] else f"{name} [{i + 1}]" for i, name in enumerate(names)]
    index = pd.Index(numbers, name="line" if header.sheet.delimiter else "row")
    return pd.DataFrame(rows, index, names, dtype=object), [names[i] for i in header.columns]


def _is_units_row(row: list[Any], columns: list[int]) -> bool:
    has_digit = any(re.search(r"\d", str(cell)) for cell in row)
    return not has_digit and not any(is_missing(row[column]) for column in columns)


def _has_place(fields: Fields, place: list[str]) -> Bools:
    """Return which rows are places, and report the others: notes, totals and gaps."""
    blank = np.array([fields.blank(column) for column in place])
    unplaced = np.asarray(blank.all(axis=0))
    for last in np.flatnonzero(~unplaced)[-1:]:
        label = next(cell for cell in fields.frame.iloc[last] if not is_missing(cell))
        unplaced[last] = bool(_TOTAL.fullmatch(spelling(label)))
    for column, missing in zip(place, blank, strict=True):
        fields.refuse(missing & ~unplaced, column, "Give both coordinates, or remove the row")
    if unplaced.any():
        fields.source.warn(
            f"{fields.source}: left out {counted(int(unplaced.sum()), 'row')} with a total or "
            f"with no position, the first on {fields.where(unplaced)}."
        )
    return ~unplaced


def _decimal_mark(coordinates: pd.DataFrame, header: _Header) -> str | None:
    """Return the decimal mark that the coordinates show, for cells that could have either."""
    values = coordinates.head(_ROWS_FOR_DECIMAL_MARK).to_numpy().ravel().tolist()
    texts = [value for value in values if isinstance(value, str)]
    # Degrees have no thousands, so any mark in them is the decimal one.
    marks = decimal_marks(texts) or {m for m in ".," for text in texts if m in text}
    if len(header.columns) == 2 and len(marks) == 1:
        return marks.pop()
    return "." if header.sheet.delimiter == "," else None


def _geometry(fields: Fields, place: list[str]) -> Any:
    if len(place) == 2:
        return shapely.points(*(fields.numbers(column, angles=True) for column in place))
    texts = np.array([str(cell) for cell in fields.frame[place[0]]], dtype=object)
    remedy = "Give WKT, such as POINT (10.5 50.2)"
    curved = np.array([bool(re.search("(?i)curve|circular|surface", text)) for text in texts])
    fields.refuse(curved, place[0], remedy)
    with np.errstate(all="ignore"):
        geometry = shapely.from_wkt(texts, on_invalid="ignore")
    fields.refuse(~np.isfinite(shapely.bounds(geometry)).all(axis=1), place[0], remedy)
    return geometry


def _find_header(source: Source, sheets: list[Sheet], crs: pyproj.CRS | None) -> _Header:
    """Find the row that names the coordinates. That also tells the delimiter, or the sheet."""
    settings = source.settings
    layer = settings.users_layer if source.setting == "users" else None
    if layer is not None and (titles := [sheet.name for sheet in sheets if sheet.name]):
        if (title := named(titles, layer)) is None:
            raise InputError(
                f"{source} has no sheet {layer!r}. Give --users-layer one of: {', '.join(titles)}."
            )
        sheets = [sheet for sheet in sheets if sheet.name == title]
    # The column options never describe a table of spot heights.
    chosen = (None, None) if source.setting == "dtm" else (settings.x_column, settings.y_column)
    found = _candidate_headers(sheets, chosen, crs)
    if not found and settings.users and source.setting != "users":
        # The options were meant for the users.
        found = _candidate_headers(sheets, (None, None), crs)
    if not found:
        raise _no_header(source, sheets, chosen)
    if len(found) > 1 and found[0].sheet.name:
        remedy = "Choose with --users-layer" if source.setting == "users" else "Keep only one"
        listed = ", ".join(str(header.sheet.name) for header in found)
        raise InputError(f"{source} has several sheets with coordinates: {listed}. {remedy}.")
    return found[0]


def _candidate_headers(
    sheets: list[Sheet], chosen: tuple[str | None, str | None], crs: pyproj.CRS | None
) -> list[_Header]:
    kinds = [_GRID, _DEGREES] if crs and crs.is_projected else [_DEGREES, _GRID]
    kinds += [] if any(chosen) else [_WKT]
    found = []
    for sheet in sheets:
        headers = []
        for row, head in enumerate(sheet.head):
            names = [str(cell).strip() for cell in head]
            for kind in kinds:
                columns = [_axis(names, *axis) for axis in zip(kind, chosen, strict=False)]
                if -1 not in columns and len(set(columns)) == len(columns):
                    headers.append(_Header(sheet, row, columns, kind is not _GRID or any(chosen)))
                    break
        # A title may name coordinates too, but it is narrower than the column names.
        found += sorted(headers, key=lambda h: -sum(map(bool, h.sheet.head[h.row])))[:1]
    return found


def _axis(names: list[str], usual: re.Pattern[str], chosen: str | None) -> int:
    """Return where a coordinate's column is, or -1. The plainest of several names wins."""
    if chosen is not None:
        name = named(names, chosen)
    else:
        matching = [name for name in names if usual.fullmatch(stem(name))]
        name = min(matching, key=lambda name: len(stem(name)), default=None)
    return -1 if name is None else names.index(name)


def _no_header(
    source: Source, sheets: list[Sheet], chosen: tuple[str | None, str | None]
) -> InputError:
    rows = [row for sheet in sheets if sheet.delimiter != " " for row in sheet.head]
    filled = ([str(cell).strip()[:40] for cell in row if str(cell).strip()] for row in rows)
    names = max(filled, key=_likeness_to_names, default=[])
    if not names:
        return InputError(f"{source} is empty. Export it again.")
    for name, option in zip(chosen, ("--x-column", "--y-column"), strict=True):
        if name is not None and named(names, name) is None:
            return no_such_column(source, names, name, option)
    return InputError(
        f"{source} has no columns of coordinates among {names[:20]}. Head them lon and lat, "
        "or name them with --x-column and --y-column."
    )


def _likeness_to_names(row: list[str]) -> tuple[int, int]:
    """Rank a row by its words: a wrong delimiter cuts numbers into more cells than the header."""
    return sum(cell[0].isalpha() for cell in row), len(row)


def read_table_rows(source: Source, path: Path, needed: Sequence[Quantity]) -> pd.DataFrame:
    """Return the rows of a table that has no coordinates, below the row that names its columns."""
    for sheet in _read_sheets(source, path):
        for row, head in enumerate(sheet.head):
            found = [[n for n, cell in enumerate(head) if each.matches(cell)] for each in needed]
            if all(found):
                frame, _ = _body(source, _Header(sheet, row, [at[0] for at in found], True))
                frame.attrs = {"is_table": True, "decimal": "." if sheet.delimiter == "," else None}
                return frame
    names = " and ".join(each.name for each in needed)
    raise InputError(f"{source} has no row of column names with {names}. Add one.")
