"""The rays to one spot and the walls around it, both sorted by direction and distance.

A climbing ray is stopped, if at all, by a wall through which it enters a building, so of the walls
that face the spot only those that a descending ray could meet are kept. A packet of neighboring
rays tests the few in its direction, from its start inward, until all that remain are too low.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.simd import LANES, any_of, greater, lesser, load, store, where
from geoplan.city.rays.walls import Walls

RINGS = 48
# The rows of a slice's table of rays.
X, Y, Z, CEILING, DISTANCE, LIMIT, RISE, WALK_FROM, WALK_TO, ANSWER = range(10)

Spot: TypeAlias = tuple[float, float, float]
"""The x and y over which all rays end, and the lowest altitude there that is of interest."""
# Widens each wall's range of directions by more than rounding can move a ray's.
_PAD = 1e-9


class RayBundle(NamedTuple):
    """The rays that are to be cast, in the order in which they were asked for."""

    asked: Ints
    """Each one's place in the request."""
    x: Floats
    y: Floats
    """Its start, about the spot."""
    box: tuple[float, float, float, float]
    """(west, south, east, north) of the starts."""
    radius_m: float
    lowest_m: float
    highest_m: float


class SortedRays(NamedTuple):
    """The rays by slice of directions and, within each, by ring."""

    slices: int
    """A power of two."""
    rings_per_m: float
    first: Ints
    """Where each slice begins in `asked`, and the end."""
    asked: Ints


@leaf
def turns(x: float, y: float) -> float:
    """Return a number from 0 to 1 that grows with the angle, and is far cheaper than it."""
    return 0.5 - math.copysign(0.25, y) * (1 + x / (abs(x) + abs(y)))


@leaf
def direction(turned: float) -> tuple[float, float]:
    """Return the unit vector for which `turns` gives this number."""
    x = 4 * abs(turned - 0.5) - 1
    y = math.copysign(1 - abs(x), 0.5 - turned)
    return x / math.sqrt(x * x + y * y), y / math.sqrt(x * x + y * y)


@kernel
def collect(xyz: Floats, which: Ints, spot: Spot, altitude_m: Floats) -> RayBundle:
    """Return the rays that need casting, and put the answers of the others in `altitude_m`."""
    spot_x, spot_y, floor_m = spot
    asked, x, y = np.empty(len(which), np.uint32), np.empty(len(which)), np.empty(len(which))
    west = south = lowest_m = math.inf
    east = north = highest_m = -math.inf
    squared, kept = 1.0, np.uint64(0)
    for n in range(len(which)):
        j = np.uint64(which[n])
        dx, dy, z = xyz[j, 0] - spot_x, xyz[j, 1] - spot_y, xyz[j, 2]
        aside = dx * dx + dy * dy
        if (altitude_m[n] < floor_m) | (aside == 0):
            altitude_m[n] = math.inf if altitude_m[n] < floor_m else floor_m
            continue
        asked[kept], x[kept], y[kept] = n, dx, dy
        kept += np.uint64(1)
        west, east = (west if west < dx else dx), (east if east > dx else dx)
        south, north = (south if south < dy else dy), (north if north > dy else dy)
        lowest_m, highest_m = (lowest_m if lowest_m < z else z), (highest_m if highest_m > z else z)
        squared = squared if squared > aside else aside
    box, radius_m = (west, south, east, north), 1.001 * math.sqrt(squared)
    return RayBundle(asked[:kept], x[:kept], y[:kept], box, radius_m, lowest_m, highest_m)


@leaf
def _slice_count(rays: RayBundle) -> int:
    """Balance the cost of filing walls under many slices against that of testing wide ones."""
    west, south, east, north = rays.box
    # Rays from one side only are denser in direction than their number says.
    density = len(rays.x) * math.pi * rays.radius_m**2 / max((east - west) * (north - south), 1.0)
    slices = 16
    while slices < min(math.sqrt(density), len(rays.x) / 16, 4096):
        slices *= 2
    return slices


@kernel
def sort_rays(rays: RayBundle) -> SortedRays:
    """Sort by counting."""
    slices, rings_per_m, x, y = _slice_count(rays), (RINGS - 1) / rays.radius_m, rays.x, rays.y
    cell = np.empty(len(x), np.uint32)
    wrap, per_slice = np.int32(slices - 1), np.int32(RINGS)
    for n in range(len(x)):
        ring = np.int32(math.sqrt(x[n] * x[n] + y[n] * y[n]) * rings_per_m)
        cell[n] = np.int32(np.int32(turns(x[n], y[n]) * slices) & wrap) * per_slice + ring
    place = np.zeros(slices * RINGS + 1, np.uint32)
    for each in cell:
        place[each] += 1
    total = 0
    for n in range(len(place)):
        place[n], total = total, total + place[n]
    first, asked = place[::RINGS].copy(), np.empty(len(x), np.uint32)
    for n in range(len(x)):
        each = cell[n]
        at = place[each]
        asked[at], place[each] = rays.asked[n], at + 1
    return SortedRays(slices, rings_per_m, first, asked)


