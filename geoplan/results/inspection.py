"""What was read, in the figures by which a user can check it."""

from typing import Any

import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan.city.demand import AreaDemand, PointDemand, Stream
from geoplan.city.frame import LONLAT, Grid, project
from geoplan.city.model import City
from geoplan.network.problem import Problem
from geoplan.results.layers import blank_grid

_AIRSPACE_PROBES = 2500
_ROUTES = ("height", "storeys", "raster", "default", "estimate")


def inspect_problem(problem: Problem) -> dict[str, Any]:
    """Return the facts by which a user can tell whether the inputs were read as meant."""
    city, airspace = problem.city, problem.airspace
    # A building is as tall as its tallest part, and as uncertain as its least certain.
    by_doubt = city.buildings.sort_values("height_source", key=lambda s: s.map(_ROUTES.index))
    obstacles = by_doubt.groupby("building").agg(
        {"height_m": "max", "height_assumed": "any", "height_source": "last", "is_building": "any"}
    )
    buildings = obstacles[obstacles["is_building"].astype(bool)]
    height_m, ground_m = buildings["height_m"].to_numpy(float), _ground_in_area_m(city)
    outline = project(shapely.get_coordinates(city.area.convex_hull), city.crs, LONLAT)
    return {
        "buildings": len(buildings),
        "other_obstacles": len(obstacles) - len(buildings),
        "height_median_m": float(np.median(height_m)) if len(height_m) else None,
        "height_max_m": float(obstacles["height_m"].max()) if len(obstacles) else None,
        "heights_assumed": int(buildings["height_assumed"].sum()),
        "height_sources": {k: int(n) for k, n in buildings["height_source"].value_counts().items()},
        "ground_min_m": float(ground_m.min()),
        "ground_max_m": float(ground_m.max()),
        "terrain_pixel_m": None if city.terrain is None else city.terrain.pixel_m,
        "structures": _obstacles(city, city.structures),
        "canopy": _obstacles(city, city.canopy),
        "area_km2": city.area.area / 1e6,
        "area_bounds": [*outline.min(axis=0).tolist(), *outline.max(axis=0).tolist()],
        "demand": _demand(problem),
        "flight_area_km2": airspace.flight_area.area / 1e6,
        "no_fly_zones": len(airspace.zones),
        "flyable_share": _flyable_share(problem),
        "sites": None if problem.sites is None else len(problem.sites.ids),
        "fixed_sites": None if problem.fixed is None else len(problem.fixed.ids),
        "warnings": list(problem.warnings),
        "accounts": list(problem.accounts),
    }


def _spots_in(region: shapely.Geometry, pixel_m: float) -> Floats:
    xy = blank_grid(region.bounds, pixel_m).centers()
    inside = xy[shapely.contains_xy(region, *xy.T)]
    return np.vstack([inside, shapely.get_coordinates(region.point_on_surface())])


def _ground_in_area_m(city: City) -> Floats:
    if city.terrain is None:
        return np.zeros(1)
    centers = city.terrain.centers()
    corners = shapely.get_coordinates(city.area)
    return city.ground_m(np.vstack([centers[shapely.contains_xy(city.area, *centers.T)], corners]))


def _obstacles(city: City, tops: Grid | None) -> dict[str, float] | None:
    if tops is None:
        return None
    xy = _spots_in(city.area, tops.pixel_m)
    height_m = tops.pixel_values(xy) - city.ground_m(xy)
    return {
        "area_share": float(np.isfinite(height_m).mean()),
        "height_max_m": float(np.nanmax(height_m, initial=0)),
    }


def _demand(problem: Problem) -> dict[str, Any]:
    demand = problem.demand
    if isinstance(demand, PointDemand):
        users = demand.users
        return {
            "kind": "points",
            "users": len(users),
            "people": float(users.weight.sum()),
            "enclosed": int(users.enclosed.sum()),
        }
    if not isinstance(demand, AreaDemand):
        demand.sample(1, Stream.REPORT, 0)  # Raises now what would stop a plan later.
    return {"kind": "outdoor ground" if isinstance(demand, AreaDemand) else "density"}


def _flyable_share(problem: Problem) -> float:
    region = problem.airspace.flight_area
    xy = _spots_in(region, (region.area / _AIRSPACE_PROBES) ** 0.5)
    return float(problem.airspace.legal_levels(xy)[1].any(axis=1).mean())
