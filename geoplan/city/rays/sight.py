"""Line-of-sight kernels over walls, terrain and raster obstacles together.

Nothing overhangs, so a link that is clear stays clear as its UAV climbs. One walk along a ray
therefore yields the lowest clear altitude, and with it the answer for every altitude.
"""

import math
from typing import NamedTuple

from geoplan._arrays import Bools, Floats
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.rays.surfaces import (
    Surface,
    column_at,
    ground_at,
    rise_over_columns,
    rise_over_ground,
)
from geoplan.city.rays.walls import Ray, Walls, rise_over_walls, roof_at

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
def is_open(world: World, x: float, y: float, z: float) -> bool:
    """Return whether a point is inside nothing."""
    return z >= top_at(world, x, y)


@leaf
def clear_altitude(
    world: World, ray: Ray, rise: float, floor_m: float, ceiling_m: float, start: float, end: float
) -> float:
    """Finish a ray whose climb `rise` clears the walls.

    It is known to clear the ground too, but for the fractions of its way from `start` to `end`.
    """
    x, y, z, dx, dy = ray
    limit = ceiling_m - z
    if world.ground.present and rise <= limit and start <= end:
        lifted = x, y, z + _ROUNDING_M, dx, dy
        if start == 0 and z < ground_at(world.ground, x, y) - _ROUNDING_M:
            return math.inf
        rise = rise_over_ground(world.ground, lifted, rise, limit, start, end)
    if world.structures.present:
        rise = rise_over_columns(world.structures, ray, rise, limit)
    if world.canopy.present:
        rise = rise_over_columns(world.canopy, ray, rise, limit)
    if rise > limit:
        return math.inf
    return floor_m if rise == floor_m - z else min(z + rise, ceiling_m)


@kernel
def clear_pairs(world: World, starts: Floats, ends: Floats, clear: Bools) -> None:
    """Fill `clear` for lines that share no end. Their starts must be inside nothing."""
    for n in range(len(starts)):
        x, y, z, end_m = starts[n, 0], starts[n, 1], starts[n, 2], ends[n, 2]
        dx, dy = ends[n, 0] - x, ends[n, 1] - y
        clear[n] = end_m >= top_at(world, ends[n, 0], ends[n, 1])
        if clear[n] and (dx != 0 or dy != 0):
            ray = x, y, z, dx, dy
            rise = rise_over_walls(world.walls, ray, end_m - z, end_m - z)
            clear[n] = clear_altitude(world, ray, rise, end_m, end_m, 0.0, 1.0) <= end_m


@kernel
def in_the_open(world: World, xyz: Floats, out: Bools) -> None:
    """Fill `out` with whether each point is inside nothing."""
    for n in range(len(xyz)):
        out[n] = is_open(world, xyz[n, 0], xyz[n, 1], xyz[n, 2])


@kernel
def elevations(world: World, xy: Floats, out: Floats) -> None:
    """Fill `out` with the ground, the top of any structure, and the top of any canopy."""
    for n in range(len(xy)):
        x, y = xy[n, 0], xy[n, 1]
        out[n, 0] = ground_at(world.ground, x, y)
        out[n, 1] = structure_at(world, x, y)
        out[n, 2] = column_at(world.canopy, x, y)