@kernel
def extent(points: Floats) -> tuple[tuple[float, float, float, float], bool]:
    """Return (west, south, east, north) of points, and whether all their numbers are finite."""
    columns, flat = points.shape[1], points.reshape(1, -1)
    # A run of whole points is also a run of whole vectors, so each lane keeps to one coordinate.
    run = columns * LANES
    whole, seen = flat.size // run * run, np.empty((3, run))
    seen[0], seen[1], seen[2] = math.inf, -math.inf, 0.0
    for block in range(0, whole, 64 * run):
        for at in range(0, run, LANES):
            low, high, zero = load(seen, 0, at), load(seen, 1, at), load(seen, 2, at)
            for start in range(block + at, min(block + 64 * run, whole), run):
                values = load(flat, 0, start)
                low, high, zero = lesser(values, low), greater(values, high), zero + values * 0.0
            store(seen, 0, at, low)
            store(seen, 1, at, high)
            store(seen, 2, at, zero)
    for at, value in enumerate(flat[0, whole:]):
        seen[0, at], seen[1, at] = min(seen[0, at], value), max(seen[1, at], value)
        seen[2, at] += value * 0.0
    least, most = seen[0].reshape(LANES, columns), seen[1].reshape(LANES, columns)
    box = least[:, 0].min(), least[:, 1].min(), most[:, 0].max(), most[:, 1].max()
    return box, seen[2].sum() == 0


class Fan(NamedTuple):
    """Walls in coordinates about the spot, filed under each slice of directions they cross."""

    walls: Floats
    """(x0, y0, x1, y1, top, twice the area of the triangle with the spot), counterclockwise."""
    first: Ints
    """Where each slice's entries begin. They are in order of ring."""
    ring_end: Ints
    """By ring and slice, where the entries that come as near as that ring end."""
    entry_wall: Ints
    entry_bound: Floats
    """The highest top and greatest distance among an entry and those before it in its slice."""


@leaf
def _count_below(ascending: Floats, value: float) -> int:
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@kernel
def prisms_near(walls: Walls, rays: RayBundle, spot: Spot, most_walls: int) -> tuple[Ints, int]:
    """Return the prisms that rays to a spot may meet, and how many walls they have.

    It gives up, with a count above `most_walls`, when they or the search for them are too many.
    """
    x, y, floor_m = spot
    west, south = x + min(rays.box[0], 0) - 1e-6, y + min(rays.box[1], 0) - 1e-6
    east, north = x + max(rays.box[2], 0) + 1e-6, y + max(rays.box[3], 0) + 1e-6
    first, last = _count_below(walls.prisms[:, 5], west), _count_below(walls.prisms[:, 0], east)
    found, box = np.empty(min(max(last - first, 0), most_walls) + 1, np.int64), walls.prisms
    if last - first > 2 * most_walls:
        return found[:0], most_walls + 1
    count, sides, lowest_m = 0, 0, min(rays.lowest_m, floor_m)
    for p in range(np.uint64(first), np.uint64(max(last, first))):
        dx = max(box[p, 0] - x, x - box[p, 2], 0.0)
        dy = max(box[p, 1] - y, y - box[p, 3], 0.0)
        meets = (box[p, 2] >= west) & (box[p, 1] <= north) & (box[p, 3] >= south)
        meets &= (dx * dx + dy * dy <= rays.radius_m**2) & (box[p, 4] >= lowest_m)
        found[np.uint64(count)] = p
        count += meets
        sides += meets * (walls.prism_start[p + np.uint64(1)] - walls.prism_start[p])
        if sides > most_walls:
            break
    return found[:count], sides


@kernel
def _walls_that_count(
    walls: Walls, prisms: Ints, sides: int, rays: RayBundle, spot: Spot
) -> Floats:
    """Return the rows of `Fan.walls`."""
    x, y, floor_m = spot
    kept, source, count = np.empty((sides + 1, 6)), walls.prism_walls, np.uint64(0)
    for p in prisms:
        top_m = walls.prisms[p, 4]
        for facing in range(2 if floor_m < top_m <= rays.highest_m else 1):
            a, b = np.uint64(2 * facing), np.uint64(2 - 2 * facing)
            for w in range(np.uint64(walls.prism_start[p]), np.uint64(walls.prism_start[p + 1])):
                ax, ay = source[w, a] - x, source[w, a + np.uint64(1)] - y
                bx, by = source[w, b] - x, source[w, b + np.uint64(1)] - y
                kept[count, 0], kept[count, 1], kept[count, 2], kept[count, 3] = ax, ay, bx, by
                kept[count, 4], kept[count, 5] = top_m, ax * by - ay * bx
                count += np.uint64(ax * by > ay * bx)
    return kept[:count]


