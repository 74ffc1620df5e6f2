"""The local metric frame in which all geometry is done, and a raster in it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj
import shapely
from affine import Affine

from geoplan._arrays import Floats

LONLAT = pyproj.CRS("EPSG:4326")
# Far from zero, so that degrees passed as meters land well outside any scene and are caught.
_ORIGIN_M = 500_000


def local_crs(lon_deg: float, lat_deg: float) -> pyproj.CRS:
    """Return a transverse Mercator about a place, true to 3 cm per km within 50 km of it."""
    return pyproj.CRS(
        f"+proj=tmerc +lon_0={lon_deg:.2f} +lat_0={lat_deg:.2f} +k=1 "
        f"+x_0={_ORIGIN_M} +y_0={_ORIGIN_M} +datum=WGS84 +units=m +no_defs"
    )


def project(xy: Floats, source: pyproj.CRS, target: pyproj.CRS) -> Floats:
    """Transform points of shape (n, 2), x or longitude first."""
    move = transformer(source, target).transform
    return np.column_stack(move(xy[:, 0].tolist(), xy[:, 1].tolist()))


@lru_cache(32)
def transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer:
    """Return a transformer, x first. It is kept, since PROJ searches its database for each."""
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def grid_north_deg(xy: Floats, crs: pyproj.CRS) -> Floats:
    """Return the true azimuth of the frame's y axis at each point."""
    here, ahead = project(xy, crs, LONLAT), project(xy + np.array([0.0, 10.0]), crs, LONLAT)
    azimuth_deg, _, _ = pyproj.Geod(ellps="WGS84").inv(*here.T.tolist(), *ahead.T.tolist())
    return np.asarray(azimuth_deg)


def extent_text(bounds: tuple[float, ...], crs: pyproj.CRS) -> str:
    """Write a bounding box as people read it: west, south, east, north in degrees."""
    corners = project(shapely.get_coordinates(shapely.box(*bounds)), crs, LONLAT)
    if not np.isfinite(corners).all() or np.abs(corners[:, 1]).max() > 90:
        return ", ".join(f"{value:.0f}" for value in bounds) + f" in {crs.name}"
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
    return f"{west:.5f},{south:.5f},{east:.5f},{north:.5f}"


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on pixels, in the scene's CRS.

    The transform may be rotated or sheared, which lets a raster keep the pixels of its own CRS.
    """

    values: Floats
    """Shape (rows, columns); NaN where there is no value."""
    transform: Affine
    """From (column, row) to (x, y). Pixel centers lie at halves."""

    @property
    def pixel_m(self) -> float:
        """Side of a square with one pixel's area."""
        return float(np.sqrt(abs(self.transform.determinant)))

    def centers(self) -> Floats:
        """Return the (x, y) of every pixel center, row by row, with shape (n, 2)."""
        row, column = np.indices(self.values.shape).reshape(2, -1) + 0.5
        return np.column_stack(self.transform @ (column, row))

    def pixel_values(self, xy: Floats) -> Floats:
        """Return the value of the pixel under each point, and NaN off the grid."""
        column, row = np.floor(~self.transform @ (xy[:, 0], xy[:, 1])).astype(np.int64)
        rows, columns = self.values.shape
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        values = np.full(len(xy), np.nan)
        values[inside] = self.values[row[inside], column[inside]]
        return values
