"""Grids as cloud-optimized GeoTIFFs, and back."""

from pathlib import Path

import numpy as np
import pyproj
from rasterio.io import MemoryFile

from geoplan.city.grid import Grid

NODATA = -9999.0


def write_raster(path: Path, bands: dict[str, Grid], crs: pyproj.CRS) -> None:
    """Write grids that share their pixels as named 32-bit bands, with NaN as nodata.

    This writes straight to `path`; wrap it in `atomic.replacing` to make it all or nothing.
    """
    first = next(iter(bands.values()))
    rows, columns = first.values.shape
    if any(
        grid.values.shape != (rows, columns) or grid.transform != first.transform
        for grid in bands.values()
    ):
        raise ValueError("The bands of one raster must lie on one grid.")
    # GDAL only logs some failures to write, so it works in memory and Python does the writing.
    with MemoryFile() as memory:
        with memory.open(
            driver="COG",
            width=columns,
            height=rows,
            count=len(bands),
            dtype="float32",
            crs=crs.to_wkt(),
            transform=first.transform,
            nodata=NODATA,
            compress="deflate",
            predictor="yes",
            overview_resampling="nearest",  # The mean of two servers is not a server.
        ) as raster:
            for index, (name, grid) in enumerate(bands.items(), start=1):
                values = grid.values.astype(np.float32)
                values[np.isnan(values)] = NODATA
                raster.write(values, index)
                raster.set_band_description(index, name)
        path.write_bytes(memory.getbuffer())


def read_raster(path: Path) -> dict[str, Grid]:
    """Return the bands that `write_raster` wrote, by name."""
    with MemoryFile(path.read_bytes()) as memory, memory.open(driver="GTiff") as raster:
        return {
            name: Grid(raster.read(index, masked=True).filled(np.nan), raster.transform)
            for index, name in enumerate(raster.descriptions, start=1)
        }
