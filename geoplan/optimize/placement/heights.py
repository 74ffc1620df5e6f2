"""What a UAV covers at every height over one spot, from one ray to each point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.threads import in_parallel
from geoplan.city.airspace import Airspace
from geoplan.city.demand import Sample
from geoplan.city.model import City
from geoplan.city.rays.sight import World
from geoplan.city.rays.sweep import clear_altitudes
from geoplan.radio.budget import Reach

# Keeps a user who is covered by a hair covered after the position has been written and read.
_SLACK_M = 0.005


class SpotRays(NamedTuple):
    """The rays from one spot to the points `which` of a sample."""

    x: float
    y: float
    xyz: Floats
    weight: Floats
    which: Ints
    clear_m: Floats
    """The lowest altitude that sees each and is in range; inf if none, or if sight is no matter."""


def cast_from(
    city: City, xy: Floats, altitudes_m: Sequence[float], reach: Reach, sample: Sample, which: Ints
) -> SpotRays:
    """Trace rays for a UAV between two altitudes over a spot."""
    rays = SpotRays(xy[0], xy[1], sample.xyz, sample.weight, which, np.empty(len(which)))
    _clear_within_reach(city.world, rays, sample.enclosed, altitudes_m[0], altitudes_m[1], reach)
    return rays


@kernel
def _clear_within_reach(
    world: World, rays: SpotRays, enclosed: Bools, floor_m: float, ceiling_m: float, reach: Reach
) -> None:
    x, y, xyz, _, which, clear_m = rays
    floor_m -= 2 * _SLACK_M
    for n in range(len(which)):
        j = np.uint64(which[n])
        aside = (xyz[j, 0] - x) ** 2 + (xyz[j, 1] - y) ** 2
        z = xyz[j, 2]
        clear_m[n] = -math.inf
        farthest_m = math.sqrt(aside + max(ceiling_m - z, z - floor_m) ** 2)
        if aside < reach.los_m**2 and not enclosed[j] and farthest_m + _SLACK_M > reach.nlos_m:
            clear_m[n] = min(ceiling_m, z + math.sqrt(reach.los_m**2 - aside))
    clear_altitudes(world, xyz, which, x, y, floor_m, clear_m)


@leaf
def _levels_up_to(levels_m: Floats, height_m: float) -> int:
    """Return how many levels lie at or below a height. They are nearly evenly spaced."""
    if height_m < levels_m[0]:
        return 0
    last = len(levels_m) - 1
    if height_m >= levels_m[last]:
        return last + 1
    count = int((height_m - levels_m[0]) / (levels_m[last] - levels_m[0]) * last) + 1
    while levels_m[count - 1] > height_m:
        count -= 1
    while levels_m[count] <= height_m:
        count += 1
    return count


@leaf
def _span(
    levels_m: Floats, aside: float, height_m: float, clear_m: float, range_m: float
) -> tuple[int, int]:
    """Return the first level, and one past the last, that are clear and within a slant range."""
    room = max(range_m - _SLACK_M, 0.0) ** 2 - aside
    if room <= 0 or clear_m == math.inf:
        return 0, 0
    half_m = math.sqrt(room)
    first = _levels_up_to(levels_m, max(clear_m + _SLACK_M, height_m - half_m))
    return first, max(first, _levels_up_to(levels_m, height_m + half_m))


@kernel
def level_spans(
    rays: SpotRays, ground_m: float, levels_m: Floats, reach: Reach
) -> tuple[Floats, Ints]:
    """Return the weight covered from each level, and each point's two ranges of levels.

    Those are the levels from which it is covered in sight, and covered regardless.
    """
    (x, y, xyz, weight, which, clear_m), (los_m, nlos_m) = rays, reach
    change, spans = np.zeros(len(levels_m) + 1), np.zeros((len(which), 4), np.int32)
    for n in range(len(which)):
        j = np.uint64(which[n])
        aside = (xyz[j, 0] - x) ** 2 + (xyz[j, 1] - y) ** 2
        if clear_m[n] == math.inf and aside >= nlos_m**2:
            continue
        height_m = xyz[j, 2] - ground_m
        a, b = _span(levels_m, aside, height_m, clear_m[n] - ground_m, los_m)
        c, d = _span(levels_m, aside, height_m, -math.inf, nlos_m)
        spans[n, 0], spans[n, 1], spans[n, 2], spans[n, 3] = a, b, c, d
        if max(a, c) < min(b, d):
            a, b, c, d = min(a, c), max(b, d), 0, 0
        if a < b:
            change[a] += weight[j]
            change[b] -= weight[j]
        if c < d:
            change[c] += weight[j]
            change[d] -= weight[j]
    return np.cumsum(change[:-1]), spans


def covered_by_height(
    airspace: Airspace, xy: Floats, sample: Sample, which: Ints, reach: Reach
) -> Floats:
    """Return the weight of the points `which` covered from each spot and level: (spots, levels)."""
    levels_m, ground_m = airspace.levels_m, airspace.city.ground_m(xy)

    def sweep(spot: int) -> Floats:
        altitudes_m = ground_m[spot] + levels_m[0], ground_m[spot] + levels_m[-1]
        rays = cast_from(airspace.city, xy[spot], altitudes_m, reach, sample, which)
        return level_spans(rays, ground_m[spot], levels_m, reach)[0]

    return np.array(in_parallel(sweep, range(len(xy))))
