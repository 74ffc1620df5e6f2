"""Turn a DSM or a point cloud, and rasters of building and tree heights, into obstacles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyproj
import rasterio.features
import shapely
from numpy.typing import ArrayLike
from scipy import ndimage

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import counted
from geoplan.city.frame import LONLAT, Grid
from geoplan.errors import InputError
from geoplan.inputs.rasters import grids, roles
from geoplan.inputs.rasters.elevations import (
    accounted,
    by_input,
    elevation_tiles,
    has_clouds,
    names_a_crs,
    read_layer_of,
    subject_of,
)
from geoplan.inputs.rasters.roles import MIN_RISE_M
from geoplan.inputs.rasters.tiles import Layer, Tile, outline_of, tiles_in
from geoplan.inputs.sources import Source, Sources, Window, parse_crs

_SETTINGS = ("dsm", "building_heights", "canopy")
_VOID_REACH_M = 10.0
# A DSM pixel this little above the canopy raster's top is still that tree.
_TREE_TOLERANCE_M = 3.0
_MIN_RAISED_SHARE = 0.25
_COARSE_M = 10.0
_KINDS: tuple[Layer, Layer] = ("built", "unsorted")


class Surface(NamedTuple):
    """All inputs of one option."""

    grid: Grid
    """Their highest values in meters, with NaN in voids."""
    tiles: list[Tile]


class Obstacle(NamedTuple):
    """The pixels of one raster that rise above the ground; NaN elsewhere."""

    top: Grid
    rise: Grid
    built_m: Floats | None = None
    """Of a point cloud, the tops of what it classes as structures."""
    unsorted_m: Floats | None = None
    """Of a point cloud, the tops of what may be structures or trees. Of a raster, all may."""

    def structures(self, taken_as_built: Bools | bool) -> Grid:
        """Return the tops of known structures, and in some pixels of what is of unknown kind."""
        unsorted_m = self.top.values if self.unsorted_m is None else self.unsorted_m
        top_m = np.where(taken_as_built, unsorted_m, np.nan)
        return Grid(
            top_m if self.built_m is None else np.fmax(top_m, self.built_m), self.top.transform
        )

    def above(self, structures: Grid) -> Grid:
        """Return the tops of what rises beside or above the structures."""
        top_m = self.top.values
        return Grid(np.where(top_m <= structures.values, np.nan, top_m), self.top.transform)


@dataclass(frozen=True)
class Obstacles:
    """All that the surface rasters hold."""

    crs: pyproj.CRS
    ground_m: Callable[[Floats], Floats]
    dsm: Obstacle | None = None
    building_heights: Obstacle | None = None
    canopy: Obstacle | None = None

    @property
    def has_buildings(self) -> bool:
        """Whether any raster shows buildings."""
        return self.dsm is not None or self.building_heights is not None

    def height_m(self, polygons: ArrayLike) -> Floats:
        """Return the height of each footprint by the rasters; NaN where they show no building."""
        outlines = np.asarray(polygons, object)
        height_m = np.full(len(outlines), np.nan)
        if self.building_heights is not None:
            height_m = _medians(self.building_heights.rise, outlines)
        if self.dsm is not None:
            # A flat roof counts from the ground at the centroid, whatever the slope under it.
            base_m = self.ground_m(shapely.get_coordinates(shapely.centroid(outlines)))
            above_m = _medians(self.dsm.structures(True), outlines) - base_m
            height_m = np.where(np.isnan(height_m) & (above_m > 0), above_m, height_m)
        return height_m

    def tops(self, footprints: ArrayLike | None) -> tuple[Grid | None, Grid | None]:
        """Return the tops of structures, where nobody stands, and of what people stand under."""
        structures = [self.building_heights.top] if self.building_heights else []
        canopy = [self.canopy.top] if self.canopy else []
        if self.dsm is not None:
            structures.append(self.dsm.structures(self._is_built(self.dsm, footprints)))
            canopy.append(self.dsm.above(structures[-1]))
        built_tops = grids.highest(structures, self.crs, "--dsm")
        return built_tops, grids.highest(canopy, self.crs, "--dsm")

    def _is_built(self, dsm: Obstacle, footprints: ArrayLike | None) -> Bools:
        if footprints is not None:
            return _labels(dsm.top, np.asarray(footprints, object)) > 0
        if self.building_heights is not None:
            return ~np.isnan(grids.at_centers(dsm.top, self.building_heights.rise.pixel_values))
        if self.canopy is not None:
            tree_m = grids.at_centers(dsm.top, self.canopy.rise.pixel_values)
            return ~(dsm.rise.values <= tree_m + _TREE_TOLERANCE_M)
        return np.ones(dsm.top.values.shape, bool)


def surface_tiles(source: Source) -> list[Tile]:
    """Return the tiles of a surface raster or point cloud."""
    settings = source.settings
    if names_a_crs(source):
        # One option serves three rasters, so it never overrides a CRS that can be right.
        try:
            return elevation_tiles(source, None)
        except InputError:
            if settings.surface_crs is None:
                raise
    crs = source.given_crs()
    if crs is None and (crs := parse_crs(settings.dtm_crs, "--dtm-crs")):
        source.warn(
            f"{source} names no CRS, so --dtm-crs {settings.dtm_crs} is used for it. "
            "If that is wrong, give --surface-crs."
        )
    return elevation_tiles(source, crs)


def read_surfaces(sources: Sources, window: Window) -> dict[str, Surface]:
    """Return the surface rasters that were given, by setting."""
    surfaces = {}
    for setting in _SETTINGS:
        if tiles := [tile for source in sources.each(setting) for tile in surface_tiles(source)]:
            with accounted(tiles, window):
                surfaces[setting] = Surface(read_layer_of(tiles, window, "top", "highest"), tiles)
    return surfaces


def find_obstacles(
    surfaces: dict[str, Surface], ground_m: Callable[[Floats], Floats], window: Window
) -> Obstacles:
    """Stand the surface rasters on the ground."""
    found = {}
    for setting, surface in surfaces.items():
        grid = surface.grid
        _check_extent(grid, surface.tiles, window)
        base_m = grids.at_centers(grid, ground_m)
        _check_roles(surface, base_m, ground_m, window)
        if setting == "dsm":
            top_m, *kinds_m = _mended(surface, base_m, window)
        else:
            top_m, kinds_m = grid.values + base_m, []
        rise_m = top_m - base_m if setting == "dsm" else grid.values
        raised = rise_m >= MIN_RISE_M
        top, rise = (Grid(np.where(raised, v, np.nan), grid.transform) for v in (top_m, rise_m))
        kinds_m = [np.where(each - base_m >= MIN_RISE_M, each, np.nan) for each in kinds_m]
        found[setting] = Obstacle(top, rise, *kinds_m)
    return Obstacles(window.crs, ground_m, **found)


def _check_roles(
    surface: Surface, base_m: Floats, ground_m: Callable[[Floats], Floats], window: Window
) -> None:
    """Check each input by itself, since a wrong one would hide among the others."""
    inputs, grid = by_input(surface.tiles), surface.grid
    for tiles in inputs:
        source = tiles[0].source
        if len(inputs) > 1:
            if not tiles_in(tiles, Window.around(window.area, window.crs, 0)):
                continue
            grid = read_layer_of(tiles, window, "top", "highest")
            base_m = grids.at_centers(grid, ground_m)
        if source.setting != "dsm":
            roles.check_heights(grid.values, base_m, source)
            continue
        zeros = roles.zeros_for_open_ground(grid.values, base_m)
        if zeros.any():
            source.warn(f"{source} is exactly 0 in {zeros.mean():.0%} of it, read as open ground.")
        rise_m = np.where(zeros, 0, grid.values - base_m)
        roles.check_elevations(rise_m, source, len(inputs) == 1, has_clouds(tiles))


def _mended(surface: Surface, base_m: Floats, window: Window) -> list[Floats]:
    """Return a DSM's tops and, of point clouds, the tops of each kind.

    Small voids, as on dark or glass roofs, rise like the nearest pixel.
    """
    dsm, tiles = surface
    source, subject, inside = tiles[0].source, subject_of(tiles), grids.pixels_in(window.area, dsm)
    void, small, layers = np.isnan(dsm.values), grids.small_voids(dsm, _VOID_REACH_M), [dsm.values]
    notable = small & inside
    if has_clouds(tiles):
        layers += [read_layer_of(tiles, window, kind, "highest").values for kind in _KINDS]
        notable &= ~grids.small_voids(dsm, 0)  # Chance leaves a pixel empty between pulses.
    if count := int(notable.sum()):
        source.warn(f"{subject}: small voids, {counted(count, 'cell')} in all, are filled.")
    if count := int((void & ~small & inside).sum()):
        source.warn(
            f"{subject} has no data for {count * dsm.pixel_m**2:,.0f} m² of the area, "
            "and adds no obstacles there."
        )
    if not small.any():
        return layers
    return [
        np.where(small, base_m + grids.filled_from_nearest(top_m - base_m, void), top_m)
        for top_m in layers
    ]


def _labels(grid: Grid, polygons: np.ndarray) -> np.ndarray:
    """Return which polygon, counted from 1, holds each pixel's center; small ones lie on top."""
    labels = np.zeros(grid.values.shape, np.int32)
    if len(polygons):
        shapes = ((polygons[i], i + 1) for i in np.argsort(-shapely.area(polygons), kind="stable"))
        rasterio.features.rasterize(shapes, out=labels, transform=grid.transform)
    return labels


