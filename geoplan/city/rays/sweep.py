"""The lowest clear altitude over one spot for many points, by a sweep around it."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.simd import LANES, lesser, load, root, spread, store, where
from geoplan.city.rays.fan import Fan, build_fan, prisms_near, rise_over_fan
from geoplan.city.rays.packets import (
    ANSWER,
    CEILING,
    DISTANCE,
    LIMIT,
    RISE,
    WALK_FROM,
    WALK_TO,
    SortedRays,
    Spot,
    X,
    Y,
    Z,
    collect,
    sort_rays,
)
from geoplan.city.rays.sight import World, clear_altitude, is_open, top_at
from geoplan.city.rays.terrain_envelope import (
    Envelope,
    build_envelope,
    empty_envelope,
    envelope_pays,
    mark_walks,
)
from geoplan.city.rays.walls import may_be_built, rise_over_walls

# With fewer rays than these, walking the grid of walls costs less than building a fan.
_FAN_RAYS, _WALLS_PER_RAY = 48, 8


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
