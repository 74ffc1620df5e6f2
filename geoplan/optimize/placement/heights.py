"""What a UAV covers at every height over one spot, from one ray to each point."""

import math

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.threads import in_parallel
from geoplan.city.airspace import Airspace
from geoplan.city.demand import Sample
from geoplan.city.rays.sight import World
from geoplan.city.rays.sweep import clear_altitudes
from geoplan.radio.budget import Reach

# Keeps a user who is covered by a hair covered after the position has been written and read.
_SLACK_M = 0.005


@kernel
def clear_within_reach(
    world: World,
    x: float,
    y: float,
    floor_m: float,
    ceiling_m: float,
    reach_m: float,
    nlos_m: float,
    xyz: Floats,
    enclosed: Bools,
    which: Ints,
    out: Floats,
) -> None:
    """Fill `out` with the lowest altitude that sees each of the points `which` and is in range.

    It is inf where there is none, and where sight does not matter at any altitude.
    """
    floor_m -= 2 * _SLACK_M
    for n in range(len(which)):
        j = np.uint64(which[n])
        aside = (xyz[j, 0] - x) ** 2 + (xyz[j, 1] - y) ** 2
        z = xyz[j, 2]
        out[n] = -math.inf
        farthest = aside + max(ceiling_m - z, z - floor_m) ** 2
        if aside < reach_m**2 and not enclosed[j] and math.sqrt(farthest) + _SLACK_M > nlos_m:
            out[n] = min(ceiling_m, z + math.sqrt(reach_m**2 - aside))
    clear_altitudes(world, xyz, which, x, y, floor_m, out[: len(which)])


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
    x: float,
    y: float,
    ground_m: float,
    levels_m: Floats,
    los_m: float,
    nlos_m: float,
    xyz: Floats,
    weight: Floats,
    which: Ints,
    clear_m: Floats,
    spans: Ints,
    covered: Floats,
) -> None:
    """Fill `covered` with the weight covered from each level.

    `spans` gets each point's two ranges of levels: covered in sight, and covered regardless.
    """
    change = np.zeros(len(levels_m) + 1)
    for n in range(len(which)):
        j = np.uint64(which[n])
        aside = (xyz[j, 0] - x) ** 2 + (xyz[j, 1] - y) ** 2
        if clear_m[n] == math.inf and aside >= nlos_m**2:
            spans[n, 0] = spans[n, 1] = spans[n, 2] = spans[n, 3] = 0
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
    running = 0.0
    for level in range(len(levels_m)):
        running += change[level]
        covered[level] = running


def covered_by_height(
    airspace: Airspace, xy: Floats, sample: Sample, which: Ints, reach: Reach
) -> Floats:
    """Return the weight of the points `which` covered from each spot and level: (spots, levels)."""
    city, levels_m = airspace.city, airspace.levels_m
    ground_m = city.ground_m(xy)
    covered = np.zeros((len(xy), len(levels_m)))

    def sweep(spot: int) -> None:
        x, y, ground = xy[spot, 0], xy[spot, 1], ground_m[spot]
        clear_m, spans = np.empty(len(which)), np.empty((len(which), 4), np.int32)
        clear_within_reach(
            city.world,
            x,
            y,
            ground + levels_m[0],
            ground + levels_m[-1],
            *reach,
            sample.xyz,
            sample.enclosed,
            which,
            clear_m,
        )
        level_spans(
            x,
            y,
            ground,
            levels_m,
            *reach,
            sample.xyz,
            sample.weight,
            which,
            clear_m,
            spans,
            covered[spot],
        )

    in_parallel(sweep, range(len(xy)))
    return covered