def _medians(grid: Grid, polygons: np.ndarray) -> Floats:
    """Return the median of each polygon's raised pixels; NaN if it has too few."""
    labels = _labels(grid, polygons)
    raised = (labels > 0) & ~np.isnan(grid.values)
    pixels = np.bincount(labels[labels > 0], minlength=len(polygons) + 1)[1:]
    hits = np.bincount(labels[raised], minlength=len(polygons) + 1)[1:]
    under = grid.pixel_values(shapely.get_coordinates(shapely.point_on_surface(polygons)))
    medians = np.where(pixels == 0, under, np.nan)
    enough = np.flatnonzero((hits > 0) & (hits >= _MIN_RAISED_SHARE * pixels))
    if len(enough):
        medians[enough] = ndimage.median(grid.values[raised], labels[raised], enough + 1)
    return medians


def _check_extent(grid: Grid, tiles: list[Tile], window: Window) -> None:
    """Refuse a raster that misses the area, and warn of one that is partial or coarse."""
    source, subject = tiles[0].source, subject_of(tiles)
    read = shapely.Polygon(grids.rim(grid.transform, grid.values.shape))
    spanned = outline_of(tiles, window.crs) if len(tiles) > 1 else read
    share = window.area.intersection(spanned).area / window.area.area
    if share == 0:
        raise window.misses(source, outline_of(tiles).bounds, LONLAT)
    if share < 0.995:
        source.warn(f"{subject} misses {1 - share:.1%} of the area, and adds no obstacles there.")
    if grid.pixel_m > _COARSE_M and source.setting != "canopy":
        source.warn(
            f"{subject} has pixels of {grid.pixel_m:.0f} m or more, too coarse to show streets "
            "and towers. Do not rely on it for clearance."
        )
