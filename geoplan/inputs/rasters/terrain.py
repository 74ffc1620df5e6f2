"""Read the ground: from rasters, point clouds or spot heights, or estimated from a surface."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import SilentWarnings, Warnings, counted
from geoplan.city.frame import LONLAT, Grid, extent_text
from geoplan.errors import InputError
from geoplan.inputs.rasters import grids
from geoplan.inputs.rasters.elevations import (
    accounted,
    elevation_tiles,
    has_clouds,
    is_tiled,
    read_layer_of,
    subject_of,
)
from geoplan.inputs.rasters.spot_heights import read_spot_heights
from geoplan.inputs.rasters.surfaces import Surface
from geoplan.inputs.rasters.tiles import Tile, outline_of, tiles_in
from geoplan.inputs.sources import Source, Sources, Window

_VOID_REACH_M = 50.0
_MIN_SHARE, ROUNDING_SHARE = 0.8, 0.001
_ZERO_CLIFF_M = 20.0
_SURFACE_MODEL = re.compile(
    r"copernicus|srtm|glo.?[39]0|cop.?[39]0|aw3d|nasadem|astgtm|terrarium|surface model"
    r"|(?<![a-z])(dsm|aster)(?![a-z])",
    re.IGNORECASE,
)
_BARE_EARTH = re.compile(r"fabdem|merit|3dep|usgs|bare.?earth", re.IGNORECASE)


class Terrain(NamedTuple):
    """The ground, and how far it can be trusted."""

    grid: Grid
    """Elevations without gaps."""
    valid: shapely.Geometry
    """Where they rest on data."""
    source: Source
    subject: str
    """What messages call it."""
    extent: str
    """The extent of the whole input, for messages."""


def terrain_tiles(sources: Sources) -> list[Tile]:
    """Return the tiles of the terrain; none if it is absent or is spot heights."""
    given = sources.each("dtm")
    tiled = [source for source in given if is_tiled(source)]
    tiles = [tile for source in tiled for tile in elevation_tiles(source, source.given_crs())]
    if tiled and (other := next((source for source in given if source not in tiled), None)):
        raise InputError(
            f"{other} is no raster or point cloud, as {tiled[0]} is, and spot heights cannot be "
            "joined to those. Give one kind, or make a raster of the spot heights."
        )
    return tiles


def read_terrain(sources: Sources, dsm: Surface | None, window: Window) -> Terrain | None:
    """Return the terrain in a window: as given, or else from a surface model."""
    given = sources.each("dtm")
    if not given and dsm is not None:
        return _under_surface(dsm, window, sources.warnings)
    if not given:
        sources.warnings.add("No terrain was given, so the ground is flat at 0 m. Add --dtm.")
        return None
    tiles = terrain_tiles(sources)
    if not tiles:
        grid, valid = read_spot_heights(given, window)
        subject = str(given[0]) if len(given) == 1 else given[0].option
        return Terrain(grid, valid, given[0], subject, extent_text(valid.bounds, window.crs))
    with accounted(tiles, window):
        grid = read_layer_of(tiles, window, "ground", "bilinear")
    _warn_of_zeros(grid, subject_of(tiles), sources.warnings)
    if has_clouds(tiles):
        grid = _under_roofs(grid, read_layer_of(tiles, window, "top", "bilinear"), tiles)
    terrain = _without_gaps(grid, tiles, window, sources.warnings)
    for tile in filter(_is_surface_model, tiles):
        tile.source.warn(
            f"{tile.source} looks like a surface model, such as SRTM or Copernicus, which includes "
            "buildings and trees: streets lie too high and buildings count partly twice. "
            "Prefer a bare-earth DTM."
        )
    return terrain


def _under_surface(dsm: Surface, window: Window, warnings: Warnings) -> Terrain:
    """Return the ground of a surface's point clouds, and an estimate under its rasters."""
    tiles, quiet = dsm.tiles, SilentWarnings()
    rasters = [tile for tile in tiles_in(tiles, window) if not has_clouds([tile])]
    surface = _without_gaps(dsm.grid, tiles, window, quiet)
    ground_m = np.full_like(dsm.grid.values, np.nan)
    if has_clouds(tiles):
        ground_m = read_layer_of(tiles, window, "ground", "highest").values
    if rasters:
        warnings.add(
            f"No terrain was given, so the ground is estimated from {subject_of(rasters)}. "
            f"{grids.BARE_EARTH_DOUBTS} Add --dtm."
        )
        estimate = grids.bare_earth(surface.grid)
        if not has_clouds(tiles):
            return surface._replace(grid=estimate)
        on_rasters = grids.pixels_in(outline_of(rasters, window.crs), estimate)
        ground_m = np.where(np.isnan(ground_m) & on_rasters, estimate.values, ground_m)
    ground = _under_roofs(Grid(ground_m, dsm.grid.transform), dsm.grid, tiles)
    return _without_gaps(ground, tiles, window, quiet)


