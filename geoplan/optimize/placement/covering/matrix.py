"""Which points each candidate position covers, as sparse bit sets."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bits, Bools, Floats, Ints
from geoplan._runtime.cluster import spread
from geoplan._runtime.compiling import kernel
from geoplan._runtime.threads import slices
from geoplan.city.point_bitsets import WORD, PackedPoints
from geoplan.optimize.placement.heights import clear_within_reach, level_spans
from geoplan.optimize.placement.task import PlacementTask
from geoplan.radio.budget import Reach

_SPOTS_PER_CALL, _RAYS_PER_CALL = 64, 1e6
_HAIR_M = 0.01


class CoverageMatrix(NamedTuple):
    """Candidates, each a position for one kind of UAV, and the words of points that they cover."""

    xyz: Floats
    kind: Ints
    start: Ints
    """Where each candidate's entries begin in `word` and `bits`."""
    word: Ints
    bits: Bits
    weight: Floats
    """Each packed point's share of the whole demand."""
    even_weight: float
    """The share of every point if all are equal, which lets bits be counted; else 0."""
    price: Floats
    """By kind, the share that a UAV must add to be worth flying."""


def build_matrix(
    task: PlacementTask, points: PackedPoints, total_weight: float, xy: Floats, heights: int
) -> CoverageMatrix:
    """Cast a ray from every spot to every point in reach, and keep each spot's best `heights`."""
    xy = xy[_compact_order(xy)]
    tiles = [xy[part] for part in slices(len(xy), _spots_per_call(task, points))]
    parts = spread(_tabulate, (task, points, heights), tiles, "Line of sight")
    xyz, kind, length, word, bits = (np.concatenate(column) for column in zip(*parts, strict=True))
    return _matrix(task, points.sample.weight / total_weight, xyz, kind, length, word, bits)


def recast_matrix(
    task: PlacementTask, points: PackedPoints, total_weight: float, old: CoverageMatrix
) -> CoverageMatrix:
    """Return what the same candidates cover of other points, or with another task's reaches."""
    moved = (np.diff(old.xyz[:, :2], axis=0) != 0).any(axis=1)
    first = np.flatnonzero(np.concatenate([[True], moved, [True]]))
    tiles = []
    for part in slices(len(first) - 1, _spots_per_call(task, points)):
        own = first[part.start : part.stop + 1]
        tiles.append((old.xyz[own[0] : own[-1]], old.kind[own[0] : own[-1]], own - own[0]))
    parts = spread(_recast, (task, points), tiles, "Upper bound")
    length, word, bits = (np.concatenate(column) for column in zip(*parts, strict=True))
    return _matrix(task, points.sample.weight / total_weight, old.xyz, old.kind, length, word, bits)


def _matrix(
    task: PlacementTask,
    weight: Floats,
    xyz: Floats,
    kind: Ints,
    length: Ints,
    word: Ints,
    bits: Bits,
) -> CoverageMatrix:
    return CoverageMatrix(
        xyz,
        kind,
        np.concatenate([[0], np.cumsum(length)]),
        word,
        bits,
        weight,
        float(weight[0]) if len(weight) and (weight == weight[0]).all() else 0.0,
        np.array([kind.price for kind in task.kinds]),
    )


