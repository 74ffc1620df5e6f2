"""Questions about a city outside any plan: what was read, one spot, one link, its environment."""

import math
from dataclasses import asdict
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings, counted, progress
from geoplan.city import environment
from geoplan.city.demand import AreaDemand, PointDemand, Stream
from geoplan.city.environment import ELEVATIONS_DEG, Environment
from geoplan.city.frame import LONLAT, Grid, grid_north_deg, project
from geoplan.city.horizon import FLAT_UP_TO_M, CurvedCity
from geoplan.city.model import City
from geoplan.city.rays import fresnel
from geoplan.errors import InputError
from geoplan.network.channel import CURVED_FROM_M, FormulaChannel
from geoplan.network.problem import Problem
from geoplan.radio import propagation, rates
from geoplan.radio.budget import LinkBudget
from geoplan.radio.propagation import range_warnings
from geoplan.radio.statistical_radius import best_elevation_deg, cell_radius_m
from geoplan.radio.units import from_db, to_db, wavelength_m
from geoplan.results.layers import blank_grid
from geoplan.settings import Radio, Scenario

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


MAX_VIEWSHED_CELLS = 50_000_000
_ROWS_AT_ONCE = 256
_PROFILE_POINTS = 201
MAX_TILES = 5000
_DEFAULT_TILE_M, _DEFAULT_TILES = 250.0, 400
_RAYS_PER_TILE, _FEWEST_RAYS = 500, 50
_POOR_FIT = 0.05


def viewshed_side(radius_m: float, resolution_m: float) -> int:
    """Return the side of a viewshed in cells, or refuse one that is too large."""
    if not (0 < resolution_m <= radius_m <= 50_000):
        raise InputError(
            f"--radius {radius_m:g} and --resolution {resolution_m:g} make no grid. Give both in "
            "meters, above 0, with a radius from one cell to 50 km."
        )
    side = 2 * math.ceil(radius_m / resolution_m)
    if side**2 > MAX_VIEWSHED_CELLS:
        raise InputError(
            f"That viewshed has {side**2:,} cells, and the limit is {MAX_VIEWSHED_CELLS:,}. "
            "Raise --resolution or lower --radius."
        )
    return side


def _curved(city: City, radio: Radio) -> CurvedCity:
    """Return the earth over which a radio sees."""
    from_m = FLAT_UP_TO_M if radio.is_geometric else CURVED_FROM_M
    return CurvedCity(city, city.area.bounds, from_m if radio.earth_curvature else math.inf)


def viewshed(
    city: City, scenario: Scenario, xy: Floats, radius_m: float, resolution_m: float
) -> Grid:
    """Return, for each outdoor cell in the radius, the lowest height over `xy` that sees it."""
    side = viewshed_side(radius_m, resolution_m)
    half_m, earth = side * resolution_m / 2, _curved(city, scenario.radio)
    user_height_m = scenario.demand.height_m
    transform = Affine(resolution_m, 0, xy[0] - half_m, 0, -resolution_m, xy[1] + half_m)
    height_m = np.full((side, side), np.nan, np.float32)
    ground_m = city.ground_m(xy[None])[0]
    for row in range(0, side, _ROWS_AT_ONCE):
        strip = Grid(height_m[row : row + _ROWS_AT_ONCE], transform @ Affine.translation(0, row))
        centers = strip.centers()
        known = shapely.contains_xy(city.area, *centers.T)
        inside = np.flatnonzero(known & (np.hypot(*(centers - xy).T) <= radius_m))
        points = np.column_stack([centers[inside], city.ground_m(centers[inside]) + user_height_m])
        lowest_m = earth.min_altitude(xy, points) - ground_m
        strip.values.flat[inside] = np.where(np.isfinite(lowest_m), lowest_m.clip(0), np.nan)
    return Grid(height_m, transform)


