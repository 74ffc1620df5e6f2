"""Make terrain from spot heights or contour lines."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from affine import Affine
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.frame import project
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import decode
from geoplan.inputs.formats import has_own_reader
from geoplan.inputs.rasters.mosaic import at_centers
from geoplan.inputs.rasters.voids import filled_from_nearest
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.places import read_table_points
from geoplan.inputs.terrain.elevations import in_meters, meters_per_unit
from geoplan.inputs.vector import layer_request, read_layer
from geoplan.inputs.window import Window
from geoplan.settings import Inputs

_COLUMNS = ("z", "elevation", "elev", "ele", "altitude", "alt", "height", "contour", "level", "h")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
# Points beyond the window hold up the triangles at its edge.
_REACH_M = 2000.0
_FINEST_M, _COARSEST_M, _MAX_CELLS = 1.0, 5.0, 4_000_000


def read_spot_heights(
    source: Source, settings: Inputs, window: Window, warnings: Warnings
) -> tuple[Grid, shapely.Geometry]:
    """Return a grid that is linear on the points' Delaunay triangles, and the points' hull."""
    wider = Window.around(window.box, window.crs, _REACH_M)
    features = _features(source, settings, wider, warnings)
    if features.empty:
        features = _features(source, settings, None, warnings)
    xy, z = _vertices(features, source, settings, warnings)
    z = in_meters(z, meters_per_unit(source, features.crs, "", settings, warnings), source)
    if unknown := int(np.isnan(z).sum()):
        warnings.add(f"{source}: left out {counted(unknown, 'point')} without an elevation.")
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


def _features(
    source: Source, settings: Inputs, window: Window | None, warnings: Warnings
) -> gpd.GeoDataFrame:
    crs = source.given_crs(settings)
    if isinstance(source.value, Path) and not any(map(has_own_reader, files := source.files())):
        suffixes = {path.suffix.lower() for path in files}
        if suffixes == {".xyz"}:
            return _xyz_points(source, crs)
        if suffixes <= set(_TABLES):
            # The column options describe the users' table, not this one.
            own = Inputs(encoding=settings.encoding, decimal=settings.decimal)
            return read_table_points(source, own, crs, warnings)
    return read_layer(layer_request(source, settings, warnings, window))


def _xyz_points(source: Source, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    if crs is None:
        raise InputError(f"{source} names no CRS. Name it with --dtm-crs.")
    size = sum(path.stat().st_size for path in source.files())
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes", "Make a raster of it")
    try:
        rows = np.vstack([_xyz_rows(decode(path.read_bytes())) for path in source.files()])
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


def _vertices(
    features: gpd.GeoDataFrame, source: Source, settings: Inputs, warnings: Warnings
) -> tuple[Floats, Floats]:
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
        warnings.add(f"{source}: elevations are read from {found[0]!r}, not {found[1]!r}.")
    return xyz[:, :2], Fields(source, features, settings.decimal).numbers(found[0])[owner]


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
    values = at_centers(grid, lambda centers: surface(centers - origin))
    if np.isnan(values).all():
        values[:] = z.mean()
    return Grid(filled_from_nearest(values), grid.transform)
