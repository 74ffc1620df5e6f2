"""The people to serve, spread evenly, by patch or as points, and samples of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Literal, Self

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.frame import Grid
from geoplan.city.model import City
from geoplan.errors import InputError

# Steps of the additive sequence built on the plastic number, which fills a square evenly.
_PLASTIC = 1.324717957244746
_EVEN_STEP = np.array([1 / _PLASTIC, 1 / _PLASTIC**2])
_TILES = 256
_PILOT_PER_TILE = 256
_MIN_OUTDOOR_SHARE = 0.002

_PROBES = 256
_MAX_ROUNDS = 8 * _PROBES

# Most people stand near a wall, so the search widens only for those who are left.
_REACHES_M = (16.0, 64.0, 300.0)
_OFF_THE_WALL_M = 0.5
_PIECE_M = 1.0


class Stream(IntEnum):
    """What a random draw is for. Streams are independent of each other."""

    OPTIMIZE = 0
    ACCEPT = 1
    REPORT = 2
    ENVIRONMENT = 3
    SEARCH = 4
    CROWDS = 5
    FADING = 6
    SENSITIVITY = 7

    def generator(self, seed: int) -> np.random.Generator:
        """Return this stream's generator for a seed."""
        return np.random.default_rng([seed, int(self)])


@dataclass(frozen=True, eq=False)
class Sample:
    """Points that stand for the demand."""

    xyz: Floats
    weight: Floats
    """How many people each point stands for."""
    enclosed: Bools
    """Indoors or under a canopy: no UAV is in sight."""
    required_rate_mbps: Floats
    """NaN where the scenario's rate applies."""
    rank: Ints
    """Whose turn it is to be admitted: those of rank 0 come first, then those of 1, and so on."""

    @classmethod
    def on_ground(cls, city: City, xy: Floats, height_m: float) -> Self:
        """Return one person at each spot, holding a handset `height_m` above the ground."""
        xyz = np.column_stack([xy, city.ground_m(xy) + height_m])
        no_rate, first = np.full(len(xy), np.nan), np.zeros(len(xy), np.int64)
        return cls(xyz, np.ones(len(xy)), city.is_enclosed(xyz), no_rate, first)

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, which: slice | Ints | Bools) -> Self:
        return type(self)(*(getattr(self, each.name)[which] for each in fields(self)))

    def thinned(self, most: int, rng: np.random.Generator) -> Self:
        """Return up to `most` points that weigh as much. They keep the spread, and heavy users."""
        total = self.weight.sum()
        marks = (np.arange(most) + rng.random()) / most
        picked = np.searchsorted(np.cumsum(self.weight), marks * total).clip(max=len(self) - 1)
        point, times = np.unique(picked, return_counts=True)
        return replace(self[point], weight=times * (total / most))

    def share(self, value: Bools | Floats) -> float:
        """Return the weighted mean of a value at each point."""
        return float((self.weight * value).sum() / self.weight.sum())


@dataclass(frozen=True, eq=False)
class AreaDemand:
    """People spread evenly over the area's outdoor ground."""

    city: City
    height_m: float
    is_points = False
    head_count = None

    @property
    def area_m2(self) -> float:
        """The land, built or not, over which the demand is spread."""
        return float(self.city.area.area)

    def sample(self, count: int, stream: Stream, seed: int) -> Sample:
        """Return at least `count` low-discrepancy points. A larger sample of a stream holds them.

        Such a sample overfits less than a random one, and its random shifts keep it unbiased.
        """
        per_tile = math.ceil(1.02 * count / self._outdoor_tiles)
        while len(xy := self._outdoor(per_tile, stream.generator(seed))) < count:
            per_tile = math.ceil(1.1 * per_tile)
        return Sample.on_ground(self.city, xy, self.height_m)

    @cached_property
    def _tiles(self) -> tuple[Floats, float]:
        """The corners and side of squares that cover the area, however thin or scattered."""
        side_m = max(math.sqrt(self.area_m2 / _TILES), self.city.area.length / 20_000)
        west, south, east, north = self.city.area.bounds
        levels = math.ceil(math.log2(max(east - west, north - south) / side_m))
        corners = np.array([[west, south]])
        for size_m in side_m * 2.0 ** np.arange(levels - 1, -1, -1):
            quarters = size_m * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
            corners = (corners[:, None] + quarters).reshape(-1, 2)
            tiles = shapely.box(*corners.T, *(corners + size_m).T)
            corners = corners[shapely.intersects(self.city.area, tiles)]
        return corners, side_m

    @cached_property
    def _outdoor_tiles(self) -> float:
        """The outdoor ground, in tiles."""
        tiles = len(self._outdoor(_PILOT_PER_TILE, np.random.default_rng(0))) / _PILOT_PER_TILE
        if tiles * self._tiles[1] ** 2 < _MIN_OUTDOOR_SHARE * self.area_m2:
            raise InputError(
                "The area has next to no outdoor ground: buildings cover it. Widen --area, or "
                "check that the buildings file holds footprints and not blocks or parcels."
            )
        return tiles

    def _outdoor(self, per_tile: int, rng: np.random.Generator) -> Floats:
        corners, side_m = self._tiles
        within = (rng.random((len(corners), 1, 2)) + np.arange(per_tile)[:, None] * _EVEN_STEP) % 1
        xy = (corners[:, None] + side_m * within).reshape(-1, 2)
        xy = xy[is_outdoors(self.city, xy)]
        return np.asarray(xy[shapely.contains_xy(self.city.area, *xy.T)])


