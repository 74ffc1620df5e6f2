"""Find outdoor ground."""

from itertools import pairwise

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.city.model import City

_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_HEADINGS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_RADII_M = np.concatenate([np.arange(0.0, 30), np.geomspace(30, 300, 60)])
_OFF_THE_WALL_M = 0.5
_POINTS_PER_BATCH = 20_000


def is_outdoors(city: City, xy: Floats) -> Bools:
    """Return which points have no building on them. Ground under a tree is outdoors."""
    return np.isneginf(city.elevations(xy).structure_m)


def nearest_outdoors(city: City, xy: Floats) -> Floats:
    """Move indoor points to half a meter outside the nearest wall that has open ground behind it.

    Rays in 32 directions find it, for footprints and rasters alike. A point with no open ground
    within 300 m stays where it is.
    """
    moved = xy.copy()
    for start in range(0, len(xy), _POINTS_PER_BATCH):
        waiting = np.arange(start, min(start + _POINTS_PER_BATCH, len(xy)))
        for near_m, far_m in pairwise(_RADII_M):
            if not len(waiting):
                break
            ends = (xy[waiting, None] + far_m * _HEADINGS).reshape(-1, 2)
            leaves = is_outdoors(city, ends).reshape(len(waiting), -1)
            found = leaves.any(axis=1)
            if found.any():
                moved[waiting[found]] = _exit(
                    city, xy[waiting[found]], leaves[found], near_m, far_m
                )
            waiting = waiting[~found]
    return moved


def _exit(city: City, xy: Floats, leaves: Bools, near_m: float, far_m: float) -> Floats:
    """Bisect the rays that leave the building between two radii, and follow the shortest."""
    point, heading = np.nonzero(leaves)
    inside_m, outside_m = np.full(len(point), near_m), np.full(len(point), far_m)
    for _ in range(8):
        middle_m = (inside_m + outside_m) / 2
        out = is_outdoors(city, xy[point] + middle_m[:, None] * _HEADINGS[heading])
        inside_m, outside_m = np.where(out, inside_m, middle_m), np.where(out, middle_m, outside_m)
    length_m = np.full(leaves.shape, np.inf)
    length_m[point, heading] = outside_m
    best = _HEADINGS[length_m.argmin(axis=1)]
    at_wall = xy + length_m.min(axis=1)[:, None] * best
    clear = at_wall + _OFF_THE_WALL_M * best
    return np.asarray(np.where(is_outdoors(city, clear)[:, None], clear, at_wall))
