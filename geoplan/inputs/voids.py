"""Find and fill the gaps in a grid."""

import numpy as np
import rasterio.features
import shapely
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from geoplan._arrays import Bools, Floats
from geoplan.city.grid import Grid

_NEIGHBORS = np.ones((3, 3), bool)
# Beyond this many pixels around the voids, triangulating takes minutes.
_MAX_RIM_PIXELS = 300_000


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
    return values[tuple(nearest)]


def filled(values: Floats, voids: Bools, most_points: int = _MAX_RIM_PIXELS) -> Floats:
    """Return values without NaN: linear across `voids`, and the nearest value elsewhere."""
    if not voids.any():
        return filled_from_nearest(values)
    rim = ndimage.binary_dilation(voids, _NEIGHBORS) & ~np.isnan(values)
    points = np.argwhere(rim)
    step = len(points) // most_points + 1
    out = values.copy()
    try:
        out[voids] = LinearNDInterpolator(points[::step], values[rim][::step])(np.argwhere(voids))
    except (QhullError, ValueError):  # The rim is one straight line, so nothing lies between.
        return filled_from_nearest(values)
    return filled_from_nearest(out)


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
