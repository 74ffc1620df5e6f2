"""Who is served, place by place and UAV by UAV; what limits that, and what is amiss with it."""

from typing import Any

import numpy as np
import shapely

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import Warnings, first_few, rough_percent
from geoplan.city.demand import DensityDemand, PointDemand
from geoplan.network.propagation import warn_of_limits
from geoplan.network.scorer import Score
from geoplan.results.result import REMEDIES, PlaceFigures

MOST_PLACES = 1000
_FAR_BELOW = 0.1
# Backhaul or the uplink binds once it turns away this many for each who is served.
_BINDS = 0.05
_IDLE = 0.02
"""Of an even share of the load."""
_MOST_LOAD, _TIMES_EVEN = 0.5, 1.6


def binding_limit(score: Score, left_out: dict[str, float]) -> str | None:
    """Return the key in `REMEDIES` of what keeps most users from service; None if all have it."""
    if score.served_share >= 1 - 1e-9:
        return None
    sight = left_out["blocked"] + left_out["out of range"]
    for name in ("backhaul", "uplink"):
        # Lifting another limit would do nothing for those who are behind this one.
        if left_out[name] > _BINDS * score.served_share and left_out[name] >= sight / 2:
            return name
    shares = {"sight": sight, "spectrum": left_out["capacity"]}
    shares |= {name: left_out[name] for name in ("interference", "backhaul", "uplink")}
    return max(shares, key=shares.__getitem__)


def served_by_uav(score: Score) -> Floats:
    """Return the share of the demand that each UAV serves."""
    uavs, rates, service = len(score.deployment.xyz), score.rates, score.service
    if rates is None:
        weight = score.sample.weight / score.sample.weight.sum()
        return np.bincount(service.server + 1, weight, uavs + 1)[1 : uavs + 1].astype(float)
    return np.bincount(rates.server, rates.share * rates.served_share, uavs)[:uavs].astype(float)


def warn_of_models(score: Score, warnings: Warnings) -> None:
    """Say where the links that serve are outside what their models were made for."""
    city, scenario, xyz = score.problem.city, score.problem.scenario, score.deployment.xyz
    server = score.service.server
    on = score.service.covered & (server < len(xyz))
    aside_m = np.hypot(*(score.sample.xyz[on] - xyz[server[on]])[:, :2].T)
    spans = xyz[:, 2] - city.ground_m(xyz), scenario.demand.height_m, aside_m.max(initial=0)
    warn_of_limits(city, scenario.radio, *spans, warnings)


def alerts_of(
    score: Score, ids: list[Any], limit: str | None, places: list[PlaceFigures]
) -> list[str]:
    """Return what a radio engineer would object to."""
    found, scenario = [], score.problem.scenario
    if limit and score.served_share < score.covered_share - _FAR_BELOW:
        found.append(
            f"Only {rough_percent(score.served_share)} of the active users get their required "
            f"rate, though {rough_percent(score.covered_share)} are covered. {REMEDIES[limit]}"
        )
        if scenario.target_served is None:
            found[0] += " To size the fleet for service, give --target-served."
    starved = [each["name"] for each in places if each["served_share"] == 0 < each["covered_share"]]
    if starved and scenario.allocation.admission == "most":
        found.append(
            f"Covered, but with nobody served: {first_few(starved)}. To share the capacity among "
            'all places, set allocation.admission to "even", or give them a priority column.'
        )
    return found + (_uneven_load(score, ids) if score.deployment.donor is None else [])


def _uneven_load(score: Score, ids: list[Any]) -> list[str]:
    routes, load = score.deployment.routes, served_by_uav(score)
    flown = np.arange(len(ids)) < len(ids) - score.problem.fixed_count
    if len(ids) < 2 or not load.any():
        return []
    load, found = load / load.sum(), []
    idle = flown & (load < _IDLE / len(ids))
    if routes is not None:  # A relay is at work, and a UAV with no backhaul has its own warning.
        idle &= routes.connected & ~np.isin(np.arange(len(ids)), routes.parent)
    if names := [str(ids[uav]) for uav in np.flatnonzero(idle)]:
        found.append(
            f"Idle, with next to nobody to serve: UAV {first_few(names)}. Plan with fewer UAVs, "
            "or keep those as spares."
        )
    busiest = int(load.argmax())
    if score.rates and load[busiest] > max(_MOST_LOAD, _TIMES_EVEN / len(ids)):
        found.append(
            f"{'UAV' if flown[busiest] else 'Site'} {ids[busiest]} carries "
            f"{rough_percent(load[busiest])} of those who are served, so the plan rests on it. "
            "Keep a spare ready for that position."
        )
    return found


def place_figures(score: Score, servers: list[Any], holes: np.ndarray) -> list[PlaceFigures]:
    """Return the service of each place that has a name. `holes` says why points are not covered."""
    return [_place(score, name, at, servers, holes) for name, at in _places(score).items()]


def _place(
    score: Score, name: str, points: Ints, servers: list[Any], holes: np.ndarray
) -> PlaceFigures:
    problem, rates, own = score.problem, score.rates, score.sample[points]
    share, part = float(own.weight.sum() / score.sample.weight.sum()), own.weight / own.weight.sum()
    server, covered = score.service.server[points], score.service.covered[points]
    served, rate_mbps, reasons, lost = part * covered, None, holes[points], part * ~covered
    if rates is not None:
        row = np.flatnonzero(np.isin(rates.point, points))
        part = served.sum() * rates.share[row] / (rates.share[row].sum() or 1)
        server, served = rates.server[row], part * rates.served_share[row]
        reasons, lost = np.append(reasons, rates.reason[row]), np.append(lost, part - served)
        rate_mbps = float(served @ rates.rate_mbps[row] / served.sum()) if served.any() else None
    causes, loads = _totals(reasons, lost), _totals(server, served)
    is_known = len(served) or not covered.any()  # No drawn crowd may have anyone of a small place.
    return PlaceFigures(
        name=name,
        people=problem.head_count and round(share * problem.head_count, 3),
        active_users=round(share * problem.active_people, 3) if rates else None,
        covered_share=own.share(covered),
        served_share=round(float(served.sum()), 9) if is_known else None,
        rate_mbps=rate_mbps,
        servers=[servers[n] for n in sorted(loads, key=lambda n: -loads[n])],
        reason=max(causes, key=causes.__getitem__, default=None),
    )


def _totals(keys: np.ndarray, weight: Floats) -> dict[Any, float]:
    """Return the weight of each key that has any."""
    names, index = np.unique(keys, return_inverse=True)
    totals = zip(names.tolist(), np.bincount(index, weight).tolist(), strict=True)
    return {name: total for name, total in totals if total > 1e-12}


def _places(score: Score) -> dict[str, Ints]:
    """Return the sample's points in each named place, or in the most peopled if there are many."""
    demand, sample = score.problem.demand, score.sample
    members: dict[str, Any] = {}
    if isinstance(demand, PointDemand):
        for point, name in enumerate(demand.names):
            if name is not None:
                members.setdefault(name, []).append(point)
    elif isinstance(demand, DensityDemand) and demand.places:
        tree = shapely.STRtree(shapely.points(sample.xyz[:, :2]))
        members = {name: tree.query(shape, "intersects") for name, shape in demand.places.items()}
    people = {name: sample.weight[points].sum() for name, points in members.items() if len(points)}
    kept = set(sorted(people, key=lambda name: -people[name])[:MOST_PLACES])
    return {name: np.array(points) for name, points in members.items() if name in kept}
