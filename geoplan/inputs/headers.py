"""Find the row of a table that names its coordinates."""

import re
from typing import NamedTuple

import pyproj

from geoplan.errors import InputError
from geoplan.inputs import cells
from geoplan.inputs.fields import named, no_such_column, stem
from geoplan.inputs.sources import Source
from geoplan.settings import Inputs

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


class Header(NamedTuple):
    """The row of column names."""

    sheet: cells.Sheet
    row: int
    columns: list[int]
    """Where x and y are, or the one column of WKT."""
    axes_named: bool
    """Whether the names say which coordinate is which. Surveyors' x points north."""


def find_header(
    source: Source, sheets: list[cells.Sheet], settings: Inputs, crs: pyproj.CRS | None
) -> Header:
    """Find the row that names the coordinates. That also tells the delimiter, or the sheet."""
    layer = settings.users_layer if source.setting == "users" else None
    if layer is not None and (titles := [sheet.name for sheet in sheets if sheet.name]):
        if (title := named(titles, layer)) is None:
            raise InputError(
                f"{source} has no sheet {layer!r}. Give --users-layer one of: {', '.join(titles)}."
            )
        sheets = [sheet for sheet in sheets if sheet.name == title]
    chosen = (settings.x_column, settings.y_column)
    found = _headers(sheets, chosen, crs)
    if not found and settings.users and source.setting != "users":
        found = _headers(sheets, (None, None), crs)  # The options were meant for the users.
    if not found:
        raise _no_header(source, sheets, chosen)
    if len(found) > 1 and found[0].sheet.name:
        remedy = "Choose with --users-layer" if source.setting == "users" else "Keep only one"
        listed = ", ".join(str(header.sheet.name) for header in found)
        raise InputError(f"{source} has several sheets with coordinates: {listed}. {remedy}.")
    return found[0]


def _headers(
    sheets: list[cells.Sheet], chosen: tuple[str | None, str | None], crs: pyproj.CRS | None
) -> list[Header]:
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
                    headers.append(Header(sheet, row, columns, kind is not _GRID or any(chosen)))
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
    source: Source, sheets: list[cells.Sheet], chosen: tuple[str | None, str | None]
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
