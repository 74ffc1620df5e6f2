"""The vector layers of a result, in longitude and latitude."""

from collections.abc import Iterable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Floats, Ints
from geoplan.city.airspace import Airspace, Zone
from geoplan.city.demand import Sample
from geoplan.city.frame import LONLAT, grid_north_deg
from geoplan.city.model import City
from geoplan.network.access.service import Service
from geoplan.network.backhaul.routing import SILENT_MW
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.optimize.placement.fleet import Fleet
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import to_db

_SECTOR_COLUMNS = (
    "uav",
    "azimuth_deg",
    "tilt_deg",
    "beamwidth_deg",
    "elements",
    "channel",
    "tx_power_dbm",
    "time_share",
    "latency_ms",
    "load_share",
)


def in_lonlat(city: City, columns: Any, geometry: Any) -> gpd.GeoDataFrame:
    """Return a layer for geometries in the city's frame."""
    return gpd.GeoDataFrame(columns, geometry=list(geometry), crs=city.crs).to_crs(LONLAT)


def id_column(ids: Iterable[Any]) -> pd.Series:
    """Return ids or None as one column: as text if any is, since a field has one type."""
    names = list(ids)
    if any(isinstance(name, str) for name in names):
        names = [None if name is None else str(name) for name in names]
    return pd.Series(names, dtype=object)


def uav_layer(
    problem: Problem, deployment: Deployment, ids: list[Any], sample: Sample, service: Service
) -> gpd.GeoDataFrame:
    """Return one point for each UAV."""
    city, uavs, unknown = problem.city, len(ids), np.full(len(ids), np.nan)
    covered = service.covered & (service.uav < uavs)  # A station may serve users too.
    on_air = deployment.max_power_mw > SILENT_MW
    load = np.bincount(service.uav[covered], sample.weight[covered], uavs) / sample.weight.sum()
    max_dbm, fixed = to_db(deployment.max_power_mw), np.arange(uavs) >= uavs - problem.fixed_count
    if given := problem.brought:
        brought = slice(uavs - len(given.ids), None)
        max_dbm[brought] = np.maximum(max_dbm[brought], Fleet(problem).limits_dbm(given))
    columns = {
        "id": ids,
        "type": deployment.types,
        "height_agl_m": np.round(deployment.xyz[:, 2] - city.ground_m(deployment.xyz), 3),
        "altitude_amsl_m": unknown if city.terrain is None else np.round(deployment.xyz[:, 2], 3),
        "tx_power_dbm": np.where(on_air, _dbm(deployment.sectors.mean_power_mw), np.nan)
        if deployment.sectors
        else unknown,
        "max_tx_power_dbm": np.round(max_dbm, 6) if deployment.sectors else unknown,
        "fixed": fixed,
        "parent": [None] * uavs,
        "load_share": load,
        "beams_needed": _beams_needed(problem, deployment, sample[covered], service.uav[covered]),
        # A fixed site may be a mast, and in any case the plan does not fly it.
        "near_assumed_height": problem.airspace.near_assumed_height(deployment.xyz[:, :2]) & ~fixed,
        "breaches": [
            "" if is_fixed else "; ".join(broken)
            for is_fixed, broken in zip(
                fixed, problem.airspace.breaches(deployment.xyz), strict=True
            )
        ],
    }
    return in_lonlat(city, columns, shapely.points(deployment.xyz[:, :2]))


