"""Get all that a first plan needs for a box."""

import math
from dataclasses import dataclass

import geopandas as gpd
import requests
import shapely

from geoplan._runtime.feedback import Warnings, progress
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs.fetch.client import Client, check_url
from geoplan.inputs.fetch.overpass import fetch_buildings
from geoplan.inputs.fetch.terrarium import WEB_MERCATOR, fetch_terrain, without_sea_floor
from geoplan.inputs.window import MARGIN_M
from geoplan.settings import Box, Fetch

MAX_AREA_KM2 = 100
MAX_SIDE_KM = 25
_MAX_LATITUDE_DEG = 84
# A degree of latitude at its shortest, so that margins come out no narrower than asked.
_DEGREE_M = 110_574
# Terrain reaches farther than the buildings, since those on the rim need ground under them.
_TERRAIN_MARGIN_M = MARGIN_M + 300
_HEIGHT_TAGS = ("height", "building:height", "building:levels")


@dataclass(frozen=True, eq=False)
class Place:
    """The downloads for one box."""

    box: Box
    buildings: gpd.GeoDataFrame
    """Buildings and building parts, in degrees."""
    terrain: Grid
    """Elevations in Web Mercator."""
    warnings: Warnings

    @property
    def heights_tagged(self) -> int:
        """How many of the buildings have a height or a number of storeys."""
        return int(self.buildings.filter(_HEIGHT_TAGS).notna().any(axis=1).sum())


def fetch_place(box: Box, settings: Fetch) -> Place:
    """Download the buildings and terrain of a box and of the margin that can block its links."""
    _check_box(box)
    check_url("overpass_url", settings.overpass_url)
    check_url("terrain_url", settings.terrain_url)
    if not all(name in settings.terrain_url for name in ("{z}", "{x}", "{y}")):
        raise InputError("fetch.terrain_url is not a template. Put {z}, {x} and {y} in it.")
    warnings = Warnings()
    with requests.Session() as session:
        client = Client(settings, session, warnings)
        progress("Buildings")
        buildings = fetch_buildings(client, _widened(box, MARGIN_M), warnings)
        terrain = fetch_terrain(client, _widened(box, _TERRAIN_MARGIN_M))
    centers = shapely.get_coordinates(buildings.geometry.to_crs(WEB_MERCATOR).centroid)
    place = Place(box, buildings, without_sea_floor(terrain, centers, warnings), warnings)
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
    count, warnings = len(place.buildings), place.warnings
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
