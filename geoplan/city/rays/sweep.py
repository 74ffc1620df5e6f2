"""The lowest clear altitude over one spot for many points, by a sweep around it.

The terrain envelope is an upper bound on the ground along one slice of directions, constant over
each step. Most rays clear it at a glance. It never decides a link: it only says over which
stretch, if any, a ray must be walked across the exact terrain.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.simd import LANES, any_of, greater, lesser, load, root, spread, store, where
from geoplan.city.rays.fan import (
    ANSWER,
    CEILING,
    DISTANCE,
    LIMIT,
    RISE,
    WALK_FROM,
    WALK_TO,
    Fan,
    SortedRays,
    Spot,
    X,
    Y,
    Z,
    build_fan,
    collect,
    direction,
    prisms_near,
    rise_over_fan,
    sort_rays,
)
from geoplan.city.rays.sight import World, clear_altitude, is_open, top_at
from geoplan.city.rays.surfaces import Surface, ground_and_slope, top_of_blocks
from geoplan.city.rays.walls import may_be_built, rise_over_walls

_SHORTEST_M, _MOST_STEPS = 4.0, 96
_FEWEST_RAYS, _LONG_M = 12, 400.0
# The rows of the table of steps.
_TOP, _SEEN_FROM = range(2)

Envelope: TypeAlias = tuple[Floats, float]
"""The table of steps, and a step's length."""
# With fewer rays than these, walking the grid of walls costs less than building a fan.
_FAN_RAYS, _WALLS_PER_RAY = 48, 8


@kernel
def empty_envelope(radius_m: float) -> Envelope:
    """Return room for the envelope of any slice within a radius."""
    return np.empty((2, 2 * _MOST_STEPS)), max(_SHORTEST_M, radius_m / _MOST_STEPS)


@leaf
def envelope_pays(ground: Surface, rays: int, slices: int, radius_m: float) -> bool:
    """Return whether an envelope pays for a slice: it fits the ground closely, or rays are long."""
    fits = math.pi * radius_m / slices <= ground.slope_reach_m
    return ground.present and rays >= _FEWEST_RAYS and (fits or radius_m > _LONG_M)


@leaf
def _top_within(ground: Surface, x: float, y: float, radius_m: float) -> float:
    """Return an elevation that no ground within a radius exceeds."""
    if radius_m <= ground.slope_reach_m:
        z, slope = ground_and_slope(ground, x, y)
        return z + slope * radius_m + 1e-3
    return top_of_blocks(ground, x, y, radius_m) + 1e-3


@leaf
def build_envelope(
    ground: Surface, spot: Spot, slice_: int, slices: int, radius_m: float, envelope: Envelope
) -> None:
    """Fill an envelope from the spot outward."""
    x, y, _ = spot
    steps, step_m = envelope
    (ax, ay), (bx, by) = direction(slice_ / slices), direction((slice_ + 1) / slices)
    length = math.sqrt((ax + bx) ** 2 + (ay + by) ** 2)
    ux, uy = (ax + bx) / length, (ay + by) / length
    aside_squared, count = (ux - ax) ** 2 + (uy - ay) ** 2, int(radius_m / step_m) + 1
    for k in range(np.uint64(count)):
        middle_m, outer_m = (k + 0.5) * step_m, (k + 1.0) * step_m
        corner_m = math.sqrt(step_m**2 / 4 + outer_m**2 * aside_squared)
        steps[_TOP, k] = _top_within(ground, x + ux * middle_m, y + uy * middle_m, corner_m)
    # A ray above a step's outer edge clears all further in, if it ends above every line through
    # two neighboring edges among them.
    steps[_SEEN_FROM, 0] = seen_from_m = -math.inf
    for k in range(1, count):
        at = np.uint64(k)
        line_m = steps[_TOP, at] + (steps[_TOP, at - np.uint64(1)] - steps[_TOP, at]) * (k + 1)
        steps[_SEEN_FROM, at] = seen_from_m = line_m if line_m > seen_from_m else seen_from_m


