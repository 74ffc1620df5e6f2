"""What every placement method is given, and what it returns."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.airspace import MARGIN_M, Airspace
from geoplan.city.demand import Demand, Sample, Stream
from geoplan.city.point_bitsets import PackedPoints
from geoplan.network.backhaul.hops import HopRule, all_connected, connectivity_of
from geoplan.network.backhaul.tethers import NO_SITE, Tethers
from geoplan.radio.budget import Reach
from geoplan.settings.effort import Effort

_MAX_SAMPLE = 4_000_000
_SHORT_RAY_M = 400.0


@dataclass(frozen=True)
class UavClass:
    """One type of UAV, as placement sees it."""

    reach: Reach
    count: int
    min_height_m: float = 0.0
    ceiling_m: float = math.inf
    price: float = 0.0
    """The share of the demand that one must add to be worth flying."""


class Layout(NamedTuple):
    """Where the UAVs hover."""

    xyz: Floats
    kind: Ints


class PlacementResult(NamedTuple):
    """What a placement method returns."""

    layout: Layout
    claimed_share: float
    """The share that the method itself believes it covers, by its own model and sample."""
    altitudes: Layout | None = None
    """The same spots at the heights of the method's own altitude stage, if it has one."""


@dataclass(frozen=True, eq=False)
class PlacementTask:
    """A placement problem: cover demand within each kind's reach, ignoring interference."""

    airspace: Airspace
    demand: Demand
    kinds: tuple[UavClass, ...]
    effort: Effort
    seed: int
    all_fly: bool = True
    """Whether the count asked for is exact, or only the most."""
    fixed: tuple[tuple[Floats, Reach], ...] = field(default=())
    """The position and reach of each site that is there already."""
    hops: HopRule | None = None
    tethers: Tethers | None = None

    @property
    def reach_m(self) -> float:
        """The longest slant range of any kind."""
        return max(kind.reach.los_m for kind in self.kinds)

    @property
    def cells(self) -> float:
        """How many disks of the shortest reach the demand's land would fill."""
        radius_m = max(min(kind.reach.los_m for kind in self.kinds), self.reach_m / 3, 1.0)
        return self.demand.area_m2 / (math.pi * radius_m**2)

    @property
    def spacing_m(self) -> float:
        """The distance to keep between UAVs, with room for rounding."""
        return self.airspace.flight.spacing_m + MARGIN_M

    def ray_budget(self, uavs: int) -> float:
        """Return how many rays the coverage matrix may take. Long ones count for more."""
        length = min(max(self.reach_m / _SHORT_RAY_M, 1), 2)
        return float(self.effort.matrix_rays * max(uavs, self.cells / 2) ** 0.75 / length)

    def sample(self, uavs: int, density: int = 1) -> Sample:
        """Return the optimizing sample for a fleet of about this size."""
        count = self.effort.cell_points * max(self.cells, min(uavs, 16) / 2, 2)
        return self.demand.sample(
            min(int(count * density), _MAX_SAMPLE), Stream.OPTIMIZE, self.seed
        )

    def open_points(self, sample: Sample) -> PackedPoints:
        """Return the points of a sample that no fixed site covers."""
        points = PackedPoints(sample)
        if not self.fixed:
            return points
        left = np.ones(len(sample), bool)
        for xyz, reach in self.fixed:
            left[self.covers(points, xyz, reach)] = False
        return PackedPoints(points.sample[left])

    def covers(self, points: PackedPoints, xyz: Floats, reach: Reach) -> Ints:
        """Return the packed points that one UAV covers."""
        near = points.near(xyz, reach.los_m)
        distance_m = np.linalg.norm(points.sample.xyz[near] - xyz, axis=1)
        covered = distance_m <= reach.nlos_m
        test = ~covered & (distance_m <= reach.los_m) & ~points.sample.enclosed[near]
        covered[test] = self.airspace.city.line_of_sight(
            points.sample.xyz[near[test]], xyz, a_is_open=True
        )
        return np.asarray(near[covered])

    def permits(self, xyz: Floats) -> bool:
        """Return whether each of these UAVs reaches a station and has a launch site, if it must."""
        if self.hops is not None and not all_connected(
            connectivity_of(self.hops, xyz), np.arange(len(xyz)), -1
        ):
            return False
        return self.tethers is None or not len(xyz) or NO_SITE not in self.tethers.assign(xyz)

    def allowed_levels(self, kind: int) -> Bools:
        """Return which of the airspace's levels are within a kind's own range."""
        levels_m, own = self.airspace.levels_m, self.kinds[kind]
        return (levels_m >= own.min_height_m - 1e-9) & (levels_m <= own.ceiling_m + 1e-9)

    def legal_moves(self, layout: Layout, uav: int, xy: Floats) -> tuple[Floats, Bools]:
        """Return the ground at some spots, and the levels to which one UAV of a layout may move."""
        ground_m, legal = self.legal_levels(xy, np.delete(layout.xyz, uav, axis=0))
        return ground_m, legal & self.allowed_levels(layout.kind[uav])

    def legal_levels(self, xy: Floats, others: Floats | None = None) -> tuple[Floats, Bools]:
        """Return the ground, and the legal levels that keep apart from fixed sites and `others`."""
        ground_m, legal = self.airspace.legal_levels(xy)
        if self.tethers is not None:
            legal &= self.tethers.reachable(xy, ground_m[:, None] + self.airspace.levels_m)
        taken = np.reshape([xyz for xyz, _ in self.fixed], (-1, 3))
        taken = taken if others is None else np.vstack([taken, others])
        low, high = xy.min(axis=0) - self.spacing_m, xy.max(axis=0) + self.spacing_m
        for other in taken[((taken[:, :2] >= low) & (taken[:, :2] <= high)).all(axis=1)]:
            aside_m = np.hypot(*(xy - other[:2]).T)
            near = np.flatnonzero(aside_m < self.spacing_m)
            above_m = ground_m[near, None] + self.airspace.levels_m - other[2]
            legal[near] &= np.hypot(aside_m[near, None], above_m) >= self.spacing_m
        return ground_m, legal
