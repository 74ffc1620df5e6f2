"""Read the window of a terrain raster into the local frame."""

import math

import numpy as np
import pyproj
import rasterio
import rasterio.features
import rasterio.windows
import shapely
from affine import Affine
from scipy import ndimage

from geoplan._arrays import Floats
from geoplan.city.frame import project
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.window import Window, no_overlap

# A raster keeps its own pixels if one affine map puts them all this close to their true places.
_AFFINE_TOLERANCE_M = 0.25


def read_terrain(
    source: Source, crs: pyproj.CRS | None, window: Window, area: shapely.Geometry
) -> tuple[Grid, shapely.Geometry]:
    """Return the terrain with its gaps filled from their edges, and where it really has data."""
    try:
        with rasterio.open(source.existing_path()) as raster:
            if crs is None and raster.crs is None:
                raise InputError(f"{source} names no CRS. Name it with --dtm-crs.")
            crs = crs or pyproj.CRS(raster.crs.to_wkt())
            pixels = _pixel_window(raster, window.bounds_in(crs))
            if pixels is None:
                raise no_overlap(source, tuple(raster.bounds), crs, area, window.crs)
            values = raster.read(1, window=pixels, masked=True).astype(np.float32).filled(np.nan)
            values = values * raster.scales[0] + raster.offsets[0]
            transform = raster.transform @ Affine.translation(pixels.col_off, pixels.row_off)
            bounds = tuple(raster.bounds)
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{source} cannot be read as a raster: {error} Give a GeoTIFF.") from None
    grid = to_local_grid(Grid(values, transform), crs, window.crs)
    known = np.isfinite(grid.values)
    shapes = rasterio.features.shapes(known.astype(np.uint8), known, transform=grid.transform)
    valid = shapely.union_all([shapely.geometry.shape(shape) for shape, _ in shapes])
    if not valid.intersects(area):
        raise no_overlap(source, bounds, crs, area, window.crs)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return Grid(grid.values[tuple(nearest)], grid.transform), valid


def to_local_grid(grid: Grid, crs: pyproj.CRS, local: pyproj.CRS) -> Grid:
    """Place a raster in the local frame, without resampling if the projections nearly agree."""
    rows, columns = grid.values.shape
    pixel = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T * [columns, rows]
    xy = project(np.column_stack(grid.transform @ tuple(pixel.T)), crs, local)
    design = np.column_stack([pixel, np.ones(len(pixel))])
    fit: Floats = np.linalg.lstsq(design, xy)[0]
    fitted = Grid(grid.values, Affine(*fit.T.ravel()))
    if np.abs(design @ fit - xy).max() <= _AFFINE_TOLERANCE_M:
        return fitted
    finer = Grid(
        np.empty((2 * rows, 2 * columns), np.float32), fitted.transform @ Affine.scale(0.5)
    )
    column, row = ~grid.transform @ tuple(project(finer.centers(), local, crs).T)
    finer.values.flat[:] = ndimage.map_coordinates(
        grid.values, [row - 0.5, column - 0.5], order=1, mode="nearest"
    )
    return finer


def _pixel_window(
    raster: rasterio.DatasetReader, bounds: tuple[float, float, float, float]
) -> rasterio.windows.Window | None:
    if not np.isfinite(bounds).all():
        return None
    column, row = ~raster.transform @ tuple(shapely.get_coordinates(shapely.box(*bounds)).T)
    left, right = (
        max(math.floor(column.min()) - 1, 0),
        min(math.ceil(column.max()) + 1, raster.width),
    )
    top, bottom = max(math.floor(row.min()) - 1, 0), min(math.ceil(row.max()) + 1, raster.height)
    if left >= right or top >= bottom:
        return None
    return rasterio.windows.Window(left, top, right - left, bottom - top)
