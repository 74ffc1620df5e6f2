"""The placement methods: one file each, with its record as `METHOD`."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from geoplan._runtime.registry import Registry
from geoplan.network.problem import Problem
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import PlacementResult


class PlacementMethod(NamedTuple):
    """One way to choose positions. Keeping the flight limits is its job; backhaul is not."""

    place: Callable[[Problem, Placer, int], PlacementResult]
    order: int = 100
    """Where `geoplan compare` lists it."""
    relocates: bool = False
    """Whether its UAVs then move on under load and interference, where those matter."""
    in_band_swarm: Literal["objective", "paper"] | None = None
    """In band, the swarm that stands in for it. Without one, its UAVs move to clear hops."""


METHODS: Registry[PlacementMethod] = Registry(__name__, "METHOD")
