"""The rays to one spot, sorted by direction and distance so that neighbors travel together."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._compiled import kernel, leaf
from geoplan._lanes import LANES, greater, lesser, load, store

RINGS = 48
# The rows of a slice's table of rays.
X, Y, Z, DISTANCE, LIMIT, RISE, WALK_FROM, WALK_TO = range(8)


class Rays(NamedTuple):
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


class Sorted(NamedTuple):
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
def collect(
    xyz: Floats, which: Ints, spot_x: float, spot_y: float, floor_m: float, altitude_m: Floats
) -> Rays:
    """Return the rays that need casting, and put the answers of the others in `altitude_m`."""
    asked, x, y = np.empty(len(which), np.uint32), np.empty(len(which)), np.empty(len(which))
    count = 0
    for n in range(len(which)):
        asked[np.uint64(count)], wanted = n, altitude_m[n] >= floor_m
        altitude_m[n] = altitude_m[n] if wanted else math.inf
        count += wanted
    west = south = lowest_m = math.inf
    east = north = highest_m = -math.inf
    squared, kept = 1.0, np.uint64(0)
    for n in asked[:count]:
        j = np.uint64(which[n])
        dx, dy, z = xyz[j, 0] - spot_x, xyz[j, 1] - spot_y, xyz[j, 2]
        if dx == 0 and dy == 0:
            altitude_m[n] = floor_m
            continue
        asked[kept], x[kept], y[kept] = n, dx, dy
        kept += np.uint64(1)
        west, east = (dx if dx < west else west), (dx if dx > east else east)
        south, north = (dy if dy < south else south), (dy if dy > north else north)
        lowest_m, highest_m = (z if z < lowest_m else lowest_m), (z if z > highest_m else highest_m)
        squared = dx * dx + dy * dy if dx * dx + dy * dy > squared else squared
    box, radius_m = (west, south, east, north), 1.001 * math.sqrt(squared)
    return Rays(asked[:kept], x[:kept], y[:kept], box, radius_m, lowest_m, highest_m)


@leaf
def _slice_count(rays: Rays) -> int:
    """Balance the cost of filing walls under many slices against that of testing wide ones."""
    west, south, east, north = rays.box
    # Rays from one side only are denser in direction than their number says.
    density = len(rays.x) * math.pi * rays.radius_m**2 / max((east - west) * (north - south), 1.0)
    slices = 16
    while slices < min(1.3 * math.sqrt(density), len(rays.x) / 16, 4096):
        slices *= 2
    return slices


@kernel
def sort_rays(rays: Rays) -> Sorted:
    """Sort by counting."""
    slices, rings_per_m, x, y = _slice_count(rays), (RINGS - 1) / rays.radius_m, rays.x, rays.y
    cell = np.empty(len(x), np.uint32)
    for n in range(len(x)):
        ring = np.int32(math.sqrt(x[n] * x[n] + y[n] * y[n]) * rings_per_m)
        cell[n] = (np.int32(turns(x[n], y[n]) * slices) & (slices - 1)) * RINGS + ring
    place = np.zeros(slices * RINGS + 1, np.uint32)
    for each in cell:
        place[each] += 1
    total = 0
    for n in range(len(place)):
        place[n], total = total, total + place[n]
    first, asked = place[::RINGS].copy(), np.empty(len(x), np.uint32)
    for n in range(len(x)):
        asked[place[cell[n]]] = rays.asked[n]
        place[cell[n]] += 1
    return Sorted(slices, rings_per_m, first, asked)


@leaf
def farthest_m(table: Floats, packet: int) -> float:
    """Return the greatest distance in the packet of rays that begins at a column."""
    most = 0.0
    for lane in range(LANES):
        distance_m = table[DISTANCE, np.uint64(packet + lane)]
        most = distance_m if distance_m > most else most
    return most


@kernel
def extent(points: Floats) -> tuple[tuple[float, float, float, float], bool]:
    """Return (west, south, east, north) of points, and whether all their numbers are finite."""
    columns, flat = points.shape[1], points.reshape(1, -1)
    # A run of whole points is also a run of whole vectors, so each lane keeps to one coordinate.
    run = columns * LANES
    whole = flat.size // run * run
    seen = np.empty((3, run))
    seen[0], seen[1], seen[2] = math.inf, -math.inf, 0.0
    for start in range(0, whole, run):
        for at in range(0, run, LANES):
            values = load(flat, 0, start + at)
            store(seen, 0, at, lesser(values, load(seen, 0, at)))
            store(seen, 1, at, greater(values, load(seen, 1, at)))
            store(seen, 2, at, load(seen, 2, at) + values * 0.0)
    for at, value in enumerate(flat[0, whole:]):
        seen[0, at], seen[1, at] = min(seen[0, at], value), max(seen[1, at], value)
        seen[2, at] += value * 0.0
    low, high = seen[0], seen[1]
    box = low[::columns].min(), low[1::columns].min(), high[::columns].max(), high[1::columns].max()
    return box, seen[2].sum() == 0
