"""Route each UAV to the ground, and find how much traffic the routes carry."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geoplan._arrays import Bools, Floats, Ints
from geoplan.network.backhaul.hops import HopRule, clear_hops
from geoplan.network.backhaul.stations import aim_station
from geoplan.network.backhaul.tethers import NO_SITE, Tethers
from geoplan.network.deployment import NO_PARENT, Deployment, Routes
from geoplan.network.problem import Problem
from geoplan.radio.hops import relay_capacity_mbps
from geoplan.radio.units import wavelength_m

# Planned hops keep a little more than the clearance, so that they keep it once rounded.
PLANNING_MARGIN = 1.1
SILENT_MW = 1e-12


def hops_of(problem: Problem, margin: float = 1.0) -> HopRule | None:
    """Return the rule for hops, with masts at their highest, if there are ground stations."""
    if problem.stations is None:
        return None
    settings = problem.scenario.backhaul
    in_band = settings.mode == "in-band"
    wave_m = wavelength_m((problem.scenario.radio if in_band else settings).frequency_ghz)
    radii = settings.fresnel_clearance * margin + (margin - 1) / 2
    longest_m = settings.max_hop_m - (margin - 1) / 2
    relays = settings.relays and not in_band
    return HopRule(
        problem.city.world, problem.stations.raised, longest_m, radii**2 * wave_m / 2, relays
    )


def tethers_of(problem: Problem) -> Tethers | None:
    """Return the launch sites and their cables, if there are any."""
    length_m = problem.scenario.backhaul.tether_length_m
    if problem.launch_sites is None or length_m is None:
        return None
    return Tethers(problem.city, problem.launch_sites.xyz, length_m)


class Router:
    """The clear hops among one deployment's UAVs and the stations."""

    def __init__(self, problem: Problem, xyz: Floats) -> None:
        self.problem, self.xyz, hops = problem, xyz, hops_of(problem)
        self.flown = len(xyz) - problem.fixed_count
        """Fixed sites, which come last, have backhaul of their own and relay for nobody."""
        self.stations = np.empty((0, 3)) if hops is None else hops.stations
        uavs = np.ascontiguousarray(xyz[: self.flown])
        ends = np.vstack([uavs, self.stations])
        self.clear = np.zeros((len(ends), len(ends)), bool)
        """From a parent, UAVs first and then stations, to a child."""
        if hops is not None:
            first = 0 if hops.relays else self.flown
            self.clear[first:, : self.flown] = clear_hops(hops, ends[first:], uavs)
        parent, child = np.nonzero(self.clear)
        self.capacity_mbps = np.zeros(self.clear.shape)
        self.capacity_mbps[parent, child] = relay_capacity_mbps(
            problem.scenario.backhaul, np.linalg.norm(ends[parent] - ends[child], axis=1)
        )

    def tree(self, lost: int | None = None) -> tuple[Ints, Ints]:
        """Return each UAV's parent and station: by the fewest hops, then the least airtime."""
        parent, station = np.full((2, len(self.xyz)), NO_PARENT)
        clear = self.clear.copy()
        if lost is not None and lost < self.flown:
            clear[lost] = clear[:, lost] = False
        if len(self.stations):
            cost = clear * (1 + 1 / len(clear) / (1 + self.capacity_mbps))
            roots = self.flown + np.arange(len(self.stations))
            _, before, root = dijkstra(
                csr_array(cost), indices=roots, min_only=True, return_predecessors=True
            )
            before, root = before[: self.flown], root[: self.flown]
            parent[: self.flown] = np.where(
                (before >= 0) & (before < self.flown), before, NO_PARENT
            )
            station[: self.flown] = np.where(root >= 0, root - self.flown, NO_PARENT)
        return parent, station

    def routes(self, optimize: bool) -> Routes:
        """Return the routes, with stations pointed by the baseline or for their objective."""
        problem, (parent, station) = self.problem, self.tree()
        capacity_mbps, launch_site = np.zeros(len(self.xyz)), None
        capacity_mbps[self.flown :] = np.inf
        relayed = np.flatnonzero(parent != NO_PARENT)
        capacity_mbps[relayed] = self.capacity_mbps[parent[relayed], relayed]
        aims = {}
        for root in np.unique(station[station != NO_PARENT]).tolist():
            direct = (station == root) & (parent == NO_PARENT)
            aims[root] = aim_station(problem, root, self.xyz[direct], optimize)
            capacity_mbps[direct] = aims[root].capacity_mbps
        if tethers := tethers_of(problem):
            launch_site = np.full(len(self.xyz), NO_SITE)
            launch_site[: self.flown] = tethers.assign(self.xyz[: self.flown])
            if not len(self.stations):
                capacity_mbps[launch_site != NO_SITE] = (
                    problem.scenario.backhaul.tether_capacity_mbps
                )
        return Routes(parent, station, capacity_mbps, launch_site, aims)


def with_routes(problem: Problem, deployment: Deployment, optimize: bool = False) -> Deployment:
    """Return a deployment with its routes, in which a UAV that has none is silent."""
    if problem.stations is None and problem.launch_sites is None:
        return deployment
    routes = Router(problem, deployment.xyz).routes(optimize)
    return replace(
        deployment if deployment.routes else silenced(deployment, ~routes.connected), routes=routes
    )


def silenced(deployment: Deployment, off: Bools) -> Deployment:
    """Return a deployment in which some UAVs neither serve nor interfere."""
    sectors = deployment.sectors and replace(
        deployment.sectors, power_mw=deployment.sectors.power_mw * ~off[:, None]
    )
    return replace(
        deployment,
        max_power_mw=np.where(off, SILENT_MW, deployment.max_power_mw),
        max_range_m=np.where(off, 0.0, deployment.ranges_m),
        sectors=sectors,
    )


def behind(routes: Routes) -> Bools:
    """Return, for each UAV's hop, the UAVs whose traffic crosses it: (hops, UAVs)."""
    crosses = np.zeros((len(routes.parent),) * 2, bool)
    uav = hop = np.arange(len(routes.parent))
    while len(uav):
        crosses[hop, uav] = True
        onward = routes.parent[hop] != NO_PARENT
        uav, hop = uav[onward], routes.parent[hop[onward]]
    return crosses


def backhaul_caps_mbps(routes: Routes, wanted_mbps: Floats, people: Floats) -> Floats:
    """Return what each UAV may carry: max-min fair for each person, by progressive filling.

    A hop carries no more than its capacity, and a station shares its time among its hops.
    """
    airtime = behind(routes) / np.maximum(routes.capacity_mbps, 1e-12)[:, None]
    direct = (routes.parent == NO_PARENT) & (routes.station != NO_PARENT)
    by_station = [
        airtime[direct & (routes.station == s)].sum(axis=0)
        for s in np.unique(routes.station[direct])
    ]
    airtime = np.vstack([airtime, *by_station])
    given_mbps, rising = np.zeros(len(people)), (wanted_mbps > 0) & (people > 0)
    while rising.any():
        pace, spare = (
            (airtime * people * rising).sum(axis=1),
            1 - (airtime * given_mbps).sum(axis=1),
        )
        until_full = np.divide(spare, pace, out=np.full(len(pace), np.inf), where=pace > 0)
        until_content = (wanted_mbps - given_mbps)[rising] / people[rising]
        step = max(min(until_full.min(), until_content.min()), 0.0)
        given_mbps += step * people * rising
        rising[rising] = until_content > step
        rising &= ~(airtime[until_full <= step] > 0).any(axis=0)
    return given_mbps
