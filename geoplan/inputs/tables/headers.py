"""Find the row that names a table's columns, and the columns that place its rows."""

import re
from typing import Literal, NamedTuple

import pyproj

from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.angles import grid_position, position
from geoplan.inputs.tables.spellings import named, no_such_column, stem
from geoplan.inputs.tables.workbooks import Sheet

Form = Literal["degrees", "grid", "wkt", "cell"]
_BEFORE = "(gps|wgs84|decimal|user|site|uav|point|pos|position|center|centroid|coord|utm|geo)?"
_AFTER = "(deg|degrees|dd|ddm|dm|dms|wgs84|m|ft|coord|coordinate|utm)?"
_NAMES: dict[Form, tuple[str, ...]] = {
    "degrees": (
        "(lon|lng|long|longitude)[ew]?|longitud|longitudine|langengrad|laengengrad|经度|経度|долгота",
        "(lat|latitude)[ns]?|latitud|latitudine|breitengrad|纬度|緯度|широта",
    ),
    "grid": ("x|easting|east|rechtswert|ostwert", "y|northing|north|hochwert|nordwert"),
    "wkt": ("wkt|geometry|geom|thegeom|wktgeom",),
}
_AXES = {
    form: [re.compile(f"{_BEFORE}({each}){_AFTER}") for each in names]
    for form, names in _NAMES.items()
}
_WHOLE_POSITION = re.compile(
    "co?ord|koord|location|position|^pos$|gps|^geo|point|mgrs|usng|utmref|grid|lat.*(lon|lng)"
    "|(lon|lng).*lat|^xy$|map|link|url|where|standort|ubicacion|wgs84"
)
_SURELY_POSITIONS = re.compile("mgrs|usng|coordinates|coords|lat(lon|lng|long)|(lon|lng|long)lat")


class Header(NamedTuple):
    """The row of column names."""

    sheet: Sheet
    row: int
    columns: list[int]
    """Where x and y are, or the one column that holds both."""
    form: Form = "degrees"
    axes_named: bool = True
    """Whether the names say which coordinate is which. Surveyors' x points north."""


def is_coordinate(column: str) -> bool:
    """Return whether a column's name is that of a coordinate."""
    return any(axis.fullmatch(stem(column)) for axes in _AXES.values() for axis in axes)


def find_header(source: Source, sheets: list[Sheet], crs: pyproj.CRS | None) -> Header:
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
) -> list[Header]:
    is_grid = bool(crs and crs.is_projected)
    forms: list[Form] = ["grid", "degrees"] if is_grid else ["degrees", "grid"]
    forms += [] if any(chosen) else ["wkt"]
    found = [each for sheet in sheets for each in _widest(_by_names(sheet, forms, chosen))]
    # Spaces cut a name such as "Position (lat, lon)" into what looks like two.
    if any(each.sheet.delimiter != " " for each in found) or chosen[0] != chosen[1]:
        return found
    whole = [
        each
        for sheet in sheets
        if sheet.delimiter != " "
        for each in _widest(_by_cells(sheet, chosen[0], is_grid))
    ]
    if found:
        whole = [each for each in whole if len(each.sheet.head[each.row]) > 1]
    return (whole if sheets and sheets[0].name else _widest(whole)) or found


def _widest(headers: list[Header]) -> list[Header]:
    """Choose a header. A title may name coordinates too, but it is narrower."""
    return sorted(headers, key=lambda h: -sum(map(bool, h.sheet.head[h.row])))[:1]


def _by_names(
    sheet: Sheet, forms: list[Form], chosen: tuple[str | None, str | None]
) -> list[Header]:
    headers = []
    for row, head in enumerate(sheet.head):
        names = [str(cell).strip() for cell in head]
        for form in forms:
            columns = [_axis(names, *axis) for axis in zip(_AXES[form], chosen, strict=False)]
            if -1 not in columns and len(set(columns)) == len(columns):
                headers.append(Header(sheet, row, columns, form, form != "grid" or any(chosen)))
                break
    return headers


def _by_cells(sheet: Sheet, chosen: str | None, is_grid: bool) -> list[Header]:
    """Find a column of whole positions. Its cells must show it: a location may be an address."""
    headers = []
    for row, head in enumerate(sheet.head):
        counts = {}
        for n, name in enumerate(map(str, head)):
            is_named = named([name], chosen) if chosen else _WHOLE_POSITION.search(stem(name))
            if not is_named or position(name):
                continue
            is_sure = bool(chosen or _SURELY_POSITIONS.fullmatch(stem(name)))
            below = [cells[n] for cells in sheet.head[row + 1 :] if n < len(cells)]
            count = sum(_is_position(cell, is_grid) for cell in below)
            if count or (is_sure and len(head) > 1):  # Then its first bad cell is named.
                counts[n] = count
        if counts:
            headers.append(Header(sheet, row, [max(counts, key=counts.__getitem__)], "cell"))
    return headers


def _is_position(cell: object, is_grid: bool) -> bool:
    if not isinstance(cell, str):
        return False
    found = (grid_position(cell) if is_grid else None) or position(cell)
    # Two whole numbers may be anything.
    return found is not None and bool(found.is_ordered or found.first % 1 or found.second % 1)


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
        "or coordinates or MGRS if one cell holds both, or name them with --x-column and "
        "--y-column."
    )


def _likeness_to_names(row: list[str]) -> tuple[int, int]:
    """Rank a row by its words: a wrong delimiter cuts numbers into more cells than the header."""
    return sum(cell[0].isalpha() for cell in row), len(row)
