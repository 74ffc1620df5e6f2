"""Questions about a city outside any plan: what one spot sees, and one link."""

import math
from typing import Any

import numpy as np
import shapely
from affine import Affine

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.frame import LONLAT, Grid, grid_north_deg, project
from geoplan.city.horizon import FLAT_UP_TO_M, CurvedCity
from geoplan.city.model import City
from geoplan.city.rays import fresnel
from geoplan.errors import InputError
from geoplan.network.calibrated import calibrated
from geoplan.network.channel import CURVED_FROM_M, ChannelModel, FormulaChannel
from geoplan.network.propagation import warn_of_limits
from geoplan.network.traced_channel import TracedChannel
from geoplan.radio import propagation, rates
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import from_db, to_db, wavelength_m
from geoplan.results.link_paths import traced_paths
from geoplan.settings import Radio, Scenario

MAX_VIEWSHED_CELLS = 50_000_000
_ROWS_AT_ONCE = 256
_PROFILE_POINTS = 201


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


def mean_loss_db(
    city: City, radio: Radio, channel: ChannelModel, a: Floats, b: Floats, warnings: Warnings
) -> Floats:
    """Return the loss between pairs of points, (n, 3) each. The higher end is the UAV."""
    if not len(a):
        return np.empty(0)
    a_m, b_m = (end[:, 2] - city.ground_m(end) for end in (a, b))
    if (buried := np.flatnonzero(np.minimum(a_m, b_m) < -1e-3)).size:
        raise InputError(
            f"Pair {buried[0]} has an end under the ground. Give z as an altitude: add "
            "scene.ground_elevation to heights above the ground."
        )
    # Ends of one height go by their place, so that either order gives the same.
    swapped = np.where(a_m == b_m, (a - b)[:, :2] @ [1, math.pi] < 0, a_m < b_m)[:, None]
    heights_m = np.maximum(a_m, b_m), float(np.median(np.minimum(a_m, b_m)))
    warn_of_limits(city, radio, *heights_m, np.hypot(*(b - a)[:, :2].T).max(), warnings)
    return channel.paths(np.where(swapped, b, a), np.where(swapped, a, b)).loss_db


def describe_radio(city: City, radio: Radio, a: Floats, b: Floats) -> dict[str, Any]:
    """Return a link's `fresnel`, `budget`, `paths` and `warnings`. The higher end is the UAV."""
    ends = np.array([a, b])
    heights_m = ends[:, 2] - city.ground_m(ends)
    user, uav = np.argsort(heights_m, kind="stable")
    aside_m, warnings = float(np.hypot(*(b - a)[:2])), Warnings()
    warn_of_limits(city, radio, heights_m[[uav]], heights_m[user], aside_m, warnings)
    if radio.is_geometric:
        return {"fresnel": None, "budget": None, "paths": None, "warnings": list(warnings)}
    channel, paths = FormulaChannel(city, radio), None
    if propagation.is_traced(radio):
        channel = TracedChannel(city, radio)
        paths = traced_paths(channel, ends[uav], ends[user])
    link, calibration_db = (ends[uav], ends[[user]]), 0.0
    if radio.calibration and math.isfinite(plain_db := channel.paths(*link).loss_db.item()):
        calibration_db = calibrated(channel, city, radio).paths(*link).loss_db.item() - plain_db
    budget = _budget(LinkBudget(radio), channel.geometry(*link), calibration_db)
    if budget["foliage_m"] > propagation.FOLIAGE_MAX_DEPTH_M:
        warnings.add(
            f"Foliage loss is extrapolated: Weissberger holds for up to "
            f"{propagation.FOLIAGE_MAX_DEPTH_M:g} m of trees, not {budget['foliage_m']:,.0f} m."
        )
    edge = _fresnel(channel.solids, radio, a, b)
    return {"fresnel": edge, "budget": budget, "paths": paths, "warnings": list(warnings)}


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


def _budget(
    budget: LinkBudget, paths: propagation.LinkGeometry, calibration_db: float
) -> dict[str, Any]:
    """Return the budget at the peak of one of evenly spread sectors, without interference."""
    radio, losses = budget.radio, propagation.losses(budget.radio, paths)
    gain_dbi = float(to_db(budget.uniform_gain))
    eirp_dbm = float(budget.uniform_eirp_dbm(radio.max_tx_power_dbm))
    total_db = losses.total_db.item() + calibration_db
    net_db = gain_dbi + radio.user_gain_dbi - total_db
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
        **_finite(
            {**losses._asdict(), "calibration_db": calibration_db, "total_loss_db": total_db}
        ),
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
