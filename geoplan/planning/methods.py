"""The placement methods, by name."""

from collections.abc import Callable

from geoplan.optimize.placement import Placer
from geoplan.optimize.task import Placed
from geoplan.planning.problem import Problem

Method = Callable[[Problem, Placer, int], Placed]

METHODS: dict[str, Method] = {
    "search": lambda _, placer, uavs: placer.search(uavs),
}
