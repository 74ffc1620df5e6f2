"""Line of sight over the curved earth, for links that are long enough for it to matter.

Lowering everything by d²/2R, with d the distance from any one center, lifts the ground between
two points by d₁d₂/2R against the straight line that joins them. That is the earth's bulge, so the
kernels for a flat earth serve unchanged.
"""

import math
from functools import cached_property

import numpy as np
import shapely
from affine import Affine

from geoplan._arrays import Bools, Floats
from geoplan.city.frame import Grid
from geoplan.city.model import City
from geoplan.city.rays.fresnel import EARTH_RADIUS_M

FLAT_UP_TO_M = 5000.0
"""Where no radio is concerned, shorter lines are straight. Their bulge is under 0.4 m."""
# Between pixel centers this far apart, level ground strays from the sphere by 2 mm.
_LEVEL_PIXEL_M = 250.0


class CurvedCity:
    """A city on an earth of 4/3 the radius, for lines inside `bounds` and over `from_m` long."""

    def __init__(self, city: City, bounds: tuple[float, ...], from_m: float = FLAT_UP_TO_M) -> None:
        self.city, self._bounds, self._from_m = city, bounds, from_m
        self._center = np.reshape(bounds, (2, 2)).mean(axis=0)
        self._is_small = math.dist(bounds[:2], bounds[2:]) <= from_m

    def line_of_sight(self, a: Floats, b: Floats, *, a_is_open: bool = False) -> Bools:
        """Return whether each line from `a`, shape (n, 3), to `b`, (n, 3) or (3,), is clear."""
        clear, b = self.city.line_of_sight(a, b, a_is_open=a_is_open), np.atleast_2d(b)
        if not self._is_small and (far := clear & self._are_far(a, b)).any():
            ends = self._lowered(a[far]), self._lowered(b if len(b) == 1 else b[far])
            clear[far] = self._lowered_city.line_of_sight(*ends, a_is_open=True)
        return clear

    def min_altitude(
        self, xy: Floats, points: Floats, floor_m: float = -np.inf, ceiling_m: float = np.inf
    ) -> Floats:
        """Return the lowest altitude over `xy` that sees each point; inf above the ceiling."""
        altitude_m, spot = self.city.min_altitude(xy, points, floor_m, ceiling_m), xy[None]
        if self._is_small:
            return altitude_m
        if (far := np.isfinite(altitude_m) & self._are_far(points, spot)).any():
            drop_m = self._drop_m(spot)[0]
            limits_m = floor_m - drop_m, ceiling_m - drop_m
            lowered_m = self._lowered_city.min_altitude(xy, self._lowered(points[far]), *limits_m)
            altitude_m[far] = np.maximum(altitude_m[far], lowered_m + drop_m)
        return altitude_m

    def along(self, a: Floats, b: Floats, fractions: Floats) -> Floats:
        """Return points of the line from `a` to `b`, which sags toward the ground by the bulge."""
        points = a + fractions[:, None] * (b - a)
        if (length_m := math.dist(a[:2], b[:2])) > self._from_m:
            points[:, 2] -= length_m**2 * fractions * (1 - fractions) / (2 * EARTH_RADIUS_M)
        return np.asarray(points)

    def is_clear_up_to(self, a: Floats, b: Floats, fraction: float) -> bool:
        """Return whether the first part of the line from `a` to `b` is clear."""
        ends = self.along(a, b, np.array([0.0, fraction]))
        if math.dist(a[:2], b[:2]) <= self._from_m:
            return bool(self.city.line_of_sight(ends[:1], ends[1])[0])
        ends = self._lowered(ends)
        return bool(self._lowered_city.line_of_sight(ends[:1], ends[1])[0])

    def _are_far(self, a: Floats, b: Floats) -> Bools:
        return np.asarray(np.hypot(*(a[:, :2] - b[:, :2]).T) > self._from_m)

    def _drop_m(self, xy: Floats) -> Floats:
        return np.asarray(((xy[:, :2] - self._center) ** 2).sum(axis=1) / (2 * EARTH_RADIUS_M))

    def _lowered(self, xyz: Floats) -> Floats:
        return np.column_stack([xyz[:, :2], xyz[:, 2] - self._drop_m(xyz)])

    @cached_property
    def _lowered_city(self) -> City:
        city = self.city
        grids = city.terrain or self._level_ground(), city.structures, city.canopy
        lowered = (grid and self._lowered_grid(grid) for grid in grids)
        return City(city.crs, shapely.box(*self._bounds), city.buildings, *lowered)

    def _lowered_grid(self, grid: Grid) -> Grid:
        values = grid.values.astype(np.float32)
        columns = np.arange(values.shape[1]) + 0.5
        for row, line in enumerate(values):  # All centers at once would take four times the memory.
            centers = grid.transform @ (columns, np.full(len(columns), row + 0.5))
            line -= self._drop_m(np.column_stack(centers))
        return Grid(values, grid.transform)

    def _level_ground(self) -> Grid:
        west, south, east, north = self._bounds
        pixel_m = _LEVEL_PIXEL_M
        shape = int((north - south) / pixel_m) + 3, int((east - west) / pixel_m) + 3
        transform = Affine(pixel_m, 0, west - pixel_m, 0, -pixel_m, north + pixel_m)
        return Grid(np.zeros(shape, np.float32), transform)
