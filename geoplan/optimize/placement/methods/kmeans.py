"""Hover over the centers of the demand's clusters."""

import numpy as np
from scipy.spatial import KDTree

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.demand import Stream
from geoplan.optimize.placement.methods import PlacementMethod
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.range_only import STARTS, RangeOnlyPlacer
from geoplan.optimize.placement.task import PlacementResult

_LLOYD_STEPS = 60


def kmeans(xy: Floats, weight: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return centers by Lloyd's algorithm from a k-means++ start. Spare ones repeat points."""
    centers, squared = np.empty((count, 2)), np.full(len(xy), np.inf)
    for n in range(count):
        odds = weight * squared if n and (weight * squared).any() else weight
        centers[n] = xy[rng.choice(len(xy), p=odds / odds.sum())]
        squared = np.minimum(squared, ((xy - centers[n]) ** 2).sum(axis=1))
    for _ in range(_LLOYD_STEPS):
        nearest, before = KDTree(centers).query(xy)[1], centers.copy()
        mass = np.bincount(nearest, weight, count)
        for axis in range(2):
            moment = np.bincount(nearest, weight * xy[:, axis], count)
            np.divide(moment, mass, out=centers[:, axis], where=mass > 0)
        if np.abs(centers - before).max() < 0.1:
            break
    return centers


def place_by_kmeans(placer: Placer, uavs: int, warnings: Warnings) -> PlacementResult:
    """Hover over the centers of the demand's clusters, from the best of several starts."""
    rng = Stream.SEARCH.generator(placer.task.seed)
    return RangeOnlyPlacer(placer, warnings).place(
        lambda xy, weight, count: (kmeans(xy, weight, count, rng) for _ in range(STARTS)), uavs
    )


METHOD = PlacementMethod(
    lambda problem, placer, uavs: place_by_kmeans(placer, uavs, problem.warnings), order=5
)