@dataclass(frozen=True, eq=False)
class PointDemand:
    """Users at known places."""

    users: Sample
    """Each weighs as many people as are active there."""
    ids: list[object]
    area_m2: float
    names: Sequence[str | None] = ()
    active_share: float = 1.0
    is_points = True

    @property
    def head_count(self) -> float:
        """How many people there are, active or not."""
        return float(self.users.weight.sum()) / self.active_share

    def sample(self, count: int, stream: Stream, seed: int) -> Sample:
        """Return the users themselves."""
        return self.users


@dataclass(frozen=True, eq=False)
class Patches:
    """Patches of land, each with its people, and cut into triangles or parallelograms."""

    people: Floats
    rate_mbps: Floats
    """NaN where the scenario's rate applies."""
    owner: Ints
    """The patch of each piece, in rising order. Every patch has a piece."""
    frames: Floats
    """Shape (pieces, 3, 2): a corner, and the two edges that leave it."""
    is_triangle: Bools
    rank: Ints

    @classmethod
    def of_polygons(
        cls,
        polygons: np.ndarray,
        people: Floats,
        rate_mbps: Floats,
        area: shapely.Geometry,
        rank: Ints | int = 0,
    ) -> Self:
        """Return the parts of valid polygons within the area, each with its share of people."""
        polygons, inside = np.asarray(polygons), np.array(polygons)
        cut = ~shapely.contains(area, polygons)
        inside[cut] = shapely.intersection(polygons[cut], area)
        keep = (people > 0) & (shapely.area(inside) > 1e-6)
        people = people[keep] * shapely.area(inside[keep]) / shapely.area(polygons[keep])
        meshes = shapely.constrained_delaunay_triangles(inside[keep])
        triangles, owner = shapely.get_parts(meshes, return_index=True)
        frames = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        frames[:, 1:] -= frames[:, :1]
        ranks = np.broadcast_to(rank, len(keep))[keep]
        return cls(people, rate_mbps[keep], owner, frames, np.ones(len(owner), bool), ranks)

    @classmethod
    def of_pixels(cls, grid: Grid, area: shapely.Geometry) -> Self:
        """Return the pixels that hold people, cut at the area's edge."""
        row, column = np.nonzero(grid.values > 0)
        order = np.argsort(_z_order(row, column))
        row, column = row[order], column[order]
        people = grid.values[row, column].astype(float)
        corner = np.column_stack(grid.transform @ (column, row))
        edges = np.array(grid.transform.column_vectors[:2])
        reach_m = 0.51 * float(np.linalg.norm(edges, axis=1).sum())
        x, y = (corner + edges.sum(axis=0) / 2).T
        whole = shapely.contains_xy(area.buffer(-reach_m), x, y)
        rim = ~whole & shapely.contains_xy(area.buffer(reach_m), x, y)
        outlines = corner[rim, None] + np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ edges
        no_rate = np.full(len(people), np.nan)
        cut = cls.of_polygons(shapely.polygons(outlines), people[rim], no_rate[rim], area)
        count = int(whole.sum())
        frames = np.concatenate([corner[whole, None], np.broadcast_to(edges, (count, 2, 2))], 1)
        return cls(
            np.concatenate([people[whole], cut.people]),
            no_rate[: count + len(cut.people)],
            np.concatenate([np.arange(count), count + cut.owner]),
            np.concatenate([frames, cut.frames]),
            np.concatenate([np.zeros(count, bool), cut.is_triangle]),
            np.zeros(count + len(cut.people), np.int64),
        )

    @cached_property
    def piece_m2(self) -> Floats:
        """The area of each piece."""
        (ax, ay), (bx, by) = self.frames[:, 1].T, self.frames[:, 2].T
        return np.asarray(np.abs(ax * by - ay * bx) / np.where(self.is_triangle, 2, 1))

    def place(self, patch: Ints, unit: Floats) -> Floats:
        """Map points of the unit square onto patches, so that even stays even."""
        edges_m2, starts = self._running
        first, end = starts[patch], starts[patch + 1]
        at_m2 = edges_m2[first] + unit[:, 0] * (edges_m2[end] - edges_m2[first])
        piece = np.clip(np.searchsorted(edges_m2, at_m2, "right") - 1, first, end - 1)
        u = np.clip((at_m2 - edges_m2[piece]) / np.maximum(self.piece_m2[piece], 1e-12), 0, 1)
        v, triangle = unit[:, 1], self.is_triangle[piece]
        a, b = np.where(triangle, np.sqrt(u) * (1 - v), u), np.where(triangle, np.sqrt(u) * v, v)
        frames = self.frames[piece]
        return np.asarray(frames[:, 0] + a[:, None] * frames[:, 1] + b[:, None] * frames[:, 2])

    @cached_property
    def _running(self) -> tuple[Floats, Ints]:
        """The area before each piece, and the first piece of each patch."""
        starts = np.searchsorted(self.owner, np.arange(len(self.people) + 1))
        return np.concatenate([[0.0], np.cumsum(self.piece_m2)]), starts


