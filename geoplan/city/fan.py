"""The walls around one spot, by direction and distance, for the many rays that end there.

A climbing ray is stopped, if at all, by a wall through which it enters a building, so only walls
that face away from the spot are kept. Each ray then tests the few in its own direction, from its
start inward, until all that remain are too low.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._compiled import kernel, leaf
from geoplan.city.walls import Walls

_RINGS = 48
# Widens each wall's range of directions by more than rounding can move a ray's.
_PAD = 1e-9


class Fan(NamedTuple):
    """Walls in coordinates about the spot, filed under each slice of directions they cross."""

    slices: int
    rings_per_m: float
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
def _turns(x: float, y: float) -> float:
    """Return a number from 0 to 1 that grows with the angle, and is far cheaper than it."""
    return 0.5 - math.copysign(0.25, y) * (1 + x / (abs(x) + abs(y)))


@leaf
def _count_below(ascending: Floats, value: float) -> int:
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@kernel
def prisms_in(
    walls: Walls, west: float, south: float, east: float, north: float
) -> tuple[Ints, int]:
    """Return the prisms whose bounding boxes meet a box, and how many walls they have."""
    first = _count_below(walls.prisms[:, 5], west)
    last = _count_below(walls.prisms[:, 0], east + 1e-6)
    found, box = np.empty(max(last - first, 0) + 1, np.int64), walls.prisms
    count = sides = 0
    for p in range(first, last):
        meets = (box[p, 2] >= west) & (box[p, 1] <= north) & (box[p, 3] >= south)
        found[count] = p
        count += meets
        sides += meets * (walls.prism_start[p + 1] - walls.prism_start[p])
    return found[:count], sides


@kernel
def _facing_away(
    walls: Walls, prisms: Ints, sides: int, x: float, y: float, radius_m: float
) -> Floats:
    """Return the rows of `Fan.walls` that come within a radius."""
    kept, source, count = np.empty((sides + 1, 6)), walls.prism_walls, 0
    for p in prisms:
        for w in range(np.uint64(walls.prism_start[p]), np.uint64(walls.prism_start[p + 1])):
            ax, ay, bx, by = source[w, 0] - x, source[w, 1] - y, source[w, 2] - x, source[w, 3] - y
            row = np.uint64(count)
            kept[row, 0], kept[row, 1], kept[row, 2], kept[row, 3] = ax, ay, bx, by
            kept[row, 4], kept[row, 5] = source[w, 4], ax * by - ay * bx
            count += (ax * by > ay * bx) & (_nearest_squared(ax, ay, bx, by) <= radius_m**2)
    return kept[:count]


@leaf
def _nearest_squared(ax: float, ay: float, bx: float, by: float) -> float:
    """Return no more than the squared distance from the spot to a wall."""
    return max(min(ax * ax + ay * ay, bx * bx + by * by, ax * bx + ay * by), 0.0)


@kernel
def build_fan(
    walls: Walls, prisms: Ints, sides: int, x: float, y: float, radius_m: float, slices: int
) -> Fan:
    """File the walls of some prisms about (x, y). `slices` is a power of two."""
    kept = _facing_away(walls, prisms, sides, x, y, radius_m)
    rings_per_m, wrap = (_RINGS - 1) / radius_m, np.uint64(slices - 1)
    spans, far_m = np.empty((len(kept), 3), np.uint64), np.empty(len(kept))
    in_ring, change = np.zeros(_RINGS + 1, np.int64), np.zeros(3 * slices + 2, np.int64)
    for w in range(len(kept)):
        ax, ay, bx, by = kept[w, 0], kept[w, 1], kept[w, 2], kept[w, 3]
        start, end = _turns(ax, ay) - _PAD, _turns(bx, by) + _PAD
        start, end = start + (start < 0), end + (start < 0)
        end += end < start
        ring = int(math.sqrt(_nearest_squared(ax, ay, bx, by)) * rings_per_m * (1 - _PAD))
        spans[w, 0], spans[w, 1], spans[w, 2] = int(start * slices), int(end * slices) + 1, ring
        far_m[w] = math.sqrt(max(ax * ax + ay * ay, bx * bx + by * by))
        in_ring[ring + 1] += 1
        change[spans[w, 0]] += 1
        change[spans[w, 1]] -= 1
    crossing, ring_start = np.cumsum(change), np.cumsum(in_ring)
    first = np.zeros(slices + 1, np.uint32)
    for s in range(slices):
        first[s + 1] = first[s] + crossing[s] + crossing[s + slices] + crossing[s + 2 * slices]
    order, place = np.empty(len(kept), np.uint64), ring_start.copy()
    for w in range(len(kept)):
        order[place[spans[w, 2]]] = w
        place[spans[w, 2]] += 1

    entry_wall, bound = np.empty(first[slices], np.uint32), np.empty((first[slices], 2))
    ring_end, fill = np.empty((_RINGS, slices), np.uint32), first[:slices].copy()
    top_m, out_m = np.full(slices, -math.inf), np.zeros(slices)
    for ring in range(_RINGS):
        for w in order[ring_start[ring] : ring_start[ring + 1]]:
            for turned in range(spans[w, 0], spans[w, 1]):
                at = turned & wrap
                entry = fill[at]
                top_m[at], out_m[at] = max(top_m[at], kept[w, 4]), max(out_m[at], far_m[w])
                entry_wall[entry], bound[entry, 0], bound[entry, 1] = w, top_m[at], out_m[at]
                fill[at] = entry + 1
        for s in range(slices):
            ring_end[ring, s] = fill[s]
    return Fan(slices, rings_per_m, kept, first, ring_end, entry_wall, bound)


@leaf
def rise_over_fan(fan: Fan, x: float, y: float, z: float, rise: float, limit: float) -> float:
    """Return the least climb, at least `rise` ≥ 0, from (x, y) about the spot to over the spot."""
    distance_m = math.sqrt(x * x + y * y)
    s = np.uint64(int(_turns(x, y) * fan.slices) & (fan.slices - 1))
    entry, walls = np.uint64(fan.ring_end[np.uint64(distance_m * fan.rings_per_m), s]), fan.walls
    while entry > fan.first[s] and rise <= limit:
        entry -= np.uint64(1)
        top_m, far_m = fan.entry_bound[entry, 0], fan.entry_bound[entry, 1]
        if (top_m - z) * distance_m <= rise * (distance_m - far_m):
            break
        w = fan.entry_wall[entry]
        left, right = walls[w, 0] * y - walls[w, 1] * x, x * walls[w, 3] - y * walls[w, 2]
        # The ray meets the wall at the fraction ahead / (left + right) of its way.
        ahead = left + right - walls[w, 5]
        needed = (walls[w, 4] - z) * (left + right) / ahead
        rise = needed if (min(left, right, ahead) >= 0) & (needed > rise) else rise
    return rise
