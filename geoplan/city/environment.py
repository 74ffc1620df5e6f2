"""The statistics of a built-up area, and its line-of-sight curve from real rays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.built import BuiltUp
from geoplan.city.demand import AreaDemand, Stream
from geoplan.city.los_models import fit_sigmoid, los_probability, rmse
from geoplan.city.model import City

ELEVATIONS_DEG = np.arange(20.0, 81.0, 10.0)
RAYS = 20_000
MIN_MAPPED_SHARE = 0.1
"""With fewer of an elevation's rays over mapped ground, all of them count."""
_ROOF_PERCENTILE = 95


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


class Rays(NamedTuple):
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
    region: shapely.Geometry, built: BuiltUp, rays: Rays, which: Ints | slice = slice(None)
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
) -> Rays:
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
    return Rays(points[:, :2], np.column_stack(clear), np.column_stack(mapped))