def link(city: City, radio: Radio, a: Floats, b: Floats) -> dict[str, Any]:
    """Describe the straight line from `a` to `b`: its profile, its obstacle and its budget."""
    distance_m, aside_m = float(np.linalg.norm(b - a)), float(np.hypot(*(b - a)[:2]))
    earth = _curved(city, radio)
    clear = bool(earth.line_of_sight(a[None], b)[0])
    path = earth.along(a, b, np.linspace(0, 1, _PROFILE_POINTS))
    tops = city.elevations(path)
    azimuth_deg = math.degrees(math.atan2(*(b - a)[:2])) + grid_north_deg(a[None, :2], city.crs)[0]
    return {
        "line_of_sight": clear,
        "distance_m": distance_m,
        "ground_distance_m": aside_m,
        "azimuth_deg": float(azimuth_deg % 360),
        "elevation_deg": math.degrees(math.atan2(b[2] - a[2], aside_m)),
        "from_min_height_agl_m": _lowest_height_m(earth, a, b),
        "to_min_height_agl_m": _lowest_height_m(earth, b, a),
        "obstacle": None if clear else _first_obstacle(earth, a, b),
        **describe_radio(city, radio, a, b),
        "profile": {
            "distance_m": np.linspace(0, aside_m, _PROFILE_POINTS).round(2).tolist(),
            "ray_m": path[:, 2].round(2).tolist(),
            "ground_m": tops.ground_m.round(2).tolist(),
            "surface_m": np.max(tops, axis=0).round(2).tolist(),
        },
    }


def _lowest_height_m(earth: CurvedCity, end: Floats, other: Floats) -> float | None:
    height_m = float((earth.min_altitude(end, other[None]) - earth.city.ground_m(end[None]))[0])
    return max(height_m, 0.0) if math.isfinite(height_m) else None


def _first_obstacle(earth: CurvedCity, a: Floats, b: Floats) -> dict[str, Any]:
    """Find by bisection where the exact test first fails, and name what stands there."""
    city, clear, blocked = earth.city, 0.0, 1.0
    for _ in range(40):
        middle = (clear + blocked) / 2
        if earth.is_clear_up_to(a, b, middle):
            clear = middle
        else:
            blocked = middle
    hit = earth.along(a, b, np.array([min(blocked + 1e-7, 1.0)]))[0]
    ground_m, structure_m, canopy_m = (float(top[0]) for top in city.elevations(hit[None]))
    touched = city.footprint_tree.query(shapely.Point(hit[:2]), "dwithin", 0.01)
    structure_m = max(structure_m, city.roof_m[touched].max(initial=-np.inf))
    top_m, kind = max((ground_m, "terrain"), (structure_m, "building"), (canopy_m, "canopy"))
    lon, lat = project(hit[None, :2], city.crs, LONLAT)[0].tolist()
    return {
        "kind": kind,
        "lon": lon,
        "lat": lat,
        "ground_distance_m": float(np.hypot(*(hit - a)[:2])),
        "top_m": float(top_m),
        "ray_m": float(hit[2]),
    }


def describe_radio(city: City, radio: Radio, a: Floats, b: Floats) -> dict[str, Any]:
    """Return a link's `fresnel`, `budget` and `warnings`. The UAV is higher above its ground."""
    ends = np.array([a, b])
    heights_m = ends[:, 2] - city.ground_m(ends)
    user, uav = np.argsort(heights_m, kind="stable")
    aside_m, warnings = float(np.hypot(*(b - a)[:2])), Warnings()
    for message in range_warnings(radio, [heights_m[uav]], heights_m[user], aside_m):
        warnings.add(message)
    if radio.is_geometric:
        return {"fresnel": None, "budget": None, "warnings": list(warnings)}
    channel = FormulaChannel(city, radio)
    budget = _budget(LinkBudget(radio), channel.geometry(ends[uav], ends[[user]]))
    if budget["foliage_m"] > propagation.FOLIAGE_MAX_DEPTH_M:
        warnings.add(
            f"Foliage loss is extrapolated: Weissberger holds for up to "
            f"{propagation.FOLIAGE_MAX_DEPTH_M:g} m of trees, not {budget['foliage_m']:,.0f} m."
        )
    edge = _fresnel(channel.solids, radio, a, b)
    return {"fresnel": edge, "budget": budget, "warnings": list(warnings)}


