"""A built-up area's statistics, as in ITU-R P.1410, and its line-of-sight curve from real rays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from rasterio import features
from scipy import ndimage

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.demand import AreaDemand, Stream
from geoplan.city.grid import Grid
from geoplan.city.los_models import fit_sigmoid, los_probability, rmse
from geoplan.city.model import City

ELEVATIONS_DEG = np.arange(20.0, 81.0, 10.0)
RAYS = 20_000
MIN_MAPPED_SHARE = 0.1
"""With fewer of an elevation's rays over mapped ground, all of them count."""
_ROOF_PERCENTILE = 95


class BuildingStatistics(NamedTuple):
    """The figures of `Environment` that come from the buildings alone."""

    alpha: float
    beta_per_km2: float
    gamma_m: float
    blocks_per_km2: float


class BuiltUp:
    """A city's buildings, from footprints and rasters, and the blocks that they merge into."""

    def __init__(self, city: City) -> None:
        outlines = city.footprints
        xy = shapely.get_coordinates(shapely.centroid(outlines))
        parts = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": city.buildings["height_m"]})
        whole = parts.groupby(city.buildings["building"]).agg(
            {"x": "mean", "y": "mean", "z": "max"}
        )
        buildings = whole.to_numpy(float)
        if city.structures is not None:
            patches, height_m = _patches(city, city.structures)
            # A patch that touches a footprint is the same building, seen twice.
            new = np.setdiff1d(
                np.arange(len(patches)), city.footprint_tree.query(patches, "intersects")[0]
            )
            centers = shapely.get_coordinates(shapely.centroid(patches[new]))
            buildings = np.vstack([buildings, np.column_stack([centers, height_m[new]])])
            outlines = np.concatenate([outlines, patches])
        self.xy: Floats = buildings[:, :2]
        self.height_m: Floats = buildings[:, 2]
        touching = outlines[shapely.intersects(city.area, outlines)]
        self._blocks = shapely.get_parts(shapely.disjoint_subset_union_all(touching))
        self._block_tree = shapely.STRtree(self._blocks)
        self._building_tree = shapely.STRtree(shapely.points(self.xy))

    def statistics(self, region: shapely.Geometry) -> BuildingStatistics:
        """Return α from the blocks within a part of the area, the rest from what centers in it."""
        shapely.prepare(region)
        blocks = self._blocks[self._block_tree.query(region, "intersects")]
        centered = int(shapely.contains(region, shapely.centroid(blocks)).sum())
        crossing = ~shapely.contains_properly(region, blocks)
        blocks[crossing] = shapely.intersection(blocks[crossing], region)
        height_m = self.height_m[self._building_tree.query(region, "contains")]
        gamma_m = float(np.sqrt(np.mean(height_m**2) / 2)) if len(height_m) else 0.0
        alpha, km2 = float(shapely.area(blocks).sum() / region.area), region.area / 1e6
        return BuildingStatistics(alpha, len(height_m) / km2, gamma_m, centered / km2)


def _patches(city: City, tops: Grid) -> tuple[Any, Floats]:
    """Return the outline and mean height of each connected patch of a raster's structures."""
    built = np.isfinite(tops.values)
    labels, count = ndimage.label(built)
    row, column = np.nonzero(built)
    xy = np.column_stack(tops.transform @ (column + 0.5, row + 0.5))
    patch = labels[built] - 1
    total_m = np.bincount(patch, tops.values[built] - city.ground_m(xy), count)
    outlines = np.empty(count, object)
    for outline, label in features.shapes(labels.astype(np.int32), built, transform=tops.transform):
        outlines[int(label) - 1] = shapely.geometry.shape(outline)
    return shapely.make_valid(outlines), total_m / np.bincount(patch, minlength=count)


@dataclass(frozen=True)
class Environment:
    """The parameters of ITU-R P.1410, and Al-Hourani's sigmoid fitted to measured rays."""

    alpha: float
    """Share of the area that is built on."""
    beta_per_km2: float
    """Buildings per km²."""
    gamma_m: float
    """Scale of the Rayleigh distribution of building heights."""
    blocks_per_km2: float
    """β with buildings that touch or overlap counted as one."""
    a: float
    b: float
    fit_rmse: float
    elevation_deg: list[float]
    los_share: list[float]
    mapped_share: list[float]
    """Share of the rays that rise above the roofs before they leave the mapped buildings."""


class LosSamples(NamedTuple):
    """Rays from outdoor points. The masks have shape (points, elevations)."""

    xy: Floats
    clear: Bools
    mapped: Bools


def estimate_environment(
    city: City, uav_height_m: float, user_height_m: float, seed: int
) -> Environment:
    """Measure the area's buildings, and its line of sight to a UAV `uav_height_m` overhead."""
    built = BuiltUp(city)
    return environment_of(
        city.area, built, cast_rays(city, built, uav_height_m, user_height_m, seed)
    )


def environment_of(
    region: shapely.Geometry, built: BuiltUp, rays: LosSamples, which: Ints | slice = slice(None)
) -> Environment:
    """Return the environment of a part of the area, from which the rays `which` start."""
    clear, mapped = rays.clear[which], rays.mapped[which]
    # A ray that leaves the map meets nothing there, which would flatter the low elevations.
    counts = mapped | (mapped.mean(axis=0) < MIN_MAPPED_SHARE)
    measured = (clear & counts).sum(axis=0) / counts.sum(axis=0)
    a, b = fit_sigmoid(ELEVATIONS_DEG, measured)
    return Environment(
        *built.statistics(region),
        a,
        b,
        rmse(los_probability(ELEVATIONS_DEG, a, b), measured),
        ELEVATIONS_DEG.tolist(),
        measured.tolist(),
        mapped.mean(axis=0).tolist(),
    )


def cast_rays(
    city: City,
    built: BuiltUp,
    uav_height_m: float,
    user_height_m: float,
    seed: int,
    count: int = RAYS,
) -> LosSamples:
    """Cast a ray at each elevation from `count` or more outdoor points, at random azimuths."""
    points = AreaDemand(city, user_height_m).sample(count, Stream.ENVIRONMENT, seed).xyz
    azimuth = np.random.default_rng([seed, Stream.ENVIRONMENT, 1]).uniform(
        0, 2 * np.pi, len(points)
    )
    heading = np.column_stack([np.sin(azimuth), np.cos(azimuth)])
    corners = np.vstack([built.xy, shapely.get_coordinates(city.area)])
    known = shapely.linestrings(corners).convex_hull
    shapely.prepare(known)
    roofs_m = np.percentile(built.height_m, _ROOF_PERCENTILE) if len(built.height_m) else 0.0
    climb_m = np.clip(roofs_m - user_height_m, 0, uav_height_m)
    clear, mapped = [], []
    for slope in np.tan(np.radians(ELEVATIONS_DEG)):
        ray = uav_height_m * np.column_stack([heading / slope, np.ones(len(points))])
        clear.append(city.line_of_sight(points, points + ray))
        mapped.append(shapely.contains_xy(known, *(points[:, :2] + climb_m / slope * heading).T))
    return LosSamples(points[:, :2], np.column_stack(clear), np.column_stack(mapped))
