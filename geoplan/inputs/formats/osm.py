"""OpenStreetMap's own formats: XML and Overpass JSON in any order, and PBF through GDAL.

GDAL needs nodes before ways, which Overpass does not promise, and drops without a word the
outlines whose nodes it has not met.
"""

import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import geopandas as gpd
import pandas as pd
import shapely

from geoplan._runtime.feedback import counted
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.buildings.structures import has_structure_tag
from geoplan.inputs.files import markup
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.formats.gdal import check_path, read_gdal
from geoplan.inputs.sources import Source

# A closed way with one of these keys is a polygon.
_BUILDINGS = ("building", "building:part")
_STRUCTURES = (*_BUILDINGS, "man_made", "power")
_FACILITIES = ("aeroway", "amenity", "leisure", "military", "tourism")
_LAND = ("boundary", "landuse", "natural", "place", "water")
_AREAS = (*_STRUCTURES, *_FACILITIES, *_LAND)
_LAYERS = ("points", "lines", "multipolygons", "multilinestrings", "other_relations")
_KINDS = ("node", "way", "relation")

Position = tuple[float, float]
Item = dict[str, Any]
"""A node, way or relation, as Overpass JSON has it."""


class _Extract:
    """The items of a file. Of an untagged node, only the position is kept."""

    def __init__(self, items: Iterable[Item]) -> None:
        self.tagged: dict[tuple[str, int], Item] = {}
        self._nodes: dict[int, Position] = {}
        self._ways: dict[int, Item] = {}
        for item in items:
            if item["type"] == "node" and "lon" in item:
                self._nodes[item["id"]] = item["lon"], item["lat"]
            elif item["type"] == "way" and (item.get("geometry") or item.get("nodes")):
                self._ways.setdefault(item["id"], item)
            if item.get("tags"):
                self.tagged.setdefault((item["type"], item["id"]), item)

    def shape(self, item: Item) -> shapely.Geometry | None:
        """Return an item's geometry, or None if the file lacks some of it."""
        if item["type"] == "node":
            return shapely.Point(xy) if (xy := self._nodes.get(item["id"])) else None
        if item["type"] == "way":
            line = self._line(item, item["id"])
            if len(line) > 3 and line[0] == line[-1]:
                return shapely.Polygon(line)
            return shapely.LineString(line) if len(line) > 1 else None
        if item["tags"].get("type") not in ("multipolygon", "boundary"):
            return shapely.GeometryCollection()
        ways = [member for member in item.get("members", []) if member["type"] == "way"]
        lines = [self._line(way, way["ref"]) for way in ways]
        # Without a courtyard an outline is only more solid.
        if not all(
            line or way.get("role") == "inner" for way, line in zip(ways, lines, strict=True)
        ):
            return None
        edges = shapely.MultiLineString([line for line in lines if len(line) > 1])
        return None if (area := shapely.build_area(shapely.node(edges))).is_empty else area

    def _line(self, way: Item, key: int) -> list[Position]:
        """Return a way's positions, or none if any is missing."""
        way = way if way.get("geometry") else self._ways.get(key, {})
        if drawn := way.get("geometry"):
            return [(node["lon"], node["lat"]) for node in drawn] if all(drawn) else []
        found = [self._nodes.get(node) for node in way.get("nodes", [])]
        return [xy for xy in found if xy] if all(found) else []


def overpass_features(reply: dict[str, Any], source: Source) -> list[dict[str, Any]]:
    """Return the tagged items of an Overpass reply as GeoJSON features."""
    extract = _Extract(reply["elements"])
    shapes = {key: extract.shape(item) for key, item in extract.tagged.items()}
    _check_outlines(extract, shapes, source)
    return [
        {
            "id": f"{kind}/{key}",
            "properties": extract.tagged[kind, key]["tags"],
            "geometry": shape.__geo_interface__ if shape else None,
        }
        for (kind, key), shape in shapes.items()
    ]


def _check_outlines(extract: _Extract, shapes: dict[tuple[str, int], Any], source: Source) -> None:
    """Refuse a file in which most buildings lack their nodes. At an extract's edge, a few do."""
    built = [key for key in shapes if key[0] != "node" and _has(extract.tagged[key], _BUILDINGS)]
    if 2 * (missing := sum(shapes[key] is None for key in built)) > len(built):
        raise InputError(
            f"{source} is a partial download: it lacks the nodes of {missing:,} of "
            f"{counted(len(built), 'building')}. Download it again; in Overpass, end with out geom."
        )


def _has(item: Item, keys: Iterable[str]) -> bool:
    return any(key in item["tags"] for key in keys)


def _is_osm(head: bytes) -> bool:
    return re.search(rb"<osm[\s>]|^.{0,20}OSMHeader", head[:1024], re.DOTALL) is not None