@dataclass(frozen=True, eq=False)
class DensityDemand:
    """Each patch's people, spread evenly over its outdoor ground."""

    city: City
    patches: Patches
    height_m: float
    indoor_users: Literal["keep", "move", "drop"] = "keep"
    """What becomes of the people of a patch that has no outdoor ground."""
    is_counted: bool = False
    """Whether the patches hold head counts, and not only proportions."""
    places: dict[str, shapely.Geometry] = field(default_factory=dict)
    """The polygons that have names."""
    is_points = False

    @property
    def head_count(self) -> float | None:
        """How many people there are, if that is known."""
        dropped_share = self.indoor_share if self.indoor_users == "drop" else 0.0
        return float(self.patches.people.sum()) * (1 - dropped_share) if self.is_counted else None

    @property
    def area_m2(self) -> float:
        """The land, built or not, over which the demand is spread."""
        return min(float(self.patches.piece_m2.sum()), float(self.city.area.area))

    @property
    def indoor_share(self) -> float:
        """The share of the people whose patch has no outdoor ground."""
        return float(self.patches.people[self.built_over].sum() / self.patches.people.sum())

    def sample(self, count: int, stream: Stream, seed: int) -> Sample:
        """Return `count` points of equal weight, stratified over the people."""
        rng = stream.generator(seed)
        dropped = self.built_over & (self.indoor_users == "drop")
        held = np.flatnonzero(~dropped)
        running = np.cumsum(self.patches.people[held])
        ranks = (np.arange(count) + rng.random(count)) / count * running[-1]
        patch = held[np.searchsorted(running, ranks).clip(max=len(held) - 1)]
        xy = self._spots(patch, rng)
        if self.indoor_users == "move":
            indoors = self.built_over[patch]
            xy[indoors] = nearest_outdoors(self.city, xy[indoors])
        sample = Sample.on_ground(self.city, xy, self.height_m)
        return replace(
            sample, required_rate_mbps=self.patches.rate_mbps[patch], rank=self.patches.rank[patch]
        )

    def _spots(self, patch: Ints, rng: np.random.Generator) -> Floats:
        """Return a spot in each of some patches, which come in rising order.

        Points that fall indoors are drawn again under a new shift. Going on along the old
        sequence would favor the ground that lies one step after a building.
        """
        xy, waiting = self._outdoor_spot[patch], np.arange(len(patch))
        for _ in range(_MAX_ROUNDS):
            if not len(waiting):
                break
            own = patch[waiting]
            _, first, group = np.unique(own, return_index=True, return_inverse=True)
            rank = np.arange(len(own)) - first[group]
            unit = (rng.random((len(first), 2))[group] + rank[:, None] * _EVEN_STEP) % 1
            tried = self.patches.place(own, unit)
            good = is_outdoors(self.city, tried) | self.built_over[own]
            xy[waiting[good]] = tried[good]
            waiting = waiting[~good]
        return xy

    @cached_property
    def built_over(self) -> Bools:
        """Which patches have no outdoor ground."""
        return np.isnan(self._outdoor_spot[:, 0])

    @cached_property
    def _outdoor_spot(self) -> Floats:
        """One outdoor spot of each patch, or NaN if probes find none."""
        spots = np.full((len(self.patches.people), 2), np.nan)
        patch_m2 = np.bincount(self.patches.owner, self.patches.piece_m2)
        waiting = np.arange(len(spots))
        for probe in range(_PROBES):
            unit = np.broadcast_to((0.5 + probe * _EVEN_STEP) % 1, (len(waiting), 2))
            tried = self.patches.place(waiting, unit)
            good = is_outdoors(self.city, tried)
            spots[waiting[good]] = tried[good]
            # Four probes to the square meter are enough for a small pixel.
            waiting = waiting[~good & (4 * patch_m2[waiting] > probe + 1)]
            if not len(waiting):
                break
        return spots