@leaf
def mark_walks(envelope: Envelope, farthest_m: float, table: Floats, packet: int) -> None:
    """Note, as distances from the spot, the stretch where each ray of a packet is under a step."""
    steps, step_m = envelope
    z, rise = load(table, Z, packet), load(table, RISE, packet)
    distance_m, end_m = load(table, DISTANCE, packet), z + rise
    slope, is_open = rise / distance_m, rise <= load(table, LIMIT, packet)
    # A descending ray is lowest at a step's inner edge, so it is taken as lower by that much.
    end_m = end_m + lesser(slope * step_m, 0.0)
    lowest_m, walk_from, walk_to = lesser(z, end_m), spread(0.0), spread(math.inf)
    for k in range(int(farthest_m / step_m), -1, -1):
        inner_m, at = k * step_m, np.uint64(k)
        top_m, height_m = steps[_TOP, at], end_m - slope * (inner_m + step_m)
        hit = (greater(height_m, lowest_m) < top_m) & (distance_m >= inner_m) & is_open
        walk_from = where(hit & (walk_from <= 0), inner_m + step_m, walk_from)
        walk_to = where(hit, inner_m, walk_to)
        if not any_of(((height_m < top_m) | (end_m < steps[_SEEN_FROM, at])) & is_open):
            break
    store(table, WALK_FROM, packet, walk_from)
    store(table, WALK_TO, packet, walk_to)


class _Batch(NamedTuple):
    """The points and the spot of one call of `clear_altitudes`."""

    xyz: Floats
    which: Ints
    spot: Spot
    altitude_m: Floats


@kernel
def altitudes_for_all(
    world: World, xyz: Floats, are_open: bool, spot: Spot, ceiling_m: float, altitude_m: Floats
) -> None:
    """Fill `altitude_m` for all points, with inf for any that is inside something."""
    uav_x, uav_y, floor_m = spot
    altitude_m[:] = ceiling_m
    if not are_open:
        # A point under terrain is found out when its ray is walked, so it need not be tested.
        doubtful, count = np.empty(len(xyz) + 1, np.uint32), np.uint64(0)
        test_all = world.structures.present or world.canopy.present
        lowest_m = -math.inf if world.ground.present else 0.0
        for n in range(len(xyz)):
            x, y, doubtful[count] = xyz[n, 0], xyz[n, 1], n
            is_odd = test_all | (xyz[n, 2] < lowest_m) | ((x == uav_x) & (y == uav_y))
            count += np.uint64(is_odd | may_be_built(world.walls, x, y))
        for n in doubtful[:count]:
            if not is_open(world, xyz[n, 0], xyz[n, 1], xyz[n, 2]):
                altitude_m[n] = -math.inf
    clear_altitudes(world, xyz, np.arange(len(xyz)), uav_x, uav_y, floor_m, altitude_m)


@kernel
def clear_altitudes(
    world: World,
    xyz: Floats,
    which: Ints,
    uav_x: float,
    uav_y: float,
    floor_m: float,
    altitude_m: Floats,
) -> None:
    """Find the lowest altitude over one spot, from `floor_m` up, that sees each point of `which`.

    `altitude_m` comes in with each point's ceiling, or -inf to skip it, and goes out with the
    answers: inf where there is none. The points must be inside nothing.
    """
    spot = uav_x, uav_y, max(floor_m, top_at(world, uav_x, uav_y))
    batch = _Batch(xyz, which, spot, altitude_m)
    rays = collect(xyz, which, spot, altitude_m)
    if len(rays.asked) >= _FAN_RAYS:
        most_walls = _WALLS_PER_RAY * len(rays.asked)
        prisms, sides = prisms_near(world.walls, rays, spot, most_walls)
        if sides <= most_walls:
            by_slice = sort_rays(rays)
            fan = build_fan(world.walls, prisms, sides, rays, by_slice, spot)
            table = np.empty((ANSWER + 1, np.diff(by_slice.first).max() + LANES))
            _sweep(world, batch, fan, by_slice, table, empty_envelope(rays.radius_m))
            return
    _one_by_one(world, batch, rays.asked)


@leaf
def _one_by_one(world: World, batch: _Batch, asked: Ints) -> None:
    xyz, which, (uav_x, uav_y, floor_m), altitude_m = batch
    for n in asked:
        j, ceiling_m = np.uint64(which[n]), altitude_m[n]
        x, y, z = xyz[j, 0], xyz[j, 1], xyz[j, 2]
        ray = x, y, z, uav_x - x, uav_y - y
        rise = rise_over_walls(world.walls, ray, floor_m - z, ceiling_m - z)
        altitude_m[n] = clear_altitude(world, ray, rise, floor_m, ceiling_m, 0.0, 1.0)


