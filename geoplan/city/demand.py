"""The people to serve, and samples of them."""

import math
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import shapely

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.model import City
from geoplan.errors import InputError

# Steps of the additive sequence built on the plastic number, which fills a square evenly.
_PLASTIC = 1.324717957244746
EVEN_STEP = np.array([1 / _PLASTIC, 1 / _PLASTIC**2])
_TILES = 256
_PILOT_PER_TILE = 256
_MIN_OUTDOOR_SHARE = 0.002


class Stream(IntEnum):
    """What a random draw is for. Streams are independent of each other."""

    OPTIMIZE = 0
    ACCEPT = 1
    REPORT = 2
    ENVIRONMENT = 3
    SEARCH = 4
    CROWDS = 5
    FADING = 6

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

    @classmethod
    def on_ground(cls, city: City, xy: Floats, height_m: float) -> Self:
        """Return one person at each spot, holding a handset `height_m` above the ground."""
        xyz = np.column_stack([xy, city.ground_m(xy) + height_m])
        return cls(xyz, np.ones(len(xy)), city.is_enclosed(xyz), np.full(len(xy), np.nan))

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, which: slice | Ints | Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def share(self, value: Bools | Floats) -> float:
        """Return the weighted mean of a value at each point."""
        return float((self.weight * value).sum() / self.weight.sum())


class Demand(Protocol):
    """Anything that can be sampled."""

    @property
    def is_points(self) -> bool:
        """Whether every sample is the whole demand."""

    @property
    def area_m2(self) -> float:
        """The land, built or not, over which the demand is spread."""

    def sample(self, count: int, stream: Stream, seed: int) -> Sample:
        """Return at least `count` points, or all of them if the demand is points."""


@dataclass(frozen=True, eq=False)
class AreaDemand:
    """People spread evenly over the area's outdoor ground."""

    city: City
    height_m: float
    is_points = False

    @property
    def area_m2(self) -> float:
        """The land, built or not, over which the demand is spread."""
        return float(self.city.area.area)

    def sample(self, count: int, stream: Stream, seed: int) -> Sample:
        """Return a low-discrepancy sample. A larger one of the same stream contains it.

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
        within = (rng.random((len(corners), 1, 2)) + np.arange(per_tile)[:, None] * EVEN_STEP) % 1
        xy = (corners[:, None] + side_m * within).reshape(-1, 2)
        xy = xy[np.isneginf(self.city.elevations(xy).structure_m)]
        return np.asarray(xy[shapely.contains_xy(self.city.area, *xy.T)])


@dataclass(frozen=True, eq=False)
class PointDemand:
    """Users at known places."""

    users: Sample
    ids: list[object]
    area_m2: float
    is_points = True

    def sample(self, count: int, stream: Stream, seed: int) -> Sample:
        """Return the users themselves."""
        return self.users
