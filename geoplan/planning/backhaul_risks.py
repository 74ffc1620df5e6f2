"""Where a finished plan's backhaul is weak, and what the loss of each UAV would cost."""

from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.feedback import counted
from geoplan.optimize.tethers import NO_SITE
from geoplan.planning.backhaul import Router, silenced
from geoplan.planning.evaluator import evaluate
from geoplan.planning.figures import Assessment
from geoplan.planning.problem import NO_PARENT, Problem, Routes

_FAILURE_POINTS = 20_000


def failures(found: Assessment, routes: Routes, ids: list[Any]) -> list[dict[str, Any]]:
    """Return what is lost with each UAV, once the others have rerouted but not moved."""
    problem, plan = found.problem, found.plan
    router = Router(problem, plan.xyz)
    step = 1 if problem.demand.is_points else len(found.sample) // _FAILURE_POINTS + 1
    sample, covered = found.sample[::step], found.service.covered[::step]
    losses = []
    for lost, name in enumerate(ids):
        cut_off = (router.tree(lost)[1] == NO_PARENT) & (routes.parent != NO_PARENT)
        cut_off[lost] = True
        if plan.in_band is None:
            silent = silenced(plan, cut_off)
            after = evaluate(problem.city, problem.scenario.radio, silent, sample).covered
        else:
            after = plan.in_band.without(lost).serve(sample).covered
        others = [ids[uav] for uav in np.flatnonzero(cut_off) if uav != lost]
        lost_share = sample.share(covered) - sample.share(after)
        losses.append({"uav": name, "cuts_off": others, "lost_share": lost_share})
    return losses


def warn_of_backhaul(problem: Problem, xyz: Floats, routes: Routes, ids: list[Any]) -> None:
    """Name the UAVs that have no backhaul or no cable, and stations with weak hops or none."""
    if problem.stations is not None:
        _warn_of_stations(problem, xyz, routes, problem.stations.ids)
    flown = len(ids) - problem.fixed_count
    for uav, name in enumerate(ids[:flown]):
        if routes.launch_site is not None and routes.launch_site[uav] == NO_SITE:
            problem.warnings.add(
                f"Site {name} has no launch site of its own within the tether's length and "
                "clear of obstacles. Move it, or give a longer --tether-length."
            )
        if not routes.connected[uav]:
            problem.warnings.add(f"Site {name} has no backhaul, so it serves nobody.")


def _warn_of_stations(problem: Problem, xyz: Floats, routes: Routes, ids: list[Any]) -> None:
    warnings = problem.warnings
    for station, aim in routes.aims.items():
        if outside := aim.figures["uavs_outside_beam"]:
            warnings.add(
                f"The beam of station {ids[station]} misses {counted(outside, 'UAV')}, whose "
                "backhaul is slow. Add a station, or widen the beam with a lower "
                "backhaul.station_directivity."
            )
        if silent := aim.figures["uavs_silenced"]:
            warnings.add(
                f"Station {ids[station]} leaves {counted(silent, 'UAV')} with no uplink, for "
                "the sake of the sum. Raise backhaul.uplink_channels, or choose another "
                "backhaul.objective."
            )
    if problem.sites is not None:
        router = Router(problem, xyz)
        for blind in np.flatnonzero(~router.clear[router.flown :].any(axis=1)):
            warnings.add(
                f"Ground station {ids[blind]} sees none of the sites, with Fresnel clearance "
                "and within backhaul.max_hop_m. Raise its height_agl_m, or move it."
            )
