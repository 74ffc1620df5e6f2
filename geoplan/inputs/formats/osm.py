"""OpenStreetMap's own formats: XML and PBF through GDAL, and Overpass JSON."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import shapely

from geoplan.errors import InputError
from geoplan.inputs.sources import Source

_AREA_KEYS = (
    "building",
    "building:part",
    "man_made",
    "aeroway",
    "amenity",
    "boundary",
    "landuse",
    "leisure",
    "military",
    "natural",
    "place",
    "tourism",
    "water",
)
_LAYERS = ("points", "lines", "multipolygons", "multilinestrings", "other_relations")


@contextmanager
def osm_options() -> Iterator[dict[str, str]]:
    """Yield GDAL's open options. By default it would take building parts for lines."""
    lines = ["[general]", f"closed_ways_are_polygons={','.join(_AREA_KEYS)}"]
    for layer in _LAYERS:
        lines += [f"[{layer}]", "osm_id=yes", "attributes=name", "all_tags=yes"]
    with tempfile.TemporaryDirectory(prefix="geoplan-") as folder:
        config = Path(folder, "osmconf.ini")
        config.write_text("\n".join(lines) + "\n", encoding="utf-8")
        # The custom index needs ascending ids, which editors and Overpass do not promise.
        yield {"CONFIG_FILE": str(config), "TAGS_FORMAT": "JSON", "USE_CUSTOM_INDEXING": "NO"}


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


def is_osm(path: Path) -> bool:
    """Return whether a file is OpenStreetMap XML or PBF."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return re.search(rb"<osm[\s>]|^.{0,20}OSMHeader", file.read(1024), re.DOTALL) is not None
