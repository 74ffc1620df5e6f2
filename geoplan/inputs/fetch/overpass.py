"""Get OpenStreetMap buildings from an Overpass server."""

import json
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import shapely

from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.frame import LONLAT
from geoplan.inputs.fetch.client import Client, Query, ReplyError
from geoplan.settings import Box

_KINDS = ("building", "building:part")
_HEIGHTS = ("height", "building:height", "est_height", "min_height", "roof:height")
_LEVELS = ("building:levels", "building:min_level", "roof:levels")
TAGS = (*_KINDS, *_HEIGHTS, *_LEVELS, "location", "layer", "name")
# The server queues a request for up to 15 s before its own time-out starts to run.
_QUEUE_SHARE = 0.25


@dataclass
class Footprints:
    """What a reply holds."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    unclosed: int = 0
    shapeless: int = 0


def fetch_buildings(client: Client, box: Box, warnings: Warnings) -> gpd.GeoDataFrame:
    """Return the buildings and building parts that reach into a box, with their tags as text."""
    text = query_text(box, client.settings.timeout_s)
    found = client.get(Query("overpass_url", client.settings.overpass_url, text), parse_reply)
    if found.unclosed:
        warnings.add(
            f"OpenStreetMap has {counted(found.unclosed, 'building')} here whose outline does "
            "not close. The convex hull stands in for each."
        )
    if found.shapeless:
        warnings.add(
            f"Left out {counted(found.shapeless, 'building')} of OpenStreetMap with no area."
        )
    columns = ["osm_id", *(tag for tag in TAGS if any(tag in row for row in found.rows))]
    table = {name: [row.get(name) for row in found.rows] for name in columns}
    return gpd.GeoDataFrame(table, geometry=[row["geometry"] for row in found.rows], crs=LONLAT)


def query_text(box: Box, timeout_s: float) -> str:
    """Return the Overpass QL for a box, which that language writes latitude first."""
    west, south, east, north = box
    within = f"({south:.6f},{west:.6f},{north:.6f},{east:.6f})"
    selections = "".join(
        f'{kind}["{tag}"]{within};'
        for tag in _KINDS
        for kind in ("way", 'relation["type"="multipolygon"]')
    )
    server_s = max(round(timeout_s * (1 - _QUEUE_SHARE)), 1)
    return f"[out:json][timeout:{server_s}];({selections});out geom;"


def parse_reply(body: bytes) -> Footprints:
    """Return the footprints of a reply, or raise ReplyError if any may be missing."""
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        raise ReplyError("sent something else than complete JSON") from None
    if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
        raise ReplyError("sent JSON that is not an Overpass result")
    # A query that runs out of time or memory still comes with HTTP 200 and some elements.
    if "error" in (remark := str(reply.get("remark", ""))).lower():
        raise ReplyError(f"stopped early ({remark[:200].rstrip('.')})")
    found = Footprints()
    try:
        for element in {(e["type"], e["id"]): e for e in reply["elements"]}.values():
            _add(element, found)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise ReplyError("sent buildings with parts missing") from None
    return found


def _add(element: dict[str, Any], found: Footprints) -> None:
    tags = element.get("tags", {})
    is_building = any(tags.get(tag, "no") != "no" for tag in _KINDS)
    if element["type"] not in ("way", "relation") or not is_building:
        return
    ways = [element] if element["type"] == "way" else element["members"]
    ways = [way for way in ways if way["type"] == "way"]
    outer = [_line(way) for way in ways if way.get("role") != "inner"]
    inner = [_line(way) for way in ways if way.get("role") == "inner"]
    (shells, closed), (holes, _) = _rings(outer), _rings(inner)
    if not closed:
        shells = [shapely.GeometryCollection(outer).convex_hull]
    # A courtyard does not take out a building that stands inside it.
    solids = [
        shell.difference(shapely.union_all([hole for hole in holes if not hole.covers(shell)]))
        if holes
        else shell
        for shell in shells
    ]
    outline = solids[0] if len(solids) == 1 else shapely.union_all(solids)
    if outline.area == 0:
        found.shapeless += 1
        return
    if not closed:
        found.unclosed += 1
    kept = {tag: str(tags[tag]).encode(errors="replace").decode() for tag in TAGS if tag in tags}
    found.rows.append(
        {"osm_id": f"{element['type']}/{int(element['id'])}", "geometry": outline, **kept}
    )


def _line(way: dict[str, Any]) -> shapely.Geometry:
    lonlat = [(float(node["lon"]), float(node["lat"])) for node in way["geometry"]]
    if not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in lonlat):
        raise ValueError("a node is off the Earth")
    return shapely.LineString(lonlat if len(lonlat) > 1 else None)


def _rings(lines: list[shapely.Geometry]) -> tuple[list[shapely.Polygon], bool]:
    """Join ways, in any order and direction, into filled rings; and say if all of them close."""
    if not lines:
        return [], True
    if len(lines) == 1 and lines[0].is_ring and len(lines[0].coords) > 3:
        return [shapely.Polygon(lines[0].coords)], True
    faces, _, dangles, _ = shapely.polygonize_full(shapely.get_parts(shapely.union_all(lines)))
    return [shapely.Polygon(face.exterior) for face in faces.geoms], dangles.is_empty