def sector_layer(
    problem: Problem, deployment: Deployment, ids: list[Any], sample: Sample, service: Service
) -> gpd.GeoDataFrame:
    """Return each main lobe on level ground, out to the farthest point that its sector serves."""
    city, sectors = problem.city, deployment.sectors
    rows, outlines = [], []
    if sectors is not None:
        on = service.covered & (service.uav < len(ids))
        farthest_m = np.zeros(sectors.power_mw.shape)
        aside_m = np.hypot(*(sample.xyz[on] - deployment.xyz[service.uav[on]])[:, :2].T)
        np.maximum.at(farthest_m.reshape(-1), service.sector[on], aside_m)
        north_deg = grid_north_deg(deployment.xyz[:, :2], city.crs)
        height_m = np.maximum(deployment.xyz[:, 2] - city.ground_m(deployment.xyz), 1)
        pattern = LinkBudget(problem.scenario.radio).antenna
        load = (
            np.bincount(service.sector[on], sample.weight[on], farthest_m.size)
            / sample.weight.sum()
        )
        for at in zip(*np.nonzero(sectors.power_mw > SILENT_MW), strict=True):
            uav, widths_deg = at[0], pattern.beamwidths_deg(sectors.elements[at])
            rim = pattern.lobe_outline(
                sectors.azimuth_deg[at], sectors.tilt_deg[at], sectors.elements[at], 24
            )
            outlines.append(_footprint(deployment.xyz[uav], height_m[uav], rim, farthest_m[at]))
            rows.append(
                (
                    ids[uav],
                    round(sectors.azimuth_deg[at] + north_deg[uav], 3) % 360,
                    round(sectors.tilt_deg[at], 3),
                    round(widths_deg[0], 3),
                    int(sectors.elements[at]),
                    int(sectors.channel[at]) + 1,
                    float(_dbm(sectors.power_mw[at])),
                    float(sectors.time_share[at]),
                    round(problem.scenario.sectoring.frame_ms * (1 - sectors.time_share[at]), 3),
                    float(load.reshape(farthest_m.shape)[at]),
                )
            )
    return in_lonlat(city, pd.DataFrame(rows, columns=_SECTOR_COLUMNS), outlines)


def area_layer(city: City) -> gpd.GeoDataFrame:
    """Return the area as one feature."""
    return in_lonlat(city, {}, [city.area])


def building_layer(city: City) -> gpd.GeoDataFrame:
    """Return the footprints with the heights that were used."""
    columns = city.buildings[["height_m", "height_source", "height_assumed"]]
    return in_lonlat(city, columns, city.footprints)


def airspace_layer(airspace: Airspace) -> gpd.GeoDataFrame:
    """Return the flight area and the no-fly zones."""
    flight = airspace.flight
    allowed = Zone(
        "flight area", airspace.flight_area, flight.min_height_m, "AGL", flight.ceiling_m
    )
    zones = [allowed, *airspace.zones]
    names = ("name", "floor_m", "floor_reference", "ceiling_m", "ceiling_reference")
    table = pd.DataFrame({name: [getattr(zone, name) for zone in zones] for name in names})
    table.insert(0, "kind", ["flight-area"] + ["no-fly"] * len(airspace.zones))
    table = table.replace([np.inf, -np.inf], np.nan)
    return in_lonlat(airspace.city, table, [zone.outline for zone in zones])


def _beams_needed(problem: Problem, deployment: Deployment, users: Sample, server: Ints) -> Floats:
    """Return how many beams as wide as a uniform sector would light each UAV's whole cell."""
    if deployment.sectors is None:
        return np.full(len(deployment.xyz), np.nan)
    radius_m, budget = np.zeros(len(deployment.xyz)), LinkBudget(problem.scenario.radio)
    np.maximum.at(radius_m, server, np.hypot(*(users.xyz - deployment.xyz[server])[:, :2].T))
    height_m = np.maximum(deployment.xyz[:, 2] - problem.city.ground_m(deployment.xyz), 1)
    return np.array([budget.beams_needed(*cell) for cell in zip(radius_m, height_m, strict=True)])


def _dbm(power_mw: Floats) -> Floats:
    """Round down, so that the written powers add up to no more than the budget."""
    return np.asarray(np.floor(to_db(power_mw) * 1000 + 1e-9) / 1000)


def _footprint(xyz: Floats, height_m: float, rim: Floats, range_m: float) -> shapely.Geometry:
    level = np.maximum(np.hypot(rim[:, 0], rim[:, 1]), 1e-9)
    aside_m = height_m * level / np.maximum(-rim[:, 2], 1e-9)
    # A sector that serves only through its side lobe still gets a stub that shows its pointing.
    aside_m = np.minimum(aside_m, max(range_m, min(aside_m.min(), 10 * height_m) + height_m / 2))
    outline = shapely.Polygon(xyz[:2] + rim[:, :2] * (aside_m / level)[:, None])
    valid = shapely.make_valid(outline, method="structure", keep_collapsed=False)
    return shapely.Point(xyz[:2]).buffer(aside_m.max()) if valid.is_empty else valid
