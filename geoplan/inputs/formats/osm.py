"""OpenStreetMap's own formats: XML and PBF through GDAL, and Overpass JSON."""

import re
import tempfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import shapely

from geoplan.errors import InputError
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.formats.gdal import check_path, read_gdal
from geoplan.inputs.sources import Source

# A closed way with one of these keys is a polygon.
_STRUCTURES = ("building", "building:part", "man_made")
_FACILITIES = ("aeroway", "amenity", "leisure", "military", "tourism")
_LAND = ("boundary", "landuse", "natural", "place", "water")
_LAYERS = ("points", "lines", "multipolygons", "multilinestrings", "other_relations")


def _is_osm(head: bytes) -> bool:
    return re.search(rb"<osm[\s>]|^.{0,20}OSMHeader", head[:1024], re.DOTALL) is not None


def _layers(path: Path, source: Source) -> list[VectorLayer]:
    check_path(path, source)
    kinds = {"multipolygons": "MultiPolygon", "points": "Point"}
    return [VectorLayer(path, name, kind) for name, kind in kinds.items()]


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    """Read with our own configuration. By default GDAL would take building parts for lines."""
    lines = ["[general]", "closed_ways_are_polygons=" + ",".join(_STRUCTURES + _FACILITIES + _LAND)]
    for name in _LAYERS:
        lines += [f"[{name}]", "osm_id=yes", "attributes=name", "all_tags=yes"]
    with tempfile.TemporaryDirectory(prefix="geoplan-") as folder:
        config = Path(folder, "osmconf.ini")
        config.write_text("\n".join(lines) + "\n", encoding="utf-8")
        # The custom index needs ascending ids, which editors and Overpass do not promise.
        options = {"CONFIG_FILE": str(config), "TAGS_FORMAT": "JSON", "USE_CUSTOM_INDEXING": "NO"}
        return read_gdal(layer, request, **options)


def overpass_features(reply: dict[str, Any], source: Source) -> list[dict[str, Any]]:
    """Return the tagged elements of an Overpass reply as GeoJSON features."""
    if "error" in str(reply.get("remark", "")):
        raise InputError(
            f"{source} is a partial Overpass reply ({reply['remark']}). Download it again."
        )
    known: dict[tuple[str, int], Any] = {}
    for element in reply["elements"]:
        known.setdefault((element["type"], element["id"]), element)
    return [
        {"id": f"{kind}/{key}", "properties": element["tags"], "geometry": _shape(element, known)}
        for (kind, key), element in known.items()
        if element.get("tags")
    ]


def _shape(element: dict[str, Any], known: dict[tuple[str, int], Any]) -> Any:
    if element["type"] == "node":
        return {"type": "Point", "coordinates": [element.get("lon"), element.get("lat")]}
    if element["type"] == "way":
        line = _line(element, known)
        if line and line[0] == line[-1]:
            return {"type": "Polygon", "coordinates": [line]}
        return {"type": "LineString", "coordinates": line}
    if element["tags"].get("type") != "multipolygon":
        return {"type": "GeometryCollection", "geometries": []}
    lines = [
        _line(member if "geometry" in member else known.get(("way", member["ref"]), {}), known)
        for member in element.get("members", [])
        if member["type"] == "way"
    ]
    edges = shapely.MultiLineString([line for line in lines if len(line) > 1])
    return shapely.geometry.mapping(shapely.build_area(shapely.node(edges)))


def _line(way: dict[str, Any], known: dict[tuple[str, int], Any]) -> list[tuple[float, float]]:
    """Return a way's positions, or none if any is missing."""
    nodes = way.get("geometry") or [known.get(("node", key)) for key in way.get("nodes", [])]
    return [(node["lon"], node["lat"]) for node in nodes if node] if all(nodes) else []


FORMAT = VectorFormat((".osm", ".pbf"), _read, _is_osm, _layers, via_gdal=True)
