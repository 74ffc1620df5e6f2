"""Turn a DSM, a building-height raster and a canopy raster into obstacles, and check them."""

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
from geoplan.inputs.rasters import grids
from geoplan.inputs.rasters.tiles import Tile, find_tiles, names_a_crs, outline_of, read_tiles
from geoplan.inputs.sources import Source, Sources, Window, parse_crs

_SETTINGS = ("dsm", "building_heights", "canopy")
_VOID_REACH_M = 10.0
# A DSM pixel this little above the canopy raster's top is still that tree.
_TREE_TOLERANCE_M = 3.0
_MIN_RAISED_SHARE = 0.25
MIN_RISE_M = 2.0
"""What rises less than this above the ground is no obstacle, and people stand there."""
_COARSE_M = 10.0
_TALLEST_M = {"dsm": 1000.0, "building_heights": 1000.0, "canopy": 150.0}
_SAME_DATUM = "that both share a vertical datum, and --dtm-unit and --surface-unit"

Surface = tuple[Grid, list[Tile]]
"""A surface raster's grid in meters, with NaN in voids, and its files."""


class Obstacle(NamedTuple):
    """The pixels of one raster that rise above the ground; NaN elsewhere."""

    top: Grid
    rise: Grid

    def only(self, mask: Bools) -> Grid:
        """Return the tops of some of the pixels."""
        return Grid(np.where(mask, self.top.values, np.nan), self.top.transform)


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
            above_m = _medians(self.dsm.top, outlines) - base_m
            height_m = np.where(np.isnan(height_m) & (above_m > 0), above_m, height_m)
        return height_m

    def tops(self, footprints: ArrayLike | None) -> tuple[Grid | None, Grid | None]:
        """Return the tops of structures, where nobody stands, and of what people stand under."""
        structures = [self.building_heights.top] if self.building_heights else []
        canopy = [self.canopy.top] if self.canopy else []
        if self.dsm is not None:
            built = self._is_built(self.dsm, footprints)
            structures.append(self.dsm.only(built))
            canopy.append(self.dsm.only(~built))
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
    """Return the tiles of a surface raster."""
    settings = source.settings
    if names_a_crs(source):
        # One option serves three rasters, so it never overrides a CRS that can be right.
        try:
            return find_tiles(source, None)
        except InputError:
            if settings.surface_crs is None:
                raise
    crs = source.given_crs()
    if crs is None and (crs := parse_crs(settings.dtm_crs, "--dtm-crs")):
        source.warn(
            f"{source} names no CRS, so --dtm-crs {settings.dtm_crs} is used for it. "
            "If that is wrong, give --surface-crs."
        )
    return find_tiles(source, crs)


def read_surfaces(sources: Sources, window: Window) -> dict[str, Surface]:
    """Return the surface rasters that were given, by setting."""
    surfaces = {}
    for source in filter(None, map(sources.get, _SETTINGS)):
        tiles = surface_tiles(source)
        surfaces[source.setting] = read_tiles(tiles, window, "highest", Tile.read_meters), tiles
    return surfaces


def find_obstacles(
    surfaces: dict[str, Surface], ground_m: Callable[[Floats], Floats], window: Window
) -> Obstacles:
    """Stand the surface rasters on the ground."""
    found = {}
    for setting, (grid, tiles) in surfaces.items():
        source = tiles[0].source
        _check_extent(grid, tiles, window)
        base_m = grids.at_centers(grid, ground_m)
        rise_m: Floats
        if setting == "dsm":
            top_m = _mended(grid, base_m, grids.pixels_in(window.area, grid), source)
            rise_m = top_m - base_m
            _check_elevations(rise_m, source)
        else:
            top_m, rise_m = grid.values + base_m, grid.values
            _check_heights(rise_m, base_m, source)
        raised = rise_m >= MIN_RISE_M
        top, rise = (Grid(np.where(raised, v, np.nan), grid.transform) for v in (top_m, rise_m))
        found[setting] = Obstacle(top, rise)
    return Obstacles(window.crs, ground_m, **found)


