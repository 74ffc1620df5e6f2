"""A raster in memory."""

from dataclasses import dataclass

import numpy as np
from affine import Affine

from geoplan._arrays import Floats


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
