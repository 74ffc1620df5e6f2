"""Point the antennas of ground stations, and make any method's layout keep to its backhaul.

Gain jumps at the beam's edge, so pointings are compared on grids, with no gradient.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings, counted
from geoplan._runtime.threads import slices
from geoplan.errors import InputError
from geoplan.network.backhaul.connectivity import clear_hops
from geoplan.network.backhaul.routing import route
from geoplan.network.backhaul.stations import StationLinks
from geoplan.network.deployment import Deployment, StationBeam
from geoplan.network.objectives import OBJECTIVES, RateDistribution
from geoplan.network.problem import GroundSites, Problem
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import Layout, PlacementResult
from geoplan.radio.antennas.station import boresight, pointing_along
from geoplan.radio.units import from_db

Judge = Callable[[Floats], Floats]
"""From pointings to their rankings, a row each: higher is better, and later columns break ties."""

_AT_ONCE = 1024
_MOST_ROUNDS = 40
_MOST_PAIRS = 2000
_FINEST_RAD = 1e-5
_OFFSETS = np.linspace(-1, 1, 9)
_TIE_DIGITS = 10


def aim_stations(problem: Problem, deployment: Deployment, stations: Iterable[int]) -> Deployment:
    """Return a deployment with some of its stations aimed for the backhaul's objective."""
    routes = deployment.routes
    assert routes is not None
    beams = dict(routes.beams)
    for station in stations:
        links = StationLinks(problem, station, deployment.xyz[routes.fed_by(station)])
        beams[station] = aim_station(links, problem.warnings)
    return route(problem, replace(deployment, routes=replace(routes, beams=beams)))


def aim_station(links: StationLinks, warnings: Warnings) -> StationBeam:
    """Return a beam that is at least as good as the baseline on the backhaul's objective."""
    baseline, settings = links.baseline(), links.settings
    beams = StationBeam(_search(links, baseline.pointing), settings.uplink_power), baseline
    # The iteration stops just short of the optimum, which full power may already be.
    ranking = np.vstack([_judge(links, rule, pointing[None]) for pointing, rule in beams])
    if not ranking[:, 0].any():
        warnings.add(
            f"Station {links.id}: no pointing gives every link the "
            f"{settings.station_min_sinr_db:g} dB of backhaul.station_min_sinr_db, so it "
            "was aimed without that limit. Lower it, or add a station."
        )
    return beams[first_best(ranking[:, :2])]


def _search(links: StationLinks, baseline: Floats) -> Floats:
    settings = links.settings
    step_rad, step_m = math.radians(settings.station_angle_step_deg), settings.station_mast_step_m
    # The iteration converges on the exact max-min rate, so it need only run at the winner.
    judge = partial(_judge, links, "full" if settings.uplink_power == "full" else "exact")
    altitudes_m = links.usable(np.arange(links.given_m, links.highest_m + step_m, step_m))
    downward = bool(links.uav_xyz[:, 2].min() < links.highest_m)
    found = best(np.vstack([baseline, pointing_grid(altitudes_m, step_rad, downward)]), judge)
    if not settings.station_refine:
        return found
    # The grid can miss a narrow beam's UAVs or a wide one's best set, so also start from the UAVs.
    fitted = [baseline]
    for mast_m in links.usable(np.array([baseline[2], found[2], links.highest_m])):
        straight = links.toward_each(mast_m)
        on_edge = corners(boresight(straight), links.antenna.edge_rad)
        fitted += [straight, pointing_along(on_edge, mast_m)]
    starts = found, best(np.vstack(fitted), judge)
    refined = [refine_pointing(at, judge, step_rad, step_m, links.usable) for at in starts]
    return best(np.array(refined), judge)