def _fresnel(solids: City, radio: Radio, a: Floats, b: Floats) -> dict[str, Any]:
    wave_m = wavelength_m(radio.frequency_ghz)
    edge = fresnel.worst_edge(solids, a, b, wave_m, radio.earth_curvature)
    shares = np.array([edge.fraction[0], 1 - edge.fraction[0]])
    before_m, after_m = (shares * np.hypot(*(b - a)[:2])).tolist()
    slant_m = shares * np.linalg.norm(b - a)
    return {
        "kind": fresnel.KINDS[edge.kind[0]],
        "ground_distance_m": before_m,
        "above_ray_m": float(edge.above_m[0]),
        "earth_bulge_m": fresnel.earth_bulge_m(before_m, after_m) if radio.earth_curvature else 0.0,
        "radius_m": fresnel.fresnel_radius_m(slant_m[0], slant_m[1], wave_m),
        "clearance": float(edge.clearance[0]),
        "v": float(edge.v[0]),
        "knife_edge_db": float(propagation.knife_edge_loss_db(edge.v)[0]),
    }


def _budget(budget: LinkBudget, paths: propagation.LinkGeometry) -> dict[str, Any]:
    """Return the budget at the peak of one of evenly spread sectors, without interference."""
    radio, losses = budget.radio, propagation.losses(budget.radio, paths)
    gain_dbi = float(to_db(budget.uniform_gain))
    eirp_dbm = float(budget.uniform_eirp_dbm(radio.max_tx_power_dbm))
    net_db = gain_dbi + radio.user_gain_dbi - losses.total_db.item()
    margin_db = budget.margins_db(paths).item()
    down = _one_way(eirp_dbm - gain_dbi, net_db, budget.noise_dbm, radio.sinr_threshold_db)
    up = _one_way(
        radio.user_tx_power_dbm, net_db, budget.uplink_noise_dbm, radio.uplink_threshold_db
    )
    down_snr, up_snr = (from_db(np.array(way["snr_db"])) for way in (down, up))
    down["rate_mbps"] = budget.downlink_mhz * budget.spectral_efficiency(down_snr).item()
    band = budget.uplink
    efficiency = rates.spectral_efficiency(up_snr, band.shannon_share, band.max_efficiency)
    up["rate_mbps"] = band.narrowest_mhz * band.time_share * float(efficiency)
    for way in (down, up):
        way["spare_db"] = way["snr_db"] - way["threshold_db"] - margin_db
    weaker = up if radio.uplink and up["spare_db"] < down["spare_db"] else down
    limit = "uplink" if weaker is up else "downlink"
    if math.isinf(net_db):
        limit = "blocked"
    elif paths.distance_m.item() > (radio.max_range_m or math.inf):
        limit = "max_range"
    return {
        "radio": radio.preset,
        "frequency_ghz": radio.frequency_ghz,
        "path_loss": radio.path_loss,
        "clear_of_solids": bool(np.all(paths.los)),
        "indoors": paths.indoor is not None,
        "foliage_m": 0.0 if paths.foliage_m is None else paths.foliage_m.item(),
        "eirp_dbm": eirp_dbm,
        "uav_gain_dbi": gain_dbi,
        "user_gain_dbi": radio.user_gain_dbi,
        **_finite({**losses._asdict(), "total_loss_db": losses.total_db}),
        "margin_db": margin_db,
        "downlink": _finite(down),
        "uplink": _finite(up),
        "limit": limit,
        "covered": weaker["spare_db"] >= 0 and limit != "max_range",
    }


