"""Make terrain of spot heights and contours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import counted, first_few
from geoplan.city.frame import Grid, project
from geoplan.errors import InputError
from geoplan.inputs.accounts import FAR
from geoplan.inputs.files import limits
from geoplan.inputs.formats import has_own_reader, is_vector_file
from geoplan.inputs.rasters import grids
from geoplan.inputs.rasters.tiles import in_meters, meters_per_unit
from geoplan.inputs.rasters.xyz import is_xyz, read_xyz
from geoplan.inputs.sources import Source, Window
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spreadsheet import read_table_points, table_file
from geoplan.inputs.vector import layer_request, read_layer

# The columns that may hold a spot height.
_COLUMNS = ("z", "elevation", "elev", "ele", "altitude", "alt", "height", "contour", "level", "h")
# Points beyond the window hold up the triangles at its edge.
_SPOT_REACH_M = 2000.0
_FINEST_M, _COARSEST_M, _MAX_CELLS = 1.0, 5.0, 4_000_000


def read_spot_heights(
    given: Source | Sequence[Source], window: Window
) -> tuple[Grid, shapely.Geometry]:
    """Return a grid that is linear on the points' Delaunay triangles, and the points' hull."""
    sources = [given] if isinstance(given, Source) else given
    subject = sources[0] if len(sources) == 1 else sources[0].option
    wider = Window.around(window.box, window.crs, _SPOT_REACH_M)
    parts: list[Floats] = [np.empty((0, 3))]
    remedy = "Give a smaller --area, or make a raster of them"
    for source in sources:
        source.account.open("point")
        kept = 0
        for features in _layers(source, wider):
            near, count = _near(features, source, wider)
            parts.append(near)
            kept, total = kept + count, sum(map(len, parts))
            limits.check_limit(
                subject, total, limits.MAX_FEATURES, "points around the area", remedy
            )
        source.account.close(kept)
        if not kept and len(sources) > 1:
            source.warn(f"{source} has no spot height near the area, and adds nothing.")
    xyz = np.vstack(parts)
    if not len(xyz):
        _check_same_place(sources[0].on_trial(), wider)
    hull = shapely.multipoints(xyz[:, :2]).convex_hull if len(xyz) else shapely.Polygon()
    if hull.area < _FINEST_M**2:
        raise InputError(
            f"{subject} has too few spot heights near the area to span a surface. "
            "Give points all around it, or a raster."
        )
    return _triangulated(xyz[:, :2], xyz[:, 2], window), hull


def _near(features: gpd.GeoDataFrame, source: Source, window: Window) -> tuple[Floats, int]:
    """Return the vertices in a window, in its frame and in meters, and of how many features."""
    if features.empty:
        return np.empty((0, 3)), 0
    xy, z, owner = _vertices(features, source)
    z = in_meters(z, meters_per_unit(source, features.crs, ""), source)
    xy, known = project(xy, features.crs.to_2d(), window.crs), ~np.isnan(z)
    near = known & shapely.intersects_xy(window.box, *xy.T)
    with_z, kept = (features.index[owner[which]].nunique() for which in (known, near))
    if unknown := int((~known).sum()):
        source.warn(f"{source}: left out {counted(unknown, 'point')} without an elevation.")
    source.account.leave_out(features.index.nunique() - with_z, "without an elevation")
    source.account.leave_out(with_z - kept, FAR)
    return np.column_stack([xy[near], z[near]]), kept


def _check_same_place(source: Source, window: Window) -> None:
    for features in _layers(source, None):
        if len(features) and not np.isnan(_vertices(features, source)[1]).all():
            raise window.misses(source, tuple(features.total_bounds), features.crs)


def _layers(source: Source, window: Window | None) -> Iterator[gpd.GeoDataFrame]:
    """Yield the features of each of an input's lists of x, y and z, tables, and vector files."""
    files = source.files() if isinstance(source.value, Path) else []
    lists = [path for path in files if is_xyz(path) and not has_own_reader(path)]
    tables = [p for p in files if p not in lists and table_file(replace(source, value=p))]
    has_vectors = any(is_vector_file(path) for path in files if path not in tables)
    # Beside other data, a table is more likely their description, and a .txt a note.
    beside = tables if has_vectors else [path for path in tables if path.suffix.lower() == ".txt"]
    if beside and (has_vectors or lists or len(beside) < len(tables)):
        tables = [path for path in tables if path not in beside]
        source.warn(
            f"{source}: left {first_few([path.name for path in beside])} unread. Give any that "
            "holds spot heights as a --dtm of its own."
        )
    for path in lists:
        if (crs := source.given_crs()) is None:
            raise InputError(f"{source} names no CRS. Name it with --dtm-crs.")
        rows = read_xyz(source, path)
        source.account.saw(len(rows))
        yield gpd.GeoDataFrame(geometry=shapely.points(rows), crs=crs)
    for path in tables:
        yield read_table_points(source if len(files) == 1 else replace(source, value=path))
    if has_vectors or not (lists or tables):
        yield read_layer(layer_request(source, window))


def _vertices(features: gpd.GeoDataFrame, source: Source) -> tuple[Floats, Floats, Ints]:
    """Return each vertex, its elevation (its Z, or else a column), and its feature's row."""
    xyz, owner = shapely.get_coordinates(features.geometry, include_z=True, return_index=True)
    # Some programs write a Z of 0 on flat features.
    if np.nan_to_num(xyz[:, 2]).any():
        return xyz[:, :2], xyz[:, 2], owner
    names = {str(name).lower().removesuffix("_m"): name for name in features.columns}
    found = [names[name] for name in _COLUMNS if name in names]
    if not found and np.isfinite(xyz[:, 2]).any():
        return xyz[:, :2], xyz[:, 2], owner
    if not found or features.geom_type.str.contains("Polygon").any():
        raise InputError(
            f"{source} is neither a raster nor spot heights. Give a raster, or points or lines "
            "with Z coordinates or a column named elevation."
        )
    if len(found) > 1:
        source.warn(f"{source}: elevations are read from {found[0]!r}, not {found[1]!r}.")
    return xyz[:, :2], Fields(source, features).numbers(found[0])[owner], owner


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
