"""The placement methods, by name."""

from collections.abc import Callable

from geoplan.optimize.baselines import place_by_kmeans, place_greedily, place_on_grid
from geoplan.optimize.exact import place_exactly
from geoplan.optimize.placement import Placer
from geoplan.optimize.task import Placed
from geoplan.planning.packing import circle_packing
from geoplan.planning.problem import Problem

Method = Callable[[Problem, Placer, int], Placed]

METHODS: dict[str, Method] = {
    "search": lambda _, placer, uavs: placer.search(uavs),
    "exact": lambda problem, placer, uavs: place_exactly(placer, uavs, problem.warnings),
    "greedy": lambda _, placer, uavs: place_greedily(placer, uavs),
    "circle-packing": circle_packing,
    "kmeans": lambda problem, placer, uavs: place_by_kmeans(placer, uavs, problem.warnings),
    "grid": lambda problem, placer, uavs: place_on_grid(placer, uavs, problem.warnings),
}
