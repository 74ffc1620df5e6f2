"""Legal positions with a clear hop to the donor, from which searches start."""

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.city.demand import Sample
from geoplan.optimize.placement.methods.kmeans import cluster_centers
from geoplan.optimize.placement.task import PlacementTask
from geoplan.optimize.swarm import Rule

_LEVELS = 5


class IabCandidates:
    """A few thousand positions that keep the flight limits and pass `rule`."""

    def __init__(
        self, task: PlacementTask, spots: Floats, rule: Rule, rng: np.random.Generator
    ) -> None:
        self.task, self.rule = task, rule
        spots = spots[rng.permutation(len(spots))[: task.effort.iab_spots]]
        ground_m, legal = task.legal_levels(spots)
        tried = np.zeros(legal.shape[1], bool)
        for kind in range(len(task.kinds)):
            own = np.flatnonzero(task.allowed_levels(kind))
            tried[own[np.linspace(0, len(own) - 1, _LEVELS).astype(int)]] = True
        spot, level = np.nonzero(legal & tried)
        xyz = np.column_stack([spots[spot], ground_m[spot] + task.airspace.levels_m[level]])
        clear = rule(xyz) if len(xyz) else np.zeros(0, bool)
        self.xyz, self._level = xyz[clear], level[clear]

    def nearest(self, wanted: Floats, kind: Ints, legal: bool = False) -> Floats | None:
        """Return the nearest candidates that keep the spacing, or None if there is no room.

        If `wanted` is a `legal` layout, those of its UAVs that pass the rule stay.
        """
        xyz = wanted.copy()
        placed = self.rule(xyz) if legal else np.zeros(len(xyz), bool)
        for uav in np.flatnonzero(~placed):
            apart_m = np.linalg.norm(self.xyz[:, None] - xyz[placed], axis=2)
            free = (apart_m >= self.task.spacing_m).all(axis=1)
            free &= self.task.allowed_levels(kind[uav])[self._level]
            if not free.any():
                return None
            away_m = np.linalg.norm(self.xyz[free] - xyz[uav], axis=1)
            xyz[uav], placed[uav] = self.xyz[free][away_m.argmin()], True
        return xyz

    def over(self, crowd: Sample, kind: Ints, count: int, rng: np.random.Generator) -> list[Floats]:
        """Return up to `count` layouts over the crowd's clusters, with spare UAVs anywhere."""
        layouts, levels_m = [], self.task.airspace.levels_m
        for _ in range(count):
            wanted = self.xyz[rng.integers(len(self.xyz), size=len(kind))]
            clusters = len(kind) if rng.random() < 0.6 else int(rng.integers(len(kind))) + 1
            wanted[:clusters] = cluster_centers(crowd, clusters, rng)
            wanted[:clusters, 2] += levels_m[0] + np.ptp(levels_m) * rng.random() ** 2
            layouts.append(self.nearest(wanted, kind))
        return [layout for layout in layouts if layout is not None]
