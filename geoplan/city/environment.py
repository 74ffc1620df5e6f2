"""The statistics of a built-up area, and its line-of-sight curve from real rays."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.optimize import least_squares

from geoplan._arrays import Floats
from geoplan.city.demand import AreaDemand, Stream
from geoplan.city.model import City

ELEVATIONS_DEG = np.arange(20.0, 81.0, 10.0)
_RAYS = 20_000


@dataclass(frozen=True)
class Environment:
    """The parameters of ITU-R P.1410, and Al-Hourani's sigmoid fitted to measured rays."""

    alpha: float
    """Share of the area that is built on."""
    beta_per_km2: float
    """Buildings per km²."""
    gamma_m: float
    """Scale of the Rayleigh distribution of building heights."""
    a: float
    b: float
    fit_rmse: float
    elevation_deg: list[float]
    los_share: list[float]


def los_probability(elevation_deg: Floats, a: float, b: float) -> Floats:
    """Return the sigmoid of Al-Hourani, Kandeepan and Lardner (2014)."""
    return 1 / (1 + a * np.exp(np.minimum(-b * (elevation_deg - a), 500)))


def estimate_environment(
    city: City, uav_height_m: float, user_height_m: float, seed: int
) -> Environment:
    """Measure the area's buildings, and its line of sight to a UAV `uav_height_m` overhead."""
    measured = measure_los(city, uav_height_m, user_height_m, seed)
    a, b = fit_sigmoid(ELEVATIONS_DEG, measured)
    error = los_probability(ELEVATIONS_DEG, a, b) - measured
    return Environment(
        *building_statistics(city),
        a,
        b,
        float(np.sqrt(np.mean(error**2))),
        ELEVATIONS_DEG.tolist(),
        measured.tolist(),
    )


def building_statistics(city: City) -> tuple[float, float, float]:
    """Return α from the union of footprints, and β and γ from those centered in the area."""
    touching = city.footprints[city.footprint_tree.query(city.area, "intersects")]
    built = shapely.get_parts(shapely.disjoint_subset_union_all(touching))
    crossing = ~shapely.contains_properly(city.area, built)
    built[crossing] = shapely.intersection(built[crossing], city.area)
    inside = shapely.contains(city.area, shapely.centroid(city.footprints))
    height_m = city.buildings["height_m"].to_numpy(float)[inside]
    gamma_m = float(np.sqrt(np.mean(height_m**2) / 2)) if inside.any() else 0.0
    area_m2 = city.area.area
    return float(shapely.area(built).sum() / area_m2), 1e6 * len(height_m) / area_m2, gamma_m


def measure_los(city: City, uav_height_m: float, user_height_m: float, seed: int) -> Floats:
    """Return the share of outdoor points with a clear ray, at random azimuths, by elevation."""
    points = AreaDemand(city, user_height_m).sample(_RAYS, Stream.ENVIRONMENT, seed).xyz
    azimuth = np.random.default_rng([seed, Stream.ENVIRONMENT, 1]).uniform(
        0, 2 * np.pi, len(points)
    )
    shares = []
    for run_m in uav_height_m / np.tan(np.radians(ELEVATIONS_DEG)):
        ray = np.column_stack(
            [run_m * np.sin(azimuth), run_m * np.cos(azimuth), np.full(len(points), uav_height_m)]
        )
        shares.append(city.line_of_sight(points, points + ray).mean())
    return np.array(shares)


def fit_sigmoid(elevation_deg: Floats, los_share: Floats) -> tuple[float, float]:
    """Return the least-squares a and b, from several starts since the error has side valleys."""
    fits = [
        least_squares(
            lambda ab: los_probability(elevation_deg, *ab) - los_share,
            (a, 0.05),
            bounds=((1e-6, 1e-6), (90, 2)),
        )
        for a in (1, 5, 25)
    ]
    a, b = min(fits, key=lambda fit: fit.cost).x
    return float(a), float(b)
