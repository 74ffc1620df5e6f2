"""Read the ground: from rasters, from spot heights, or estimated from a surface model."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.frame import LONLAT, Grid, extent_text, project
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import decode
from geoplan.inputs.formats import has_own_reader
from geoplan.inputs.rasters import grids
from geoplan.inputs.rasters.surfaces import Surface
from geoplan.inputs.rasters.tiles import (
    Tile,
    find_tiles,
    in_meters,
    meters_per_unit,
    outline_of,
    raster_paths,
    read_tiles,
)
from geoplan.inputs.sources import Source, Sources, Window
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spreadsheet import read_table_points
from geoplan.inputs.vector import layer_request, read_layer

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

# The columns that may hold a spot height.
_COLUMNS = ("z", "elevation", "elev", "ele", "altitude", "alt", "height", "contour", "level", "h")
_SPOT_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
# Points beyond the window hold up the triangles at its edge.
_SPOT_REACH_M = 2000.0
_FINEST_M, _COARSEST_M, _MAX_CELLS = 1.0, 5.0, 4_000_000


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
    return [tile for each in given for tile in find_tiles(each, each.given_crs())]


def read_terrain(sources: Sources, dsm: Surface | None, window: Window) -> Terrain | None:
    """Return the terrain in a window: as given, or else as estimated from a surface model."""
    source = sources.get("dtm")
    if source is None and dsm is not None:
        surface = _without_gaps(*dsm, window, Warnings())
        sources.warnings.add(
            f"No terrain was given, so the ground is estimated from {surface.source}. Roofs over "
            f"{2 * _OPENINGS_M[-1]} m wide may pass for ground, and sharp ridges for buildings. "
            "Add --dtm."
        )
        return surface._replace(grid=_bare_earth(surface.grid))
    if source is None:
        sources.warnings.add("No terrain was given, so the ground is flat at 0 m. Add --dtm.")
        return None
    tiles = terrain_tiles(sources)
    if not tiles:
        grid, valid = read_spot_heights(source, window)
        return Terrain(grid, valid, source, extent_text(valid.bounds, window.crs))
    grid = read_tiles(tiles, window, "bilinear", Tile.read_meters)
    terrain = _without_gaps(grid, tiles, window, source.warnings)
    _warn_of_zeros(grid, source)
    if any(map(_is_surface_model, tiles)):
        source.warn(
            f"{source} looks like a surface model, such as SRTM or Copernicus, which includes "
            "buildings and trees: streets lie too high and buildings count partly twice. "
            "Prefer a bare-earth DTM."
        )
    return terrain


def clip_to_terrain(terrain: Terrain, window: Window, must_cover: bool) -> Window:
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
        terrain.source.warn(
            f"{terrain.source} misses {1 - share:.1%} of the area, and that part is left out."
        )
    return replace(window, area=clipped)


def overlap(one: shapely.Geometry, other: shapely.Geometry) -> shapely.Geometry:
    """Return the ground that two outlines share, without the lines where they only touch."""
    parts = shapely.get_parts(one.intersection(other))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _without_gaps(grid: Grid, tiles: list[Tile], window: Window, warnings: Warnings) -> Terrain:
    source, edge = tiles[0].source, outline_of(tiles)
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
                f"{source}: small voids in the area, {counted(count, 'cell')} or "
                f"{count * grid.pixel_m**2:,.0f} m² in all, are filled from their edges."
            )
    if not known.any():
        raise InputError(f"{source} has only nodata around the area. Give terrain that covers it.")
    whole = Grid(grids.filled(grid.values, small), grid.transform)
    return Terrain(whole, valid, source, ",".join(f"{value:.5f}" for value in edge.bounds))


def _row_ends(known: Bools, grid: Grid) -> Floats:
    """Return the outer corners of the first and last known pixel of each row."""
    rows = np.flatnonzero(known.any(axis=1))
    first, last = known[rows].argmax(axis=1), known.shape[1] - known[rows, ::-1].argmax(axis=1)
    corners = np.r_[first, first, last, last], np.r_[rows, rows + 1, rows, rows + 1]
    return np.column_stack(grid.transform @ corners)


def _within(hull: shapely.Geometry, grid: Grid) -> Bools:
    inner = hull.buffer(-grid.pixel_m / 2)
    return grids.pixels_in(hull if inner.is_empty else inner, grid)


def _warn_of_zeros(grid: Grid, source: Source) -> None:
    zero = grid.values == 0
    if zero.any() and not (np.abs(grid.values[~zero]) < _ZERO_CLIFF_M).any() and not zero.all():
        source.warn(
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
    ground = grids.filled(np.where(objects, np.nan, surface.values), objects)
    return Grid(np.minimum(ground, surface.values), surface.transform)


def read_spot_heights(source: Source, window: Window) -> tuple[Grid, shapely.Geometry]:
    """Return a grid that is linear on the points' Delaunay triangles, and the points' hull."""
    wider = Window.around(window.box, window.crs, _SPOT_REACH_M)
    features = _spot_features(source, wider)
    if features.empty:
        features = _spot_features(source, None)
    xy, z = _vertices(features, source)
    z = in_meters(z, meters_per_unit(source, features.crs, ""), source)
    if unknown := int(np.isnan(z).sum()):
        source.warn(f"{source}: left out {counted(unknown, 'point')} without an elevation.")
    xy = project(xy, features.crs.to_2d(), window.crs)
    near = ~np.isnan(z) & shapely.intersects_xy(wider.box, *xy.T)
    if not near.any() and unknown < len(z):
        raise window.misses(source, tuple(features.total_bounds), features.crs)
    remedy = "Give a smaller --area, or make a raster of them"
    limits.check_limit(source, near.sum(), limits.MAX_FEATURES, "points around the area", remedy)
    xy, z = xy[near], z[near]
    hull = shapely.multipoints(xy).convex_hull if len(xy) else shapely.Polygon()
    if hull.area < _FINEST_M**2:
        raise InputError(
            f"{source} has too few spot heights near the area to span a surface. "
            "Give points all around it, or a raster."
        )
    return _triangulated(xy, z, window), hull


def _spot_features(source: Source, window: Window | None) -> gpd.GeoDataFrame:
    if isinstance(source.value, Path) and not any(map(has_own_reader, files := source.files())):
        suffixes = {path.suffix.lower() for path in files}
        if suffixes == {".xyz"}:
            return _xyz_points(source)
        if suffixes <= set(_SPOT_TABLES):
            return read_table_points(source)
    return read_layer(layer_request(source, window))


def _xyz_points(source: Source) -> gpd.GeoDataFrame:
    if (crs := source.given_crs()) is None:
        raise InputError(f"{source} names no CRS. Name it with --dtm-crs.")
    size = sum(path.stat().st_size for path in source.files())
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes", "Make a raster of it")
    try:
        rows = np.vstack([_xyz_rows(decode(path.read_bytes()).text) for path in source.files()])
    except (ValueError, IndexError):
        raise InputError(f"{source} cannot be read. Give lines of x, y and z.") from None
    return gpd.GeoDataFrame(geometry=shapely.points(rows), crs=crs)


def _xyz_rows(text: str) -> Floats:
    # Where semicolons part the columns, a comma is a decimal mark.
    lines = text.replace(",", "." if ";" in text else " ").replace(";", " ").strip().splitlines()
    if not lines:
        raise ValueError("no lines")
    has_header = len(lines) > 1 and lines[0].lstrip(' "')[0].isalpha()
    return np.loadtxt(lines[1:] if has_header else lines, usecols=(0, 1, 2), ndmin=2)


def _vertices(features: gpd.GeoDataFrame, source: Source) -> tuple[Floats, Floats]:
    """Return each vertex and its elevation: its Z, or else its feature's column."""
    xyz, owner = shapely.get_coordinates(features.geometry, include_z=True, return_index=True)
    # Some programs write a Z of 0 on flat features.
    if np.nan_to_num(xyz[:, 2]).any():
        return xyz[:, :2], xyz[:, 2]
    names = {str(name).lower().removesuffix("_m"): name for name in features.columns}
    found = [names[name] for name in _COLUMNS if name in names]
    if not found and np.isfinite(xyz[:, 2]).any():
        return xyz[:, :2], xyz[:, 2]
    if not found or features.geom_type.str.contains("Polygon").any():
        raise InputError(
            f"{source} is neither a raster nor spot heights. Give a raster, or points or lines "
            "with Z coordinates or a column named elevation."
        )
    if len(found) > 1:
        source.warn(f"{source}: elevations are read from {found[0]!r}, not {found[1]!r}.")
    return xyz[:, :2], Fields(source, features).numbers(found[0])[owner]


def _triangulated(xy: Floats, z: Floats, window: Window) -> Grid:
    west, south, east, north = window.bounds
    spacing_m = np.median(KDTree(xy).query(xy[:: len(xy) // 1000 + 1], [2])[0])
    pixel_m = max(
        np.clip(spacing_m / 4, _FINEST_M, _COARSEST_M), np.sqrt(window.box.area / _MAX_CELLS)
    )
    shape = int((north - south) / pixel_m) + 1, int((east - west) / pixel_m) + 1
    grid = Grid(np.empty(shape, np.float32), Affine(pixel_m, 0, west, 0, -pixel_m, north))
    origin = xy.mean(axis=0)
    surface = LinearNDInterpolator(xy - origin, z)
    values = grids.at_centers(grid, lambda centers: surface(centers - origin))
    if np.isnan(values).all():
        values[:] = z.mean()
    return Grid(grids.filled_from_nearest(values), grid.transform)
