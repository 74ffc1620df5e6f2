"""Problems and deployments made by hand."""

import numpy as np

from geoplan.city.airspace import Airspace
from geoplan.city.demand import AreaDemand, PointDemand, Sample
from geoplan.network.deployment import Deployment
from geoplan.network.problem import GroundSites, Problem
from geoplan.settings import Scenario


def problem_of(scene, xy=None, stations=None, **settings):
    """Return a problem with users at `xy`, or else all over, and stations at rows of (x, y, z)."""
    scenario = Scenario.model_validate({"effort": "fast", **settings})
    demand = AreaDemand(scene, 1.5)
    if xy is not None:
        users = Sample.on_ground(scene, np.array(xy, float), 1.5)
        demand = PointDemand(users, list(range(len(xy))), scene.area.area)
    if stations is not None:
        xyz = np.array(stations, float)
        stations = GroundSites(list("ABCD")[: len(xyz)], xyz, xyz[:, 2])
    return Problem(scenario, Airspace(scene, scenario.flight), demand, stations=stations)


def fleet_at(xyz, sectors=None, power_mw=2000.0):
    ones = np.ones(len(xyz))
    limits = power_mw * ones, np.inf * ones, ones == 0
    return Deployment(np.array(xyz, float), ["uav"] * len(xyz), *limits, sectors)
