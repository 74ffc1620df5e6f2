"""Estimate the ground under a surface model."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from geoplan.city.grid import Grid
from geoplan.inputs import voids

# Half-widths of the openings that strip objects from a surface, and the steepest ground kept.
_OPENINGS_M, _GROUND_SLOPE, _OBJECT_M = (0, 2, 4, 8, 16, 24, 32, 48, 64), 0.25, 2.0
WIDEST_OBJECT_M = 2 * _OPENINGS_M[-1]


def bare_earth(surface: Grid) -> Grid:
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
    ground = voids.filled(np.where(objects, np.nan, surface.values), objects)
    return Grid(np.minimum(ground, surface.values), surface.transform)
