"""The rays to one spot, sorted by direction and distance so that neighbors travel together."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.simd import LANES, greater, lesser, load, store

RINGS = 48
# The rows of a slice's table of rays.
X, Y, Z, CEILING, DISTANCE, LIMIT, RISE, WALK_FROM, WALK_TO, ANSWER = range(10)

Spot: TypeAlias = tuple[float, float, float]
"""The x and y over which all rays end, and the lowest altitude there that is of interest."""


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
