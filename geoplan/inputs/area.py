"""Settle the area: as given, or else from the other inputs; and the local frame around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree

from geoplan._runtime.feedback import counted
from geoplan.city.frame import LONLAT, extent_text, local_crs
from geoplan.errors import InputError
from geoplan.inputs.buildings.footprints import Footprints, read_footprints
from geoplan.inputs.files import limits
from geoplan.inputs.points import is_density_raster, read_features, swapped
from geoplan.inputs.rasters.surfaces import surface_tiles
from geoplan.inputs.rasters.terrain import terrain_tiles
from geoplan.inputs.rasters.tiles import find_tiles, outline_of
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.vector import box_outline, read_outline, reprojected

GIVEN = "given"
# Buildings this far from all but a few others are strays, and do not stretch the default area.
_STRAY_M = 1000.0
_KM_PER_DEG = 111.2
_SEAM_M = 0.02
# Wide enough to fly over, where the users stand on one spot or in one line.
_MIN_HALF_WIDTH_M = 50.0


class Area(NamedTuple):
    """Where people need service."""

    outline: shapely.Geometry
    crs: pyproj.CRS
    origin: str
    """How the outline was found, in words."""
    footprints: list[Footprints] | None = None
    """All footprints, if they had to be read for it."""


def read_area(sources: Sources) -> Area:
    """Return the given area or else the default one, less what is excluded."""
    area = _whole_area(sources)
    outline = area.outline
    for source in sources.each("exclude"):
        excluded = read_outline(source, area.crs)
        if not excluded.intersects(outline):
            source.warn(f"{source} lies outside the area, and takes nothing out of it.")
        outline = outline.difference(excluded)
        if outline.area == 0:
            raise InputError(f"{source} takes out the whole area. Check it, or widen --area.")
    subject = "The area" if area.origin == GIVEN else f"The area, the {area.origin},"
    remedy = "Give a smaller --area"
    limits.check_limit(subject, outline.area / 1e6, limits.MAX_AREA_KM2, "km²", remedy)
    return area._replace(outline=outline)


def _whole_area(sources: Sources) -> Area:
    if given := sources.each("area"):
        return _joined([_given_area(source) for source in given], given[0].option)
    if given := sources.each("buildings"):
        read = [Footprints(source, read_footprints(source, None)) for source in given]
        subject = given[0] if len(given) == 1 else given[0].option
        area = local_area(_hull(subject, read, sources), subject, "hull of the footprints")
        return area._replace(footprints=read)
    if given := sources.each("users"):
        origin = "hull of the users"
        areas = [local_area(_users_outline(source), source, origin) for source in given]
        area = _joined(areas, given[0].option)
        return area if len(areas) == 1 else area._replace(outline=area.outline.convex_hull)
    for given in map(sources.each, ("dsm", "building_heights", "dtm", "canopy")):
        if given and given[0].setting == "dtm":
            tiles = terrain_tiles(sources)
        else:
            tiles = [tile for source in given for tile in surface_tiles(source)]
        if tiles:
            return local_area(outline_of(tiles), given[0], f"extent of {given[0].option}")
    raise InputError("There is nothing to plan over. Give --buildings, or at least --area.")


def _joined(areas: Sequence[Area], option: str) -> Area:
    """Return the union of several areas, in a frame about the middle of all."""
    if len(areas) == 1:
        return areas[0]
    corners = [reprojected(area.outline.envelope.exterior, area.crs, LONLAT) for area in areas]
    middle = _unwrapped(shapely.MultiLineString([c.coords for c in corners])).envelope
    extents = " and ".join(extent_text(area.outline.bounds, area.crs) for area in areas[:5])
    crs = local_area(middle, f"{option}, which adds up {extents},", areas[0].origin).crs
    outlines = [reprojected(area.outline, area.crs, crs) for area in areas]
    # Reprojection leaves hairline gaps where two areas share an edge.
    grown = shapely.union_all(shapely.buffer(outlines, _SEAM_M, join_style="mitre"))
    return Area(grown.buffer(-_SEAM_M, join_style="mitre"), crs, areas[0].origin)


def _given_area(source: Source) -> Area:
    if isinstance(source.value, tuple):
        source.given_crs()  # A box has no use for --area-crs, but a wrong one is refused.
        source.account.open("box")
        source.account.saw(1)
        source.account.close(1)
        return local_area(box_outline(source, source.value), source, GIVEN)
    lonlat = read_outline(source, LONLAT)
    if lonlat.bounds[2] - lonlat.bounds[0] <= 180:
        return local_area(lonlat, source, GIVEN)
    # Degrees garble an outline that crosses the antimeridian, so they only place the frame.
    crs = local_area(_unwrapped(lonlat).envelope, source, GIVEN).crs
    return Area(read_outline(source, crs), crs, GIVEN)


def _hull(source: object, read: Sequence[Footprints], sources: Sources) -> shapely.Geometry:
    """Return, in degrees, the convex hull of the footprints without strays."""
    lonlat = pd.concat([table.geometry.to_crs(LONLAT) for _, table in read])
    if lonlat.empty:
        raise InputError(f"{source} holds no polygon. Check the file and --layer, or give --area.")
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
        count = counted(strays, "stray footprint")
        sources.warnings.add(f"{source}: the default area leaves out {count}.")
    points = shapely.get_coordinates(outlines[keep])
    if not np.ptp(np.nan_to_num(points, posinf=1e9), axis=0).max() <= 1000 * limits.MAX_SPAN_KM:
        raise InputError(
            f"{source} spans more than the limit of {limits.MAX_SPAN_KM} km. Give an --area."
        )
    return reprojected(shapely.linestrings(points).convex_hull, crs, LONLAT)


def _users_outline(source: Source) -> shapely.Geometry:
    """Return, in degrees, an area that holds the users: their hull, or the raster's outline."""
    if is_density_raster(source):
        return outline_of(find_tiles(source, source.given_crs()))
    features = read_features(source.on_trial())
    if features.crs.is_geographic and np.abs(features.total_bounds[1::2]).max() > 90:
        features = swapped(features)
    corners = features.geometry.to_crs(LONLAT).get_coordinates().to_numpy()
    if not np.isfinite(corners).all() or np.abs(corners[:, 1]).max() > 90:
        raise InputError(f"{source} has coordinates that are not on Earth. Check --users-crs.")
    crs = local_crs(*corners[len(corners) // 2])
    xy = features.geometry.to_crs(crs).get_coordinates().to_numpy()
    if not np.isfinite(xy).all() or np.ptp(xy, axis=0).max() > 1000 * limits.MAX_SPAN_KM:
        raise InputError(
            f"{source} spans more than {limits.MAX_SPAN_KM} km. Remove stray users, name the "
            "CRS with --users-crs, or give --area."
        )
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]])))
    # Even a wide hull grows a little, so that the users on its rim are inside.
    thin = hull.area <= hull.length * _MIN_HALF_WIDTH_M / 10
    return reprojected(hull.buffer(_MIN_HALF_WIDTH_M if thin else 1.0, quad_segs=4), crs, LONLAT)


def local_area(lonlat: shapely.Geometry, subject: object, origin: str) -> Area:
    """Return an outline in degrees as an area in a frame of its own."""
    lonlat = _unwrapped(lonlat)
    west, south, east, north = lonlat.bounds
    across_deg = (east - west) * np.cos(np.radians(north + south) / 2)
    span_km = _KM_PER_DEG * max(north - south, across_deg)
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


def _unwrapped(lonlat: shapely.Geometry) -> shapely.Geometry:
    """Return a geometry astride the antimeridian with longitudes that run on past 180°."""
    west, _, east, _ = lonlat.bounds
    if east - west <= 180:
        return lonlat
    moved = shapely.transform(lonlat, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    return moved if 0 < moved.bounds[2] - moved.bounds[0] < 90 else lonlat


def users_set_the_area(sources: Sources) -> bool:
    """Return whether the area is the hull of the users."""
    return bool(sources.get("users") and not sources.get("area") and not sources.get("buildings"))
