"""Which points each candidate position covers, as sparse bit sets, and sums over those sets."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geoplan._arrays import Bits, Bools, Floats, Ints
from geoplan._runtime.cluster import spread
from geoplan._runtime.compiling import kernel
from geoplan._runtime.threads import in_parallel, slices
from geoplan.city.point_bitsets import WORD, PackedPoints
from geoplan.optimize.placement.heights import SpotRays, cast_from, level_spans
from geoplan.optimize.placement.task import PlacementTask
from geoplan.radio.budget import Reach

_SPOTS_PER_CALL, _RAYS_PER_CALL = 64, 1e6
_HAIR_M = 0.01
# Some candidates' positions, kinds and counts of words, and then those words and their bits.
_Rows = tuple[Floats, Ints, Ints, Ints, Bits]
# A word is read four bits at a time, through a lookup of the 16 subsets of those four points.
_NIBBLES = WORD // 4
_SETS_PER_CALL = 4096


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

    def share_of(self, words: Bits) -> float:
        """Return the share of the demand in a set of points."""
        member = np.unpackbits(words.view(np.uint8), count=len(self.weight), bitorder="little")
        return float(self.weight[member == 1].sum())


def build_matrix(
    task: PlacementTask, points: PackedPoints, total_weight: float, xy: Floats, heights: int
) -> CoverageMatrix:
    """Cast a ray from every spot to every point in reach, and keep each spot's best `heights`."""
    xy = xy[_compact_order(xy)]
    tiles = [xy[part] for part in slices(len(xy), _spots_per_call(task, points))]
    parts = spread(_tabulate, (task, points, heights), tiles, "Line of sight")
    return _matrix(task, points.sample.weight / total_weight, parts)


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
    return _matrix(task, points.sample.weight / total_weight, parts)


def _matrix(task: PlacementTask, weight: Floats, parts: list[_Rows]) -> CoverageMatrix:
    xyz, kind, length, word, bits = (np.concatenate(column) for column in zip(*parts, strict=True))
    start = np.concatenate([[0], np.cumsum(length)])
    even_weight = float(weight[0]) if len(weight) and (weight == weight[0]).all() else 0.0
    price = np.array([each.price for each in task.kinds])
    return CoverageMatrix(xyz, kind, start, word, bits, weight, even_weight, price)


