"""Hover over the centers of the demand's clusters."""

import numpy as np
from scipy.spatial import KDTree

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.demand import Sample, Stream
from geoplan.optimize.placement.methods import PlacementMethod
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.range_only import STARTS, RangeOnlyPlacer
from geoplan.optimize.placement.task import PlacementResult


def kmeans(
    points: Floats, weight: Floats, count: int, rng: np.random.Generator, steps: int = 60
) -> Floats:
    """Return centers by Lloyd's algorithm from a k-means++ start. Spare ones repeat points."""
    centers, squared = np.empty((count, points.shape[1])), np.full(len(points), np.inf)
    for n in range(count):
        odds = weight * squared if n and (weight * squared).any() else weight
        centers[n] = points[rng.choice(len(points), p=odds / odds.sum())]
        squared = np.minimum(squared, ((points - centers[n]) ** 2).sum(axis=1))
    for _ in range(steps):
        nearest, before = KDTree(centers).query(points)[1], centers.copy()
        mass = np.bincount(nearest, weight, count)
        for axis in range(points.shape[1]):
            moment = np.bincount(nearest, weight * points[:, axis], count)
            np.divide(moment, mass, out=centers[:, axis], where=mass > 0)
        if np.abs(centers - before).max() < 0.1:
            break
    return centers


def place_by_kmeans(placer: Placer, uavs: int, warnings: Warnings) -> PlacementResult:
    """Hover over the centers of the demand's clusters, from the best of several starts."""
    rng = Stream.SEARCH.generator(placer.task.seed)
    return RangeOnlyPlacer(placer, warnings).place(
        lambda points, weight, count: (kmeans(points, weight, count, rng) for _ in range(STARTS)),
        uavs,
    )


def cluster_centers(crowd: Sample, clusters: int, rng: np.random.Generator) -> Floats:
    """Return rough centers of a crowd, in three dimensions, for a swarm to start from."""
    return kmeans(crowd.xyz, crowd.weight + 1e-12, clusters, rng, steps=8)


METHOD = PlacementMethod(
    lambda problem, placer, uavs: place_by_kmeans(placer, uavs, problem.warnings), order=5
)
