"""Read zones as GeoJSON, EUROCAE ED-269 and ED-318, openAIP and KML have them.

GDAL is of no use here: ED-269 is not GeoJSON, and ED-318 keeps limits and radii inside the
geometry, where GDAL drops them without a word.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyproj
import shapely

from geoplan.city.frame import LONLAT
from geoplan.inputs.formats.geojson import json_documents
from geoplan.inputs.formats.kml import Placemark
from geoplan.inputs.tables.spellings import key

Attrs = dict[str, Any]
"""Values by `key` of their column. None stands for an empty cell."""

_NAME_KEYS = ("name", "title", "identifier", "ident", "designator", "id", "objectid")

_LISTS = ("features", "uaszonelist", "uaszones", "zones", "geozones")

_OPENAIP_LIMITS = {
    "lowerlimit": "lowerlimit",
    "lowerceiling": "lowerlimit",
    "upperlimit": "upperlimit",
    "upperceiling": "upperlimit",
}
_OPENAIP_UNITS = {"0": "m", "1": "ft", "6": "fl"}
_OPENAIP_DATUMS = {"0": "gnd", "1": "msl", "2": "std"}

_RADIUS_IN_FEET = (
    "the limits are in feet, and publishers differ on whether the radius is too. "
    "It is read as meters, the larger circle."
)

_DESCRIBED_LIMIT = re.compile(r"\b(AGL|A?MSL|SFC|GND|FL ?\d+|ceiling|floor)\b", re.IGNORECASE)
_DESCRIBED = (
    "limits in a description are not read, so the zone is closed at every height unless its "
    "ExtendedData has floor_m and ceiling_m."
)


class ZoneError(Exception):
    """A fault in a file of zones. The message is written to follow the name of the input."""


@dataclass(frozen=True)
class Record:
    """One volume of a zone."""

    name: str
    geometry: shapely.Geometry
    fields: Attrs
    crs: pyproj.CRS = LONLAT
    remarks: tuple[str, ...] = ()
    """What to tell the user, if the zone turns out to be near the area."""
    is_typed: bool = False
    """Whether it is a circle in a table, whose center a slip of the hand can move far."""


def as_fields(values: Mapping[Any, Any]) -> Attrs:
    """Return a feature's attributes by `key`. Of two spellings, the one with a value counts."""
    fields: Attrs = {}
    for column, value in values.items():
        blank = isinstance(value, str) and not value.strip()
        if fields.get(key(column)) is None:
            empty = blank or (isinstance(value, float) and math.isnan(value))
            fields[key(column)] = None if empty else value
    return fields


def first(fields: Attrs, *keys: str) -> Any:
    """Return the first of some fields that has a value."""
    return next((fields[name] for name in keys if fields.get(name) is not None), None)


def name_of(fields: Attrs, number: int) -> str:
    """Return what a zone is called, or else its number in the file."""
    name = first(fields, *_NAME_KEYS)
    if isinstance(name, list) and name:  # ED-318 gives a name in each language.
        name = name[0].get("text") if isinstance(name[0], dict) else name[0]
    return " ".join(str(name).split())[:100] if name else f"#{number}"


def _positions(values: Any) -> list[tuple[float, float]]:
    """Return the x and y of a list of positions, or raise ValueError."""
    if not isinstance(values, list) or not values:
        raise ValueError("coordinates are missing")
    if not all(isinstance(position, list) and len(position) >= 2 for position in values):
        raise ValueError("a position is not a pair of numbers")
    try:
        found = [(float(position[0]), float(position[1])) for position in values]
    except (TypeError, ValueError, OverflowError):
        raise ValueError("a coordinate is not a number") from None
    if not all(abs(x) < 1e9 and abs(y) < 1e9 for x, y in found):
        raise ValueError("a coordinate is out of range")
    return found


def _polygon(rings: Any) -> shapely.Polygon:
    """Return the polygon of an outer ring and its holes, closed or not, or raise ValueError."""
    if not isinstance(rings, list) or not rings:
        raise ValueError("coordinates are missing")
    shell, *holes = (_positions(ring) for ring in rings)
    if len(shell) < 3:
        raise ValueError("a ring has fewer than three corners")
    return shapely.Polygon(shell, [hole for hole in holes if len(hole) >= 3])


def _line(values: Any) -> shapely.Geometry:
    """Return the line, or the point, of a list of positions, or raise ValueError."""
    found = _positions(values)
    return shapely.LineString(found) if len(found) > 1 else shapely.Point(found[0])


def bad_outline(name: str, cause: object) -> ZoneError:
    """Return the error for a zone that cannot be placed, and so cannot be known to be far."""
    return ZoneError(f"has a zone, {name}, with no usable outline: {cause}. Mend or remove it.")


_PARTS: dict[str, Callable[[Any], shapely.Geometry]] = {
    "multipolygon": _polygon,
    "multilinestring": _line,
    "multipoint": lambda xy: _line([xy]),
}


def read_json(text: str) -> list[Record] | None:
    """Return the zones of a JSON text, or None if it is Esri JSON or TopoJSON, which GDAL reads."""
    records = []
    try:
        for number, (feature, crs) in enumerate(_json_features(json_documents(text), LONLAT), 1):
            if "attributes" in feature or feature.get("type") == "Topology":
                return None
            records += _json_records(feature, crs, number)
    except ValueError as error:
        raise ZoneError(f"is not valid JSON: {error}. Mend it or download it again.") from None
    except RecursionError:
        raise ZoneError("is nested too deeply to be a file of zones. Check the file.") from None
    return records


