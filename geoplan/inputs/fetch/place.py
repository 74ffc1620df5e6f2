"""Get all that a first plan needs for a box: OpenStreetMap's buildings, and terrain tiles."""

import io
import json
import math
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import requests
import shapely
from affine import Affine
from PIL import Image

from geoplan._arrays import Floats
from geoplan._runtime.feedback import AccountRow, Warnings, counted, progress
from geoplan.city.frame import LONLAT, Grid
from geoplan.errors import InputError
from geoplan.inputs.accounts import Account, Ledger
from geoplan.inputs.buildings import structures
from geoplan.inputs.fetch.client import Client, Query, ReplyError, check_url
from geoplan.inputs.sources import MARGIN_M
from geoplan.settings import Box, Fetch

MAX_AREA_KM2 = 100
MAX_SIDE_KM = 25
_REPLY = "The reply of Overpass"
_MAX_LATITUDE_DEG = 84
# A degree of latitude at its shortest, so that margins come out no narrower than asked.
_DEGREE_M = 110_574
# Terrain reaches farther than the buildings, since those on the rim need ground under them.
_TERRAIN_MARGIN_M = MARGIN_M + 300
_HEIGHT_TAGS = ("height", "building:height", "building:levels")
_KINDS = ("building", "building:part")
_AREAS = ("way", 'relation["type"="multipolygon"]')
_HEIGHTS = ("height", "building:height", "est_height", "min_height", "roof:height")
_LEVELS = ("building:levels", "building:min_level", "roof:levels")
_OTHERS = ("location", "layer", "name")
TAGS = tuple(dict.fromkeys((*_KINDS, *_HEIGHTS, *_LEVELS, *structures.TAGS, *_OTHERS)))
# The server queues a request for up to 15 s before its own time-out starts to run.
_QUEUE_SHARE = 0.25
WEB_MERCATOR = pyproj.CRS("EPSG:3857")
MAX_TILES = 100
# Pixels of 9.6 m at the equator: as fine as nearly all of the data behind the tiles.
_FINEST_ZOOM = 14
_HALF_WORLD_M = math.pi * 6_378_137
_TILE_SIZES = (256, 512)
_REAL_M = (-11_000, 9_000)
# With more of the buildings than this below sea level, the land itself is: they are not piers.
_LOWLAND_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Place:
    """The downloads for one box."""

    box: Box
    buildings: gpd.GeoDataFrame
    """Buildings, their parts, and structures, which may be points or lines; in degrees."""
    terrain: Grid
    """Elevations in Web Mercator."""
    warnings: Warnings
    accounts: list[AccountRow]

    @property
    def footprints(self) -> gpd.GeoDataFrame:
        """The features that have an area."""
        return self.buildings[shapely.get_dimensions(self.buildings.geometry.to_numpy()) == 2]

    @property
    def heights_tagged(self) -> int:
        """How many of the footprints have a height or a number of storeys."""
        return int(self.footprints.filter(_HEIGHT_TAGS).notna().any(axis=1).sum())


def fetch_place(box: Box, settings: Fetch) -> Place:
    """Download the buildings and terrain of a box and of the margin that can block its links."""
    _check_box(box)
    check_url("overpass_url", settings.overpass_url)
    check_url("terrain_url", settings.terrain_url)
    if not all(name in settings.terrain_url for name in ("{z}", "{x}", "{y}")):
        raise InputError("fetch.terrain_url is not a template. Put {z}, {x} and {y} in it.")
    warnings, ledger = Warnings(), Ledger()
    account = ledger.account(_REPLY, "buildings", "OpenStreetMap")
    with requests.Session() as session:
        client = Client(settings, session, warnings)
        progress("Buildings")
        buildings = fetch_buildings(client, _widened(box, MARGIN_M), warnings, account)
        terrain = fetch_terrain(client, _widened(box, _TERRAIN_MARGIN_M))
    centers = shapely.get_coordinates(buildings.geometry.to_crs(WEB_MERCATOR).centroid)
    terrain = without_sea_floor(terrain, centers, warnings)
    place = Place(box, buildings, terrain, warnings, ledger.settle([_REPLY], warnings))
    _warn_of_quality(place)
    return place


