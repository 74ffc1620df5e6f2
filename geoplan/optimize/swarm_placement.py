"""Place UAVs for coverage by particle swarm."""

import numpy as np

from geoplan._arrays import Floats
from geoplan._threads import in_parallel
from geoplan.city.demand import Stream
from geoplan.optimize.formations import Apart
from geoplan.optimize.in_band.perches import cluster_centers
from geoplan.optimize.placement import Placer
from geoplan.optimize.swarm import Flock, maximize
from geoplan.optimize.task import Layout, Placed

_CLUSTERED_POINTS = 2000


def place_by_swarm(placer: Placer, uavs: int) -> Placed:
    """Return the best layout of a swarm that starts over random users and their clusters.

    The greedy layout decides which types fly, and stands in only if no particle is ever legal.
    """
    task, points, greedy = placer.task, placer.points, placer.placed(placer.greedy(uavs))
    kind, rng, flock = greedy.layout.kind, Stream.SEARCH.generator(task.seed), Flock.of(task.effort)
    if not len(kind) or not len(points.sample):
        return greedy
    formation, weight = Apart(task, kind), points.sample.weight

    def share(xyz: Floats) -> float:
        covered = np.zeros(len(weight), bool)
        for spot, k in zip(xyz, kind, strict=True):
            covered[task.covers(points, spot, task.kinds[k].reach)] = True
        return placer.fixed_share + float(weight[covered].sum()) / placer.total_weight

    def fitness(vectors: Floats) -> Floats:
        xyz, faults = formation.layouts(vectors)
        return np.asarray(np.array(in_parallel(share, list(xyz))) - 2 * faults)

    start = rng.uniform(formation.low, formation.high, (flock.particles, 3 * len(kind)))
    over = rng.integers(len(weight), size=(flock.particles, len(kind)))
    start.reshape(flock.particles, -1, 3)[..., :2] = points.sample.xyz[over, :2]
    some = points.sample[rng.permutation(len(weight))[:_CLUSTERED_POINTS]]
    for particle in start[::2]:
        particle.reshape(-1, 3)[:, :2] = cluster_centers(some, len(kind), rng)[:, :2]
    best, value = maximize(fitness, start, formation.low, formation.high, 2 * flock.iterations, rng)
    if value < 0:
        return greedy
    return Placed(Layout(formation.layouts(best[None])[0][0], kind), min(value, 1.0))
