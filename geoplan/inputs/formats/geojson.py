"""Read JSON as people have it: GeoJSON, bare arrays, one feature a line, CityJSON, Overpass."""

import json
import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from shapely.errors import ShapelyError

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.files.text import decode
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.formats._cityjson import is_cityjson, read_cityjson
from geoplan.inputs.formats.gdal import read_gdal
from geoplan.inputs.formats.osm import overpass_features

JSON_SUFFIXES = (".geojson", ".geojsonl", ".geojsons", ".ndjson", ".jsonl")
_BETWEEN = re.compile(r"[\s,\x1e\x1a\ufeff]*")
_MALFORMED = (AttributeError, LookupError, OverflowError, TypeError, ValueError, ShapelyError)


def _is_json(head: bytes) -> bool:
    text = head.decode(json.detect_encoding(head), "ignore").lstrip("\ufeff\x1e \t\r\n")
    return re.match(r'\{\s*["}]|\[\s*[{\]]', text) is not None


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    request.check_text_size(layer.path)
    try:
        documents = json_documents(_decoded(layer.path.read_bytes(), request))
    except json.JSONDecodeError as error:
        remedy = "It may be cut short: save or download it again"
        if "escape" in error.msg:  # Shift JIS and Big5 use the backslash's byte inside letters.
            remedy = "If it is in a code page such as cp932, give --encoding"
        raise InputError(
            f"{request.source} is not valid JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg}). {remedy}."
        ) from None
    head = documents[0] if documents and isinstance(documents[0], dict) else {}
    if head.get("type") == "Topology" or "geometryType" in head or "spatialReference" in head:
        # GDAL reads TopoJSON and Esri's dialect, which are in degrees unless they say otherwise.
        frame = read_gdal(layer, request)
        return frame if frame.crs else frame.set_crs(LONLAT)
    try:
        if is_cityjson(documents):
            return read_cityjson(documents, request)
        if "elements" in head:
            documents = overpass_features(head, request.source)
        features = [feature for document in documents for feature in _features(document)]
        request.check_count(len(features))
        return _table(features, None if request.crs else _named_crs(head))
    except InputError:
        raise
    except _MALFORMED as error:
        raise InputError(
            f"{request.source} is JSON, but not well-formed GeoJSON, CityJSON or Overpass output "
            f"({type(error).__name__}: {error}). Export it again as GeoJSON."
        ) from None


def _decoded(data: bytes, request: LayerRequest) -> str:
    text, assumed = decode(data, request.encoding)
    if assumed:
        request.source.warn(
            f"{request.source} is not UTF-8, so its text was read as {assumed}. "
            "If names look wrong, give --encoding."
        )
    return text


def json_documents(text: str) -> list[Any]:
    """Return each JSON value of a text that holds one or a sequence (RFC 8142)."""
    decoder, documents, position = json.JSONDecoder(strict=False), [], 0
    while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        documents.append(document)
    return documents


def _features(document: Any) -> list[dict[str, Any]]:
    if isinstance(document, list):
        return [feature for item in document for feature in _features(item)]
    if document is None:
        return [{}]
    if "features" in document:
        return _features(document["features"] or [])
    if "geometry" in document or document.get("type") == "Feature":
        return [document]
    if "coordinates" in document or "geometries" in document:
        return [{"geometry": document}]
    raise ValueError("an object has no features, geometry or coordinates")


def _named_crs(head: dict[str, Any]) -> pyproj.CRS | None:
    """Return the CRS of the 2008 specification's `crs` member, or else RFC 7946's."""
    member = head.get("crs")
    if isinstance(member, dict):
        properties = member.get("properties") or {}
        member = properties.get("name") or properties.get("code") or ""
    return LONLAT if member is None else _crs_or_none(member)


def _crs_or_none(name: Any) -> pyproj.CRS | None:
    try:
        return pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        return None


def _table(features: list[dict[str, Any]], crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    rows = [_attributes(feature) for feature in features]
    table = pd.DataFrame(rows, index=range(len(rows)), dtype=object)
    for name in table:
        # Whole numbers with gaps stay as they are: as floats, an id of 7 would become 7.0.
        if pd.api.types.infer_dtype(table[name]) != "integer" or table[name].notna().all():
            table[name] = table[name].infer_objects()
    shapes = [_shape_or_none(feature.get("geometry")) for feature in features]
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes, index=table.index), crs=crs)


def _attributes(feature: dict[str, Any]) -> dict[str, Any]:
    beside = {key: feature[key] for key in ("id", "tags") if key in feature}
    attributes = {**beside, **(feature.get("properties") or {})}
    attributes.pop("geometry", None)
    return attributes


def _shape_or_none(geometry: Any) -> shapely.Geometry | None:
    try:
        return _shape(geometry)
    except _MALFORMED:
        return None  # Counted and reported with the features that have no geometry.


def _shape(geometry: dict[str, Any]) -> shapely.Geometry:
    kind, coordinates = geometry["type"].lower(), geometry.get("coordinates", ())
    if kind == "geometrycollection":
        return shapely.GeometryCollection([_shape(part) for part in geometry["geometries"]])
    if kind == "polygon":
        return _polygon(coordinates)
    if kind == "multipolygon":
        return shapely.MultiPolygon([_polygon(rings) for rings in coordinates])
    if kind == "multilinestring":
        return shapely.MultiLineString([_positions(line) for line in coordinates])
    if kind == "point":
        return shapely.points(_positions([coordinates])[0])
    build = {"linestring": shapely.linestrings, "multipoint": shapely.multipoints}[kind]
    return build(_positions(coordinates))


def _polygon(rings: list[Any]) -> shapely.Polygon:
    """Close open rings, and skip those too short to enclose anything."""
    if not rings or len(rings[0]) < 3:
        return shapely.Polygon()
    shell, *holes = (shapely.linearrings(_positions(ring)) for ring in rings if len(ring) >= 3)
    return shapely.polygons(shell, holes or None)


def _positions(positions: list[Any]) -> Floats:
    size = min(3, *map(len, positions))
    values = np.array([position[:size] for position in positions], float)
    if not np.isfinite(values[:, :2]).all():
        raise ValueError("a coordinate is not a number")
    return values if np.isfinite(values).all() else values[:, :2]


FORMAT = VectorFormat(JSON_SUFFIXES, _read, _is_json, via_gdal=True)
