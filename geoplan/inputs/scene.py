"""Settle the area and its frame, and read buildings, terrain and surface rasters into one city."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import SilentWarnings, Warnings, counted, progress
from geoplan.city.frame import LONLAT, extent_text, local_crs
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.buildings.footprints import read_footprints, with_heights
from geoplan.inputs.files import limits
from geoplan.inputs.points import is_density_raster, read_features, swapped
from geoplan.inputs.rasters.surfaces import Obstacles, find_obstacles, read_surfaces, surface_tiles
from geoplan.inputs.rasters.terrain import clip_to_terrain, read_terrain, terrain_tiles
from geoplan.inputs.rasters.tiles import find_tiles, outline_of
from geoplan.inputs.sources import MARGIN_M, Source, Sources, Window
from geoplan.inputs.vector import box_outline, read_outline, reprojected, stated_extent

_GIVEN = "given"
# Buildings this far from all but a few others are strays, and do not stretch the default area.
_STRAY_M = 1000.0
_KM_PER_DEG = 111.2
EDGE_M = 0.05
"""Reprojection may put a point that lies on an edge this far outside it."""
# Wide enough to fly over, where the users stand on one spot or in one line.
_MIN_HALF_WIDTH_M = 50.0

_OF_THE_SITES = {"sites", "sectors", "fixed_sites", "ground_stations", "launch_sites", "sites_crs"}
_OF_THE_PLAN = {"flight_area", "no_fly", "antenna_file", "rate_column", "credit"}
_OF_THE_USERS = {"users", "users_crs", "users_layer", "x_column", "y_column", "weight_column"}


class _Area(NamedTuple):
    """Where people need service."""

    outline: shapely.Geometry
    crs: pyproj.CRS
    origin: str
    """How the outline was found, in words."""
    footprints: gpd.GeoDataFrame | None = None
    """All footprints, if they had to be read for it."""


@dataclass(frozen=True, eq=False)
class ReadScene:
    """A city, and what it takes to read more of it."""

    city: City
    sources: Sources
    window: Window
    """All that stands inside this box has been read."""
    warnings: Warnings
    area_source: str = _GIVEN
    """How the area was found, in words."""
    terrain_valid: shapely.Geometry | None = None
    """Where the ground rests on data. None without terrain."""

    def has_ground(self, xy: Floats) -> Bools:
        """Return which points lie on known terrain. Without terrain, all do."""
        if self.terrain_valid is None:
            return np.ones(len(xy), bool)
        return np.asarray(shapely.intersects_xy(self.terrain_valid.buffer(EDGE_M), *xy.T))

    def covering(self, geometry: shapely.Geometry) -> "ReadScene":
        """Return this scene, read again with a wider window if a geometry reaches beyond it."""
        if geometry.is_empty or self.window.box.covers(geometry):
            return self
        area = _Area(self.city.area, self.city.crs, self.area_source)
        window = Window.around(shapely.GeometryCollection([area.outline, geometry]), area.crs)
        window = replace(window, area=area.outline)
        return _read(replace(self.sources, warnings=Warnings(self.warnings)), window, area)


def read_scene(sources: Sources, probe: shapely.Geometry | None = None) -> ReadScene:
    """Read a scene. A `probe`, in degrees, stands in for the area and need not lie on terrain."""
    progress("Reading")
    sources = replace(sources, warnings=Warnings())
    if probe is None:
        area = _read_area(sources)
    else:
        area = _local_area(probe, "The ground to probe", "around the probe")
    return _read(sources, Window.around(area.outline, area.crs), area)


def reads_the_same(one: Sources, other: Sources) -> bool:
    """Return whether two sets of sources give the same scene."""
    ignored = _OF_THE_SITES | _OF_THE_PLAN
    if not _users_set_the_area(one) and not _users_set_the_area(other):
        ignored |= _OF_THE_USERS
    return all(
        getattr(one.settings, name) == getattr(other.settings, name)
        and one.frames.get(name) is other.frames.get(name)
        for name in type(one.settings).model_fields
        if name not in ignored
    )


def _read(sources: Sources, window: Window, area: _Area) -> ReadScene:
    _check_span(window)
    footprints = _footprints(sources, window, area)
    surfaces = read_surfaces(sources, window)
    terrain = read_terrain(sources, surfaces.get("dsm"), window)
    if terrain is not None:
        window = clip_to_terrain(terrain, window, area.origin == _GIVEN)
    grid, valid = (terrain.grid, terrain.valid) if terrain else (None, None)
    ground_m = City(window.crs, window.area, terrain=grid).ground_m
    obstacles = find_obstacles(surfaces, ground_m, window)
    buildings = _buildings(sources, footprints, obstacles)
    tops = obstacles.tops(None if buildings is None else buildings.geometry)
    city = City(window.crs, window.area, buildings, grid, *tops)
    return ReadScene(city, sources, window, sources.warnings, area.origin, valid)


def _check_span(window: Window) -> None:
    if not window.side_m - 2 * MARGIN_M <= 1000 * limits.MAX_SPAN_KM:
        raise InputError(
            f"The inputs span {extent_text(window.bounds, window.crs)}, more than "
            f"{limits.MAX_SPAN_KM} km. Give a smaller --area, and check the order of coordinates."
        )


def _footprints(sources: Sources, window: Window, area: _Area) -> gpd.GeoDataFrame | None:
    """Return the footprints that reach into the window, in the local frame."""
    source, footprints = sources.get("buildings"), area.footprints
    if source is None:
        return None
    if footprints is None:
        footprints = read_footprints(source, window)
    if footprints.empty:
        _check_same_place(source, window)
        return None
    local = footprints.to_crs(window.crs)
    if area.footprints is None:
        return local[local.intersects(window.box)]
    # Strays stay in the city, unless they are so far off that they would bloat its index.
    kept = local[local.intersects(Window.around(window.box, window.crs, window.side_m).box)]
    if far := local.index.nunique() - kept.index.nunique():
        source.warn(f"{source}: left out {counted(far, 'building')} far from the area.")
    return kept


def _check_same_place(source: Source, window: Window) -> None:
    """Tell footprints of another place from open ground between them."""
    whole = stated_extent(replace(source, warnings=Warnings()))
    if whole is None:
        whole = read_footprints(replace(source, warnings=SilentWarnings()), None)
    if whole.empty:
        return
    bounds, box = tuple(whole.total_bounds), window.bounds_in(whole.crs)
    if box is None or not shapely.box(*bounds).intersects(shapely.box(*box)):
        raise window.misses(source, bounds, whole.crs)


def _buildings(
    sources: Sources, footprints: gpd.GeoDataFrame | None, obstacles: Obstacles
) -> gpd.GeoDataFrame | None:
    source = sources.get("buildings")
    if source is not None and footprints is not None:
        has_terrain = sources.get("dtm") or sources.get("dsm")
        ground_m = obstacles.ground_m if has_terrain else None
        height_m = obstacles.height_m if obstacles.has_buildings else None
        return with_heights(footprints, source, ground_m, height_m)
    if source is not None:
        outcome = "the rasters stand in" if obstacles.has_buildings else "the ground is open"
        source.warn(f"{source} holds no building near the area, so {outcome}.")
    elif not obstacles.has_buildings:
        sources.warnings.add("No buildings were given, so the ground is open. Add --buildings.")
    return None


def _read_area(sources: Sources) -> _Area:
    """Return the given area or else the default one, less what is excluded."""
    area = _whole_area(sources)
    outline = area.outline
    if source := sources.get("exclude"):
        excluded = read_outline(source, area.crs)
        if not excluded.intersects(outline):
            source.warn(f"{source} lies outside the area, and takes nothing out of it.")
        outline = outline.difference(excluded)
        if outline.area == 0:
            raise InputError(f"{source} takes out the whole area. Check it, or widen --area.")
    subject = "The area" if area.origin == _GIVEN else f"The area, the {area.origin},"
    remedy = "Give a smaller --area"
    limits.check_limit(subject, outline.area / 1e6, limits.MAX_AREA_KM2, "km²", remedy)
    return area._replace(outline=outline)


def _whole_area(sources: Sources) -> _Area:
    if source := sources.get("area"):
        return _given_area(source)
    if source := sources.get("buildings"):
        footprints = read_footprints(source, None)
        area = _local_area(_hull(source, footprints), source, "hull of the footprints")
        return area._replace(footprints=footprints)
    if source := sources.get("users"):
        return _local_area(_users_outline(source), source, "hull of the users")
    for source in filter(None, map(sources.get, ("dsm", "building_heights", "dtm", "canopy"))):
        is_terrain = source.setting == "dtm"
        tiles = terrain_tiles(sources) if is_terrain else surface_tiles(source)
        if tiles:
            return _local_area(outline_of(tiles), source, f"extent of {source.option}")
    raise InputError("There is nothing to plan over. Give --buildings, or at least --area.")


def _given_area(source: Source) -> _Area:
    if isinstance(source.value, tuple):
        source.given_crs()  # A box has no use for --area-crs, but a wrong one is refused.
        return _local_area(box_outline(source, source.value), source, _GIVEN)
    lonlat = read_outline(source, LONLAT)
    if lonlat.bounds[2] - lonlat.bounds[0] <= 180:
        return _local_area(lonlat, source, _GIVEN)
    # Degrees garble an outline that crosses the antimeridian, so they only place the frame.
    crs = _local_area(_unwrapped(lonlat).envelope, source, _GIVEN).crs
    return _Area(read_outline(source, crs), crs, _GIVEN)


def _hull(source: Source, footprints: gpd.GeoDataFrame) -> shapely.Geometry:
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
        source.warn(f"{source}: the default area leaves out {counted(strays, 'stray footprint')}.")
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
    features = read_features(replace(source, warnings=SilentWarnings()))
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


def _local_area(lonlat: shapely.Geometry, subject: object, origin: str) -> _Area:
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
    return _Area(outline, crs, origin)


def _unwrapped(lonlat: shapely.Geometry) -> shapely.Geometry:
    """Return a geometry astride the antimeridian with longitudes that run on past 180°."""
    west, _, east, _ = lonlat.bounds
    if east - west <= 180:
        return lonlat
    moved = shapely.transform(lonlat, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    return moved if 0 < moved.bounds[2] - moved.bounds[0] < 90 else lonlat


def _users_set_the_area(sources: Sources) -> bool:
    """Return whether the area is the hull of the users."""
    return bool(sources.get("users") and not sources.get("area") and not sources.get("buildings"))