def _compact_order(xy: Floats) -> Ints:
    """Order spots so that those of one call are neighbors, and share their points in the cache."""
    strip_m = math.sqrt(_SPOTS_PER_CALL * (np.ptp(xy, axis=0) + 1).prod() / len(xy))
    return np.lexsort((xy[:, 1], xy[:, 0] // strip_m))


def _spots_per_call(task: PlacementTask, points: PackedPoints) -> int:
    """Keep each call short, so that it soon yields to Ctrl-C, even if every point is in reach."""
    in_reach = len(points.sample) * min(math.pi * task.reach_m**2 / max(task.demand.area_m2, 1), 1)
    return int(min(max(_RAYS_PER_CALL / max(in_reach, 1), 1), _SPOTS_PER_CALL))


class _Vicinity:
    """The points within reach of some neighboring spots, and room for so many sets of them."""

    def __init__(self, task: PlacementTask, points: PackedPoints, xy: Floats, sets: int) -> None:
        self.city, self.sample = task.airspace.city, points.sample
        self.reach = Reach(task.reach_m, min(kind.reach.nlos_m for kind in task.kinds))
        self.words = points.words_near(xy, task.reach_m)
        self.boxes = points.boxes[self.words]
        self.which = np.empty(WORD * len(self.words), np.int64)
        self.word = np.empty(sets * len(self.words), np.int32)
        self.bits = np.empty(sets * len(self.words), np.uint64)

    def cast(self, xy: Floats, floor_m: float, ceiling_m: float) -> SpotRays:
        """Trace the rays of one of the spots."""
        x, y, points = xy[0], xy[1], len(self.sample)
        near = _gather(self.boxes, self.words, points, x, y, self.reach.los_m, self.which)
        return cast_from(self.city, xy, (floor_m, ceiling_m), self.reach, self.sample, near)


def _tabulate(shared: tuple[PlacementTask, PackedPoints, int], xy: Floats) -> _Rows:
    task, points, heights = shared
    near = _Vicinity(task, points, xy, len(xy) * len(task.kinds) * heights)
    levels_m = task.airspace.levels_m
    allowed = [task.allowed_levels(kind) for kind in range(len(task.kinds))]
    picked, rows, used = np.empty((heights, 2), np.int64), [], 0
    for spot, ground_m, legal in zip(xy, *task.legal_levels(xy), strict=True):
        rays = near.cast(spot, *(ground_m + levels_m[legal][[0, -1]]))
        for k, kind in enumerate(task.kinds):
            covered, spans = level_spans(rays, ground_m, levels_m, kind.reach)
            free = legal & allowed[k]
            if task.hops is not None:  # The highest level has the best chance of a clear hop.
                covered[np.flatnonzero(free)[-1:]] = np.inf
            word, bits = near.word[used:], near.bits[used:]
            count = _pick_levels(covered, free, rays.which, spans, picked, word, bits)
            for level, length in picked[:count].tolist():
                rows.append((rays.x, rays.y, ground_m + levels_m[level], k, length))
                used += length
    table = np.reshape(rows, (-1, 5))
    kinds, lengths = table[:, 3:].astype(np.int64).T
    return table[:, :3], kinds, lengths, near.word[:used].copy(), near.bits[:used].copy()


def _recast(shared: tuple[PlacementTask, PackedPoints], part: tuple[Floats, Ints, Ints]) -> _Rows:
    """Tabulate some candidates; `first` is where each spot's begin, and the end."""
    (task, points), (xyz, kinds, first) = shared, part
    near, ends = _Vicinity(task, points, xyz, len(xyz)), [0]
    for begin, end in pairwise(first):
        altitudes_m = xyz[begin:end, 2]
        rays = near.cast(xyz[begin], altitudes_m.min(), altitudes_m.max() + _HAIR_M)
        for z, kind in zip(altitudes_m, kinds[begin:end], strict=True):
            word, bits = near.word[ends[-1] :], near.bits[ends[-1] :]
            ends.append(ends[-1] + _pack(rays, z, task.kinds[kind].reach, word, bits))
    return xyz, kinds, np.diff(ends), near.word[: ends[-1]].copy(), near.bits[: ends[-1]].copy()


@kernel
def _pack(rays: SpotRays, z: float, reach: Reach, word: Ints, bits: Bits) -> int:
    """Write the set that one altitude over a spot covers, and return its number of words."""
    (x, y, xyz, _, near, clear_m), used = rays, 0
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
) -> Ints:
    """Return the points of the words that come within a radius, as the start of `out`."""
    count = 0
    for w in range(len(words)):
        dx = max(boxes[w, 0] - x, x - boxes[w, 2], 0.0)
        dy = max(boxes[w, 1] - y, y - boxes[w, 3], 0.0)
        if dx * dx + dy * dy <= radius_m * radius_m:
            for point in range(words[w] * WORD, min(words[w] * WORD + WORD, points)):
                out[count] = point
                count += 1
    return out[:count]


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
                regardless = (spans[n, 2] <= best) & (best < spans[n, 3])
                mask |= np.uint64(seen | regardless) << np.uint64(n - start)
            if mask:
                word[used], bits[used] = near[start] // WORD, mask
                used += 1
        picked[count, 0], picked[count, 1] = best, used - first
    return len(picked)


def set_sums(matrix: CoverageMatrix, which: Ints, values: Floats) -> Floats:
    """Return, for each of some candidates, the sum of `values` over the points that it covers."""
    lookup, sums = _subset_sums(values), np.empty(len(which))
    parts = slices(len(which), _SETS_PER_CALL)
    in_parallel(lambda part: _look_up(matrix, which[part], lookup, sums[part]), parts)
    return sums


@kernel
def _subset_sums(values: Floats) -> Floats:
    lookup = np.zeros((len(values) // WORD + 1) * _NIBBLES * 16)
    for point in range(len(values)):
        base, bit = point // 4 * 16, 1 << (point % 4)
        for subset in range(bit):
            lookup[base + bit + subset] = lookup[base + subset] + values[point]
    return lookup


@kernel
def _look_up(matrix: CoverageMatrix, which: Ints, lookup: Floats, sums: Floats) -> None:
    for n in range(len(which)):
        total = 0.0
        for entry in range(matrix.start[which[n]], matrix.start[which[n] + 1]):
            bits, base = matrix.bits[entry], np.uint64(matrix.word[entry] * _NIBBLES * 16)
            part = 0.0
            for nibble in range(_NIBBLES):
                subset = (bits >> np.uint64(4 * nibble)) & np.uint64(15)
                part += lookup[base + np.uint64(16 * nibble) + subset]
            total += part
        sums[n] = total


@kernel
def point_sums(matrix: CoverageMatrix, which: Ints, values: Floats) -> Floats:
    """Return, for each point, the sum of `values` over those of some candidates that cover it."""
    lookup = np.zeros((len(matrix.weight) // WORD + 1) * _NIBBLES * 16)
    for n in range(len(which)):
        value = values[n]
        for entry in range(matrix.start[which[n]], matrix.start[which[n] + 1]):
            bits, base = matrix.bits[entry], np.uint64(matrix.word[entry] * _NIBBLES * 16)
            for nibble in range(_NIBBLES):
                subset = (bits >> np.uint64(4 * nibble)) & np.uint64(15)
                lookup[base + np.uint64(16 * nibble) + subset] += value
    sums = np.zeros(len(matrix.weight))
    for point in range(len(sums)):
        for members in range(16):
            if members >> (point % 4) & 1:
                sums[point] += lookup[point // 4 * 16 + members]
    return sums


def incidence(matrix: CoverageMatrix, which: Ints) -> csr_array:
    """Return a sparse matrix with a row for each of some candidates, and 1 at its points."""
    members = [np.empty(0, np.int64)]
    for candidate in which:
        entries = slice(matrix.start[candidate], matrix.start[candidate + 1])
        at = np.flatnonzero(np.unpackbits(matrix.bits[entries].view(np.uint8), bitorder="little"))
        members.append(matrix.word[entries][at // WORD] * WORD + at % WORD)
    points, start = np.concatenate(members), np.cumsum([len(part) for part in members])
    return csr_array((np.ones(len(points)), points, start), (len(which), len(matrix.weight)))


def with_candidates(
    matrix: CoverageMatrix, xyz: Floats, kind: Ints, covered: Sequence[Ints]
) -> CoverageMatrix:
    """Return a matrix with more candidates, given the points of each in rising order."""
    words, bits = [], []
    for points in covered:
        word, first = np.unique(points // WORD, return_index=True)
        words.append(word.astype(matrix.word.dtype))
        bits.append(np.add.reduceat(np.uint64(1) << (points % WORD).astype(np.uint64), first))
    ends = matrix.start[-1] + np.cumsum([len(word) for word in words], dtype=np.int64)
    return matrix._replace(
        xyz=np.vstack([matrix.xyz, xyz]),
        kind=np.concatenate([matrix.kind, kind]),
        start=np.concatenate([matrix.start, ends]),
        word=np.concatenate([matrix.word, *words]),
        bits=np.concatenate([matrix.bits, *bits]),
    )
