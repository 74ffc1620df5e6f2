"""Add up each receiver's paths in power: by kind, and by the direction in which they leave."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import leaf
from geoplan.radio.tracing.facades import Point

KINDS = (
    *("direct", "ground", "one wall", "two walls", "three walls"),
    *("roof edge", "corner", "roof edge and wall", "scattering", "over the top", "floor"),
)
DIRECT, GROUND, WALL = range(3)
ROOF, CORNER, ROOF_AND_WALL, SCATTERING, OVER_THE_TOP, FLOOR = range(5, 11)
DIRECTIONS = 4
MOST_POINTS = 5
# Paths that leave within 3° of each other take the same antenna gain.
_ALIKE = math.cos(math.radians(3))


class Tally(NamedTuple):
    """The gains of some receivers."""

    by_kind: Floats
    by_direction: Floats
    """(receivers, `DIRECTIONS`, 4): a unit direction, and the gain of the paths nearest to it."""
    ways: Floats
    """The points of single paths, NaN after the last, as far as there is room."""
    way_figures: Floats
    """Each one's kind and gain."""
    way_count: Ints


def empty_tally(receivers: int, ways: int = 0) -> Tally:
    """Return a tally of nothing, with room to keep the points of so many paths."""
    return Tally(
        np.zeros((receivers, len(KINDS))),
        np.zeros((receivers, DIRECTIONS, 4)),
        np.full((ways, MOST_POINTS, 3), np.nan),
        np.zeros((ways, 2)),
        np.zeros(1, np.int64),
    )


@leaf
def heading(way: Floats, a: int, b: int) -> tuple[Point, float]:
    """Return the unit direction from one point of a way to another, and their distance."""
    dx, dy, dz = way[b, 0] - way[a, 0], way[b, 1] - way[a, 1], way[b, 2] - way[a, 2]
    length_m = max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
    return (dx / length_m, dy / length_m, dz / length_m), length_m


@leaf
def put(way: Floats, n: int, point: Point) -> None:
    """Set a point of a way."""
    way[n, 0], way[n, 1], way[n, 2] = point


@leaf
def add_way(tally: Tally, n: int, kind: int, gain: float, way: Floats, points: int) -> None:
    """Add a path along the first points of a way, from the transmitter on."""
    add(tally, n, kind, gain, heading(way, 0, 1)[0])
    kept = tally.way_count[0]
    if kept < len(tally.ways):
        for point in range(points):
            put(tally.ways[kept], point, (way[point, 0], way[point, 1], way[point, 2]))
        tally.way_figures[kept, 0], tally.way_figures[kept, 1] = kind, gain
        tally.way_count[0] += 1


@leaf
def add(tally: Tally, n: int, kind: int, gain: float, departure: Point) -> None:
    """Add power. The strongest directions are kept, and weaker ones join the nearest of them."""
    tally.by_kind[n, kind] += gain
    kept, weakest = tally.by_direction[n], 0
    for k in range(1, DIRECTIONS):
        weakest = k if kept[k, 3] < kept[weakest, 3] else weakest
    nearest, cosine = _nearest(kept, departure)
    if cosine < _ALIKE and gain > kept[weakest, 3]:
        ousted, spare = (kept[weakest, 0], kept[weakest, 1], kept[weakest, 2]), kept[weakest, 3]
        put(kept, weakest, departure)
        kept[weakest, 3] = gain
        kept[_nearest(kept, ousted)[0], 3] += spare
    else:
        if gain > kept[nearest, 3]:
            put(kept, nearest, departure)
        kept[nearest, 3] += gain


@leaf
def _nearest(kept: Floats, to: Point) -> tuple[int, float]:
    nearest, most = 0, -2.0
    for k in range(DIRECTIONS):
        cosine = kept[k, 0] * to[0] + kept[k, 1] * to[1] + kept[k, 2] * to[2]
        if cosine > most and kept[k, 3] > 0:
            nearest, most = k, cosine
    return nearest, most
