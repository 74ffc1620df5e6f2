"""Simulated annealing over a matrix of candidates.

A move lifts one UAV, weighs a few candidates around it and a promising one anywhere, and lands
it on one of them, or back where it was, with Boltzmann probabilities.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bits, Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.feedback import progress
from geoplan._runtime.threads import in_parallel
from geoplan.city.demand import Stream
from geoplan.network.backhaul.connectivity import ConnectivityCache, stays_connected
from geoplan.optimize.placement.covering.greedy import (
    GROUNDED,
    Cover,
    GreedyCover,
    can_fly,
    gain,
    put,
    value,
)
from geoplan.optimize.placement.covering.matrix import CoverageMatrix

_STEPS = 40
_TRIES = 16
_EXCHANGES = 0.15
# Temperatures, as shares of what an average UAV covers.
_HOT, _COLD = 0.03, 0.0015
# Beyond this fleet size the total number of moves grows only with its square root.
_FULL_FLEET = 32
_MOVES_PER_CALL = 25_000
# How many times in a run the most promising candidates are sought anew.
_SURVEYS = 14


class _Buckets(NamedTuple):
    """Candidates by square, to draw one near a given place."""

    west: float
    south: float
    side_m: float
    columns: int
    rows: int
    start: Ints
    members: Ints


class _Walk(NamedTuple):
    """One run, with all that bounds its moves."""

    matrix: CoverageMatrix
    cover: Cover
    state: Bits
    """Of its random numbers."""
    buckets: _Buckets
    stride_m: float
    spacing_m: float
    connectivity: ConnectivityCache | None
    all_fly: bool


def anneal(greedy: GreedyCover, lattice_m: float) -> list[Cover]:
    """Return the best state of each of several independent runs from a greedy start."""
    task, matrix, start = greedy.task, greedy.matrix, greedy.cover
    slots, chains = len(start.chosen), task.effort.chains
    moves = int(task.effort.moves * min(slots, math.sqrt(slots * _FULL_FLEET)))
    # A small matrix is searched through sooner.
    moves = min(moves, slots * (1000 + 2 * len(matrix.kind))) // _STEPS + 1
    unit = max(value(matrix, start), 1e-9) / max((start.chosen != GROUNDED).sum(), 1)
    stride_m = max(min(task.reach_m, math.sqrt(task.demand.area_m2 / slots)), 2 * lattice_m)
    buckets = _bucket(matrix.xyz, lattice_m)
    limits = stride_m, task.spacing_m, greedy.connectivity, task.all_fly
    dice = Stream.SEARCH.generator(task.seed).integers(0, 2**63, (chains, 16), np.uint64)
    walks = [_Walk(matrix, start.copy(), state, buckets, *limits) for state in dice]
    best = [(value(matrix, start), start)] * chains
    promising = [np.empty(0, np.int64)] * chains
    steps = _STEPS * math.ceil(moves / _MOVES_PER_CALL)
    temperatures = unit * np.geomspace(_HOT, _COLD, steps)

    def run(step: int, chain: int) -> None:
        cover = walks[chain].cover
        if step % math.ceil(steps / _SURVEYS) == 0:
            gains = GreedyCover(task, matrix, cover).gains
            promising[chain] = np.argsort(-gains, kind="stable")[: len(gains) // 20 + 1]
        _walk(walks[chain], promising[chain], moves * _STEPS // steps, temperatures[step])
        if (reached := value(matrix, cover)) > best[chain][0]:
            best[chain] = (reached, cover.copy())

    for step in range(steps):
        if max(reached for reached, _ in best) >= matrix.weight.sum() * (1 - 1e-12):
            break
        in_parallel(partial(run, step), range(chains))
        progress("Placement", (step + 1) / steps)
    return [cover for _, cover in best]


def _bucket(xyz: Floats, spacing_m: float) -> _Buckets:
    origin, span_m = xyz[:, :2].min(axis=0), np.ptp(xyz[:, :2], axis=0)
    side_m = max(1.2 * spacing_m, math.sqrt(span_m.prod() / 4e6))
    columns, rows = (int(count) for count in span_m // side_m + 1)
    column, row = ((xyz[:, :2] - origin) // side_m).astype(np.int64).T
    square = row * columns + column
    start = np.concatenate([[0], np.cumsum(np.bincount(square, minlength=rows * columns))])
    members = np.argsort(square, kind="stable")
    return _Buckets(float(origin[0]), float(origin[1]), side_m, columns, rows, start, members)


@leaf
def _uniform(state: Bits) -> float:
    """Return a number in (0, 1) by SplitMix64. Each run owns its state, whatever its thread."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@leaf
