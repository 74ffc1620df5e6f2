"""The backhaul of a finished plan: its hops and its ground ends, as layers and figures."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Floats
from geoplan.city.anchors import Anchors
from geoplan.city.fresnel import worst_edge
from geoplan.optimize.tethers import NO_SITE
from geoplan.planning.backhaul_risks import failures, warn_of_backhaul
from geoplan.planning.figures import Assessment
from geoplan.planning.layers import id_column, in_lonlat
from geoplan.planning.problem import NO_PARENT, Routes
from geoplan.planning.traffic import behind
from geoplan.radio.path_loss import wavelength_m

_HOP_COLUMNS = (
    "from", "to", "kind", "capacity_mbps", "load_mbps", "length_m", "fresnel_clearance",
    "uplink_mbps", "uplink_power_dbm", "uplink_channel",
)  # fmt: skip
_ANCHOR_COLUMNS = ("id", "kind", "uavs", "azimuth_deg", "tilt_deg", "beamwidth_deg")


class BackhaulReport:
    """Describes the routes of an assessed deployment."""

    def __init__(self, found: Assessment, routes: Routes, ids: list[Any]) -> None:
        self.found, self.problem, self.plan = found, found.problem, found.plan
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
                round(self.plan.xyz[u, 2] - self._launch_m(u), 3) for u in uavs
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
            end, capacity_mbps = self.plan.xyz[uav], self.routes.capacity_mbps[uav]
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
        warn_of_backhaul(self.problem, self.plan.xyz, self.routes, self.ids)

    def _beam(self, station: int) -> tuple[float, float, float]:
        """Return a station's azimuth, tilt and beamwidth. A donor's array has an azimuth alone."""
        if aim := self.routes.aims.get(station):
            return aim.azimuth_deg, aim.tilt_deg, aim.beamwidth_deg
        cells = self.plan.in_band
        is_donor = cells is not None and cells.station == station
        return cells.azimuth_deg if is_donor else np.nan, np.nan, np.nan

    def _station(self, stations: Anchors, station: int) -> np.ndarray:
        aim = self.routes.aims.get(station)
        return np.append(
            stations.xyz[station, :2], aim.altitude_m if aim else stations.xyz[station, 2]
        )

    def _parent(self, uav: int) -> tuple[Any, np.ndarray]:
        problem, parent, station = self.problem, self.routes.parent[uav], self.routes.station[uav]
        if parent != NO_PARENT:
            return self.ids[parent], self.plan.xyz[parent]
        if station != NO_PARENT and problem.stations is not None:
            return problem.stations.ids[station], self._station(problem.stations, station)
        site, sites = self.launch_site[uav], problem.launch_sites
        if site != NO_SITE and sites is not None and problem.stations is None:
            return sites.ids[site], sites.xyz[site]
        return None, self.plan.xyz[uav]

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
        carrier = scenario.radio if self.plan.in_band is not None else scenario.backhaul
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
        if self.plan.in_band is not None and self.problem.scenario.backhaul.formation == "array":
            capacity_mbps = self.routes.capacity_mbps  # The drones pool their hops.
            own_mbps = own_mbps.sum() * capacity_mbps / (capacity_mbps.sum() or 1)
        return np.asarray(behind(self.routes) @ own_mbps)