def _compact_order(xy: Floats) -> Ints:
    """Order spots so that those of one call are neighbors, and share their points in the cache."""
    strip_m = math.sqrt(_SPOTS_PER_CALL * (np.ptp(xy, axis=0) + 1).prod() / len(xy))
    return np.lexsort((xy[:, 1], xy[:, 0] // strip_m))


def _spots_per_call(task: PlacementTask, points: PackedPoints) -> int:
    """Keep each call short, so that it soon yields to Ctrl-C, even if every point is in reach."""
    in_reach = len(points.sample) * min(math.pi * task.reach_m**2 / max(task.demand.area_m2, 1), 1)
    return int(min(max(_RAYS_PER_CALL / max(in_reach, 1), 1), _SPOTS_PER_CALL))


def _tabulate(
    shared: tuple[PlacementTask, PackedPoints, int], xy: Floats
) -> tuple[Floats, Ints, Ints, Ints, Bits]:
    task, points, heights = shared
    sample, levels_m, world = points.sample, task.airspace.levels_m, task.airspace.city.world
    ground_m, legal = task.legal_levels(xy)
    allowed = [task.allowed_levels(kind) for kind in range(len(task.kinds))]
    nlos_m = min(kind.reach.nlos_m for kind in task.kinds)
    nearby = points.words_near(xy, task.reach_m)
    boxes = points.boxes[nearby]
    most = len(xy) * len(task.kinds) * heights
    word, bits = np.empty(most * len(nearby), np.int32), np.empty(most * len(nearby), np.uint64)
    which, clear_m = np.empty(WORD * len(nearby), np.int64), np.empty(WORD * len(nearby))
    spans, covered = np.empty((len(which), 4), np.int32), np.empty(len(levels_m))
    picked = np.empty((heights, 2), np.int64)
    rows: list[tuple[float, float, float, int, int]] = []
    used = 0
    for (x, y), ground, open_levels in zip(xy.tolist(), ground_m.tolist(), legal, strict=True):
        near = which[: _gather(boxes, nearby, len(sample), x, y, task.reach_m, which)]
        open_m = levels_m[open_levels]
        clear_within_reach(
            world,
            x,
            y,
            ground + open_m[0],
            ground + open_m[-1],
            task.reach_m,
            nlos_m,
            sample.xyz,
            sample.enclosed,
            near,
            clear_m,
        )
        for k, kind in enumerate(task.kinds):
            level_spans(
                x,
                y,
                ground,
                levels_m,
                *kind.reach,
                sample.xyz,
                sample.weight,
                near,
                clear_m,
                spans,
                covered,
            )
            if task.hops is not None:  # The highest level has the best chance of a clear hop.
                covered[np.flatnonzero(open_levels & allowed[k])[-1:]] = np.inf
            count = _pick_levels(
                covered, open_levels & allowed[k], near, spans, picked, word[used:], bits[used:]
            )
            for level, length in picked[:count].tolist():
                rows.append((x, y, ground + levels_m[level], k, length))
                used += length
    matrix = np.reshape(rows, (-1, 5))
    kinds, lengths = matrix[:, 3:].astype(np.int64).T
    return matrix[:, :3], kinds, lengths, word[:used].copy(), bits[:used].copy()


def _recast(
    shared: tuple[PlacementTask, PackedPoints], tile: tuple[Floats, Ints, Ints]
) -> tuple[Ints, Ints, Bits]:
    """Tabulate some candidates; `first` is where each spot's begin, and the end."""
    (task, points), (xyz, kinds, first) = shared, tile
    sample, world = points.sample, task.airspace.city.world
    nlos_m = min(kind.reach.nlos_m for kind in task.kinds)
    nearby = points.words_near(xyz[first[:-1]], task.reach_m)
    boxes, most = points.boxes[nearby], (first[-1] - first[0]) * len(nearby)
    word, bits = np.empty(most, np.int32), np.empty(most, np.uint64)
    which, clear_m = np.empty(WORD * len(nearby), np.int64), np.empty(WORD * len(nearby))
    ends = [0]
    for begin, end in pairwise(first):
        (x, y), altitudes_m = xyz[begin, :2], xyz[begin:end, 2]
        near = which[: _gather(boxes, nearby, len(sample), x, y, task.reach_m, which)]
        clear_within_reach(
            world,
            x,
            y,
            altitudes_m.min(),
            altitudes_m.max() + _HAIR_M,
            task.reach_m,
            nlos_m,
            sample.xyz,
            sample.enclosed,
            near,
            clear_m,
        )
        for uav, kind in zip(xyz[begin:end], kinds[begin:end], strict=True):
            used, reach = ends[-1], task.kinds[kind].reach
            ends.append(
                used + _pack(uav, reach, sample.xyz, near, clear_m, word[used:], bits[used:])
            )
    return np.diff(ends), word[: ends[-1]].copy(), bits[: ends[-1]].copy()


@kernel
def _pack(
    uav: Floats, reach: Reach, xyz: Floats, near: Ints, clear_m: Floats, word: Ints, bits: Bits
) -> int:
    """Write the set that one position covers, and return its number of words."""
    x, y, z, used = uav[0], uav[1], uav[2], 0
    for start in range(0, len(near), WORD):
        mask = np.uint64(0)
        for n in range(start, min(start + WORD, len(near))):
            j = near[n]
            squared = (xyz[j, 0] - x) ** 2 + (xyz[j, 1] - y) ** 2 + (xyz[j, 2] - z) ** 2
            range_m = reach.los_m if clear_m[n] <= z else reach.nlos_m
            mask |= np.uint64(squared <= range_m * range_m) << np.uint64(n - start)
        if mask:
            word[used], bits[used] = near[start] // WORD, mask
            used += 1
    return used


@kernel
def _gather(
    boxes: Floats, words: Ints, points: int, x: float, y: float, radius_m: float, out: Ints
) -> int:
    """List in `out` the points of the words that come within a radius, and return their count."""
    count = 0
    for w in range(len(words)):
        dx = max(boxes[w, 0] - x, x - boxes[w, 2], 0.0)
        dy = max(boxes[w, 1] - y, y - boxes[w, 3], 0.0)
        if dx * dx + dy * dy <= radius_m * radius_m:
            for point in range(words[w] * WORD, min(words[w] * WORD + WORD, points)):
                out[count] = point
                count += 1
    return count


@kernel
def _pick_levels(
    covered: Floats, free: Bools, near: Ints, spans: Ints, picked: Ints, word: Ints, bits: Bits
) -> int:
    """Write the sets of the best few levels, kept apart; `picked` gets (level, words) of each."""
    apart = len(covered) // 12
    used = 0
    for count in range(len(picked)):
        best = -1
        for level in range(len(covered)):
            if free[level] and (best < 0 or covered[level] >= covered[best]):
                best = level
        if best < 0:
            return count
        free[max(best - apart, 0) : best + apart + 1] = False
        first = used
        for start in range(0, len(near), WORD):
            mask = np.uint64(0)
            for n in range(start, min(start + WORD, len(near))):
                seen = (spans[n, 0] <= best) & (best < spans[n, 1])
                received = (spans[n, 2] <= best) & (best < spans[n, 3])
                mask |= np.uint64(seen | received) << np.uint64(n - start)
            if mask:
                word[used], bits[used] = near[start] // WORD, mask
                used += 1
        picked[count, 0], picked[count, 1] = best, used - first
    return len(picked)
