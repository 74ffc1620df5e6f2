"""Demand that is spread unevenly: people by polygon, or by pixel."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import shapely

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.demand import EVEN_STEP, Sample, Stream
from geoplan.city.grid import Grid
from geoplan.city.model import City
from geoplan.city.outdoors import is_outdoors, nearest_outdoors

_PROBES = 256
_MAX_ROUNDS = 8 * _PROBES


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

    @classmethod
    def of_polygons(
        cls, polygons: np.ndarray, people: Floats, rate_mbps: Floats, area: shapely.Geometry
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
        return cls(people, rate_mbps[keep], owner, frames, np.ones(len(owner), bool))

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
    is_points = False

    @property
    def area_m2(self) -> float:
        """The land, built or not, over which the demand is spread."""
        return min(float(self.patches.piece_m2.sum()), float(self.city.area.area))

    @property
    def indoor_share(self) -> float:
        """The share of the people whose patch has no outdoor ground."""
        return float(self.patches.people[self._built_over].sum() / self.patches.people.sum())

    def sample(self, count: int, stream: Stream, seed: int) -> Sample:
        """Return `count` points of equal weight, stratified over the people."""
        rng = stream.generator(seed)
        dropped = self._built_over & (self.indoor_users == "drop")
        held = np.flatnonzero(~dropped)
        running = np.cumsum(self.patches.people[held])
        ranks = (np.arange(count) + rng.random(count)) / count * running[-1]
        patch = held[np.searchsorted(running, ranks).clip(max=len(held) - 1)]
        xy = self._spots(patch, rng)
        if self.indoor_users == "move":
            indoors = self._built_over[patch]
            xy[indoors] = nearest_outdoors(self.city, xy[indoors])
        sample = Sample.on_ground(self.city, xy, self.height_m)
        return replace(sample, required_rate_mbps=self.patches.rate_mbps[patch])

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
            unit = (rng.random((len(first), 2))[group] + rank[:, None] * EVEN_STEP) % 1
            tried = self.patches.place(own, unit)
            good = is_outdoors(self.city, tried) | self._built_over[own]
            xy[waiting[good]] = tried[good]
            waiting = waiting[~good]
        return xy

    @cached_property
    def _built_over(self) -> Bools:
        return np.isnan(self._outdoor_spot[:, 0])

    @cached_property
    def _outdoor_spot(self) -> Floats:
        """One outdoor spot of each patch, or NaN if probes find none."""
        spots = np.full((len(self.patches.people), 2), np.nan)
        patch_m2 = np.bincount(self.patches.owner, self.patches.piece_m2)
        waiting = np.arange(len(spots))
        for probe in range(_PROBES):
            unit = np.broadcast_to((0.5 + probe * EVEN_STEP) % 1, (len(waiting), 2))
            tried = self.patches.place(waiting, unit)
            good = is_outdoors(self.city, tried)
            spots[waiting[good]] = tried[good]
            # Four probes to the square meter are enough for a small pixel.
            waiting = waiting[~good & (4 * patch_m2[waiting] > probe + 1)]
            if not len(waiting):
                break
        return spots


def _z_order(row: Ints, column: Ints) -> Ints:
    """Return Morton codes, whose order keeps neighbors together and so strata compact."""
    code = np.zeros(len(row), np.int64)
    for bit in range(int(max(row.max(initial=0), column.max(initial=0))).bit_length()):
        code |= ((row >> bit & 1) << (2 * bit + 1)) | ((column >> bit & 1) << (2 * bit))
    return code
