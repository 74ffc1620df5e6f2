"""Read JSON as people have it: GeoJSON, bare arrays, one feature a line, CityJSON, Overpass."""

import json
import re
from collections.abc import Iterator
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
from geoplan.inputs.formats.gdal import read_gdal
from geoplan.inputs.formats.osm import overpass_features

JSON_SUFFIXES = (".geojson", ".geojsonl", ".geojsons", ".ndjson", ".jsonl")
_BETWEEN = re.compile(r"[\s,\x1e\x1a\ufeff]*")
_MALFORMED = (AttributeError, LookupError, OverflowError, TypeError, ValueError, ShapelyError)

_CITY_KINDS = ("Building", "BuildingPart")
Face = list[Floats]
"""Rings of x, y, z, the outer one first."""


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
        if head.get("type") == "CityJSON":
            return _city_buildings(documents, request)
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


def _city_buildings(documents: list[Any], request: LayerRequest) -> gpd.GeoDataFrame:
    """Flatten CityJSON into a row for each building or part. Parts share their index value.

    `height` runs from the building's lowest vertex to the row's highest.
    """
    named = "" if request.crs else documents[0].get("metadata", {}).get("referenceSystem", "")
    crs = request.crs or _crs_or_none(named.replace("https://", "http://"))
    transform = documents[0].get("transform", {})
    rows, outlines, index, count = [], [], [], 0
    for document in documents:
        vertices = np.array(document.get("vertices", []), float).reshape(-1, 3)
        vertices = vertices * transform.get("scale", 1) + transform.get("translate", 0)
        for family in _families(document.get("CityObjects", {})):
            count += 1
            request.check_count(count)
            for attributes, outline, extent in _bodies(family, vertices):
                height = {"height": f"{extent * _z_unit_m(crs):.3f} m"} if extent > 0 else {}
                rows.append(attributes | height)
                outlines.append(outline)
                index.append(count)
    return gpd.GeoDataFrame(rows, index=index, geometry=gpd.GeoSeries(outlines, index), crs=crs)


def _z_unit_m(crs: pyproj.CRS | None) -> float:
    """Return the unit of the vertical axis, or else that of a projection."""
    if crs is None or (crs.is_geographic and len(crs.axis_info) < 3):
        return 1.0
    return crs.axis_info[-1].unit_conversion_factor


def _families(objects: dict[str, Any]) -> list[list[dict[str, Any]]]:
    """Group each building with its parts, the building first."""
    members = {key: item for key, item in objects.items() if item.get("type") in _CITY_KINDS}
    families: dict[str, list[dict[str, Any]]] = {}
    for key, item in members.items():
        root, seen = key, {key}
        while (parent := (members[root].get("parents") or [root])[0]) in members:
            if parent in seen:
                break
            root = parent
            seen.add(root)
        family = families.setdefault(root, [])
        family.insert(0 if root == key else len(family), item)
    return list(families.values())


def _bodies(
    family: list[dict[str, Any]], vertices: Floats
) -> Iterator[tuple[dict[str, Any], shapely.Geometry | None, float]]:
    """Yield the attributes, outline and vertical extent of each member that has a shape."""
    shaped = [(item, faces) for item in family if (faces := _surfaces(item, vertices))]
    if not shaped:
        yield {}, None, 0.0
        return
    levels = [np.concatenate([face[0][:, 2] for face in faces]) for _, faces in shaped]
    base = min(z.min() for z in levels)
    solid = [
        bool(np.ptp(z) > 0) and _detail(item) > 0
        for (item, _), z in zip(shaped, levels, strict=True)
    ]
    for (item, faces), z, is_solid in zip(shaped, levels, solid, strict=True):
        if item is family[0] and not is_solid and any(solid):
            continue  # A flat outline of parts that have bodies of their own.
        flat = [
            shapely.Polygon(face[0][:, :2], [ring[:, :2] for ring in face[1:]]) for face in faces
        ]
        outline = shapely.union_all(
            shapely.make_valid(flat, method="structure", keep_collapsed=False)
        )
        attributes = {**(family[0].get("attributes") or {}), **(item.get("attributes") or {})}
        attributes.pop("geometry", None)
        yield attributes, outline, float(z.max() - base) if is_solid else 0.0


def _detail(item: dict[str, Any]) -> int:
    """Return an object's highest level of detail. Level 0 is a footprint, which may slope."""
    return int(max(float(geometry.get("lod", 1)) for geometry in item["geometry"]))


def _surfaces(item: dict[str, Any], vertices: Floats) -> list[Face]:
    """Return the surfaces of an object's most detailed geometries."""
    shapes = [
        g for g in item.get("geometry") or [] if "Surface" in g["type"] or "Solid" in g["type"]
    ]
    finest = max((float(shape.get("lod", 1)) for shape in shapes), default=0)
    return [
        [vertices[ring] for ring in rings if len(ring) >= 3]
        for shape in shapes
        if float(shape.get("lod", 1)) == finest
        for rings in _ring_lists(shape["boundaries"])
        if len(rings[0]) >= 3
    ]


def _ring_lists(boundaries: list[Any]) -> Iterator[list[list[int]]]:
    if boundaries and boundaries[0] and isinstance(boundaries[0][0], int):
        yield boundaries
    else:
        for inner in boundaries:
            yield from _ring_lists(inner)


FORMAT = VectorFormat(JSON_SUFFIXES, _read, _is_json, via_gdal=True)
