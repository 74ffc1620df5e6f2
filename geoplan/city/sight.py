"""Line-of-sight kernels over walls, terrain and raster obstacles together.

Nothing overhangs, so a link that is clear stays clear as its UAV climbs. One walk along a ray
therefore yields the lowest clear altitude, and with it the answer for every altitude.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._compiled import kernel, leaf
from geoplan.city.fan import Fan, build_fan, prisms_in, rise_over_fan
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
# With fewer rays than these, walking the grid of walls costs less than building a fan.
_FAN_RAYS, _WALLS_PER_RAY = 200, 4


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
def _clear_altitude(
    world: World, x: float, y: float, z: float, dx: float, dy: float, rise: float,
    floor_m: float, ceiling_m: float,
) -> float:  # fmt: skip
    """Finish a ray whose climb `rise` clears the walls."""
    limit = ceiling_m - z
    if world.ground.present and rise <= limit:
        rise = rise_over_ground(world.ground, x, y, z + _ROUNDING_M, dx, dy, rise, limit)
    if world.structures.present:
        rise = rise_over_columns(world.structures, x, y, z, dx, dy, rise, limit)
    if world.canopy.present:
        rise = rise_over_columns(world.canopy, x, y, z, dx, dy, rise, limit)
    if rise > limit:
        return math.inf
    return floor_m if rise == floor_m - z else min(z + rise, ceiling_m)


@kernel
def clear_altitudes(
    world: World, xyz: Floats, which: Ints, uav_x: float, uav_y: float, floor_m: float,
    altitude_m: Floats,
) -> None:  # fmt: skip
    """Find the lowest altitude over one spot, from `floor_m` up, that sees each point of `which`.

    `altitude_m` comes in with each point's ceiling, or -inf to skip it, and goes out with the
    answers: inf where there is none. The points must be inside nothing.
    """
    floor_m = max(floor_m, top_at(world, uav_x, uav_y))
    west = east = uav_x
    south = north = uav_y
    rays, farthest = 0, 1.0
    for n in range(len(which)):
        if altitude_m[n] >= floor_m:
            x, y = xyz[which[n], 0], xyz[which[n], 1]
            west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
            rays, farthest = rays + 1, max(farthest, (x - uav_x) ** 2 + (y - uav_y) ** 2)
    prisms: Ints = np.empty(0, np.int64)
    sides, slices = 0, 1
    if rays >= _FAN_RAYS:
        prisms, sides = prisms_in(world.walls, west, south, east, north)
    fanned = rays >= max(_FAN_RAYS, sides // _WALLS_PER_RAY)
    while fanned and slices < min(rays / 12, 2048):
        slices *= 2
    radius_m = 1.001 * math.sqrt(farthest)
    fan = build_fan(
        world.walls, prisms[: len(prisms) * fanned], sides, uav_x, uav_y, radius_m, slices
    )
    _cast(world, fan, fanned, xyz, which, uav_x, uav_y, floor_m, altitude_m)


@leaf
def _cast(
    world: World, fan: Fan, fanned: bool, xyz: Floats, which: Ints, uav_x: float, uav_y: float,
    floor_m: float, altitude_m: Floats,
) -> None:  # fmt: skip
    for n in range(len(which)):
        j, ceiling_m = np.uint64(which[n]), altitude_m[n]
        x, y, z = xyz[j, 0], xyz[j, 1], xyz[j, 2]
        dx, dy = uav_x - x, uav_y - y
        if ceiling_m < floor_m:
            altitude_m[n] = math.inf
        elif dx == 0 and dy == 0:
            altitude_m[n] = floor_m
        else:
            if fanned and floor_m >= z:
                rise = rise_over_fan(fan, -dx, -dy, z, floor_m - z, ceiling_m - z)
            else:
                rise = rise_over_walls(world.walls, x, y, z, dx, dy, floor_m - z, ceiling_m - z)
            altitude_m[n] = _clear_altitude(world, x, y, z, dx, dy, rise, floor_m, ceiling_m)


@kernel
def clear_pairs(world: World, starts: Floats, ends: Floats, clear: Bools) -> None:
    """Fill `clear` for lines that share no end. Their starts must be inside nothing."""
    for n in range(len(starts)):
        x, y, z, end_m = starts[n, 0], starts[n, 1], starts[n, 2], ends[n, 2]
        dx, dy = ends[n, 0] - x, ends[n, 1] - y
        clear[n] = end_m >= top_at(world, ends[n, 0], ends[n, 1])
        if clear[n] and (dx != 0 or dy != 0):
            rise = rise_over_walls(world.walls, x, y, z, dx, dy, end_m - z, end_m - z)
            clear[n] = _clear_altitude(world, x, y, z, dx, dy, rise, end_m, end_m) < math.inf


@kernel
def in_the_open(world: World, xyz: Floats, out: Bools) -> None:
    """Fill `out` with whether each point is inside nothing."""
    for n in range(len(xyz)):
        out[n] = xyz[n, 2] >= top_at(world, xyz[n, 0], xyz[n, 1])


@kernel
def elevations(world: World, xy: Floats, out: Floats) -> None:
    """Fill `out` with the ground, the top of any structure, and the top of any canopy."""
    for n in range(len(xy)):
        x, y = xy[n, 0], xy[n, 1]
        out[n, 0] = ground_at(world.ground, x, y)
        out[n, 1] = structure_at(world, x, y)
        out[n, 2] = column_at(world.canopy, x, y)
