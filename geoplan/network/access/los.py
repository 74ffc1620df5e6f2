"""Access by line of sight (LoS) alone: the nearest UAV in sight and in range serves."""

from functools import cached_property

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.threads import in_parallel
from geoplan.city.demand import Sample
from geoplan.city.horizon import FLAT_UP_TO_M, CurvedCity
from geoplan.city.model import City
from geoplan.city.point_bitsets import PackedPoints
from geoplan.city.rays.occluder_cache import OccluderCache
from geoplan.network.access.base import NO_SERVER, Access, Service, serve_by_tile, tiles
from geoplan.network.deployment import Deployment

# Sites and users lie no farther than this from the area.
_STANDOFF_M = 20_000


class LosAccess(Access):
    """The line-of-sight radio, which has no antennas, interference or rates."""

    def serve(self, deployment: Deployment, sample: Sample) -> Service:
        """Return each point's nearest UAV in sight."""
        return serve_by_tile(sample, lambda points: self._serve(deployment, points))

    def share_out(self, deployment: Deployment, sample: Sample, covered: Bools) -> None:
        """Return no rates."""

    def range_m(self, deployment: Deployment, uav: int) -> float:
        """Return the radio's range, or the UAV's own if that is shorter."""
        radio_m = self.problem.scenario.radio.max_range_m or np.inf
        return float(min(deployment.on_air.max_range_m[uav], radio_m))

    @cached_property
    def _earth(self) -> CurvedCity:
        city = self.problem.city
        return CurvedCity(city, city.area.envelope.buffer(_STANDOFF_M).bounds)

    def _serve(self, deployment: Deployment, points: PackedPoints) -> Service:
        sample = points.sample
        server, nearest_m = np.full(len(sample), NO_SERVER), np.full(len(sample), np.inf)
        for uav, xyz in enumerate(deployment.xyz):
            range_m = self.range_m(deployment, uav)
            near = points.near(xyz, range_m)
            distance_m = np.linalg.norm(sample.xyz[near] - xyz, axis=1)
            better = (distance_m <= np.minimum(nearest_m[near], range_m)) & ~sample.enclosed[near]
            city = self._earth if range_m > FLAT_UP_TO_M else self.problem.city
            better[better] = city.line_of_sight(sample.xyz[near[better]], xyz, a_is_open=True)
            server[near[better]], nearest_m[near[better]] = uav, distance_m[better]
        unknown = np.full(len(sample), np.nan)
        return Service(server, server, unknown, unknown, unknown, server > NO_SERVER)


def sees_any(city: City, xyz: Floats, sample: Sample) -> Bools:
    """Return whether each point has a clear line to some UAV, at whatever distance."""
    seen, ends = np.zeros(len(sample), bool), np.vstack([xyz, sample.xyz])[:, :2]
    earth = CurvedCity(city, (*ends.min(axis=0), *ends.max(axis=0)))

    def one_tile(tile: Ints) -> None:
        points, left = sample.xyz[tile], np.flatnonzero(~sample.enclosed[tile])
        occluders = OccluderCache(city, points, len(xyz))
        for uav in xyz[np.argsort(np.linalg.norm(xyz - points[len(tile) // 2], axis=1))]:
            clear = ~occluders.hides(left, uav)
            clear[clear] = earth.line_of_sight(points[left[clear]], uav, a_is_open=True)
            seen[tile[left[clear]]], left = True, left[~clear]

    in_parallel(one_tile, tiles(sample))
    return seen