def _judge(links: StationLinks, uplink_power: str, pointings: Floats) -> Floats:
    """Rank by the limit on SINR, the objective, the lowest rate, and then the weakest hop."""
    gain, settings = links.gain(pointings), links.settings
    if settings.direction == "downlink":
        sinr, band = links.downlink_snr(gain), links.band
    else:
        sinr, band = links.uplink(gain, uplink_power).sinr, links.channel
    rate_mbps, least_db = band.rate_mbps(sinr), settings.station_min_sinr_db
    least = 0.0 if least_db is None else from_db(least_db)
    allowed = ((sinr >= least) | (sinr == 0)).all(-1)  # A silenced UAV has no link to judge.
    value = OBJECTIVES[settings.objective].value(RateDistribution.of_links(rate_mbps))
    with np.errstate(divide="ignore"):  # Rounding errors are ties.
        criteria = np.log([value, rate_mbps.min(-1), gain.min(-1)]).round(_TIE_DIGITS)
    return np.column_stack([allowed, *criteria])


def pointing_grid(altitudes_m: Floats, step_rad: float = 0.3, downward: bool = False) -> Floats:
    """Return the pointings of Yang et al. (2021), and if asked those below the horizon too."""
    up = np.arange(0, np.pi + 1e-9, step_rad)
    if downward:
        up = np.append(up, -np.arange(step_rad, np.pi / 2 + step_rad, step_rad))
    axes = np.meshgrid(up, np.arange(0, 2 * np.pi - 1e-9, step_rad), altitudes_m, indexing="ij")
    return np.stack(axes, -1).reshape(-1, 3)


def corners(toward: Floats, edge_rad: float) -> Floats:
    """Return the boresights that put two of these unit vectors just inside or outside a beam.

    The pointings that hold a given set of UAVs can be a sliver that every grid misses, but these
    are its corners. Among very many UAVs, only an even share of the pairs is taken.
    """
    first, second = np.nonzero(~np.eye(len(toward), dtype=bool))
    some = slice(None, None, len(first) // _MOST_PAIRS + 1)
    a, b = toward[first[some]], toward[second[some]]
    across, halfway = np.cross(a, b), 1 + (a * b).sum(-1, keepdims=True)
    cosine = np.cos(edge_rad + np.array([-_FINEST_RAD, _FINEST_RAD]))[:, None, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        aside = np.sqrt(1 - 2 * cosine**2 / halfway) / np.linalg.norm(across, axis=-1)[:, None]
        found = (cosine * (a + b) / halfway + aside * across).reshape(-1, 3)
    return np.asarray(found[np.isfinite(found).all(-1)])


def first_best(ranking: Floats) -> int:
    """Return the best row, the first on ties."""
    return int(np.lexsort(-ranking.T[::-1])[0])


def best(pointings: Floats, judge: Judge) -> Floats:
    """Return the best of the pointings, the first on ties."""
    ranking = np.concatenate([judge(pointings[part]) for part in slices(len(pointings), _AT_ONCE)])
    return np.asarray(pointings[first_best(ranking)])


def refine_pointing(
    start: Floats, judge: Judge, step_rad: float, step_m: float, usable: Callable[[Floats], Floats]
) -> Floats:
    """Improve a pointing on ever finer grids around it, taking only improvements.

    `usable` returns those of some altitudes that the mast may have.
    """
    here = start
    for _ in range(_MOST_ROUNDS):
        altitudes_m = np.unique(np.append(usable(here[2] + np.array([-step_m, step_m])), here[2]))
        around = pointing_along(_around(here, step_rad)[:, None], altitudes_m).reshape(-1, 3)
        last, here = here, best(np.vstack([here, around]), judge)
        # A long move may be along a ridge that goes on, so it keeps its stride.
        turned = np.linalg.norm(boresight(here) - boresight(last))
        if turned < 0.7 * step_rad and abs(here[2] - last[2]) < 0.7 * step_m:
            step_rad, step_m = step_rad / 2, step_m / 2
        if step_rad < _FINEST_RAD:
            break
    return here


def _around(pointing: Floats, reach_rad: float) -> Floats:
    """Return a square of directions across the boresight, as even at the zenith as elsewhere."""
    up, around, _ = pointing
    ahead, above, aside = boresight(
        np.array([[up, around], [up + np.pi / 2, around], [0, around + np.pi / 2]])
    )
    steps = reach_rad * _OFFSETS[:, None]
    return np.asarray(ahead + (steps * above)[:, None] + steps * aside).reshape(-1, 3)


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