def _check_box(box: Box) -> None:
    west, south, east, north = box
    subject = "--area " + ",".join(f"{value:.10g}" for value in box)
    if west >= east:
        raise InputError(
            f"{subject} has its west at or beyond its east. Give west,south,east,north; "
            "fetch each side of the antimeridian by itself."
        )
    if max(abs(south), abs(north)) > _MAX_LATITUDE_DEG:
        raise InputError(
            f"{subject} lies beyond {_MAX_LATITUDE_DEG}° of latitude, where there are no terrain "
            "tiles. Check that longitudes come first."
        )
    degree_km = 111.2
    width_km = (east - west) * degree_km * math.cos(math.radians((south + north) / 2))
    height_km = (north - south) * degree_km
    if width_km * height_km > MAX_AREA_KM2 or max(width_km, height_km) > MAX_SIDE_KM:
        raise InputError(
            f"{subject} is {width_km:,.1f} km by {height_km:,.1f} km, and the limit for these "
            f"shared services is {MAX_AREA_KM2} km² and {MAX_SIDE_KM} km a side. Give a smaller "
            "box, or download an .osm.pbf extract and give it with --buildings."
        )


def _widened(box: Box, margin_m: float) -> Box:
    west, south, east, north = box
    up_deg = margin_m / _DEGREE_M
    across_deg = up_deg / math.cos(math.radians(max(abs(south), abs(north))))
    return max(west - across_deg, -180), south - up_deg, min(east + across_deg, 180), north + up_deg


def _warn_of_quality(place: Place) -> None:
    count, warnings = len(place.footprints), place.warnings
    if thin := len(place.buildings) - count:
        warnings.add(
            f"OpenStreetMap also has {counted(thin, 'structure')} here without an outline, such as "
            f"a mast or a pylon. {'It is' if thin == 1 else 'They are'} saved with the buildings."
        )
    if not count:
        warnings.add(
            "OpenStreetMap has no building here. Check that --area has longitudes first, and "
            "that the server holds this part of the world."
        )
    elif place.heights_tagged < count:
        warnings.add(
            f"{count - place.heights_tagged:,} of {count:,} buildings have neither a height nor "
            "storeys in OpenStreetMap. Clearance from them is only as good as the height assumed."
        )
    warnings.add(
        "Global terrain is in most places a surface model that includes buildings and trees: "
        "it raises streets and counts buildings partly twice. Prefer a local terrain model."
    )


@dataclass
class Footprints:
    """What a reply holds."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    unclosed: int = 0
    shapeless: int = 0
    elements: int = 0
    others: int = 0


def fetch_buildings(
    client: Client, box: Box, warnings: Warnings, account: Account
) -> gpd.GeoDataFrame:
    """Return the buildings, parts and structures that reach into a box, with tags as text."""
    text = query_text(box, client.settings.timeout_s)
    found = client.get(Query("overpass_url", client.settings.overpass_url, text), parse_reply)
    account.saw(found.elements)
    account.leave_out(found.others, "not tagged as a building")
    account.leave_out(found.shapeless, "without an area")
    account.close(len(found.rows))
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
    selections = "".join(f'{kind}["{tag}"]{within};' for tag in _KINDS for kind in _AREAS)
    selections += "".join(
        f'{kind}["{tag}"~"(^|;) *({"|".join(values)}) *(;|$)"]{within};'
        for tag, values in structures.STRUCTURES.items()
        for kind in (("node",) if tag in _KINDS else ("node", *_AREAS))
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
            found.elements += 1
            _add(element, found)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise ReplyError("sent buildings with parts missing") from None
    return found


def _add(element: dict[str, Any], found: Footprints) -> None:
    tags = element.get("tags", {})
    is_building = any(tags.get(tag, "no") != "no" for tag in _KINDS)
    is_structure = structures.has_structure_tag(tags)
    if is_structure and element["type"] == "node":
        shape = shapely.Point(_lonlat(element))
    elif element["type"] not in ("way", "relation") or not (is_building or is_structure):
        found.others += 1
        return
    elif element["type"] == "way" and not is_building and not (line := _line(element)).is_closed:
        shape = line  # A gantry, or the track of a crane.
    else:
        shape = _outline(element, found)
    if shape.is_empty:
        found.shapeless += 1
        return
    kept = {t: str(tags[t]).encode(errors="replace").decode() for t in TAGS if t in tags}
    found.rows.append(
        {"osm_id": f"{element['type']}/{int(element['id'])}", "geometry": shape, **kept}
    )


def _outline(element: dict[str, Any], found: Footprints) -> shapely.Geometry:
    """Return the area of a way or a relation, which is empty if it has none."""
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
        return shapely.Polygon()
    if not closed:
        found.unclosed += 1
    return outline


def _line(way: dict[str, Any]) -> shapely.Geometry:
    lonlat = [_lonlat(node) for node in way["geometry"]]
    return shapely.LineString(lonlat if len(lonlat) > 1 else None)


def _lonlat(node: dict[str, Any]) -> tuple[float, float]:
    lon, lat = float(node["lon"]), float(node["lat"])
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise ValueError("a node is off the Earth")
    return lon, lat


def _rings(lines: list[shapely.Geometry]) -> tuple[list[shapely.Polygon], bool]:
    """Join ways, in any order and direction, into filled rings; and say if all of them close."""
    if not lines:
        return [], True
    if len(lines) == 1 and lines[0].is_ring and len(lines[0].coords) > 3:
        return [shapely.Polygon(lines[0].coords)], True
    faces, _, dangles, _ = shapely.polygonize_full(shapely.get_parts(shapely.union_all(lines)))
    return [shapely.Polygon(face.exterior) for face in faces.geoms], dangles.is_empty


def decode_tile(body: bytes) -> Floats:
    """Return a tile's elevations, 256 R + G + B / 256 − 32768 m, with NaN where it has none."""
    try:
        with Image.open(io.BytesIO(body), formats=["PNG"]) as image:
            if image.width != image.height or image.width not in _TILE_SIZES:
                raise ReplyError(f"sent a tile of {image.width} × {image.height} pixels")
            image.verify()
        with Image.open(io.BytesIO(body), formats=["PNG"]) as image:
            red, green, blue, alpha = np.asarray(image.convert("RGBA"), float).transpose(2, 0, 1)
    except (OSError, SyntaxError, ValueError, IndexError, Image.DecompressionBombError):
        raise ReplyError("sent something else than a complete PNG tile") from None
    elevation_m = 256 * red + green + blue / 256 - 32768
    real = (alpha > 0) & (elevation_m > _REAL_M[0]) & (elevation_m < _REAL_M[1])
    return np.where(real, elevation_m, np.nan)


