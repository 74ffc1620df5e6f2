"""Read the ground: from rasters, from spot heights, or estimated from a surface model."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.frame import LONLAT, extent_text
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs.rasters import voids
from geoplan.inputs.rasters.tiles import (
    Tile,
    find_tiles,
    outline_of,
    raster_paths,
)
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.terrain.elevations import ElevationRaster, read_meters
from geoplan.inputs.terrain.spot_heights import read_spot_heights
from geoplan.inputs.window import Window

_VOID_REACH_M = 50.0
_MIN_SHARE, ROUNDING_SHARE = 0.8, 0.001
_ZERO_CLIFF_M = 20.0
_SURFACE_MODEL = re.compile(
    r"copernicus|srtm|glo.?[39]0|cop.?[39]0|aw3d|nasadem|astgtm|terrarium|surface model"
    r"|(?<![a-z])(dsm|aster)(?![a-z])",
    re.IGNORECASE,
)
_BARE_EARTH = re.compile(r"fabdem|merit|3dep|usgs|bare.?earth", re.IGNORECASE)
# Half-widths of the openings that strip objects from a surface, and the steepest ground kept.
_OPENINGS_M, _GROUND_SLOPE, _OBJECT_M = (0, 2, 4, 8, 16, 24, 32, 48, 64), 0.25, 2.0


class Terrain(NamedTuple):
    """The ground, and how far it can be trusted."""

    grid: Grid
    """Elevations without gaps."""
    valid: shapely.Geometry
    """Where they rest on data."""
    source: Source
    extent: str
    """The extent of the whole input, for messages."""


def terrain_tiles(sources: Sources) -> list[Tile]:
    """Return the tiles of the terrain; none if it is absent or is spot heights."""
    given = sources.each("dtm")
    if len(given) == 1 and not raster_paths(given[0]):
        return []
    return [tile for each in given for tile in find_tiles(each, each.given_crs(sources.settings))]


def read_terrain(sources: Sources, window: Window, warnings: Warnings) -> Terrain | None:
    """Return the terrain in a window, if any was given."""
    source = sources.get("dtm")
    if source is None:
        return None
    tiles = terrain_tiles(sources)
    if not tiles:
        grid, valid = read_spot_heights(source, sources.settings, window, warnings)
        return Terrain(grid, valid, source, extent_text(valid.bounds, window.crs))
    raster = read_meters(tiles, sources.settings, window, "bilinear", warnings)
    terrain = _without_gaps(raster, window, warnings)
    _warn_of_zeros(raster.grid, source, warnings)
    if any(map(_is_surface_model, tiles)):
        warnings.add(
            f"{source} looks like a surface model, such as SRTM or Copernicus, which includes "
            "buildings and trees: streets lie too high and buildings count partly twice. "
            "Prefer a bare-earth DTM."
        )
    return terrain


def terrain_under(dsm: ElevationRaster, window: Window, warnings: Warnings) -> Terrain:
    """Return the ground as estimated from a surface model alone."""
    surface = _without_gaps(dsm, window, Warnings())
    warnings.add(
        f"No terrain was given, so the ground is estimated from {surface.source}. Roofs over "
        f"{2 * _OPENINGS_M[-1]} m wide may pass for ground, and sharp ridges for buildings. "
        "Add --dtm."
    )
    return surface._replace(grid=_bare_earth(surface.grid))


def clip_to_terrain(
    terrain: Terrain, window: Window, must_cover: bool, warnings: Warnings
) -> Window:
    """Return the window with only that part of its area that has terrain."""
    area = window.area
    if terrain.valid.covers(area):
        return window
    clipped = overlap(area, terrain.valid)
    share = clipped.area / area.area
    if share == 0 or (must_cover and share < _MIN_SHARE):
        raise InputError(
            f"{terrain.source} has data for only {share:.0%} of the area. It spans "
            f"{terrain.extent}, and the area spans {extent_text(area.bounds, window.crs)} "
            "(west,south,east,north). Give more terrain or a smaller --area."
        )
    if share < 1 - ROUNDING_SHARE:
        warnings.add(
            f"{terrain.source} misses {1 - share:.1%} of the area, and that part is left out."
        )
    return replace(window, area=clipped)


def overlap(one: shapely.Geometry, other: shapely.Geometry) -> shapely.Geometry:
    """Return the ground that two outlines share, without the lines where they only touch."""
    parts = shapely.get_parts(one.intersection(other))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _without_gaps(raster: ElevationRaster, window: Window, warnings: Warnings) -> Terrain:
    grid, source, edge = raster.grid, raster.tiles[0].source, outline_of(raster.tiles)
    known, area = ~np.isnan(grid.values), window.area
    if not voids.outline(np.ones_like(known), grid).intersects(area):
        raise window.misses(source, edge.bounds, LONLAT)
    small = voids.small_voids(grid, _VOID_REACH_M)
    valid = voids.outline(known | small, grid)
    if small.any():
        # A void is filled between data, never beyond them.
        data = shapely.MultiPoint(_row_ends(known, grid)).convex_hull
        valid = valid.intersection(data)
        if count := int((small & voids.pixels_in(area, grid) & _within(data, grid)).sum()):
            warnings.add(
                f"{source}: small voids in the area, {counted(count, 'cell')} or "
                f"{count * grid.pixel_m**2:,.0f} m² in all, are filled from their edges."
            )
    if not known.any():
        raise InputError(f"{source} has only nodata around the area. Give terrain that covers it.")
    whole = Grid(voids.filled(grid.values, small), grid.transform)
    return Terrain(whole, valid, source, ",".join(f"{value:.5f}" for value in edge.bounds))


def _row_ends(known: Bools, grid: Grid) -> Floats:
    """Return the outer corners of the first and last known pixel of each row."""
    rows = np.flatnonzero(known.any(axis=1))
    first, last = known[rows].argmax(axis=1), known.shape[1] - known[rows, ::-1].argmax(axis=1)
    corners = np.r_[first, first, last, last], np.r_[rows, rows + 1, rows, rows + 1]
    return np.column_stack(grid.transform @ corners)


def _within(hull: shapely.Geometry, grid: Grid) -> Bools:
    inner = hull.buffer(-grid.pixel_m / 2)
    return voids.pixels_in(hull if inner.is_empty else inner, grid)


def _warn_of_zeros(grid: Grid, source: Source, warnings: Warnings) -> None:
    zero = grid.values == 0
    if zero.any() and not (np.abs(grid.values[~zero]) < _ZERO_CLIFF_M).any() and not zero.all():
        warnings.add(
            f"{source} drops to exactly 0 m in places, and has no other value within "
            f"{_ZERO_CLIFF_M:g} m of that. If 0 marks a void, tag it as nodata."
        )


def _is_surface_model(tile: Tile) -> bool:
    """Return whether a raster says so, or has the grid of the global models: 1″ or 3″ on WGS 84."""
    if _SURFACE_MODEL.search(tile.label):
        return "fabdem" not in tile.label.lower()
    on_wgs84 = tile.crs.is_geographic and tile.crs.to_2d().to_epsg() == 4326
    has_the_grid = np.isclose(abs(tile.transform.e) * 3600, [1, 3], rtol=1e-3).any()
    return bool(on_wgs84 and has_the_grid and not _BARE_EARTH.search(tile.label))


def _bare_earth(surface: Grid) -> Grid:
    """Strip objects from a surface without gaps, and interpolate the ground under them.

    A progressive morphological filter, as PDAL's manual describes it for `filters.pmf`: an object
    is what drops, from one opening to the next wider one, by more than sloping ground would.
    """
    objects, before = np.zeros(surface.values.shape, bool), surface.values
    halves = sorted({round(half_m / surface.pixel_m) for half_m in _OPENINGS_M})
    for last, half in pairwise(halves):
        # Without a level rim, an opening would shave the high edge of a slope.
        padded = np.pad(before, half, mode="edge")
        opened = ndimage.grey_opening(padded, 2 * half + 1, mode="nearest")[half:-half, half:-half]
        objects |= before - opened > max(_OBJECT_M, _GROUND_SLOPE * (half - last) * surface.pixel_m)
        before = opened
    ground = voids.filled(np.where(objects, np.nan, surface.values), objects)
    return Grid(np.minimum(ground, surface.values), surface.transform)