@kernel
def _spans(kept: Floats, by_slice: SortedRays) -> tuple[Ints, Floats]:
    """Return each wall's first slice, one past its last, and nearest ring; and its far end."""
    spans, far_m = np.empty((3, len(kept)), np.uint32), np.empty(len(kept))
    for w in range(len(kept)):
        ax, ay, bx, by = kept[w, 0], kept[w, 1], kept[w, 2], kept[w, 3]
        start, end = turns(ax, ay) - _PAD, turns(bx, by) + _PAD
        start, end = start + (start < 0), end + (start < 0)
        end += end < start
        one, other = ax * ax + ay * ay, bx * bx + by * by
        nearest_m = math.sqrt(max(min(one, other, ax * bx + ay * by), 0.0))  # Or a little less.
        spans[0, w] = np.int32(start * by_slice.slices)
        spans[1, w] = np.int32(end * by_slice.slices) + 1
        spans[2, w] = np.int32(min(nearest_m * by_slice.rings_per_m * (1 - _PAD), RINGS))
        far_m[w] = math.sqrt(max(one, other))
    return spans, far_m


@kernel
def build_fan(
    walls: Walls, prisms: Ints, sides: int, rays: RayBundle, by_slice: SortedRays, spot: Spot
) -> Fan:
    """File the walls of some prisms about a spot, for the rays that end over it."""
    kept = _walls_that_count(walls, prisms, sides, rays, spot)
    (spans, far_m), slices = _spans(kept, by_slice), by_slice.slices
    in_ring, change = np.zeros(RINGS + 2, np.int64), np.zeros(3 * slices + 2, np.int64)
    for w in range(len(kept)):
        start, end = spans[0, w], spans[1, w]
        if end <= slices and by_slice.first[start] == by_slice.first[end]:
            spans[2, w] = RINGS  # No ray comes this way.
        in_ring[spans[2, w] + 1] += 1
        change[start] += spans[2, w] < RINGS
        change[end] -= spans[2, w] < RINGS
    crossing, ring_start = np.cumsum(change), np.cumsum(in_ring)
    first = np.zeros(slices + 1, np.uint32)
    for s in range(slices):
        first[s + 1] = first[s] + crossing[s] + crossing[s + slices] + crossing[s + 2 * slices]
    order, place = np.empty(len(kept), np.uint64), ring_start.copy()
    for w in range(len(kept)):
        order[np.uint64(place[spans[2, w]])] = w
        place[spans[2, w]] += 1

    entry_wall, bound = np.empty(first[slices], np.uint32), np.empty((first[slices], 2))
    ring_end, fill = np.empty((RINGS, slices), np.uint32), first[:slices].copy()
    top_m, out_m, wrap = np.full(slices, -math.inf), np.zeros(slices), np.uint64(slices - 1)
    for ring in range(RINGS):
        for n in range(np.uint64(ring_start[ring]), np.uint64(ring_start[ring + 1])):
            w = order[n]
            own_top_m, own_far_m = kept[w, 4], far_m[w]
            for turned in range(np.uint64(spans[0, w]), np.uint64(spans[1, w])):
                at = turned & wrap
                entry = fill[at]
                top = top_m[at] = own_top_m if own_top_m > top_m[at] else top_m[at]
                out = out_m[at] = own_far_m if own_far_m > out_m[at] else out_m[at]
                entry_wall[entry], bound[entry, 0], bound[entry, 1] = w, top, out
                fill[at] = entry + 1
        for s in range(slices):
            ring_end[ring, s] = fill[s]
    return Fan(kept, first, ring_end, entry_wall, bound)


@leaf
def rise_over_fan(fan: Fan, slice_: int, ring: int, table: Floats, packet: int) -> None:
    """Raise the climbs of a packet of rays, none beyond `ring`, until they clear every wall."""
    x, y, z = load(table, X, packet), load(table, Y, packet), load(table, Z, packet)
    distance_m, limit = load(table, DISTANCE, packet), load(table, LIMIT, packet)
    rise, walls = load(table, RISE, packet), fan.walls
    first = np.uint64(fan.first[np.uint64(slice_)])
    entry = np.uint64(fan.ring_end[np.uint64(ring), np.uint64(slice_)])
    while entry > first:
        entry -= np.uint64(1)
        top_m, far_m = fan.entry_bound[entry, 0], fan.entry_bound[entry, 1]
        lowest = lesser(rise * (distance_m - far_m), rise * distance_m)
        if not any_of(((top_m - z) * distance_m > lowest) & (rise <= limit)):
            break
        w = fan.entry_wall[entry]
        left, right = walls[w, 0] * y - walls[w, 1] * x, x * walls[w, 3] - y * walls[w, 2]
        # The ray meets the wall at the fraction ahead / (left + right) of its way.
        ahead = left + right - walls[w, 5]
        needed = (walls[w, 4] - z) * (left + right) / ahead
        rise = greater(where(lesser(lesser(left, right), ahead) >= 0, needed, -math.inf), rise)
    store(table, RISE, packet, rise)