def _one_way(
    power_dbm: float, net_db: float, noise_dbm: float, threshold_db: float
) -> dict[str, float]:
    return {
        "tx_power_dbm": power_dbm,
        "rx_power_dbm": power_dbm + net_db,
        "noise_dbm": noise_dbm,
        "snr_db": power_dbm + net_db - noise_dbm,
        "threshold_db": threshold_db,
    }


def _finite(terms: dict[str, Any]) -> dict[str, float | None]:
    """Return plain numbers, with None for those of a link that is lost."""
    plain = {name: float(np.asarray(term).item()) for name, term in terms.items()}
    return {name: value if math.isfinite(value) else None for name, value in plain.items()}


class Survey:
    """The environment of one city under a scenario's ceiling, handset height and radio."""

    def __init__(self, city: City, scenario: Scenario, warnings: Warnings) -> None:
        progress("Environment")
        self.city, self.scenario, self.warnings = city, scenario, warnings
        self.built = environment.BuiltUp(city)
        self._rays = scenario.flight.ceiling_m, scenario.demand.height_m, scenario.seed
        self.whole = environment.environment_of(
            city.area, self.built, environment.cast_rays(city, self.built, *self._rays)
        )
        self._warn()

    def report(self) -> dict[str, Any]:
        """Return every figure for the whole area, as plain values."""
        whole = self.whole
        classes = environment.CLASSES.items()
        textbook = {name: self._sigmoid(kind.a, kind.b) for name, kind in classes}
        return {
            **asdict(whole),
            "class": environment.nearest_class(ELEVATIONS_DEG, np.array(whole.los_share)),
            "fitted": self._sigmoid(whole.a, whole.b),
            "classes": textbook,
            "from_buildings": self._from_statistics(whole.beta_per_km2),
            "from_blocks": self._from_statistics(whole.blocks_per_km2),
            "radio": self.scenario.radio.preset,
            **self._best_cell(),
            "uav_height_m": self.scenario.flight.ceiling_m,
            "user_height_m": self.scenario.demand.height_m,
            "area_km2": self.city.area.area / 1e6,
            "seed": self.scenario.seed,
            "warnings": list(self.warnings),
        }

    def tiles(self, tile_m: float | None = None) -> gpd.GeoDataFrame:
        """Return the figures for square tiles, cut to the area."""
        area = self.city.area
        usual_m = 50 * math.ceil((area.area / _DEFAULT_TILES) ** 0.5 / 50)
        tile_m = tile_m or max(_DEFAULT_TILE_M, usual_m)
        outlines = _tile_outlines(area, tile_m)
        count = max(5 * environment.RAYS, _RAYS_PER_TILE * len(outlines))
        rays = environment.cast_rays(self.city, self.built, *self._rays, count)
        starts = shapely.STRtree(shapely.points(rays.xy))
        rows: list[dict[str, Any]] = []
        for outline in outlines:
            progress("Tiles", len(rows) / len(outlines))
            which = starts.query(outline, "contains")
            row = {"area_km2": outline.area / 1e6, "points": len(which)}
            if len(which) >= _FEWEST_RAYS:
                found = environment.environment_of(outline, self.built, rays, which)
                rows.append(row | _tile_row(found))
            else:
                rows.append(row | self.built.statistics(outline)._asdict())
        if few := sum("a" not in row for row in rows):
            self.warnings.add(
                f"{counted(few, 'tile')} of {len(rows):,}: too little outdoor ground for a "
                "line-of-sight curve, so those fields are empty. A larger --tile helps."
            )
        columns = ["area_km2", "points", *_tile_row(self.whole)]
        table = {name: [row.get(name, np.nan) for row in rows] for name in columns}
        return gpd.GeoDataFrame(table, geometry=outlines, crs=self.city.crs)

    def _curve(self, los_share: Any) -> dict[str, Any]:
        model = np.array(los_share)
        error = environment.rmse(model, np.array(self.whole.los_share))
        return {"los_share": model.tolist(), "rmse": error}

    def _sigmoid(self, a: float, b: float) -> dict[str, Any]:
        return {"a": a, "b": b, **self._curve(environment.los_probability(ELEVATIONS_DEG, a, b))}

    def _from_statistics(self, beta_per_km2: float) -> dict[str, Any]:
        """Return what the two published models make of α, γ and one way to count β."""
        rise_m, user_m, _ = self._rays
        statistics = self.whole.alpha, beta_per_km2, self.whole.gamma_m
        product = [
            environment.p1410_probability(run_m, user_m + rise_m, user_m, *statistics)
            for run_m in rise_m / np.tan(np.radians(ELEVATIONS_DEG))
        ]
        polynomial = environment.polynomial_sigmoid(*statistics)
        return {
            "alpha_beta_per_km2": self.whole.alpha * beta_per_km2,
            "p1410": self._curve(product),
            "polynomial": self._sigmoid(*polynomial) if polynomial else None,
        }

    def _best_cell(self) -> dict[str, Any]:
        """Return the best elevation free of limits, and the widest raw cell within them."""
        radio, flight, whole = self.scenario.radio, self.scenario.flight, self.whole
        budget, power_dbm = LinkBudget(radio), radio.max_tx_power_dbm
        reach, user_m = budget.reach(power_dbm), self.scenario.demand.height_m
        height_m = np.linspace(flight.min_height_m, flight.ceiling_m, 181)
        radius_m = cell_radius_m(whole, budget, power_dbm, reach, height_m, user_m)
        excess_db = radio.excess_los_db, radio.excess_nlos_db
        has_mean = not (radio.is_geometric or radio.blocked_is_lost)
        return {
            "excess_los_db": excess_db[0] if has_mean else None,
            "excess_nlos_db": excess_db[1] if has_mean else None,
            "best_elevation_deg": best_elevation_deg(whole.a, whole.b, *excess_db)
            if has_mean
            else None,
            "raw_radius_m": float(radius_m.max()),
            "raw_height_m": float(height_m[radius_m.argmax()]) if radius_m.any() else None,
        }

    def _warn(self) -> None:
        if min(self.whole.mapped_share) < environment.MIN_MAPPED_SHARE:
            self.warnings.add(
                "Most low rays leave the mapped buildings before they rise above the roofs, so "
                "line of sight at low elevations is overstated. Give buildings for a wider area."
            )
        if self.whole.fit_rmse > _POOR_FIT:
            self.warnings.add(
                f"The sigmoid misses the measured curve by {self.whole.fit_rmse:.2f}. "
                "Use the measured shares, not a and b."
            )


