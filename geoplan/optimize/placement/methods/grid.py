"""Hover over the nodes of a square or staggered grid."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.optimize.placement.methods import PlacementMethod
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.range_only import RangeOnlyPlacer
from geoplan.optimize.placement.task import PlacementResult

# How many more nodes than centers a grid may have, since some fall where there is no demand.
_OVERSIZE = (1, 1.1, 1.25, 1.5, 2, 3, 5, 10)


def grids(xy: Floats, weight: Floats, count: int) -> Iterator[Floats]:
    """Yield the `count` busiest nodes of square and staggered grids laid over the points."""
    for turn in _frames(xy):
        along = (xy[:, :, None] * turn).sum(axis=1)
        low, span_m = along.min(axis=0), np.ptp(along, axis=0)
        for (columns, rows), stagger in product(_shapes(count, span_m), (0.0, 0.25)):
            column, row = np.divmod(np.arange(columns * rows), rows)
            shift = stagger * (-1) ** row
            unit = np.column_stack([(column + 0.5 + shift) / columns, (row + 0.5) / rows])
            nodes = ((low + span_m * unit)[:, None] * turn).sum(axis=2)
            mass = np.bincount(KDTree(nodes).query(xy)[1], weight, len(nodes))
            yield nodes[np.argsort(-mass, kind="stable")[:count]]


def _frames(xy: Floats) -> list[Floats]:
    """Return rotations to the compass, and to both sides of the tightest rectangle."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(shapely.multipoints(xy)))
    east, north = corners[min(1, len(corners) - 1)] - corners[0]
    angles = (0.0, math.atan2(north, east), math.atan2(north, east) + math.pi / 2)
    return [np.array([[math.cos(a), -math.sin(a)], [math.sin(a), math.cos(a)]]) for a in angles]


def _shapes(count: int, span_m: Floats) -> list[tuple[int, int]]:
    """Return (columns, rows) of grids with nearly square cells and at least `count` nodes."""
    shapes = set()
    for nodes in (math.ceil(count * factor) for factor in _OVERSIZE):
        ideal = math.sqrt(nodes * (span_m[1] + 1) / (span_m[0] + 1))
        for rows in np.clip([math.floor(ideal), math.ceil(ideal)], 1, nodes).tolist():
            shapes.add((math.ceil(nodes / rows), rows))
    return sorted(shapes)


def place_on_grid(placer: Placer, uavs: int, warnings: Warnings) -> PlacementResult:
    """Hover over the nodes of the regular grid that suits the demand best."""
    return RangeOnlyPlacer(placer, warnings).place(grids, uavs)


METHOD = PlacementMethod(
    lambda problem, placer, uavs: place_on_grid(placer, uavs, problem.warnings), order=6
)
