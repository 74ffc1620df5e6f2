"""Settle the area and the local frame."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.frame import LONLAT, local_crs
from geoplan.errors import InputError
from geoplan.inputs.buildings.footprints import read_footprints
from geoplan.inputs.demand.users import users_outline
from geoplan.inputs.files import limits
from geoplan.inputs.rasters.tiles import outline_of
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.terrain.ground import terrain_tiles
from geoplan.inputs.terrain.surfaces import surface_tiles
from geoplan.inputs.vector import box_outline, read_outline, reprojected

GIVEN = "given"
# Buildings this far from all but a few others are strays, and do not stretch the default area.
_STRAY_M = 1000.0
_KM_PER_DEG = 111.2


class Area(NamedTuple):
    """Where people need service."""

    outline: shapely.Geometry
    crs: pyproj.CRS
    origin: str
    """How the outline was found, in words."""
    footprints: gpd.GeoDataFrame | None = None
    """All footprints, if they had to be read for it."""


def read_area(sources: Sources, warnings: Warnings) -> Area:
    """Return the given area or else the default one, less what is excluded."""
    area = _whole_area(sources, warnings)
    outline = area.outline
    if source := sources.get("exclude"):
        excluded = read_outline(source, area.crs, source.given_crs(sources.settings), warnings)
        if not excluded.intersects(outline):
            warnings.add(f"{source} lies outside the area, and takes nothing out of it.")
        outline = outline.difference(excluded)
        if outline.area == 0:
            raise InputError(f"{source} takes out the whole area. Check it, or widen --area.")
    subject = "The area" if area.origin == GIVEN else f"The area, the {area.origin},"
    remedy = "Give a smaller --area"
    limits.check_limit(subject, outline.area / 1e6, limits.MAX_AREA_KM2, "km²", remedy)
    return area._replace(outline=outline)


def local_area(lonlat: shapely.Geometry, subject: object, origin: str) -> Area:
    """Return an outline in degrees as an area in a frame of its own."""
    lonlat = _unwrapped(lonlat)
    west, south, east, north = lonlat.bounds
    span_km = _KM_PER_DEG * max(
        north - south, (east - west) * np.cos(np.radians(north + south) / 2)
    )
    if not span_km <= limits.MAX_SPAN_KM:
        raise InputError(
            f"{subject} spans {span_km:,.0f} km, and the limit is {limits.MAX_SPAN_KM} km. "
            "Give a smaller --area, as west,south,east,north in degrees."
        )
    crs = local_crs(((west + east) / 2 + 180) % 360 - 180, (south + north) / 2)
    outline = shapely.union_all(shapely.make_valid([reprojected(lonlat, LONLAT, crs)]))
    if not outline.area > 0:
        raise InputError(f"{subject} encloses no ground. Give an --area with width and height.")
    return Area(outline, crs, origin)


def users_set_the_area(sources: Sources) -> bool:
    """Return whether the area is the hull of the users."""
    return bool(sources.get("users") and not sources.get("area") and not sources.get("buildings"))


def _whole_area(sources: Sources, warnings: Warnings) -> Area:
    if source := sources.get("area"):
        return _given_area(source, source.given_crs(sources.settings), warnings)
    if source := sources.get("buildings"):
        footprints = read_footprints(source, sources.settings, None, warnings)
        area = local_area(_hull(source, footprints, warnings), source, "hull of the footprints")
        return area._replace(footprints=footprints)
    if source := sources.get("users"):
        return local_area(users_outline(source, sources.settings), source, "hull of the users")
    for source in filter(None, map(sources.get, ("dsm", "building_heights", "dtm", "canopy"))):
        is_terrain = source.setting == "dtm"
        tiles = terrain_tiles(sources) if is_terrain else surface_tiles(source, sources, warnings)
        if tiles:
            return local_area(outline_of(tiles), source, f"extent of {source.option}")
    raise InputError("There is nothing to plan over. Give --buildings, or at least --area.")


def _given_area(source: Source, fallback: pyproj.CRS | None, warnings: Warnings) -> Area:
    if isinstance(source.value, tuple):
        return local_area(box_outline(source, source.value), source, GIVEN)
    lonlat = read_outline(source, LONLAT, fallback, warnings)
    if lonlat.bounds[2] - lonlat.bounds[0] <= 180:
        return local_area(lonlat, source, GIVEN)
    # Degrees garble an outline that crosses the antimeridian, so they only place the frame.
    crs = local_area(_unwrapped(lonlat).envelope, source, GIVEN).crs
    return Area(read_outline(source, crs, fallback, warnings), crs, GIVEN)


def _unwrapped(lonlat: shapely.Geometry) -> shapely.Geometry:
    """Return a geometry astride the antimeridian with longitudes that run on past 180°."""
    west, _, east, _ = lonlat.bounds
    if east - west <= 180:
        return lonlat
    moved = shapely.transform(lonlat, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    return moved if 0 < moved.bounds[2] - moved.bounds[0] < 90 else lonlat


def _hull(source: Source, footprints: gpd.GeoDataFrame, warnings: Warnings) -> shapely.Geometry:
    """Return, in degrees, the convex hull of the footprints without strays."""
    if footprints.empty:
        raise InputError(f"{source} holds no polygon. Check the file and --layer, or give --area.")
    lonlat = footprints.geometry.to_crs(LONLAT)
    middle = np.quantile(lonlat.bounds.to_numpy()[:, :2], 0.5, axis=0, method="lower")
    if not (np.abs(middle) <= [360, 90]).all():
        raise InputError(f"{source} lies outside the range of its CRS. Give --buildings-crs.")
    crs = local_crs(*middle)
    outlines = lonlat.to_crs(crs).to_numpy()
    corners = np.nan_to_num(shapely.bounds(outlines)[:, :2], nan=1e9, posinf=1e9, neginf=1e9)
    few = min(max(len(corners) // 100, 1), 10, len(corners) - 1)
    keep = KDTree(corners).query(corners, [few + 1])[0][:, 0] <= _STRAY_M
    if keep.mean() < 0.8:
        keep[:] = True
    # A whole cluster may be misplaced, as at 0°, 0°; no area could span both it and the rest.
    near = np.hypot(*(corners - np.median(corners, axis=0)).T) <= 1000 * limits.MAX_SPAN_KM
    if near.mean() >= 0.95:
        keep &= near
    if strays := int((~keep).sum()):
        warnings.add(f"{source}: the default area leaves out {counted(strays, 'stray footprint')}.")
    points = shapely.get_coordinates(outlines[keep])
    if not np.ptp(np.nan_to_num(points, posinf=1e9), axis=0).max() <= 1000 * limits.MAX_SPAN_KM:
        raise InputError(
            f"{source} spans more than the limit of {limits.MAX_SPAN_KM} km. Give an --area."
        )
    return reprojected(shapely.linestrings(points).convex_hull, crs, LONLAT)
