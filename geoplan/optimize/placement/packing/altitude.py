"""Namvar and Afghah's two stages on a real city: pack the cells' discs, then set each height."""

import math
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.demand import Sample, Stream
from geoplan.city.point_bitsets import PackedPoints
from geoplan.optimize.placement.packing.circles import Packer, Packing, best_order
from geoplan.optimize.placement.task import Layout, PlacementTask

_AROUND = np.column_stack(
    [f(np.linspace(0, 2 * np.pi, 96, endpoint=False)) for f in (np.cos, np.sin)]
)
_BATCH = 64
# A room is drawn this share of the radius too small, which pays for its arcs being chords and
# for simplifying its outline.
_ROOM_SLACK = 0.003
_HAIR_M = 1e-3


class CellDiscs:
    """The raw discs of a task's kinds, and the places where they may lie.

    `radius_m` is each kind's raw radius at each of the airspace's levels, 0 where it cannot fly.
    `fixed` has (x, y, radius) for each fixed site. `spots` are places to try in tight airspace.
    """

    def __init__(
        self, task: PlacementTask, radius_m: Floats, fixed: Floats, spots: Floats, most: int
    ) -> None:
        self.task, self.radius_m, self.fixed, self.spots = task, radius_m, fixed, spots
        self.most = most
        self._packings: dict[bytes, Packing] = {}
        self.best_m: Floats = radius_m.max(axis=1)
        # Discs this far apart keep their UAVs apart too, whatever their heights.
        self._packed_m = np.maximum(self.best_m, task.spacing_m / 2 + _HAIR_M)
        area_share = np.pi * self.best_m**2 / task.airspace.city.area.area
        self.value: Floats = area_share - [kind.price for kind in task.kinds]

    def capped(self, cap_m: float) -> "CellDiscs":
        """Return these cells with no radius above a limit."""
        fixed = np.minimum(self.fixed, [np.inf, np.inf, cap_m])
        return CellDiscs(self.task, np.minimum(self.radius_m, cap_m), fixed, self.spots, self.most)

    @cached_property
    def rooms(self) -> list[shapely.Geometry]:
        """For each kind, the centers in the flight area that keep its disc inside the area."""
        area, region = self.task.airspace.city.area, self.task.airspace.region()
        rooms = [
            area.buffer(-r * (1 + _ROOM_SLACK), quad_segs=32).simplify(r * _ROOM_SLACK / 3)
            & region.buffer(-_HAIR_M)
            if r > 0
            else shapely.Polygon()
            for r in self.best_m
        ]
        shapely.prepare(rooms)
        return rooms

    @cached_property
    def packer(self) -> Packer:
        """The packing problem, which knows outlines but not obstacles."""
        counts = np.array([kind.count for kind in self.task.kinds])
        edges = [_edges(room) for room in self.rooms]
        return Packer(edges, self._packed_m, counts, self.value, self.most, self.fixed)

    def pack(self, order: Ints) -> Packing:
        """Pack in one order, with every center at a place that has a legal height."""
        if (key := order.tobytes()) not in self._packings:
            self._packings[key] = self.packer.pack(order, self._legal_center)
        return self._packings[key]

    def search(self) -> Packing:
        """Return the best legal packing found."""
        rng, effort = Stream.SEARCH.generator(self.task.seed), self.task.effort
        order = self.packer.search(effort.chains * effort.moves, rng)
        # Obstacles may spoil that packing. Orders are then tried against them, at a higher cost.
        ideal = self.packer.pack(order)
        tries, enough = 200 * effort.rounds // (len(ideal.size) + 1), ideal.value * (1 - 1e-12)
        return self.pack(best_order(lambda o: self.pack(o).value, order, tries, enough, rng))

    def raw_levels(self, packing: Packing, preference: Floats) -> Ints:
        """Return each UAV's legal level that ranks highest in `preference`, (kinds, levels)."""
        legal = self._legal(packing.xy, packing.size)
        return np.asarray(np.where(legal, preference[packing.size], -np.inf).argmax(axis=1))

    def true_levels(self, packing: Packing, raw_levels: Ints, sample: Sample) -> Ints:
        """Return each UAV's legal level with the greatest A(h); among equals, nearest the raw."""
        points, levels = PackedPoints(sample), raw_levels.copy()
        for uav, legal in enumerate(self._legal(packing.xy, packing.size)):
            seen = self.seen_by_height(packing.xy[uav], packing.size[uav], points)
            best = np.flatnonzero(legal & (seen >= seen[legal].max() * (1 - 1e-12)))
            levels[uav] = best[np.abs(best - raw_levels[uav]).argmin()]
        return levels

    def seen_by_height(self, xy: Floats, kind: int, points: PackedPoints) -> Floats:
        """Return A(h): the demand within the raw radius that has a clear line, at each level."""
        city, radius_m = self.task.airspace.city, self.radius_m[kind]
        near = points.sample[points.near(xy, radius_m.max())]
        altitude_m = city.ground_m(xy[None]) + self.task.airspace.levels_m
        clear_m = city.min_altitude(xy, near.xyz, altitude_m[0] - 1, altitude_m[-1])
        aside_m = np.hypot(*(near.xyz[:, :2] - xy).T)
        return np.array(
            [
                near.weight[(aside_m <= r) & (clear_m <= z)].sum()
                for r, z in zip(radius_m, altitude_m, strict=True)
            ]
        )

    def layout(self, packing: Packing, levels: Ints) -> Layout:
        """Return the packing's UAVs at the given levels."""
        airspace = self.task.airspace
        altitude_m = airspace.city.ground_m(packing.xy) + airspace.levels_m[levels]
        return Layout(np.column_stack([packing.xy, altitude_m]), packing.size)

    def _legal(self, xy: Floats, kind: Ints | int) -> Bools:
        return np.asarray(self.task.legal_levels(xy)[1] & (self.radius_m[kind] > 0))

    def _legal_center(self, kind: int, lowest: Floats, discs: Floats) -> Floats | None:
        """Return the lowest place if it is legal, else the lowest legal one of many others."""
        if self._legal(lowest[None], kind).any():
            return lowest
        room, grown_m = self.rooms[kind], discs[:, 2] + self._packed_m[kind]
        rim = shapely.segmentize(room, max(self._packed_m[kind] / 15, 1))
        beside = discs[:, None, :2] + (grown_m[:, None, None] + _HAIR_M) * _AROUND
        xy = np.vstack([beside.reshape(-1, 2), self.spots])
        xy = np.vstack([xy[shapely.contains_xy(room, *xy.T)], shapely.get_coordinates(rim)])
        free = np.ones(len(xy), bool)
        for covered in KDTree(xy).query_ball_point(discs[:, :2], grown_m):
            free[covered] = False
        xy = xy[free][np.lexsort(xy[free].T)]
        for batch in np.array_split(xy, math.ceil(len(xy) / _BATCH)) if len(xy) else []:
            if (legal := self._legal(batch, kind).any(axis=1)).any():
                return np.asarray(batch[legal.argmax()])
        return None


def _edges(room: shapely.Geometry) -> Floats:
    rings = shapely.get_rings(shapely.get_parts(room))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    return np.asarray(np.hstack([xy[:-1], xy[1:]])[ring[:-1] == ring[1:]])
