"""Which points each candidate position covers, as sparse bit sets."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bits, Bools, Floats, Ints
from geoplan._compiled import in_parallel, kernel, slices
from geoplan.optimize.heights import clear_within_reach, level_spans
from geoplan.optimize.packed import WORD, PackedPoints
from geoplan.optimize.task import Task

_SPOTS_PER_CALL = 128


class Table(NamedTuple):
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


def build_table(
    task: Task, points: PackedPoints, total_weight: float, xy: Floats, heights: int
) -> Table:
    """Cast a ray from every spot to every point in reach, and keep each spot's best `heights`."""
    xy = xy[_compact_order(xy)]
    parts = in_parallel(
        lambda part: _tabulate(task, points, xy[part], heights),
        slices(len(xy), _SPOTS_PER_CALL),
        "Line of sight",
    )
    xyz, kind, length, word, bits = (np.concatenate(column) for column in zip(*parts, strict=True))
    weight = points.sample.weight / total_weight
    return Table(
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


def _tabulate(
    task: Task, points: PackedPoints, xy: Floats, heights: int
) -> tuple[Floats, Ints, Ints, Ints, Bits]:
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
            world, x, y, ground + open_m[0], ground + open_m[-1], task.reach_m, nlos_m,
            sample.xyz, sample.enclosed, near, clear_m,
        )  # fmt: skip
        for k, kind in enumerate(task.kinds):
            level_spans(
                x, y, ground, levels_m, *kind.reach,
                sample.xyz, sample.weight, near, clear_m, spans, covered,
            )  # fmt: skip
            count = _pick_levels(
                covered, open_levels & allowed[k], near, spans, picked, word[used:], bits[used:]
            )
            for level, length in picked[:count].tolist():
                rows.append((x, y, ground + levels_m[level], k, length))
                used += length
    table = np.reshape(rows, (-1, 5))
    kinds, lengths = table[:, 3:].astype(np.int64).T
    return table[:, :3], kinds, lengths, word[:used].copy(), bits[:used].copy()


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
                heard = (spans[n, 2] <= best) & (best < spans[n, 3])
                mask |= np.uint64(seen | heard) << np.uint64(n - start)
            if mask:
                word[used], bits[used] = near[start] // WORD, mask
                used += 1
        picked[count, 0], picked[count, 1] = best, used - first
    return len(picked)
