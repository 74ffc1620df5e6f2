"""Route each UAV to the ground."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geoplan._arrays import Bools, Floats, Ints
from geoplan.optimize.hops import Hops, clear_hops
from geoplan.optimize.tethers import NO_SITE, Tethers
from geoplan.planning.problem import NO_PARENT, Deployment, Problem, Routes
from geoplan.planning.stations import aim_station
from geoplan.radio.hops import relay_capacity_mbps
from geoplan.radio.path_loss import wavelength_m

# Planned hops keep a little more than the clearance, so that they keep it once rounded.
PLANNING_MARGIN = 1.1
SILENT_MW = 1e-12


def hops_of(problem: Problem, margin: float = 1.0) -> Hops | None:
    """Return the rule for hops, with masts at their highest, if there are ground stations."""
    if problem.stations is None:
        return None
    settings = problem.scenario.backhaul
    in_band = settings.mode == "in-band"
    wave_m = wavelength_m((problem.scenario.radio if in_band else settings).frequency_ghz)
    radii = settings.fresnel_clearance * margin + (margin - 1) / 2
    longest_m = settings.max_hop_m - (margin - 1) / 2
    relays = settings.relays and not in_band
    return Hops(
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


def with_routes(problem: Problem, plan: Deployment, optimize: bool = False) -> Deployment:
    """Return a deployment with its routes, in which a UAV that has none is silent."""
    if problem.stations is None and problem.launch_sites is None:
        return plan
    routes = Router(problem, plan.xyz).routes(optimize)
    return replace(plan if plan.routes else silenced(plan, ~routes.connected), routes=routes)


def silenced(plan: Deployment, off: Bools) -> Deployment:
    """Return a deployment in which some UAVs neither serve nor interfere."""
    sectors = plan.sectors and replace(plan.sectors, power_mw=plan.sectors.power_mw * ~off[:, None])
    return replace(
        plan,
        max_power_mw=np.where(off, SILENT_MW, plan.max_power_mw),
        max_range_m=np.where(off, 0.0, plan.ranges_m),
        sectors=sectors,
    )
