"""The backhaul of a finished plan: its layers, its figures and its weak points."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.city.rays.fresnel import worst_edge
from geoplan.network.access.service import evaluate
from geoplan.network.backhaul.routing import Router, behind, silenced
from geoplan.network.backhaul.tethers import NO_SITE
from geoplan.network.deployment import NO_PARENT, Routes
from geoplan.network.problem import GroundSites, Problem
from geoplan.network.scorer import Score
from geoplan.radio.units import wavelength_m
from geoplan.results.layers import id_column, in_lonlat

_HOP_COLUMNS = (
    "from",
    "to",
    "kind",
    "capacity_mbps",
    "load_mbps",
    "length_m",
    "fresnel_clearance",
    "uplink_mbps",
    "uplink_power_dbm",
    "uplink_channel",
)
_ANCHOR_COLUMNS = ("id", "kind", "uavs", "azimuth_deg", "tilt_deg", "beamwidth_deg")
_FAILURE_POINTS = 20_000


class BackhaulReport:
    """Describes the routes of an assessed deployment."""

    def __init__(self, found: Score, routes: Routes, ids: list[Any]) -> None:
        self.found, self.problem, self.deployment = found, found.problem, found.deployment
        self.routes, self.ids = routes, ids
        self.launch_site = (
            np.full(len(ids), NO_SITE) if routes.launch_site is None else routes.launch_site
        )

    def uav_columns(self) -> dict[str, Any]:
        """Return the fields that backhaul adds to the UAVs."""
        uavs, sites = range(len(self.ids)), self.problem.launch_sites
        columns = {
            "parent": id_column([self._parent(uav)[0] for uav in uavs]),
            "connected": self.routes.connected,
            "height_above_launch_m": [
                round(self.deployment.xyz[u, 2] - self._launch_m(u), 3) for u in uavs
            ],
        }
        if sites is not None:
            columns["launch_site"] = id_column(
                [None if s == NO_SITE else sites.ids[s] for s in self.launch_site]
            )
        return columns

    def hop_layer(self) -> gpd.GeoDataFrame:
        """Return one line for each hop and each cable, from the ground side to the UAV."""
        city, sites, rows, lines = self.problem.city, self.problem.launch_sites, [], []
        load_mbps = self._loads_mbps()
        for uav, name in enumerate(self.ids):
            end, capacity_mbps = self.deployment.xyz[uav], self.routes.capacity_mbps[uav]
            if self.routes.station[uav] != NO_PARENT:
                parent, start = self._parent(uav)
                kind = "station" if self.routes.parent[uav] == NO_PARENT else "relay"
                figures = (
                    capacity_mbps,
                    load_mbps[uav],
                    np.linalg.norm(end - start),
                    self._clearance(start, end),
                )
                rows.append((parent, name, kind, *figures, *self._uplink(uav)))
                lines.append(shapely.LineString([start[:2], end[:2]]))
                capacity_mbps = load_mbps[uav] = np.nan
            if sites is not None and (site := self.launch_site[uav]) != NO_SITE:
                figures = (
                    capacity_mbps,
                    load_mbps[uav],
                    np.linalg.norm(end - sites.xyz[site]),
                    np.nan,
                )
                rows.append((sites.ids[site], name, "tether", *figures, *[np.nan] * 3))
                lines.append(shapely.LineString([sites.xyz[site, :2], end[:2]]))
        table = pd.DataFrame(rows, columns=_HOP_COLUMNS).round(3)
        return in_lonlat(city, table.assign(**{"from": id_column(table["from"])}), lines)

    def anchor_layer(self) -> gpd.GeoDataFrame:
        """Return the ground stations, with their antennas' settings, and the launch sites."""
        city, stations, sites = self.problem.city, self.problem.stations, self.problem.launch_sites
        rows: list[tuple[Any, ...]] = []
        ends: list[Floats] = []
        if stations is not None:
            for n, name in enumerate(stations.ids):
                rows.append((name, "station", (self.routes.station == n).sum(), *self._beam(n)))
                ends.append(self._station(stations, n))
        if sites is not None:
            for n, name in enumerate(sites.ids):
                rows.append((name, "launch-site", (self.launch_site == n).sum(), *[np.nan] * 3))
                ends.append(sites.xyz[n])
        table, xyz = pd.DataFrame(rows, columns=_ANCHOR_COLUMNS), np.array(ends)
        table.insert(2, "height_agl_m", xyz[:, 2] - city.ground_m(xyz))
        table.insert(3, "altitude_amsl_m", np.nan if city.terrain is None else xyz[:, 2])
        table = table.round(3).assign(id=id_column(table["id"]))
        return in_lonlat(city, table, shapely.points(xyz[:, :2]))

    def summary(self) -> dict[str, Any]:
        """Return the backhaul's entries of the summary."""
        stations = self.problem.stations
        aims = []
        for n, aim in self.routes.aims.items():
            assert stations is not None
            height_m = aim.altitude_m - self.problem.city.ground_m(stations.xyz[n, None])[0]
            pointing = {"azimuth_deg": aim.azimuth_deg, "tilt_deg": aim.tilt_deg}
            aims.append({"id": stations.ids[n], **pointing, "height_agl_m": height_m} | aim.figures)
        return {
            "backhaul": self.problem.scenario.backhaul.mode if stations else "tethers",
            "connected_uavs": int(self.routes.connected.sum()),
            "stations": aims,
            "failures": failures(self.found, self.routes, self.ids),
        }

    def warn(self) -> None:
        """Name the UAVs that have no backhaul or no cable, and stations with weak hops or none."""
        warn_of_backhaul(self.problem, self.deployment.xyz, self.routes, self.ids)

    def _beam(self, station: int) -> tuple[float, float, float]:
        """Return a station's azimuth, tilt and beamwidth. A donor's array has an azimuth alone."""
        if aim := self.routes.aims.get(station):
            return aim.azimuth_deg, aim.tilt_deg, aim.beamwidth_deg
        cells = self.deployment.in_band
        is_donor = cells is not None and cells.station == station
        return cells.azimuth_deg if is_donor else np.nan, np.nan, np.nan

    def _station(self, stations: GroundSites, station: int) -> np.ndarray:
        aim = self.routes.aims.get(station)
        return np.append(
            stations.xyz[station, :2], aim.altitude_m if aim else stations.xyz[station, 2]
        )

    def _parent(self, uav: int) -> tuple[Any, np.ndarray]:
        problem, parent, station = self.problem, self.routes.parent[uav], self.routes.station[uav]
        if parent != NO_PARENT:
            return self.ids[parent], self.deployment.xyz[parent]
        if station != NO_PARENT and problem.stations is not None:
            return problem.stations.ids[station], self._station(problem.stations, station)
        site, sites = self.launch_site[uav], problem.launch_sites
        if site != NO_SITE and sites is not None and problem.stations is None:
            return sites.ids[site], sites.xyz[site]
        return None, self.deployment.xyz[uav]

    def _launch_m(self, uav: int) -> float:
        """Return the level of the launch site, roof or not, or else of the station's ground."""
        problem, site, station = self.problem, self.launch_site[uav], self.routes.station[uav]
        if site != NO_SITE and problem.launch_sites is not None:
            return float(np.max(problem.city.elevations(problem.launch_sites.xyz[site, None])[:2]))
        if station != NO_PARENT and problem.stations is not None:
            return float(problem.city.ground_m(problem.stations.xyz[station, None])[0])
        return np.nan

    def _clearance(self, start: np.ndarray, end: np.ndarray) -> float:
        scenario = self.problem.scenario
        carrier = scenario.radio if self.deployment.in_band is not None else scenario.backhaul
        return float(
            worst_edge(
                self.problem.city, start, end, wavelength_m(carrier.frequency_ghz)
            ).clearance[0]
        )

    def _uplink(self, uav: int) -> tuple[float, ...]:
        routes = self.routes
        aim = routes.aims.get(routes.station[uav])
        if aim is None or routes.parent[uav] != NO_PARENT:
            return (np.nan,) * 3
        n = ((routes.station == routes.station[uav]) & (routes.parent == NO_PARENT))[:uav].sum()
        return aim.uplink_mbps[n], aim.uplink_power_dbm[n], aim.uplink_channel[n] + 1

    def _loads_mbps(self) -> np.ndarray:
        """Return the traffic on each UAV's hop, as the mean over the crowds."""
        uavs = len(self.ids)
        rates = self.found.rates
        if rates is None:
            return np.full(uavs, np.nan)
        carried = rates.of("people") * rates.of("served_share") * rates.of("rate_mbps")
        server = rates.of("sector") // self.problem.scenario.radio.max_sectors
        own_mbps = np.bincount(server, carried, uavs)[:uavs] / len(rates.crowds)
        if (
            self.deployment.in_band is not None
            and self.problem.scenario.backhaul.formation == "array"
        ):
            capacity_mbps = self.routes.capacity_mbps  # The drones pool their hops.
            own_mbps = own_mbps.sum() * capacity_mbps / (capacity_mbps.sum() or 1)
        return np.asarray(behind(self.routes) @ own_mbps)


def failures(found: Score, routes: Routes, ids: list[Any]) -> list[dict[str, Any]]:
    """Return what is lost with each UAV, once the others have rerouted but not moved."""
    problem, deployment = found.problem, found.deployment
    router = Router(problem, deployment.xyz)
    step = 1 if problem.demand.is_points else len(found.sample) // _FAILURE_POINTS + 1
    sample, covered = found.sample[::step], found.service.covered[::step]
    losses = []
    for lost, name in enumerate(ids):
        cut_off = (router.tree(lost)[1] == NO_PARENT) & (routes.parent != NO_PARENT)
        cut_off[lost] = True
        if deployment.in_band is None:
            silent = silenced(deployment, cut_off)
            after = evaluate(problem.city, problem.scenario.radio, silent, sample).covered
        else:
            after = deployment.in_band.without(lost).serve(sample).covered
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
