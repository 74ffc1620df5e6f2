"""Read buildings, terrain and the area into one city."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from geoplan.city.frame import LONLAT, extent_text, local_crs
from geoplan.city.grid import Grid
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.feedback import Warnings, progress
from geoplan.inputs.buildings import read_footprints, with_heights
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.terrain import read_terrain
from geoplan.inputs.vector import parse_crs, read_outline, to_frame
from geoplan.inputs.window import Window, no_overlap

_MAX_SPAN_M = 200_000
_MIN_TERRAIN_SHARE = 0.8
# Buildings this far from all but a few others are strays, and do not stretch the default area.
_STRAY_M = 1000.0
_BESIDE_THE_SCENE = {"flight_area", "no_fly", "sites", "sites_crs", "credit"}


@dataclass(frozen=True, eq=False)
class ReadScene:
    """A city, and what it takes to read more of it."""

    city: City
    sources: Sources
    window: Window
    """All that stands inside this box has been read."""
    warnings: Warnings
    building_count: int = 0
    area_source: str = "given"
    terrain_valid: shapely.Geometry | None = None

    def covering(self, geometry: shapely.Geometry) -> "ReadScene":
        """Return this scene, read again with a wider window if a geometry reaches beyond it."""
        if geometry.is_empty or self.window.box.covers(geometry):
            return self
        crs = self.city.crs
        window = Window.around(shapely.GeometryCollection([self.city.area, geometry]), crs)
        return _read(self.sources, window, self.city.area, None, Warnings(self.warnings))


def read_scene(sources: Sources, probe: shapely.Geometry | None = None) -> ReadScene:
    """Read a scene. A `probe`, in degrees, stands in for the area and need not lie on terrain."""
    progress("Reading")
    warnings, footprints = Warnings(), None
    if probe is not None:
        lonlat = probe
    elif source := sources.get("area"):
        lonlat = read_outline(source, LONLAT)
    elif source := sources.get("buildings"):
        footprints = read_footprints(source, sources.settings, None)
        lonlat = _hull(source, footprints, warnings)
    else:
        raise InputError("There is nothing to plan over. Give --buildings, or at least --area.")
    crs = local_crs(*lonlat.centroid.coords[0])
    area = to_frame(gpd.GeoDataFrame(geometry=[lonlat], crs=LONLAT), crs).make_valid().union_all()
    if probe is None and (source := sources.get("exclude")):
        area = area.difference(read_outline(source, crs))
        if area.area == 0:
            raise InputError(f"{source} takes out the whole area. Check it, or widen --area.")
    given = probe is None and sources.get("area") is not None
    return _read(sources, Window.around(area, crs), area, footprints, warnings, given)


def _read(
    sources: Sources, window: Window, area: shapely.Geometry,
    footprints: gpd.GeoDataFrame | None, warnings: Warnings, area_was_given: bool = False,
) -> ReadScene:  # fmt: skip
    west, south, east, north = window.bounds
    if not max(east - west, north - south) <= _MAX_SPAN_M:
        raise InputError(
            f"The inputs span {extent_text(window.bounds, window.crs)}, more than "
            f"{_MAX_SPAN_M / 1000:g} km. Give a smaller --area, and check the order of coordinates."
        )
    buildings = _buildings(sources, window, area, footprints, warnings)
    terrain, area = _terrain(sources, window, area, area_was_given, warnings)
    return ReadScene(City(window.crs, area, buildings, terrain), sources, window, warnings)


def _buildings(
    sources: Sources, window: Window, area: shapely.Geometry,
    footprints: gpd.GeoDataFrame | None, warnings: Warnings,
) -> gpd.GeoDataFrame | None:  # fmt: skip
    source, settings = sources.get("buildings"), sources.settings
    if source is None:
        warnings.add("No buildings were given, so the ground is open. Add --buildings.")
        return None
    if footprints is None:
        footprints = read_footprints(source, settings, window)
    if footprints.empty:
        everything = read_footprints(source, settings, None)
        if not everything.empty:
            remedy = "Check that both are of the same place, and --buildings-crs"
            bounds = tuple(everything.total_bounds)
            raise no_overlap(source, bounds, everything.crs, area, window.crs, remedy)
        warnings.add(f"{source} holds no building, so the ground is open.")
        return None
    local = footprints.to_crs(window.crs)
    return with_heights(local[local.intersects(window.box)], source, settings, warnings)


def _terrain(
    sources: Sources, window: Window, area: shapely.Geometry, area_was_given: bool,
    warnings: Warnings,
) -> tuple[Grid | None, shapely.Geometry]:  # fmt: skip
    source = sources.get("dtm")
    if source is None:
        warnings.add("No terrain was given, so the ground is flat at 0 m. Add --dtm.")
        return None, area
    crs = parse_crs(sources.settings.dtm_crs, "--dtm-crs")
    terrain, valid = read_terrain(source, crs, window, area)
    share = area.intersection(valid).area / area.area
    if area_was_given and share < _MIN_TERRAIN_SHARE:
        raise InputError(
            f"{source} covers only {share:.0%} of the area. Its data span "
            f"{extent_text(valid.bounds, window.crs)} here, and the area spans "
            f"{extent_text(area.bounds, window.crs)}. Give more terrain or a smaller --area."
        )
    if share < 0.999:
        warnings.add(f"{source} misses {1 - share:.1%} of the area, and that part is left out.")
    return terrain, area if valid.covers(area) else area.intersection(valid)


def _hull(source: Source, footprints: gpd.GeoDataFrame, warnings: Warnings) -> shapely.Geometry:
    """Return, in degrees, the convex hull of the footprints without strays."""
    if footprints.empty:
        raise InputError(f"{source} holds no polygon. Check the file and --layer, or give --area.")
    lonlat = footprints.geometry.to_crs(LONLAT)
    crs: pyproj.CRS = local_crs(*np.median(lonlat.bounds.to_numpy()[:, :2], axis=0))
    outlines = lonlat.to_crs(crs).to_numpy()
    corners = np.nan_to_num(shapely.bounds(outlines)[:, :2], nan=1e9, posinf=1e9, neginf=1e9)
    few = min(max(len(corners) // 100, 1), 10, len(corners) - 1)
    keep = KDTree(corners).query(corners, [few + 1])[0][:, 0] <= _STRAY_M
    if keep.mean() < 0.8:
        keep[:] = True
    if not keep.all():
        warnings.add(f"{source}: {(~keep).sum()} stray footprints lie outside the default area.")
    hull = shapely.MultiPoint(shapely.get_coordinates(outlines[keep])).convex_hull
    return to_frame(gpd.GeoDataFrame(geometry=[hull], crs=crs), LONLAT).geometry.iloc[0]


def reads_the_same(one: Sources, other: Sources) -> bool:
    """Return whether two sets of sources give the same scene."""
    return all(
        getattr(one.settings, name) == getattr(other.settings, name)
        and one.frames.get(name) is other.frames.get(name)
        for name in type(one.settings).model_fields
        if name not in _BESIDE_THE_SCENE
    )
