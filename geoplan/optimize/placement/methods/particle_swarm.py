"""Place UAVs for coverage by particle swarm."""

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.threads import in_parallel
from geoplan.city.demand import Stream
from geoplan.optimize.placement.methods import PlacementMethod
from geoplan.optimize.placement.methods.kmeans import cluster_centers
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import Layout, PlacementResult
from geoplan.optimize.swarm import DistributedFormation, maximize

_CLUSTERED_POINTS = 2000


def place_by_swarm(placer: Placer, uavs: int) -> PlacementResult:
    """Return the best layout of a swarm that starts over random users and their clusters.

    The greedy layout decides which types fly, and stands in only if no particle is ever legal.
    """
    task, points, greedy = placer.task, placer.points, placer.placed(placer.greedy(uavs))
    kind, rng, effort = greedy.layout.kind, Stream.SEARCH.generator(task.seed), task.effort
    if not len(kind) or not len(points.sample):
        return greedy
    formation, weight = DistributedFormation(task, kind), points.sample.weight

    def share(xyz: Floats) -> float:
        covered = np.zeros(len(weight), bool)
        for spot, k in zip(xyz, kind, strict=True):
            covered[task.covers(points, spot, task.kinds[k].reach)] = True
        return placer.fixed_share + float(weight[covered].sum()) / placer.total_weight

    def fitness(vectors: Floats) -> Floats:
        xyz, faults = formation.layouts(vectors)
        return np.asarray(np.array(in_parallel(share, list(xyz))) - 2 * faults)

    start = rng.uniform(formation.low, formation.high, (effort.particles, 3 * len(kind)))
    over = rng.integers(len(weight), size=(effort.particles, len(kind)))
    start.reshape(effort.particles, -1, 3)[..., :2] = points.sample.xyz[over, :2]
    some = points.sample[rng.permutation(len(weight))[:_CLUSTERED_POINTS]]
    for particle in start[::2]:
        particle.reshape(-1, 3)[:, :2] = cluster_centers(some, len(kind), rng)[:, :2]
    steps = 2 * effort.swarm_steps
    best, value = maximize(fitness, start, formation.low, formation.high, steps, rng)
    if value < 0:
        return greedy
    return PlacementResult(Layout(formation.layouts(best[None])[0][0], kind), min(value, 1.0))


METHOD = PlacementMethod(
    lambda _, placer, uavs: place_by_swarm(placer, uavs), order=7, in_band_swarm="paper"
)