@leaf
def _sweep(
    world: World, batch: _Batch, fan: Fan, by_slice: SortedRays, table: Floats, envelope: Envelope
) -> None:
    only_walls = not (world.structures.present or world.canopy.present)
    for s in range(by_slice.slices):
        asked = by_slice.asked[by_slice.first[s] : by_slice.first[s + 1]]
        if not len(asked):
            continue
        _fill(table, batch, asked)
        radius_m = (_ring(by_slice, table, len(asked) - 1) + 1) / by_slice.rings_per_m
        has_envelope = envelope_pays(world.ground, len(asked), by_slice.slices, radius_m)
        if has_envelope:
            build_envelope(world.ground, batch.spot, s, by_slice.slices, radius_m, envelope)
        for packet in range(0, len(asked), LANES):
            ring = _ring(by_slice, table, packet + LANES - 1)
            rise_over_fan(fan, s, ring, table, packet)
            if has_envelope:
                mark_walks(envelope, (ring + 1) / by_slice.rings_per_m, table, packet)
            _answer(table, packet, batch.spot[2])
        if not only_walls or world.ground.present:
            _walk(world, batch, table, asked, has_envelope, only_walls)
        for r in range(len(asked)):
            batch.altitude_m[asked[r]] = table[ANSWER, r]


@leaf
def _ring(by_slice: SortedRays, table: Floats, ray: int) -> int:
    """Return the ring of a ray, beyond which none before it in the table starts."""
    return int(table[DISTANCE, ray] * by_slice.rings_per_m)


@leaf
def _fill(table: Floats, batch: _Batch, asked: Ints) -> None:
    """Copy one slice's rays into the table, the last one again to fill its packet."""
    xyz, which, (uav_x, uav_y, floor_m), ceiling_m = batch
    for r in range(len(asked)):
        j = np.uint64(which[asked[r]])
        table[X, r], table[Y, r], table[Z, r] = xyz[j, 0] - uav_x, xyz[j, 1] - uav_y, xyz[j, 2]
        table[CEILING, r] = ceiling_m[asked[r]]
    for row in (X, Y, Z, CEILING):
        store(table, row, len(asked), spread(table[row, len(asked) - 1]))
    for packet in range(0, len(asked), LANES):
        x, y, z = load(table, X, packet), load(table, Y, packet), load(table, Z, packet)
        store(table, DISTANCE, packet, root(x * x + y * y))
        store(table, RISE, packet, floor_m - z)
        store(table, LIMIT, packet, load(table, CEILING, packet) - z)


@leaf
def _answer(table: Floats, packet: int, floor_m: float) -> None:
    """Turn a packet's climbs into altitudes, as `clear_altitude` does."""
    z, rise = load(table, Z, packet), load(table, RISE, packet)
    raised_m = where(rise > floor_m - z, lesser(z + rise, load(table, CEILING, packet)), floor_m)
    store(table, ANSWER, packet, where(rise > load(table, LIMIT, packet), math.inf, raised_m))


@leaf
def _walk(
    world: World, batch: _Batch, table: Floats, asked: Ints, has_envelope: bool, only_walls: bool
) -> None:
    """Answer anew the rays that terrain or raster obstacles may stop."""
    xyz, which, (_, _, floor_m), _ = batch
    for r in range(len(asked)):
        start, end = 0.0, 1.0
        if has_envelope:
            if only_walls and table[WALK_FROM, r] == 0:
                continue
            start = max(1 - table[WALK_FROM, r] / table[DISTANCE, r], 0.0)
            end = 1 - table[WALK_TO, r] / table[DISTANCE, r]
        j = np.uint64(which[asked[r]])
        ray = xyz[j, 0], xyz[j, 1], xyz[j, 2], -table[X, r], -table[Y, r]
        rise, ceiling_m = table[RISE, r], table[CEILING, r]
        table[ANSWER, r] = clear_altitude(world, ray, rise, floor_m, ceiling_m, start, end)
