"""The placement methods, by name."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from geoplan._runtime.feedback import SilentWarnings
from geoplan.errors import InputError
from geoplan.network.problem import Problem
from geoplan.optimize.placement.covering.integer_program import place_exactly, proven_best
from geoplan.optimize.placement.methods.circle_packing import circle_packing
from geoplan.optimize.placement.methods.particle_swarm import place_by_swarm
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.range_only import place_by_kmeans, place_greedily, place_on_grid
from geoplan.optimize.placement.task import Layout, PlacementResult

# A price below this only breaks ties.
_FREE = 1e-6

Method = Callable[[Problem, Placer, int], PlacementResult]

METHODS: dict[str, Method] = {
    "search": lambda _, placer, uavs: placer.search(uavs, proven_best(placer, uavs)),
    "exact": lambda problem, placer, uavs: place_exactly(placer, uavs, problem.warnings),
    "greedy": lambda _, placer, uavs: place_greedily(placer, uavs),
    "circle-packing": circle_packing,
    "kmeans": lambda problem, placer, uavs: place_by_kmeans(placer, uavs, problem.warnings),
    "grid": lambda problem, placer, uavs: place_on_grid(placer, uavs, problem.warnings),
    "particle-swarm": lambda _, placer, uavs: place_by_swarm(placer, uavs),
}


def spread_out(placer: Placer, covering: Layout, uavs: int, more_help: bool) -> list[Layout]:
    """Return other starts for a search under load: over the demand's clusters, and on a grid.

    They fly the UAVs of `covering`, or with `more_help` all that a mixed fleet has at no price.
    """
    kinds = placer.task.kinds
    flown = [int((covering.kind == k).sum()) for k in range(len(kinds))]
    if more_help and not any(kind.price > _FREE for kind in kinds):
        flown = [kind.count for kind in kinds]
    every = copy.copy(placer)
    on_hand = tuple(replace(kind, count=count) for kind, count in zip(kinds, flown, strict=True))
    every.task = replace(placer.task, kinds=on_hand, all_fly=True)
    layouts = []
    for place in (place_by_kmeans, place_on_grid):
        with suppress(InputError):  # They do not all fit, so the search starts from `covering`.
            layouts.append(place(every, min(uavs, sum(flown)), SilentWarnings()).layout)
    return layouts