def _under_roofs(ground: Grid, top: Grid, tiles: list[Tile]) -> Grid:
    """Interpolate a cloud's ground where something hid it, and between its pulses."""
    void = np.isnan(ground.values)
    if void.all():
        raise InputError(
            f"{subject_of(tiles)} has no ground points around the area. Give a --dtm that does."
        )
    hidden = void & (~np.isnan(top.values) | grids.small_voids(top, 0))
    filled_m = grids.filled(ground.values, hidden)
    return Grid(np.where(hidden, filled_m, ground.values), ground.transform)


def clip_to_terrain(terrain: Terrain, window: Window, must_cover: bool) -> Window:
    """Return the window with only that part of its area that has terrain."""
    area = window.area
    if terrain.valid.covers(area):
        return window
    clipped = overlap(area, terrain.valid)
    share = clipped.area / area.area
    if share == 0 or (must_cover and share < _MIN_SHARE):
        raise InputError(
            f"{terrain.subject} has data for only {share:.0%} of the area. It spans "
            f"{terrain.extent}, and the area spans {extent_text(area.bounds, window.crs)} "
            "(west,south,east,north). Give more terrain or a smaller --area."
        )
    if share < 1 - ROUNDING_SHARE:
        terrain.source.warn(
            f"{terrain.subject} misses {1 - share:.1%} of the area, and that part is left out."
        )
    return replace(window, area=clipped)


def overlap(one: shapely.Geometry, other: shapely.Geometry) -> shapely.Geometry:
    """Return the ground that two outlines share, without the lines where they only touch."""
    parts = shapely.get_parts(one.intersection(other))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _without_gaps(grid: Grid, tiles: list[Tile], window: Window, warnings: Warnings) -> Terrain:
    source, subject, edge = tiles[0].source, subject_of(tiles), outline_of(tiles)
    known, area = ~np.isnan(grid.values), window.area
    if not shapely.Polygon(grids.rim(grid.transform, known.shape)).intersects(area):
        raise window.misses(source, edge.bounds, LONLAT)
    small = grids.small_voids(grid, _VOID_REACH_M)
    valid = grids.outline(known | small, grid)
    if small.any():
        # A void is filled between data, never beyond them.
        data = shapely.MultiPoint(_row_ends(known, grid)).convex_hull
        valid = valid.intersection(data)
        if count := int((small & grids.pixels_in(area, grid) & _within(data, grid)).sum()):
            warnings.add(
                f"{subject}: small voids in the area, {counted(count, 'cell')} or "
                f"{count * grid.pixel_m**2:,.0f} m² in all, are filled from their edges."
            )
    if not known.any():
        raise InputError(f"{subject} has only nodata around the area. Give terrain that covers it.")
    whole = Grid(grids.filled(grid.values, small), grid.transform)
    return Terrain(whole, valid, source, subject, ",".join(f"{value:.5f}" for value in edge.bounds))


def _row_ends(known: Bools, grid: Grid) -> Floats:
    """Return the outer corners of the first and last known pixel of each row."""
    rows = np.flatnonzero(known.any(axis=1))
    first, last = known[rows].argmax(axis=1), known.shape[1] - known[rows, ::-1].argmax(axis=1)
    corners = np.r_[first, first, last, last], np.r_[rows, rows + 1, rows, rows + 1]
    return np.column_stack(grid.transform @ corners)


def _within(hull: shapely.Geometry, grid: Grid) -> Bools:
    inner = hull.buffer(-grid.pixel_m / 2)
    return grids.pixels_in(hull if inner.is_empty else inner, grid)


def _warn_of_zeros(grid: Grid, subject: str, warnings: Warnings) -> None:
    zero = grid.values == 0
    if zero.any() and not (np.abs(grid.values[~zero]) < _ZERO_CLIFF_M).any() and not zero.all():
        warnings.add(
            f"{subject} drops to exactly 0 m in places, and has no other value within "
            f"{_ZERO_CLIFF_M:g} m of that. If 0 marks a void, tag it as nodata."
        )


def _is_surface_model(tile: Tile) -> bool:
    """Return whether a raster says so, or has the grid of the global models: 1″ or 3″ on WGS 84."""
    if _SURFACE_MODEL.search(tile.label):
        return "fabdem" not in tile.label.lower()
    on_wgs84 = tile.crs.is_geographic and tile.crs.to_2d().to_epsg() == 4326
    has_the_grid = np.isclose(abs(tile.transform.e) * 3600, [1, 3], rtol=1e-3).any()
    return bool(on_wgs84 and has_the_grid and not _BARE_EARTH.search(tile.label))