def fetch_terrain(client: Client, box: Box) -> Grid:
    """Return the tiles' own pixels over a box, in Web Mercator."""
    west, south, east, north = box
    # How far east and south the edges lie on the Web Mercator square, from 0 to 1.
    across = (np.array([west, east]) + 180) / 360
    down = (1 - np.arcsinh(np.tan(np.radians([north, south]))) / np.pi) / 2
    shares = np.array([across, down]).clip(0, 1 - 1e-12)
    for zoom in range(_FINEST_ZOOM, -1, -1):
        columns, rows = (range(low, high + 1) for low, high in (shares * 2**zoom).astype(int))
        if len(columns) * len(rows) <= MAX_TILES:
            break
    tiles = []
    for row in rows:
        progress("Terrain", (row - rows[0]) / len(rows))
        tiles.append([_tile(client, zoom, column, row) for column in columns])
    size = len(tiles[0][0])
    if any(len(tile) != size for strip in tiles for tile in strip):
        raise InputError("fetch.terrain_url gives tiles of several sizes. Name another server.")
    (left, right), (top, bottom) = (shares * 2**zoom * size).astype(int).tolist()
    skipped_u, skipped_v = left - columns[0] * size, top - rows[0] * size
    values = np.block(tiles)[skipped_v:, skipped_u:][: bottom - top + 1, : right - left + 1]
    if np.isnan(values).all():
        raise InputError(
            "fetch.terrain_url gives no elevation here. Check that its tiles are Terrarium tiles."
        )
    pixel_m = 2 * _HALF_WORLD_M / (2**zoom * size)
    west_m, north_m = left * pixel_m - _HALF_WORLD_M, _HALF_WORLD_M - top * pixel_m
    return Grid(values.astype(np.float32), Affine(pixel_m, 0, west_m, 0, -pixel_m, north_m))


def without_sea_floor(terrain: Grid, buildings_xy: Floats, warnings: Warnings) -> Grid:
    """Raise depths to sea level, or to the lowest built ground where a town lies below that."""
    built_m = terrain.pixel_values(buildings_xy)
    built_m = built_m[np.isfinite(built_m)]
    is_lowland = (built_m < 0).sum() > _LOWLAND_SHARE * len(built_m)
    level_m = float(np.percentile(built_m, 1, method="lower")) if is_lowland else 0.0
    if is_lowland:
        warnings.add(
            f"{(built_m < 0).mean():.0%} of the buildings stand below sea level, so terrain down "
            f"to {level_m:.1f} m is kept as land. Check that against a map."
        )
    if (sunk := terrain.values < level_m).any():
        warnings.add(
            f"{sunk.sum():,} terrain pixels ({sunk.mean():.1%}), down to "
            f"{np.nanmin(terrain.values):.1f} m, are taken for sea floor and raised to "
            f"{level_m:.1f} m. Take water out of the area with --exclude."
        )
    return Grid(np.maximum(terrain.values, np.float32(level_m)), terrain.transform)


def _tile(client: Client, zoom: int, column: int, row: int) -> Floats:
    url = client.settings.terrain_url
    for name, value in (("{z}", zoom), ("{x}", column), ("{y}", row)):
        url = url.replace(name, str(value))
    return client.get(Query("terrain_url", url), decode_tile)
