"""Line-of-sight kernels over walls, terrain and raster obstacles together.

Nothing overhangs, so a link that is clear stays clear as its UAV climbs. One walk along a ray
therefore yields the lowest clear altitude, and with it the answer for every altitude.
"""

import math
from typing import NamedTuple

from geoplan._arrays import Floats
from geoplan._compiled import kernel, leaf
from geoplan.city.surfaces import (
    Surface,
    column_at,
    ground_at,
    rise_over_columns,
    rise_over_ground,
)
from geoplan.city.walls import Walls, rise_over_walls, roof_at

# A point computed to lie on the ground must not count as buried by rounding.
_ROUNDING_M = 1e-6


class World(NamedTuple):
    """All that can block a ray, in the form that kernels take."""

    walls: Walls
    ground: Surface
    structures: Surface
    canopy: Surface


@leaf
def structure_at(world: World, x: float, y: float) -> float:
    """Return the top of whatever is built over a point, or -inf in the open."""
    return max(roof_at(world.walls, x, y), column_at(world.structures, x, y))


@leaf
def top_at(world: World, x: float, y: float) -> float:
    """Return the lowest elevation over a point that is inside nothing."""
    solid = max(structure_at(world, x, y), column_at(world.canopy, x, y))
    return max(solid, ground_at(world.ground, x, y) - _ROUNDING_M)


@leaf
def clear_altitude(
    world: World, x: float, y: float, z: float, uav_x: float, uav_y: float,
    floor_m: float, ceiling_m: float,
) -> float:  # fmt: skip
    """Return the lowest altitude from `floor_m` that sees (x, y, z); inf above `ceiling_m`.

    Both the point and the floor must be inside nothing.
    """
    dx, dy = uav_x - x, uav_y - y
    least, limit = floor_m - z, ceiling_m - z
    if dx == 0 and dy == 0:
        return floor_m if least <= limit else math.inf
    rise = rise_over_walls(world.walls, x, y, z, dx, dy, least, limit)
    if world.ground.present:
        rise = rise_over_ground(world.ground, x, y, z + _ROUNDING_M, dx, dy, rise, limit)
    if world.structures.present:
        rise = rise_over_columns(world.structures, x, y, z, dx, dy, rise, limit)
    if world.canopy.present:
        rise = rise_over_columns(world.canopy, x, y, z, dx, dy, rise, limit)
    if rise > limit:
        return math.inf
    return floor_m if rise == least else min(z + rise, ceiling_m)


@kernel
def clear_altitudes(
    world: World, points: Floats, ends: Floats, check_points: bool, out: Floats
) -> None:
    """Fill `out` for each point and its end (x, y, floor, ceiling); one end may serve all."""
    shared = len(ends) == 1
    floor_m = math.nan
    for n in range(len(points)):
        e = 0 if shared else n
        if n == 0 or not shared:
            floor_m = max(ends[e, 2], top_at(world, ends[e, 0], ends[e, 1]))
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if check_points and z < top_at(world, x, y):
            out[n] = math.inf
        else:
            out[n] = clear_altitude(world, x, y, z, ends[e, 0], ends[e, 1], floor_m, ends[e, 3])


@kernel
def elevations(world: World, xy: Floats, out: Floats) -> None:
    """Fill `out` with the ground, the top of any structure, and the top of any canopy."""
    for n in range(len(xy)):
        x, y = xy[n, 0], xy[n, 1]
        out[n, 0] = ground_at(world.ground, x, y)
        out[n, 1] = structure_at(world, x, y)
        out[n, 2] = column_at(world.canopy, x, y)
