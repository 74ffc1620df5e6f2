"""The terrain envelope: an upper bound on the ground along one slice of directions.

It is constant over each of its steps, and most rays clear it at a glance. It never decides a
link: it only says over which stretch, if any, a ray must be walked across the exact terrain.
"""

import math
from typing import TypeAlias

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.simd import any_of, greater, lesser, load, spread, store, where
from geoplan.city.rays.packets import DISTANCE, LIMIT, RISE, WALK_FROM, WALK_TO, Spot, Z, direction
from geoplan.city.rays.surfaces import Surface, ground_and_slope, top_of_blocks

_SHORTEST_M, _MOST_STEPS = 4.0, 96
_FEWEST_RAYS, _LONG_M = 12, 400.0
# The rows of the table of steps.
_TOP, _SEEN_FROM = range(2)

Envelope: TypeAlias = tuple[Floats, float]
"""The table of steps, and a step's length."""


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
