"""Find and fill the gaps in a grid."""

import numpy as np
import rasterio.features
import shapely
from scipy import ndimage

from geoplan._arrays import Bools, Floats
from geoplan.city.grid import Grid


def small_voids(grid: Grid, reach_m: float) -> Bools:
    """Return the voids that have data within `reach_m`, or two pixels, of their every pixel."""
    void = np.isnan(grid.values)
    if not void.any() or void.all():
        return np.zeros_like(void)
    a, b, _, d, e, _ = grid.transform[:6]
    depth_m = ndimage.distance_transform_edt(void, sampling=(np.hypot(b, e), np.hypot(a, d)))
    labels, count = ndimage.label(void)
    is_small = np.ones(count + 1, bool)
    is_small[0] = is_small[labels[depth_m > max(reach_m, 2 * grid.pixel_m)]] = False
    small: Bools = is_small[labels]
    return small


def filled_from_nearest(values: Floats) -> Floats:
    """Return values with each NaN replaced by the nearest number."""
    void = np.isnan(values)
    if not void.any():
        return values
    nearest = ndimage.distance_transform_edt(void, return_distances=False, return_indices=True)
    out: Floats = values[tuple(nearest)]
    return out


def filled(values: Floats, voids: Bools) -> Floats:
    """Return values without NaN: interpolated across `voids`, and the nearest value elsewhere.

    A void takes the mean of the straight lines across it along its row and its column, the
    shorter line counting for more. That is exact on a plane.
    """
    if not voids.any():
        return filled_from_nearest(values)
    row, column = np.nonzero(voids)
    along, along_weight = _bridged(values, row, column)
    down, down_weight = _bridged(values.T, column, row)
    out = values.copy()
    with np.errstate(invalid="ignore"):
        out[voids] = (along * along_weight + down * down_weight) / (along_weight + down_weight)
    return filled_from_nearest(out)


def _bridged(values: Floats, row: np.ndarray, column: np.ndarray) -> tuple[Floats, Floats]:
    """Interpolate void pixels along their rows. The weight is 0 without data on both sides."""
    width, void = values.shape[1], np.isnan(values)
    index = np.arange(width, dtype=np.int32)
    left = np.maximum.accumulate(np.where(void, -1, index), axis=1)[row, column]
    right = np.minimum.accumulate(np.where(void, width, index)[:, ::-1], axis=1)[row, -1 - column]
    spanned = (left >= 0) & (right < width)
    start, end = values[row, left], values[row, right % width]
    line = start + (end - start) * (column - left) / (right - left)
    return np.where(spanned, line, 0), np.where(spanned, 1 / (right - left).astype(float) ** 2, 0)


def outline(mask: Bools, grid: Grid) -> shapely.Geometry:
    """Return the outline of some pixels of a grid."""
    shapes = rasterio.features.shapes(mask.astype(np.uint8), mask, transform=grid.transform)
    return shapely.union_all(shapely.make_valid([shapely.geometry.shape(s) for s, _ in shapes]))


def pixels_in(area: shapely.Geometry, grid: Grid) -> Bools:
    """Return the pixels of a grid that an area touches."""
    inside: Bools = rasterio.features.geometry_mask(
        [area], grid.values.shape, grid.transform, all_touched=True, invert=True
    )
    return inside