def _mended(dsm: Grid, base_m: Floats, inside: Bools, source: Source) -> Floats:
    """Return a DSM whose small voids, as on dark or glass roofs, rise like the nearest pixel."""
    small = grids.small_voids(dsm, _VOID_REACH_M)
    if count := int((small & inside).sum()):
        source.warn(f"{source}: small voids, {counted(count, 'cell')} in all, are filled.")
    if count := int((np.isnan(dsm.values) & ~small & inside).sum()):
        source.warn(
            f"{source} has no data for {count * dsm.pixel_m**2:,.0f} m² of the area, "
            "and adds no obstacles there."
        )
    if not small.any():
        return dsm.values
    return np.where(small, base_m + grids.filled_from_nearest(dsm.values - base_m), dsm.values)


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
    source = tiles[0].source
    read = shapely.Polygon(grids.rim(grid.transform, grid.values.shape))
    spanned = outline_of(tiles, window.crs) if len(tiles) > 1 else read
    share = window.area.intersection(spanned).area / window.area.area
    if share == 0:
        raise window.misses(source, outline_of(tiles).bounds, LONLAT)
    if share < 0.995:
        source.warn(f"{source} misses {1 - share:.1%} of the area, and adds no obstacles there.")
    if grid.pixel_m > _COARSE_M and source.setting != "canopy":
        source.warn(
            f"{source} has pixels of {grid.pixel_m:.0f} m or more, too coarse to show streets "
            "and towers. Do not rely on it for clearance."
        )


def _check_elevations(rise_m: Floats, source: Source) -> None:
    """Check how far a DSM lies above the terrain: open ground should be at about 0 m."""
    known = _plausible(rise_m, source)
    if known.size == 0:
        return
    if (median_m := np.median(known)) < -MIN_RISE_M:
        raise InputError(
            f"{source} lies {-median_m:.0f} m below the terrain. If it holds heights above the "
            f"ground, give it as --building-heights or --canopy; else check {_SAME_DATUM}."
        )
    if (below := (known < -MIN_RISE_M).mean()) > 0.1:
        source.warn(f"{source} lies below the terrain in {below:.0%} of it. Check {_SAME_DATUM}.")
    if known.max() < MIN_RISE_M:
        source.warn(f"{source} nowhere rises {MIN_RISE_M:g} m above the ground. Is it a DTM?")
    if (rise_m >= MIN_RISE_M).mean() > 0.99:
        raise InputError(
            f"{source} lies above the terrain everywhere, by {median_m:.0f} m at the median, "
            f"which leaves no open ground. Check {_SAME_DATUM}."
        )


def _check_heights(height_m: Floats, ground_m: Floats, source: Source) -> None:
    """Check that a raster of heights above the ground does not hold elevations."""
    _plausible(height_m, source)
    is_raised = height_m >= MIN_RISE_M
    on_ground = is_raised & (np.abs(height_m - ground_m) < 1)
    # Elevations are never far below the ground, whereas heights are 0 wherever it is open.
    follows = on_ground.mean() > 0.2 and (height_m > ground_m - MIN_RISE_M).mean() > 0.95
    if follows and np.ptp(ground_m[on_ground]) > 2 * MIN_RISE_M:
        raise InputError(f"{source} follows the terrain, so it holds elevations. Give it as --dsm.")
    if is_raised.mean() > 0.99:
        source.warn(f"{source} leaves no open ground. If it holds elevations, give it as --dsm.")


def _plausible(rise_m: Floats, source: Source) -> Floats:
    """Return the known values, with a warning if there are none or some are absurd."""
    known = rise_m[~np.isnan(rise_m)]
    if known.size == 0:
        source.warn(f"{source} has only nodata around the area, and adds no obstacles.")
    elif known.max() > _TALLEST_M[source.setting]:
        source.warn(
            f"{source} rises {known.max():,.0f} m above the ground, which is not plausible. "
            "Check its nodata value, and --surface-unit."
        )
    return known