def _tile_row(found: Environment) -> dict[str, Any]:
    figures = {name: value for name, value in asdict(found).items() if not isinstance(value, list)}
    shares = zip(found.elevation_deg, found.los_share, strict=True)
    return {
        **figures,
        "class": environment.nearest_class(ELEVATIONS_DEG, np.array(found.los_share)),
        **{f"los_share_{degrees:.0f}_deg": share for degrees, share in shares},
    }


def _tile_outlines(area: shapely.Geometry, tile_m: float) -> Any:
    """Return the parts of the area in each square of a grid from its southwest corner."""
    if area.area > MAX_TILES * tile_m * tile_m:
        raise InputError(
            f"--tile {tile_m:g} cuts this area into more than {MAX_TILES:,} tiles. "
            f"Use {math.ceil(math.sqrt(area.area / MAX_TILES))} or more."
        )
    west, south, east, north = area.bounds
    tile_m = min(tile_m, max(east - west, north - south))
    outlines = []
    for y in np.arange(south, north, tile_m):
        x = np.arange(west, east, tile_m)
        squares = shapely.box(x, y, x + tile_m, y + tile_m)
        outlines.append(shapely.intersection(squares[shapely.intersects(area, squares)], area))
    # Buffering by nothing drops the lines where the area only touches a square.
    cut = shapely.buffer(np.concatenate(outlines), 0)
    return cut[shapely.area(cut) > 1e-6 * tile_m**2]
