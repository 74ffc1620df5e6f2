"""A city's built-up statistics and its line-of-sight curve, beside the published models of it.

The models are from Al-Hourani, Kandeepan and Lardner, "Optimal LAP Altitude for Maximum Coverage"
(2014), which restates ITU-R P.1410.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.polynomial.polynomial import polyval2d
from rasterio import features
from scipy import ndimage
from scipy.optimize import least_squares

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.demand import AreaDemand, Stream
from geoplan.city.frame import Grid
from geoplan.city.model import City

MAX_ALPHA_BETA, MAX_GAMMA_M = 250.0, 50.0
"""Beyond these the polynomial soon gives a negative b."""
# Rows are powers of αβ and columns powers of γ. The paper's labels have them the other way round.
_A = [
    [9.34e-1, 2.30e-1, -2.25e-3, 1.86e-5],
    [1.97e-2, 2.44e-3, 6.58e-6, 0],
    [-1.24e-4, -3.34e-6, 0, 0],
    [2.73e-7, 0, 0, 0],
]
_B = [
    [1.17, -7.56e-2, 1.98e-3, -1.78e-5],
    [-5.79e-3, 1.81e-4, -1.65e-6, 0],
    [1.73e-5, -2.02e-7, 0, 0],
    [-2.00e-8, 0, 0, 0],
]
_LOW, _HIGH = (1e-6, 1e-6), (90.0, 2.0)
ELEVATIONS_DEG = np.arange(20.0, 81.0, 10.0)
RAYS = 20_000
MIN_MAPPED_SHARE = 0.1
"""With fewer of an elevation's rays over mapped ground, all of them count."""
_ROOF_PERCENTILE = 95


class Textbook(NamedTuple):
    """One of the four standard environments."""

    alpha: float
    beta_per_km2: float
    gamma_m: float
    a: float
    b: float


CLASSES = {
    "suburban": Textbook(0.1, 750, 8, 4.88, 0.43),
    "urban": Textbook(0.3, 500, 15, 9.61, 0.16),
    "dense-urban": Textbook(0.5, 300, 20, 12.08, 0.11),
    "high-rise": Textbook(0.5, 300, 50, 27.23, 0.08),
}


def los_probability(elevation_deg: Floats, a: float | Floats, b: float | Floats) -> Floats:
    """Return Al-Hourani's sigmoid."""
    return 1 / (1 + a * np.exp(np.minimum(-b * (elevation_deg - a), 500)))


def p1410_probability(
    distance_m: float,
    uav_height_m: float,
    user_height_m: float,
    alpha: float,
    beta_per_km2: float,
    gamma_m: float,
) -> float:
    """Return the chance that a ray clears every building over a ground distance (ITU-R P.1410)."""
    crossed = math.floor(distance_m / 1000 * math.sqrt(alpha * beta_per_km2))
    if crossed == 0 or gamma_m == 0:
        return 1.0
    ray_m = uav_height_m - (np.arange(crossed) + 0.5) * (uav_height_m - user_height_m) / crossed
    return float(np.prod(-np.expm1(-(ray_m**2) / (2 * gamma_m**2))))


def polynomial_sigmoid(
    alpha: float, beta_per_km2: float, gamma_m: float
) -> tuple[float, float] | None:
    """Return a and b from the published polynomial, or None where it is not valid."""
    product = alpha * beta_per_km2
    if not (0 < product <= MAX_ALPHA_BETA and 0 < gamma_m <= MAX_GAMMA_M):
        return None
    a, b = (float(polyval2d(product, gamma_m, np.array(table))) for table in (_A, _B))
    return (a, b) if a > 0 and b > 0 else None


def fit_sigmoid(elevation_deg: Floats, los_share: Floats) -> tuple[float, float]:
    """Return the least-squares a and b. A grid finds the valley, since there are several."""
    if (los_share == 1).all():
        return 0.0, 0.0
    grid = np.meshgrid(np.geomspace(1e-3, 89, 48), np.geomspace(1e-3, 1.9, 48))
    a, b = (values.reshape(-1, 1) for values in grid)
    start = ((los_probability(elevation_deg, a, b) - los_share) ** 2).sum(axis=1).argmin()
    fit = least_squares(
        lambda ab: los_probability(elevation_deg, *ab) - los_share,
        (a[start, 0], b[start, 0]),
        bounds=(_LOW, _HIGH),
        x_scale="jac",
    )
    return float(fit.x[0]), float(fit.x[1])


def rmse(model: Floats, measured: Floats) -> float:
    """Return the root mean square difference of two curves."""
    return float(np.sqrt(np.mean((model - measured) ** 2)))


def nearest_class(elevation_deg: Floats, los_share: Floats) -> str:
    """Return the textbook class whose sigmoid is closest to a measured curve."""
    errors = {
        name: rmse(los_probability(elevation_deg, kind.a, kind.b), los_share)
        for name, kind in CLASSES.items()
    }
    return min(errors, key=errors.__getitem__)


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
        by_building = parts.groupby(city.buildings["building"])
        whole = by_building.agg({"x": "mean", "y": "mean", "z": "max"})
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
    rays = cast_rays(city, built, uav_height_m, user_height_m, seed)
    return environment_of(city.area, built, rays)


def environment_of(
    region: shapely.Geometry, built: BuiltUp, rays: LosSamples, which: Ints | slice = slice(None)
) -> Environment:
    """Return the environment of a part of the area, from which the rays `which` start."""
    clear, mapped = rays.clear[which], rays.mapped[which]
    # A ray that leaves the map meets nothing there, which would flatter the low elevations.
    counts = mapped | (mapped.mean(axis=0) < MIN_MAPPED_SHARE)
    measured = (clear & counts).sum(axis=0) / counts.sum(axis=0)
    a, b = fit_sigmoid(ELEVATIONS_DEG, measured)
    error = rmse(los_probability(ELEVATIONS_DEG, a, b), measured)
    curves = ELEVATIONS_DEG.tolist(), measured.tolist(), mapped.mean(axis=0).tolist()
    return Environment(*built.statistics(region), a, b, error, *curves)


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
    rng = np.random.default_rng([seed, Stream.ENVIRONMENT, 1])
    azimuth = rng.uniform(0, 2 * np.pi, len(points))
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
