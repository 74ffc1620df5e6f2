"""One link's Fresnel clearance and budget, term by term, by the evaluator's own models."""

import math
from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.city import fresnel
from geoplan.city.model import City
from geoplan.feedback import Warnings
from geoplan.optimize.links import solids, trace_paths
from geoplan.radio import obstacles, propagation, rates
from geoplan.radio.budget import LinkBudget
from geoplan.radio.path_loss import wavelength_m
from geoplan.radio.units import from_db, to_db
from geoplan.radio.validity import range_warnings
from geoplan.scenario import Radio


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
    paths = trace_paths(city, radio, ends[[user]], ends[uav])
    budget = _budget(LinkBudget(radio), paths)
    if budget["foliage_m"] > obstacles.FOLIAGE_MAX_DEPTH_M:
        warnings.add(
            f"Foliage loss is extrapolated: Weissberger holds for up to "
            f"{obstacles.FOLIAGE_MAX_DEPTH_M:g} m of trees, not {budget['foliage_m']:,.0f} m."
        )
    return {"fresnel": _fresnel(city, radio, a, b), "budget": budget, "warnings": list(warnings)}


def _fresnel(city: City, radio: Radio, a: Floats, b: Floats) -> dict[str, Any]:
    wave_m = wavelength_m(radio.frequency_ghz)
    edge = fresnel.worst_edge(solids(city, radio), a, b, wave_m, radio.earth_curvature)
    shares = np.array([edge.fraction[0], 1 - edge.fraction[0]])
    before_m, after_m = (shares * np.hypot(*(b - a)[:2])).tolist()
    slant_m = shares * np.linalg.norm(b - a)
    return {
        "kind": fresnel.KINDS[edge.kind[0]],
        "ground_distance_m": before_m,
        "above_ray_m": float(edge.above_m[0]),
        "earth_bulge_m": fresnel.earth_bulge_m(before_m, after_m) * radio.earth_curvature,
        "radius_m": fresnel.fresnel_radius_m(slant_m[0], slant_m[1], wave_m),
        "clearance": float(edge.clearance[0]),
        "v": float(edge.v[0]),
        "knife_edge_db": float(obstacles.knife_edge_loss_db(edge.v)[0]),
    }


def _budget(budget: LinkBudget, paths: propagation.Paths) -> dict[str, Any]:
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
    down["rate_mbps"] = radio.bandwidth_mhz * budget.spectral_efficiency(down_snr).item()
    up["rate_mbps"] = radio.uplink_bandwidth_mhz * float(
        rates.spectral_efficiency(up_snr, rates.UPLINK_SHANNON_SHARE, rates.UPLINK_MAX_EFFICIENCY)
    )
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
