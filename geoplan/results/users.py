"""Each user's service, or the reason for none."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Bools, Ints
from geoplan.city.demand import PointDemand
from geoplan.network.access.service import NO_UAV, Service
from geoplan.network.scheduling.crowds import required_rates_mbps
from geoplan.network.scorer import Score
from geoplan.radio.budget import LinkBudget
from geoplan.radio.outage import outage_probability
from geoplan.results.layers import id_column, in_lonlat


def joined_service(found: Score) -> Service:
    """Return the service with users on the sectors that they joined, if the demand is points."""
    service, rates = found.service, found.rates
    if rates is None or not found.problem.demand.is_points:
        return service
    uav, sector = service.uav.copy(), service.sector.copy()
    sector[rates.point] = rates.of("sector")
    uav[rates.point] = rates.of("sector") // found.problem.scenario.radio.max_sectors
    return service._replace(uav=uav, sector=sector)


def hole_reasons(service: Service, in_sight: Bools) -> np.ndarray:
    """Return why each point is not covered, or an empty text where it is."""
    states = [service.covered, service.audible, in_sight]
    return np.select(states, ["", "interference", "out of range"], "blocked")


def server_ids(ids: list[Any], server: Ints) -> pd.Series:
    """Return each server's id, or None."""
    return id_column(None if index == NO_UAV else ids[index] for index in server)


def user_layer(found: Score, ids: list[Any], in_sight: Bools) -> gpd.GeoDataFrame | None:
    """Return one point for each user, if the demand is points."""
    problem, users, service, rates = found.problem, found.sample, joined_service(found), found.rates
    if not isinstance(problem.demand, PointDemand):
        return None
    served_share, sinr_db = service.covered.astype(float), service.sinr_db.copy()
    rate_mbps, outage = service.peak_rate_mbps.copy(), np.full(len(users), np.nan)
    reason = hole_reasons(service, in_sight).astype(object)
    if rates is not None:
        (crowd,), (delivered,), scenario = rates.crowds, rates.delivered, problem.scenario
        served_share[rates.point], rate_mbps[rates.point] = (
            delivered.served_share,
            delivered.rate_mbps,
        )
        reason[rates.point] = delivered.reason
        realized = np.isfinite(delivered.sinr_db)
        sinr_db[rates.point[realized]] = delivered.sinr_db[realized]
        if found.deployment.in_band is None:  # The fit is for sectors, not for zero-forced streams.
            outage[rates.point] = outage_probability(
                LinkBudget(scenario.radio),
                crowd.signal,
                crowd.los,
                crowd.coupling,
                crowd.coupling_los,
                scenario.allocation.nakagami_m,
                crowd.sector,
            )
    columns = {
        "id": problem.demand.ids,
        "weight": users.weight,
        "required_rate_mbps": required_rates_mbps(problem, users),
        "uav": server_ids(ids, service.uav),
        "covered": service.covered,
        "served": served_share >= 1,
        "served_share": served_share.round(6),
        "line_of_sight": in_sight,
        "sinr_db": sinr_db.round(2),
        "outage_probability": outage.round(5),
        "rate_mbps": rate_mbps.round(6),
        "reason": reason.tolist(),
    }
    return in_lonlat(problem.city, columns, shapely.points(users.xyz[:, :2]))
