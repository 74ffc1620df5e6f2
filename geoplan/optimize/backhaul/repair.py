"""Make any method's layout keep to the stations and tethers, or say why nothing can."""

from collections.abc import Sequence

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.errors import InputError
from geoplan.network.backhaul.connectivity import clear_hops
from geoplan.network.problem import GroundSites, Problem
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import Layout, PlacementResult

_BLIND = (
    "Ground station {} sees no legal position, with Fresnel clearance and within "
    "backhaul.max_hop_m. Raise its height_agl_m, move it, or widen --flight-area."
)
_TOO_FAR = "Launch site {} reaches no legal position. Give a longer --tether-length, or move it."


def check_sight(problem: Problem, stations: Sequence[int], sighted: Sequence[bool]) -> None:
    """Name those of some stations that see no legal position. If none sees one, give up."""
    assert problem.stations is not None
    _name_useless(problem, problem.stations, dict(zip(stations, sighted, strict=True)), _BLIND)


def check_ground_sites(problem: Problem, placer: Placer, uavs: int) -> None:
    """Name each station that sees no legal position, and each launch site that reaches none."""
    task = placer.task
    if task.hops is not None:
        sighted = clear_hops(task.hops, task.hops.stations, placer.matrix.xyz).any(axis=1)
        check_sight(problem, range(len(task.hops.stations)), np.ravel(sighted).tolist())
    if task.tethers is not None and (sites := problem.launch_sites) is not None:
        useful = set(task.tethers.can_tie(placer.matrix.xyz)[1].tolist())
        _name_useless(problem, sites, {n: n in useful for n in range(len(sites.ids))}, _TOO_FAR)
        if task.all_fly and uavs > len(useful):
            raise InputError(
                f"{counted(uavs, 'UAV')} need as many launch sites, and {len(useful)} can be used. "
                "Ask for fewer with --uavs, or add sites."
            )


def repair(problem: Problem, placer: Placer, placed: PlacementResult) -> PlacementResult:
    """Keep the UAVs that are tied to the ground, and move the rest to the nearest such place."""
    task, (wanted, kind) = placer.task, placed.layout
    if task.permits(wanted):
        return placed
    kept: list[int] = []
    xyz, left, moved = wanted.copy(), list(range(len(wanted))), 0
    while left:
        uav = next((u for u in left if task.permits(xyz[[*kept, u]])), None)
        if uav is None:
            uav = left[0]
            others = xyz[kept + left[1:]]
            if (found := _nearest(placer, xyz[kept], others, xyz[uav], kind[uav])) is None:
                return placer.placed(placer.greedy(len(wanted)))
            xyz[uav], moved = found, moved + 1
        left.remove(uav)
        kept.append(uav)
    problem.warnings.add(
        f"{problem.scenario.placement.method} placement does not know about backhaul, so "
        f"{counted(moved, 'UAV')} had to move to the nearest place that has it."
    )
    return PlacementResult(Layout(xyz, kind), placed.claimed_share)


def _nearest(
    placer: Placer, tied: Floats, others: Floats, wanted: Floats, kind: int
) -> Floats | None:
    task, xyz = placer.task, placer.matrix.xyz[placer.matrix.kind == kind]
    for other in others:
        xyz = xyz[np.linalg.norm(xyz - other, axis=1) >= task.spacing_m]
    if (hops := task.hops) is not None:
        parents = np.vstack([hops.stations, tied]) if hops.relays else hops.stations
        xyz = xyz[clear_hops(hops, parents, xyz).any(axis=0)]
    by_distance = xyz[np.argsort(np.linalg.norm(xyz - wanted, axis=1), kind="stable")]
    return next((spot for spot in by_distance if task.permits(np.vstack([tied, spot]))), None)


def _name_useless(problem: Problem, sites: GroundSites, useful: dict[int, bool], why: str) -> None:
    """Warn of each site that is of no use, or refuse them all if none is."""
    useless = [sites.ids[n] for n, is_useful in useful.items() if not is_useful]
    if len(useless) == len(useful):
        raise InputError(why.format(", ".join(map(str, useless))))
    for name in useless:
        problem.warnings.add(why.format(name))
