"""The lowest clear altitude over one spot for many points, by a sweep around it."""

import math

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._compiled import kernel, leaf
from geoplan._lanes import LANES
from geoplan.city import relief
from geoplan.city.fan import Fan, build_fan, prisms_near, rise_over_fan
from geoplan.city.packets import (
    DISTANCE,
    LIMIT,
    RISE,
    WALK_FROM,
    WALK_TO,
    Sorted,
    X,
    Y,
    Z,
    collect,
    farthest_m,
    sort_rays,
)  # fmt: skip
from geoplan.city.sight import World, clear_altitude, is_open, top_at
from geoplan.city.walls import rise_over_walls

# With fewer rays than these, walking the grid of walls costs less than building a fan.
_FAN_RAYS, _WALLS_PER_RAY = 48, 12
# A slice is worth a ceiling over its terrain if it has a ray for every so many steps.
_STEPS_PER_RAY = 8


@kernel
def altitudes_for_all(
    world: World, xyz: Floats, are_open: bool, uav_x: float, uav_y: float, floor_m: float,
    ceiling_m: float, altitude_m: Floats,
) -> None:  # fmt: skip
    """Fill `altitude_m` for all points, with inf for any that is inside something."""
    for n in range(len(xyz)):
        free = are_open or is_open(world, xyz[n, 0], xyz[n, 1], xyz[n, 2])
        altitude_m[n] = ceiling_m if free else -math.inf
    clear_altitudes(world, xyz, np.arange(len(xyz)), uav_x, uav_y, floor_m, altitude_m)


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
    rays = collect(xyz, which, uav_x, uav_y, floor_m, altitude_m)
    if len(rays.asked) >= _FAN_RAYS:
        prisms, sides = prisms_near(world.walls, rays, uav_x, uav_y, floor_m)
        if len(rays.asked) >= sides // _WALLS_PER_RAY:
            by_slice = sort_rays(rays)
            fan = build_fan(world.walls, prisms, sides, rays, by_slice, uav_x, uav_y, floor_m)
            table = np.empty((WALK_TO + 1, np.diff(by_slice.first).max() + LANES))
            steps = np.empty((relief.ROWS, int(rays.radius_m / relief.STEP_M) + 2))
            _sweep(
                world, fan, by_slice, table, steps, xyz, which, uav_x, uav_y, floor_m, altitude_m
            )
            return
    _one_by_one(world, rays.asked, xyz, which, uav_x, uav_y, floor_m, altitude_m)


@leaf
def _one_by_one(
    world: World, asked: Ints, xyz: Floats, which: Ints, uav_x: float, uav_y: float,
    floor_m: float, altitude_m: Floats,
) -> None:  # fmt: skip
    for n in asked:
        j, ceiling_m = np.uint64(which[n]), altitude_m[n]
        x, y, z = xyz[j, 0], xyz[j, 1], xyz[j, 2]
        dx, dy = uav_x - x, uav_y - y
        rise = rise_over_walls(world.walls, x, y, z, dx, dy, floor_m - z, ceiling_m - z)
        altitude_m[n] = clear_altitude(world, x, y, z, dx, dy, rise, floor_m, ceiling_m, 0.0, 1.0)


@leaf
def _sweep(
    world: World, fan: Fan, by_slice: Sorted, table: Floats, steps: Floats, xyz: Floats,
    which: Ints, uav_x: float, uav_y: float, floor_m: float, altitude_m: Floats,
) -> None:  # fmt: skip
    only_walls = not (world.structures.present or world.canopy.present)
    for s in range(by_slice.slices):
        asked = by_slice.asked[by_slice.first[s] : by_slice.first[s + 1]]
        radius_m = _fill(table, asked, xyz, which, uav_x, uav_y, floor_m, altitude_m)
        stepped = (
            world.ground.present
            and relief.is_fine_enough(world.ground, by_slice.slices, radius_m)
            and len(asked) * _STEPS_PER_RAY > radius_m / relief.STEP_M
        )
        if stepped:
            relief.lay_steps(world.ground, uav_x, uav_y, s, by_slice.slices, radius_m, steps)
        for packet in range(0, len(asked), LANES):
            far_m = farthest_m(table, packet)
            rise_over_fan(fan, s, int(far_m * by_slice.rings_per_m), table, packet)
            if stepped:
                relief.mark_walks(steps, far_m, table, packet)
        for r in range(np.uint64(len(asked))):
            n, z, rise = asked[r], table[Z, r], table[RISE, r]
            walks = table[WALK_FROM, r] > 0 if stepped else world.ground.present
            if only_walls and not walks:
                lowest_m = floor_m if rise == floor_m - z else min(z + rise, altitude_m[n])
                altitude_m[n] = math.inf if rise > table[LIMIT, r] else lowest_m
                continue
            start, end = 0.0, 1.0
            if stepped:
                start = max(1 - table[WALK_FROM, r] / table[DISTANCE, r], 0.0)
                end = 1 - table[WALK_TO, r] / table[DISTANCE, r]
            j = np.uint64(which[n])
            altitude_m[n] = clear_altitude(
                world, xyz[j, 0], xyz[j, 1], z, -table[X, r], -table[Y, r], rise,
                floor_m, altitude_m[n], start, end,
            )  # fmt: skip


@leaf
def _fill(
    table: Floats, asked: Ints, xyz: Floats, which: Ints, uav_x: float, uav_y: float,
    floor_m: float, ceiling_m: Floats,
) -> float:  # fmt: skip
    """Copy one slice's rays into the table, the last one again to fill its packet."""
    radius_m = 0.0
    for r in range(np.uint64(-(-len(asked) // LANES) * LANES)):
        n = asked[np.uint64(r if r < len(asked) else len(asked) - 1)]
        j = np.uint64(which[n])
        x, y, z = xyz[j, 0] - uav_x, xyz[j, 1] - uav_y, xyz[j, 2]
        distance_m = math.sqrt(x * x + y * y)
        table[X, r], table[Y, r], table[Z, r], table[DISTANCE, r] = x, y, z, distance_m
        table[RISE, r], table[LIMIT, r] = floor_m - z, ceiling_m[n] - z
        radius_m = distance_m if distance_m > radius_m else radius_m
    return radius_m