def _layers(path: Path, source: Source) -> list[VectorLayer]:
    check_path(path, source)
    kinds = {"multipolygons": "MultiPolygon", "points": "Point"}
    return [VectorLayer(path, name, kind) for name, kind in kinds.items()]


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    """Return a layer with its tags as JSON. Among buildings go the nodes of towers and masts."""
    with layer.path.open("rb") as file:
        is_xml = markup.is_xml(file.read(64))
    return _read_xml(layer, request) if is_xml else _read_pbf(layer, request)


def _read_xml(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    request.check_text_size(layer.path)
    with request.source.explaining():
        extract = _Extract(_xml_items(layer.path))
    for_buildings = request.source.setting == "buildings"
    shapes = {}
    for key, item in extract.tagged.items():
        if key[0] == "node":
            if layer.name == "points" or (for_buildings and has_structure_tag(item["tags"])):
                shapes[key] = extract.shape(item)
        elif layer.name != "points" and _may_be_an_area(item):
            shape = extract.shape(item)
            # A river or a border that leaves the extract is no loss, but a building is.
            stands = _has(item, _BUILDINGS) or has_structure_tag(item["tags"])
            if stands or (shape and shape.geom_type != "LineString"):
                shapes[key] = shape
    _check_outlines(extract, shapes, request.source)
    tags = [extract.tagged[key]["tags"] for key in shapes]
    columns = {
        "osm_id": [None if kind == "way" else str(key) for kind, key in shapes],
        "osm_way_id": [str(key) if kind == "way" else None for kind, key in shapes],
        "name": [each.get("name") for each in tags],
        "all_tags": [json.dumps(each) for each in tags],
    }
    return gpd.GeoDataFrame(columns, geometry=list(shapes.values()), crs=LONLAT)


def _may_be_an_area(item: Item) -> bool:
    tags = item["tags"]
    if item["type"] == "relation":
        return tags.get("type") in ("multipolygon", "boundary")
    if has_structure_tag(tags) or ("height" in tags and "barrier" not in tags):
        return True
    return tags.get("area") == "yes" or (tags.get("area") != "no" and _has(item, _AREAS))


def _xml_items(path: Path) -> Iterator[Item]:
    root = None
    for event, element in markup.events(path):
        root = element if root is None else root
        if event == "end" and element.tag in _KINDS:
            # An editor's file keeps what its user has deleted.
            if element.get("action") != "delete" and element.get("visible") != "false":
                try:
                    yield _xml_item(element)
                except (KeyError, ValueError):
                    raise InputError(
                        f"has a {element.tag} whose id or position is not a number. Download or "
                        "export it again."
                    ) from None
            root.clear()


def _xml_item(element: Element) -> Item:
    item: Item = {"type": element.tag, "id": int(element.attrib["id"]), **(_place(element) or {})}
    if len(element):
        item["tags"] = {tag.attrib["k"]: tag.get("v", "") for tag in element.iterfind("tag")}
        item |= _xml_line(element)
        item["members"] = [
            {**member.attrib, "type": member.get("type"), "ref": int(member.attrib["ref"])}
            | _xml_line(member)
            for member in element.iterfind("member")
        ]
    return item


def _xml_line(element: Element) -> Item:
    """Return a way's nodes, with their positions if it was downloaded with ``out geom``."""
    nodes = element.findall("nd")
    if any(drawn := [_place(node) for node in nodes]):
        return {"geometry": drawn}
    return {"nodes": [int(node.get("ref", 0)) for node in nodes]}


def _place(element: Element) -> Item | None:
    if "lon" not in element.attrib:
        return None
    lon, lat = float(element.attrib["lon"]), float(element.attrib["lat"])
    if not abs(lon) + abs(lat) < 1e9:
        raise ValueError(lon, lat)
    return {"lon": lon, "lat": lat}


def _read_pbf(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    """Read with our own configuration. By default GDAL would take building parts for lines."""
    lines = ["[general]", "closed_ways_are_polygons=" + ",".join(_AREAS)]
    for name in _LAYERS:
        lines += [f"[{name}]", "osm_id=yes", "attributes=name", "all_tags=yes"]
    with tempfile.TemporaryDirectory(prefix="geoplan-") as folder:
        config = Path(folder, "osmconf.ini")
        config.write_text("\n".join(lines) + "\n", encoding="utf-8")
        # The custom index needs ascending ids, which editors do not promise.
        options = {"CONFIG_FILE": str(config), "TAGS_FORMAT": "JSON", "USE_CUSTOM_INDEXING": "NO"}
        frame = read_gdal(layer, request, **options)
        if layer.name == "points" or request.source.setting != "buildings":
            return frame
        uncounted = replace(request, source=request.source.on_trial())
        nodes = read_gdal(layer._replace(name="points"), uncounted, **options)
    tags = (json.loads(each) if isinstance(each, str) else each or {} for each in nodes["all_tags"])
    towers = nodes.loc[[has_structure_tag(each) for each in tags]]
    request.source.account.saw(len(towers))
    return pd.concat([frame, towers], ignore_index=True)


FORMAT = VectorFormat((".osm", ".pbf"), _read, _is_osm, _layers, via_gdal=True)
