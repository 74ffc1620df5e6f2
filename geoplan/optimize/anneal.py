"""Simulated annealing over a table of candidates.

A move lifts one UAV, weighs a few candidates around it and a promising one anywhere, and lands
it on one of them, or back where it was, with Boltzmann probabilities.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bits, Floats, Ints
from geoplan._compiled import kernel, leaf
from geoplan._threads import in_parallel
from geoplan.city.demand import Stream
from geoplan.feedback import progress
from geoplan.optimize.cover import GROUNDED, Cover, can_fly, gain, put, refresh_gains, value
from geoplan.optimize.hops import Ties, holds
from geoplan.optimize.table import Table
from geoplan.optimize.task import Task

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


def anneal(
    task: Task, table: Table, start: Cover, spacing_m: float, ties: Ties | None
) -> list[Cover]:
    """Return the best state of each of several independent runs from `start`."""
    slots = len(start.chosen)
    moves = int(task.effort.moves * min(slots, math.sqrt(slots * _FULL_FLEET)))
    # A small table is searched through sooner.
    moves = min(moves, slots * (1000 + 2 * len(table.kind))) // _STEPS + 1
    unit = max(value(table, start), 1e-9) / max((start.chosen != GROUNDED).sum(), 1)
    buckets = _bucket(table.xyz, spacing_m)
    stride_m = max(min(task.reach_m, math.sqrt(task.demand.area_m2 / slots)), 2 * spacing_m)
    covers = [start.copy() for _ in range(task.effort.chains)]
    best = [(value(table, start), start)] * len(covers)
    dice = Stream.SEARCH.generator(task.seed).integers(0, 2**63, (len(covers), 16), np.uint64)

    everything = table.weight.sum() * (1 - 1e-12)
    promising = [np.empty(0, np.int64)] * len(covers)
    steps = _STEPS * math.ceil(moves / _MOVES_PER_CALL)
    temperatures = unit * np.geomspace(_HOT, _COLD, steps)

    def run(step: int, chain: int) -> None:
        cover = covers[chain]
        if step % math.ceil(steps / _SURVEYS) == 0:
            gains = np.empty(len(table.kind))
            refresh_gains(table, cover, 0, math.inf, gains)
            promising[chain] = np.argsort(-gains, kind="stable")[: len(gains) // 20 + 1]
        _walk(
            table, cover, buckets, promising[chain], dice[chain], moves * _STEPS // steps,
            temperatures[step], stride_m, task.spacing_m, ties, task.all_fly,
        )  # fmt: skip
        if (reached := value(table, cover)) > best[chain][0]:
            best[chain] = (reached, cover.copy())

    for step in range(steps):
        if max(reached for reached, _ in best) >= everything:
            break
        in_parallel(partial(run, step), range(len(covers)))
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
def _draw_near(table: Table, buckets: _Buckets, state: Bits, center: int, stride_m: float) -> int:
    """Return a random candidate around another, more often close than far, or `GROUNDED`."""
    spread_m = buckets.side_m + stride_m * _uniform(state) ** 3
    u = (
        table.xyz[center, 0] + spread_m * (2 * _uniform(state) - 1) - buckets.west
    ) / buckets.side_m
    v = (
        table.xyz[center, 1] + spread_m * (2 * _uniform(state) - 1) - buckets.south
    ) / buckets.side_m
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
def _land_near(
    table: Table, cover: Cover, buckets: _Buckets, state: Bits, slot: int, center: int, kind: int,
    stride_m: float, spacing_m: float, ties: Ties | None,
) -> float:  # fmt: skip
    """Fill a slot with the best of a few candidates of one kind, and return its gain."""
    best, top = GROUNDED, -math.inf
    for _ in range(_TRIES * len(cover.spare)):
        candidate = _draw_near(table, buckets, state, center, stride_m)
        if candidate != GROUNDED and table.kind[candidate] == kind:
            score = gain(table, cover, candidate)
            if score > top and can_fly(table, cover, candidate, spacing_m, ties):
                best, top = candidate, score
    put(table, cover, slot, best)
    return top


@leaf
def _exchange(
    table: Table, cover: Cover, buckets: _Buckets, state: Bits, slot: int, temperature: float,
    stride_m: float, spacing_m: float, ties: Ties | None,
) -> None:  # fmt: skip
    """Let two UAVs of different kinds trade places, which no single move can if none is spare."""
    partner = int(_uniform(state) * len(cover.chosen))
    one, other = cover.chosen[slot], cover.chosen[partner]
    if min(one, other) == GROUNDED or table.kind[one] == table.kind[other]:
        return
    put(table, cover, slot, GROUNDED)
    change = -gain(table, cover, one)
    put(table, cover, partner, GROUNDED)
    change -= gain(table, cover, other)
    for place, center, kind in ((slot, other, table.kind[one]), (partner, one, table.kind[other])):
        change += _land_near(
            table, cover, buckets, state, place, center, kind, stride_m, spacing_m, ties
        )
    if change < temperature * math.log(_uniform(state)):
        put(table, cover, slot, one)
        put(table, cover, partner, other)


@kernel
def _walk(
    table: Table, cover: Cover, buckets: _Buckets, promising: Ints, state: Bits, moves: int,
    temperature: float, stride_m: float, spacing_m: float, ties: Ties | None, all_fly: bool,
) -> None:  # fmt: skip
    for move in range(moves):
        slot = move % len(cover.chosen)
        if len(cover.spare) > 1 and _uniform(state) < _EXCHANGES:
            _exchange(table, cover, buckets, state, slot, temperature, stride_m, spacing_m, ties)
        center = best = cover.chosen[slot]
        put(table, cover, slot, GROUNDED)
        top = temperature * _gumbel(state)
        if center != GROUNDED:
            top += gain(table, cover, center)
        idle = -math.inf if all_fly else temperature * _gumbel(state)
        if idle > top and holds(ties, cover.chosen, GROUNDED):
            best, top = GROUNDED, idle
        for attempt in range(_TRIES):
            if attempt == 0 or center == GROUNDED:
                candidate = promising[int(_uniform(state) ** 2 * len(promising))]
            else:
                candidate = _draw_near(table, buckets, state, center, stride_m)
            if candidate == GROUNDED or cover.spare[table.kind[candidate]] <= 0:
                continue
            score = gain(table, cover, candidate)
            if score + 12 * temperature > top:
                score += temperature * _gumbel(state)
                if score > top and can_fly(table, cover, candidate, spacing_m, ties):
                    best, top = candidate, score
        put(table, cover, slot, best)