Demand = AreaDemand | DensityDemand | PointDemand
"""Each has `area_m2`, `head_count`, `sample`, and `is_points`: whether a sample is all of it."""


def _z_order(row: Ints, column: Ints) -> Ints:
    """Return Morton codes, whose order keeps neighbors together and so strata compact."""
    code = np.zeros(len(row), np.int64)
    for bit in range(int(max(row.max(initial=0), column.max(initial=0))).bit_length()):
        code |= ((row >> bit & 1) << (2 * bit + 1)) | ((column >> bit & 1) << (2 * bit))
    return code


def is_outdoors(city: City, xy: Floats) -> Bools:
    """Return which points have no building on them. Ground under a tree is outdoors."""
    return np.isneginf(city.elevations(xy).structure_m)


def nearest_outdoors(city: City, xy: Floats) -> Floats:
    """Move indoor points to half a meter outside the nearest wall that has open ground behind it.

    Walls are those of footprints and of raised pixels. A point with no open ground within 300 m
    stays where it is.
    """
    moved, waiting = xy.copy(), np.arange(len(xy))
    walls = _footprint_walls(city, xy)
    if city.structures is not None:
        walls = np.concatenate([walls, _pixel_walls(city.structures)])
    for reach_m in _REACHES_M:
        if not len(waiting):
            break
        near = _within(walls, xy[waiting], reach_m)
        spots, half_steps = _open_fronts(city, near)
        distance_m, nearest = KDTree(spots).query(xy[waiting], distance_upper_bound=reach_m)
        found = np.isfinite(distance_m)
        done, nearest, waiting = waiting[found], nearest[found], waiting[~found]
        moved[done] = _slid_toward(city, xy[done], spots[nearest], half_steps[nearest])
    return moved


def _footprint_walls(city: City, xy: Floats) -> Floats:
    """Return the edges of the footprints within reach of some points, as (walls, 2 ends, xy)."""
    around = shapely.multipoints(xy).envelope.buffer(_REACHES_M[-1] + 1)
    rings = shapely.get_rings(city.footprints[np.sort(city.footprint_tree.query(around))])
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    return np.asarray(np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]])


def _pixel_walls(tops: Grid) -> Floats:
    """Return the edges between raised pixels and others, as (walls, 2 ends, xy)."""
    raised = np.pad(np.isfinite(tops.values), 1)
    across = np.argwhere(raised[1:, 1:-1] != raised[:-1, 1:-1])[:, None] + [[0, 0], [0, 1]]
    down = np.argwhere(raised[1:-1, 1:] != raised[1:-1, :-1])[:, None] + [[0, 0], [1, 0]]
    ends = np.concatenate([across, down])
    return np.stack(tops.transform @ (ends[..., 1], ends[..., 0]), axis=-1)


def _within(walls: Floats, xy: Floats, reach_m: float) -> Floats:
    """Return the walls whose fronts may be within reach of a point."""
    half_m = np.linalg.norm(walls[:, 1] - walls[:, 0], axis=1) / 2
    limit_m = reach_m + half_m + _OFF_THE_WALL_M
    distance_m, _ = KDTree(xy).query(walls.mean(1), distance_upper_bound=limit_m.max(initial=0))
    return np.asarray(walls[(distance_m <= limit_m) & (half_m > 0)])


def _open_fronts(city: City, walls: Floats) -> tuple[Floats, Floats]:
    """Cut walls into pieces; return the outdoor spots before them, and half of each piece."""
    along = walls[:, 1] - walls[:, 0]
    length_m = np.linalg.norm(along, axis=1)
    counts = np.ceil(length_m / _PIECE_M).astype(int)
    wall = np.repeat(np.arange(len(walls)), counts)
    rank = np.arange(len(wall)) - (np.cumsum(counts) - counts)[wall]
    step = (along / counts[:, None])[wall]
    middles = walls[wall, 0] + (rank[:, None] + 0.5) * step
    aside = (_OFF_THE_WALL_M * along[:, ::-1] * [1, -1] / length_m[:, None])[wall]
    spots = np.concatenate([middles + aside, middles - aside])
    outdoors = is_outdoors(city, spots)
    return spots[outdoors], np.tile(step / 2, (2, 1))[outdoors]


def _slid_toward(city: City, xy: Floats, spots: Floats, half_steps: Floats) -> Floats:
    """Slide spots along their pieces of wall to face the points, where that is outdoors too."""
    share = ((xy - spots) * half_steps).sum(axis=1) / (half_steps**2).sum(axis=1)
    facing = spots + share.clip(-1, 1)[:, None] * half_steps
    return np.asarray(np.where(is_outdoors(city, facing)[:, None], facing, spots))
