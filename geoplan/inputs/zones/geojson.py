"""Read zones from GeoJSON, EUROCAE ED-318 and EUROCAE ED-269.

GDAL is of no use here: ED-269 is not GeoJSON, and ED-318 keeps limits and radii inside the
geometry, where GDAL drops them without a word.
"""

from collections.abc import Callable, Iterator
from typing import Any

import pyproj
import shapely

from geoplan.city.frame import LONLAT
from geoplan.inputs.formats.geojson import json_documents
from geoplan.inputs.tables.fields import key
from geoplan.inputs.zones.record import (
    Attrs,
    Record,
    ZoneError,
    as_fields,
    bad_outline,
    first,
    line,
    name_of,
    polygon,
)

_LISTS = ("features", "uaszonelist", "uaszones", "zones", "geozones")
_PARTS: dict[str, Callable[[Any], shapely.Geometry]] = {
    "multipolygon": polygon,
    "multilinestring": line,
    "multipoint": lambda xy: line([xy]),
}
_RADIUS_IN_FEET = (
    "the limits are in feet, and publishers differ on whether the radius is too. "
    "It is read as meters, the larger circle."
)


def read_json(text: str) -> list[Record] | None:
    """Return the zones of a JSON text, or None if it is Esri JSON or TopoJSON, which GDAL reads."""
    records = []
    try:
        for number, (feature, crs) in enumerate(_features(_documents(text), LONLAT), 1):
            if "attributes" in feature or feature.get("type") == "Topology":
                return None
            records += _records(feature, crs, number)
    except RecursionError:
        raise ZoneError("is nested too deeply to be a file of zones. Check the file.") from None
    return records


def _documents(text: str) -> list[Any]:
    """Return the values of a text that holds one, or one on each line."""
    try:
        return json_documents(text)
    except ValueError as error:
        raise ZoneError(f"is not valid JSON: {error}. Mend it or download it again.") from None


def _features(value: Any, crs: pyproj.CRS) -> Iterator[tuple[Attrs, pyproj.CRS]]:
    if isinstance(value, list):
        for item in value:
            yield from _features(item, crs)
        return
    if not isinstance(value, dict):
        raise ZoneError("holds something else than zones. Give GeoJSON, ED-269 or ED-318.")
    members = as_fields(value)
    if (members | _table(members.get("properties"))).get("exceededtransferlimit"):
        raise ZoneError(
            "is cut short: its server marked it exceededTransferLimit, so zones are missing. "
            "Download a smaller extent."
        )
    crs = _named_crs(members["crs"]) if members.get("crs") else crs
    if (listed := first(members, *_LISTS)) is not None:
        yield from _features(listed, crs)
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


def _records(feature: Attrs, crs: pyproj.CRS, number: int) -> list[Record]:
    properties = _table(feature.get("properties"))
    is_geojson = "properties" in feature or feature.get("type") == "Feature"
    fields = {"id": feature.get("id")} | properties if is_geojson else feature
    name, geometry = name_of(fields, number), feature.get("geometry", feature)
    try:
        return [
            Record(name, shape, fields | own, crs, _remarks(fields | own))
            for shape, own in _volumes(geometry, {})
        ]
    except ValueError as error:
        raise bad_outline(name, error) from None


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
    yield _shape(members), inherited | ({} if radius is None else {"radiusm": radius})


def _referenced(limits: Attrs, references: tuple[str, str]) -> Attrs:
    """Mark references that a standard requires and a file omits, so that none is assumed."""
    return limits | {name: limits.get(name) or "missing" for name in references}


def _shape(members: Attrs) -> shapely.Geometry:
    kind, coordinates = key(members.get("type")), first(members, "coordinates", "center")
    if kind == "polygon":
        return polygon(coordinates)
    if kind in ("point", "circle"):
        return line([coordinates])
    if kind == "linestring":
        return line(coordinates)
    if kind in _PARTS and isinstance(coordinates, list) and coordinates:
        return shapely.GeometryCollection([_PARTS[kind](part) for part in coordinates])
    raise ValueError("it is not a polygon, a circle or a line with coordinates")


def _remarks(fields: Attrs) -> tuple[str, ...]:
    in_feet = key(fields.get("uomdimensions")) == "ft" and "radiusm" in fields
    return (_RADIUS_IN_FEET,) if in_feet else ()


def _table(value: Any) -> Attrs:
    return as_fields(value) if isinstance(value, dict) else {}
