"""Read zones from a table: circles by their centers, or outlines as WKT."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np

from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.numbers import is_missing, readings
from geoplan.inputs.tables.spellings import key
from geoplan.inputs.tables.spreadsheet import read_table_points
from geoplan.inputs.zones.records import Attrs, Record, as_fields, name_of
from geoplan.inputs.zones.volume import quantity_of

# A repeated or empty name has gained its column's number.
_BESIDE = {
    "unit": re.compile(r"(units?|uom)?\d*"),
    "reference": re.compile(r"(ref|reference|datum)\d*"),
}
_NUMBER = re.compile(r"\d[\d.,]*\d")


def read_table(source: Source) -> list[Record]:
    """Return a zone for each row."""
    frame = _rows(source)
    crs, decimal = frame.crs, source.settings.decimal or frame.attrs.get("decimal")
    # --area-crs may be meant for another file.
    if crs.is_projected and (np.abs(frame.get_coordinates().to_numpy()) <= (180, 90)).all():
        crs = LONLAT
    are_circles, records = bool((frame.geom_type == "Point").all()), []
    for line, row in zip(frame.index, frame.to_dict("records"), strict=True):
        geometry = row.pop("geometry")
        fields = _fields(row, decimal)
        records.append(Record(name_of(fields, line), geometry, fields, crs, is_typed=are_circles))
    return records


def _rows(source: Source) -> gpd.GeoDataFrame:
    """Read a table by --x-column and --y-column or, if those are for another file, without."""
    try:
        return read_table_points(source)
    except InputError:
        if source.settings.x_column or source.settings.y_column:
            plain = source.settings.model_copy(update={"x_column": None, "y_column": None})
            with suppress(InputError):
                return read_table_points(replace(source, settings=plain))
        raise


def _fields(row: dict[str, Any], decimal: str | None) -> Attrs:
    """Return a row's cells, with each plain column of units named after the one before it."""
    cells = {column: None if is_missing(cell) else cell for column, cell in row.items()}
    fields, quantity = as_fields(cells), None
    owners: dict[str, list[tuple[str | None, str]]] = {word: [] for word in _BESIDE}
    for column, cell in cells.items():
        name = key(column)
        if word := next((w for w, pattern in _BESIDE.items() if pattern.fullmatch(name)), None):
            owners[word].append((quantity, name))
        elif (quantity := quantity_of(name)) and isinstance(cell, str) and decimal == ",":
            fields[name] = _NUMBER.sub(lambda found: _with_point(found[0]), cell)
    for word, columns in owners.items():
        for quantity, name in columns:
            if quantity:
                fields[quantity + word] = fields.get(quantity + word) or fields[name]
                # A single such column after the limits serves both.
                if len(columns) > 1 or quantity in ("radius", "diameter"):
                    fields[name] = None
    return fields


def _with_point(number: str) -> str:
    """Rewrite a number of a table that has decimal commas, where 1.500 is fifteen hundred."""
    value = readings(number).get(",")
    return number if value is None else f"{value:f}".rstrip("0").rstrip(".")