def _json_features(value: Any, crs: pyproj.CRS) -> Iterator[tuple[Attrs, pyproj.CRS]]:
    if isinstance(value, list):
        for item in value:
            yield from _json_features(item, crs)
        return
    if not isinstance(value, dict):
        raise ZoneError("holds something else than zones. Give GeoJSON, ED-269 or ED-318.")
    members = as_fields(value)
    crs = _named_crs(members["crs"]) if members.get("crs") else crs
    if (listed := first(members, *_LISTS)) is not None:
        yield from _json_features(listed, crs)
    elif not _is_header(members):
        yield members, crs


def _is_header(members: Attrs) -> bool:
    """Return whether an object is the title that some ED-269 lists start with."""
    return bool(members) and members.keys() <= {"title", "description", "formatversion"}


def _named_crs(member: Any) -> pyproj.CRS:
    named = _table(_table(member).get("properties"))
    try:
        crs = pyproj.CRS(str(first(named, "name", "code") or member))
        pyproj.Transformer.from_crs(crs, LONLAT)
    except (pyproj.exceptions.ProjError, ValueError):
        raise ZoneError("names a CRS that is not known. Save it in WGS 84.") from None
    return crs


def _json_records(feature: Attrs, crs: pyproj.CRS, number: int) -> list[Record]:
    properties = _table(feature.get("properties"))
    is_geojson = "properties" in feature or feature.get("type") == "Feature"
    fields = {"id": feature.get("id")} | properties if is_geojson else feature
    fields = fields | _openaip_limits(fields)
    name, geometry = name_of(fields, number), feature.get("geometry", feature)
    try:
        return [
            Record(name, shape, fields | own, crs, _remarks(fields | own))
            for shape, own in _volumes(geometry, {})
        ]
    except ValueError as error:
        raise bad_outline(name, error) from None


def _openaip_limits(fields: Attrs) -> Attrs:
    """Return as plain columns the limits that openAIP gives as objects with coded units."""
    columns: Attrs = {}
    for given, name in _OPENAIP_LIMITS.items():
        if "referencedatum" in (limit := _table(fields.get(given))):
            unit, datum = key(limit.get("unit")), key(limit["referencedatum"])
            columns[name], columns["airspaceclass"] = limit.get("value"), ""
            columns[name + "unit"] = _OPENAIP_UNITS.get(unit, unit)
            columns[name + "reference"] = _OPENAIP_DATUMS.get(datum, datum)
    return columns


def _volumes(value: Any, inherited: Attrs) -> Iterator[tuple[shapely.Geometry, Attrs]]:
    """Yield each shape of a geometry, with the limits and radius that are stated inside it."""
    if not value or not isinstance(value, list | dict):
        raise ValueError("the geometry is missing")
    if isinstance(value, list):
        for item in value:
            yield from _volumes(item, inherited)
        return
    members = as_fields(value)
    if "horizontalprojection" in members:  # ED-269
        references = ("lowerverticalreference", "upperverticalreference")
        limits = _referenced(members, references)
        yield from _volumes(members["horizontalprojection"], limits)
        return
    if isinstance(members.get("layer"), dict):  # ED-318, where meters are the default
        layer = _referenced(as_fields(members["layer"]), ("lowerreference", "upperreference"))
        inherited = layer | {"uom": layer.get("uom") or "m"}
    if "geometries" in members:
        yield from _volumes(members["geometries"], inherited)
        return
    radius = first(_table(members.get("extent")), "radius") or members.get("radius")
    yield _json_shape(members), inherited | ({} if radius is None else {"radiusm": radius})


def _referenced(limits: Attrs, references: tuple[str, str]) -> Attrs:
    """Mark references that a standard requires and a file omits, so that none is assumed."""
    return limits | {name: limits.get(name) or "missing" for name in references}


def _json_shape(members: Attrs) -> shapely.Geometry:
    kind, coordinates = key(members.get("type")), first(members, "coordinates", "center")
    if kind == "polygon":
        return _polygon(coordinates)
    if kind in ("point", "circle"):
        return _line([coordinates])
    if kind == "linestring":
        return _line(coordinates)
    if kind in _PARTS and isinstance(coordinates, list) and coordinates:
        return shapely.GeometryCollection([_PARTS[kind](part) for part in coordinates])
    raise ValueError("it is not a polygon, a circle or a line with coordinates")


def _remarks(fields: Attrs) -> tuple[str, ...]:
    in_feet = key(fields.get("uomdimensions")) == "ft" and "radiusm" in fields
    return (_RADIUS_IN_FEET,) if in_feet else ()


def _table(value: Any) -> Attrs:
    return as_fields(value) if isinstance(value, dict) else {}


def kml_record(placemark: Placemark, number: int) -> Record:
    """Return the zone of a placemark."""
    fields = as_fields(placemark.fields)
    name = name_of(fields, number)
    if placemark.fault:
        raise bad_outline(name, placemark.fault)
    is_described = _DESCRIBED_LIMIT.search(str(fields.get("description") or ""))
    return Record(name, placemark.geometry, fields, remarks=(_DESCRIBED,) if is_described else ())