def _draw_near(walk: _Walk, center: int) -> int:
    """Return a random candidate around another, more often close than far, or `GROUNDED`."""
    xyz, buckets, state = walk.matrix.xyz, walk.buckets, walk.state
    spread_m = buckets.side_m + walk.stride_m * _uniform(state) ** 3
    u = (xyz[center, 0] + spread_m * (2 * _uniform(state) - 1) - buckets.west) / buckets.side_m
    v = (xyz[center, 1] + spread_m * (2 * _uniform(state) - 1) - buckets.south) / buckets.side_m
    if not (0 <= u < buckets.columns and 0 <= v < buckets.rows):
        return GROUNDED
    square = int(v) * buckets.columns + int(u)
    first, count = buckets.start[square], buckets.start[square + 1] - buckets.start[square]
    return int(buckets.members[first + int(_uniform(state) * count)]) if count else GROUNDED


@leaf
def _gumbel(state: Bits) -> float:
    """Return noise such that the largest noisy score is a draw from the Boltzmann weights."""
    return -math.log(-math.log(_uniform(state)))


@leaf
def _land_near(walk: _Walk, slot: int, center: int, kind: int) -> float:
    """Fill a slot with the best of a few candidates of one kind, and return its gain."""
    matrix, cover, best, top = walk.matrix, walk.cover, GROUNDED, -math.inf
    for _ in range(_TRIES * len(cover.spare)):
        candidate = _draw_near(walk, center)
        if candidate != GROUNDED and matrix.kind[candidate] == kind:
            score = gain(matrix, cover, candidate)
            if score > top and can_fly(matrix, cover, candidate, walk.spacing_m, walk.connectivity):
                best, top = candidate, score
    put(matrix, cover, slot, best)
    return top


@leaf
def _exchange(walk: _Walk, slot: int, temperature: float) -> None:
    """Let two UAVs of different kinds trade places, which no single move can if none is spare."""
    matrix, cover = walk.matrix, walk.cover
    partner = int(_uniform(walk.state) * len(cover.chosen))
    one, other = cover.chosen[slot], cover.chosen[partner]
    if min(one, other) == GROUNDED or matrix.kind[one] == matrix.kind[other]:
        return
    put(matrix, cover, slot, GROUNDED)
    change = -gain(matrix, cover, one)
    put(matrix, cover, partner, GROUNDED)
    change -= gain(matrix, cover, other)
    change += _land_near(walk, slot, other, matrix.kind[one])
    change += _land_near(walk, partner, one, matrix.kind[other])
    if change < temperature * math.log(_uniform(walk.state)):
        put(matrix, cover, slot, one)
        put(matrix, cover, partner, other)


@kernel
def _walk(walk: _Walk, promising: Ints, moves: int, temperature: float) -> None:
    matrix, cover, state, _, _, spacing_m, connectivity, all_fly = walk
    for move in range(moves):
        slot = move % len(cover.chosen)
        if len(cover.spare) > 1 and _uniform(state) < _EXCHANGES:
            _exchange(walk, slot, temperature)
        center = best = cover.chosen[slot]
        put(matrix, cover, slot, GROUNDED)
        top = temperature * _gumbel(state)
        if center != GROUNDED:
            top += gain(matrix, cover, center)
        idle = -math.inf if all_fly else temperature * _gumbel(state)
        if idle > top and stays_connected(connectivity, cover.chosen, GROUNDED):
            best, top = GROUNDED, idle
        for attempt in range(_TRIES):
            if attempt == 0 or center == GROUNDED:
                candidate = promising[int(_uniform(state) ** 2 * len(promising))]
            else:
                candidate = _draw_near(walk, center)
            if candidate == GROUNDED or cover.spare[matrix.kind[candidate]] <= 0:
                continue
            score = gain(matrix, cover, candidate)
            if score + 12 * temperature > top:
                score += temperature * _gumbel(state)
                if score > top and can_fly(matrix, cover, candidate, spacing_m, connectivity):
                    best, top = candidate, score
        put(matrix, cover, slot, best)
